"""Turns what users pass (paths, rules, bounds) into a specification's parts.

Python calls, instance files and flags all come through here, so they accept the same forms. A value of the wrong
form raises an InputError that names its key. Parameters are read by `table_inputs.py`.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from numbers import Real
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from formulations.api.table_inputs import plain_numbers
from formulations.errors import InputError, brief, suggestion
from formulations.modelling.expressions import Formula
from formulations.modelling.laws import Law
from formulations.modelling.parameters import ParameterKind
from formulations.modelling.specification import Decision, require_name
from formulations.modelling.values import define


def table(what: str, given: object) -> Mapping[str, Any]:
    """Values by name. None stands for an empty table."""
    if given is None:
        return {}
    if not isinstance(given, Mapping) or not all(isinstance(key, str) for key in given):
        raise InputError(f"{what} = {brief(given)}: it must be a dict, with names as its keys.")
    return given


def path(what: str, given: object) -> Path:
    if not isinstance(given, str | PathLike):
        raise InputError(f"{what} = {brief(given)}: it must be a path.")
    return Path(given)


def rule(what: str, name: str, source: object) -> Formula | None:
    """A constraint or a cost. False drops the model's own."""
    require_name(name, what)
    if source is False:
        return None
    number = isinstance(source, Real) and not isinstance(source, bool)
    key = f"{what} {name}"
    return Formula.parse(key, repr(plain_numbers(key, source)) if number else source)


def quantity(name: str, source: object) -> Formula:
    if (formula := rule("quantity", name, source)) is None:
        raise InputError(f"quantity {name} = false: a quantity cannot be dropped. Write an expression in quotes.")
    return formula


def objective(given: object) -> str | None:
    if given not in (None, "cost", "profit"):
        raise InputError(f'objective = {brief(given)}: it must be "cost" or "profit".')
    return None if given is None else str(given)


def decision(name: str, parameter: object, options: object) -> Decision:
    """A user's variable. `parameter` is the value of the parameter that it frees, if it does."""
    known = ("lower", "upper", "guess", "integer", "size")
    require_name(name, "variable")
    if not isinstance(options, Mapping):
        raise InputError(f"variable {name} = {brief(options)}: write a table, such as {{ lower = 0, upper = 10 }}.")
    for key in options.keys() - set(known):
        raise InputError(f"variable {name}: unknown key {brief(key)}. {suggestion(key, known)}")
    given = {key: value for key, value in options.items() if value is not None}
    size, integer = given.get("size"), given.get("integer", False)
    if not isinstance(integer, bool):
        raise InputError(f"variable {name}: integer = {brief(integer)}. It must be true or false.")
    if not (size is None or (type(size) is int and 1 <= size <= 100_000)):
        raise InputError(f"variable {name}: size = {brief(size)}. It must be a whole number from 1 to 100000.")
    if isinstance(parameter, Mapping | tuple):
        raise InputError(f"{name} is not a number, so it cannot become a variable. Remove it from them.")
    if isinstance(parameter, Law):
        parameter = parameter.factor if parameter.shape is None else None
        if parameter is None and "guess" not in given:
            raise InputError(f"{name} varies, so it cannot become one variable. Use a new variable in its expression.")
    lower, upper = (
        define(f"variable {name}: {key}", given.get(key, value), ParameterKind.LIST)
        for key, value in (("lower", 0.0), ("upper", math.inf))
    )
    if not (isinstance(lower, float | np.ndarray) and isinstance(upper, float | np.ndarray)):
        raise InputError(f"variable {name}: its bounds must be numbers. Write any other limit as a constraint.")
    try:
        if not np.all(((np.ceil(lower) if integer else lower) <= upper) & (lower < math.inf) & (upper > -math.inf)):
            raise InputError(f"variable {name}: no value lies from lower = {lower} to upper = {upper}. Widen them.")
        bounded = np.isfinite(lower) & np.isfinite(upper)
        with np.errstate(invalid="ignore"):
            middle = np.where(bounded, np.add(lower, upper) / 2, 1.0)
        guess = plain_numbers(f"variable {name}: guess", given["guess"]) if "guess" in given else parameter
        guess = np.clip(guess if isinstance(guess, float | np.ndarray) else middle, lower, upper)
        shape = np.broadcast_shapes(
            guess.shape, np.shape(parameter) if isinstance(parameter, np.ndarray) else (), (size,) if size else ()
        )
        if 0 in shape:
            raise InputError(f"variable {name}: a bound or the guess is an empty list. Give it a number.")
    except ValueError as error:
        if isinstance(error, InputError):
            raise
        raise InputError(f"variable {name}: its bounds, guess and size differ in length. Make them alike.") from None
    low, high, start = (np.broadcast_to(part, shape) if shape else float(part) for part in (lower, upper, guess))
    return Decision(low, high, start, integer)
