"""Cycles between candidate start times, as the weighted arcs of a graph.

Each time stands for the cell around it. An arc meets a constraint if moving its ends within their cells could
make it so, and likewise gets a price break. A path is therefore infeasible only where no schedule near it is feasible.
Along a chain of binding constraints this leeway would add up to far cheaper schedules, so part of it has a price.
"""

from __future__ import annotations

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from formulations.modelling.compiled import Array, Indices, finite
from formulations.modelling.cycle_formula import CycleFormula, Named
from formulations.search.horizon.rules import Rules
from formulations.search.horizon.terms import Reader, Term

Selection = tuple[Indices | slice | None, ...]
_TOTAL, _AT_ONCE = "the total", 16_000
IN_CACHE = 100_000  # pairs of arcs to charge at once
_EASY, _WARY = (0.35, 2.0), (0.15, 20.0)  # the share of a pair's leeway that is free; the rest's price, in `scale`s
_FREE = 0.4  # the share of one cycle's leeway that is free


@dataclass(frozen=True)
class Pricing:
    formula: CycleFormula
    rules: Rules
    replaced: Collection[str]  # the model's cost terms that the user has swapped or dropped
    penalty: float  # for breaking a constraint; far more than any schedule costs
    scale: float = 0.0  # about what a schedule costs, without setups
    strain_price: float = 0.0  # of stretching one cycle by its whole length past a constraint; 0 where that is free
    dead_ends: Sequence[Array] = ()  # paths that misled a first look. Leeway is then dearer, and the grid finer there.


