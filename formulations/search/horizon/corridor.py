"""The cheapest paths for one number of cycles, through cells that can be made ever finer.

Each start has a few candidate cells. Dynamic programming over them carries every term, those on neighbours too,
and gives the cheapest path through each cell. The best cells are split in three, the worst are dropped, and so on.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from formulations.modelling.compiled import Array
from formulations.search.horizon.arcs import IN_CACHE, Arcs, Pricing
from formulations.search.horizon.terms import Layout

_APART = 0.03  # of a mean cycle: starts that differ by more may lie in different valleys
SHORT = 20  # cycles. A longer schedule gets fewer cells for each start.
_FLANK, _CROWD = 8, 6  # a cell lies on a valley's flank if, within so many of its widths, so many others are cheaper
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
            batches = -(-len(cycles) * times.shape[1] ** 3 // IN_CACHE) if term.pair else 1
            for some in np.array_split(cycles, min(batches, len(cycles))):
                charges = arcs.charge(term, (some, None), (some - 1, _ALL, _ALL, None), earned=earned)
                for cycle, charge in zip(some, charges, strict=True):
                    self.weights[cycle] = self.weights[cycle] + charge
        self._ahead, so_far = _ahead(self.weights), np.zeros((1, times.shape[1]))
        self.through = np.zeros(times.shape)
        for cycle, weight in enumerate(self.weights):
            so_far = ((so_far if len(weight) > 1 else so_far.min(axis=0, keepdims=True))[..., None] + weight).min(
                axis=0
            )
            self.through[cycle] = (so_far + self._ahead[cycle]).min(axis=1)
        self.earlier: list[Array] = []  # the best paths of the coarser corridors before this one, latest first
        self.others: list[tuple[float, Array]] = []  # the price and best path of corridors in other valleys
        self.total = float(self.through[0].min())
        self.feasible = self.total < pricing.penalty / 2
        self.closes = False  # whether finer cells leave no feasible path
        self.dead_ends: list[Array] = []  # the best paths of the corridors that close, this one and those others

    @property
    def to_beat(self) -> float:
        return np.inf if self.closes else self.total

    @property
    def leading_reach(self) -> Array:
        """That of each start's best cell, as a column."""
        return np.take_along_axis(self.reach, self.through.argmin(axis=1)[:, None], 1)

    def earned(self) -> Corridor:
        """With only the price breaks that a path reaches, since a solver keeps to the case in which it starts."""
        reach = (self.leading_reach > 0) * np.full(len(_BESIDE), self.leading_reach.max())
        beside = (self.best[:, None] + reach * _BESIDE).clip(self.times[0].min(), self.times[-1, 0])
        times, reach = np.hstack([self.times, beside]), np.hstack([self.reach, reach])
        last = Corridor(self.pricing, self.layout, times, reach, earned=True)
        last.earlier = self.earlier
        return last

    def split(self, finest: float, most: int) -> Corridor:
        """With the best cells cut in three. The worst are dropped if there would be more than `most`.

        A cell may be flattered or overrated, so the few best of every valley come before the leader's many others.
        """
        rows, count = np.arange(len(self.times))[:, None], self.times.shape[1]
        crowded = self._cheaper_within(2 * _FLANK * self.reach) >= _CROWD
        ranks = [self.through, crowded, self.through > self.pricing.penalty / 2, self._repeated]
        cut = np.lexsort([*ranks, self.reach <= finest])[:, : max(min(most // 4, count // 2), 2)]
        taken = np.zeros(self.times.shape, dtype=bool)
        taken[rows, cut] = True
        rest = np.lexsort([*ranks, taken])[:, : min(most - 3 * cut.shape[1], count - cut.shape[1])]
        middle, third = self.times[rows, cut], self.reach[rows, cut] / 3
        times = np.hstack([middle, middle - 2 * third, middle + 2 * third, self.times[rows, rest]])
        reach = np.hstack([third, third, third, self.reach[rows, rest]])
        times = times.clip(self.times[0].min(), self.times[-1, 0])
        return Corridor(
            self.pricing, self.layout, times, reach, strict=not (self.pricing.formula.fast or self.layout.jumps)
        )

    @cached_property
    def best(self) -> Array:
        """The times of the cheapest path."""
        return self._path(self.weights, self._ahead)

    @cached_property
    def _repeated(self) -> Array:
        """Whether each cell's time has come before in its row."""
        return np.tril(self.times[:, :, None] == self.times[:, None], -1).any(axis=2)

    def _cheaper_within(self, distance: Array | float) -> Array:
        """For each cell, how many others within this distance have a cheaper path."""
        near = np.abs(self.times[:, :, None] - self.times[:, None]) <= np.expand_dims(distance, -1)
        others = np.where(self._repeated, np.inf, self.through)[:, None]
        return np.count_nonzero(near & (others < self.through[:, :, None]), axis=2)

    def rivals(self, ceiling: float, apart: float = _APART) -> Iterator[Array]:
        """Paths that cost less than `ceiling`, each through a valley that those before it miss; cheapest first."""
        apart, seen = apart * self.times[-1, 0] / len(self.weights), [self.best]
        open_ = (self.through < min(ceiling, self.pricing.penalty / 2)) & (self._cheaper_within(2 * apart) == 0)
        while (open_ := open_ & (np.abs(self.times - seen[-1][:, None]) > apart)).any():
            start, cell = np.unravel_index(np.where(open_, self.through, np.inf).argmin(), open_.shape)
            weights = self.weights.copy()
            weights[start] = np.where((np.arange(self.times.shape[1]) == cell)[:, None], weights[start], np.inf)
            seen.append(self._path(weights, _ahead(weights)))
            yield seen[-1]
        # Wide cells flatter a path that presses on constraints, and may have crowded out an earlier leader.
        earlier = self.earlier if self.total < ceiling and not self.pricing.rules.empty else []
        if not self.pricing.strain_price:  # the grid's own path counts only where its leeway had a price
            earlier = earlier[:-1]
        for path in [path for price, path in self.others if price < ceiling] + earlier:
            if all(np.abs(path - other).max() > 2 * apart for other in seen):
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
