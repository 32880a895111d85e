"""A grid of start times for `time-varying`, and the cheapest path through it for each number of cycles."""

from __future__ import annotations

from typing import Any, Protocol

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from formulations.modelling.compiled import Array
from formulations.modelling.cycle_formula import Arcs, CycleFormula

BAND = 30  # in a long schedule, the k-th start lies within this many cycles of where even spacing puts it
_LONGEST = 5  # on a large grid, a cycle lasts at most this many average ones
_FULL_GRID = 700  # up to this many nodes, a cycle may have any length


class Pricing(Protocol):
    def price(self, arcs: Arcs, first: Any, last: Any, exists: Any) -> tuple[Array, float]: ...

    def setups(self, most: int) -> Array: ...


class Paths:
    """Dynamic programming over one grid, laid out for about `expected` cycles."""

    def __init__(self, formula: CycleFormula, pricing: Pricing, expected: float, pinned: bool) -> None:
        per_cycle = min(max(800 / expected, 8), 12 if pinned and not formula.rough else 24)
        least = min(max(8 * formula.horizon, 600), 6000) if formula.tabled else 600 if formula.rough else 48
        nodes = formula.nodes(int(max(per_cycle * expected, least)))
        self.size, self.step = len(nodes) - 1, (len(nodes) - 1) / expected
        self.arcs = formula.arcs(nodes, max(4, 1024 // self.size))
        full = self.size <= _FULL_GRID and (formula.rough or not pinned)
        self.reach = self.size if full else min(self.size, int((_LONGEST + 3 * formula.rough) * self.step))
        last = np.arange(self.size + 1)[:, None]
        first = last - np.arange(self.reach, 0, -1)
        self.costs, self.penalty = pricing.price(self.arcs, np.maximum(first, 0), np.maximum(last, 1), first >= 0)
        layers = int(expected) if pinned else int(min(max(2.5 * expected + 6, 12), 1.5 * expected + BAND, self.size))
        self.layers: list[tuple[int, Array]] = [(0, np.zeros(1))]
        self.totals = np.full(layers + 1, np.inf)
        before = np.empty(self.reach + self.size + 1)
        windows = sliding_window_view(before, self.reach)
        for layer in range(1, layers + 1):
            band = self.step * (BAND + (0 if pinned else 0.4 * layer))
            low, high = (
                max(int(layer * self.step - band), 1),
                min(int(layer * self.step + band), layer * self.reach, self.size) + 1,
            )
            offset, values = self.layers[-1]
            before[low : high + self.reach] = np.inf
            before[self.reach + offset : self.reach + offset + len(values)] = values
            self.layers.append((low, (windows[low:high] + self.costs[low:high]).min(axis=1)))
            if low < high == self.size + 1:
                self.totals[layer] = self.layers[-1][1][-1]
        self.setups = pricing.setups(layers)
        self.totals += self.setups
        self.best = layers if pinned else int(self.totals.argmin())

    def path(self, cycles: int) -> Any:
        path = [self.size]
        for offset, values in self.layers[cycles - 1 :: -1]:
            low, high = max(offset, path[-1] - self.reach), min(offset + len(values), path[-1])
            arcs = self.costs[path[-1], self.reach - path[-1] + low : self.reach - path[-1] + high]
            path.append(low + int((values[low - offset : high - offset] + arcs).argmin()))
        return np.array(path[::-1])

    def breaks_rules(self, cycles: int) -> bool:
        return self.penalty / 2 < self.totals[cycles]
