"""The search on a schedule whose start times are fixed.

Often the balances then settle the plan. Any decisions that remain are searched as those of a repeating cycle are: first
the ones that all cycles share, and then each cycle's own, in the model stated for that cycle alone.
"""

from __future__ import annotations

import math

import numpy as np

from formulations.collocation.balances import Balances
from formulations.errors import InputError
from formulations.local.candidate import Candidate, distinct
from formulations.local.job import Job
from formulations.modelling.compiled import Array, Bounds
from formulations.modelling.formulation import Formulation
from formulations.modelling.model import Start
from formulations.search.cases import allowed_optimum
from formulations.search.horizon.blind_spots import bends
from formulations.search.horizon.paths import formula_of, start_at
from formulations.search.horizon.phases import from_phases
from formulations.search.horizon.separation import Separation
from formulations.search.horizon.shared import guesses
from formulations.search.repeating import RepeatingSearch
from formulations.search.starts import Findings, from_hint, place
from formulations.solvers.interface import Distance, Status

_VALLEYS, _RIVALS = 3, 3  # of the shared decisions; and in each, the plans with one cycle in its second valley
_TIED = "The cycles affect each other, and the search takes one at a time"
_LISTED = "The search does not scan a list of variables"


class FixedSchedule:
    """Searches the schedule's formulation between bounds."""

    def __init__(self, job: Job, formulation: Formulation, bounds: Bounds) -> None:
        self.job, self.formulation, self.bounds = job, formulation, bounds
        self.findings = Findings([], "The start times are fixed.")
        self._searched: list[Array] = []  # plans, at whose shared decisions each cycle has been searched
        self._untied = math.inf  # the least that such cycles added up to

    def run(self) -> Findings:
        job, formulation, findings = self.job, self.formulation, self.findings
        shared, times = guesses(job), job.spec.fixed["start_time"]
        formula = formula_of(job.spec, shared)
        hints = [hint for hint in job.spec.hints if hint != Start()]
        for hint in hints or [start_at(formula, times) if formula else Start()]:
            self._solve(hint, "far")
        if findings.best.status == Status.INFEASIBLE:
            findings.candidates += filter(None, [allowed_optimum(job, findings.best, self.bounds)])
        swapped = job.spec.costs or job.spec.constraints or job.spec.variables
        plain = formula and formula.pliable and not (formula.rippled or swapped)  # the formula found the only valley
        if job.relaxed or ((plain or job.any_plan) and findings.best.feasible):
            return findings
        point = findings.best.point if findings.best.feasible else place(job, formulation, Start(), self.bounds)[0]
        if axes := Balances(formulation, self.bounds, point, job.clock.pulse).axes.tolist():
            self._search(point, list(dict.fromkeys(map(formulation.name_at, axes))))
        elif findings.best.status == Status.FAILED and not formula:  # crude lots can stall a solve at a level of stock
            self._solve(start_at(from_phases(job, shared), times), "far")
        return findings

    def _solve(self, start: Start, distance: Distance, upper: Array | None = None) -> Candidate:
        bounds = self.bounds if upper is None else (self.bounds[0], upper)
        self.findings.candidates.append(found := from_hint(self.job, self.formulation, start, bounds, distance))
        return found

    def _search(self, point: Array, free: list[str]) -> None:
        job, findings = self.job, self.findings
        try:
            apart = Separation(job, self.formulation, self.bounds)
        except (InputError, LookupError):  # something names a second cycle, so all decisions are scanned together
            apart = None
        own = apart.own if apart and set(free) & set(apart.own) else []
        lists = [name for name in free if np.size(job.spec.guesses.get(name, 0)) > 1]  # of the user's variables
        seen = math.inf  # the least cost that the scan of the shared decisions has led to
        if shared := [name for name in free if name not in own + lists]:
            scanned = RepeatingSearch(job, self.formulation, self.bounds, skipped=own + lists).run()
            findings.candidates += scanned.candidates
            findings.description += f" {scanned.description}"
            findings.warnings += scanned.warnings
            seen = scanned.best.cost if scanned.best.feasible else math.inf
        covered = not (own or lists)
        if apart and own:
            findings.description += " Scanned each cycle's own decisions."
            covered = self._by_cycle(apart, point, shared) and not lists
            if shared and (best := findings.best).status == Status.OPTIMAL and not _matches(best, seen):
                # The cycles lie in other valleys now, which may suit other shared decisions.
                again = RepeatingSearch(job, self.formulation, self.bounds, skipped=own + lists).around(best)
                findings.candidates += again.candidates
                covered = self._by_cycle(apart, point, shared) and not lists
            findings.warnings += apart.warnings[:1]
        if not covered and (best := findings.best).status == Status.OPTIMAL:
            rules = [*job.spec.costs, *job.spec.constraints]
            if bends(self.formulation, best.point, rules, shared) or from_phases(job, guesses(job)).rough:
                findings.warnings.append(f"{_LISTED if lists else _TIED}, so a cheaper plan may exist.")

    def _by_cycle(self, apart: Separation, point: Array, shared: list[str]) -> bool:
        """Search the cycles in the best valleys of the shared decisions, and again where those have then moved.

        Says whether the best plan is as good in each cycle as that cycle can be alone.
        """
        at = [index for index in range(self.formulation.decisions) if self.formulation.name_at(index) in shared]
        close = 1e-3 * np.abs(self.formulation.describe_variables(point)[3, at])

        def is_new(centre: Array, known: list[Array]) -> bool:
            return not any(np.allclose(centre[at], other[at], 0.1, close) for other in known)

        centres = list[Array]()
        for found in distinct(each for each in self.findings.candidates if each.status == Status.OPTIMAL):
            centres += [found.point] * is_new(found.point, centres)
        for centre in centres[:_VALLEYS] or [point]:
            if is_new(centre, self._searched):
                self._untied = min(self._untied, self._cycles_around(apart, centre, bool(shared)))
                self._searched.append(centre)
        if shared and (best := self.findings.best).status == Status.OPTIMAL and not _matches(best, self._untied):
            self._untied = min(self._untied, self._cycles_around(apart, best.point, True))
        return _matches(self.findings.best, self._untied)

    def _cycles_around(self, apart: Separation, point: Array, shared: bool) -> float:
        """The cost that the cycles' best plans add up to, or inf if together they cost something else."""
        (first, *rivals), total = apart.plans(point)
        adds_up = apart.adds_up(found := self._solve(first, "near"), total)
        if not adds_up:  # a bound may be a case of its own, or the tip of a root, on which no solver can rest
            upper = np.where(apart.resting(first), *self.bounds)
            if (upper < self.bounds[1]).any() and (held := self._solve(first, "near", upper)).beats(found):
                adds_up = apart.adds_up(found := held, total)
        for rival in rivals[: _RIVALS * (shared or not adds_up)]:  # what ties the cycles may decide a near tie
            self._solve(rival, "near")
        return found.cost if adds_up else math.inf


def _matches(plan: Candidate, cost: float) -> bool:
    return cost <= plan.cost + 1e-7 * abs(plan.cost)
