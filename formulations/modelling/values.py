"""A user's parameter values, turned into definitions and then into validated numbers.

A definition is the value as stated, which may be an expression of other parameters; formulations are built from
these. The numbers are the definitions worked out and checked against the model's ranges. They serve starting
points, validation and the papers' procedures.
"""

from __future__ import annotations

import math
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from numbers import Real
from typing import Any, TypeGuard

import casadi as ca
import numpy as np

from formulations.errors import InputError, brief, suggestion
from formulations.modelling.algebra import Recorder, recording, wrap
from formulations.modelling.compiled import Numbers
from formulations.modelling.expressions import Formula
from formulations.modelling.forecast import Forecast, OvershootError
from formulations.modelling.laws import Law, NumericLaw
from formulations.modelling.model import Model
from formulations.modelling.parameters import ParameterKind, ParameterValues, Varies, defaults, kinds, validated
from formulations.modelling.periods import Periods, Timetable, Weekly, periods_of, require_figures, timetable
from formulations.modelling.scope import Scope, UnknownNameError

_LISTS = ParameterKind.LIST, ParameterKind.BY_PERIOD


def define(key: str, value: object, kind: ParameterKind | Varies) -> object:
    """A value as given, as a definition: a float, a read-only array, a Formula or a list with some, or a Law."""
    if value is None or kind is ParameterKind.OTHER:
        return _frozen(key, value)
    if kind is ParameterKind.BY_ITEM_AND_PERIOD:
        return timetable(key, value)
    if kind is ParameterKind.BY_PERIOD and isinstance(value, Timetable | Mapping):
        return value if isinstance(value, Timetable) else Weekly.of(key, value)
    if isinstance(kind, Varies):
        if isinstance(value, Law):
            return replace(value, name=key, arguments=kind.arguments)
        if isinstance(value, Forecast):
            value.validate(key)
            return Law(key, kind.arguments, value)
        shape = _number(key, value, kind.arguments)
        return Law(key, kind.arguments, None, shape) if isinstance(shape, float) else Law(key, kind.arguments, shape)
    if kind in _LISTS and is_list(value):
        entries = [v if type(v) is float else _number(f"{key}[{i}]", v) for i, v in enumerate(value)]
        if any(isinstance(entry, Formula) for entry in entries):
            return entries
        array = np.array(entries)
        array.flags.writeable = False
        return array
    return _number(key, value)


def is_list(value: object) -> TypeGuard[Collection[object]]:
    """Whether a value is a list, a tuple, or an array or Series with entries to go through."""
    return isinstance(value, list | tuple) or getattr(value, "ndim", 0) > 0


def _frozen(key: str, value: object) -> object:
    if isinstance(value, Mapping):
        return {part: _number(f"{key}.{part}", v) if isinstance(v, Real) else v for part, v in value.items()}
    return tuple(value) if isinstance(value, list) else value


def _number(key: str, value: object, arguments: tuple[str, ...] = ()) -> float | Formula:
    if isinstance(value, Formula):
        return value
    if isinstance(value, np.ndarray | np.generic) and not value.ndim:
        value = value.item()
    if isinstance(value, Real) and not isinstance(value, bool):
        if isinstance(value, int) and value.bit_length() >= 1024:  # float() could overflow
            return -math.inf if value < 0 else math.inf
        return float(value)
    if not isinstance(value, str) and not callable(value):
        raise InputError(f"{key} = {brief(value)}: it must be a number, or an expression in quotes.")
    formula = Formula.parse(key, value, arguments)
    if formula.names:
        return formula
    number = numeric(formula.evaluate(Scope({})))
    if np.ndim(number):
        raise InputError(f"{key} = {brief(value)}: write a list without quotes around it.")
    return float(number)


def numeric(value: object) -> Numbers:
    """An expression of known numbers as a float or an array."""
    if isinstance(value, float):
        return value
    known = wrap(value)
    entries = np.array(ca.DM(known.sx).nonzeros())
    return entries if known.vector else float(entries[0])


def define_all(model: type[Model], given: Mapping[str, object]) -> dict[str, object]:
    declared = kinds(model.Parameters)
    for key in given:
        if key not in declared:
            raise InputError(f"unknown parameter {brief(key)} for {model.name}. {suggestion(key, declared)}")
    return {key: define(key, value, declared[key]) for key, value in given.items()}


def periods_in(definitions: Mapping[str, Any]) -> Periods | None:
    """The periods of a model that has a `demand` for each item and period, and perhaps a `start_date` and `period`."""
    if not isinstance(demand := definitions.get("demand"), Timetable):
        return None
    return periods_of(demand, definitions.get("start_date"), definitions.get("period"))


@contextmanager
def _own_names_declared() -> Iterator[None]:
    try:
        yield
    except UnknownNameError as error:
        raise type(error)(
            f"{error} If the name is your own, declare it by with_variable or with_constant;"
            " in a file, list it under [variables] or [constants]."
        ) from None


