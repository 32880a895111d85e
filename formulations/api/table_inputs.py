"""A model's parameters as a user gives them, with their item tables and forecasts read.

What a table says beside its numbers, as units and further columns, is added to what the user has `Stated`.
"""

from __future__ import annotations

import datetime
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import replace
from numbers import Real
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from formulations.api import units
from formulations.errors import InputError, brief, nearest
from formulations.modelling.compiled import Numbers
from formulations.modelling.forecast import Forecast
from formulations.modelling.model import Model
from formulations.modelling.parameters import ParameterKind, Parameters, Varies, kinds
from formulations.modelling.periods import Timetable, timetable
from formulations.modelling.specification import Specification, Stated
from formulations.modelling.values import define, define_all, is_list
from formulations.tables.cells import is_pandas
from formulations.tables.units import read_unit

if TYPE_CHECKING:
    from formulations.tables.items import ItemColumns
    from formulations.tables.series import Series

_IN_PERIODS = ParameterKind.BY_PERIOD, ParameterKind.BY_ITEM_AND_PERIOD


def parameters_from(
    model: Model, given: Mapping[str, object], folder: Path | None, stated: Stated, kept: Mapping[str, object] = {}
) -> tuple[dict[str, Any], dict[str, Numbers], Stated]:
    """The parameters, the further numeric columns of an item table, and what is stated about both.

    The `kept` parameters stand in for the columns that an item table lacks.
    """
    declared, given = kinds(model.Parameters), dict(given)
    extras: dict[str, Numbers] = {}
    source = given.pop("items") if "name" in declared and "items" in given else ...
    for key, value in given.items():
        takes_forecast = declared.get(key) == Varies(("t",)) and (model.chooses_cycles or "horizon" in declared)
        if takes_forecast and (isinstance(value, Mapping) or is_pandas(value, "Series")):
            given[key], stated = _forecast(key, value, folder, stated)
        elif takes_forecast and is_list(value):
            raise InputError(
                f"{key} = {brief(value)}: it must be a number, or an expression in quotes. "
                "Give a forecast as a pandas Series or, in a file, as { file = ... }."
            )
        elif declared.get(key) in _IN_PERIODS and is_table(value):
            series, stated = _series(key, value, folder, stated, declared[key] is ParameterKind.BY_ITEM_AND_PERIOD)
            given[key] = as_timetable(series)
            if any("only part of its days" in note for note in series.notes) and series.figures.keys() != {""}:
                noted = (*stated.notes[key], f"Each {series.period} has its whole capacity all the same.")
                stated = replace(stated, notes={**stated.notes, key: noted})
        elif key in stated.notes:
            stated = replace(stated, notes={**stated.notes, key: ()})
    if "name" in declared and given.get("name") is not None:
        given["name"] = _labels(given["name"])
    parameters = define_all(type(model), given)
    if source is ...:
        return parameters, extras, stated

    elsewhere = {key: value for key, value in {**kept, **parameters}.items() if value is not None}
    columns = _items(model, source, folder, elsewhere, stated)
    headed = {name: unit for name, unit in columns.units.items() if unit}
    notes = (*columns.notes, *_overruled(stated, headed))
    lasting = {*stated.columns, *elsewhere} - columns.keys()
    headed |= {name: unit for name, unit in stated.headed.items() if name in lasting}
    stated = replace(stated, headed=headed, columns=columns.further, notes={**stated.notes, "items": notes})
    for name, cells in columns.items():
        values = _labels(cells) if name == "name" else _as_stated(stated, name, cells)
        if name not in declared:
            extras[name] = plain_numbers(name, values)
        elif name not in parameters:
            parameters |= define_all(type(model), {name: values})
    order = dict.fromkeys((*(name for name in columns if name in declared), *parameters))
    return {name: parameters[name] for name in order}, extras, stated


