"""Reads what a user did to an exported Pyomo model back into constraints, costs and variables of ours.

An edit that cannot be carried over faithfully is refused, never dropped.
"""

from __future__ import annotations

import hashlib
import math
import re
from dataclasses import dataclass
from typing import Any

import pyomo.environ as pyo
from pyomo.core.base.var import VarData
from pyomo.core.expr.numvalue import NumericValue

from formulations.errors import InputError
from formulations.modelling.compiled import Numbers
from formulations.modelling.controls import piecewise
from formulations.modelling.expressions import Formula
from formulations.modelling.formulation import Formulation
from formulations.modelling.specification import Decision, Specification, fixing
from formulations.solvers.pyomo.rules import Tree, formula, tree_of, within

_UNDERSTOOD = (
    *(pyo.Block, pyo.Constraint, pyo.Expression, pyo.Objective, pyo.Param),
    *(pyo.RangeSet, pyo.Set, pyo.SetOf, pyo.Suffix, pyo.Var),
)
_ON_THE_MESH = ("equations", "case_guards", "states")
_OURS = {*(f"collocation.{name}" for name in _ON_THE_MESH), "cuts.rows", "cuts.auxiliary"}  # made afresh for a solve


@dataclass(frozen=True, eq=False)
class _Entry:
    """An entry of a quantity. Its text is read only once it has been replaced, since running totals are long."""

    expression: NumericValue | float

    def __eq__(self, other: object) -> bool:
        theirs = other.expression if isinstance(other, _Entry) else None
        return self.expression is theirs or str(self.expression) == str(theirs)

    __hash__ = object.__hash__


def snapshot(model: pyo.ConcreteModel, names: dict[str, tuple[str, str]]) -> dict[str, Any]:
    """What the model's own components say, so that a later change to one can be seen."""
    terms, objective = model.component("costs"), model.component("cost")
    state: dict[str, Any] = {} if terms is None else {f"costs[{name}]": str(terms[name].expr) for name in terms}
    state["collocation"] = _collocation(model)
    state["cost"] = None if objective is None else (str(objective.expr), objective.sense)
    for name, (kind, _) in names.items():
        entries = () if (component := model.component(name)) is None else component.values()
        if kind == "variable":
            state[name] = [(*_range(entry), entry.is_integer()) for entry in entries]
        elif kind == "constraint":
            state[name] = [str(entry.expr) for entry in entries if entry.active]
        else:
            state[name] = [_Entry(entry.expr) for entry in entries]
    return state


def _collocation(model: pyo.ConcreteModel) -> dict[str, str]:
    """A digest of each component on the mesh: its equations, or its states' bounds and domains."""
    block, digests = model.component("collocation"), {}
    for name in _ON_THE_MESH if block is not None and block.active else ():
        digest, component = hashlib.sha256(), block.component(name)
        for index, entry in () if component is None else component.items():
            if isinstance(entry, VarData):
                digest.update(repr((index, entry.bounds, entry.fixed, entry.is_continuous())).encode())
            elif entry.active:
                digest.update(f"{index} {entry.expr}".encode())
        digests[name] = digest.hexdigest()
    return digests


def _range(variable: VarData) -> tuple[float, float]:
    if not (variable.is_continuous() or variable.is_integer()):
        raise InputError(f"{variable.name} must be continuous or integer. State its steps with an integer variable.")
    if variable.fixed:
        return float(variable.value), float(variable.value)
    low, high = variable.bounds
    return -math.inf if low is None else float(low), math.inf if high is None else float(high)


def on_knots(formulation: Formulation) -> set[str]:
    """The names whose entries depend on how the controls are cut into pieces, which each solve decides afresh."""
    return {name for phase, controls in formulation.builder.controls.items() for name in piecewise(phase, controls)}


