"""Checks that a law stays defined and in range over an interval, saying where it first does not.

A plan's cost means nothing if a rate is negative or demand outruns production, even for a moment. So each test is
made on an even grid, and also at the top of every spike and the foot of every dip that the law's expression shows.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import lru_cache, partial

import numpy as np

from formulations.errors import InputError
from formulations.modelling.compiled import Array
from formulations.modelling.features import PER_PERIOD, SAMPLES
from formulations.modelling.forecast import Forecast
from formulations.modelling.laws import NumericLaw, laws_read

Curve = Callable[[Array], Array]

_ROUNDING = 1e-12


def sample_times(end: float, *laws: NumericLaw | None) -> Array:
    """An even grid from 0 to `end`, fine enough for any table among the laws."""
    periods = [end / law.law.shape.period for law in laws if law is not None and isinstance(law.law.shape, Forecast)]
    return _even(float(end), max(SAMPLES, PER_PERIOD * math.ceil(max(periods, default=0))))


@lru_cache(maxsize=4)
def _even(end: float, cells: int) -> Array:
    grid = np.linspace(0, end, cells + 1)
    grid.flags.writeable = False
    return grid


def first_where(wrong: Curve, grid: Array) -> float | None:
    """The earliest point at which `wrong` is true, on a grid or at a narrow feature of any law that it calls.

    The grid may be several even ones in a row; the gaps between them are not looked into.
    """
    with laws_read() as readings:
        found = wrong(grid)
    more = [
        law.samples(grid, *map(float, others))
        for law, (times, *others) in readings
        if times is grid and not any(map(np.ndim, others))
    ]
    if any(map(len, more)):
        grid = np.union1d(grid, _outside_gaps(np.concatenate(more), np.sort(grid)))
        found = wrong(grid)
    return _first(wrong, grid, found)


def _first(wrong: Curve, grid: Array, found: Array) -> float | None:
    """Sharpens the first point of the grid at which `wrong` was found true."""
    if not found.any():
        return None
    for _ in range(3):
        if not (first := found.argmax()):
            break
        grid = np.linspace(grid[first - 1], grid[first], 65)
        found = wrong(grid)
        found[-1] = True
    return float(grid[found.argmax()])


def _outside_gaps(times: Array, grid: Array) -> Array:
    """A gap is a cell that is longer than both of its neighbours."""
    cells = np.r_[np.inf, np.diff(grid), np.inf]
    gap = cells[1:-1] > 1.001 * np.maximum(cells[:-2], cells[2:])
    return times[~gap[np.searchsorted(grid, times) - 1]]


def _pole(curve: Curve, grid: Array, values: Array) -> float | None:
    """Where the curve blows up, if it does. A spike, unlike a pole, is level across its very top."""
    top = int(np.argmax(values))
    if not 0 < top < len(grid) - 1:
        return None
    beside = curve(grid[top] + 1e-11 * grid[-1] * np.array([-1, 1]))
    return float(grid[top]) if values[top] > 5 * np.abs(beside).max() > 0 else None


def _with_features(law: NumericLaw, curve: Curve, grid: Array, *, may_spike: bool) -> tuple[Array, Array]:
    """The grid with the law's own samples, and its values. A lone undefined sample, as in sin(x)/x, is left out."""
    if not len(more := law.samples(grid)):
        return grid, curve(grid)
    times = np.union1d(grid, more)
    values = curve(times)
    defined = np.isfinite(values)
    lone = np.convolve(defined, np.ones(9), "same") > 4
    kept = defined | np.isin(times, grid) | ~(lone | (may_spike & (values > 0)))
    return times[kept], values[kept]


def when(time: float, calendar: Forecast | None, variable: str = "t") -> str:
    """A moment for a message: its date if a table has dates, and else its time."""
    return f"on {calendar.calendar([time])[0]:%Y-%m-%d}" if calendar else f"at {variable} = {time:.4g}"


