"""A user's parameter values, turned into checked numbers and into the definitions behind them."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from numbers import Real
from types import SimpleNamespace
from typing import Any

import casadi as ca
import numpy as np

from formulations.errors import InputError, brief, suggestion
from formulations.modelling.algebra import Recorder, recording, wrap
from formulations.modelling.expressions import Formula
from formulations.modelling.forecast import Forecast
from formulations.modelling.laws import Law, NumericLaw
from formulations.modelling.model import Model
from formulations.modelling.parameters import Varies, kinds, validated
from formulations.modelling.scope import Scope, UnknownNameError


def define(key: str, value: Any, kind: str | Varies) -> Any:
    """A value as given, in the one form that the layer keeps: parsed, copied and immutable."""
    if value is None or kind == "other":
        return _frozen(key, value)
    if isinstance(kind, Varies):
        if isinstance(value, Law):
            return replace(value, name=key, arguments=kind.arguments)
        if isinstance(value, Forecast):
            value.validate(key)
            return Law(key, kind.arguments, value)
        shape = _number(key, value, kind.arguments)
        return Law(key, kind.arguments, None, shape) if isinstance(shape, float) else Law(key, kind.arguments, shape)
    if kind == "list" and is_list(value):
        entries = [v if type(v) is float else _number(f"{key}[{i}]", v) for i, v in enumerate(value)]
        if any(isinstance(entry, Formula) for entry in entries):
            return entries
        array = np.array(entries)
        array.flags.writeable = False
        return array
    return _number(key, value)


def is_list(value: Any) -> bool:
    """Whether a value is a list, a tuple, or an array or Series with entries to go through."""
    return isinstance(value, list | tuple) or getattr(value, "ndim", 0) > 0


def _frozen(key: str, value: Any) -> Any:
    if isinstance(value, Mapping):
        return {part: _number(f"{key}.{part}", v) if isinstance(v, Real) else v for part, v in value.items()}
    return tuple(value) if isinstance(value, list) else value


def _number(key: str, value: Any, arguments: tuple[str, ...] = ()) -> float | Formula:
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


def numeric(value: Any) -> Any:
    """An expression of known numbers as a float or an array."""
    if isinstance(value, float):
        return value
    value = wrap(value)
    entries = np.array(ca.DM(value.sx).nonzeros())
    return entries if value.vector else float(entries[0])


def define_all(model: type[Model], given: Mapping[str, Any]) -> dict[str, Any]:
    declared = kinds(model.Parameters)
    for key in given:
        if key not in declared:
            raise InputError(f"unknown parameter {brief(key)} for {model.name}. {suggestion(key, declared)}")
    return {key: define(key, value, declared[key]) for key, value in given.items()}


@contextmanager
def _own_names_declared() -> Iterator[None]:
    try:
        yield
    except UnknownNameError as error:
        raise UnknownNameError(
            f"{error} If the name is your own, call with_variable or with_constant first;"
            " in a file, list it under [variables] or [constants]."
        ) from None


class Values:
    """Every parameter of a problem, with defaults filled in: `definitions`, and checked `numbers`."""

    def __init__(self, model: Model, form: str, given: Mapping[str, Any], extras: Mapping[str, Any]) -> None:
        """`extras` are the numbers of a user's own constants and variables."""
        declared = model.Parameters
        defaults = {name: f.get_default() for name, f in declared.model_fields.items() if not f.is_required()}
        filled = {**defaults, **model.complete(given)}
        self.definitions = define_all(type(model), {k: v for k, v in filled.items() if given.get(k) is None})
        self.definitions |= {key: value for key, value in given.items() if value is not None}
        self.definitions |= define_all(type(model), {k: v for k, v in extras.items() if k in kinds(declared)})
        self.labels: tuple[str, ...] = self.definitions.get("name") or ()
        count = self._align(declared.aligned)
        scope = Scope({**extras, **self.definitions})
        listener = Recorder()
        listener.labels = self.labels
        with recording(listener), _own_names_declared():
            plain = {key: self._plain(key, kinds(declared)[key], scope, count) for key in self.definitions}
            rows = [f"{model.row} {label!r}" for label in self.labels or range(1, count + 1)]
            checked = dict(validated(declared, plain, rows))
            self.numbers = SimpleNamespace(**{k: _usable(v, kinds(declared)[k], scope) for k, v in checked.items()})
        with np.errstate(all="ignore"):
            model.validate(self.numbers, form)

    def _align(self, names: tuple[str, ...]) -> int:
        lists = {n: len(v) for n in names if isinstance(v := self.definitions.get(n), list | tuple | np.ndarray)}
        first, count = next(iter(lists.items()), ("", 1))
        for name, length in lists.items():
            if length != count:
                raise InputError(f"{name} has {length} entries but {first} has {count}. Give them one length.")
        return count

    def _plain(self, key: str, kind: str | Varies, scope: Scope, count: int) -> Any:
        value = self.definitions[key]
        if value is None or kind not in ("number", "list"):
            return value
        if not isinstance(value, np.ndarray):
            value = numeric(scope[key])
        if kind == "list":
            return tuple(value.tolist()) if np.ndim(value) else (value,) * count
        if np.ndim(value):
            raise InputError(
                f"{key} = {brief(str(self.definitions[key]))} gives {len(value)} values. It must give one."
            )
        return value


def _usable(value: Any, kind: str | Varies, scope: Scope) -> Any:
    if not isinstance(value, Law):
        return np.array(value) if kind == "list" and value is not None else value
    law = NumericLaw(value, scope)
    if law.constant is not None and not 0 <= law.constant < np.inf:
        raise InputError(f"{law}: it must be a finite number, 0 or more.")
    return law
