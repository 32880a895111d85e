"""Tells a long cycle from an endless one, by pricing ever longer cycles one at a time.

Left free, IPOPT creeps along a cost that is levelling off, or stops on it as if it were a minimum.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from formulations.local.admissible import out_of_range
from formulations.local.candidate import Candidate
from formulations.local.descent import descend
from formulations.local.job import Job
from formulations.local.trust_region import LEVEL, limit_of
from formulations.modelling.compiled import Bounds
from formulations.solvers.interface import Status

_STEP, _FEWEST, _MOST = 4.0, 4, 11  # trials
_FINER = 5  # steps between two trials
_FLAT = 1e-9  # a relative change in cost from one trial to the next


def _long_enough(trials: list[Candidate]) -> bool:
    """A trial fewer will do if the cost falls just as a + b / T does. The last is by far the dearest to solve."""
    if len(trials) != _FEWEST:
        return len(trials) > _FEWEST
    falls = -np.diff([trial.cost for trial in trials])
    return bool(abs(falls[-2] / falls[-1] - _STEP) < 0.02 * _STEP)


def follow_growth(
    job: Job, candidate: Candidate, bounds: Bounds, pinned: Callable[[str, float], Candidate]
) -> Candidate:
    """`pinned(name, value)` solves with one decision held. A candidate near its guess comes back as it is."""
    formulation, growing = candidate.formulation, candidate.status == Status.GROWING
    if not growing and (candidate.status != Status.OPTIMAL or job.relaxed or job.any_plan):
        return candidate
    stretch = candidate.decisions / formulation.describe_variables(candidate.point)[2]
    far = formulation.flags("positive") & np.isinf(bounds[1]) & (growing | (stretch > 3))
    if not far.any():
        return candidate
    at = int(np.argmax(np.where(far, stretch, -np.inf)))
    name, value = formulation.name_at(at), candidate.decisions[at]
    trials = [] if growing else [candidate]
    while len(trials) < _MOST:
        trial = pinned(name, value * _STEP ** len(trials))
        if trial.status == Status.UNBOUNDED:
            return trial
        fall = (trials[-1].cost - trial.cost) / abs(trial.cost or 1.0) if trials else np.inf
        if trial.status != Status.OPTIMAL or fall < -_FLAT or out_of_range(job, trial):
            break
        trials.append(trial)
        if fall < _FLAT:  # the cost may have dipped below its limit between two trials, and come back
            steps = np.arange(max(len(trials) - 3, 0) * _FINER + 1, (len(trials) - 1) * _FINER) / _FINER
            between = (pinned(name, value * _STEP**step) for step in steps if step % 1)
            least = trial.cost - _FLAT * abs(trial.cost)
            if dip := next((each for each in between if each.status == Status.OPTIMAL and each.cost < least), None):
                return descend(job, formulation, dip.point, bounds, "near")
        if fall < _FLAT or (fall < LEVEL and _long_enough(trials)) or len(trials) == _MOST:
            cost = limit_of([each.cost for each in trials])
            return replace(
                trial, status=Status.UNBOUNDED, cost=cost, runs_off=name, message=f"{name} grows without end"
            )
    if not growing and len(trials) == 1:
        return candidate
    return descend(job, formulation, (trials[-1] if trials else candidate).point, bounds, "far")