class Arcs:
    """The cycles from `times[first]` to `times[last]`. `reach` is half the width of each time's cell."""

    def __init__(self, pricing: Pricing, times: Array, reach: Array, first: Indices, last: Indices) -> None:
        self.pricing, self.times, self.reach, self.first, self.last = pricing, times, reach, first, last
        self._price()

    def _price(self) -> None:
        """To save memory, this keeps only the values that the rules read so far. Another n may need more."""
        self._read, self._read_nearby = set(self.pricing.rules.read), set(self.pricing.rules.read_nearby)
        self.values = self._priced(self.times, self.first, self.last, self._read)
        self.cost = self.values.pop(_TOTAL)
        self.__dict__.pop("_moved", None)

    def _priced(self, times: Array, first: Indices, last: Indices, read: set[str]) -> Named:
        """The arcs' total costs, and the values that are `read`. A few at a time fit in the cache."""
        pricing, found = self.pricing, list[Named]()
        each = math.prod(np.broadcast_shapes(first.shape, last.shape)[1:])
        step = max(_AT_ONCE // each, 1) if pricing.formula.fast else len(first)
        for starts, ends in ((first[at : at + step], last[at : at + step]) for at in range(0, len(first), step)):
            low, high = min(starts.min(), ends.min()), max(starts.max(), ends.max()) + 1
            costs, values = pricing.formula.price(times[low:high], starts - low, ends - low, not pricing.rules.empty)
            start, end = np.broadcast_arrays(times[starts], times[ends])
            total = sum((cost for name, cost in costs.items() if name not in pricing.replaced), 0 * end)
            values |= {f"costs[{name}]": v for name, v in costs.items()} | {"start_time": start, "end_time": end}
            for name in read & pricing.rules.integrals.keys():
                values[name] = pricing.rules.integrals[name].over(start, end, values)
            found.append({n: np.broadcast_to(v, end.shape) for n, v in values.items() if n in read})
            found[-1][_TOTAL] = np.where(np.isnan(total) | (end <= start), np.inf, total)
        return {name: np.concatenate([part[name] for part in found]) for name in found[0]}

    @cached_property
    def _moved(self) -> list[Named]:
        """The arcs' values as they are, with a later start, and with a later end."""
        times, later = np.r_[self.times, self.times + self.reach], len(self.times)
        return [
            self.values,
            self._priced(times, self.first + later, self.last, self._read_nearby),
            self._priced(times, self.first, self.last + later, self._read_nearby),
        ]

    def _stretched(self, side: int, now: Selection, before: Selection) -> Reader:
        """Reads the arcs' values with both ends moved outwards, or for a `side` of -1 inwards."""
        stated, late_start, late_end = (_reader(each, each, now, before) for each in self._moved)
        return cache(lambda *read: stated(*read) + side * (late_end(*read) - late_start(*read)))

    def charge(self, term: Term, now: Selection = (), before: Selection = (), *, earned: bool = False) -> Array:
        """What a term adds to the arcs `now`. A term on neighbours also reads the arcs `before` them.

        With `earned`, a comparison counts only if the arc reaches it as it stands.
        """
        if (self._read, self._read_nearby) != (self.pricing.rules.read, self.pricing.rules.read_nearby):
            self._price()
        pricing, summands = self.pricing, list(term.summands(_reader(self.values, self.values, now, before)))
        found = outer = inner = stated = sum(summands, np.zeros(()))

        def shift(earlier: int, later: int) -> Array:
            """How far moving one time moves the term. Summands that stay are skipped, as their sum is a large array."""
            moved = term.summands(_reader(self._moved[earlier], self._moved[later], now, before))
            changes = (finite(new - old) for new, old in zip(moved, summands, strict=True))
            return np.abs(sum((change for change in changes if change.any()), np.zeros(())))

        if term.jumps:
            first, last = (self._stretched(side, now, before) for side in (1, -1))
            outer, inner = term(first), term(last)
        if term.jumps and not earned:  # the second difference is about 0, unless a jump lies within reach
            found = np.fmin(stated, outer + inner - stated)
        for cusp in term.cusps:  # a root is so steep there that no grid comes near its bottom
            share = cusp(first) / (cusp(first) - cusp(last))
            found = np.where((share >= 0) & (share <= 1), np.fmin(found, term(_between(first, last, share))), found)
        if not term.is_cost:
            if term.jumps and earned:  # a slope shows on both sides, and a jump on one
                leeway = finite(np.fmin(np.abs(outer - stated), np.abs(inner - stated)))
            else:
                leeway = shift(0, 2) + shift(2, 1) + (shift(1, 0) if term.pair else 0)
            left, size = found - leeway, sum(np.abs(finite(summand)).max() for summand in summands) or 1.0
            broken = (left > 1e-9 * size) * (pricing.penalty + left * (pricing.penalty / size))
            found = broken + self._strain(term, found, leeway, size, now)
        return np.where(np.isnan(found), np.inf, found)

    def _strain(self, term: Term, excess: Array, leeway: Array, size: float, now: Selection) -> Array | float:
        """The price of using more leeway than rounding to the cells would, on average."""
        pricing = self.pricing
        if term.pair:
            free, price = _WARY if pricing.dead_ends else _EASY
            return (excess - free * leeway).clip(0) * (price * pricing.scale / size)
        if not pricing.strain_price:
            return 0.0
        stretch = (self.reach[self.first] + self.reach[self.last]) / (self.times[self.last] - self.times[self.first])
        used = excess / leeway - (0.0 if pricing.dead_ends else _FREE)
        return finite(used.clip(0, 1) * stretch[now].clip(0, 1)) * pricing.strain_price


def room_to_move(times: Array) -> Array:
    """The shorter of the two cycles that meet at each time; 0 for the first start and for the horizon."""
    lengths = np.diff(times)
    return np.r_[0, np.minimum(lengths[1:], lengths[:-1]), 0]


def _reader(earlier: Named, later: Named, now: Selection, before: Selection) -> Reader:
    return lambda cycle, name: later[name][now] if cycle else earlier[name][before]


def _between(first: Reader, last: Reader, share: Array) -> Reader:
    return lambda *read: first(*read) + share * (last(*read) - first(*read))
