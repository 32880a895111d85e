"""Reads what a user did to an exported Pyomo model back into constraints, costs and variables of ours."""

from __future__ import annotations

import math
import operator
import re
from dataclasses import dataclass, field
from functools import reduce
from typing import Any

import pyomo.core.expr as nodes
import pyomo.environ as pyo
from pyomo.core.expr.numvalue import is_potentially_variable

from formulations.errors import InputError
from formulations.modelling import functions
from formulations.modelling.algebra import wrap
from formulations.modelling.expressions import Formula
from formulations.modelling.specification import Decision, Specification

_OPERATIONS = {
    nodes.SumExpression: "sum",
    nodes.ProductExpression: "multiply",
    nodes.DivisionExpression: "divide",
    nodes.PowExpression: "power",
    nodes.NegationExpression: "negative",
    nodes.AbsExpression: "absolute",
    nodes.Expr_ifExpression: "where",
    nodes.InequalityExpression: "less_equal",
}


@dataclass(frozen=True)
class Translated:
    """A Pyomo expression as nested tuples, callable as a rule of ours."""

    tree: Any
    text: str

    def __str__(self) -> str:
        return self.text

    def __call__(self, q: Any) -> Any:
        def walk(tree: Any) -> Any:
            if isinstance(tree, float):
                return wrap(tree)
            head, *rest = tree
            if head == "name":
                return q[rest[0]] if rest[1] is None else q[rest[0]][rest[1]]
            parts = [walk(part) for part in rest]
            if head in ("all", "sum"):
                return parts if head == "all" else reduce(operator.add, parts)
            return functions.for_numpy(head)(*parts)

        return walk(self.tree)


def snapshot(model: Any, names: dict[str, tuple[str, str]]) -> dict[str, Any]:
    """What the model's own components say, so that a later change to one can be seen."""
    state: dict[str, Any] = {f"costs[{name}]": str(term.expr) for name, term in model.costs.items()}
    state["cost"] = str(model.cost.expr), model.cost.sense
    for name, (kind, _) in names.items():
        entries = () if (component := model.component(name)) is None else component.values()
        if kind == "constraint":
            state[name] = [str(entry.expr) for entry in entries if entry.active]
        elif kind == "variable":
            state[name] = [(*_range(entry), entry.is_integer()) for entry in entries]
    return state


def _range(variable: Any) -> tuple[float, float]:
    if variable.fixed:
        return float(variable.value), float(variable.value)
    return -math.inf if variable.lb is None else float(variable.lb), math.inf if variable.ub is None else float(
        variable.ub
    )


@dataclass
class Edits:
    model: Any
    names: dict[str, tuple[str, str]]
    before: dict[str, Any]
    added: dict[str, Any] = field(default_factory=dict)  # the user's own Pyomo variables, by our name for each

    def applied_to(self, spec: Specification, own_constraints: list[str]) -> Specification:
        model, now = self.model, snapshot(self.model, self.names)
        if not all(equation.active for equation in model.collocation.equations.values()):
            raise InputError("the block `collocation` holds the stock's equations. Leave it active.")
        constraints, fixed = dict(spec.constraints), dict(spec.fixed)
        for name, (kind, ours) in self.names.items():
            if kind == "constraint" and now[name] != self.before[name]:
                constraints.pop(ours, None)
                constraints.update({ours: None} if ours in own_constraints else {})
                fixed = {key: value for key, value in fixed.items() if f"fixed_{key}" != ours}
            elif kind == "variable" and now[name] != self.before[name]:
                constraints[f"{ours}_range"] = self._narrowed(name, ours, now[name])
        for component in model.component_objects(pyo.Constraint, active=True):
            name = component.name
            entries = [entry for entry in component.values() if entry.active]
            if (
                entries
                and component.parent_block() is not model.collocation
                and now.get(name, 0) != self.before.get(name)
            ):
                ours = self.names[name][1] if name in self.names else _identifier(name)
                relations = [self._within(self._tree(e.body), e.lb, e.ub) for e in entries]
                constraints[ours] = _formula(
                    f"constraint {ours}", ("all", *(r for found in relations for r in found)), entries[0].expr
                )
        costs = self._costs(spec, now)
        variables = {
            name: Decision(
                *_range(variable),
                float(min(max(variable.value or 1.0, _range(variable)[0]), _range(variable)[1])),
                variable.is_integer(),
            )
            for name, variable in self.added.items()
        }
        return spec.but(constraints=constraints, costs=costs, fixed=fixed, variables={**spec.variables, **variables})

    def _costs(self, spec: Specification, now: dict[str, Any]) -> dict[str, Formula | None]:
        model, costs = self.model, dict(spec.costs)
        objectives = list(model.component_data_objects(pyo.Objective, active=True))
        if len(objectives) != 1:
            raise InputError(f"the Pyomo model has {len(objectives)} active objectives. Keep exactly one.")
        if objectives[0] is model.cost and now["cost"] == self.before["cost"]:
            edited = [name for name in model.costs if now[f"costs[{name}]"] != self.before[f"costs[{name}]"]]
            return costs | {name: _formula(f"cost {name}", self._tree(model.costs[name]), name) for name in edited}
        tree = ("multiply", float(objectives[0].sense), self._tree(objectives[0].expr))
        kept: dict[str, Formula | None] = dict.fromkeys(name for name in model.costs if name not in spec.costs)
        kept |= {
            name: None if rule is None else Formula.parse(f"cost {name}", "0") for name, rule in spec.costs.items()
        }
        return kept | {"objective": _formula("cost objective", tree, objectives[0].name)}

    def _narrowed(self, name: str, ours: str, entries: list[Any]) -> Formula:
        relations = []
        for (low, high, whole), (least, most, was_whole), variable in zip(
            entries, self.before[name], self.model.component(name).values(), strict=True
        ):
            if low < least or high > most or whole != was_whole:
                raise InputError(
                    f"{variable.name} may be fixed or narrowed in Pyomo, but not widened. "
                    "Change the problem, then export it."
                )
            if (low, high) != (least, most):
                bounds = (low, high) if low == high else (low if low > least else None, high if high < most else None)
                relations += self._within(("name", ours, variable.index()), *bounds)
        return _formula(f"constraint {ours}_range", ("all", *relations), f"the bounds of {name}")

    def _within(self, body: Any, low: float | None, high: float | None) -> list[Any]:
        if low is not None and low == high:
            return [("equal", body, float(low))]
        return [
            (sense, body, float(bound))
            for sense, bound in (("greater_equal", low), ("less_equal", high))
            if bound is not None
        ]

    def _tree(self, node: Any) -> Any:
        if not is_potentially_variable(node):
            return float(pyo.value(node))
        if node.is_variable_type() or node.is_named_expression_type():
            component = node.parent_component()
            if component.name in self.names:
                return "name", self.names[component.name][1], node.index()
            if node.is_named_expression_type():
                return self._tree(node.expr)
            if node.parent_block() is self.model.collocation:
                raise InputError(f"{node.name} changes with the mesh. Use the model's named quantities instead.")
            self.added[_identifier(node.name)] = node
            return "name", _identifier(node.name), None
        head = next((name for kind, name in _OPERATIONS.items() if isinstance(node, kind)), None) or node.getname()
        return head, *map(self._tree, node.args)


def _identifier(name: str) -> str:
    return re.sub(r"\W+", "_", name).strip("_")


def _formula(key: str, tree: Any, text: Any) -> Formula:
    return Formula(key, Translated(tree, str(text)[:200]))