class Edits:
    """The differences between an exported model and its `snapshot`, as swaps on the problem that it came from."""

    def __init__(
        self,
        model: pyo.ConcreteModel,
        names: dict[str, tuple[str, str]],
        before: dict[str, Any],
        spec: Specification,
        exported: Formulation,
    ) -> None:
        self.model, self.names, self.before, self.spec, self.exported = model, names, before, spec, exported
        self.now = snapshot(model, names)
        self.added: dict[str, VarData] = {}  # the user's own Pyomo variables, by our name for each
        self._taken = {*exported.builder.quantities, *exported.rows, *spec.values.definitions, *spec.constants}
        self._given: dict[str, str] = {}
        self._on_knots = on_knots(exported)

    def specification(self) -> Specification:
        """The problem that the model now states."""
        self._require_understood()
        (constraints, fixed), costs, variables = self._constraints(), self._costs(), dict(self.spec.variables)
        for name, variable in self.added.items():
            low, high = _range(variable)
            variables[name] = Decision(
                low, high, float(min(max(variable.value or 1.0, low), high)), variable.is_integer()
            )
        return self.spec.but(constraints=constraints, costs=costs, fixed=fixed, variables=variables)

    def _changed(self, name: str) -> bool:
        return bool(self.now.get(name, ()) != self.before.get(name))

    def _require_understood(self) -> None:
        if self.before["collocation"] and not self.now["collocation"]:
            raise InputError("the block `collocation` holds the stock's equations. Leave it active, and in the model.")
        for name in self.before["collocation"]:
            if self.now["collocation"][name] != self.before["collocation"][name]:
                raise InputError(
                    f"collocation.{name} has been edited, but the mesh is made afresh for each solve, so the edit"
                    " cannot be honoured. Leave it active and whole. Limit the stock through the named quantities, such"
                    " as peak_stock, and change its equations through the problem's parameters."
                )
        for key in (key for key in self.before if key.startswith("costs[") and key not in self.now):
            raise InputError(f"{key} has been deleted, but the objective may hold it still. Set it to 0 instead.")
        for component in self.model.component_objects(active=True):
            if component.ctype not in _UNDERSTOOD:
                raise InputError(f"{component.name}, a {component.ctype.__name__}, is not supported. Use constraints.")
        for name, (kind, ours) in self.names.items():
            if ours in self._on_knots and self._changed(name):
                raise _changes_with_the_mesh(name)
            if kind == "variable" and len(self.now[name]) != len(self.before[name]):
                raise InputError(f"{name} is one of the model's variables. Fix it, rather than deleting it.")
            if kind == "quantity" and self._changed(name):
                raise InputError(
                    f"{name} is one of the model's quantities. Leave it, and add an Expression of your own."
                )

    def _require_whole(self, name: str) -> None:
        """The export holds one branch of each min, max and comparison, so its text is no base for an edit."""
        if self.exported.switches:
            raise InputError(
                f"{name} cannot be edited in place, because this problem's rules use min, max or a comparison. "
                "Add a new constraint or objective, and deactivate the old one whole."
            )

    def _unique(self, name: str) -> str:
        if name not in self._given:
            ours = re.sub(r"\W+", "_", name).strip("_")
            while ours in self._taken:
                ours += "_"
            self._taken.add(ours)
            self._given[name] = ours
        return self._given[name]

    def _constraints(self) -> tuple[dict[str, Formula | None], dict[str, Numbers]]:
        constraints, fixed = dict(self.spec.constraints), dict(self.spec.fixed)
        for name, (kind, ours) in self.names.items():
            if kind == "constraint" and self._changed(name):
                constraints.pop(ours, None)
                constraints.update({ours: None} if ours in self.exported.own_names["constraints"] else {})
                fixed = {key: value for key, value in fixed.items() if fixing(key) != ours}
            elif kind == "variable" and self._changed(name):
                constraints[self._unique(f"{ours} range")] = self._narrowed(name, ours)
        for component in self.model.component_objects(pyo.Constraint, active=True):
            name, entries = component.name, [entry for entry in component.values() if entry.active]
            if component.name in _OURS or not (entries and self._changed(name)):
                continue
            if name in self.names:
                self._require_whole(name)
            ours = self.names[name][1] if name in self.names else self._unique(name)
            relations = [each for e in entries for each in within(tree_of(e.body, self._named), e.lb, e.ub)]
            constraints[ours] = formula(f"constraint {ours}", ("all", *relations), entries[0].expr)
        return constraints, fixed

    def _costs(self) -> dict[str, Formula | None]:
        model, costs = self.model, self.spec.costs
        objectives = list(model.component_data_objects(pyo.Objective, active=True))
        if len(objectives) != 1:
            raise InputError(f"the Pyomo model has {len(objectives)} active objectives. Keep exactly one.")
        if objectives[0] is model.component("cost") and not self._changed("cost"):
            edited = [name for name in self.exported.builder.costs if self._changed(f"costs[{name}]")]
            return {**costs, **{name: formula(f"cost {name}", self._named(model.costs[name]), name) for name in edited}}
        tree = ("multiply", float(objectives[0].sense), tree_of(objectives[0].expr, self._named))
        dropped: dict[str, Formula | None] = dict.fromkeys(self.exported.own_names["costs"])
        return dropped | {"objective": formula("cost objective", tree, objectives[0].name)}

    def _narrowed(self, name: str, ours: str) -> Formula:
        relations, variables = [], self.model.component(name).values()
        for (low, high, whole), (least, most, was_whole), variable in zip(
            self.now[name], self.before[name], variables, strict=True
        ):
            if low < least or high > most or whole != was_whole:
                raise InputError(
                    f"{variable.name} may be fixed or narrowed in Pyomo, but not widened. "
                    "Change the problem, then export it."
                )
            if (low, high) != (least, most):
                bounds = (low, high) if low == high else (low if low > least else None, high if high < most else None)
                relations += within(("name", ours, variable.index()), *bounds)
        return formula(f"the range of {name}", ("all", *relations), f"the bounds of {name}")

    def _named(self, node: NumericValue) -> Tree:
        component = node.parent_component()
        if component.name in self.names:
            if self.names[component.name][1] in self._on_knots:
                raise _changes_with_the_mesh(node.name)
            return "name", self.names[component.name][1], node.index()
        if component is self.model.costs and node.index() in self.exported.builder.costs:
            if not self._changed(key := f"costs[{node.index()}]"):
                return self.spec.costs.get(node.index()) or ("name", key, None)
            self._require_whole(key)
        if node.is_named_expression_type():
            return tree_of(node.expr, self._named)
        if component.name in _OURS:
            raise _changes_with_the_mesh(node.name)
        self.added[self._unique(node.name)] = node
        return "name", self._unique(node.name), None


def _changes_with_the_mesh(name: str) -> InputError:
    return InputError(f"{name} changes with the mesh. Use the model's named quantities instead.")
