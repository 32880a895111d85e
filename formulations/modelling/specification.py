"""Everything that a user has said about a problem: model, form, parameters and swaps.

A swap is a constraint, cost term, quantity or variable that the user adds, replaces or drops. The layers below the
API work from a `Specification` alone, and never see the files or tables that it came from. Its numbers
are all in the plan's unit of time.
"""

from __future__ import annotations

import keyword
import math
from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from formulations import limits
from formulations.errors import InputError, LimitError, brief
from formulations.modelling.compiled import Numbers
from formulations.modelling.distributions import Distribution
from formulations.modelling.expressions import FUNCTIONS, Formula
from formulations.modelling.forecast import ADDED, Forecast
from formulations.modelling.laws import Law
from formulations.modelling.model import Model, Start
from formulations.modelling.parameters import ParameterValues
from formulations.modelling.scope import LAW_ARGUMENTS
from formulations.modelling.values import Values, periods_in

_RESERVED = {*LAW_ARGUMENTS, "pi", *FUNCTIONS}


def require_name(name: object, what: str) -> None:
    if not (isinstance(name, str) and name.isidentifier()) or keyword.iskeyword(name) or name.startswith("_"):
        raise InputError(f"{brief(name)} cannot name a {what}. Use letters, digits and underscores.")
    if name in _RESERVED:
        raise InputError(f"{name!r} has a meaning of its own in expressions. Give the {what} another name.")


def fixing(quantity: str) -> str:
    """The name of the constraint that holds a fixed quantity."""
    return f"fixed_{quantity}"


# The factors by which a guess is moved if a parameter is out of range at it.
_LOWER, _HIGHER = 10.0 ** np.arange(1, 7), 10 ** np.r_[0.2, np.arange(0.5, 6.1, 0.5)]


@dataclass(frozen=True)
class Decision:
    """A variable that the user adds, or a parameter that the user sets free. Each field is a number or a list."""

    lower: Numbers
    upper: Numbers
    guess: Numbers
    integer: bool = False

    def lowered(self, factor: float) -> Numbers:
        """The guess, this many times nearer to the lower bound if there is one."""
        lowest = np.where(np.isinf(self.lower), self.guess, self.lower)[()]
        return lowest + (self.guess - lowest) / factor

    def raised(self, factor: float) -> Numbers:
        """The guess, this many times nearer to the upper bound or, without one, this many times as large."""
        room = np.where(np.isinf(self.upper), factor * np.abs(self.guess), self.upper - self.guess)[()]
        return self.guess + room * (1 - 1 / factor)


@dataclass(frozen=True)
class Conversion:
    """How a value gets from its stated unit to the plan's."""

    time: float = 1.0  # the factor for its unit of time
    percent: bool = False
    share: bool = False  # of the unit cost
    period: float = 1.0  # the length of a forecast's periods
    divisors: tuple[tuple[str, float], ...] = ()  # the `time` of each name that its expression reads as stated

    @property
    def factor(self) -> float:
        return self.time / 100 if self.percent else self.time


@dataclass(frozen=True)
class Stated:
    """What the user and their tables said beside the numbers. `api/conversion.py` fills in the last three fields."""

    units: Mapping[str, str] = field(default_factory=dict)  # by name, from [units]
    headed: Mapping[str, str] = field(default_factory=dict)  # by name, from the headings of tables
    time: str | None = None
    days_per_year: float = 365.0
    hours_per_day: float | None = None
    columns: Mapping[str, str] = field(default_factory=dict)  # an item table's further headings, by name
    notes: Mapping[str, tuple[str, ...]] = field(default_factory=dict)  # on how each table was read
    time_unit: str | None = None
    conversions: Mapping[str, Conversion] = field(default_factory=dict)
    originals: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)  # the values before those, by field


