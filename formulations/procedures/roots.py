"""Bisection and Newton's method, for a function that rises through zero inside a bracket.

Newton's method is safeguarded: it bisects whenever a step would leave the bracket, so it cannot diverge. The
recording versions keep each step, which a plan shows as its `iterates`.
"""

from collections.abc import Callable

import numpy as np

from formulations.errors import SolverError
from formulations.modelling.compiled import Array, Numbers

_NEWTON_STEPS = 30  # after these only bisection is used, so Newton's method cannot cycle
_ALL_STEPS = 150
_NUDGE = 1e-7

WithSlope = Callable[[Array], tuple[Numbers, Numbers]]  # points to values and slopes


def bisect(
    function: Callable[[float], float], low: float, high: float, tolerance: float, name: str
) -> tuple[dict[str, float], ...]:
    """Every step of a bisection, the midpoint under `name`, until |function| < tolerance there.

    It also ends when no floating-point number is left inside the bracket.
    """
    steps = []
    while True:
        middle = (low + high) / 2
        residual = function(middle)
        steps.append({"low": low, "high": high, name: middle, "residual": residual})
        if abs(residual) < tolerance or not low < middle < high:
            return tuple(steps)
        low, high = (low, middle) if residual > 0 else (middle, high)


def newton(function: WithSlope, start: Numbers, low: Numbers, high: Numbers, tolerance: Numbers) -> np.ndarray:
    """Roots by Newton's method, element by element, until a step is shorter than `tolerance`.

    `function` returns its value and slope. A step that would leave the bracket halves it instead.
    """
    point = np.asarray(start, dtype=float)
    done = np.zeros(point.shape, dtype=bool)
    for step in range(_ALL_STEPS):
        value, slope = function(point)
        below = value < 0
        low, high = np.where(below, point, low), np.where(below, high, point)
        target = point - np.divide(value, slope)
        trusted = (low <= target) & (target <= high) & (step < _NEWTON_STEPS)
        target = np.where(trusted, target, (low + high) / 2)
        # A short Newton step leaves an error of its square; a short halving, of its own length.
        arrived = np.abs(target - point) <= np.where(trusted, tolerance, 1e-4 * tolerance)
        point = np.where(done, point, target)
        done |= arrived
        if done.all():
            return point
    raise SolverError(f"Newton's method did not converge in {_ALL_STEPS} steps. Use the method 'ipopt'.")


def recorded_newton(
    function: WithSlope, start: float, low: float, high: float, name: str
) -> tuple[dict[str, float], ...]:
    """Every step of Newton's method towards one positive root, the point under `name`."""
    steps = []

    def recording(point: np.ndarray) -> tuple[Numbers, Numbers]:
        value, slope = function(point)
        steps.append({name: float(point), "residual": float(value)})
        return value, slope

    recording(newton(recording, start, low, high, 1e-8 * start))
    return tuple(steps)


def with_slope(function: Callable[[np.ndarray], np.ndarray]) -> WithSlope:
    """A function of positive points, with its forward difference taken in the same call."""

    def both(point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        value, nudged = function(np.stack([point, point * (1 + _NUDGE)]))
        return value, (nudged - value) / (point * _NUDGE)

    return both
