"""From the optimum of one problem to that of another with slightly other numbers, as in a sweep.

The mesh, the scaling and the factorised matrix of the first optimum serve every problem near it, so following it
costs a few evaluations of the NLP. The result meets the same first-order test as IPOPT's, and the same check.
"""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace

import numpy as np

from formulations.collocation.fitting import Fit
from formulations.local.candidate import Candidate
from formulations.local.job import Job
from formulations.local.sizes import typical_sizes
from formulations.local.step import candidate_from, scaled_task, warmed
from formulations.modelling.compiled import Array, Bounds, excess
from formulations.solvers.chord import Chord
from formulations.solvers.interface import Status, confirmed

_CLOSE = 0.25  # the relative change in every parameter up to which an optimum is a good start
_LARGEST = 6000  # unknowns. Beyond this, the factors fill in and cost more than IPOPT's few iterations.


def is_close(optimum: Candidate, point: Array) -> bool:
    """Whether a point's parameters differ little from those of an optimum."""
    size = optimum.formulation.size
    return bool((np.abs(point[size:] - optimum.point[size:]) <= _CLOSE * np.abs(optimum.point[size:])).all())


class _Neighbourhood:
    """All that following one optimum needs. `chord` is None if it cannot be followed."""

    def __init__(self, job: Job, origin: Candidate, pinned: Array) -> None:
        self.origin, self.pinned, self.chord = origin, pinned, None
        lower, upper = np.where(pinned, origin.decisions, origin.formulation.describe_variables(origin.point)[:2])
        self.fit = fit = Fit(origin.formulation, origin.point, job.accuracy, origin.fit)
        sizes = typical_sizes(fit, (lower, upper))
        self.task, self.aside = scaled_task(job, fit, (lower, upper), sizes, origin.selectors, "warm")
        if not (fit.changed or len(self.aside.violations)):  # a row that no decision moves is not in the matrix
            with suppress(RuntimeError):
                self.chord = Chord(warmed(self.task, origin))

    def follow(self, job: Job, point: Array, bounds: Bounds) -> Candidate | None:
        if not self.chord:
            return None
        task, selectors, count = self.task, self.origin.selectors, len(self.pinned)
        given = point[self.fit.formulation.size : len(point) - len(selectors) - 1]  # the switches stay as they are
        inputs, lower, upper = task.inputs.copy(), task.lower.copy(), task.upper.copy()
        inputs[: len(given)], (lower[:count], upper[:count]) = given, bounds / task.x_scale[:count]
        task = replace(task, inputs=inputs, lower=lower, upper=upper)
        result = self.chord.solve(task)
        job.tally.iterations += result.iterations
        if result.status != Status.OPTIMAL or (excess(result.x, lower, upper) > 0).any():
            return None
        result = confirmed(task, result)
        found = candidate_from(self.fit, point, task, result, bounds, selectors, self.aside)
        sound = result.status == Status.OPTIMAL and self.fit.serves(found.point)
        return replace(found, origin=self.origin) if sound else None


def followed(job: Job, near: Candidate, point: Array, bounds: Bounds) -> Candidate | None:
    """The optimum for the point's parameters, if the same constraints are active there and the same mesh will do.

    Whoever names another route, or asks for IPOPT's log, wants that solver to run.
    """
    if job.settings.method != "ipopt" or job.settings.verbose or near.status != Status.OPTIMAL:
        return None
    origin, memo, pinned = near.origin or near, near.formulation.memo, bounds[0] == bounds[1]
    if not (near.formulation.size <= _LARGEST and near.fit.smooth and is_close(near, point)):
        return None
    kept: _Neighbourhood | None = memo.get("neighbourhood")
    if not (kept and kept.origin is origin and (kept.pinned == pinned).all()):
        kept = memo["neighbourhood"] = _Neighbourhood(job, origin, pinned)
    return kept.follow(job, point, bounds)
