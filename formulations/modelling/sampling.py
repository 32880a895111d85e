"""Samples curves of one variable until nothing can hide between the samples, and says where they are narrow.

A spike may be far narrower than any even grid, but what feeds it is not: in `exp(-((t - c)/w)^2)`, `t - c` changes
sign and its square turns, at any width. So the grid closes in on each zero and turning point of such inner curves,
the drivers. That brings the outer ones, the shapes, into view, and it then closes in on wherever those are steep.
"""

from __future__ import annotations

from bisect import bisect
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from formulations.modelling.compiled import Array, Indices

NARROW = 1 / 50  # of the range; an adaptive rule's own points meet anything wider
_CONCENTRATED = 1 / 6  # of a whole rise or fall; an ordinary wave takes up more
_LADDER = 8.0  # each piece of a tail is this much longer than the one before
_NOISE = 1e-14  # relative differences below this are rounding
_MOST = 400_000  # samples added to the even grid
_ROUNDS = 40


@dataclass(frozen=True)
class Sampling:
    samples: Array  # in order, with the top of each spike and the foot of each dip; empty if any grid would do
    cuts: Array  # in order; between two of them, no kink lies and nothing is narrow


def sample_closely(
    curves: Callable[[Array], Array], kinks: int, drivers: int, low: float, high: float, cells: int
) -> Sampling:
    """`curves` gives a row for each time: that many gaps whose zeros are kinks, that many drivers, then shapes.

    If there are gaps, the cuts are their zeros. If not, the cuts mark the narrow parts of the shapes.
    """
    span, inner = high - low, kinks + drivers
    near_ends = 0.25 ** np.arange(1, 19) / cells
    uneven = (np.arange(1, cells) + 0.02 * np.sin(np.arange(1.0, cells) ** 2)) / cells  # in step with no wave
    times = np.r_[low, low + span * near_ends[::-1], low + span * uneven, high - span * near_ends, high]
    plain = len(times)
    with np.errstate(all="ignore"):
        values = curves(times).T
        sizes = np.abs(np.where(np.isfinite(values), values, 0.0)[:, :: cells // 16])
        usual = np.sort(sizes)[:, sizes.shape[1] // 2]
        for remaining in range(_ROUNDS, -1, -1):
            widths = np.diff(times)
            divisible = widths > 1e-15 * np.maximum(np.abs(times[1:]), 1e-2 * span)
            read = [_Curve(row, size) for row, size in zip(values, usual, strict=True)]
            wanted = np.zeros(len(widths), dtype=bool)
            for index, curve in enumerate(read):
                wanted[curve.telling() if index < inner else curve.steep()] = True
            cell = np.flatnonzero(wanted & divisible)
            parts = min(max(2048 // max(len(cell), 1), 8), 256)
            if not len(cell) or not remaining or len(times) + parts * len(cell) > cells + _MOST:
                break
            added = (times[cell, None] + widths[cell, None] * np.arange(1, parts) / parts).ravel()
            times, order = np.unique(np.r_[times, added], return_index=True)
            values = np.hstack([values, curves(added).T])[:, order]
        if kinks:
            found = [(0.0, root) for root in _roots(curves, times, values[:kinks]).tolist()]
        else:
            found = [cut for curve in read[inner:] for cut in curve.cuts(times, divisible)]
    margin = 1e-14 * span
    cuts = _thinned([cut for cut in found if low + margin < cut[1] < high - margin], margin)
    return Sampling(times if len(times) > plain or len(cuts) else np.empty(0), cuts)


class _Curve:
    """One curve's samples, as the cells in which it moves by more than rounding, grouped into rises and falls."""

    def __init__(self, values: Array, usual: float) -> None:
        self.values, self.defined = values, np.isfinite(values)
        size = np.abs(values)
        floor = max(usual, min(1.0, size.max(where=self.defined, initial=0.0)))
        steps, noise = values[1:] - values[:-1], _NOISE * np.maximum(size[1:], floor)
        self.cells = np.flatnonzero((np.abs(steps) > noise) & self.defined[1:] & self.defined[:-1])
        rising = steps[self.cells] > 0
        self.moves, self.noise = np.abs(steps[self.cells]), noise[self.cells]
        self.turns = np.flatnonzero(rising[1:] != rising[:-1]) + 1
        self.edges = np.r_[0, self.turns, len(self.cells)] if len(self.cells) else np.zeros(1, dtype=np.intp)

    def telling(self) -> Indices:
        """The cells that hold a zero or a turning point."""
        signs, around = np.sign(self.values), np.r_[self.turns - 1, self.turns]
        before, after = self.cells[self.turns - 1], self.cells[self.turns]
        unsettled = self.cells[around[self.moves[around] > 1e3 * self.noise[around]]]
        return np.r_[np.flatnonzero(signs[1:] * signs[:-1] < 0), unsettled, before[after - before == 2] + 1]

    def steep(self) -> Indices:
        """The cells that hold much of a rise or fall."""
        totals = np.repeat(np.add.reduceat(self.moves, self.edges[:-1]), np.diff(self.edges))
        return self.cells[(self.moves > totals / 4) & (self.moves > 1e4 * self.noise)]

    def cuts(self, times: Array, divisible: Array) -> Iterator[tuple[float, float]]:
        """Around each narrow rise or fall, times at which to cut, each after the width that it serves."""
        span, bounds = times[-1] - times[0], np.r_[-1, self.cells, len(times) - 1]
        for first, last in pairwise(self.edges.tolist()):
            cells, moves = self.cells[first:last], self.moves[first:last]
            done = np.cumsum(moves)
            start, end = np.searchsorted(done, (0.1 * done[-1], 0.9 * done[-1]))
            left, right = times[cells[start]], times[cells[end] + 1]
            earliest, latest = times[bounds[first] + 1], times[bounds[last + 1]]  # with the flats on both sides
            width = right - left
            if width > min(NARROW * span, _CONCENTRATED * (latest - earliest)) or done[-1] < 1e5 * self.noise[first]:
                continue
            top = cells[moves.argmax()]
            if not self.defined[max(top - 2, 0) : top + 4].all():
                continue  # a singularity, which shows from afar
            if not divisible[top] and moves.max() > done[-1] / 20:
                yield 0.0, times[top + 1]  # a jump, as far as floats can tell
                continue
            for edge, way, limit in ((left, -1, earliest), (right, 1, latest)):
                at, step = edge, width
                yield step, at
                while step < NARROW * span and way * (limit - edge) > 2 * _LADDER * step:
                    passed = np.searchsorted(times[cells], at)
                    if (moves[:passed] if way < 0 else moves[passed:]).sum() <= 1e-13 * done[-1]:
                        break
                    step *= _LADDER
                    yield step, (at := edge + way * step)


def _roots(curves: Callable[[Array], Array], times: Array, gaps: Array) -> Array:
    """The first float past each change of sign."""
    signs = np.sign(gaps)
    which, cell = np.nonzero(np.abs(signs[:, 1:] - signs[:, :-1]) > 0)
    low, high = times[cell], times[cell + 1]
    for _ in range(60):
        middle = (low + high) / 2
        if not ((low < middle) & (middle < high)).any():
            break
        same = np.sign(curves(middle)[np.arange(len(cell)), which]) == signs[which, cell]
        low, high = np.where(same, middle, low), np.where(same, high, middle)
    return high


def _thinned(cuts: list[tuple[float, float]], margin: float) -> Array:
    """Several shapes often mark one feature. Keep the finest cuts, and the others where none is near."""
    kept: list[float] = []
    for width, at in sorted(cuts):
        place = bisect(kept, at)
        if all(abs(at - other) > max(width / 4, margin) for other in kept[max(place - 1, 0) : place + 1]):
            kept.insert(place, at)
    return np.array(kept)
