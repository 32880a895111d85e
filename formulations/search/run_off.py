"""Tells a long cycle from an endless one.

A solver creeps along a cost that is levelling off, or stops on it as if it were a minimum. So a run-off is read from
the scan instead, and becomes a candidate whose cost is the limit. It wins only if no optimum is cheaper.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from formulations.collocation.fitting import Fit
from formulations.local.candidate import Candidate, Cause
from formulations.local.trust_region import limit_of
from formulations.modelling.compiled import Array, excess
from formulations.modelling.formulation import Formulation
from formulations.search.lines import Line
from formulations.search.scan import Scan
from formulations.search.starts import polish
from formulations.solvers.interface import Status

ENDLESS = 80.0  # a cost that still falls at this many times a decision's guess, or this share of it, runs off
_FURTHER = np.array([10.0, 1e3])


def growth(formulation: Formulation, point: Array) -> Array:
    """Each cycle time over the model's guess for it; 0 for other decisions."""
    guess = formulation.describe_variables(point)[2]
    return np.where(formulation.flags("positive"), point[: len(guess)] / guess, 0.0)


def along(scan: Scan, line: Line, end: int) -> Candidate | None:
    """The run-off at one end of a line, if the cost keeps falling there or, for a cycle, levels off."""
    if (tail := line.tail(end)) is None:
        return None
    (at, costs), s = tail, line.samples
    far = abs(np.log(abs(line.values[at]) / line.unit)) > np.log(ENDLESS)
    if not (far and (scan.positive[line.axis] or costs[1] - costs[2] > 2 * s.noise[at])):
        return None
    return _candidate(scan, line.axis, end, s.points[at], limit_of(costs.tolist()) - s.noise[at])


def capped(scan: Scan, axis: int, endless: Candidate) -> Candidate | None:
    """The optimum at which a constraint ends a run-off, further out than the scan could price.

    If no other decision can make room, the run-off ends there even though the solver finds no valid plan.
    """
    formulation = scan.formulation
    limits = formulation.soft & (formulation.lower < formulation.upper)
    tied = axis in scan.added and len(scan.balances.imposed) > 0
    if not (limits.any() or tied):
        return None
    given = np.full((len(_FURTHER), formulation.decisions), np.nan)
    given[:, axis] = endless.point[axis] * _FURTHER ** (-1 if endless.cause == Cause.SHRINKS else 1)
    further = scan.price(given)
    if not ((rootless := tied and np.isnan(further.cost).all()) or further.violation.any()):
        return None
    found = polish(scan.job, formulation, formulation.rescaled(endless.point), scan.bounds, "far")
    if rootless:  # an equation has no solution out there, as when a slack outgrows its cap
        return found if found.status == Status.OPTIMAL and abs(found.point[axis]) < abs(given[0, axis]) else None
    if found.status == Status.INVALID and scan.alone:
        return found
    plans = found.point, *further.points[further.violation > 0]
    there, *beyond = (excess(formulation.results(point)[1], formulation.lower, formulation.upper) for point in plans)
    reached = limits & (np.abs(there) < 1e-6 * np.fmax.reduce(beyond))  # of the limits that are broken further out
    return found if found.status == Status.OPTIMAL and reached.any() else None


def at_centre(scan: Scan, growing: Candidate) -> Candidate | None:
    """The run-off of a solve that is still growing, if it has come very far."""
    factors = growth(scan.formulation, growing.point)
    if factors.max() < 4 * ENDLESS:
        return None
    axis, given = int(factors.argmax()), np.full((1, len(factors)), np.nan)
    given[0, axis] = growing.point[axis] / 10
    if not scan.price(given).feasible[0]:  # it grew only to meet a constraint or a balance
        return None
    return _candidate(scan, axis, -1, growing.point, growing.cost)


def _candidate(scan: Scan, axis: int, end: int, point: Array, cost: float) -> Candidate:
    cause = (Cause.GROWS if end else Cause.SHRINKS) if scan.positive[axis] else None
    way = "grows without end" if end else "shrinks towards 0" if cause else "falls without end"
    fit = Fit(scan.formulation, scan.centre, replace(scan.job.accuracy, target=1.0))
    message, none = f"{scan.formulation.name_at(axis)} {way}", np.empty(0)
    return Candidate(Status.UNBOUNDED, message, cost, fit, point, none, none, none, cause=cause)
