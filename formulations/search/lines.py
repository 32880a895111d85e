"""The cost along one decision: its valleys, where it needs more points, and whether it falls without end.

This only reads priced plans. It allows for their noise, and never compares slopes across a change of case.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields

import numpy as np
from scipy.ndimage import maximum_filter1d

from formulations.modelling.compiled import Array, Indices, Numbers

_SHALLOW = 1e-3  # of the cost's size: so slight a dip near the end of a line is no valley


@dataclass(frozen=True)
class Samples:
    """Priced plans, a row each. The cost is NaN where there is no plan."""

    points: Array
    cost: Array
    size: Array
    noise: Array
    violation: Array  # of the inequalities, relative; 0 where they hold
    cases: Array  # the true option of each switch

    def __getitem__(self, rows: Indices | slice) -> Samples:
        return Samples(*(getattr(self, field.name)[rows] for field in fields(self)))

    def __add__(self, other: Samples) -> Samples:
        return Samples(*(np.concatenate([getattr(each, f.name) for each in (self, other)]) for f in fields(self)))

    @property
    def feasible(self) -> Array:
        return np.isfinite(self.cost) & (self.violation == 0)


@dataclass(frozen=True)
class Valley:
    """A point from which to descend, in a basin that spans `low` to `high` along `axis` within one case."""

    point: Array
    violation: float
    cost: float
    floor: float  # the least that the basin may cost along this line
    noise: float
    axis: int
    around: tuple[float, float]  # the values next to the point's
    low: float
    high: float
    case: Array
    spills: bool  # its lowest point is where the case ends, and the cost goes on falling beyond
    pressed: bool  # likewise, where a constraint begins to bind


class Line:
    """Plans in order of one decision. `unit` is its typical size, from which the orders of magnitude are counted."""

    def __init__(self, axis: int, unit: float, samples: Samples) -> None:
        self.axis, self.unit = axis, unit
        self.values, order = np.unique(samples.points[:, axis], return_index=True)
        self.samples = samples[order]
        priced = np.isfinite(self.samples.cost)
        self.crossed = (np.diff(self.samples.cases, axis=0) != 0).sum(axis=1) * (priced[1:] & priced[:-1])
        self.joined = priced[1:] & priced[:-1] & (self.crossed == 0)  # for each gap between two points

    def _spread(self, values: Array, window: int) -> Array:
        """For each point, the greatest step between joined points nearby; inf for a point that stands alone."""
        steps = np.where(self.joined, np.abs(np.diff(values)), -1.0)
        around = np.maximum(np.r_[-1.0, steps], np.r_[steps, -1.0])
        return np.where(around < 0, np.inf, maximum_filter1d(around, window))

    def valleys(self, *, heed_constraints: bool = True) -> Iterator[Valley]:
        """The lowest point of each basin. Rises within the noise do not part two basins, and a switch always does."""
        s, x = self.samples, self.values
        violation = s.violation * heed_constraints
        worse, dearer, noise = np.diff(violation), np.diff(s.cost), s.noise[1:] + s.noise[:-1]
        slope = np.sign(np.where(np.abs(worse) > 1e-5, worse, dearer * (np.abs(dearer) > noise)))
        ridges, rising = [0], False
        for gap in range(len(slope)):
            if not self.joined[gap] or (rising and slope[gap] < 0):
                ridges.append(gap + 1)
            rising = self.joined[gap] and (slope[gap] > 0 or (rising and slope[gap] == 0))
        floors = s.cost - np.minimum(s.noise + self._spread(s.cost, 1), s.size / 2)
        floors[violation > self._spread(violation, 1)] = np.inf
        for first, last in zip(ridges, [*ridges[1:], len(x)], strict=True):
            if np.isfinite(s.cost[first]):
                dearness = np.maximum(s.cost - s.noise, s.cost[first:last].min())  # of equals, the nearest to `unit`
                at = first + np.lexsort([key[first:last] for key in (np.abs(x - self.unit), dearness, violation)])[0]
                basin = x[max(first - 1, 0)], x[min(last, len(x) - 1)]
                around = x[max(at - 1, 0)], x[min(at + 1, len(x) - 1)]
                beyond = [other for other in (at - 1, at + 1) if other in (first - 1, last) and 0 <= other < len(x)]
                spills = any((violation[other], s.cost[other]) < (violation[at], s.cost[at]) for other in beyond)
                near = slice(max(at - 1, 0), at + 2)
                pressed = bool(((s.violation[near] > s.violation[at]) & ~(s.cost[near] >= s.cost[at])).any())
                figures = s.violation[at], s.cost[at], floors[at], s.noise[at]
                yield Valley(s.points[at], *figures, self.axis, around, *basin, s.cases[at], spills, pressed)

    def is_deep(self, valley: Valley) -> bool:
        """Whether the cost rises clear of the noise on both sides of a valley, and does not merely level off."""
        s, at = self.samples, valley.point[self.axis]
        higher = self.values[s.cost - s.noise > valley.cost + valley.noise]
        return bool((higher < at).any() and (higher > at).any())

    def leads_to(self, valley: Valley, end: float) -> bool:
        """Whether a valley is only the way to this end of the line, or a ripple near it."""
        at = np.searchsorted(self.values, end)
        level = valley.low <= end <= valley.high and valley.cost > self.samples.cost[at] - 2 * self.samples.noise[at]
        return bool(
            level or (0.1 < valley.point[self.axis] / end < 10 and (valley.case == self.samples.cases[at]).all())
        )

    def between(self, pieces: int, up_to: float, *, nested: bool, edges: bool) -> Array:
        """New values in each gap that may hide a case or, `up_to` a value, a cheaper plan than any valley.

        If a switch is `nested` in another or in a root, a whole case or valley may lie at its border. With `edges`, a
        gap in which the plans end counts too, unless the cost is high there and rising.
        """
        s, x = self.samples, self.values
        inner = [v for v in self.valleys() if not v.violation and x[0] < v.point[self.axis] < x[-1]]
        best = s.cost[s.feasible].min(initial=np.inf)
        if lowest := min(inner, key=lambda valley: valley.cost, default=None):
            best = lowest.cost
            if up_to > 0 and self.is_deep(lowest):  # the best plans lie out there after all
                up_to = np.clip(3 * lowest.point[self.axis], up_to, 10 * up_to)
        hopeful = s.feasible & (s.cost - np.minimum(2 * self._spread(s.cost, 3), s.size / 4) < best - s.noise)
        wanted = (self.crossed > (not nested)) | ((hopeful[1:] | hopeful[:-1]) & (x[:-1] < up_to))
        if edges:
            cheap, falling = s.cost - s.size / 4 < best, np.r_[False, np.diff(s.cost) < 0]
            wanted |= (s.feasible & (cheap | falling))[:-1] & np.isnan(s.cost[1:])
        return (x[:-1][wanted, None] + np.diff(x)[wanted, None] * np.arange(1, pieces) / pieces).ravel()

    def tail(self, end: int) -> tuple[int, Array] | None:
        """The outermost plan at one end, 0 or -1, if it is about the cheapest of the last order of magnitude.

        With it come the costs two orders before it, one before it, and at it.
        """
        s, priced = self.samples, np.flatnonzero(np.isfinite(self.samples.cost))
        if len(priced) < 3 or not s.feasible[at := priced[end]]:
            return None
        same_side = priced[self.values[priced] * self.values[at] > 0]
        back = np.abs(np.log10(self.values[same_side] / self.values[at]))
        order = np.argsort(back)
        last = same_side[back <= 1]
        if back.max(initial=0.0) < 2 or not s.feasible[last].all():
            return None
        if s.cost[at] > s.cost[last].min() + max(s.noise[at], _SHALLOW * s.size[at]):
            return None
        return at, np.interp([2, 1, 0], back[order], s.cost[same_side[order]])


def bottoms(costs: Sequence[float], most: int) -> list[int]:
    """Where the cheapest valleys of some costs in order lie, cheapest first. The ends count too."""
    padded = np.array([np.inf, *costs, np.inf])
    found = np.flatnonzero((padded[1:-1] < padded[:-2]) & (padded[1:-1] <= padded[2:])).tolist()
    return sorted(found, key=costs.__getitem__)[:most]


def basins(values: Array, costs: Array, noise: Numbers, crossed: Array) -> Indices:
    """The valley of each value, under any price on the variable.

    They part in the gaps where a border is `crossed`, and else where the cost is furthest above its convex hull.
    """
    from scipy.optimize import isotonic_regression  # few solves need to load it

    if len(values) < 2:
        return np.zeros(len(values), dtype=np.intp)
    slopes = isotonic_regression(np.diff(costs) / np.diff(values), weights=np.diff(values)).x
    height = costs - costs[0] - np.r_[0, np.cumsum(slopes * np.diff(values))] - noise
    parted, edges = crossed.copy(), np.flatnonzero(np.diff(np.r_[False, False, height[1:-1] > 0, False, False]))
    for first, last in edges.reshape(-1, 2):
        if not parted[first - 1 : last].any():
            parted[first + height[first:last].argmax()] = True
    return np.r_[0, np.cumsum(parted)]


def in_each_basin(values: Array, costs: Array, noise: float, crossed: Array) -> list[float]:
    """For each of the `basins`, cheapest first, its bottom or, if the cost only rises or falls, where it bends most."""
    found, numbers = [], basins(values, costs, noise, crossed)
    for x, y in ((values[numbers == each], costs[numbers == each]) for each in np.unique(numbers)):
        sag = y - np.interp(x, x[[0, -1]], y[[0, -1]])
        at = sag.argmin() if y.argmin() in (0, len(y) - 1) and sag.min() < -noise else y.argmin()
        found.append((y.min(), float(x[at])))
    return [value for _, value in sorted(found)]
