"""A problem: a model with its data and a user's swaps. Every change gives a new one.

A problem is checked when it is made, so a mistake is reported at the line that made it and not at the solve. Only a
name that is not declared yet waits until the solve, since a later call may declare it.
Problems derived from one another form a family, which shares its builds and its starting points.
"""

from __future__ import annotations

import copy
from collections.abc import Callable, Mapping
from contextlib import suppress
from os import PathLike
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np

from formulations.api import inputs, methods, supervision, vetting
from formulations.api.changes import changed, value_of
from formulations.api.conversion import as_stated, converted
from formulations.api.pins import pinned
from formulations.api.plan import Plan
from formulations.api.table_inputs import parameters_from, plain_numbers
from formulations.api.unit_notes import hinting_at_units
from formulations.api.units import stated_from
from formulations.errors import InputError, TimeLimitError, brief, suggestion
from formulations.local.candidate import Candidate
from formulations.local.settings import Settings
from formulations.modelling.cache import FormulationCache
from formulations.modelling.compiled import Numbers
from formulations.modelling.model import Model
from formulations.modelling.parameters import kinds
from formulations.modelling.scope import UndeclaredNameError
from formulations.modelling.specification import Specification, require_name
from formulations.results.solution import Solution
from formulations.solvers import signals
from formulations.solvers.clock import Clock

if TYPE_CHECKING:
    from pyomo.environ import ConcreteModel

Rule = str | float | Callable[[Any], Any]


