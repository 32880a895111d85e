"""Evenly spaced periods on the calendar: days, weeks, months, quarters or years.

The order of day and month in a column of dates is the one under which it is evenly spaced, if only one is.
"""

import calendar
from collections.abc import Callable, Iterator, Sequence
from datetime import date
from itertools import count, islice, pairwise

from formulations.errors import InputError, brief
from formulations.tables.cells import Cell, to_text
from formulations.tables.dates import ORDERS, read_date

PERIODS = ("day", "week", "month", "quarter", "year")
_MONTHS = {"month": 1, "quarter": 3, "year": 12}
_LONGEST_GAP = {"day": 3, "week": 20, "month": 75, "quarter": 250}  # in days, that still suggests the period


def read_dates(cells: Sequence[Cell], order: str | None, place: Callable[[Cell], str]) -> dict[Cell, date]:
    """The date in each of some distinct cells. `place` gives a cell's address."""
    short = has_short_months(cells)
    orders = [order] if order else list(ORDERS)
    readings = []
    for cell in cells:
        readings.append(reading := read_date(cell, bare=True, short_months=short))
        if not (orders := [candidate for candidate in orders if candidate in reading]):
            raise InputError(place(cell) + _not_a_date(to_text(cell), bool(reading), order))

    options = {candidate: [reading[candidate] for reading in readings] for candidate in orders}
    days = {candidate: sorted(set(dates)) for candidate, dates in options.items()}
    # 13/01/24, 14/01/24 could be years 2013 and 2014, but only an unlikely other reading makes that a rival.
    usual = [candidate for candidate in orders if candidate != "ymd"]
    if usual and all(usual_period(days[candidate]) != "year" for candidate in usual):
        orders = usual
    first, *others = [candidate for candidate in orders if _is_even(days[candidate])] or orders
    for other in others:
        for cell, one, two in zip(cells, options[first], options[other], strict=True):
            if one != two:
                raise InputError(
                    f"{place(cell)}: {brief(cell)} could be {one} or {two}."
                    f' Set date_order = "{first}" for the first or date_order = "{other}" for the second.'
                )
    return dict(zip(cells, options[first], strict=True))


def has_short_months(cells: Sequence[Cell]) -> bool:
    """Whether Jan-24 among these cells is a month of 2024: it is if the next date is in another month."""
    dates = [read_date(cell, short_months=True).get("dmy") for cell in islice(dict.fromkeys(cells), 3)]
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


def usual_period(days: Sequence[date]) -> str:
    """The period that the middle gap between some sorted, distinct dates suggests."""
    gaps = sorted((later - earlier).days for earlier, later in pairwise(days)) or [1]
    usual = gaps[(len(gaps) - 1) // 2]
    return next((period for period, longest in _LONGEST_GAP.items() if usual <= longest), "year")


def fitting_period(days: Sequence[date]) -> str:
    """The longest period with which sorted, distinct dates are all in step, whatever gaps they leave."""
    longer = PERIODS[1 : PERIODS.index(usual_period(days)) + 1]
    return next((period for period in reversed(longer) if set(days) <= set(steps(days, period))), "day")


def steps(days: Sequence[date], period: str) -> Iterator[date]:
    """The dates, one period apart, from the first of some sorted dates and as far as their last."""
    first, last = days[0], days[-1]
    if period not in _MONTHS:
        yield from map(date.fromordinal, range(first.toordinal(), last.toordinal() + 1, 7 if period == "week" else 1))
        return
    day_of_month = first.day
    if _ends_month(first):
        day_of_month = 31 if all(map(_ends_month, days)) else max(day.day for day in days)
    for months in count(12 * first.year + first.month - 1, _MONTHS[period]):
        year, month = divmod(months, 12)
        if (year, month + 1) > (last.year, last.month):
            return
        yield date(year, month + 1, min(day_of_month, calendar.monthrange(year, month + 1)[1]))


def start_of(day: date, period: str) -> date:
    """The first day of the period that holds `day`. A week starts on Monday."""
    if period in _MONTHS:
        return date(day.year, day.month - (day.month - 1) % _MONTHS[period], 1)
    return date.fromordinal(day.toordinal() - day.weekday()) if period == "week" else day


def _is_even(days: Sequence[date]) -> bool:
    return list(islice(steps(days, usual_period(days)), len(days) + 1)) == list(days)


def _ends_month(day: date) -> bool:
    return day.day == calendar.monthrange(day.year, day.month)[1]
