"""Parameters of a model in periods: a figure for each period, or for each item and period.

They are kept as given, with their dates and item names, and are laid out as arrays only against the whole problem.
So items and tables can be changed apart, in any order.
"""

from __future__ import annotations

import datetime
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from numbers import Real
from typing import Any

import numpy as np

from formulations import limits
from formulations.errors import InputError, LimitError, brief, first_of, nearest
from formulations.modelling.compiled import Array

WEEKDAYS = ("mon", "tue", "wed", "thu", "fri", "sat", "sun")
_MONTHS = {"month": 1, "quarter": 3, "year": 12}
_LISTED = 8  # names in a message


@dataclass(frozen=True)
class Periods:
    """How many there are and, if known, what each is and its first day."""

    count: int
    dates: tuple[datetime.date, ...] = ()
    unit: str | None = None
    first: int = 1  # the number of the first

    @property
    def numbers(self) -> range:
        return range(self.first, self.first + self.count)

    @classmethod
    def starting(cls, first: datetime.date, count: int, unit: str) -> Periods:
        return cls(count, tuple(_later(first, unit, steps) for steps in range(count)), unit)

    def name(self, period: int) -> str:
        """As "Mon 2027-01-04", or "period 1"."""
        if not self.dates:
            return f"period {self.numbers[period]}"
        day = self.dates[period]
        return f"{WEEKDAYS[day.weekday()].title()} {day}" if self.unit == "day" else f"the {self.unit} from {day}"

    def when(self, period: int) -> str:
        return f"{'on' if self.dates and self.unit == 'day' else 'in'} {self.name(period)}"

    def days(self, period: int) -> list[datetime.date]:
        first = self.dates[period]
        end = self.dates[period + 1] if period + 1 < self.count else _later(first, self.unit or "day", 1)
        return [first + datetime.timedelta(step) for step in range((end - first).days)]


def _later(day: datetime.date, unit: str, steps: int) -> datetime.date:
    if unit not in _MONTHS:
        return day + datetime.timedelta(steps * (7 if unit == "week" else 1))
    year, month = divmod(12 * day.year + day.month - 1 + steps * _MONTHS[unit], 12)
    return datetime.date(year, month + 1, min(day.day, 28))


def listed(names: Sequence[str]) -> str:
    return first_of([brief(name) for name in names], _LISTED)


@dataclass(frozen=True, eq=False)
class Timetable:
    """A row of figures for each of some items, or one row for the plant. Without names, the rows are in order."""

    figures: Array
    items: tuple[str, ...] = ()
    dates: tuple[datetime.date, ...] = ()
    unit: str | None = field(default=None, compare=False)  # what a period is, if the table tells
    first: int | None = None  # the number of the first period, if it was read from a table
    measure: str = field(default="", compare=False)  # the figures' unit, as "kg", which may follow each item's name

    @property
    def periods(self) -> Periods:
        return Periods(self.figures.shape[1], self.dates, self.unit, 1 if self.first is None else self.first)

    @property
    def names(self) -> tuple[str, ...]:
        """Those of its items, or else their numbers."""
        return self.items or tuple(str(number + 1) for number in range(len(self.figures)))

    def __mul__(self, factor: float) -> Timetable:
        return replace(self, figures=self.figures * factor)

    def __str__(self) -> str:
        return f"a table of {self.figures.shape[1]} periods"

    def by_item(self, key: str, names: Sequence[str], absent: float | None = None) -> Array:
        """The rows in the order of these items. One without a row gets the figure `absent`, if there is one."""
        if not self.items:
            if len(self.figures) != len(names):
                raise InputError(f"{key} has {len(self.figures)} rows for {len(names)} items. Give each item one.")
            return self.figures
        unit = rf"\s*[(\[]{re.escape(self.measure)}[)\]]$"
        headings = [item if item in names else re.sub(unit, "", item) for item in self.items]
        rows = dict(zip(headings if len({*headings}) == len(headings) else self.items, self.figures, strict=True))
        lacking, extra = [n for n in names if n not in rows and absent is None], sorted(rows.keys() - set(names))
        if lacking or extra:
            faults = [f"{key} has no figures for {listed(lacking)}"] * bool(lacking)
            faults += [f"{key} has figures for {listed(extra)}, which the items lack"] * bool(extra)
            alike = ((a, b) for a in extra[:_LISTED] for b in lacking if nearest(a, [b.lower()]))
            hint = next((f"Is {brief(a)} meant to be {brief(b)}?" for a, b in alike), None)
            mend = "Add each item that is missing, if need be with a figure of 0, or keep only some with `where`."
            raise InputError(f"{'; '.join(faults)}. {hint or mend}")
        return np.array([rows[name] if name in rows else np.full(self.figures.shape[1], absent) for name in names])

    def by_period(self, key: str, periods: Periods) -> Array:
        """The one row, over these periods. Dated days are added up into longer periods."""
        row = self.figures[0]
        if not (self.dates and periods.dates):
            return row
        by_date, daily = dict(zip(self.dates, row, strict=True)), self.unit == "day"
        wanted = [periods.days(at) if daily else [periods.dates[at]] for at in range(periods.count)]
        if not daily and self.unit != periods.unit:
            raise InputError(f"{key} has a figure for each {self.unit}. Give one for each {periods.unit}.")
        for day in (day for days in wanted for day in days if day not in by_date):
            raise InputError(f"{key} has no figure for {day}. Give one for each date of the demand.")
        return np.array([sum(by_date[day] for day in days) for days in wanted])


