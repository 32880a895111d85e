"""From one start to a local optimum.

IPOPT needs a smooth problem on a fixed mesh. So each solve is kept by guards to one side of every break and to one
case, and by a trust region to where its mesh holds. This moves all three until none needs to move.
"""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterator
from dataclasses import replace

import numpy as np

from formulations.collocation.balances import settling
from formulations.collocation.fitting import Fit
from formulations.local import switches, ties
from formulations.local.admissible import out_of_range
from formulations.local.candidate import Candidate, Cause
from formulations.local.continuation import followed
from formulations.local.job import Job
from formulations.local.moves import logical_breach, on_the_verge, stepped_inside
from formulations.local.presolve import presolved
from formulations.local.sizes import enlarged, typical_sizes
from formulations.local.step import solve_once
from formulations.local.trust_region import TrustRegion
from formulations.modelling.compiled import Array, Bounds
from formulations.modelling.formulation import Formulation
from formulations.solvers.interface import Distance, Status

_ROUNDS, _INFEASIBLE_ROUNDS, _CROSSINGS = 40, 6, 200
_REMESHES = 8  # after this many, the check decides whether the mesh is good enough
_ALIKE = 3e-9  # solves that end at one optimum may differ by this share of its cost
_AS_BROKEN = 1e-6  # or, where there is no plan, of the violation


def descend(
    job: Job,
    formulation: Formulation,
    point: Array,
    bounds: Bounds,
    start: Distance | Candidate,
    *,
    pause: bool = False,
    selectors: Array | None = None,
) -> Candidate:
    """With `pause`, a cycle that outgrows its trust region ends the descent, which would only creep on.

    `selectors` choose the case to begin in, if not the point's own.
    """
    best = followed(job, job.warm, point, bounds) if job.warm and start is job.warm else None
    best = best or settle(job, formulation, point, bounds, start, selectors=selectors, pause=pause)
    for _ in range(_CROSSINGS):
        if best.status not in (Status.OPTIMAL, Status.INFEASIBLE) or (job.any_plan and best.feasible):
            break
        if not (formulation.switches or any(len(profile.mesh.segments.guards) for profile in best.fit.profiles)):
            break
        problem = np.array(bounds).tobytes(), job.accuracy, job.eased, job.solver.branches
        tried = job.tally.ends.setdefault((problem, _cell(best), best.feasible), [])
        figure, alike = (best.cost, _ALIKE) if best.feasible else (best.violation, _AS_BROKEN)
        if any(math.isclose(figure, other, rel_tol=alike) for other in tried):
            break
        if (better := next((trial for trial in _across(job, best, bounds) if _gains(trial, best)), None)) is None:
            tried.append(figure)
            break
        best = better
    return best


def _cell(found: Candidate) -> Hashable:
    """Equal for plans on the same side of each comparison and break. Equal options of a `max` make no difference."""
    segments = (profile.mesh.segments for profile in found.fit.profiles)
    sides = found.selectors[switches.of_jumps(found.formulation)]
    return found.formulation, sides.tobytes(), *((each.layout, each.cuts.tobytes()) for each in segments)


def _gains(trial: Candidate, best: Candidate) -> bool:
    """A solve that only came back to the same optimum may beat it by rounding."""
    back = best.feasible and math.isclose(trial.cost, best.cost, rel_tol=_ALIKE) and _cell(trial) == _cell(best)
    return trial.status not in (Status.FAILED, Status.INVALID) and trial.beats(best) and not back


def within_case(job: Job, formulation: Formulation, point: Array, bounds: Bounds, selectors: Array) -> Candidate:
    """The best plan in one case, however much cheaper the next may be. It pauses as `descend` can."""
    return settle(job, formulation, point, bounds, "far", selectors=selectors, pause=True)


def _across(job: Job, candidate: Candidate, bounds: Bounds) -> Iterator[Candidate]:
    """Solves beyond the breaks and switches that a candidate is pressed against."""
    formulation, point, held = candidate.formulation, candidate.point, candidate.selectors
    if candidate.status == Status.OPTIMAL and settling(formulation, bounds, point, job.clock.pulse):
        return  # it could pass a break only by breaking an equation within the solver's tolerance
    fit, free = Fit(formulation, point, job.accuracy, candidate.fit), _movable(formulation, bounds)
    sizes = typical_sizes(fit, bounds)
    free[ties.stuck(formulation, point, bounds, held)[1]] = False
    home = held if candidate.feasible else None
    moves, resting = on_the_verge(formulation, point, held, sizes, free), ties.possible(formulation, point, bounds[0])
    if fit.touches_break(free):
        for selectors in (held, *moves[:1]):  # a case is finished before it is left
            yield settle(job, formulation, point, bounds, "near", fit, free, selectors)
    breach = logical_breach(formulation, point, held)
    for selectors in moves if resting is None else [resting, *moves]:
        if logical_breach(formulation, point, selectors) <= breach:
            yield settle(job, formulation, point, bounds, "near", fit, None, selectors, home)


def _movable(formulation: Formulation, bounds: Bounds) -> Array:
    """Which unknowns a solve may move."""
    return np.r_[bounds[0] < bounds[1], np.ones(formulation.size - formulation.decisions, dtype=bool)]


