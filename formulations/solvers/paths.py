"""A grid of start times for `time-varying`, and the cheapest path through it for each number of cycles."""

from __future__ import annotations

import math
from typing import Any, Protocol

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from formulations.modelling.compiled import Array, finite
from formulations.modelling.forecast import Forecast
from formulations.modelling.laws import NumericLaw
from formulations.modelling.ranges import sample_times
from formulations.solvers.arcs import Arcs

BAND = 30  # in a long schedule, the k-th start lies within this many cycles of where an even pace puts it
_LONGEST = 5  # on a large grid, a cycle lasts at most this many average ones
_FULL_GRID = 700  # up to this many nodes, a cycle may have any length


class Pricing(Protocol):
    def price(self, arcs: Arcs, first: Any, last: Any, exists: Any) -> tuple[Array, float]: ...

    def setups(self, most: int) -> Array: ...


class Pace:
    """Cycles per unit time by the classical EPQ formula, read at each moment. It spaces the grid."""

    def __init__(self, p: Any) -> None:
        self.parameters = p
        laws = [law for law in vars(p).values() if isinstance(law, NumericLaw) and law.constant is None]
        self.times = sample_times(p.horizon, *laws)
        self.jumps = np.unique(np.concatenate([np.empty(0), *(law.jumps(self.times) for law in laws)]))
        self.tabled = any(isinstance(law.law.shape, Forecast) for law in laws)
        middle = (self.times[1:] + self.times[:-1]) / 2
        demand, price, decay = p.demand_rate(middle), p.unit_cost(middle), p.deterioration_rate(middle)
        load = 0.0 if p.production_rate is None else demand / p.production_rate(middle)
        carrying = (p.holding_cost(middle) + decay * (price + p.deterioration_cost)) * (1 - load)
        pull = demand * (carrying - p.unit_cost.slope(middle))
        self.density = np.sqrt(finite(pull).clip(0) / 2)
        rises = np.diff(pull)
        turns = np.count_nonzero(np.diff(rises[np.abs(rises) > 1e-9 * np.abs(pull).max()] > 0))
        self.rough = turns > 1 or len(self.jumps) > 0 or self.tabled or pull.min() < 0 or pull.max() > 5 * pull.mean()
        self.power = -math.log2(p.forgetting_rate)
        total = float(self.density.mean() * p.horizon)
        self.cycles = (
            (total / math.sqrt(p.setup_cost)) ** (2 / (2 + self.power)) if p.setup_cost else math.inf if total else 1
        )

    def nodes(self, count: int) -> Array:
        share = np.append(0, np.cumsum(self.density + 0.4 * (self.density.mean() or 1.0)))
        nodes = np.interp(np.linspace(0, share[-1], count + 1), share, self.times)
        nodes[-1], hair = self.times[-1], 1e-7 * self.times[-1] / count
        if inner := [
            jump + side for jump in self.jumps for side in (-hair, hair) if 2 * hair < jump < nodes[-1] - 2 * hair
        ]:
            apart = np.abs(nodes[:, None] - self.jumps).min(axis=1) > 2 * hair
            nodes = np.union1d(nodes[apart], [0.0, *inner, nodes[-1]])  # a start may sit on either side of a jump
        return nodes


class Paths:
    """Dynamic programming over one grid, laid out for about `expected` cycles."""

    def __init__(self, pace: Pace, pricing: Pricing, expected: float, pinned: bool) -> None:
        p = pace.parameters
        per_cycle = min(max(800 / expected, 8), 12 if pinned and not pace.rough else 24)
        least = min(max(8 * p.horizon, 600), 6000) if pace.tabled else 600 if pace.rough else 48
        nodes = pace.nodes(int(max(per_cycle * expected, least)))
        self.size, self.step = len(nodes) - 1, (len(nodes) - 1) / expected
        self.arcs = Arcs(p, nodes, max(4, 1024 // self.size))
        full = self.size <= _FULL_GRID and (pace.rough or not pinned)
        self.reach = self.size if full else min(self.size, int((_LONGEST + 3 * pace.rough) * self.step))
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