class Values:
    """Every parameter of a problem, with defaults filled in, as `definitions` and as `numbers`.

    Making one validates it: a value that is out of range, or that the model's `validate` refuses, raises an
    InputError.
    """

    def __init__(
        self,
        model: Model,
        form: str,
        given: Mapping[str, object],
        extras: Mapping[str, Numbers],
        shadowed: Collection[str] = (),
    ) -> None:
        """`extras` are the numbers of a user's constants and variables. The `shadowed` ones set no parameter."""
        declared = model.Parameters
        filled = {**defaults(declared), **model.complete(given)}
        self.definitions: dict[str, Any] = {
            **define_all(type(model), {k: v for k, v in filled.items() if given.get(k) is None}),
            **{key: value for key, value in given.items() if value is not None},
            **define_all(type(model), {k: v for k, v in extras.items() if k in kinds(declared) and k not in shadowed}),
        }
        self.labels: tuple[str, ...] = self.definitions.get("name") or ()
        self.notes: list[str] = []  # on how the values were read, for the plan's warnings
        self.periods = self._lay_out(kinds(declared))
        try:
            self._work_out(model, form, extras, shadowed)
        except OvershootError:
            laws = {name: law for name, law in self.definitions.items() if isinstance(law, Law)}
            for name, law in laws.items():
                if isinstance(law.shape, Forecast) and law.shape.spread != "flat":
                    self.definitions[name] = replace(law, shape=replace(law.shape, spread="flat"), memo={})
                    self.notes.append(f"{name} is spread flat within each period: a smooth curve would overshoot.")
            self._work_out(model, form, extras, shadowed)

    def _lay_out(self, declared: Mapping[str, object]) -> Periods | None:
        """Turn timetables into arrays, over the items in their order and the periods of the demand."""
        found = self.definitions
        if not (periods := periods_in(found)):
            return None
        for key, value in found.items():
            if isinstance(value, Timetable) and value.first is not None and periods.dates and not value.dates:
                span = f"{periods.name(0)} to {periods.name(periods.count - 1)}"
                self.notes.append(
                    f"The table of {key} has no full dates, so its periods are taken in order, as {span}."
                )
            for day in value.in_wrong_year(periods) if isinstance(value, Weekly) else ():
                self.notes.append(f"{key} for {day} has no effect, since that is outside the plan. Is the year right?")
            if declared[key] is ParameterKind.BY_ITEM_AND_PERIOD and value is not None:
                found[key] = value.by_item(key, self.labels)
            elif isinstance(value, Timetable | Weekly):
                found[key] = value.by_period(key, periods)
            elif not (declared[key] is ParameterKind.BY_PERIOD and isinstance(value, np.ndarray)):
                continue
            require_figures(key, found[key], self.labels, periods)
        return periods

    def _work_out(self, model: Model, form: str, extras: Mapping[str, Numbers], shadowed: Collection[str]) -> None:
        declared = model.Parameters
        count = self._align(declared.aligned)
        scope = Scope({**extras, **self.definitions, **{name: extras[name] for name in shadowed}})
        listener = Recorder()
        listener.labels = self.labels
        with recording(listener), _own_names_declared():
            plain = {key: self._worked_out(key, kinds(declared)[key], scope, count) for key in self.definitions}
            rows = [f"{model.row} {label!r}" for label in self.labels or range(1, count + 1)]
            checked = vars(validated(declared, plain, rows))
            self.numbers = ParameterValues(**{k: _usable(v, kinds(declared)[k], scope) for k, v in checked.items()})
        vars(self.numbers).update({"periods": self.periods} if self.periods else {})
        with np.errstate(all="ignore"):
            model.validate(self.numbers, form)
            vars(self.numbers).update(derived := model.derive(self.numbers))
        self.definitions |= derived

    def _align(self, names: tuple[str, ...]) -> int:
        lists = {n: len(v) for n in names if isinstance(v := self.definitions.get(n), list | tuple | np.ndarray)}
        first, count = next(iter(lists.items()), ("", 1))
        for name, length in lists.items():
            if length != count:
                raise InputError(f"{name} has {length} entries but {first} has {count}. Give them one length.")
        return count

    def _worked_out(self, key: str, kind: ParameterKind | Varies, scope: Scope, count: int) -> object:
        value = self.definitions[key]
        if value is None or kind not in (ParameterKind.NUMBER, *_LISTS):
            return value
        if not isinstance(value, float | np.ndarray):
            value = numeric(scope[key])
        if kind is ParameterKind.BY_PERIOD and self.periods:
            value = np.asarray(value) if np.ndim(value) else np.full(self.periods.count, value)
            require_figures(key, value, self.labels, self.periods)
        if kind in _LISTS:
            return tuple(value.tolist()) if isinstance(value, np.ndarray) else (value,) * count
        if isinstance(value, np.ndarray):
            raise InputError(
                f"{key} = {brief(str(self.definitions[key]))} gives {len(value)} values. It must give one."
            )
        return value


def _usable(value: object, kind: ParameterKind | Varies, scope: Scope) -> object:
    """A validated value as models read it: a list as an array, and a law as a function of arrays."""
    if not isinstance(value, Law):
        return np.array(value) if kind in _LISTS and value is not None else value
    law = NumericLaw(value, scope)
    if law.constant is not None and not 0 <= law.constant < np.inf:
        raise InputError(f"{law}: it must be a finite number, 0 or more.")
    return law
