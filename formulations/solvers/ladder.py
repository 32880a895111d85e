"""Tells a long cycle from an endless one, by pricing ever longer cycles one at a time.

Left free, IPOPT creeps along a cost that is levelling off, or stops on it as if it were a minimum.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from formulations.solvers.box import Bounds, limit_of
from formulations.solvers.job import Candidate, Job
from formulations.solvers.local import descend
from formulations.solvers.review import out_of_range

_STEP, _FEWEST, _MOST = 4.0, 4, 11  # rungs
_FINER = 5  # steps between two rungs
_FLAT, _LEVEL = 1e-9, 0.03  # relative changes in cost from one rung to the next


def _long_enough(rungs: list[Candidate]) -> bool:
    """A rung fewer will do if the cost falls just as a + b / T does. The last is by far the dearest to solve."""
    if len(rungs) != _FEWEST:
        return len(rungs) > _FEWEST
    falls = -np.diff([rung.cost for rung in rungs])
    return bool(abs(falls[-2] / falls[-1] - _STEP) < 0.02 * _STEP)


def climb(job: Job, candidate: Candidate, bounds: Bounds, pinned: Callable[[str, float], Candidate]) -> Candidate:
    """`pinned(name, value)` solves with one decision held. A candidate near its guess comes back as it is."""
    formulation, growing = candidate.formulation, candidate.status == "growing"
    if not growing and (candidate.status != "optimal" or job.relaxed or job.any_plan):
        return candidate
    stretch = candidate.decisions / formulation.describe_variables(candidate.point)[2]
    far = formulation.flags("positive") & np.isinf(bounds[1]) & (growing | (stretch > 3))
    if not far.any():
        return candidate
    at = int(np.argmax(np.where(far, stretch, -np.inf)))
    name, value = formulation.name_at(at), candidate.decisions[at]
    rungs = [] if growing else [candidate]
    while len(rungs) < _MOST:
        rung = pinned(name, value * _STEP ** len(rungs))
        if rung.status == "runaway":
            return rung
        fall = (rungs[-1].cost - rung.cost) / abs(rung.cost or 1.0) if rungs else np.inf
        if rung.status != "optimal" or fall < -_FLAT or out_of_range(job, rung):
            break
        rungs.append(rung)
        if fall < _FLAT:  # the cost may have dipped below its limit between two rungs, and come back
            steps = np.arange(max(len(rungs) - 3, 0) * _FINER + 1, (len(rungs) - 1) * _FINER) / _FINER
            between = (pinned(name, value * _STEP**step) for step in steps if step % 1)
            least = rung.cost - _FLAT * abs(rung.cost)
            if dip := next((each for each in between if each.status == "optimal" and each.cost < least), None):
                return descend(job, formulation, dip.point, bounds, "near")
        if fall < _FLAT or (fall < _LEVEL and _long_enough(rungs)) or len(rungs) == _MOST:
            cost = limit_of([each.cost for each in rungs])
            return replace(rung, status="runaway", cost=cost, runs_off=name, message=f"{name} grows without end")
    if not growing and len(rungs) == 1:
        return candidate
    return descend(job, formulation, (rungs[-1] if rungs else candidate).point, bounds, "far")