class Weekly(dict[str, float]):
    """A figure for each weekday, `mon` to `sun`, and for any date that is an exception."""

    @classmethod
    def of(cls, key: str, given: Mapping[Any, object]) -> Weekly:
        found = cls()
        for day, figure in given.items():
            if isinstance(figure, bool) or not isinstance(figure, Real):
                raise InputError(f"{key}: {day} = {brief(figure)}. It must be a number.")
            try:
                known = (
                    str(day).lower()
                    if str(day).lower() in WEEKDAYS
                    else datetime.date.fromisoformat(str(day).replace("_", "-"))
                )
            except ValueError:
                raise InputError(
                    f"{key}: {brief(day)} is no weekday, mon to sun, nor a date such as 2027-01-06."
                    " A table needs `file`."
                ) from None
            found[str(known)] = float(figure)
        if lacking := [day for day in WEEKDAYS if day not in found]:
            raise InputError(f"{key} has no figure for {', '.join(lacking)}. Give every weekday one; 0 closes it.")
        return found

    def __mul__(self, factor: float) -> Weekly:
        return Weekly({day: figure * factor for day, figure in self.items()})

    def in_wrong_year(self, periods: Periods) -> list[str]:
        """Exceptions outside the plan, whose day and month are in it and have none."""
        days = {str(day) for at in range(len(periods.dates)) for day in periods.days(at)}
        plain = {day[5:] for day in days - self.keys()} - {day[5:] for day in days & self.keys()}
        return [day for day in self if day[5:] in plain]

    def by_period(self, key: str, periods: Periods) -> Array:
        if not periods.dates:
            raise InputError(f"{key} is given by weekday, but the demand has no dates. Add start_date = 2027-01-04.")
        days = map(periods.days, range(periods.count))
        return np.array([sum(self.get(str(day), self[WEEKDAYS[day.weekday()]]) for day in each) for each in days])


def timetable(key: str, given: object) -> Timetable:
    """From a list for each item, in order or by name. One flat list is for a single item."""
    if isinstance(given, Timetable):
        return given
    names = tuple(map(str, given)) if isinstance(given, Mapping) else ()
    try:
        rows = list(given.values()) if isinstance(given, Mapping) else given
        if isinstance(rows, list | tuple) and len(lengths := sorted({np.size(row) for row in rows})) > 1:
            raise InputError(f"{key} has {lengths[0]} periods for one item and {lengths[-1]} for another. Align them.")
        figures = np.array(rows)
    except ValueError as error:
        if isinstance(error, InputError):
            raise
        figures = np.empty(0)
    if figures.dtype.kind not in "iuf" or figures.ndim not in (1, 2) or not figures.size:
        raise InputError(f"{key} = {brief(given)}: give a list with a number for each period, or a table.")
    return Timetable(np.atleast_2d(figures).astype(float), names)


def periods_of(demand: Timetable, start: object, unit: str | None) -> Periods:
    """Those of the demand, or those from a `start` if it has no dates of its own."""
    periods = demand.periods
    if demand.figures.size > limits.SCHEDULE_CELLS or periods.count > limits.SCHEDULE_PERIODS:
        raise LimitError(
            f"there are {len(demand.figures):,} items in {periods.count:,} periods. The limits are"
            f" {limits.SCHEDULE_PERIODS:,} periods, and {limits.SCHEDULE_CELLS:,} items times periods. Plan fewer, or"
            ' add up the demand with period = "week".'
        )
    if periods.dates and (start not in (None, periods.dates[0]) or unit not in (None, periods.unit)):
        raise InputError(
            "the demand's table has dates of its own. Remove start_date, and set any period among its settings."
        )
    if isinstance(start, datetime.date) and not periods.dates:
        return Periods.starting(start, periods.count, unit or periods.unit or "day")
    return replace(periods, unit=unit or periods.unit)


def require_figures(key: str, figures: Array, items: Sequence[str], periods: Periods) -> None:
    if figures.shape[-1] != periods.count:
        raise InputError(f"{key} has {figures.shape[-1]} figures for {periods.count} periods. Give one for each.")
    for *item, period in np.argwhere(~(np.isfinite(figures) & (figures >= 0)))[:1]:
        whose = "".join(f" for {brief(items[at])}" for at in item)
        figure = figures[(*item, period)]
        raise InputError(f"{key} is {figure:g}{whose} {periods.when(period)}. Give a number that is 0 or more.")
