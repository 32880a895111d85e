"""Turns what users pass (tables, paths, `name[index]` keys, bounds) into a specification's parts.

Python calls, instance files, flags and batch rows all come through here, so they accept the same forms. A value of
the wrong form raises an InputError that names its key. The ranges of parameters are checked later, by
`modelling/values.py`.
"""

from __future__ import annotations

import datetime
import math
import re
import unicodedata
from collections.abc import Mapping
from difflib import get_close_matches
from numbers import Real
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from formulations.errors import InputError, brief, nearest, suggestion
from formulations.modelling.compiled import Numbers
from formulations.modelling.expressions import Formula
from formulations.modelling.forecast import Forecast
from formulations.modelling.laws import Law
from formulations.modelling.model import Model
from formulations.modelling.parameters import ParameterKind, Varies, kinds
from formulations.modelling.specification import Decision, Specification, require_name
from formulations.modelling.values import define, define_all, is_list
from formulations.tables.cells import is_pandas

_PART = re.compile(r"(\w+)(?:\[(.+)\]|\.(\w+))")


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


def plain_numbers(key: str, value: object) -> Numbers:
    """A finite number or an array of them."""
    found = define(key, value, ParameterKind.LIST)
    if not isinstance(found, float | np.ndarray) or not np.isfinite(found).all():
        raise InputError(f"{key} = {brief(value)}: it must be a finite number or a list of them.")
    return found


def parameters_from(
    model: Model, given: Mapping[str, object], folder: Path | None = None
) -> tuple[dict[str, Any], dict[str, Numbers]]:
    """The parameters, with tables read; and the further numeric columns of an item table."""
    declared, given, extras = kinds(model.Parameters), dict(given), {}
    if "items" in given and "name" in declared:
        columns = _items(model, given.pop("items"), folder)
        extras = {key: plain_numbers(key, values) for key, values in columns.items() if key not in declared}
        given = {key: values for key, values in columns.items() if key in declared} | given
    for key, value in given.items():
        if (
            declared.get(key) == Varies(("t",))
            and model.chooses_cycles
            and (isinstance(value, Mapping) or is_pandas(value, "Series"))
        ):
            from formulations.tables.time_series import read_time_series

            try:
                given[key] = Forecast(*read_time_series(value, folder=folder))
            except InputError as error:
                raise type(error)(f"{key}: {error}") from None
    if "name" in declared and given.get("name") is not None:
        given["name"] = _labels(given["name"])
    return define_all(type(model), given), extras


def _labels(names: object) -> list[str]:
    if not is_list(names):
        raise InputError(f"name = {brief(names)}: give a list, with a name for each item.")
    for number, name in enumerate(names, 1):
        if not isinstance(name, str | Real | datetime.date) or not str(name).strip():
            raise InputError(f"item {number}: name = {brief(name)}. Give it a name in quotes.")
    return [unicodedata.normalize("NFC", str(name)) for name in names]


def _items(model: Model, source: object, folder: Path | None) -> dict[str, list[object]]:
    fields = model.Parameters.model_fields
    required = [name for name, field in fields.items() if field.is_required() and name != "name"]
    if isinstance(source, str | PathLike | Mapping) or is_pandas(source, "DataFrame"):
        from formulations.tables.items import read_items

        return read_items(source, known=[name for name in fields if name != "name"], required=required, folder=folder)
    if not isinstance(source, list | tuple) or not source or not all(isinstance(item, Mapping) for item in source):
        raise InputError(f"items = {brief(source)}: give one or more [[items]] tables, a table's path or a DataFrame.")
    keys = list(dict.fromkeys(key for item in source for key in table("an item", item)))
    columns: dict[str, list[object]] = {key: [] for key in keys if key != "name"}
    for key in [key for key in columns if key not in fields]:
        meant = nearest(key, fields, cutoff=0.8)
        if meant and not all(meant in item for item in source if key in item):
            raise InputError(f"unknown item field {brief(key)}. Did you mean {meant!r}?")
        if all(isinstance(item.get(key, ""), str) for item in source):
            del columns[key]  # a note
    names = [item.get("name", number) for number, item in enumerate(source, 1)]
    for name, item in zip(names, source, strict=True):
        for key in dict.fromkeys([*required, *columns]):
            if item.get(key) is None and (key in required or key not in fields):
                raise InputError(f"item {str(name)!r}: {key} is missing. Give it for every item.")
            value = 0.0 if item.get(key) is None else item[key]
            columns[key].append(
                value if type(value) is float else define(f"item {str(name)!r}: {key}", value, ParameterKind.NUMBER)
            )
    return {"name": names, **columns}


