"""Checks that a law stays defined and in range over an interval, saying where it first does not."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from formulations.errors import InputError
from formulations.modelling.compiled import Array
from formulations.modelling.forecast import Forecast
from formulations.modelling.laws import SAMPLES, NumericLaw

Curve = Callable[[Array], Any]

_ROUNDING = 1e-12


def sample_times(end: float, *laws: NumericLaw | None) -> Array:
    """An even grid from 0 to `end`, fine enough for any table among the laws."""
    tabled = any(law is not None and isinstance(law.law.shape, Forecast) for law in laws)
    return np.linspace(0, end, max(SAMPLES, 32 * int(np.ceil(end)) if tabled else 0) + 1)


def first_where(wrong: Curve, grid: Array) -> float | None:
    """The earliest point at which `wrong` is true, sharpened between the grid's points."""
    for zoom in range(4):
        found = np.flatnonzero(wrong(grid))
        if not found.size:
            return None
        if found[0] == 0 or zoom == 3:
            break
        grid = np.linspace(grid[found[0] - 1], grid[found[0]], 65)
    return float(grid[found[0]])


def _pole(curve: Curve, grid: Array, values: Array) -> float | None:
    """Where the curve blows up between two points of the grid, if it does."""
    top = int(np.argmax(values))
    if not 0 < top < len(grid) - 1 or values[top] < 1.05 * min(values[top - 1], values[top + 1]):
        return None
    sampled = values[top]
    for _ in range(8):
        grid = np.linspace(grid[max(top - 1, 0)], grid[min(top + 1, len(grid) - 1)], 65)
        values = curve(grid)
        top = int(np.argmax(values))
    return None if values[top] <= 1e3 * sampled else float(grid[top])


def require_in_range(law: NumericLaw | None, grid: Array, *, may_spike: bool = False) -> None:
    """The law is finite and not negative. With `may_spike`, it may be infinite where its integral is not."""
    if law is None or law.constant is not None:
        return
    variable, others = law.law.arguments[0], [0.0] * (len(law.law.arguments) - 1)

    def curve(at: Array) -> Array:
        return law(at, *others)

    if may_spike:
        tiny = grid[-1] * np.array([1e-100, 1e-50])
        if np.all(np.diff(curve(tiny) * tiny) <= 0) and curve(tiny)[0] > 0:
            raise InputError(f"{law} has no finite integral from {variable} = 0. Use a power above -1.")
        grid = grid[:-1] + np.diff(grid) / np.pi
    values = curve(grid)
    if not np.isfinite(values).all():
        at = first_where(lambda at: ~np.isfinite(curve(at)), grid)
    else:
        at = None if may_spike else _pole(curve, grid, values)
    if at is not None:
        raise InputError(f"{law} is undefined at {variable} = {at:.4g}. It must be finite up to {grid[-1]:.4g}.")
    floor = -_ROUNDING * np.abs(values).max()
    if values.min() < floor:
        at = first_where(lambda at: curve(at) < floor, grid)
        raise InputError(f"{law} turns negative at {variable} = {at:.4g}. Keep it at 0 or more, say with max(0, ...).")


def require_share(law: NumericLaw, longest_wait: float) -> None:
    """The law is a share of demand. One that falls below 0 for long waits counts as 0 there."""
    waits = sample_times(longest_wait)
    at = first_where(lambda wait: ~(law(wait) <= 1 + _ROUNDING) | ((wait == 0) & (law(wait) < 0)), waits)
    if at is not None:
        where = f" is {float(law(at)):.4g} at wait = {at:.4g}" if law.constant is None else ""
        raise InputError(f"{law}{where}. A share must be between 0 and 1.")
