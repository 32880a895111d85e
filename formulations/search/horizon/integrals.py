"""A user's integral over a cycle, as a path can carry it: the midpoint rule on a few readings of the stock.

A step in the integrand leaves the integral continuous. So each becomes a ramp across one cell, which makes the rule
about as exact as it is at a kink, and keeps the paths from taking the term for a price break.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence

import casadi as ca
import numpy as np

from formulations.modelling.algebra import Compared, Expr, Recorder, recording, wrap
from formulations.modelling.phase_result import Integrand

SHARES = (np.arange(24) + 0.5) / 24  # of a cycle, at which the integrand is read


class _Ramps(Recorder):
    """Notes the gap of each comparison. Given how much each changes across the cell, it says in what share it holds."""

    def __init__(self, changes: Iterable[ca.SX] = ()) -> None:
        self.gaps: list[ca.SX] = []
        self._changes = iter(changes)

    def choice(self, value: ca.SX, options: ca.SX, compared: Compared | None = None) -> ca.SX:
        if compared is None:
            return value
        self.gaps.append(gap := compared.gap)
        if (change := next(self._changes, None)) is None or change.is_zero():
            return value
        at_zero = -1.0 if compared.strict else 1.0  # decides where the gap stays at 0, as on a closed day
        return ca.fmin(ca.fmax(0.5 + (gap + 1e-100 * at_zero) / (ca.fabs(change) + 1e-100), 0), 1)


def steps_with_stock(integrand: Integrand, point: Mapping[str, Expr]) -> bool:
    """Whether it jumps at a level of stock. Where stock rests near that level, a few readings blur the valleys."""
    with recording(ramps := _Ramps()):
        _ = wrap(integrand(point)).sx  # a comparison is heard once it is used as a number
    return "stock" in point and any(ca.depends_on(gap, point["stock"].sx) for gap in ramps.gaps)


def mean_of(integrand: Integrand, points: Sequence[Mapping[str, Expr]]) -> Expr:
    """Over a cycle, from the names' values at each of its `SHARES`."""

    def read(at: int, ramps: _Ramps) -> Expr:
        with recording(ramps):
            return wrap(integrand(points[at])) / len(points)

    heard = [_Ramps() for _ in points]
    values = [read(at, ramps) for at, ramps in enumerate(heard)]
    for at in range(len(points)) if heard[0].gaps else ():
        low, high = max(at - 1, 0), min(at + 1, len(points) - 1)
        changes = ((b - a) / (high - low) for a, b in zip(heard[low].gaps, heard[high].gaps, strict=True))
        values[at] = read(at, _Ramps(changes))
    return sum(values, wrap(0.0))