def settle(
    job: Job,
    formulation: Formulation,
    point: Array,
    bounds: Bounds,
    start: Distance | Candidate,
    last: Fit | None = None,
    cross: Array | None = None,
    selectors: Array | None = None,
    home: Array | None = None,
    *,
    pause: bool = False,
) -> Candidate:
    """Solve on one side of every break, again and again until the mesh and the region suit the solution.

    A case without a plan leads on to the one that the solver ended in, unless that is `home` and so solved already.
    """
    if not job.eased:
        point, bounds = presolved(formulation, point, bounds)
    if selectors is not None and formulation.jumps:
        point = stepped_inside(formulation, ties.reached(formulation, point, bounds, selectors), selectors, bounds)
    fit = Fit(formulation, point, job.accuracy, start.fit if isinstance(start, Candidate) else last, cross)
    point = fit.point  # unlike where an infeasible solve ends, its phases are integrated
    held = start.selectors if isinstance(start, Candidate) else None
    selectors = switches.select(formulation, fit.point, held) if selectors is None else selectors
    region, sizes = TrustRegion(formulation, bounds, job.to_beat), typical_sizes(fit, bounds)
    infeasible, remeshed, broken = 0, 0, math.inf
    for _ in range(_ROUNDS):
        found = solve_once(job, fit, region.around(fit.point, sizes), sizes, selectors, start)
        if found.status == Status.FAILED:
            return region.runaway(settled=True, failed=True) or found
        moved = region.follow(found)
        if moved and found.feasible and (fault := out_of_range(job, found)):
            return replace(found, status=Status.INVALID, message=str(fault))
        tied = switches.tied(formulation, fit.point, selectors)
        tied |= switches.slipped(formulation, found.point, selectors) & (found.status == Status.OPTIMAL)
        done = found.status == Status.OPTIMAL and not (moved or tied.any())
        if done and fit.serves(found.point) and not _negative_state(fit, found):
            return region.runaway(settled=True) or found
        fit = Fit(formulation, found.point, job.accuracy, fit)
        if tied.any():  # the solver's rounding would break a tie
            found = replace(found, point=fit.point)
        if found.status == Status.OPTIMAL and (below := _negative_state(fit, found)):
            fault = out_of_range(job, found)
            message = str(fault or f"{below}. Keep supply above demand there.")
            return replace(found, status=Status.INVALID, message=message, cause=None if fault else Cause.NEGATIVE)
        if runaway := region.runaway(settled=not moved):
            return runaway
        if pause and found.status == Status.OPTIMAL and region.stretched(found):
            return replace(found, status=Status.GROWING)
        chosen = switches.select(formulation, fit.point, selectors, found.forced)
        if found.status == Status.OPTIMAL:  # a finer mesh may put a plan on the border just across it
            chosen = np.where(switches.in_rows(formulation, tied), chosen, selectors)
        if found.status == Status.INFEASIBLE and not infeasible and job.spec.variables:
            larger = enlarged(formulation, point, bounds, sizes, job.spec.variables)
            if (larger > sizes).any():
                sizes, start, region = larger, "far", TrustRegion(formulation, bounds, job.to_beat)
                continue
        if found.status == Status.INFEASIBLE:
            infeasible += 1
            elsewhere = (chosen != selectors).any() and (home is None or (chosen != home).any())
            nearer, broken = not math.isclose(found.violation, broken, rel_tol=1e-3), found.violation
            if infeasible >= _INFEASIBLE_ROUNDS or not ((moved and nearer) or fit.recut or elsewhere):
                return found
            free = _movable(formulation, bounds)
            if infeasible == 1 and (chosen != selectors).any() and fit.touches_break(free):  # the case may lie past it
                fit, chosen = Fit(formulation, found.point, job.accuracy, fit, free), selectors
        elif not (moved or fit.changed or chosen[tied].any()) or (remeshed := 0 if moved else remeshed + 1) > _REMESHES:
            return found
        sizes = typical_sizes(fit, bounds) if moved else np.maximum(sizes, typical_sizes(fit, bounds))
        selectors, start = chosen, "lost" if found.status == Status.INFEASIBLE else "far" if moved else found
    return replace(found, status=Status.FAILED, message="the mesh and the plan did not settle") if moved else found


def _negative_state(fit: Fit, found: Candidate) -> str | None:
    """A state that is about as far below 0 as it ever gets above, so that the plan's cost means nothing."""
    sizes = fit.output_sizes()
    sizes = np.maximum(sizes, 1e-8 * sizes.max(initial=0.0))  # stock is only rounding, if all of a lot was owed
    for profile in fit.profiles:
        phase = profile.kernel.phase
        for column, state in enumerate(phase.initial):
            slot = fit.formulation.slots[f"{phase.name}_final_{state}"]
            size = phase.pooled(sizes[slot.start - fit.formulation.decisions : slot.stop - fit.formulation.decisions])
            lasting = profile.length > 1e-4 * fit.reach
            below = profile.points[lasting, :, column].min(axis=1) < -0.5 * size[profile.mesh.replica[lasting]]
            if below.any() and state not in phase.signed:
                return f"{state} turns negative in phase {phase.name!r}"
    return None
