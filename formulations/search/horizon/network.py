"""The cheapest path through one grid of start times, for each number of cycles, by dynamic programming.

A path is a global optimum up to the grid's error. Its cost ranks the numbers of cycles, and rules out most of
them without a solve. Terms on two neighbouring cycles need the network in `neighbours.py`.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from itertools import pairwise

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from formulations.modelling.compiled import Array, Indices
from formulations.search.horizon.arcs import Arcs, Pricing
from formulations.search.horizon.terms import Layout, Term

BAND = 30  # in a long schedule, the k-th start lies within this many cycles of where even spacing puts it
_FULL_GRID = 700  # up to this many cells, a cycle may have any length
FEW, _FINER, _ARCS = 8, 2.5, 1.5e6  # past so many cycles, constraints get up to so much finer a grid, of so many arcs
_ROUGH_SPAN = 8  # mean cycles in the longest arc, under rough laws


@dataclass(eq=False)
class Layer:
    """The least cost of reaching each node from `low` on with some cycles. Schedules that begin alike share it."""

    low: int
    costs: Array
    following: dict[tuple[Term, ...], Layer] = field(default_factory=dict)
    _merged: dict[frozenset[Layer], Layer] = field(default_factory=dict)

    def or_else(self, others: frozenset[Layer]) -> Layer:
        """The cheapest of several ways to the same nodes."""
        if others and others not in self._merged:
            self._merged[others] = Layer(self.low, np.minimum.reduce([each.costs for each in (self, *others)]))
        return self._merged.get(others, self)


class Network:
    """A grid laid out for about `expected` cycles. The arc [node, k] ends at that node, and spans `longest - k`."""

    def __init__(self, pricing: Pricing, expected: float, *, pinned: bool, sketch: bool) -> None:
        if expected <= FEW:  # a corridor then holds every valley, and a price on leeway would only overrate tight ones
            pricing = replace(pricing, strain_price=0.0)
        formula, self.pricing, self.pinned, self.sketch = pricing.formula, pricing, pinned, sketch
        self._plain = not formula.rough and pricing.rules.empty
        self.times = np.r_[formula.early_starts, self._grid(int(self._cells(expected, sketch)))]
        self._early = len(formula.early_starts)
        self.size, self.step = len(self.times) - 1, (len(self.times) - 1) / expected
        self.longest = min(self.size, self._longest())
        gaps, last = np.diff(self.times), np.arange(self.size + 1)[:, None]
        self.reach = np.r_[0, np.maximum(gaps[1:], gaps[:-1]) / 2, 0]
        self._first = last - np.arange(self.longest, 0, -1)
        exists = self._first >= 0
        self.arcs = Arcs(pricing, self.times, self.reach, self._first[exists], np.nonzero(exists)[0])
        self._weights: dict[tuple[Term, ...], Array] = {}
        self.origin, self._before = Layer(0, np.zeros(self._early + 1)), np.empty(self.longest + self.size + 1)
        self._windows = sliding_window_view(self._before, self.longest)

    def _cells(self, expected: float, sketch: bool) -> float:
        formula, plain = self.pricing.formula, self._plain
        per_cycle = min(max(800 / expected, 8), 12 if plain else 24) if formula.fast else 8
        per_cycle /= 4 if plain and self.pinned and formula.fast else 1  # only a start, which Newton finishes
        cells = max(per_cycle * expected, formula.cells, 200 * (formula.fast and not plain))
        if sketch:
            return max(cells / 4, 4 * expected)
        if self.pricing.strain_price and formula.fast and not self.pricing.rules.sampled:
            # Rounding adds up along a chain of binding constraints, and a long schedule has many near ties.
            return max(cells, min(cells * min(expected / FEW, _FINER), math.sqrt(_ARCS * expected / _ROUGH_SPAN)))
        return cells

    def _grid(self, cells: int) -> Array:
        """Dead ends gather where the rules leave least room, so the cells that most of them pass are cut in three."""
        times = self.pricing.formula.grid(cells)
        if not self.pricing.dead_ends:
            return times
        beside = times.searchsorted(np.concatenate(self.pricing.dead_ends))[:, None] + np.arange(-2, 2)
        cell, passes = np.unique(beside.clip(0, len(times) - 2), return_counts=True)
        cut = cell[np.argsort(-passes, kind="stable")[: cells // 4]]
        return np.union1d(times, times[cut] + np.outer([1 / 3, 2 / 3], np.diff(times)[cut]))

    def _longest(self) -> int:
        """The most cells in an arc."""
        formula = self.pricing.formula
        if self.size <= _FULL_GRID and formula.fast and not self._plain:
            return self.size
        cycles = (_ROUGH_SPAN if formula.rough else 5) if formula.fast else formula.span
        return int(cycles * self.step) + self._early

    def _weight(self, terms: tuple[Term, ...]) -> Array:
        if terms not in self._weights:
            self._weights[terms] = np.full(self._first.shape, np.inf, order="F")
            self._weights[terms][self._first >= 0] = sum(
                (self.arcs.charge(t) for t in terms if not t.pair), self.arcs.cost
            )
        return self._weights[terms]

    def _layers(self, layout: Layout) -> list[Layer]:
        layers = [self.origin]
        for number, terms in enumerate(layout.cycles, 1):
            layers.append(self.following(layers[-1], terms, number))
        return layers

    def following(self, last: Layer, terms: tuple[Term, ...], number: int) -> Layer:
        """The layer after the cycle of this number."""
        if terms not in last.following:
            band = self.step * (BAND + (0 if self.pinned and self.pricing.rules.empty else 0.4 * number))
            high = min(int(number * self.step + band), number * self.longest + self._early, self.size) + 1
            anywhere = self.longest == self.size and not self.pricing.rules.empty  # a rule may need many cycles
            low = min(max(0 if anywhere else int(number * self.step - band), 1), high - 1)
            last.following[terms] = Layer(low, self._advance(last, terms, low, high))
        return last.following[terms]

    def _advance(self, last: Layer, terms: tuple[Term, ...], low: int, high: int) -> Array:
        """The costs of the next layer, from node `low` to before `high`."""
        self._before[low : high + self.longest] = np.inf
        self._before[self.longest + last.low :][: len(last.costs)] = last.costs
        through = np.add(self._windows[low:high], self._weight(terms)[low:high], order="F")
        return through.min(axis=1)  # fastest across long columns

    def total(self, layout: Layout) -> float:
        return self.at_horizon(self._layers(layout)[-1])

    def at_horizon(self, last: Layer) -> float:
        return float(last.costs[-1].min()) if last.low + len(last.costs) > self.size else np.inf

    def path(self, layout: Layout) -> Indices:
        """The nodes of the cheapest path, from its first start to the horizon."""
        path, after = [self.size], np.zeros(1)
        for (layer, last), terms in zip(pairwise(self._layers(layout)[::-1]), layout.cycles[::-1], strict=True):
            node, after = self.back(last, layer, terms, path[-1], after)
            path.append(node)
        return np.array(path[::-1])

    def back(self, last: Layer, layer: Layer, terms: tuple[Term, ...], node: int, after: Array) -> tuple[int, Array]:
        """Where the best cycle to a node starts. `after` is what the next cycle adds to each arc, there as here."""
        low, high = max(last.low, node - self.longest), min(last.low + len(last.costs), node)
        arcs = self._weight(terms)[node, self.longest - node + low :][: high - low]
        return low + int((last.costs[low - last.low : high - last.low] + arcs).argmin()), after

    def cramps(self, layout: Layout) -> bool:
        """Whether the cheapest path has the longest arc or, under rough laws, two that no one arc could replace."""
        cells = np.convolve(np.diff(self.path(layout)), np.ones(1 + self.pricing.formula.rough))
        return bool(cells.max() >= self.longest)

    def strain(self, layout: Layout) -> float:
        """What the cheapest path pays for the leeway of constraints on single cycles. No plan pays it."""
        paid = 0.0
        for (first, last), terms in zip(pairwise(self.path(layout)), layout.cycles, strict=True):
            arc, costs = (last, self.longest - last + first), tuple(term for term in terms if term.is_cost)
            paid += self._weight(terms)[arc] - self._weight(costs)[arc]
        return paid

    def best_nodes(self, layout: Layout, count: int) -> Indices:
        """For each start and the horizon, the nodes through which the cheapest paths pass, best first."""
        layers, ahead = self._layers(layout), np.zeros(1)
        found, nodes = [np.full(count, self.size)], np.array([self.size])
        for layer, terms in zip(layers[-2::-1], layout.cycles[::-1], strict=True):
            least = nodes.min() - self.longest  # the earliest node from which an arc may lead to one of these
            onward = np.full(nodes.max() - least, np.inf)
            arcs = self._weight(terms)[nodes] + ahead[:, None]
            np.minimum.at(onward, self._first[nodes].ravel() - least, arcs.ravel())
            reached = np.arange(max(least, layer.low), min(nodes.max(), layer.low + len(layer.costs)))
            through = layer.costs[reached - layer.low] + onward[reached - least]
            nodes = reached[np.argsort(through)[: min(4 * count, np.isfinite(through).sum())]]
            ahead = onward[nodes - least]
            found.append(np.resize(nodes, count))
        return np.array(found[::-1])
