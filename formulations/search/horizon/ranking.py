"""Ranks the numbers of cycles, on a grid that suits the best of them or, under a chain of equations, by shooting."""

from __future__ import annotations

import math

import numpy as np

from formulations import limits
from formulations.errors import LimitError
from formulations.local.job import Job
from formulations.modelling.compiled import Array, Indices
from formulations.modelling.cycle_formula import Named
from formulations.modelling.specification import Specification
from formulations.search.horizon.arcs import Pricing
from formulations.search.horizon.corridor import Corridor
from formulations.search.horizon.neighbours import NeighbourNetwork
from formulations.search.horizon.network import BAND, Network
from formulations.search.horizon.sharpening import only
from formulations.search.horizon.shooting import AmbiguousError, Shooting
from formulations.search.horizon.terms import Layout, Term
from formulations.search.horizon.waivers import allotted

_SHOT = 200  # the most cycles to shoot for, since a step is taken for each
_STRETCH = 4  # the most by which rules on neighbours may multiply a large number of cycles


def too_many_cycles(spec: Specification) -> LimitError:
    setup = getattr(spec.values.numbers, "setup_cost", None)
    cause = "setups are" if setup is None or spec.costs else f"setup_cost = {setup:g} is"
    return LimitError(
        f"{cause} so cheap that the best plan has more than {limits.CYCLES} cycles, the limit. "
        "Raise the setup cost, shorten the horizon, or fix cycles."
    )


