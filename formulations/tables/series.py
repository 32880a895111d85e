"""From the lines of a sales file to one figure for each item and period.

Lines of one period are added up, and absent periods filled in, only where a setting says so. Otherwise either is an
error that prints the setting, since it would change the demand or shift every later figure in time.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from datetime import date, timedelta
from itertools import islice
from typing import Any

from formulations import limits
from formulations.errors import InputError, LimitError, brief
from formulations.tables.periods import PERIODS, fitting_period, start_of, steps, usual_period
from formulations.tables.settings import TableSettings

_ADJECTIVES = {"day": "daily", "week": "weekly", "month": "monthly", "quarter": "quarterly", "year": "yearly"}
_Figures = dict[Any, list[float]]  # by date, or by the number of a period


@dataclass(frozen=True)
class Lines:
    """A table's figures, whichever way round it was. The first four fields have an entry for each figure."""

    spots: Sequence[int]  # the number of its row or column
    items: Sequence[str]
    periods: Sequence[date] | Sequence[int]
    figures: Sequence[float]
    place: str  # of the periods, to start a message
    axis: str = "row"
    period: str | None = None  # what a heading calls numbered periods
    unit: str = ""
    notes: Sequence[str] = ()
    ignored: Sequence[str] = ()  # the headings of other columns that tell lines apart
    likeness: Callable[[], str] = field(default=lambda: "")  # what a table with repeated dates looks like
    from_pandas: bool = False


@dataclass(frozen=True)
class Series:
    """A figure for every item in every period, in order of time. A table of one series has the one item ""."""

    figures: dict[str, tuple[float, ...]]
    dates: tuple[date, ...] | None
    period: str | None  # "day", "week", "month", "quarter" or "year", if known
    unit: str  # of the figures. With a percent sign, they were read as fractions
    spread: str
    added_from: str | None  # the shorter period, if the figures are its sums
    notes: tuple[str, ...]  # for the plan's warnings
    first: int = 1  # the number of the first period, without dates


def add_up(lines: Lines, settings: TableSettings) -> Series:
    by_item: dict[str, _Figures] = defaultdict(lambda: defaultdict(list))
    for item, when, figure in zip(lines.items, lines.periods, lines.figures, strict=True):
        by_item[item][when].append(figure)
    present: list[Any] = sorted(set(lines.periods))
    dated, notes = isinstance(present[0], date), list(lines.notes)
    if sum(map(len, by_item.values())) < len(lines.figures):
        if not (settings.repeated or (settings.period and dated)):
            raise _repeated(lines, present, settings)
        if lines.ignored:
            notes.append(
                f"Lines are added up whatever they have under {', '.join(map(brief, lines.ignored))}."
                " To keep only some, set `where`."
            )

    step = period = settings.period or lines.period
    if dated:
        step = fitting_period(present) if settings.missing is not None or settings.period else usual_period(present)
        period = settings.period or step
        starts = sorted({start_of(day, period) for day in present}) if settings.period else present
        grid = _within_limits(lines, steps(starts, period), len(by_item))
        if settings.period:
            notes += _regroup(by_item, present, step, settings)
        else:
            _require_in_step(lines, present, grid, period)
    elif lines.period not in (None, period):
        raise InputError(f"{lines.place}: adding {lines.period}s up to {period}s takes dates. Add a column of them.")
    else:
        grid = _within_limits(lines, range(present[0], present[-1] + 1), len(by_item))

    figures = {}
    for item, found in by_item.items():
        if settings.missing is None and (absent := [when for when in grid if when not in found]):
            raise _absent(lines, item, absent, period if dated else None)
        figures[item] = tuple(_total(found[when]) if when in found else settings.missing or 0.0 for when in grid)
    added_from = step if step and period and PERIODS.index(step) < PERIODS.index(period) else None
    dates = tuple(grid) if dated else None
    return Series(
        figures, dates, period, lines.unit, settings.spread, added_from, tuple(notes), 1 if dated else grid[0]
    )


def _total(figures: list[float]) -> float:
    """A return that cancels a sale leaves 0, not a rounding error below it."""
    try:
        total = math.fsum(figures)
    except OverflowError:
        return math.inf
    return total if abs(total) > 1e-12 * abs(figures[0]) else 0.0


