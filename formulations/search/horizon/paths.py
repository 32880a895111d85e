"""What shortest paths say about each number of cycles: where to start, and the least that it can cost."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping
from dataclasses import replace
from itertools import islice

import numpy as np

from formulations import limits
from formulations.errors import LimitError
from formulations.local.job import Job
from formulations.modelling.compiled import Array, Numbers, finite
from formulations.modelling.cycle_formula import CycleFormula
from formulations.modelling.declarations import Variant
from formulations.modelling.model import Start
from formulations.modelling.specification import Specification
from formulations.search.horizon.arcs import Pricing
from formulations.search.horizon.corridor import Corridor
from formulations.search.horizon.neighbours import NeighbourNetwork
from formulations.search.horizon.network import BAND, Network
from formulations.search.horizon.newton import polished
from formulations.search.horizon.phases import PhaseCycles, from_phases
from formulations.search.horizon.rules import Layout, Rules, Term
from formulations.search.horizon.sharpening import DISTINCT, around, only, sharpest
from formulations.search.horizon.shooting import AmbiguousError, Shooting

_POLISHED = 15  # with more cycles than this, polishing a start takes less time than it saves
_FOLLOWED = 1500  # the most cells of a grid whose arcs keep the stock inside them, for integrals
_RIVALS = 4  # further paths to solve from, for one number of cycles
_SHOT = 200  # the most cycles for which shooting is faster than paths
_STRETCH = 4  # the most by which rules on neighbours may multiply a large number of cycles
_WIDE = 24  # cells for each start, among which to look for rivals on the grid


def formula_of(spec: Specification, shared: Mapping[str, Numbers] = {}) -> CycleFormula | None:
    """The model's own formula for a cycle, with the user's variables at these values."""
    if not spec.model.offers("cycle_formula"):
        return None
    return spec.model.cycle_formula(spec.numbers_at(shared), spec.form)


def too_many_cycles(spec: Specification) -> LimitError:
    setup = getattr(spec.values.numbers, "setup_cost", None)
    cause = "setups are" if setup is None or spec.costs else f"setup_cost = {setup:g} is"
    return LimitError(
        f"{cause} so cheap that the best plan has more than {limits.CYCLES} cycles, the limit. "
        "Raise the setup cost, shorten the horizon, or fix cycles."
    )


class Paths:
    """Paths with the user's variables held at `shared`."""

    totals: dict[int, float]  # the cost of each number of cycles, on the grid
    first: int  # the cheapest of them

    def __init__(
        self, job: Job, shared: Mapping[str, Numbers], *, sketch: bool = False, like: Paths | None = None
    ) -> None:
        """A `sketch` has a much coarser grid, enough to compare values of the variables.

        `like` lends its formula, if it differs only in variables that the formula does not read.
        """
        self.job, self.shared, self.sketch, spec = job, shared, sketch, job.spec
        heeds_rules = like and like.formula.pliable and like.rules.left_out
        read = spec.decided_parameters | {name for name in shared if heeds_rules and spec.has_rule_with(name)}
        if like and all(np.array_equal(shared[name], like.shared[name]) for name in read):
            self.formula: CycleFormula = like.formula
        else:
            self.formula = formula_of(spec, shared) or from_phases(job, shared)
        formula = self.formula
        expected = spec.cycles or max(formula.cycles, 1.0)
        if expected > limits.CYCLES and not (spec.constraints or spec.costs or spec.variables or spec.fixed):
            raise too_many_cycles(spec)
        self._by_count = formula.count_costs(limits.CYCLES + 1)
        expected = 30 if expected > limits.CYCLES else expected
        self.pricing = self._pricing(expected)
        self.rules: Rules = self.pricing.rules
        if isinstance(formula, PhaseCycles) and formula.pliable and self.rules.layout(3):
            self.formula = formula = formula.obeying(spec, self.rules.left_out)
            self.pricing = replace(self.pricing, formula=formula, replaced=spec.costs.keys() - formula.obeyed)
        self._corridors: dict[int, Corridor] = {}
        self._lay_out(expected)
        own: Collection[str] = ()  # the model's constraints. Swapping one changes what a cycle is.
        if spec.constraints and formula.faithful:
            own = job.cache.formulation(spec.without_rules(), Variant(2)).rows
        free = spec.variables.keys() - spec.fixed.keys()
        self.same_plans = formula.faithful and not free and spec.constraints.keys().isdisjoint(own)
        roughly = self.rules.left_out & spec.costs.keys() or formula.obeyed
        self._same_costs = self.same_plans and not job.relaxed and not roughly
        self._miss = 0.0  # the most by which a path has overrated a plan
        self._overrated: dict[int, float] = {}  # by how much each corridor overrated its plan; often negative
        # What the number of cycles can change of the cost, against which errors are measured.
        setups = sum(float(values[self.first]) for values in self._by_count.values())
        self._at_stake = setups or (1e-2 * abs(self.totals[self.first]) if self.feasible(self.first) else 0.0)

    def _pricing(self, expected: float) -> Pricing:
        """A few cycles of a usual length show which names a cycle has, and how large a penalty must be."""
        spec = self.job.spec
        if not (spec.constraints or spec.costs or spec.fixed.keys() - {"cycles"}):
            return Pricing(self.formula, Rules(spec, {}, [], [], None), (), math.inf)
        times = self.formula.grid(int(8 * expected))
        first = np.arange(0, len(times) - 8, max(len(times) // 8, 1))
        costs, quantities = self.formula.price(times, first, first + 8, True)
        single = {name: value for name, value in self.shared.items() if not np.ndim(value) or name in spec.fixed}
        known = {**spec.values.definitions, **spec.constants, **single}
        names, terms = ([name for name in each if name not in self.formula.pliable] for each in (quantities, costs))
        few = max(self.formula.cells, len(times)) <= _FOLLOWED
        followed = list(self.formula.follow(times[:1], times[1:2], times[:1])) if few else []
        rules = Rules(spec, known, names, terms, self.job.relaxed, followed)
        size = sum(finite(np.abs(values)).max(initial=0.0) for values in (*costs.values(), *self._by_count.values()))
        scale = expected * sum(finite(np.abs(values)).mean() for values in costs.values())
        return Pricing(self.formula, rules, spec.costs.keys(), 1e6 * expected * (size or 1.0), scale)

    def _lay_out(self, expected: float) -> None:
        """Rules on neighbours need a dearer network, so the other rules first say about how many cycles there are."""
        expected, alone = self._fit(Network, expected, BAND / 2, math.inf), self.first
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
            elif network.longest < network.size and (not layout or network.longest in np.diff(network.path(layout))):
                expected = max(expected / 3, 1)  # cycles may want to be longer than this grid allows
            elif layout and not expected / 1.3 - spare <= self.first <= most:
                expected = self.first * (1.2 if self.first > expected else 1)
        return laid[-1]

    def _rank(self, expected: float) -> None:
        self.totals, self.first = {}, self.job.spec.cycles or 1
        for cycles in [self.first] if self.job.spec.cycles else range(1, min(self.network.size, limits.CYCLES + 1) + 1):
            self.job.clock.pulse()
            layout = self.rules.layout(cycles)
            self.totals[cycles] = self.network.total(layout) + self._on_count(layout) if layout else math.inf
            self.first = cycles if self.totals[cycles] < self.totals[self.first] else self.first
            enough = max(
                min(2 * self.first + 4, self.first + BAND), expected, 2 * BAND * bool(layout and layout.on_count)
            )
            if cycles > enough and self.feasible(self.first):
                break
        if math.isinf(self.totals[self.first]):
            self.first = round(expected)

    def _on_count(self, layout: Layout) -> float:
        cycles = len(layout.cycles)
        total = layout.constant + sum(
            v[cycles] for name, v in self._by_count.items() if name not in self.job.spec.costs
        )
        for term in layout.on_count:
            value = float(term(lambda *_: np.array([cycles]))[0])
            total += value if term.is_cost else self.pricing.penalty * (value > 0) * (1 + abs(value))
        return float(total)

    def _layout(self, cycles: int) -> Layout | None:
        return self.rules.layout(cycles) if math.isfinite(self.totals.get(cycles, math.inf)) else None

    def feasible(self, cycles: int) -> bool:
        return bool(self.totals.get(cycles, math.inf) < self.pricing.penalty / 2)

    @property
    def least(self) -> float:
        return self.totals.get(self.first, math.inf)

    def ranked(self) -> list[int]:
        """The numbers of cycles that have a feasible path, cheapest first."""
        return sorted(filter(self.feasible, self.totals), key=self.totals.__getitem__)

    def is_sharp(self, cycles: int) -> bool:
        """Whether a solver will hardly move the start for this number, so that guards would only slow it down."""
        return self._same_costs and cycles in self._corridors and self._corridors[cycles].averaging

    def _corridor(self, cycles: int, ceiling: float = math.inf) -> Corridor | None:
        """None where the grid's own path is start enough. One that must cost more than `ceiling` may stay blunt."""
        if not (layout := self._layout(cycles)) or not self.feasible(cycles) or self.job.relaxed:
            return None
        rough, rules = self.formula.rough, self.rules
        worthwhile = rough or not rules.empty if self.formula.fast else rough and not rules.left_out
        if not (worthwhile or layout.pairs or layout.jumps):
            return None
        if cycles not in self._corridors:
            error = self._at_stake * cycles / self.network.size / 3  # of the grid
            self._corridors[cycles] = sharpest(self.network, layout, ceiling - self._on_count(layout), error)
        return self._corridors[cycles]

    def _price(self, corridor: Corridor) -> float:
        return corridor.total + self._on_count(corridor.layout)

    def favourites(self) -> list[int]:
        """The numbers in the order in which to solve them. Sharp paths tell neighbours apart, where the grid cannot."""
        ranked = self.ranked()
        if not (ranked and self._same_costs and (best := self._corridor(ranked[0])) and best.averaging):
            return ranked
        cycles = ranked[0]
        for side in (1, -1):
            while (other := self._corridor(cycles + side, self._price(best) + self._margin(cycles))) and (
                self._price(other) < self._price(best)
            ):
                cycles, best = cycles + side, other
        return [cycles, *ranked]

    def hopeless(self, cycles: int) -> bool:
        """Whether the constraints rule this number out."""
        priced = [n for n, total in self.totals.items() if math.isfinite(total)]
        if not self.same_plans or not priced:
            return False
        return not self.feasible(min(priced, key=lambda n: abs(n - cycles)))  # beyond the grid, the nearest decides

    def doubtful(self, cycles: int) -> bool:
        """Whether the constraints seem to rule this number out, but only on cells so fine that many were dropped."""
        corridor = self._corridor(cycles) if self.same_plans and self.rules.constraints and self.formula.fast else None
        return corridor is not None and corridor.closes

    def floor(self, cycles: int) -> float:
        """What a plan with this many cycles must cost, as far as the grid can tell."""
        if not (self._same_costs and self.feasible(cycles)):
            return -math.inf
        # A start half a cell out of place adds about 1 / (6 cells-per-cycle²) to a cycle's carrying cost.
        cell = cycles / self.network.size
        if self.rules.empty:  # At a kink of a law, and more so of a rule, it adds far more.
            share = cell / 8 if self.formula.rough else cell**2 / 4
        else:
            share = cell / 3 if self.formula.fast else cell / 8
        error = max(self._miss, self._at_stake * share)
        return self.totals[cycles] - error * (1 + 6 / math.sqrt(cycles))

    def may_beat(self, cycles: int, cost: float) -> bool:
        if self.floor(cycles) >= cost:
            return False
        ceiling = cost + self._margin(cycles)
        corridor = self._corridor(cycles, ceiling) if self._same_costs else None
        return (corridor is None or self._price(corridor) < ceiling) and not self.hopeless(cycles)

    def _margin(self, cycles: int) -> float:
        """The error of a sharpened path. Over many cycles most of it is common to all, and shows in the first solve."""
        exact = self.formula.fast and not (self.rules.readings or self._paired)
        error = self._at_stake / math.sqrt(cycles) * (2e-4 if exact else 3e-3 if self.rules.empty else 2e-2)
        common = [miss for n, miss in self._overrated.items() if self.is_sharp(n) and abs(n - cycles) < cycles / 10]
        if common:
            return min(error, max(common) + error / 5)
        return error + max([0.0, *self._overrated.values()])

    def learn(self, cycles: int, cost: float) -> None:
        """Hear what a number of cycles turned out to cost."""
        if self.feasible(cycles):
            self._miss = max(self._miss, self.totals[cycles] - cost)
        if corridor := self._corridors.get(cycles):
            self._overrated[cycles] = self._price(corridor) - cost

    def start(self, cycles: int) -> Start:
        layout, corridor = self._layout(cycles), self._corridors.get(cycles) or self._corridor(cycles)
        if corridor and math.isfinite(corridor.total):
            return self._start(corridor.best)
        if layout:
            times = self.network.times[self.network.path(layout)]
            smooth = self.formula.fast and not self.formula.rough and self.rules.empty and not self.job.relaxed
            return self._start(polished(self.pricing, times) if smooth and cycles > _POLISHED else times)
        grid = self.formula.grid(cycles)
        return self._start(grid[np.linspace(0, len(grid) - 1, cycles + 1).round().astype(int)])

    def rivals(self, cycles: int, cost: float) -> list[Start]:
        """Starts in other valleys that may cost less than this."""
        if not (corridor := self._corridor(cycles)):
            return []
        priced = cost + max(self._overrated.get(cycles, 0.0), 0.0) - self._on_count(corridor.layout)
        ceiling = priced if self._same_costs else corridor.total
        ceiling = min(ceiling + self._margin(cycles), self.pricing.penalty / 2)
        paths = list(islice(corridor.rivals(ceiling), _RIVALS))
        if self.rules.constraints and not self.formula.fast:
            # How a coarse grid falls against a constraint ranks the valleys by luck, and solves are cheap beside it.
            coarse = around(self.network, corridor.layout, _WIDE)
            paths += islice(coarse.rivals(ceiling, DISTINCT), _RIVALS)
        return [self._start(times) for times in paths]

    def _start(self, times: Array) -> Start:
        index = np.arange(len(times))
        found = self.formula.price(times, index[:-1], index[1:], True)[1]
        usable = {name: values for name, values in found.items() if np.isfinite(values).all()}
        return Start({**usable, **self.shared, "start_time": times[:-1]})
