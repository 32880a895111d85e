"""The cost around a plan that has one or two free decisions, for its picture.

The search's scan prices a grid, with those decisions fixed. The grid is then made twice as fine, again and again, and
each plan begins from the nearest one that was priced. The work is bounded in time.
"""

from __future__ import annotations

from contextlib import suppress
from itertools import product

import numpy as np
from scipy.ndimage import binary_dilation, distance_transform_edt

from formulations.errors import InputError, TimeLimitError
from formulations.landscape.free_decisions import free_decisions
from formulations.local.admissible import warnings_about
from formulations.local.job import Job
from formulations.modelling.cache import ONE_AT_A_TIME, FormulationCache
from formulations.modelling.compiled import Array
from formulations.modelling.model import Start
from formulations.results.solution import Solution
from formulations.results.survey import Direction, Survey
from formulations.search.scan import Scan
from formulations.search.starts import place
from formulations.solvers.clock import Clock

SECONDS = 5.0  # after which a survey adds no more detail
_STEPS = {1: (8, 32, 256), 2: (10, 20, 40, 80)}  # along each axis of each grid, by the number of continuous axes
_COARSEST = {1: 8, 2: 40}  # a picture from fewer steps would mislead
_BUDGET = 40_000  # plans times replicas, in a grid after the first


def survey(plan: Solution, cache: FormulationCache, seconds: float = SECONDS) -> Survey | None:
    """The finest grid that there was time for. None if that is too coarse, or if too few of its plans are feasible."""
    if plan.seconds.get("build", 0.0) > seconds:
        return None  # fixing a decision builds once more, and a build cannot be interrupted
    if not (directions := sorted(free_decisions(plan, cache), key=lambda direction: direction.integer)):
        return None
    found, smooth = None, max(sum(not direction.integer for direction in directions), 1)
    with ONE_AT_A_TIME, np.errstate(all="ignore"), suppress(TimeLimitError):
        grid = _Grid(plan, directions, cache, Clock(seconds))
        for number, steps in enumerate(_STEPS[smooth] if grid.scan.balances.solvable else ()):
            axes = [
                direction.values(4 if at and direction.integer else steps) for at, direction in enumerate(directions)
            ]
            if number and np.prod([len(axis) for axis in axes]) * grid.scan.replicas > _BUDGET:
                break
            priced = grid.priced(axes)
            found = priced if steps >= _COARSEST[smooth] and np.isfinite(priced.costs).sum() > 2**smooth else None
    return found


class _Grid:
    """Remembers the last grid's plans, and which of them took a law out of its range."""

    def __init__(self, plan: Solution, directions: list[Direction], cache: FormulationCache, clock: Clock) -> None:
        held = {direction.name: plan.verdict.quantities[direction.name] for direction in directions}
        held |= {"cycles": float(plan.cycles)} if plan.cycles else {}
        job = Job.of(plan.spec.but(fixed={**plan.spec.fixed, **held}), cache, clock=clock)
        self.job, self.directions, self.formulation = job, directions, (formulation := job.formulation(plan.cycles))
        centre, bounds = place(job, formulation, Start())
        centre[: formulation.decisions] = plan.decisions
        self.scan = Scan(job, formulation, bounds, centre)
        slots = formulation.fixed_slots | {name: formulation.slots[name] for name in formulation.variables}
        self._columns = [slots[direction.name].start + (direction.index or 0) for direction in directions]
        self._jumps = np.array([s.jump for s in formulation.switches for _ in range(s.selector.size1())], bool)
        self._axes = [np.array([direction.value]) for direction in directions]
        self._points, self._doubtful = centre.reshape(*[1] * len(directions), -1), np.ones([1] * len(directions), bool)

    def priced(self, axes: list[Array]) -> Survey:
        nearest = np.ix_(
            *(np.abs(new[:, None] - old).argmin(axis=1) for new, old in zip(axes, self._axes, strict=True))
        )
        points, doubtful = self._points[nearest], self._doubtful[nearest]
        wanted, shape = np.array(list(product(*axes))).reshape(*doubtful.shape, -1), doubtful.shape
        costs, cases, failed = np.full(shape, np.nan), np.zeros(shape, int), np.ones(shape, bool)
        known: dict[bytes, int] = {}
        for _ in range(3):  # those that fail begin again, from a nearer plan
            starts = points[failed]
            starts[:, self._columns] = wanted[failed]
            found = self.scan.settle(np.vstack([self.scan.centre, starts]))
            points[failed], costs[failed] = found.points, np.where(found.feasible, found.cost, np.nan)
            cases[failed] = [known.setdefault(case[self._jumps].tobytes(), len(known)) for case in found.cases]
            failed[failed] = np.isnan(found.cost)
            if failed.all():
                return Survey(self.directions, axes, costs, cases)
            points = points[tuple(distance_transform_edt(failed, return_distances=False, return_indices=True))]
            if not (failed.any() and np.isfinite(found.cost).any()):
                break
        unsound = np.zeros(shape, bool)
        for at in map(tuple, np.argwhere(doubtful & np.isfinite(costs))):
            unsound[at] = not self._admissible(points[at])
        self._axes, self._points = axes, points
        self._doubtful = binary_dilation(unsound, np.ones([3] * len(shape), bool))
        return Survey(self.directions, axes, np.where(unsound, np.nan, costs), cases)

    def _admissible(self, point: Array) -> bool:
        self.job.clock.pulse()
        try:
            warnings_about(self.job.spec, self.formulation.results(point)[2])
        except InputError:
            return False
        return True
