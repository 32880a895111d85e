"""Puts on its bound each decision that a solve left a hair from it.

IPOPT's barrier keeps a decision off its bound, so 0 would not read as 0. And under a root of the decision the slope at
0 is infinite, so the solve fails there, though the bound is an optimum.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from formulations.collocation.balances import settling
from formulations.local.candidate import Candidate
from formulations.local.descent import descend, settle
from formulations.local.job import Job
from formulations.modelling.compiled import Array, Bounds
from formulations.solvers.interface import Status

# Distances from a bound, in the decision's scale:
_NEAR = 1e-3
_HAIR = 1e-6


def snapped(job: Job, candidate: Candidate, bounds: Bounds) -> Candidate:
    """The same plan on its bounds, if that is an optimum; otherwise the candidate."""
    if candidate.origin or candidate.status not in (Status.FAILED, Status.OPTIMAL):  # a followed one met no barrier
        return candidate
    formulation = candidate.formulation
    scale = np.abs(formulation.describe_variables(candidate.point)[3]) * ~formulation.flags("positive")
    scale *= ~formulation.flags("epigraph")  # which no plan reports
    # Pins may leave more equations than decisions. After a failed check, these get less slack for a solve to exploit.
    job = replace(job, accuracy=replace(job.accuracy, slack=job.accuracy.slack / 30**job.accuracy.level))
    finish = _rescued if candidate.status == Status.FAILED else _tidied
    return finish(job, candidate, bounds, scale * (bounds[0] < bounds[1])) or candidate


def _tidied(job: Job, optimum: Candidate, bounds: Bounds, scale: Array) -> Candidate | None:
    """This is only a nicety, so each set of pins gets one try."""
    formulation, tried = optimum.formulation, 0
    for reach in (_NEAR, _HAIR):
        pins = _pins(optimum, bounds, reach * scale)
        if (count := int(np.not_equal(pins, bounds).sum())) in (0, tried):
            break
        tried, point = count, formulation.clipped(optimum.point, pins)
        found = settle(replace(job, retry=False), formulation, point, pins, optimum)
        if found.status == Status.OPTIMAL and (
            found.cost <= optimum.cost + 1e-11 * abs(optimum.cost)
            or settling(formulation, bounds, optimum.point, job.clock.pulse)  # then both are the same plan
        ):
            stated = len(formulation.lower)  # a pin can take over a constraint's multiplier, so keep the first ones
            return replace(found, multipliers=np.r_[optimum.multipliers[:stated], found.multipliers[stated:]])
    return None


def _rescued(job: Job, failed: Candidate, bounds: Bounds, scale: Array) -> Candidate | None:
    """Solve with the near bounds drawn in by a hair, where slopes are finite, and pin what still presses on them.

    Pins alone would pass for an optimum wherever the solve had failed, and its multipliers mean nothing.
    """
    (lower, upper), (low, high) = bounds, _near(failed, bounds, _NEAR * scale)
    if not (low | high).any():
        return None
    formulation, hair = failed.formulation, _HAIR * np.minimum(scale, upper - lower)
    drawn = lower + hair * low, upper - hair * high
    probe = descend(job, formulation, formulation.clipped(failed.point, drawn), drawn, failed)
    if probe.status != Status.OPTIMAL:
        return None
    pins = _pins(probe, bounds, 2 * hair * (low | high))
    if np.array_equal(pins, bounds):
        return probe
    found = descend(job, formulation, formulation.clipped(probe.point, pins), pins, "near")
    return found if found.status == Status.OPTIMAL else None


def _near(found: Candidate, bounds: Bounds, reach: Array) -> tuple[Array, Array]:
    """Which decisions lie within reach of their lower bound, and which others of their upper."""
    low = found.decisions - bounds[0] < reach
    return low, (bounds[1] - found.decisions < reach) & ~low


def _pins(found: Candidate, bounds: Bounds, reach: Array) -> Bounds:
    (lower, upper), (low, high) = bounds, _near(found, bounds, reach)
    return np.where(high, upper, lower), np.where(low, lower, upper)