@dataclass(frozen=True, eq=False)
class Specification:
    """An immutable statement of one problem; `but` gives a changed copy.

    It splits into a `structure`, which decides the symbols, and numeric `inputs`, so that problems which differ
    only in numbers share a formulation. A batch's fingerprint hashes the fields by position, so a new one goes
    last and is marked `ADDED`. Otherwise older results files could not be resumed.
    """

    model: Model
    form: str
    parameters: Mapping[str, object]
    constants: Mapping[str, Numbers] = field(default_factory=dict)
    variables: Mapping[str, Decision] = field(default_factory=dict)
    constraints: Mapping[str, Formula | None] = field(default_factory=dict)  # None drops the model's own
    costs: Mapping[str, Formula | None] = field(default_factory=dict)
    fixed: Mapping[str, Numbers] = field(default_factory=dict)
    quantities: Mapping[str, Formula] = field(default_factory=dict, metadata=ADDED)
    objective: str | None = field(default=None, metadata=ADDED)  # "cost" or "profit", if not as the model shows it
    stated: Stated = field(default_factory=Stated, compare=False)

    def __reduce__(self) -> tuple[object, ...]:
        return Specification, tuple(getattr(self, name) for name in self.__dataclass_fields__)

    def but(self, **changes: Any) -> Specification:
        changed = replace(self, **changes)
        if "_first_valid" in self.__dict__ and changes.keys() <= {"constraints", "costs", "fixed", "quantities"}:
            changed.__dict__["_first_valid"] = self._first_valid
        return changed

    def without_rules(self) -> Specification:
        """The model alone, with the user's parameters and variables."""
        return self.but(constraints={}, costs={}, fixed={}, quantities={})

    @property
    def period(self) -> str | None:
        """What the periods of the forecasts are, if a table tells. Demand's come first."""
        if periods := periods_in(self.parameters):
            return periods.unit
        laws = sorted(self.parameters.items(), key=lambda entry: "demand" not in entry[0])
        tables = (getattr(law, "shape", None) for _, law in laws)
        return next((table.unit for table in tables if isinstance(table, Forecast) and table.unit), None)

    @property
    def time_unit(self) -> str | None:
        """The plan's unit of time, as "day", if anything names one."""
        return self.stated.time_unit or self.period

    @property
    def has_horizon(self) -> bool:
        return bool(self.model.chooses_cycles or self.values.periods or "horizon" in self.model.Parameters.model_fields)

    @property
    def cost_basis(self) -> str:
        """What a cost is counted over: as "per day", or "in total" over a horizon."""
        return "in total" if self.has_horizon else f"per {self.time_unit or 'unit time'}"

    @property
    def unit_column(self) -> dict[str, str]:
        """The column that names the unit of time in a table of results.

        Only [units] or a conversion adds it, so that the tables of every other file keep their shape.
        """
        stated = self.stated
        named = stated.units or stated.time or stated.conversions
        return {"time_unit": stated.time_unit} if named and stated.time_unit else {}

    def has_rule_with(self, name: str) -> bool:
        """Whether a constraint, cost or quantity of the user's reads a name. A Python function may read any."""
        rules = (*self.constraints.values(), *self.costs.values(), *self.quantities.values())
        return any(rule.tree is None or name in rule.names for rule in rules if rule)

    @staticmethod
    def formulas_in(definition: object) -> list[Formula]:
        """The expressions in a parameter's definition."""
        entries = definition if isinstance(definition, list) else [definition]
        shapes = (entry.shape if isinstance(entry, Law) else entry for entry in entries)
        return [shape for shape in shapes if isinstance(shape, Formula)]

    @property
    def decided_parameters(self) -> set[str]:
        """The user's variables that are parameters, or that a parameter's expression names."""
        given = self.values.definitions
        read = (name for value in given.values() for formula in self.formulas_in(value) for name in formula.names)
        return self.variables.keys() & {*given, *read}

    @property
    def shadowed(self) -> set[str]:
        """The model's `added` parameters whose names the user has for a constant or a variable of their own."""
        return {*self.constants, *self.variables} & {*self.model.Parameters.added} - self.parameters.keys()

    @cached_property
    def values(self) -> Values:
        """The validated parameters, with the user's variables at their `guesses`."""
        return self._first_valid[1]

    @cached_property
    def guesses(self) -> dict[str, Numbers]:
        """The user's guesses, moved if a parameter or a law is out of range at them."""
        return self._first_valid[0] if self.variables else {}

    @cached_property
    def _first_valid(self) -> tuple[dict[str, Numbers], Values]:
        errors: list[InputError] = []
        for guesses in self._guesses_to_try():
            try:
                return guesses, self.values_at(guesses)
            except InputError as error:
                errors.append(error)
        if len(set(map(str, errors))) > 1:
            mend = (
                f"That is at the guess of {', '.join(self.variables)}: give a guess at which the parameters are valid."
            )
            raise type(errors[0])(f"{errors[0]} {mend}")
        raise errors[0]

    def _guesses_to_try(self) -> Iterator[dict[str, Numbers]]:
        """As given; nearer the lower bounds; as fixed; then higher, all together and one at a time."""
        yield (given := {name: decision.guess for name, decision in self.variables.items()})
        if not given:
            return
        for factor in _LOWER:
            yield {name: decision.lowered(factor) for name, decision in self.variables.items()}
        yield given | {
            name: 0 * given[name] + self.fixed[name] for name in given if not np.ndim(self.fixed.get(name, []))
        }
        for factor in _HIGHER:
            yield (higher := {name: decision.raised(factor) for name, decision in self.variables.items()})
            yield from (given | {name: higher[name]} for name in list(given)[:4] if len(given) > 1)

    def values_at(self, decided: Mapping[str, Numbers]) -> Values:
        """The parameters with the user's variables at these values."""
        return Values(self.model, self.form, self.parameters, {**self.constants, **decided}, self.shadowed)

    def numbers_at(self, decided: Mapping[str, Numbers]) -> ParameterValues:
        added = {name: value for name, value in decided.items() if name in self.variables}
        return (self.values_at(added) if added else self.values).numbers

    @cached_property
    def inputs(self) -> dict[str, Numbers]:
        """The numbers that may change between solves without a rebuild."""
        found: dict[str, Numbers] = dict(self.constants)
        for name, definition in self.values.definitions.items():
            number = getattr(self.values.numbers, name)
            if isinstance(definition, Law):
                found[name] = definition.factor
            elif isinstance(number, Distribution):
                found[name] = number.numbers()
            elif isinstance(definition, float | np.ndarray):
                found[name] = number
        for name, decision in self.variables.items():
            found.pop(name, None)
            found |= {
                f"{name}.lower": decision.lower,
                f"{name}.upper": decision.upper,
                f"{name}.guess": self.guesses[name],
            }
        return found

    @cached_property
    def structure(self) -> tuple[object, ...]:
        """Equal for two specifications that differ only in `inputs` and in fixed values."""
        shapes = {name: () if type(value) is float else np.shape(value) for name, value in self.inputs.items()}
        definitions = {name: _structure(value) for name, value in self.values.definitions.items()}
        integers = {name: decision.integer for name, decision in self.variables.items()}
        fixed = {name: np.shape(value) for name, value in self.fixed.items()}
        unordered = (tuple(sorted(part.items())) for part in (shapes, definitions, fixed))
        return (
            type(self.model),
            self.values.periods,
            self.form,
            *unordered,
            *(tuple(p.items()) for p in (integers, self.constraints, self.costs, self.quantities)),
        )

    @cached_property
    def hints(self) -> list[Start]:
        """The model's starts."""
        return list(self.model.starts(self.values.numbers, self.form))

    @property
    def fixings(self) -> dict[str, str]:
        """Each fixed quantity, by the name of the constraint that holds it."""
        return {fixing(name): name for name in self.fixed}

    @cached_property
    def cycles(self) -> int | None:
        """The number of cycles, where the model would choose it and the user has pinned it."""
        if not self.model.chooses_cycles:
            return None
        lengths = {
            name: np.size(value) for name, value in self.fixed.items() if np.ndim(value) and name not in self.variables
        }
        count = self.fixed.get("cycles", next(iter(lengths.values()), None))
        if count is None:
            return None
        if isinstance(count, np.ndarray) or count < 1 or count != math.floor(count):
            raise InputError(f"fix: cycles = {count}. It must be a whole number, 1 or more.")
        if count > limits.CYCLES:
            raise LimitError(f"fix: cycles = {count:g}; the limit is {limits.CYCLES} cycles. Split the horizon.")
        return int(count)


def _structure(definition: object) -> Hashable:
    if isinstance(definition, Law):
        return (definition.shape,)
    if isinstance(definition, Mapping):
        return definition["distribution"]
    if isinstance(definition, float | np.ndarray):
        return "number"
    return tuple(definition) if isinstance(definition, list) else definition
