"""A problem: a model with its data and a user's swaps. Every change gives a new one."""

from __future__ import annotations

import copy
from collections.abc import Callable, Mapping
from os import PathLike
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np

from formulations import inputs, vetting
from formulations.errors import InputError, brief, suggestion
from formulations.modelling.model import Model
from formulations.modelling.parameters import kinds
from formulations.modelling.specification import Specification, require_name
from formulations.plan import Plan
from formulations.solvers import methods
from formulations.solvers.job import Candidate, Workshop
from formulations.solvers.settings import Settings

if TYPE_CHECKING:
    from pyomo.environ import ConcreteModel

Rule = str | float | Callable[[Any], Any]


class Problem:
    """Immutable, and picklable unless it holds a lambda. Make one with `fm.load` or a model's class."""

    model: ClassVar[type[Model]]
    _spec: Specification
    _workshop: Workshop
    _warm: Candidate | None  # the parent's optimum when this problem was made, so that solves repeat exactly
    _optimum: list[Candidate]

    def __init__(
        self,
        /,
        *,
        form: str = "exact",
        constants: Mapping[str, Any] | None = None,
        variables: Mapping[str, Mapping[str, Any]] | None = None,
        constraints: Mapping[str, Rule | bool] | None = None,
        costs: Mapping[str, Rule | bool] | None = None,
        fix: Mapping[str, Any] | None = None,
        folder: str | PathLike[str] | None = None,
        **parameters: Any,
    ) -> None:
        """The keywords are an instance file's tables. Paths in the parameters are relative to `folder`."""
        if not hasattr(self, "model"):
            raise InputError("a Problem needs a model. Use fm.load, or a model's class such as fm.SingleItem.")
        model, constants = self.model(), inputs.table("constants", constants)
        given, columns = inputs.parameters_from(
            model, parameters, None if folder is None else inputs.path("folder", folder)
        )
        own = columns | {name: self._constant(name, value) for name, value in constants.items()}
        sized = {
            name: np.broadcast_to(value, len(given["name"]))
            if given.get("name") and isinstance(value, float)
            else value
            for name, value in given.items()
        } | own
        spec = Specification(
            model,
            self._known_form(form),
            given,
            own,
            {
                name: inputs.decision(name, sized.get(name), options)
                for name, options in inputs.table("variables", variables).items()
            },
            {
                name: inputs.rule("constraint", name, source)
                for name, source in inputs.table("constraints", constraints).items()
            },
            {name: inputs.rule("cost", name, source) for name, source in inputs.table("costs", costs).items()},
            {name: inputs.plain_numbers(f"fix: {name}", value) for name, value in inputs.table("fix", fix).items()},
        )
        self.__setstate__(spec)
        vetting.verify(spec, self._workshop)
        vetting.require_unshadowed(spec, self._workshop, *constants)

    def __getstate__(self) -> Specification:
        return self._spec

    def __setstate__(self, spec: Specification) -> None:
        self.__dict__.update(_spec=spec, _workshop=Workshop(), _warm=None, _optimum=[])

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError(f"a problem cannot be changed. Use with_parameters({name}=...) to get a new one.")

    def __delattr__(self, name: str) -> None:
        raise AttributeError("a problem cannot be changed. Use without(...) to get one that lacks a rule.")

    @property
    def form(self) -> str:
        return self._spec.form

    @property
    def parameters(self) -> dict[str, Any]:
        """Each parameter and constant, defaults included, in a form that `with_parameters` takes."""
        names = [*kinds(self.model.Parameters), *self._spec.constants]
        return {
            name: copy.copy(inputs.value_of(self._spec, name)) for name in names if name not in self._spec.variables
        }

    @property
    def methods(self) -> tuple[str, ...]:
        """The solver routes, then the paper's own procedures."""
        return methods.methods_for(self._spec.model)

    def with_parameters(self, changes: Mapping[str, Any] | None = None, /, **values: Any) -> Self:
        """New values for parameters, constants or parts: `{"unit_cost[0]": 3, "repair_time.rate": 2}`."""
        return self._derive(inputs.changed(self._spec, {**inputs.table("changes", changes), **values}))

    def with_form(self, form: str) -> Self:
        return self._derive(self._spec.but(form=self._known_form(form)))

    def with_constraint(self, name: str, rule: Rule) -> Self:
        """Add a constraint, or replace the one of this name."""
        formula = inputs.rule("constraint", name, rule)
        return self._derive(self._spec.but(constraints={**self._spec.constraints, name: formula}))

    def with_cost(self, name: str, rule: Rule) -> Self:
        """Add a cost term, or replace the one of this name."""
        formula = inputs.rule("cost", name, rule)
        return self._derive(self._spec.but(costs={**self._spec.costs, name: formula}))

    def with_constant(self, name: str, value: Any) -> Self:
        """Name a number of your own, for use in expressions, `with_parameters` and sweeps."""
        number = self._constant(name, value)
        child = self._derive(self._spec.but(constants={**self._spec.constants, name: number}))
        if name not in self._spec.constants:
            vetting.require_unshadowed(child._spec, self._workshop, name)
        return child

    def with_variable(
        self,
        name: str,
        lower: Any = 0.0,
        upper: Any = None,
        *,
        guess: Any = None,
        integer: bool = False,
        size: int | None = None,
    ) -> Self:
        """Add a decision. The name of a parameter or constant turns that into one, from its value."""
        require_name(name, "variable")
        spec = self._spec
        current = inputs.value_of(spec, name) if name in spec.values.definitions or name in spec.constants else None
        options = {"lower": lower, "upper": upper, "guess": guess, "integer": integer, "size": size}
        return self._derive(spec.but(variables={**spec.variables, name: inputs.decision(name, current, options)}))

    def fix(self, /, **values: Any) -> Self:
        """Pin quantities. With every decision pinned, solving prices the plan. None sets one free again."""
        given = {name: v if v is None else inputs.plain_numbers(f"fix: {name}", v) for name, v in values.items()}
        return self._derive(
            self._spec.but(fixed={n: v for n, v in {**self._spec.fixed, **given}.items() if v is not None})
        )

    def without(self, *names: str) -> Self:
        """Drop constraints or cost terms, the model's own or added ones."""
        for name in names:
            if not isinstance(name, str):
                raise InputError(f"without({brief(name)}): give each name as text, one after another.")
        spec, own = self._spec, vetting.own_names(self._spec, self._workshop, names)
        swaps = {"constraints": dict(spec.constraints), "costs": dict(spec.costs)}
        for name in names:
            if not any(name in own[table] or name in swaps[table] for table in swaps):
                known = [*own["constraints"], *own["costs"], *spec.constraints, *spec.costs]
                raise InputError(f"no constraint or cost is named {brief(name)}. {suggestion(str(name), known)}")
            for table, swapped in swaps.items():
                swapped.pop(name, None)
                swapped.update({name: None} if name in own[table] else {})
        return self._derive(spec.but(**swaps))

    def solve(
        self,
        method: str = "ipopt",
        *,
        tolerance: float = 1e-8,
        time_limit: float | None = None,
        verbose: bool = False,
        collocation: str = "legendre",
        degree: int | None = None,
        max_cycles: int | None = None,
    ) -> Plan:
        """A plan that has passed its check. Anything else raises an EPQError."""
        return self._solve(Settings(method, tolerance, time_limit, verbose, collocation, degree, max_cycles))

    def _solve(self, settings: Settings, *, price: bool = True) -> Plan:
        solution, optimum = methods.solve(self._spec, settings, self._workshop, self._warm, price=price)
        if optimum is not None:
            self._optimum[:] = [optimum]
        return Plan(self if solution.spec is self._spec else self._derive(solution.spec), solution)

    def to_pyomo(self) -> ConcreteModel:
        """The NLP as a Pyomo model with the same names, in your units, starting at our optimum."""
        from formulations.pyomo_bridge import export

        return export(self)

    def __repr__(self) -> str:
        from formulations.display.outline import outline

        return outline(self._spec, vetting.sample(self._spec, self._workshop))

    def _known_form(self, form: Any) -> str:
        if form not in self.model.forms():
            raise InputError(
                f"{self.model.name} has no form {brief(form)}. {suggestion(str(form), self.model.forms())}"
            )
        return str(form)

    def _constant(self, name: str, value: Any) -> Any:
        require_name(name, "constant")
        if name in kinds(self.model.Parameters):
            raise InputError(f"{name} is a parameter of {self.model.name}. Set it among the parameters.")
        return inputs.plain_numbers(name, value)

    def _derive(self, spec: Specification) -> Self:
        child = object.__new__(type(self))
        warm = self._optimum[0] if self._optimum else self._warm
        child.__dict__.update(_spec=spec, _workshop=self._workshop, _warm=warm, _optimum=[])
        if spec.structure != self._spec.structure or spec.fixed is not self._spec.fixed:
            vetting.verify(spec, self._workshop)
        return child
