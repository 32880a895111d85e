"""Takes the valleys of a repeating cycle to their optima, and keeps the record of where each solve ended."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from formulations.local import switches
from formulations.local.admissible import out_of_range
from formulations.local.candidate import Candidate, Cause, leader
from formulations.local.job import Job
from formulations.modelling.compiled import Array, Bounds
from formulations.modelling.controls import CONTROL
from formulations.modelling.formulation import Formulation
from formulations.search import run_off
from formulations.search.lines import Valley
from formulations.search.starts import holding, pinned, polish
from formulations.solvers.interface import Distance, Status

_UNRELEASED = "The solver failed once all the decisions were free, so a cheaper plan may exist. Try another method."


class Descents:
    """The solves of one formulation between bounds. `found` gathers where each ended, and every run-off."""

    def __init__(self, job: Job, formulation: Formulation, bounds: Bounds) -> None:
        self.job, self.formulation, self.bounds = job, formulation, bounds
        self.found: list[Candidate] = []
        self.optima: list[Candidate] = []  # those that are in range, cheapest first
        self.unsolved: list[tuple[float, str]] = []  # each scanned plan that the solver missed: its cost, and a warning
        self.cases: set[bytes] = set()  # in which a solve has started
        self.solves = 0
        self.least, self.size = np.inf, 0.0  # the best cost that is known to be reachable, and the size of its terms

    @property
    def enough(self) -> bool:
        """Whether any plan will do and there is one, or the cost has no floor and no optimum is wanted then."""
        if any(found.cause is Cause.PLUNGES for found in self.found):
            return not any(hint.tentative for hint in self.job.spec.hints)
        return self.job.any_plan and bool(self.optima)

    def solve(self, valley: Valley, deepens: bool) -> Candidate:
        """A solver may jump out of a narrow valley. If it ends dearer than it began, it is held inside at first.

        So it is after any jump from a valley that `deepens` as the other decisions adjust.
        """
        violation, cost = valley.violation, valley.cost

        def matched(found: Candidate) -> bool:
            ended = found.feasible or found.status == Status.GROWING
            return ended and found.cost <= cost + 1e-6 * abs(cost) + valley.noise

        found = self.descend(valley.point, self.bounds, "far" if violation else "near")
        left = deepens and not valley.low <= found.point[valley.axis] <= valley.high
        if not violation and (left or not matched(found)) and not self.job.solver.branches:
            lower, upper = (bound.copy() for bound in self.bounds)
            lower[valley.axis], upper[valley.axis] = (valley.low, valley.high) if matched(found) else valley.around
            if (inside := self.descend(valley.point, (lower, upper), "near")).status == Status.OPTIMAL:
                found = leader([found, self.descend(inside.point, self.bounds, "near")])
            if not matched(found) and (value := valley.point[valley.axis]) in (b[valley.axis] for b in self.bounds):
                resting = self.descend(valley.point, pinned(self.bounds, [valley.axis], value), "near")
                found = resting if matched(resting) else found  # the barrier pushes off a bound, and a root repels
            if not matched(found):
                found = self._missed(valley, found)
        return self.keep(found)

    def _missed(self, valley: Valley, found: Candidate) -> Candidate:
        """Note a valley with no optimum to match it. The cost may fall right up to where the plans stop being valid."""
        cost, axis = valley.cost + valley.noise, valley.axis
        where = f"{self.name(axis)} = {valley.point[axis]:.3g}"
        mendable = found.status != Status.INVALID or found.cause is Cause.NEGATIVE
        if mendable and self.formulation.builder.controls:  # free ones may succeed from here
            unfinished = replace(found, status=Status.FAILED, cause=Cause.UNFINISHED, violation=0.0)
            self.found.append(replace(unfinished, point=valley.point, cost=valley.cost))
        elif found.status != Status.INVALID:
            advice = "but the solver could not finish it. Try another method."
            self.unsolved.append((cost, f"The scan shows a cheaper plan at {where}, {advice}"))
            if self.optima:  # else a dearer valley must still be solved, to have a plan at all
                self._reached(valley.point)
        elif not out_of_range(self.job, replace(found, point=valley.point)):
            falls = f"the cost is still falling at {where}, and further on {found.message}"
            found = replace(found, message=f"{falls} Or stop short of there with a constraint.")
            longer = self.formulation.flags("positive")[axis] and found.point[axis] > valley.point[axis]
            self.unsolved.append((cost, f"{'Longer cycles' if longer else 'Other plans'} cost less: {found.message}"))
        return found

    def name(self, axis: int) -> str:
        name = self.formulation.name_at(axis)
        return name if name in self.formulation.builder.quantities else name.rpartition(CONTROL)[2]

    def descend(self, point: Array, bounds: Bounds, distance: Distance) -> Candidate:
        job, formulation = self.job, self.formulation
        self.cases.add(switches.cases(formulation, point[None]).tobytes())
        found = polish(job, formulation, formulation.rescaled(point), bounds, distance, pause=True)
        while found.status == Status.GROWING and run_off.growth(formulation, found.point).max() < 10:
            further = polish(job, formulation, found.point, bounds, "far", pause=True)
            if further.status in (Status.FAILED, Status.INVALID):  # the scan goes on from the last sound plan
                return found
            found = further
        if found.status == Status.UNBOUNDED and found.cause is not Cause.OUTDONE:  # or it only had far to go
            again = polish(job, formulation, found.point, bounds, "far", pause=True)
            if again.status == Status.OPTIMAL and again.cost < found.reached + 1e-6 * found.size:
                return again
        return found

    def holding(self, point: Array, held: Sequence[int]) -> Candidate:
        return holding(self.job, self.formulation, point, self.bounds, held)

    def release(self, held: Candidate) -> None:
        """Free all the decisions of a plan. It stands itself if the solver jumps to a dearer one, or fails."""
        found = self.keep(self.descend(held.point, self.bounds, "near"))
        if held.reached < self.least - 1e-7 * self.size:
            self.keep(held)
            if not found.feasible:  # free decisions would have gained something
                self.unsolved.append((held.cost - 1e-5 * held.size, _UNRELEASED))

    def keep(self, found: Candidate) -> Candidate:
        self.found.append(found)
        self.solves += 1
        if found.status == Status.OPTIMAL and not out_of_range(self.job, found):
            self.optima = sorted([*self.optima, found], key=lambda c: c.cost)
            self.job = replace(self.job, to_beat=self.optima[0].cost)
            self._reached(found.point)
        return found

    def _reached(self, point: Array) -> None:
        terms = self.formulation.results(point)[0].values()
        if sum(terms) < self.least:
            self.least, self.size = sum(terms), sum(map(abs, terms))
