"""Sharpens the path for one number of cycles, far below the grid's spacing, before any solver is called.

Each start has a few candidate cells. Dynamic programming over them carries every term, those on neighbours too,
and gives the cheapest path through each cell. The best cells are split in three, the worst are dropped, and so on.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from formulations.modelling.compiled import Array
from formulations.search.horizon.arcs import Arcs, Pricing
from formulations.search.horizon.network import Network
from formulations.search.horizon.rules import Layout

_FINEST = 1e-4  # of a mean cycle
_APART = 0.03  # of a mean cycle: starts that differ by more may lie in different valleys
SHORT = 20  # cycles. A longer schedule gets fewer cells for each start.
_NARROWEST = 12  # cells for a start
_BESIDE = 2 * np.arange(-6, 7)  # in reaches; enough for several lots in a row to be rounded up
_ALL = slice(None)


class Corridor:
    """`times` and `reach` have a row for each start and for the horizon, and a column for each cell."""

    def __init__(
        self,
        pricing: Pricing,
        layout: Layout,
        times: Array,
        reach: Array,
        *,
        strict: bool = False,
        earned: bool = False,
    ) -> None:
        """With `strict`, an arc must meet the constraints as it stands, which takes a third of the prices.

        `earned` is as for `Arcs.charge`.
        """
        self.pricing, self.layout, self.times, self.reach = pricing, layout, times, reach
        self.averaging = pricing.formula.fast and pricing.rules.empty and len(layout.cycles) > SHORT
        index = np.arange(times.size).reshape(times.shape)
        arcs = Arcs(pricing, times.ravel(), reach.ravel() * (not strict), index[:-1, :, None], index[1:, None, :])
        # A cycle's weights run over the start before it, its own start and its end.
        self.weights = list(arcs.cost[:, None])
        for term in dict.fromkeys(term for terms in layout.cycles for term in terms):
            cycles = np.array([at for at, terms in enumerate(layout.cycles) for each in terms if each is term])
            charges = arcs.charge(term, (cycles, None), (cycles - 1, _ALL, _ALL, None), earned=earned)
            for cycle, charge in zip(cycles, charges, strict=True):
                self.weights[cycle] = self.weights[cycle] + charge
        self._ahead, so_far = _ahead(self.weights), np.zeros((1, times.shape[1]))
        self.through = np.zeros(times.shape)
        for cycle, weight in enumerate(self.weights):
            so_far = ((so_far if len(weight) > 1 else so_far.min(axis=0, keepdims=True))[..., None] + weight).min(
                axis=0
            )
            self.through[cycle] = (so_far + self._ahead[cycle]).min(axis=1)
        self.earlier: list[Array] = []  # the best paths of the coarser corridors before this one, latest first
        self.total = float(self.through[0].min())

    @classmethod
    def around(cls, network: Network, layout: Layout, count: int = 0) -> Corridor:
        """With `count` cells for each start, or else with as many as the formula can afford to refine."""
        pricing = network.pricing
        count = count or (42 if pricing.formula.fast else 16 if layout.jumps else 9)
        if not layout.pairs:
            nodes = network.best_nodes(layout, count)
            return cls(pricing, layout, network.times[nodes], network.reach[nodes])
        # The network knows nothing of these terms, and they may draw the best path to the edge of where one looks.
        count = min(count, 42 if len(layout.cycles) <= SHORT else 24)
        first = cls._beside(network.times[network.path(layout)], pricing, layout, count)
        cells = first.through.argmin(axis=1)[1:-1]
        if not (np.abs(cells / (count - 1) - 0.5) > 0.35).any() or not first.total < pricing.penalty / 2:
            return first
        return cls._beside(first.best, pricing, layout, count)

    @classmethod
    def _beside(cls, path: Array, pricing: Pricing, layout: Layout, count: int) -> Corridor:
        """Even cells, for a cycle and a half to either side of each start."""
        numbers = np.arange(len(path))
        low, high = (np.interp(numbers + side, numbers, path)[:, None] for side in (-1.5, 1.5))
        low[-1], high[0] = path[-1], path[0]
        reach = np.broadcast_to((high - low) / count / 2, (len(path), count))
        return cls(pricing, layout, low + reach * (1 + 2 * np.arange(count)), reach)

    def sharpened(self, ceiling: float = np.inf) -> Corridor:
        """The last corridor with a feasible path, as the cells shrink.

        Over many cycles without rules, the cells' errors average out. Such a corridor narrows as it goes, and is given
        up once twice its last gain would leave it above `ceiling`.
        """
        corridor, finest, fast = self, _FINEST * self.times[-1, 0] / len(self.weights), self.pricing.formula.fast
        count, short, free = self.times.shape[1], len(self.weights) <= SHORT, self.pricing.rules.empty
        if self.pricing.rules.readings:  # dear to price, and too rough to repay more cells or finer ones
            short, finest = False, 20 * finest
        most = count * 3 // 2 if self.layout.pairs else 2 * count if short and fast and not free else count
        for _ in range(14 if fast else 4):
            if (np.take_along_axis(corridor.reach, corridor.through.argmin(axis=1)[:, None], 1) <= finest).all():
                break
            most = max(2 * most // 3, _NARROWEST) if self.averaging else most
            finer = corridor._split(finest, most)
            if not finer.total < self.pricing.penalty / 2:
                break
            gain, finer.earlier, corridor = corridor.total - finer.total, [corridor.best, *corridor.earlier], finer
            if self.averaging and corridor.total - 2 * gain > ceiling:
                break
        return corridor.earned() if self.layout.jumps else corridor

    def earned(self) -> Corridor:
        """With only the price breaks that a path reaches, since a solver keeps to the case in which it starts."""
        reach = np.take_along_axis(self.reach, self.through.argmin(axis=1)[:, None], 1)
        reach = (reach > 0) * np.full(len(_BESIDE), reach.max())
        beside = (self.best[:, None] + reach * _BESIDE).clip(self.times[0].min(), self.times[-1, 0])
        times, reach = np.hstack([self.times, beside]), np.hstack([self.reach, reach])
        last = Corridor(self.pricing, self.layout, times, reach, earned=True)
        last.earlier = self.earlier
        return last

    def _split(self, finest: float, most: int) -> Corridor:
        """With the best cells cut in three. The worst are dropped if there would be more than `most`."""
        count, rows = self.times.shape[1], np.arange(len(self.times))[:, None]
        best = max(min(count // 4, most // 4, 10), 2)
        columns = np.arange(min(count + 2 * best, most))
        order = np.argsort(self.through, kind="stable")
        order = order[rows, np.argsort(_repeated(self.times[rows, order]), kind="stable")]
        times, reach = self.times[rows, order], self.reach[rows, order]
        cut = (np.arange(count) < count // 2) & (reach > finest)
        cut &= cut.cumsum(axis=1) <= best
        # The leader's many fine cells, if a constraint flatters them, would crowd out the bottoms of other valleys.
        # A term on neighbours leaves no cells to spare: it needs a chain of them for each path.
        sparing = self.pricing.rules.constraints and not self.layout.pairs
        spared = self._bottoms(_APART)[rows, order] if sparing else np.zeros_like(cut)
        spared &= spared.cumsum(axis=1) <= best
        kept, ahead = np.hstack([cut, cut, cut, ~cut]), np.hstack([cut, cut, cut, spared])
        kept = np.lexsort([~ahead, ~kept])[rows, columns % kept.sum(axis=1, keepdims=True)]
        times = np.hstack([times, times - 2 * reach / 3, times + 2 * reach / 3, times])[rows, kept]
        reach = np.hstack([reach / 3, reach / 3, reach / 3, reach])[rows, kept]
        first = self.times[0, columns % count] if len(columns) >= count else self.times[0, order[0, columns]]
        times[0], times[-1], reach[[0, -1]] = first, self.times[-1, columns % count], 0.0
        times = times.clip(first.min(), times[-1, 0])
        return Corridor(
            self.pricing, self.layout, times, reach, strict=not (self.pricing.formula.fast or self.layout.jumps)
        )

    @cached_property
    def best(self) -> Array:
        """The times of the cheapest path."""
        return self._path(self.weights, self._ahead)

    def _bottoms(self, apart: float) -> Array:
        """Whether a feasible path passes through each cell, and no cheaper one through a cell near it."""
        cycles_away = np.abs(self.times[:, :, None] - self.times[:, None, :]) * (len(self.weights) / self.times[-1, 0])
        least = np.where(cycles_away < 2 * apart, self.through[:, None], np.inf).min(axis=2)
        return (self.through <= least) & (self.through < self.pricing.penalty / 2)

    def rivals(self, ceiling: float, apart: float = _APART) -> Iterator[Array]:
        """Paths that cost less than `ceiling`, each through a valley that those before it miss; cheapest first."""
        open_ = (self.through < ceiling) & self._bottoms(apart)
        apart, seen = apart * self.times[-1, 0] / len(self.weights), [self.best]
        while (open_ := open_ & (np.abs(self.times - seen[-1][:, None]) > apart)).any():
            start, cell = np.unravel_index(np.where(open_, self.through, np.inf).argmin(), open_.shape)
            weights = self.weights.copy()
            weights[start] = np.where((np.arange(self.times.shape[1]) == cell)[:, None], weights[start], np.inf)
            seen.append(self._path(weights, _ahead(weights)))
            yield seen[-1]
        # Wide cells flatter a path that presses on constraints, and may have crowded out an earlier leader.
        for path in self.earlier[:-1] if self.total < ceiling and not self.pricing.rules.empty else ():
            if all(np.abs(path - other).max() > 3 * apart for other in seen):
                seen.append(path)
                yield path

    def _path(self, weights: list[Array], after: list[Array]) -> Array:
        cells = [0, int((weights[0][0] + after[0]).min(axis=1).argmin())]
        for weight, ahead in zip(weights, after, strict=True):
            cells.append(int((weight[cells[-2] % len(weight), cells[-1]] + ahead[cells[-1] % len(ahead)]).argmin()))
        return self.times[np.arange(len(self.times)), cells[1:]]


def _ahead(weights: list[Array]) -> list[Array]:
    """For each cycle, by its start and its end, the least that the cycles after it cost."""
    found = [np.zeros((1, 1))]
    for weight in weights[:0:-1]:
        found.append((weight + found[-1]).min(axis=2))
    return found[::-1]


def _repeated(values: Array) -> Array:
    """Whether each value has come before in its row."""
    order, found = np.argsort(values, kind="stable"), np.zeros(values.shape, dtype=bool)
    np.put_along_axis(found, order[:, 1:], np.diff(np.take_along_axis(values, order, 1)) == 0, 1)
    return found
