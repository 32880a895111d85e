"""Cycles between candidate start times, as the weighted arcs of a graph.

Each time stands for the cell around it. An arc meets a constraint if moving its ends within their cells could
make it so. A path is therefore infeasible only where no schedule near it is feasible.
"""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from formulations.modelling.compiled import Array, Indices, finite
from formulations.modelling.cycle_formula import CycleFormula, Named
from formulations.search.horizon.rules import Rules, Term

Selection = tuple[Indices | slice | None, ...]


@dataclass(frozen=True)
class Pricing:
    formula: CycleFormula
    rules: Rules
    replaced: Collection[str]  # the model's cost terms that the user has swapped or dropped
    penalty: float  # for breaking a constraint; far more than any schedule costs


class Arcs:
    """The cycles from `times[first]` to `times[last]`. `reach` is half the width of each time's cell."""

    def __init__(self, pricing: Pricing, times: Array, reach: Array, first: Indices, last: Indices) -> None:
        self.pricing, self.times, self.reach, self.first, self.last = pricing, times, reach, first, last
        costs, self.values = self._priced(times, first, last)
        total = sum((cost for name, cost in costs.items() if name not in pricing.replaced), 0 * self.values["end_time"])
        self.cost: Array = np.where(np.isnan(total) | (times[last] <= times[first]), np.inf, total)

    def _priced(self, times: Array, first: Indices, last: Indices) -> tuple[Named, Named]:
        costs, values = self.pricing.formula.price(times, first, last, not self.pricing.rules.empty)
        start, end = np.broadcast_arrays(times[first], times[last])
        return costs, values | {f"costs[{name}]": v for name, v in costs.items()} | {
            "start_time": start,
            "end_time": end,
        }

    @cached_property
    def _moved(self) -> list[Named]:
        """The arcs' values as they are, with a later start, and with a later end."""
        times, later = np.r_[self.times, self.times + self.reach], len(self.times)
        return [
            self.values,
            self._priced(times, self.first + later, self.last)[1],
            self._priced(times, self.first, self.last + later)[1],
        ]

    def charge(self, term: Term, now: Selection = (), before: Selection = ()) -> Array:
        """What a term adds to the arcs `now`. A term on neighbours also reads the arcs `before` them."""

        def value(earlier: Named, later: Named) -> Array:
            return term(lambda cycle, name: later[name][now] if cycle else earlier[name][before])

        found = value(self.values, self.values)
        if not term.is_cost:
            moves = [(0, 2), (2, 1), (1, 0)][: 2 + term.pair]
            left = found - sum(finite(np.abs(value(self._moved[a], self._moved[b]) - found)) for a, b in moves)
            size = finite(np.abs(found)).max() or 1.0
            found = self.pricing.penalty * (left > 1e-9 * size) * (1 + left / size)
        return np.where(np.isnan(found), np.inf, found)
