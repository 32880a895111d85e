"""The user's variables and the cases, chosen again once the controls are free.

A scan cannot price such plans, since each choice has its own best controls. So the solver prices each, with the choice
held, and then finishes the valleys among them.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from formulations.local.candidate import Candidate, leader
from formulations.local.job import Job
from formulations.modelling.compiled import Array, Bounds
from formulations.search.cases import Walk
from formulations.search.integers import over_integers
from formulations.search.lines import bottoms
from formulations.search.scan import spread
from formulations.search.starts import Findings, added_axes, holding, polish
from formulations.search.trade_offs import corners
from formulations.solvers.interface import Status

_ORDERS, _EVENLY = np.arange(-2, 3.1, 0.5), 17  # a variable's values: about its size, and between finite bounds
_VALLEYS, _ROUNDS = 3, 3
_CASES, _SOLVES = 48, 600  # the most: from one plan, and in all


class Choices:
    """Searches around a plan, on its knots."""

    def __init__(self, job: Job, plan: Candidate) -> None:
        self.job, self.formulation, self.plan = job, plan.formulation, plan
        self.solves, self.complete = 0, True

    def run(self) -> Findings:
        findings = over_integers(self.job, self.formulation, self._within)
        findings.description = f"With them free, the variables and cases were chosen again, in {self.solves} solves."
        if not self.complete:
            findings.warnings.append("There are too many variables or cases to try each, so a cheaper plan may exist.")
        return findings

    def _within(self, bounds: Bounds) -> Findings:
        formulation, (lower, upper) = self.formulation, bounds
        added = added_axes(self.job, formulation, bounds)
        lined = [at for at in added if not formulation.flags("integer")[at]]
        found = [best := self._solved(self.plan.point, bounds)]
        for _ in range(0 if self._hopeless(best) else _ROUNDS):
            self.job.clock.report(f"choosing under free controls; {self.solves} solves")
            sizes = np.abs(formulation.describe_variables(best.point)[3])
            for axis in lined:
                found += self._along(leader(found), axis, sizes[axis] or 1.0, bounds)
            for corner in corners(best.point[added], (lower[added], upper[added]), sizes[added]):
                held = self._held(best.point, [added[at] for at in corner], list(corner.values()), bounds)
                found += [self._solved(held.point, bounds)] if held.status == Status.OPTIMAL else []
            cases = self._cases(leader(found), bounds)
            found += [self._solved(each.point, bounds, each.selectors) for each in cases[:_VALLEYS]]
            before, best = best, leader(found)
            if best.same(before) or len(lined) + bool(formulation.switches) < 2:  # else one choice may move another
                break
        return Findings(found)

    def _hopeless(self, found: Candidate) -> bool:
        """Whether a solve ended so far above the plan that no other choice would make up for it."""
        return found.feasible and self.plan.feasible and found.cost > self.plan.cost + self.plan.size

    def _affords(self) -> bool:
        self.complete &= self.solves < _SOLVES
        return self.solves < _SOLVES

    def _solved(self, point: Array, bounds: Bounds, selectors: Array | None = None) -> Candidate:
        self.solves += 1
        point = self.formulation.clipped(point, bounds)
        found = polish(self.job, self.formulation, point, bounds, "far", selectors=selectors, pause=True)
        if found.status == Status.GROWING and (found.cost < self.plan.cost or not self.plan.feasible):
            return polish(self.job, self.formulation, found.point, bounds, "far", selectors=found.selectors)
        return found

    def _held(self, point: Array, axes: Sequence[int], values: Sequence[float], bounds: Bounds) -> Candidate:
        self.solves += 1
        point = point.copy()
        point[axes] = values
        return holding(self.job, self.formulation, point, bounds, axes)

    def _along(self, plan: Candidate, axis: int, size: float, bounds: Bounds) -> list[Candidate]:
        """The optima in the best valleys of one variable."""
        values = spread(size, bounds[0][axis], bounds[1][axis], _ORDERS, _EVENLY)
        line = [self._held(plan.point, [axis], [value], bounds) for value in values if self._affords()]
        costs, found = [each.cost if each.status == Status.OPTIMAL else np.inf for each in line], []
        for held in (line[at] for at in bottoms(costs, _VALLEYS)):
            found.append(free := self._solved(held.point, bounds))
            found += [held] if held.beats(free) else []  # the solver jumped out of the valley
        return found

    def _cases(self, plan: Candidate, bounds: Bounds) -> list[Candidate]:
        """The plans in other cases, cheapest first."""
        found = (walk := Walk(self.job, bounds, min(_CASES, _SOLVES - self.solves))).beyond([plan])
        self.solves, self.complete = self.solves + walk.solves, self.complete and walk.complete
        return found