def changed(spec: Specification, changes: Mapping[str, object], folder: Path | None = None) -> Specification:
    """With new values for parameters and constants, or for parts such as `unit_cost[0]`."""
    whole = {key: value for key, value in changes.items() if not _PART.fullmatch(key)}
    for key in [key for key in changes if key not in whole]:
        name, value = _with_part(spec, whole, key, changes[key])
        whole[name] = value
    if freed := whole.keys() & spec.variables.keys():
        raise InputError(f"{min(freed)} is a decision variable here. Use fix to give it a value.")
    constants = {key: plain_numbers(key, whole.pop(key)) for key in list(whole) if key in spec.constants}
    for key in whole.keys() - kinds(spec.model.Parameters).keys() - {"items"}:
        known = [*kinds(spec.model.Parameters), *spec.constants]
        raise InputError(f"unknown parameter {brief(key)} for {spec.model.name}. {suggestion(key, known)}")
    parameters, extras = parameters_from(spec.model, whole, folder)
    kept = {} if "items" in whole else spec.parameters
    return spec.but(parameters={**kept, **parameters}, constants={**spec.constants, **extras, **constants})


def value_of(spec: Specification, key: str) -> Any:
    """A parameter, a constant or a part of one, as `changed` would take it."""
    match = _PART.fullmatch(key)
    name = match[1] if match else key
    known = {**spec.values.definitions, **spec.constants}
    if name not in known:
        raise InputError(f"unknown parameter {brief(name)} for {spec.model.name}. {suggestion(name, known)}")
    value = known[name]
    if isinstance(value, Law):
        value = value.factor if value.shape is None else value
    elif isinstance(value, float) and name not in spec.constants:
        value = getattr(spec.values.numbers, name)  # one number may stand for every item
    if match is None:
        return value
    if match[3] and isinstance(value, Mapping):
        return value.get(match[3])
    return value[_index(spec, key, match[2], value)]


def _index(spec: Specification, key: str, text: str | None, entries: object) -> int:
    if text is None or not isinstance(entries, list | np.ndarray):
        raise InputError(f"{key}: this parameter has no such part. Give it whole.")
    if re.fullmatch(r"-?\d{1,9}", text) and -len(entries) <= int(text) < len(entries):
        return int(text)
    labels = spec.values.labels
    name = unicodedata.normalize("NFC", text.strip().strip("'\""))
    if name in labels:
        return labels.index(name)
    wanted, *folded = (re.sub(r"\W+", "_", label).casefold() for label in (name, *labels))
    if folded.count(wanted) == 1:
        return folded.index(wanted)
    hint = "".join(f" Did you mean {label!r}?" for label in get_close_matches(name[:100], labels, n=1))
    by_name = ", or the name of an item" if labels else ""
    raise InputError(f"{key}: use an index from 0 to {len(entries) - 1}{by_name}.{hint}")


def _with_part(spec: Specification, whole: Mapping[str, Any], key: str, value: object) -> tuple[str, object]:
    """The parameter that a key such as `unit_cost[0]` names, and its whole value with that part changed."""
    match = _PART.fullmatch(key)
    assert match is not None
    current = whole.get(match[1], value_of(spec, match[1]))
    if match[3] and isinstance(current, Mapping):
        return match[1], {**current, match[3]: value}
    at = _index(spec, key, match[2], current)
    return match[1], [value if index == at % len(current) else entry for index, entry in enumerate(current)]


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