def _within_limits(lines: Lines, periods: Iterable[Any], items: int) -> list[Any]:
    grid = list(islice(periods, limits.PERIODS + 1))
    if len(grid) > limits.PERIODS:
        raise LimitError(
            f"{lines.place} runs from {min(lines.periods)} to {max(lines.periods)}, which is more than the limit of"
            f' {limits.PERIODS:,} periods. Use a shorter table, or longer periods, as period = "week".'
        )
    if items * len(grid) > limits.SERIES_FIGURES:
        raise LimitError(
            f"{lines.place}: {items:,} items in {len(grid):,} periods are more than the limit of"
            f" {limits.SERIES_FIGURES:,} figures. Keep some with `where`."
        )
    return grid


def _regroup(by_item: dict[str, _Figures], present: list[date], step: str, settings: TableSettings) -> list[str]:
    """Move each figure to the first day of its `period`. Gives notes on periods that the dates do not fill."""
    period, notes = str(settings.period), []
    shorter = PERIODS.index(step) < PERIODS.index(period)
    due = list(steps(present, step)) if shorter else []
    for item, found in by_item.items():
        grouped: _Figures = defaultdict(list)
        for day, figures in found.items():
            grouped[start_of(day, period)] += figures
        for day in due if settings.missing else ():
            grouped[start_of(day, period)] += [] if day in found else [settings.missing or 0.0]
        by_item[item] = grouped
    if settings.missing is None and not settings.repeated and (absent := sorted(set(due) - set(present))):
        notes.append(
            f"{len(absent)} of the {step}s, from {absent[0]} on, have no row and add nothing to their {period}."
        )
    if shorter and step == "day":
        for end, day, beyond in (("first", present[0], -1), ("last", present[-1], 1)):
            if start_of(day + timedelta(beyond), period) == start_of(day, period):
                notes.append(f"The {end} date is {day}, so the {end} {period} has only part of its days.")
    elif shorter and step == "week":
        notes.append(f"Each week counts whole in the {period} of its date.")
    return notes


def _spots(lines: Lines, when: object) -> list[int]:
    return [spot for spot, period in zip(lines.spots, lines.periods, strict=True) if period == when]


def _worded(when: object) -> str:
    return str(when) if isinstance(when, date) else f"period {when}"


def _repeated(lines: Lines, present: list[Any], settings: TableSettings) -> InputError:
    first: dict[object, int] = {}
    entries = zip(lines.spots, lines.items, lines.periods, strict=True)
    spot, item, when = next(entry for entry in entries if first.setdefault(entry[1:], entry[0]) != entry[0])
    mend = f'{lines.likeness()}To add up the {lines.axis}s of each period, set repeated = "sum".'
    if isinstance(when, date) and settings.missing is None:
        absent = sum(1 for _ in steps(present, fitting_period(present))) - len(present)
        mend += " Some dates are absent too: set missing = 0 if nothing was sold on them." * (absent > 0)
    if lines.from_pandas:
        mend = 'Keep one row for each period, as series.resample("D").sum() does.'
    return InputError(
        f"{lines.place}: {_worded(when)} is repeated{f' for {brief(item)}' * bool(item)}, in {lines.axis}s"
        f" {first[item, when]} and {spot}. {mend}"
    )


def _require_in_step(lines: Lines, present: list[date], grid: list[date], period: str) -> None:
    if stray := min(set(present) - set(grid), default=None):
        mend = 'If they are the days of orders, set period = "day" and missing = 0.' * (not lines.from_pandas)
        raise InputError(
            f"{lines.place}: {stray} ({lines.axis} {_spots(lines, stray)[0]}) breaks the {_ADJECTIVES[period]} spacing"
            f" from {present[0]}. Dates must be evenly spaced by day, week, month, quarter or year. {mend}".strip()
        )


def _absent(lines: Lines, item: str, absent: list[Any], period: str | None) -> InputError:
    among = f"the {_ADJECTIVES[period]} dates" if period else "the periods"
    more = f", and so are {len(absent) - 1:,} more" * (len(absent) > 1)
    mend = "If nothing was sold then, as on closed days, set missing = 0. Otherwise add the figure."
    if lines.from_pandas:
        mend = "Add a row for every period, with 0 if zero is meant."
    return InputError(
        f"{lines.place}: {_worded(absent[0])} is missing from {among}{f' of {brief(item)}' * bool(item)}{more}. {mend}"
    )
