"""Solves a problem by an NLP route: searches, checks the best candidate, and refines until the check passes.

This is where the promise is kept. A plan leaves here only if the re-simulation confirms it, and with the words
for what was searched. Everything else becomes an error that says why.
"""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace
from functools import partial

from formulations.checking.verdict import Verdict, judge
from formulations.errors import CheckError, InputError, UnboundedError
from formulations.local.admissible import out_of_range, warnings_about
from formulations.local.candidate import Candidate, Cause, distinct
from formulations.local.job import Job
from formulations.modelling.compiled import Array
from formulations.results.solution import Alternative, Solution, report_constraints
from formulations.search.binaries import choose_cycles
from formulations.search.conflicts import EQUALITY, explain
from formulations.search.prices import multipliers_of
from formulations.search.starts import Findings
from formulations.search.strategy import search
from formulations.solvers.interface import BranchingError, Status
from formulations.solvers.registry import IPOPT

_REFINEMENTS = 4
_LOCAL = "The plan is the best local optimum found."


def optimise(job: Job) -> tuple[Solution, Candidate]:
    """The checked solution, and the candidate that it came from."""
    for _ in range(_REFINEMENTS):
        findings = _search(replace(job, on_optimum=partial(_offer, job)) if job.clock.wants_incumbents else job)
        (best, *others), warnings = _standing(job, findings)
        verdict = _judge(job, best)
        if verdict.check.passed:
            break
        job = replace(job, accuracy=job.accuracy.tightened())
    else:
        raise CheckError(
            f"the plan failed its check after {_REFINEMENTS} meshes, the last of {best.fit.elements} elements: "
            f"{verdict.check}. Smooth any very sharp law, or loosen the tolerance."
            + " If a state may be negative, list it in its phase's `signed`."
            * str(verdict.check.worst).startswith("negative")
        )
    rechecked = [each for other in others if (each := _passed(job, other))]
    solution = _solution(job, best, verdict, multipliers_of(job, best, verdict.binding))
    integers = "" if findings.whole else _integers(job, best)
    return replace(
        solution,
        search=f"{findings.description}{integers} {_LOCAL}",
        warnings=(
            *solution.warnings,
            *findings.warnings,
            *warnings,
            *[EQUALITY] * best.formulation.builder.tests_equality,
        ),
        alternatives=tuple(Alternative(sum(v.costs.values()), v.quantities) for v in rechecked),
    ), best


def _solution(job: Job, found: Candidate, verdict: Verdict, multipliers: Array | None) -> Solution:
    return Solution(
        spec=job.spec,
        method=job.settings.method,
        cycles=found.formulation.variant.cycles,
        pieces=found.formulation.variant.pieces,
        decisions=found.decisions.copy(),
        verdict=verdict,
        constraints=report_constraints(job.spec, found.formulation, verdict, multipliers),
        search="The search was cut short.",
        iterations=job.tally.iterations,
        warnings=(*warnings_about(job.spec, verdict.quantities), *found.formulation.builder.warnings),
    )


def _offer(job: Job, found: Candidate) -> None:
    """Check a local optimum that beats those before it, so that there is a plan if time runs out."""
    if job.clock.best_cost is None or found.cost < job.clock.best_cost - 1e-7 * abs(found.cost):
        with suppress(InputError):
            if verdict := _passed(job, found):
                job.clock.offer(_solution(job, found, verdict, None))


def _search(job: Job) -> Findings:
    """A solver's own branch and bound assumes convexity, so its plan stands only if ours finds none cheaper."""
    spec = job.spec
    if not job.solver.branches:
        return search(job)
    chooses = spec.model.chooses_cycles and not spec.cycles
    if not (chooses or job.formulation(spec.cycles).flags("integer").any()):
        return search(job)
    ours = search(replace(job, solver=IPOPT))  # first, so that there is a plan if time runs out
    findings = choose_cycles(job) if chooses else search(job)
    theirs = findings.best
    if ours.best.feasible and not theirs.feasible:
        raise BranchingError("Bonmin found no plan.")
    if ours.best.feasible and ours.best.cost < theirs.cost - 1e-7 * theirs.size:
        raise BranchingError(f"Bonmin ended at a dearer plan, which costs {theirs.cost:.8g}.")
    findings.warnings += [warning for warning in ours.warnings if warning not in findings.warnings]
    return findings


def _judge(job: Job, candidate: Candidate) -> Verdict:
    return judge(candidate.formulation, candidate.point, candidate.cost, job.settings.tolerance, job.clock.pulse)


def _passed(job: Job, candidate: Candidate) -> Verdict | None:
    """The verdict on a plan that can be done without, if it passes."""
    with suppress(CheckError):
        if (verdict := _judge(job, candidate)).check.passed:
            return verdict
    return None


def _standing(job: Job, findings: Findings) -> tuple[list[Candidate], list[str]]:
    """The distinct local optima, best first, with warnings. Raises if none of them is the answer."""
    sound: list[Candidate] = []
    complaints = [InputError(c.message) for c in findings.candidates if c.status == Status.INVALID]
    for candidate in distinct(c for c in findings.candidates if c.feasible):
        if len(findings.candidates) > 1 and (complaint := out_of_range(job, candidate)):
            complaints.append(complaint)
        else:
            sound.append(candidate)
    if not sound:
        raise complaints[0] if complaints else explain(job, findings.best, covered=not findings.warnings)
    optima = [candidate for candidate in sound if candidate.status == Status.OPTIMAL]
    runaways = [c for c in sound if c.status == Status.UNBOUNDED and not (optima and optima[0].cost < c.cost)]
    if runaways and not (optima and any(hint.tentative for hint in job.spec.hints)):
        raise UnboundedError(
            f"no finite cycle or plan is best: the cost keeps falling as {runaways[0].message}. "
            "Check the setup, holding and shortage costs, or bound it with a constraint."
        )
    others = {Cause.GROWS: "Longer cycles", Cause.SHRINKS: "Shorter cycles", None: "Other plans"}
    return optima, [
        f"{others.get(c.cause, others[None])} cost less: the cost falls below this plan's as {c.message}."
        for c in runaways[:1]
    ]


def _integers(job: Job, best: Candidate) -> str:
    names = [name for name, each in best.formulation.variables.items() if each.integer and name not in job.spec.fixed]
    how = "Bonmin's branch and bound" if job.solver.branches else "enumeration or branch and bound"
    if not names and job.solver.branches and (job.spec.cycles or not job.spec.model.chooses_cycles):
        return " With no integer to choose, Bonmin's work is IPOPT's."
    return f" {', '.join(names)}: by {how}." if names else ""