class Ranking:
    """A `sketch` has a much coarser grid, enough to compare values of the user's variables."""

    totals: dict[int, float]  # the cost of each number of cycles, on the grid
    first: int  # the cheapest of them
    _allotted: dict[int, Layout]  # where some limits may be waived

    def __init__(self, job: Job, pricing: Pricing, by_count: Named, expected: float, *, sketch: bool) -> None:
        """`by_count` holds the cost terms that depend on the number of cycles alone."""
        self.job, self.pricing, self._by_count, self.sketch = job, pricing, by_count, sketch
        self.formula, self.rules = pricing.formula, pricing.rules
        self._corridors: dict[int, Corridor] = {}
        self._lay_out(expected)

    def _lay_out(self, expected: float) -> None:
        """Rules on neighbours need a dearer network, so the other rules first say about how many cycles there are."""
        expected, alone = self._fit(Network, expected, BAND / 2, BAND if self.rules.counted else math.inf), self.first
        layout = self.rules.layout(max(alone, self.job.spec.cycles or 3)) or self.rules.layout(alone)
        self._paired = bool(layout and layout.pairs and self.feasible(alone))
        self.shot = bool(self._paired and layout and layout.chain and self._shoot(layout.chain))
        if self.shot or not self._paired:
            return
        most = min(max(_STRETCH * alone, 2 * BAND), limits.CYCLES)
        expected, spare = (alone, 2) if self.formula.fast else (expected, BAND / 2)
        self._fit(NeighbourNetwork, expected, spare, most)
        if self.first > most:  # between cycles of a few cells, any rule seems to hold. That leaves few and long ones.
            self._fit(NeighbourNetwork, 4, 0, limit=0)
            self.totals = {n: total + self.pricing.penalty * (n > alone) for n, total in self.totals.items()}
            self.first = next(iter(self.ranked()), alone)

    def _shoot(self, equation: Term) -> bool:
        """Price the schedules that this equation leaves, in place of the paths. Says whether any is feasible."""
        cycles, alone = self.job.spec.cycles, self.first
        if not self.formula.fast or self.sketch or self.job.relaxed or cycles == 1 or alone > _SHOT:
            return False
        numbers = range(cycles or max(alone - 2 * BAND, 2), (cycles or alone + min(alone + 10, 2 * BAND)) + 1)
        totals, found = dict.fromkeys(numbers, math.inf), dict[int, Corridor]()
        try:
            for origin in {self.network.times[0], self.formula.first_start}:
                for times in Shooting(self.pricing, equation, origin, numbers, self.job.clock.pulse).schedules():
                    layout = self.rules.layout(count := len(times) - 1)
                    if layout and layout.chain is equation:
                        corridor = only(self.pricing, layout, times)
                        if (price := self._price(corridor)) < totals[count]:
                            totals[count], found[count] = price, corridor
        except AmbiguousError:
            return False
        if min(totals.values()) >= self.pricing.penalty / 2:
            return False
        self.totals, self._corridors = {n: self.totals[n] for n in self.totals.keys() & {1}} | totals, found
        self.first = self.ranked()[0]
        return True

    def _fit(self, kind: type[Network], expected: float, spare: float, limit: float) -> float:
        """Lay grids until one suits its best number of cycles, give or take `spare`, or that number passes `limit`.

        The rules may move it far from the expected one. Returns the number for which the last grid was laid.
        """
        spec, laid = self.job.spec, list[float]()
        while len(laid) < 6 and not any(0.8 < expected / before < 1.25 for before in laid):
            laid.append(expected)
            self.network = network = kind(self.pricing, expected, pinned=bool(spec.cycles), sketch=self.sketch)
            self._rank(expected)
            if spec.cycles or self.first > limit:
                break
            if self.first > limits.CYCLES:
                raise too_many_cycles(spec)
            layout = self._layout(self.first) if self.feasible(self.first) else None
            most = min(network.size / (2.5 if self.sketch else 5), 1.3 * expected + spare)
            if not layout and self.first > most:
                expected = min(2 * self.first, limits.CYCLES)  # the more cycles, the nearer to feasible
            elif network.longest < network.size and (not layout or network.cramps(layout)):
                expected = max(expected / 3, 1)  # cycles may want to be longer than this grid allows
            elif layout and not expected / 1.3 - spare <= self.first <= most:
                expected = self.first * (1.2 if self.first > expected else 1)
        return laid[-1]

    def _rank(self, expected: float) -> None:
        self.totals, self._allotted, self.first = {}, {}, self.job.spec.cycles or self.job.fewest_cycles
        drops = any((np.diff(costs[: 2 * BAND]) < 0).any() for costs in self._by_count.values())  # as at a rebate
        most = self.job.spec.cycles or min(self.network.size, limits.CYCLES + 1)
        for cycles in range(self.first, max(most, self.first) + 1):
            self.job.clock.pulse()
            if (layout := self.rules.layout(cycles)) and layout.allowances:
                layout = self._allotted[cycles] = allotted(self.network, layout)
            self.totals[cycles] = self.network.total(layout) + self._on_count(layout) if layout else math.inf
            self.first = cycles if self.totals[cycles] < self.totals[self.first] else self.first
            enough = max(
                min(2 * self.first + 4, self.first + BAND),
                expected,
                2 * BAND * bool(drops or (layout and layout.on_count)),
            )
            if (cycles > enough and self.feasible(self.first)) or (self.rules.counted and cycles > 2 * BAND):
                break
        if math.isinf(self.totals[self.first]):
            self.first = round(expected)

    def _on_count(self, layout: Layout) -> float:
        return layout.constant + float(self._on_counts(layout, np.array([len(layout.cycles)]))[0])

    def _on_counts(self, layout: Layout, numbers: Indices) -> Array:
        """What each of these numbers of cycles costs, wherever they start."""
        own = (costs[numbers] for name, costs in self._by_count.items() if name not in self.job.spec.costs)
        total = sum(own, np.zeros(len(numbers)))
        for term in layout.on_count:
            value = term(lambda *_: numbers)
            total += value if term.is_cost else self.pricing.penalty * (value > 0) * (1 + np.abs(value))
        return total

    def far_valley(self, margin: float) -> int | None:
        """Where a valley begins among more cycles than were ranked, as at a rebate, if it comes within this margin.

        The cost of the cycles themselves is extrapolated: as 1/n if it falls, and as n if it rises.
        """
        priced = [n for n, total in self.totals.items() if math.isfinite(total)]
        if len(priced) < 2 or not (layout := self._layout(priced[-1])) or not layout.on_count:
            return None
        known = np.array([priced[len(priced) // 2 - 1], priced[-1]])
        rest = np.array([self.totals[n] for n in known.tolist()]) - self._on_counts(layout, known)
        numbers = np.arange(known[1], (self.job.settings.max_cycles or limits.CYCLES) + 1)
        power = 1.0 if rest[1] > rest[0] else -1.0
        trend = (numbers**power - known[1] ** power) * np.diff(rest) / np.diff(known**power)
        costs = self._on_counts(layout, numbers) + rest[1] + trend
        # Towards the limit, a search is slow and may end in an error, so the valley must be cheaper outright.
        near = costs < self.least + margin * (numbers < limits.CYCLES / 2)
        ridge = None
        for cycles, falls, is_near in zip(numbers[1:].tolist(), np.diff(costs) < 0, near[1:], strict=True):
            if not falls:
                ridge = cycles
            elif ridge and is_near:
                return int(ridge + 1)
        return None

    def _layout(self, cycles: int) -> Layout | None:
        priced = math.isfinite(self.totals.get(cycles, math.inf))
        return self._allotted.get(cycles) or self.rules.layout(cycles) if priced else None

    def feasible(self, cycles: int) -> bool:
        return bool(self.totals.get(cycles, math.inf) < self.pricing.penalty / 2)

    @property
    def has_plan(self) -> bool:
        return self.feasible(self.first)

    @property
    def least(self) -> float:
        return self.totals.get(self.first, math.inf)

    def ranked(self) -> list[int]:
        """The numbers of cycles that have a feasible path, cheapest first."""
        return sorted(filter(self.feasible, self.totals), key=self.totals.__getitem__)

    def _price(self, corridor: Corridor) -> float:
        return corridor.total + self._on_count(corridor.layout)
