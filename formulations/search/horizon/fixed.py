"""The search on a schedule whose start times are fixed.

Often the balances then settle the plan. Any decisions that remain are searched as those of a repeating cycle are: first
the ones that all cycles share, and then each cycle's own, in the model stated for that cycle alone.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from formulations.collocation.balances import Balances
from formulations.local.candidate import Candidate, distinct
from formulations.local.job import Job
from formulations.modelling.algebra import SizeError
from formulations.modelling.compiled import Array, Bounds, Numbers
from formulations.modelling.formulation import Formulation
from formulations.modelling.model import Start
from formulations.search.horizon.blind_spots import bends
from formulations.search.horizon.paths import formula_of, start_at
from formulations.search.horizon.phases import from_phases
from formulations.search.horizon.separation import Separation
from formulations.search.horizon.variables import guesses
from formulations.search.repeating import RepeatingSearch
from formulations.search.starts import Findings, from_hint, place
from formulations.solvers.interface import Distance, Status

_VALLEYS = 3  # of the shared decisions, in which the cycles are searched
_TIED = "The cycles affect each other, and the search takes one at a time, so a cheaper plan may exist."


class FixedSchedule:
    """Searches the schedule's formulation between bounds."""

    def __init__(self, job: Job, formulation: Formulation, bounds: Bounds) -> None:
        self.job, self.formulation, self.bounds = job, formulation, bounds
        self.findings = Findings([], "The start times are fixed.")
        self._untied: list[Candidate] = []

    def run(self) -> Findings:
        job, formulation, findings = self.job, self.formulation, self.findings
        shared, times = guesses(job), job.spec.fixed["start_time"]
        formula = formula_of(job.spec, shared)
        hints = [hint for hint in job.spec.hints if hint != Start()]
        for hint in hints or [start_at(formula, times) if formula else Start()]:
            self._solve(hint, "far")
        if job.relaxed or (job.any_plan and findings.best.feasible):
            return findings
        point = findings.best.point if findings.best.feasible else place(job, formulation, Start(), self.bounds)[0]
        if axes := Balances(formulation, self.bounds, point, job.clock.pulse).axes.tolist():
            self._search(point, axes)
        elif findings.best.status == Status.FAILED and not formula:  # crude lots can stall a solve at a level of stock
            self._solve(start_at(from_phases(job, shared), times), "far")
        return findings

    def _solve(self, start: Start, distance: Distance) -> Candidate:
        self.findings.candidates.append(found := from_hint(self.job, self.formulation, start, self.bounds, distance))
        return found

    def _values(self, point: Array) -> dict[str, Numbers]:
        return {name: point[self.formulation.slots[name]] for name in self.formulation.variables}

    def _search(self, point: Array, axes: list[int]) -> None:
        job, findings, names = self.job, self.findings, {at: self.formulation.name_at(at) for at in axes}
        try:
            apart = Separation(job, self.formulation, self.bounds)
        except (SizeError, LookupError):  # the model names a second cycle, so all its decisions are scanned together
            apart = None
        own = [at for at in axes if apart and names[at] in apart.own]
        lists = [at for at in axes if np.size(job.spec.guesses.get(names[at], 0)) > 1]  # of the user's variables
        shared = len(own) + len(lists) < len(axes)
        centres = (shared and self._over_shared(point, own + lists)) or [point]
        if apart and own:
            findings.description += f" Scanned {' and '.join(dict.fromkeys(names[at] for at in own))} in each cycle."
            for centre in centres:
                self._by_cycle(apart, centre)
            if shared and findings.best.status == Status.OPTIMAL and not self._covered:  # the shared ones have moved
                self._by_cycle(apart, findings.best.point)
        if findings.best.status == Status.OPTIMAL and (lists or (own and not self._covered)):
            rules = [*job.spec.costs, *job.spec.constraints]
            if bends(self.formulation, findings.best.point, rules, ()) or from_phases(job, guesses(job)).rough:
                findings.warnings.append(_TIED)

    def _over_shared(self, point: Array, held: list[int]) -> list[Array]:
        """The best optima in the shared decisions, which are scanned with the others held as in this plan."""
        lower, upper = (bound.copy() for bound in self.bounds)
        lower[held] = upper[held] = point[held]
        scanned = RepeatingSearch(replace(self.job, guess=self._values(point)), self.formulation, (lower, upper)).run()
        self.findings.description += f" {scanned.description}"
        self.findings.warnings += scanned.warnings
        optima = [found for found in scanned.candidates if found.status == Status.OPTIMAL]
        self.findings.candidates += [found for found in scanned.candidates if not (held and found in optima)]
        best = distinct(optima)[:_VALLEYS]
        return [(self._solve(Start(self._values(found.point)), "near") if held else found).point for found in best]

    def _by_cycle(self, apart: Separation, point: Array) -> None:
        start, total = apart.best(point)
        if apart.adds_up(found := self._solve(start, "near"), total):
            self._untied.append(found)

    @property
    def _covered(self) -> bool:
        """Whether the best plan is as good in each cycle as that cycle can be alone."""
        return any(plan.cost <= (least := self.findings.best.cost) + 1e-7 * abs(least) for plan in self._untied)