def require_in_range(
    law: NumericLaw | None,
    grid: Array,
    *,
    may_spike: bool = False,
    calendar: Forecast | None = None,
    stock: float = 0.0,
) -> None:
    """On an even grid, the law is finite and not negative.

    With `may_spike`, it may be infinite where its integral is not.
    """
    if law is not None and law.constant is None:
        inputs = law.law.factor, grid[0], grid[-1], len(grid), may_spike, stock
        law.recall("in range", inputs, partial(_require_in_range, law, grid, may_spike, calendar, stock))


def _require_in_range(law: NumericLaw, grid: Array, may_spike: bool, calendar: Forecast | None, stock: float) -> None:
    variable, others = law.law.arguments[0], [stock] * (len(law.law.arguments) - 1)

    def curve(at: Array) -> Array:
        return law(at, *others)

    if may_spike:
        tiny = grid[-1] * np.array([1e-100, 1e-50])
        if np.all(np.diff(curve(tiny) * tiny) <= 0) and curve(tiny)[0] > 0:
            raise InputError(f"{law} has no finite integral from {variable} = 0. Use a power above -1.")
        grid = grid[:-1] + np.diff(grid) / np.pi
    end = grid[-1]
    grid, values = _with_features(law, curve, grid, may_spike=may_spike)
    if not np.isfinite(values).all():
        at = _first(lambda at: ~np.isfinite(curve(at)), grid, ~np.isfinite(values))
    else:
        at = None if may_spike else _pole(curve, grid, values)
    if at is not None:
        limit = "throughout" if calendar else f"up to {end:.4g}"
        raise InputError(f"{law} is undefined {when(at, calendar, variable)}. It must be finite {limit}.")
    floor = -_ROUNDING * np.abs(values).max()
    if values.min() < floor:
        moment = when(_first(lambda at: curve(at) < floor, grid, values < floor) or 0.0, calendar, variable)
        raise InputError(f"{law} turns negative {moment}. Keep it at 0 or more, say with max(0, ...).")


def require_until(end: float, *laws: NumericLaw | None, may_spike: bool = False) -> None:
    """`require_in_range` for each law, from 0 to `end`. With an `end` of 0, it tests how they begin."""
    for law in laws:
        require_in_range(law, sample_times(end or 1e-9 * may_spike), may_spike=may_spike)


def require_sales(demand: NumericLaw) -> None:
    """A demand that depends on time and stock sells the last unit in the end."""
    if demand.constant == 0:
        raise InputError(f"{demand.name} = 0: it must be greater than 0.")
    if np.all((sales := demand(1.0, np.array([1e-30, 1e-20]))) > 0) and sales[1] / sales[0] > 1e9:
        raise InputError(f"{demand} fades so fast that stock never runs out. Add a constant, or use a power below 0.9.")


def fades(demand: NumericLaw) -> bool:
    """Whether a demand that depends on time and stock keeps falling in the long run."""
    first, *late = demand(np.r_[1e-9, np.geomspace(1e3, 1e9, 13)], 1.0)
    return bool(late[-1] < first and (np.diff(late) <= 0).all())


def dies_out(demand: NumericLaw) -> bool:
    """Whether it fades to nothing, and not to a lower level."""
    return fades(demand) and bool(demand(1e9, 1.0) < 1e-9 * demand(1e-9, 1.0))


def require_share(law: NumericLaw, longest_wait: float) -> None:
    """The law is a share of demand. One that falls below 0 for long waits counts as 0 there."""
    waits = sample_times(longest_wait)
    at = first_where(lambda wait: ~(law(wait) <= 1 + _ROUNDING) | ((wait == 0) & (law(wait) < 0)), waits)
    if at is not None:
        where = f" is {float(law(at)):.4g} at wait = {at:.4g}" if law.constant is None else ""
        raise InputError(f"{law}{where}. A share must be between 0 and 1.")