def plain_numbers(key: str, value: object) -> Numbers:
    """A finite number or an array of them."""
    found = define(key, value, ParameterKind.LIST)
    if not isinstance(found, float | np.ndarray) or not np.isfinite(found).all():
        raise InputError(f"{key} = {brief(value)}: it must be a finite number or a list of them.")
    return found


def in_percent(fraction: float) -> float:
    """The number that was typed before a percent sign."""
    return float(f"{100 * fraction:.15g}")


def _as_stated(stated: Stated, name: str, values: Sequence[Any]) -> Sequence[Any]:
    """A table reads 20% as 0.2, but a value whose unit is % is 20."""
    if read_unit(stated.headed.get(name, "")).percent and units.unit_of(stated, name).percent:
        return [*map(in_percent, values)]
    return values


def _overruled(stated: Stated, headed: Mapping[str, str]) -> list[str]:
    notes = []
    for name in (name for name in headed if name in stated.units):
        given, heading = ({unit.time, unit.per} - {None} for unit in map(read_unit, (stated.units[name], headed[name])))
        if given and heading and given != heading:
            notes.append(f"{name} is taken in {stated.units[name]!r}, as [units] says, not in {headed[name]!r}.")
    return notes


def is_table(value: object) -> bool:
    """Whether a value is a table's path, its settings or a pandas object, as against figures or an expression."""
    if isinstance(value, str):
        return Path(value).suffix.lower() in (".csv", ".tsv", ".txt", ".xlsx")
    pandas = is_pandas(value, "DataFrame") or is_pandas(value, "Series")
    return pandas or isinstance(value, PathLike) or (isinstance(value, Mapping) and "file" in value)


def as_timetable(series: Series) -> Timetable:
    items = () if "" in series.figures else tuple(_labels(list(series.figures)))
    figures, unit = np.array(list(series.figures.values())), read_unit(series.unit)
    return Timetable(figures, items, series.dates or (), series.period, series.first, unit.text * unit.recognised)


def _forecast(key: str, source: object, folder: Path | None, stated: Stated) -> tuple[Forecast, Stated]:
    series, stated = _series(key, source, folder, stated, False)
    figures = tuple(_as_stated(stated, key, series.figures[""]))
    return Forecast(figures, series.dates, series.spread, unit=series.period), stated


def _series(key: str, source: object, folder: Path | None, stated: Stated, by_item: bool) -> tuple[Series, Stated]:
    from formulations.tables.time_series import read_item_series, read_series

    try:
        series = (read_item_series if by_item and not is_pandas(source, "Series") else read_series)(
            source, folder=folder
        )
    except InputError as error:
        raise type(error)(f"{key}: {error}") from None
    headed = {name: unit for name, unit in stated.headed.items() if name != key}
    heading = read_unit(series.unit)
    if heading.time in ("hour", "minute") and not (units.is_rate(key) or heading.per):
        headed[key] = heading.text
    elif heading.per or heading.percent or heading.measure:  # other words in it are remarks, as "(week 12)" is
        headed[key] = heading.text if heading.per else replace(heading, time=None, above=(), below=()).spelled()
    stated = replace(stated, headed=headed)
    notes = (*(f"{key}: {note}" for note in series.notes), *_overruled(stated, {key: headed.get(key, "")}))
    if series.added_from:
        if not units.is_amount(key):
            raise InputError(f"{key}: its figures do not add up over a {series.period}. Remove `period`.")
        _, per = units.timing(key, units.unit_of(stated, key))
        if per not in (None, series.added_from, series.period):
            raise InputError(f"{key} is per {per}, so its {series.added_from}s cannot be added up. Remove `period`.")
        if per == series.added_from:  # seven figures per day add up to one per week
            given = {name: unit for name, unit in stated.units.items() if name != key}
            stated = replace(stated, units=given, headed={**headed, key: replace(heading, per=series.period).spelled()})
    return series, replace(stated, notes={**stated.notes, key: notes})


