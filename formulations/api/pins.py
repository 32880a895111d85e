"""The values that a user fixes. Those over items and periods may come from a table, such as today's lots."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from formulations.api import units
from formulations.api.table_inputs import as_timetable, is_table, plain_numbers
from formulations.errors import InputError, brief
from formulations.modelling.compiled import Array, Numbers
from formulations.modelling.periods import Periods, Timetable, timetable
from formulations.modelling.specification import Stated
from formulations.modelling.values import is_list, periods_in
from formulations.tables.cells import is_pandas
from formulations.tables.dates import read_date
from formulations.tables.units import read_unit


def pinned(
    name: str, value: object, parameters: Mapping[str, Any], stated: Stated, folder: Path | None = None
) -> Numbers:
    """In a model with periods, a NaN leaves its entry free, and so do the periods after a list's end."""
    key, periods = f"fix: {name}", periods_in(parameters)
    if name in ("start_date", "stop_date") and any(read_date(str(each)) for each in np.ravel(np.array(value, object))):
        raise InputError(f"{key} takes no dates. Fix {name[:-4]}time, counting from 0 at the forecast's first date.")
    if periods is None or not (is_table(value) or isinstance(value, Mapping) or is_list(value)):
        return plain_numbers(key, value)
    items = parameters.get("name") or parameters["demand"].names
    if is_pandas(value, "DataFrame"):
        frame: Any = value
        value = frame.fillna(0)
    if is_table(value):
        return _from_table(key, value, items, periods, stated, folder)
    if is_list(value) and not any(map(is_list, value)):
        return timetable(key, value).figures[0]
    figures = timetable(key, value).by_item(key, items, np.nan)
    if figures.shape[1] > periods.count or np.isinf(figures).any():
        raise InputError(f"{key} must have at most {periods.count} finite figures for each item. Shorten its lists.")
    return np.pad(figures, ((0, 0), (0, periods.count - figures.shape[1])), constant_values=np.nan)


def _from_table(
    key: str, source: object, items: list[str], periods: Periods, stated: Stated, folder: Path | None
) -> Array:
    """What the table lacks is 0. With the setting `first`, only so many periods are fixed."""
    from formulations.tables.time_series import read_item_series

    settings = (
        None if is_pandas(source, "DataFrame") else dict(source) if isinstance(source, Mapping) else {"file": source}
    )
    first = None if settings is None else settings.pop("first", None)
    if first is not None and (type(first) is not int or not 0 <= first <= periods.count):
        raise InputError(f"{key}: first = {brief(first)}. It must be a whole number of periods, up to {periods.count}.")
    try:
        series = read_item_series(source if settings is None else {"missing": 0, **settings}, folder=folder)
        units.require_one_measure([("its table", read_unit(series.unit)), ("demand", units.unit_of(stated, "demand"))])
    except InputError as error:
        raise type(error)(f"{key}: {error}") from None
    table = as_timetable(series)
    guarded = {f"'{item}": item for item in items} | {item: item for item in items}  # as our own CSV files write them
    table = replace(table, items=tuple(guarded.get(name, name) for name in table.items))
    given, found = table.by_item(key, items, 0.0), np.zeros((len(items), periods.count))
    if set(places := _places(key, table, periods)) == {None}:
        raise InputError(
            f"{key}: the table ends {table.periods.when(len(places) - 1)}, and has no period of the plan."
            " Use one that has."
        )
    for column, at in enumerate(places):
        if at is not None:
            found[:, at] = given[:, column]
        elif given[:, column].any() and first is None:
            raise InputError(
                f"{key} has figures {table.periods.when(column)}, outside the plan. Remove them, or fix only the"
                " plan's first periods, as first = 3."
            )
    found[:, periods.count if first is None else first :] = np.nan
    return found


def _places(key: str, table: Timetable, periods: Periods) -> list[int | None]:
    """The plan's period for each of the table's."""
    if bool(periods.dates) != bool(table.dates):
        raise InputError(f"{key}: of the plan and the table, only one has dates. Give both full ones, as 2027-01-04.")
    if not periods.dates:
        numbers = periods.numbers
        return [numbers.index(number) if number in numbers else None for number in table.periods.numbers]
    places = {date: at for at, date in enumerate(periods.dates)}
    for column, date in enumerate(table.dates):
        if date not in places and periods.dates[0] < date < periods.dates[-1] and table.figures[:, column].any():
            raise InputError(f"{key}: no {periods.unit} of the plan begins on {date}. Use the dates of the demand.")
    return [places.get(date) for date in table.dates]