class Problem:
    """Immutable, and picklable unless it holds a lambda. Make one with `fm.load` or a model's class."""

    model: ClassVar[type[Model]]
    spec: Specification  # all that the user has said; with `cache`, what the layers below work on
    cache: FormulationCache  # shared with every problem derived from this one
    _declared: tuple[str, ...] = ()  # the constants that the user named, as against an item table's columns
    _unfinished: bool  # it uses a name that is not declared yet
    _optimum: supervision.Optimum | None  # of the last solve
    _warm: supervision.Optimum | None  # the parent's optimum when this problem was made, so that solves repeat exactly

    @signals.guarded()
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
        quantities: Mapping[str, Rule] | None = None,
        objective: str | None = None,
        units: Mapping[str, str | float] | None = None,
        **parameters: Any,
    ) -> None:
        """The keywords are an instance file's tables. Paths in the parameters are relative to `folder`."""
        if not hasattr(self, "model"):
            raise InputError("a Problem needs a model. Use fm.load, or a model's class such as fm.SingleItem.")
        model, constants = self.model(), inputs.table("constants", constants)
        newer = {"quantities": quantities, "objective": objective, "units": units}
        for name in newer.keys() & model.Parameters.model_fields.keys():  # a user's model had the name first
            parameters |= {} if (value := newer.pop(name)) is None else {name: value}
        folder = None if folder is None else inputs.path("folder", folder)
        stated = stated_from(inputs.table("units", newer.get("units")))
        given, columns, stated = parameters_from(model, parameters, folder, stated)
        own = columns | {name: self._constant(name, value, given) for name, value in constants.items()}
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
            {name: pinned(name, value, given, stated, folder) for name, value in inputs.table("fix", fix).items()},
            {name: inputs.quantity(name, r) for name, r in inputs.table("quantities", newer.get("quantities")).items()},
            inputs.objective(newer.get("objective")),
            stated,
        )
        self.__setstate__(converted(spec))
        self.__dict__.update(_declared=tuple(constants))
        with suppress(UndeclaredNameError):
            self.verify()

    def __getstate__(self) -> Specification:
        return self.spec

    def __setstate__(self, spec: Specification) -> None:
        self.__dict__.update(spec=spec, cache=FormulationCache(), _warm=None, _optimum=None, _unfinished=True)

    def verify(self) -> None:
        """Raise an InputError if a name is still undeclared. Solving does this first."""
        if self._unfinished:
            with hinting_at_units(self.spec):
                vetting.verify(self.spec, self.cache)
            vetting.require_unshadowed(self.spec, self.cache, *self._declared)
            self.__dict__.update(_unfinished=False)

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError(f"a problem cannot be changed. Use with_parameters({name}=...) to get a new one.")

    def __delattr__(self, name: str) -> None:
        raise AttributeError("a problem cannot be changed. Use without(...) to get one that lacks a rule.")

    @property
    def form(self) -> str:
        return self.spec.form

    @property
    def optimum(self) -> Candidate | None:
        """Where the last solve by a solver route ended, in the terms of the layers below."""
        if self._optimum is None or isinstance(self._optimum, Candidate):
            return self._optimum
        return self._optimum.rebuilt(self.spec, self.cache)

    @property
    def parameters(self) -> dict[str, Any]:
        """Each parameter and constant, defaults included, in the form and the unit that `with_parameters` takes."""
        names = [*kinds(self.model.Parameters), *self.spec.constants]
        return {name: copy.copy(value_of(self.spec, name)) for name in names if name not in self.spec.variables}

    @property
    def methods(self) -> tuple[str, ...]:
        """The solver routes, then the paper's own procedures."""
        return methods.methods_for(self.spec.model)

    @signals.guarded()
    def with_parameters(self, changes: Mapping[str, Any] | None = None, /, **values: Any) -> Self:
        """New values for parameters, constants or parts: `{"unit_cost[0]": 3, "repair_time.rate": 2}`."""
        return self.derive(changed(self.spec, {**inputs.table("changes", changes), **values}))

    def with_form(self, form: str) -> Self:
        return self.derive(self.spec.but(form=self._known_form(form)))

    def with_constraint(self, name: str, rule: Rule) -> Self:
        """Add a constraint, or replace the one of this name."""
        formula = inputs.rule("constraint", name, rule)
        return self.derive(self.spec.but(constraints={**self.spec.constraints, name: formula}))

    def with_cost(self, name: str, rule: Rule) -> Self:
        """Add a cost term, or replace the one of this name."""
        formula = inputs.rule("cost", name, rule)
        return self.derive(self.spec.but(costs={**self.spec.costs, name: formula}))

    def with_quantity(self, name: str, rule: Rule) -> Self:
        """Name an expression of your own. Plans report it, and other rules and `fix` may use it."""
        return self.derive(self.spec.but(quantities={**self.spec.quantities, name: inputs.quantity(name, rule)}))

    def with_objective(self, objective: str) -> Self:
        """Show plans by their "profit", which is minus the cost, or by their "cost". The optimum is the same."""
        return self.derive(self.spec.but(objective=inputs.objective(objective)))

    def with_constant(self, name: str, value: Any) -> Self:
        """Name a number of your own, for use in expressions, `with_parameters` and sweeps."""
        number = self._constant(name, value, self.spec.parameters)
        child = self.derive((given := as_stated(self.spec)).but(constants={**given.constants, name: number}))
        if name not in self.spec.constants:
            child.__dict__.update(_declared=(*self._declared, name), _unfinished=True)
            with suppress(UndeclaredNameError):
                child.verify()
        return child

    @signals.guarded()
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
        spec = as_stated(self.spec)
        current = {**spec.parameters, **spec.constants}.get(name)
        if not self._unfinished and name in self.spec.values.definitions:
            current = value_of(self.spec, name)
        options = {"lower": lower, "upper": upper, "guess": guess, "integer": integer, "size": size}
        return self.derive(spec.but(variables={**spec.variables, name: inputs.decision(name, current, options)}))

    def fix(self, /, **values: Any) -> Self:
        """Pin quantities. With every decision pinned, solving prices the plan. None sets one free again."""
        given = {
            name: v if v is None else pinned(name, v, self.spec.parameters, self.spec.stated)
            for name, v in values.items()
        }
        return self.derive(
            self.spec.but(fixed={n: v for n, v in {**self.spec.fixed, **given}.items() if v is not None})
        )

    @signals.guarded()
    def without(self, *names: str) -> Self:
        """Drop constraints or cost terms, the model's own or added ones."""
        for name in names:
            if not isinstance(name, str):
                raise InputError(f"without({brief(name)}): give each name as text, one after another.")
        spec, own = self.spec, vetting.own_names(self.spec, self.cache, names)
        swaps = {"constraints": dict(spec.constraints), "costs": dict(spec.costs)}
        for name in names:
            if not any(name in own[table] or name in swaps[table] for table in swaps):
                known = [*own["constraints"], *own["costs"], *spec.constraints, *spec.costs]
                raise InputError(f"no constraint or cost is named {brief(name)}. {suggestion(str(name), known)}")
            for table, swapped in swaps.items():
                swapped.pop(name, None)
                swapped.update({name: None} if name in own[table] else {})
        return self.derive(spec.but(**swaps))

    def solve(
        self,
        method: str | None = None,
        *,
        tolerance: float = 1e-8,
        time_limit: float | None = None,
        verbose: bool = False,
        collocation: str = "legendre",
        degree: int | None = None,
        max_cycles: int | None = None,
        gap: float | None = None,
    ) -> Plan:
        """A plan that has passed its check. Anything else raises an EPQError.

        When `time_limit` runs out, the `TimeLimitError` carries the best plan so far as its `plan`. A linear model
        returns that plan instead, with its gap.
        """
        options = tolerance, time_limit, verbose, collocation, degree, max_cycles, gap
        return self.solve_with(Settings(self.method_or_default(method), *options))

    def method_or_default(self, method: str | None) -> str:
        return ("highs" if self.model.linear else "ipopt") if method is None else method

    @signals.guarded()
    def solve_with(self, settings: Settings, *, price: bool = True) -> Plan:
        """`solve`, for studies. Without `price`, a published plan is not priced in the exact model."""
        clock = Clock(settings.time_limit)
        self.verify()
        try:
            with hinting_at_units(self.spec):
                solution, optimum = supervision.solve(self.spec, settings, self.cache, clock, self._warm, price=price)
        except TimeLimitError:
            if (best := supervision.best_so_far(clock)) is None:
                raise
            plan = self._plan(best)
            if self.model.linear:
                return plan
            raise TimeLimitError(
                f"the time limit of {clock.limit:g} s ended the search. The best plan so far costs {plan.cost:.8g}; "
                "allow more time to look for a cheaper one.",
                plan,
            ) from None
        if optimum is not None:
            self.__dict__.update(_optimum=optimum)
        return self._plan(solution)

    def _plan(self, solution: Solution) -> Plan:
        return Plan(self if solution.spec is self.spec else self.derive(solution.spec), solution)

    @signals.guarded()
    def to_pyomo(self) -> ConcreteModel:
        """The NLP as a Pyomo model with the same names, in the plan's units, starting at our optimum."""
        from formulations.api.pyomo_export import export

        return export(self)

    def to_mps(self) -> str:
        """A linear model as the text of an MPS file, with the inequalities that tighten it."""
        from formulations.api.linear_export import mps

        self.verify()
        return mps(self.spec, self.cache)

    def __repr__(self) -> str:
        from formulations.display.outline import outline

        try:
            return outline(self.spec, vetting.sample(self.spec, self.cache))
        except UndeclaredNameError as error:
            return f"Problem: {self.model.name}, unfinished: {error}"

    def _known_form(self, form: object) -> str:
        if form not in self.model.forms():
            raise InputError(
                f"{self.model.name} has no form {brief(form)}. {suggestion(str(form), self.model.forms())}"
            )
        return str(form)

    def _constant(self, name: str, value: object, given: Mapping[str, object]) -> Numbers:
        require_name(name, "constant")
        declared = self.model.Parameters
        if name in kinds(declared) and (name in given or name not in declared.added):
            raise InputError(f"{name} is a parameter of {self.model.name}. Set it among the parameters.")
        return plain_numbers(name, value)

    @signals.guarded()
    def derive(self, spec: Specification) -> Self:
        """A problem of the same family, which shares this one's builds and may start from its optimum."""
        child, spec = object.__new__(type(self)), converted(spec)
        warm = self._optimum or self._warm
        child.__dict__.update(self.__dict__, spec=spec, _warm=warm, _optimum=None, _unfinished=True)
        with suppress(UndeclaredNameError), hinting_at_units(spec):
            if self._unfinished:
                child.verify()
            elif spec.structure != self.spec.structure or spec.fixed is not self.spec.fixed:
                vetting.verify(spec, self.cache)
            child.__dict__.update(_unfinished=False)
        return child