def _labels(names: object) -> list[str]:
    if not is_list(names):
        raise InputError(f"name = {brief(names)}: give a list, with a name for each item.")
    for number, name in enumerate(names, 1):
        if not isinstance(name, str | Real | datetime.date) or not str(name).strip():
            raise InputError(f"item {number}: name = {brief(name)}. Give it a name in quotes.")
    return [unicodedata.normalize("NFC", str(name)) for name in names]


def _items(
    model: Model, source: object, folder: Path | None, elsewhere: Mapping[str, object], stated: Stated
) -> ItemColumns:
    from formulations.tables.items import read_items

    fields = model.Parameters.model_fields
    required = [name for name, field in fields.items() if field.is_required() and name != "name"]
    if not (isinstance(source, str | PathLike | Mapping) or is_pandas(source, "DataFrame")):
        return _listed_items(source, model.Parameters, [name for name in required if name not in elsewhere])
    listed = [name for name in fields if name != "name" and (not model.linear or name in model.Parameters.aligned)]
    formulas = [formula for value in elsewhere.values() for formula in Specification.formulas_in(value)]
    return read_items(
        source,
        known=listed,
        required=[name for name in required if name in listed],
        blank=model.Parameters.absent,
        folder=folder,
        given=elsewhere.keys(),
        used=[*(name for formula in formulas for name in formula.names), *stated.units],
        per_cent=[name for name, text in stated.units.items() if read_unit(text).percent],
    )


def _listed_items(source: object, declared: type[Parameters], required: Sequence[str]) -> ItemColumns:
    """The columns of `[[items]]` tables."""
    from formulations.tables.items import LIKELY_NAMES, ItemColumns

    fields = kinds(declared)
    if not isinstance(source, list | tuple) or not source or not all(isinstance(item, Mapping) for item in source):
        raise InputError(f"items = {brief(source)}: give one or more [[items]] tables, a table's path or a DataFrame.")
    for item in (item for item in source if not all(isinstance(key, str) for key in item)):
        raise InputError(f"an item = {brief(item)}: it must be a dict, with names as its keys.")
    keys = list(dict.fromkeys(key for item in source for key in item))
    distinct = [key for key in keys if len({str(item[key]) for item in source if key in item}) == len(source)]
    likely = (key for heading in LIKELY_NAMES for key in distinct if heading.search(key) and key not in fields)
    naming = "name" if "name" in keys else next(likely, "name")
    columns = ItemColumns()
    columns["name"] = names = [item.get(naming, number) for number, item in enumerate(source, 1)]
    if "name" in keys and (unnamed := [str(at) for at, item in enumerate(source, 1) if "name" not in item]):
        columns.notes.append(f"These items have no name, and go by their numbers: {', '.join(unnamed[:20])}.")
    numeric = [key for key in keys if key != "name"]
    for key in [key for key in numeric if key not in fields]:
        meant = nearest(key, fields, cutoff=0.8)
        if meant and not all(meant in item for item in source if key in item):
            raise InputError(f"unknown item field {brief(key)}. Did you mean {meant!r}?")
        columns.further |= {key: key} if key != naming else {}
        if all(isinstance(item.get(key, ""), str) for item in source):
            numeric.remove(key)  # a note
    for name, item in zip(names, source, strict=True):
        for key in dict.fromkeys([*required, *numeric]):
            if item.get(key) is None and (key in required or key not in fields):
                raise InputError(f"item {str(name)!r}: {key} is missing. Give it for every item.")
            value, where = declared.absent.get(key, 0.0) if item.get(key) is None else item[key], f"item {str(name)!r}"
            if fields.get(key) is ParameterKind.BY_ITEM_AND_PERIOD:
                value = timetable(f"{where}: {key}", value).figures.ravel()
            elif declared.aligned and key in fields and key not in declared.aligned:
                raise InputError(f"{where}: {key} is for all items together. Move it under [parameters].")
            elif type(value) is not float:
                value = define(f"{where}: {key}", value, ParameterKind.NUMBER)
            columns.setdefault(key, []).append(value)
    return columns
