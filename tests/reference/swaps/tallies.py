"""A horizon under a rule that counts cycles. Those that meet a limit are `held` to it, and the others are free."""

from itertools import pairwise

import numpy as np

from .horizons import FEASIBLE, Horizon

# The rule as written; whether it counts the held cycles, or else the free ones; and the margins of a held one.
KINDS = {
    "large lots": ("sum(lot_size >= {a}) >= {count}", True, lambda q, a, b: [q["lot_size"] / a - 1]),
    "few large lots": ("sum(lot_size > {a}) <= {count}", False, lambda q, a, b: [1 - q["lot_size"] / a]),
    "few short cycles": ("sum(cycle_time < {a}) <= {count}", False, lambda q, a, b: [q["cycle_time"] / a - 1]),
    "busy window": (
        "sum((start_time >= {a}) * (start_time <= {b})) >= {count}",
        True,
        lambda q, a, b: [q["start"] / a - 1, 1 - q["start"] / b],
    ),
    "quiet window": (
        "sum((start_time > {a}) * (start_time < {b})) <= {count}",
        False,
        lambda q, a, b: [np.maximum(1 - q["start"] / a, q["start"] / b - 1)],
    ),
    "one large lot": ("max(lot_size) >= {a}", True, lambda q, a, b: [q["lot_size"] / a - 1]),
}
MOST_CYCLES = 30


class Counted(Horizon):
    def __init__(self, keywords, kind, count, a, b=0):
        written, self._counts_held, margins = KINDS[kind]
        super().__init__(keywords)
        rules = {**self.keywords.get("constraints", {}), "count": written.format(a=a, b=b, count=count)}
        self.keywords = self.keywords | {"constraints": rules}
        self._count, self._held, self._edges = count, None, [a, b] * bool(b)
        self._margins = lambda quantities: margins(quantities, a, b)

    def _stocked(self, start, end):
        cost, quantities = super()._stocked(start, end)
        return cost, quantities | {"start": start + 0 * end}

    def _assess(self, times):
        """Outside a polish, the cycles with the widest margins are the ones that are held."""
        cost, others = super()._assess(times)
        margins = self._margins(self._cycles(times)[1])
        if self._held is not None:
            return cost, np.concatenate([others, *(each[..., self._held] for each in margins)], axis=-1)
        widest = np.sort(np.r_[np.min(margins, axis=0), np.full(self._count, -1.0)])[::-1]
        return cost, np.r_[others, widest[: self._count if self._counts_held else max(len(others) - self._count, 0)]]

    def _grid(self):
        return np.union1d(super()._grid(), self._edges)

    def _proposals(self, grid, ease, setup, tried):
        """For the best numbers of cycles, the cheapest path that has the right count."""
        costs = self._arcs(grid, ease)[0] + self.keywords["setup_cost"]
        margin = np.min(self._margins(self._stocked(grid[:, None], grid[None])[1]), axis=0)
        held = np.where(margin >= -ease, costs, np.inf)
        plain, counted = (costs, held) if self._counts_held else (held, costs)
        reach = np.full((MOST_CYCLES + 1, self._count + 1, len(grid)), np.inf)  # by cycles, count and node
        reach[0, 0 if self._counts_held else slice(None), 0] = 0
        for before, now in pairwise(reach):
            now[:] = (before[..., None] + plain).min(axis=1)
            now[1:] = np.minimum(now[1:], (before[:-1, :, None] + counted).min(axis=1))
        totals, found = reach[:, -1, -1], []
        for cycles in np.flatnonzero(totals < totals.min() + 0.2 * self.keywords["setup_cost"]):
            path, count = [len(grid) - 1], self._count
            for before in reach[cycles - 1 :: -1]:
                ways = [
                    before[count - step] + arcs[:, path[0]] for step, arcs in enumerate([plain, counted][: count + 1])
                ]
                step, node = np.unravel_index(np.argmin(ways), np.shape(ways))
                path, count = [node, *path], count - step
            found.append(grid[path])
        return found

    def _polish(self, times):
        """With the widest margins held, and with each of those swapped for a neighbour."""
        margin = np.min(self._margins(self._cycles(times)[1]), axis=0)
        needed = self._count if self._counts_held else len(margin) - self._count
        held = np.argsort(np.argsort(-margin)) < needed
        masks, polished = [held], []
        for at in np.flatnonzero(held[1:] != held[:-1]):
            masks.append(held ^ np.isin(np.arange(len(held)), [at, at + 1]))
        for self._held in masks:
            polished.append(super()._polish(times))
        self._held = None
        return min(polished, key=lambda each: (self._violation(each) > FEASIBLE, self._cost(each)))
