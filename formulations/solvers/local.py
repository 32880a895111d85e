"""From one start to a local optimum: moves the mesh, the trust box and the fences until none needs to."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from formulations.collocation.fitting import Fit
from formulations.modelling.compiled import Array
from formulations.modelling.formulation import Formulation
from formulations.solvers import switches
from formulations.solvers.backend import Distance
from formulations.solvers.box import Bounds, Box
from formulations.solvers.job import Candidate, Job
from formulations.solvers.review import out_of_range
from formulations.solvers.sizes import typical_sizes
from formulations.solvers.step import solve_once

_ROUNDS, _INFEASIBLE_ROUNDS, _HOPS = 40, 6, 200
_REMESHES = 8  # after this many, the check decides whether the mesh is good enough
_AT_BOUND = (1e-3, 1e-6)  # how near a bound, in its scale, a decision is tried on it


def descend(job: Job, formulation: Formulation, point: Array, bounds: Bounds, start: Distance | Candidate) -> Candidate:
    best = _settle(job, formulation, point, bounds, start)
    free = np.r_[bounds[0] < bounds[1], np.ones(formulation.size - formulation.decisions, dtype=bool)]
    for _ in range(_HOPS):
        if best.status not in ("optimal", "infeasible") or (job.any_plan and best.feasible):
            break
        across = _across(replace(job, stops_growing=False), best, bounds, free)
        better = next(
            (trial for trial in across if trial.status not in ("failed", "invalid") and trial.beats(best)), None
        )
        if better is None:
            break
        best = better
    return best


def _across(job: Job, candidate: Candidate, bounds: Bounds, free: Array) -> Iterator[Candidate]:
    """Solves beyond the breaks and switches that a candidate is pressed against, then beyond each jump in a cost."""
    formulation, point, held = candidate.formulation, candidate.point, candidate.selectors
    if not formulation.switches and not any(len(sweep.mesh.segments.fences) for sweep in candidate.fit.sweeps):
        return
    fit = Fit(formulation, point, job.accuracy, candidate.fit)
    sizes = typical_sizes(fit, bounds)
    first, *others = switches.moves(formulation, point, held, sizes, free) or [held]
    if (cross := free if fit.touches_break(free) else None) is not None or first is not held:
        yield _settle(job, formulation, point, bounds, "near", fit, cross, first)
    for selectors in others:
        yield _settle(job, formulation, point, bounds, "near", fit, None, selectors)
    for selectors, fenced in switches.leaps(formulation, held) if job.spec.costs or job.spec.constraints else ():
        landed = solve_once(job, fit, Box(formulation, bounds).around(point, sizes), sizes, selectors, "far", fenced)
        if landed.status == "optimal":
            yield _settle(job, formulation, landed.point, bounds, "near")


def _settle(
    job: Job,
    formulation: Formulation,
    point: Array,
    bounds: Bounds,
    start: Distance | Candidate,
    last: Fit | None = None,
    cross: Any = None,
    selectors: Array | None = None,
) -> Candidate:
    """Solve on one side of every break, again and again until the mesh and the box suit the solution."""
    fit = Fit(formulation, point, job.accuracy, start.fit if isinstance(start, Candidate) else last, cross)
    held = start.selectors if isinstance(start, Candidate) else None
    selectors = switches.select(formulation, fit.point, held) if selectors is None else selectors
    box, sizes, infeasible, remeshed = Box(formulation, bounds), typical_sizes(fit, bounds), 0, 0
    for _ in range(_ROUNDS):
        found = solve_once(job, fit, box.around(fit.point, sizes), sizes, selectors, start)
        if found.status == "failed":
            return box.runaway(settled=True) or found
        moved = box.follow(found)
        if moved and found.feasible and (fault := out_of_range(job, found)):
            return replace(found, status="invalid", message=str(fault))
        fit = Fit(formulation, found.point, job.accuracy, fit)
        if found.status == "optimal" and (below := _negative_state(fit, found)):
            return replace(found, status="invalid", message=f"{below}. Keep supply above demand there.")
        if runaway := box.runaway(settled=not moved):
            return runaway
        if job.stops_growing and found.status == "optimal" and box.stretched(found):
            return replace(found, status="growing")
        chosen = switches.select(formulation, fit.point, selectors)
        if found.status == "infeasible":
            infeasible += 1
            if infeasible >= _INFEASIBLE_ROUNDS or not (moved or fit.recut or (chosen != selectors).any()):
                return found
        elif not (moved or fit.changed) or (remeshed := 0 if moved else remeshed + 1) > _REMESHES:
            return found
        sizes = typical_sizes(fit, bounds) if moved else np.maximum(sizes, typical_sizes(fit, bounds))
        selectors, start = chosen, "lost" if found.status == "infeasible" else "far" if moved else found
    return replace(found, status="failed", message="the mesh and the plan did not settle") if moved else found


def _negative_state(fit: Fit, found: Candidate) -> str | None:
    """A state that is about as far below 0 as it ever gets above, so that the plan's cost means nothing."""
    sizes = fit.output_sizes()
    for sweep in fit.sweeps:
        phase = sweep.kernel.phase
        for column, state in enumerate(phase.initial):
            slot = fit.formulation.slots[f"{phase.name}_final_{state}"]
            size = sizes[slot.start - fit.formulation.decisions : slot.stop - fit.formulation.decisions]
            lasting = sweep.length > 1e-4 * fit.reach
            if (sweep.points[lasting, :, column].min(axis=1) < -0.5 * size[sweep.mesh.lane[lasting]]).any():
                return f"{state} turns negative in phase {phase.name!r}"
    return None


def snapped(job: Job, candidate: Candidate, bounds: Bounds) -> Candidate:
    """With each decision that the barrier left a hair from its bound put on it, so that 0 reads as 0."""
    formulation, values, (lower, upper) = candidate.formulation, candidate.decisions, bounds
    if candidate.status != "optimal":
        return candidate
    scale = (
        np.abs(formulation.describe_variables(candidate.point)[3]) * ~formulation.flags("positive") * (lower < upper)
    )
    tried = 0
    for reach in _AT_BOUND:
        low, high = values - lower < reach * scale, upper - values < reach * scale
        low, high = low & (lower < upper), high & (lower < upper)
        if np.count_nonzero(low | high) in (0, tried):
            break
        tried, point = int(np.count_nonzero(low | high)), candidate.point.copy()
        pinned = np.where(high & ~low, upper, lower), np.where(low, lower, upper)
        point[: len(values)] = np.clip(values, *pinned)
        found = _settle(job, formulation, point, pinned, candidate)
        if found.status == "optimal" and found.cost <= candidate.cost + 1e-11 * abs(candidate.cost):
            stated = len(formulation.lower)  # a pin can take over a constraint's multiplier, so keep the first ones
            return replace(found, multipliers=np.r_[candidate.multipliers[:stated], found.multipliers[stated:]])
    return candidate
