"""Solves a problem by an NLP route, refining until the plan passes its check."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from formulations.checking.verdict import Verdict, judge
from formulations.errors import CheckError, InputError, UnboundedError
from formulations.local.admissible import out_of_range, warnings_about
from formulations.local.candidate import Candidate
from formulations.local.job import Job
from formulations.results.solution import Alternative, Solution, report_constraints
from formulations.search.binaries import choose_cycles
from formulations.search.conflicts import explain
from formulations.search.prices import multipliers_of
from formulations.search.strategy import Findings, search
from formulations.solvers.interface import Status

_REFINEMENTS = 4
_LOCAL = "The plan is the best local optimum found."


def optimise(job: Job) -> tuple[Solution, Candidate]:
    for _ in range(_REFINEMENTS):
        findings = _search(job)
        (best, *others), warnings = _standing(job, findings)
        verdict = _judge(job, best)
        if verdict.check.passed:
            break
        job = replace(job, accuracy=job.accuracy.tightened())
    else:
        raise CheckError(
            f"the plan failed its check after {_REFINEMENTS} meshes, the last of {best.fit.elements} elements: "
            f"{verdict.check}. Smooth any very sharp law, or loosen the tolerance."
        )
    rechecked = [_judge(job, other) for other in others]
    solution = Solution(
        spec=job.spec,
        method=job.settings.method,
        cycles=best.formulation.variant.cycles,
        decisions=best.decisions.copy(),
        verdict=verdict,
        constraints=report_constraints(job.spec, best.formulation, verdict, multipliers_of(job, best, verdict.binding)),
        search=f"{findings.description}{_integers(job)} {_LOCAL}",
        iterations=job.tally.iterations,
        warnings=(*warnings_about(job.spec, verdict.quantities), *findings.warnings, *warnings),
        alternatives=tuple(Alternative(sum(v.costs.values()), v.quantities) for v in rechecked if v.check.passed),
    )
    return solution, best


def _search(job: Job) -> Findings:
    if job.solver.branches and job.spec.model.chooses_cycles and not job.spec.cycles:
        return choose_cycles(job)
    return search(job)


def _judge(job: Job, candidate: Candidate) -> Verdict:
    return judge(candidate.formulation, candidate.point, candidate.cost, job.settings.tolerance, job.clock.pulse)


def _standing(job: Job, findings: Findings) -> tuple[list[Candidate], list[str]]:
    """The distinct local optima, best first, with warnings. Raises if none of them is the answer."""
    sound: list[Candidate] = []
    complaints = [InputError(c.message) for c in findings.candidates if c.status == Status.INVALID]
    for candidate in sorted((c for c in findings.candidates if c.feasible), key=lambda c: c.cost):
        if any(_same(candidate, other) for other in sound):
            continue
        if len(findings.candidates) > 1 and (complaint := out_of_range(job, candidate)):
            complaints.append(complaint)
        else:
            sound.append(candidate)
    if not sound:
        raise complaints[0] if complaints else explain(job, findings.best)
    optima = [candidate for candidate in sound if candidate.status == Status.OPTIMAL]
    runaways = [c for c in sound if c.status == Status.UNBOUNDED and not (optima and optima[0].cost < c.cost)]
    if runaways and not (optima and all(candidate.tentative for candidate in runaways)):
        raise UnboundedError(
            f"no finite cycle or plan is best: the cost keeps falling as {runaways[0].message}. "
            "Check the setup, holding and shortage costs, or bound it with a constraint."
        )
    warnings = [f"Far from this plan the cost falls lower still, as {c.message}." for c in runaways[:1]]
    if failed := sum(c.status == Status.FAILED and not c.tentative for c in findings.candidates):
        warnings.append(
            f"The solver failed from {failed} of {len(findings.candidates)} starts, which may hide a cheaper plan."
        )
    return optima, warnings


def _same(first: Candidate, second: Candidate) -> bool:
    if first.status != second.status or (first.tentative != second.tentative and first.status == Status.UNBOUNDED):
        return False
    scale = np.abs(first.decisions) + np.abs(first.formulation.describe_variables(first.point)[3])
    return bool((np.abs(first.decisions - second.decisions) <= 1e-3 * scale).all())


def _integers(job: Job) -> str:
    names = [name for name, decision in job.spec.variables.items() if decision.integer and name not in job.spec.fixed]
    how = "Bonmin's branch and bound" if job.solver.branches else "enumeration or branch and bound"
    if not names and job.solver.branches and (job.spec.cycles or not job.spec.model.chooses_cycles):
        return " With no integer to choose, Bonmin's work is IPOPT's."
    return f" {', '.join(names)}: by {how}." if names else ""
