"""A column of dates as evenly spaced periods: days, weeks, months, quarters or years.

The order of day and month is the one under which the whole column is evenly spaced. A missing or repeated date is
an error, since it would shift every later figure in time.
"""

import calendar
from collections.abc import Sequence
from datetime import date
from itertools import pairwise

from formulations.errors import InputError, brief
from formulations.tables.cells import Record, to_text
from formulations.tables.dates import ORDERS, read_date
from formulations.tables.table import Table

# A spacing's name, the longest usual gap that suggests it, and its step in days and in months.
_SPACINGS = (("daily", 3, 1, 0), ("weekly", 20, 7, 0), ("monthly", 75, 0, 1), ("quarterly", 250, 0, 3))
_YEARLY = ("yearly", 0, 0, 12)


def column_dates(table: Table, records: Sequence[Record], column: int, order: str | None) -> list[date]:
    """Each row's date. Sorted, they are evenly spaced, with none missing or repeated."""
    short = has_short_months(records, column)
    readings = [read_date(cells[column], bare=True, short_months=short) for _, cells in records]
    orders = [order] if order else list(ORDERS)
    for (row, cells), reading in zip(records, readings, strict=True):
        if not any(candidate in reading for candidate in orders):
            text = to_text(cells[column])
            raise InputError(table.place(row, column) + _not_a_date(text, bool(reading), order))
        orders = [candidate for candidate in orders if candidate in reading]

    options = {candidate: [reading[candidate] for reading in readings] for candidate in orders}
    rows = [row for row, _ in records]
    faults = {candidate: _fault(dates, rows) for candidate, dates in options.items()}
    # 13/01/24, 14/01/24 could be years 2013 and 2014, but only an unlikely other reading makes that a rival.
    usual = [candidate for candidate in orders if candidate != "ymd"]
    if usual and all(_spacing(sorted(options[candidate])) != _YEARLY for candidate in usual):
        orders = usual
    orders = [candidate for candidate in orders if not faults[candidate]] or orders
    first = orders[0]
    for other in orders[1:]:
        for (row, cells), one, two in zip(records, options[first], options[other], strict=True):
            if one != two:
                raise InputError(
                    f"{table.place(row, column)}: {brief(cells[column])} could be {one} or {two}."
                    f' Set date_order = "{first}" for the first or date_order = "{other}" for the second.'
                )
    if faults[first]:
        raise InputError(f"{table.label}, column {brief(table.headings[column])}: {faults[first]}")
    return options[first]


def has_short_months(records: Sequence[Record], column: int) -> bool:
    """Whether Jan-24 in this column is a month of 2024: it is if the next row is in another month."""
    dates = [read_date(cells[column], short_months=True).get("dmy") for _, cells in records[:3]]
    months = {day.month for day in dates if day}
    return len(months) == len(dates) > 1


def _not_a_date(text: str, in_another_order: bool, order: str | None) -> str:
    if not text:
        return " is empty. Fill in the date, or delete the row."
    if not in_another_order:
        return (
            f": {brief(text)} is not a date. Write it as 2024-01-31, or set date_column = false to take the"
            " rows in order without dates."
        )
    if order:
        return f': {brief(text)} does not fit date_order = "{order}". Correct the cell or the setting.'
    return f": {brief(text)} has day and month in another order than the rows above. Write all as 2024-01-31."


def _spacing(dates: Sequence[date]) -> tuple[str, int, int, int]:
    gaps = sorted((later - earlier).days for earlier, later in pairwise(dates) if later != earlier) or [1]
    usual = gaps[(len(gaps) - 1) // 2]
    return next((spacing for spacing in _SPACINGS if usual <= spacing[1]), _YEARLY)


def _fault(dates: Sequence[date], rows: Sequence[int]) -> str | None:
    """What keeps the dates from being evenly spaced, if anything."""
    ordered = sorted(zip(dates, rows, strict=True))
    days = [day for day, _ in ordered]
    name, _, step, months = _spacing(days)
    day_of_month = days[0].day
    if all(map(_ends_month, days)):
        day_of_month = 31
    elif _ends_month(days[0]):
        day_of_month = max(day.day for day in days)
    for (before, row_before), (day, row) in pairwise(ordered):
        if day == before:
            return f"{day} is repeated, in rows {row_before} and {row}. Keep one row for each period."
        try:
            due = _months_on(before, months, day_of_month) if months else _days_on(before, step)
        except ValueError:  # past the year 9999
            due = date.max
        if day > due:
            return (
                f"{due} is missing from the {name} dates, between {before} (row {row_before}) and {day}"
                f" (row {row}). Add a row for every period, with 0 if zero is meant."
            )
        if day < due:
            return (
                f"{day} (row {row}) breaks the {name} spacing: after {before} comes {due}. Dates must be"
                " evenly spaced by day, week, month, quarter or year."
            )
    return None


def _ends_month(day: date) -> bool:
    return day.day == calendar.monthrange(day.year, day.month)[1]


def _days_on(day: date, days: int) -> date:
    return date.fromordinal(day.toordinal() + days)


def _months_on(day: date, months: int, day_of_month: int) -> date:
    year, month = divmod(12 * day.year + day.month - 1 + months, 12)
    return date(year, month + 1, min(day_of_month, calendar.monthrange(year, month + 1)[1]))
