"""Frees the controls of the best plans, which the search held constant.

Each phase with controls is cut into pieces, solved again from the plan so far, and cut further where `knots.py` says.
It ends when a probe gains nothing.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Hashable
from dataclasses import replace
from functools import partial

import numpy as np

from formulations import limits
from formulations.errors import SolverError
from formulations.local.candidate import Candidate, Cause, distinct, leader
from formulations.local.job import Job
from formulations.modelling.formulation import Formulation
from formulations.search.controls.choices import Choices
from formulations.search.controls.hinges import NOT_CONVEX, rewarded
from formulations.search.controls.knots import MOST_PIECES, dipping, first_knots, next_knots, with_cuts
from formulations.search.controls.restating import alike, knots_of, solved_on
from formulations.search.starts import Findings
from formulations.solvers.interface import Status

_PLANS = 5  # of the search, to free
_COARSE, _RIVALS, _NEAR = 8, 3, 0.02  # for other choices: the pieces, how many are refined, and within what share
_ROUNDS, _DIPS = 16, 3  # in all; and the first ones, in which a state may fall through its floor
_CREEPING = 250  # the most pieces where a control jumps across a kink, since finer ones only let the jump creep
_SETTLED = 3e-9  # a gain, as a share of the cost's terms
_JUMPED = 1e-6  # a loss, likewise. Finer pieces lose nothing, unless the solver leaves a variable's valley.

Gains = dict[Candidate, float]  # for each refined plan, the share of its cost that the last cut gained


def free_controls(job: Job, findings: Findings, with_cycles: Callable[[int], Candidate]) -> Findings:
    """`with_cycles` solves another number of cycles, which free controls may favour."""
    gains: Gains = {}
    convex = not rewarded(findings.best)
    refined = partial(_refined, job, MOST_PIECES if convex else _CREEPING, set())
    for plan in distinct(filter(_is_start, findings.candidates))[:_PLANS] or [findings.best]:
        gains |= refined(plan, gains)
    best, again = leader(gains), Findings([])
    improvable = best.status == Status.INFEASIBLE or (best.status == Status.OPTIMAL and not job.any_plan)
    if improvable and _has_choices(job, findings.best.formulation) and not job.relaxed:
        again = _chosen_again(job, best, findings.best)
        for rival in again.candidates:
            gains |= refined(rival, gains)
        best = leader(gains)
    cycles = 0 if job.spec.cycles or job.any_plan else best.formulation.variant.cycles or 0
    for side in (1, -1) if cycles else ():
        for count in range(cycles + side, (job.settings.max_cycles or limits.CYCLES) + 1 if side > 0 else 0, side):
            gains |= (other := refined(with_cycles(count)))
            if not (found := leader(other)).beats(best):
                break
            best = found
    if best.status == Status.OPTIMAL and not (best.formulation.variant.pieces.knots or job.any_plan):
        raise SolverError(
            "the solver failed once the controls could vary. If the best plan may rest on a kink in a state's rate,"
            " give each side a control of its own."
        )
    pieces = sum(phase.replicas for phase in best.formulation.builder.controls)
    how = f" The controls were constant in that search, and then cubic on {pieces} pieces."
    how += f" The plot and plan.trajectory() show them. {again.description}".rstrip()
    warnings = findings.warnings + again.warnings
    if gains[best] > job.settings.tolerance and not job.any_plan:
        gain = f"; the last cut still gained {gains[best]:.1g} of the cost" * bool(np.isfinite(gains[best]))
        warnings.append(f"The controls could not be refined further{gain}. A cheaper plan may exist.")
    if any(each.cause is Cause.UNFINISHED and each.cost < best.cost - _JUMPED * best.size for each in gains):
        warnings.append("The scan shows a cheaper plan, but the solver could not finish it. Try another method.")
    if not convex or any(each.cause is Cause.INFLATED for each in gains):
        warnings.append(f"{NOT_CONVEX}, so a cheaper plan may exist.")
    runaways = [found for found in findings.candidates if found.status == Status.UNBOUNDED]
    return Findings([*gains, *runaways], findings.description + how, warnings)


def _has_choices(job: Job, constant: Formulation) -> bool:
    whole = {name for name, variable in constant.variables.items() if variable.integer}
    return bool({*job.spec.variables, *whole} - job.spec.fixed.keys() or constant.switches)


def _chosen_again(job: Job, best: Candidate, constant: Candidate) -> Findings:
    """Other choices that come near the best plan, when all are priced on the same few pieces."""
    shares = {phase.name: first_knots(constant, phase, _COARSE) for phase in constant.formulation.builder.controls}
    coarse = solved_on(job, best, shares)
    findings = Choices(job, coarse).run()
    optima = distinct(each for each in findings.candidates if each.status == Status.OPTIMAL)
    dearest = optima[0].cost + _NEAR * optima[0].size if optima else np.inf
    rivals = [each for each in optima if each.cost <= dearest and not each.same(coarse)]
    return replace(findings, candidates=rivals[:_RIVALS])


def _refined(
    job: Job, most_pieces: int, met: set[Hashable], plan: Candidate, finished: Collection[Candidate] = ()
) -> Gains:
    """The plan with free controls, and what the last cut gained. Nothing, if it only heads for a finished plan.

    `met` gathers the optima on the way, from each of which the way on is always the same.
    """
    phases, gain, probing = plan.formulation.builder.controls, np.inf, False
    shares = knots_of(plan) or {phase.name: first_knots(plan, phase) for phase in phases}
    counts = {phase.name: phase.replicas // phase.pieces for phase in phases}
    for number in range(_ROUNDS if _is_start(plan) or plan.status == Status.INFEASIBLE else 0):
        if number and sum(counts[name] * (len(knots) - 1) for name, knots in shares.items()) > most_pieces:
            break
        job.clock.report(f"refining the controls, round {number + 1}")
        found = solved_on(job, plan, shares)
        if job.spec.variables and plan.feasible and found.feasible and found.cost > plan.cost + _JUMPED * plan.size:
            found = leader([found, solved_on(job, plan, shares, held=job.spec.variables)])
        if found.cause is Cause.INFLATED:
            return {found: 0.0} | ({plan: gain} if number else {})
        if found.status == Status.UNBOUNDED or (found.feasible and job.any_plan):
            return {found: 0.0}
        needed = dipping(found, job.settings.tolerance) if _is_start(found) else {}
        if found.cause is Cause.NEGATIVE and needed and number < _DIPS:  # the pieces were too long for a floor to hold
            shares = with_cuts(shares, needed)
            continue
        if found.status != Status.OPTIMAL and (plan.feasible or number > 1):
            break
        gain = abs(plan.cost - found.cost) / found.size if plan.feasible else np.inf
        if gain < 3 * _SETTLED and probing and not needed:
            # Long pieces can undercharge a hinge by as much as shorter ones gain.
            rough = gain >= _SETTLED or plan.formulation.variant.pieces.hinges or dipping(plan, job.settings.tolerance)
            return {found if rough else plan: gain}
        step = found.formulation.variant, f"{found.cost:.10g}"
        if found.feasible and any(step in met or (other.beats(found) and alike(found, other)) for other in finished):
            return {}
        met.add(step)
        probing = gain < 30 * _SETTLED or not (number and knots_of(plan) and found.feasible)
        plan, shares = found, with_cuts(next_knots(found, knots_of(plan), probing=probing), needed)
    if plan.feasible and dipping(plan, 5 * job.settings.tolerance):
        plan = replace(plan, status=Status.FAILED, cause=Cause.UNFINISHED, message="a state could not be kept above 0")
    return {plan: gain}


def _is_start(found: Candidate) -> bool:
    return found.status == Status.OPTIMAL or found.cause in (Cause.UNFINISHED, Cause.NEGATIVE)
