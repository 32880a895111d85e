"""What shortest paths say about each number of cycles: where to start, and the least that it can cost."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from itertools import islice

import numpy as np

from formulations import limits
from formulations.local.job import Job
from formulations.modelling.compiled import Array, Numbers, finite
from formulations.modelling.cycle_formula import CycleFormula, Named
from formulations.modelling.declarations import Variant
from formulations.modelling.model import Start
from formulations.modelling.specification import Specification
from formulations.search.horizon.arcs import Pricing, room_to_move
from formulations.search.horizon.corridor import SHORT, Corridor
from formulations.search.horizon.integrals import Inside
from formulations.search.horizon.network import BAND
from formulations.search.horizon.newton import polished
from formulations.search.horizon.phases import PhaseCycles, from_phases
from formulations.search.horizon.ranking import Ranking, too_many_cycles
from formulations.search.horizon.rules import Rules
from formulations.search.horizon.sharpening import DISTINCT, around, leading, sharpest
from formulations.search.horizon.waivers import runners_up

_POLISHED = 15  # with more cycles than this, polishing a start takes less time than it saves
TIE = 0.005  # of a sketch's cost: its usual error
_HOPEFUL = 0.25  # of the setups: the most by which it may overrate a plan beyond that
_MISLED, _FLATTERED = 3, 1.5  # so many closed paths, or one off by so many grid errors, call for a second look
_RIVALS = 4  # further paths to solve from, for one number of cycles
_SHIFTS = (0.03, 0.1, 0.3)  # of each start, as shares of the shorter cycle beside it
_STRAIN = 20  # setups: more than a constraint's multiplier is likely to be, for a whole cycle
_WIDE = 24  # cells for each start, among which to look for rivals on the grid


def formula_of(spec: Specification, shared: Mapping[str, Numbers] = {}) -> CycleFormula | None:
    """The model's own formula for a cycle, with the user's variables at these values."""
    if not spec.model.offers("cycle_formula"):
        return None
    return spec.model.cycle_formula(spec.numbers_at(shared), spec.form)


def _quantities(formula: CycleFormula, times: Array) -> Named:
    index = np.arange(len(times))
    found = formula.price(times, index[:-1], index[1:], True)[1]
    return {name: values for name, values in found.items() if np.isfinite(values).all()}


def _setups_within(formula: CycleFormula, cycles: int) -> float:
    """What so many cycles cost however short they are. A setup that is discounted is no cost of the count alone."""
    times = formula.first_start + (formula.horizon - formula.first_start) * (0.5 + np.array([0, 1e-3 / cycles]))
    return cycles * float(finite(np.sum([*formula.price(times, np.array([0]), np.array([1]), False)[0].values()])))


def start_at(formula: CycleFormula, start_times: Numbers) -> Start:
    """With the lots that these start times need, if they are in order."""
    times = np.r_[start_times, formula.horizon]
    return Start(_quantities(formula, times) if (np.diff(times, prepend=0) >= 0).all() else {})


def _pricing(
    job: Job, formula: CycleFormula, shared: Mapping[str, Numbers], by_count: Named, expected: float
) -> Pricing:
    """A few cycles of a usual length show which names a cycle has, and how large a penalty must be."""
    spec = job.spec
    if isinstance(formula, PhaseCycles) and formula.limits:
        spec = spec.but(constraints={**formula.limits, **spec.constraints})
    if not (spec.constraints or spec.costs or spec.fixed.keys() - {"cycles"}):
        return Pricing(formula, Rules(spec, {}, [], [], None), (), math.inf)
    times = formula.grid(int(8 * expected))
    first = np.arange(0, len(times) - 8, max(len(times) // 8, 1))
    costs, quantities = formula.price(times, first, first + 8, True)
    single = {name: value for name, value in shared.items() if not np.ndim(value) or name in spec.fixed}
    known = {**spec.values.definitions, **spec.constants, **single}
    names, terms = ([name for name in each if name not in formula.pliable] for each in (quantities, costs))
    rules = Rules(
        spec, known, names, terms, job.relaxed, Inside.of(formula, times), short=expected <= BAND or bool(spec.cycles)
    )
    size = sum(finite(np.abs(values)).max(initial=0.0) for values in (*costs.values(), *by_count.values()))
    scale = expected * sum(finite(np.abs(values)).mean() for values in costs.values())
    setups = abs(sum(float(values[round(expected)] - values[0]) for values in by_count.values())) or 1e-2 * scale
    layout = rules.layout(max(round(expected), 3))
    strained = formula.rough and layout and layout.only_limits
    strain_price = _STRAIN * setups / expected if strained else 0.0
    return Pricing(formula, rules, spec.costs.keys(), 1e6 * expected * (size or 1.0), scale, strain_price)


class Paths(Ranking):
    """Paths with the variables that all cycles share held at `shared`."""

    shared: Mapping[str, Numbers]

    def __init__(
        self,
        job: Job,
        shared: Mapping[str, Numbers],
        *,
        sketch: bool = False,
        dead_ends: Sequence[Array] = (),
        like: Paths | None = None,
    ) -> None:
        """`like` lends its formula, if it differs only in variables that the formula does not read.

        `dead_ends` are as for `Pricing`.
        """
        self.shared, spec = shared, job.spec
        heeds_rules = like and like.formula.pliable and like.rules.left_out
        read = spec.decided_parameters | shared.keys() - spec.variables.keys()
        read |= {name for name in shared if heeds_rules and spec.has_rule_with(name)}
        if like and all(np.array_equal(shared[name], like.shared[name]) for name in read):
            formula = like.formula
        else:
            formula = formula_of(spec, shared) or from_phases(job, shared)
        expected = spec.cycles or max(formula.cycles, job.fewest_cycles)
        if expected > limits.CYCLES and not (spec.constraints or spec.costs or spec.variables or spec.fixed):
            raise too_many_cycles(spec)
        by_count = formula.count_costs(limits.CYCLES + 1)
        expected = 30 if expected > limits.CYCLES else expected
        pricing = replace(_pricing(job, formula, shared, by_count, expected), dead_ends=dead_ends)
        if formula.pliable and pricing.rules.layout(3) and pricing.rules.left_out:  # only phases can heed such rules
            phases = formula if isinstance(formula, PhaseCycles) else from_phases(job, shared)
            if isinstance(phases, PhaseCycles) and (phases := phases.obeying(spec, pricing.rules.left_out)).obeyed:
                formula, by_count = phases, phases.count_costs(limits.CYCLES + 1)
                pricing = replace(pricing, formula=formula, replaced=spec.costs.keys() - formula.obeyed)
        pricing.rules.left_out |= formula.dropped
        super().__init__(job, pricing, by_count, expected, sketch=sketch)
        own: Collection[str] = ()  # the model's constraints. Swapping one changes what a cycle is.
        if spec.constraints and formula.faithful:
            own = job.cache.formulation(spec.without_rules(), Variant(2)).rows
        free = shared.keys() - job.fixed.keys()
        self.same_plans = formula.faithful and not free and spec.constraints.keys().isdisjoint(own)
        self._same_costs = self.same_plans and not (job.relaxed or self.lacks_costs or formula.obeyed)
        self._miss = 0.0  # the most by which a path has overrated a plan
        self._overrated: dict[int, float] = {}  # by how much each corridor overrated its plan; often negative
        # What the number of cycles can change of the cost, against which errors are measured.
        setups = sum(float(values[self.first] - values[0]) for values in self._by_count.values())
        setups += _setups_within(formula, self.first) if setups < 0 else 0.0  # a constant, which each cycle repeats
        share = 1e-2 * abs(self.totals[self.first]) if self.feasible(self.first) else 0.0
        self.at_stake = abs(setups) or max(share, _setups_within(formula, max(self.first, 1)))

    @property
    def lacks_costs(self) -> bool:
        return not self.rules.left_out.isdisjoint(self.job.spec.costs)

    def is_outdone(self, cost: float) -> bool:
        """Whether even a sketch shows that no plan at these values costs less."""
        if self.lacks_costs:
            return not self.has_plan
        return self.least > cost + _HOPEFUL * self.at_stake + TIE * abs(cost)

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
            error, ceiling = self._grid_error(cycles), ceiling - self._on_count(layout)
            found = [sharpest(self.network, layout, ceiling, error)]
            if (stated := rules.layout(cycles)) and stated.allowances and cycles <= 2 * SHORT:
                for other in runners_up(self.network, stated, layout):
                    if self.network.total(other) >= (ceiling := min(ceiling, found[-1].to_beat)) + error:
                        break
                    found.append(sharpest(self.network, other, ceiling, error))
            self._corridors[cycles] = leading(found)
        return self._corridors[cycles]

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

    def dead_ends(self, cost: float) -> list[Array]:
        """The paths that leeway flattered, if they may have crowded out a plan that costs less than this.

        As their cells grew finer, they proved far dearer or, under rules on neighbours, infeasible.
        """
        if self._paired and self.formula.rough:
            closed = [path for corridor in self._corridors.values() for path in corridor.dead_ends]
            return closed * (len(closed) >= _MISLED)
        if not self.network.pricing.strain_price:
            return []
        return [
            self.network.times[self.network.path(corridor.layout)]
            for cycles, corridor in self._corridors.items()
            if self.totals[cycles] < cost
            and (corridor.closes or self._price(corridor) > self.totals[cycles] + _FLATTERED * self._grid_error(cycles))
        ]

    def _grid_error(self, cycles: int) -> float:
        """By how much rounding to the grid's cells usually changes a cost under constraints."""
        return self.at_stake * cycles / self.network.size / 3

    def floor(self, cycles: int) -> float:
        """What a plan with this many cycles must cost, as far as the grid can tell."""
        if not (self._same_costs and self.feasible(cycles)):
            return -math.inf
        # A start half a cell out of place adds about 1 / (6 cells-per-cycle²) to a cycle's carrying cost.
        cell = cycles / self.network.size
        if self.rules.empty:  # At a kink of a law, and more so of a rule, it adds far more.
            share = cell / 8 if self.formula.rough else cell**2 / 4
        else:
            share = cell / 2 if self.network.pricing.strain_price else cell / 3 if self.formula.fast else cell / 8
        error = max(self._miss, self.at_stake * share)
        layout = self._layout(cycles)
        strain = self.network.strain(layout) if layout and self.network.pricing.strain_price and not self.shot else 0.0
        return self.totals[cycles] - strain - error * (1 + 6 / math.sqrt(cycles))

    def may_beat(self, cycles: int, cost: float) -> bool:
        if self.floor(cycles) >= cost:
            return False
        ceiling = cost + self._margin(cycles)
        corridor = self._corridor(cycles, ceiling) if self._same_costs else None
        return (corridor is None or self._price(corridor) < ceiling) and not self.hopeless(cycles)

    def _margin(self, cycles: int) -> float:
        """The error of a sharpened path. Over many cycles most of it is common to all, and shows in the first solve."""
        exact = self.formula.fast and not (self.rules.sampled or self._paired)
        error = self.at_stake / math.sqrt(cycles) * (2e-4 if exact else 3e-3 if self.rules.empty else 2e-2)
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

    def level(self, cycles: int) -> list[Start]:
        """Equal cycles, if a rule jumps under smooth laws. They may all lie on a break, which no grid would show."""
        if self.formula.rough or not ((layout := self._layout(cycles)) and layout.jumps):
            return []
        return [self._start(np.linspace(self.formula.grid(1)[0], self.formula.horizon, cycles + 1))]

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

    def beside(self, start_times: Array) -> list[Start]:
        """A solved schedule with its starts moved either way, if the paths cannot tell the valleys there apart.

        Along a chain of binding rules, or where stock rests at a charged level, rough laws leave ripples in the cost
        that are shallower than a path's error. In a long schedule, moving every start at once seldom finds one.
        Where a cycle has valleys of its own, the same start times come first, with each cycle at its best.
        """
        times, layout = np.r_[start_times, self.formula.horizon], self.rules.layout(len(start_times))
        ripples = self.formula.rough and layout and (layout.pairs or self.rules.blurred)
        if self.job.relaxed or times[-2] >= times[-1]:
            return []
        own = [self._start(times)] * self.formula.rippled
        if not (ripples or own) or not 1 < len(start_times) <= SHORT:
            return own
        shares = _SHIFTS[1:2] if self.rules.blurred else _SHIFTS  # a solve at a level is slow
        return own + [self._start(times + side * share * room_to_move(times)) for share in shares for side in (1, -1)]

    def _start(self, times: Array) -> Start:
        return Start({**_quantities(self.formula, times), **self.shared, "start_time": times[:-1]})
