"""A schedule with fixed start times, taken apart into one small problem for each cycle."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from formulations.local.candidate import Candidate, distinct
from formulations.local.job import Job
from formulations.modelling.builder import CYCLE_END
from formulations.modelling.compiled import Array, Bounds
from formulations.modelling.formulation import Formulation
from formulations.modelling.model import Start
from formulations.search.horizon.integrals import Inside
from formulations.search.horizon.lone import common_to_all, cycle_limits, lone_cycle, varying_costs
from formulations.search.horizon.paths import formula_of
from formulations.search.horizon.rules import Rules
from formulations.search.horizon.shared import guesses
from formulations.search.repeating import RepeatingSearch
from formulations.search.starts import place
from formulations.solvers.interface import Status

_TIE = 0.01  # of a cycle's cost: a valley this near its best may win once the cycles are solved together


class Separation:
    """The model for a lone cycle, under those of the user's rules that speak of each cycle alone."""

    def __init__(self, job: Job, whole: Formulation, bounds: Bounds) -> None:
        spec, kept = job.spec, set(_on_each_cycle(job))
        costs = {name: rule if name in kept else None for name, rule in spec.costs.items()}
        constraints = {name: rule if name in kept else None for name, rule in spec.constraints.items()}
        spec, self._has_every_cost = spec.but(costs=costs, constraints=constraints, fixed={}), costs == spec.costs
        self.job, self.whole, self.bounds = replace(job, spec=spec, guess={}, on_optimum=lambda _: None), whole, bounds
        self.warnings: list[str] = []  # of the cycles' searches
        self.lone = lone = lone_cycle(self.job)
        self.common = common_to_all(self.job, lone)
        self.own = [
            name
            for name, variable in lone.variables.items()
            if name in whole.variables and name not in (*self.common, "start_time") and not variable.event
        ]
        self._terms = varying_costs(lone, self.common)
        formula = formula_of(spec, guesses(job))
        by_count = formula.count_costs(1) if formula else {}  # of these terms, only what an opening stock costs
        self._opening = sum(by_count[name][1] for name in self._terms if name in by_count and name not in spec.costs)

    def plans(self, point: Array) -> tuple[list[Start], float]:
        """This plan with each cycle at its best, and what those cycles cost; NaN if one has no optimum.

        The same plan follows with one cycle in its second valley, for each that has one, nearest ties first.
        """
        whole = self.whole
        values = {name: point[whole.slots[name]] for name in whole.variables}
        times = np.array(cycle_limits(whole, point))
        shared = {name: values[name] for name in self.common}
        optima = [
            self._optima(at, shared | {"start_time": start, CYCLE_END: end}) for at, (start, end) in enumerate(times.T)
        ]
        best = {at: found[0] for at, found in enumerate(optima) if found}
        ties = sorted((at for at in best if len(optima[at]) > 1), key=lambda at: optima[at][1].cost - best[at].cost)

        def plan(chosen: dict[int, Candidate]) -> Start:
            own = {name: values[name].copy() for name in self.own}
            for name in own:
                own[name][list(chosen)] = [each.point[self.lone.slots[name].start] for each in chosen.values()]
            return Start(values | own)

        total = self._opening + sum(map(self._cost, best.values())) if all(optima) else math.nan
        return [plan(best), *(plan(best | {at: optima[at][1]}) for at in ties)], total

    def resting(self, plan: Start) -> Array:
        """Which decisions are a cycle's own, and lie on their lower bound in this plan."""
        found = np.zeros(self.whole.decisions, dtype=bool)
        for name in self.own:
            found[self.whole.slots[name]] = plan.guess[name] == self.bounds[0][self.whole.slots[name]]
        return found

    def adds_up(self, plan: Candidate, total: float) -> bool:
        """Whether a plan costs just what its cycles did alone, so that nothing which ties them matters."""
        return plan.feasible and self._has_every_cost and math.isclose(self._cost(plan), total, rel_tol=1e-6)

    def _cost(self, found: Candidate) -> float:
        costs = found.formulation.results(found.point)[0]
        return sum(costs[name] for name in self._terms)

    def _optima(self, number: int, held: dict[str, Array]) -> list[Candidate]:
        lower, upper = place(self.job, self.lone, Start())[1]
        for name, value in held.items():
            lower[self.lone.slots[name]] = upper[self.lone.slots[name]] = value
        for name in self.own:
            slot, at = self.lone.slots[name], self.whole.slots[name].start + number
            lower[slot], upper[slot] = self.bounds[0][at], self.bounds[1][at]
        findings = RepeatingSearch(self.job, self.lone, (lower, upper), near=_TIE).run()
        self.warnings += findings.warnings * bool(held["start_time"] < held[CYCLE_END])
        return distinct(each for each in findings.candidates if each.status == Status.OPTIMAL)


def _on_each_cycle(job: Job) -> Iterator[str]:
    """The user's rules that say the same of every cycle, and nothing of two together."""
    spec = job.spec
    m = replace(job, spec=spec.without_rules()).formulation(3).builder
    single = {name: value for name, value in guesses(job).items() if isinstance(value, float | int)}
    known = {**spec.values.definitions, **spec.constants, **single}
    names = [name for name, quantity in m.quantities.items() if len(quantity) == 3 and name not in spec.variables]
    followed = sorted({"demand", *(name for phase in m.phases for name in phase.readings)})
    for name in (*spec.costs, *spec.constraints):
        costs, constraints = ({name: rules[name]} if name in rules else {} for rules in (spec.costs, spec.constraints))
        alone = spec.but(costs=costs, constraints=constraints, fixed={})
        rules = Rules(alone, known, names, list(m.costs), None, Inside(followed))
        few, every = rules.layout(3), rules.layout(spec.cycles or 1)
        if few and every and not (rules.left_out or rules.tallied) and len({*few.cycles, *every.cycles}) == 1:
            yield name
