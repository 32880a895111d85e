"""Single cycles between any two times, each with its own decisions at their best.

The model is stated for one lone cycle. Its balances settle most of that cycle's decisions. Any others, such as when a
shortage ends, are scanned where they may have several valleys, and then moved to the bottom of a parabola.
"""

from __future__ import annotations

from collections.abc import Collection

import casadi as ca
import numpy as np
from scipy.spatial import KDTree

from formulations.collocation.balances import Balances, timing
from formulations.local.job import Job
from formulations.modelling.builder import CYCLE_END
from formulations.modelling.compiled import Array, excess, stack
from formulations.modelling.declarations import Variant
from formulations.modelling.formulation import Formulation
from formulations.modelling.model import Start
from formulations.search.starts import place

_TOLERANCE = 1e-5
STEP, _ROUNDS = 0.25, 5  # of the search for a free decision: its relative step, and the most parabolas
_FINEST = 0.01  # of the steps that are shortened for want of room
_SCANNED, _FEWEST, _MOST = 1000, 6, 100  # plans in one scan of some cycles, and how many of them each cycle may get
_AT_ONCE = 1000  # plans. More would overflow the cache and, on a forecast, take gigabytes.
_MANY, _SIMILAR = 500, 3  # among more cycles than this, most only try the plans of a few similar ones


def lone_cycle(job: Job) -> Formulation:
    """Without the constraints that span several cycles."""
    spec, variants = job.spec, (Variant(1, lone_cycle=True), Variant(3))
    stated = (job.cache.formulation(spec, variant) for variant in variants)
    lone, three = ({name: rows.stop - rows.start for name, rows in each.rows.items()} for each in stated)
    spanning = dict.fromkeys(name for name, size in lone.items() if three.get(name) != 3 * size)
    return job.cache.formulation(spec.but(constraints={**spec.constraints, **spanning}), variants[0])


def common_to_all(job: Job, lone: Formulation) -> list[str]:
    """The variables that all cycles share."""
    sizes = {name: len(variable.symbol) for name, variable in job.formulation(3).variables.items()}
    return [name for name, variable in lone.variables.items() if sizes.get(name) == len(variable.symbol)]


def cycle_limits(whole: Formulation, points: Array) -> list[Array]:
    """The starts and the ends of a schedule's cycles, at one point or at several."""
    cycles = whole.builder.cycles
    assert cycles is not None
    return np.split(whole.evaluate("ends", lambda: stack([cycles.start.sx, cycles.end.sx]), points), 2, axis=-1)


def varying_costs(lone: Formulation, common: Collection[str]) -> list[str]:
    """The cost terms that read more than the variables which are `common` to all cycles."""
    own = stack(unknown.sx for name, unknown in lone.builder.unknowns().items() if name not in common)
    return [name for name, cost in lone.builder.costs.items() if ca.depends_on(cost.sx, own)]


class LoneCycles:
    """A plan is a point of `formulation`, or NaN where there is none. `axes` are a cycle's free decisions."""

    def __init__(
        self, job: Job, formulation: Formulation, shared: Start, common: Collection[str], *, scanned: bool = False
    ) -> None:
        """The variables that are `common` to all cycles are held at their values in `shared`.

        Unless cycles are `scanned`, each is taken to have one valley.
        """
        self.formulation, self.common, self.scanned = formulation, common, scanned
        self.like, (lower, upper) = place(job, formulation, shared)
        self.latest_start = upper[formulation.slots["start_time"].start]
        self._ends = [formulation.slots[name].start for name in ("start_time", CYCLE_END)]
        for slot in (formulation.slots[name] for name in (*common, "start_time", CYCLE_END)):
            lower[slot] = upper[slot] = self.like[slot]
        self.balances = Balances(formulation, (lower.copy(), upper.copy()), self.like, job.clock.pulse)
        lower[self._ends], upper[self._ends] = -np.inf, np.inf
        self._bounds, self.axes = (lower, upper), self.balances.axes.tolist()
        self._known: dict[complex, Array] = {}  # by a pair of times as one key

    def between(self, start: Array, end: Array) -> Array:
        """The best plan of each cycle. Its free decisions begin as in the most similar cycle that is known."""
        keys, inverse = np.unique(start + 1j * end, return_inverse=True)
        new = np.array([key for key in keys.tolist() if key.real < key.imag and key not in self._known])
        first, rest = (new[::8], np.delete(new, slice(None, None, 8))) if len(new) > _MANY else (new, new[:0])
        for batch, scan in ((first, self.scanned), (rest, False)):
            if len(batch):
                self._known |= zip(batch.tolist(), self._best(batch.real, batch.imag, scan), strict=True)
        return np.array([self._known.get(key, np.nan * self.like) for key in keys.tolist()])[inverse.ravel()]

    def costs(self, points: Array) -> Array:
        """Of each plan, in an array of any shape."""
        flat = points.reshape(-1, points.shape[-1])
        terms = self.formulation.evaluate("terms", lambda: self.formulation.terms, flat)
        return (terms.sum(axis=1) + 0 * flat[:, 0]).reshape(points.shape[:-1])

    def priced(self, points: Array) -> Array:
        """With the balances solved; NaN where that fails, or a constraint is broken."""
        if len(flat := points.reshape(-1, points.shape[-1])) > _AT_ONCE:
            parts = np.array_split(flat, -(-len(flat) // _AT_ONCE))
            return np.vstack([self.priced(part) for part in parts]).reshape(points.shape)
        lone, found = self.formulation, self.balances.price(flat, _TOLERANCE)
        size = np.abs(found.points[:, : lone.size]).max(axis=1, keepdims=True)
        broken = (excess(found.gaps, lone.lower, lone.upper) > 1e-7 * size).any(axis=1)
        return np.where((np.isnan(found.cost) | broken)[:, None], np.nan, found.points).reshape(points.shape)

    def has_valleys(self, start: Array, end: Array) -> bool:
        """Whether the cost of any of these cycles dips twice along a free decision."""
        for axis in self.axes:
            costs = self.costs(self._along(self._guess(start, end), axis, 16))
            steps = np.diff(costs, axis=0)
            noise = 10 * _TOLERANCE * np.abs(costs[1:])
            if (np.maximum.accumulate(steps > noise) & (steps < -noise)).any():
                return True
        return False

    def _guess(self, start: Array, end: Array, free: Array | float = np.nan) -> Array:
        """With these values of the `axes`, and the model's guess wherever one is NaN."""
        given = np.full((len(start), self.formulation.decisions), np.nan)
        given[:, self._ends], given[:, self.axes] = np.c_[start, end], free
        return self.formulation.guessed(self.like, given, self._bounds)

    def _like_similar(self, start: Array, end: Array, count: int) -> Array:
        """Guesses for each cycle, in proportion to the plans of up to so many similar ones."""
        guess = self._guess(start, end)
        if not len(known := np.array([point for point in self._known.values() if not np.isnan(point[0])])):
            return guess[None]
        nearest = KDTree(known[:, self._ends]).query(np.c_[start, end], range(1, min(count, len(known)) + 1))[1]
        ratios = known[:, self.axes] / self.formulation.describe_variables(known)[:, 2, self.axes]
        return np.array([self._guess(start, end, guess[:, self.axes] * ratios[each]) for each in nearest.T])

    def _best(self, start: Array, end: Array, scan: bool) -> Array:
        if not (axes := self.axes):
            return self.priced(self._guess(start, end))
        guesses = self._like_similar(start, end, _SIMILAR if self.scanned and not scan else 1)
        guess, points = guesses[0], self._cheapest(self.priced(guesses))
        widths = np.full((len(start), len(axes)), np.inf)
        for at, axis in enumerate(axes if self.scanned else ()):
            count = int(np.clip(_SCANNED / len(start), _FEWEST, _MOST))
            low, high = self._range(start, end, axis)
            widths[:, at] = (high - low) / count
            if scan:
                line = self._along(np.where(np.isnan(points), guess, points), axis, count)
                points = self._cheapest(np.array([points, *line]))
        for _ in range(2):  # a phase guessed too long may leave no room for the others
            if len(failed := np.flatnonzero(np.isnan(points[:, 0]))):
                guess[failed] = self._guess(start[failed], end[failed], guess[failed][:, axes] / 5)
                points[failed] = self.priced(guess[failed])
        moving, steps = np.arange(len(start)), np.full(widths.shape, STEP)
        for _ in range(_ROUNDS):
            before, cramped = points[moving], np.zeros((len(moving), len(axes)), dtype=bool)
            for at, axis in enumerate(axes):
                centres = np.where(np.isnan(points[moving]), guess[moving], points[moving])
                step = np.minimum(steps[moving, at] * np.abs(centres[:, axis]), widths[moving, at] / 2)
                points[moving], cramped[:, at] = self._improved(points[moving], centres, axis, step)
            moved = np.abs(points[moving][:, axes] / before[:, axes] - 1) > steps[moving] / 2
            steps[moving] /= np.where(cramped & ~moved, 4, 1)
            if not len(moving := moving[(moved | (cramped & (steps[moving] > _FINEST))).any(axis=1)]):
                break
        return points

    def _along(self, points: Array, axis: int, count: int) -> Array:
        """So many plans for each of these, evenly spread along one decision."""
        start, end = points[:, self._ends].T
        low, high = self._range(start, end, axis)
        free, step = np.tile(points[:, self.axes], (count, 1, 1)), (high - low) / count
        free[..., self.axes.index(axis)] = low + np.outer(np.arange(count) + 0.5, step)
        plans = self._guess(np.tile(start, count), np.tile(end, count), free.reshape(-1, len(self.axes)))
        return self.priced(plans).reshape(count, *points.shape)

    def _range(self, start: Array, end: Array, axis: int) -> tuple[Array, Array]:
        """A time or a duration may take up its whole cycle. Anything else runs to thrice its guess."""
        lone, (lower, upper) = self.formulation, (bound[axis] for bound in self._bounds)
        empty, usual = self._guess(start, start)[:, axis], self._guess(start, end)[:, axis]
        if timing(lone)[axis] and (usual > empty).all() and (usual <= empty + end - start).all():
            return empty, np.minimum(empty + end - start, upper)
        reach = 3 * np.abs(usual)
        return np.where(np.isfinite(lower), lower, -reach), np.minimum(upper, reach)

    def _cheapest(self, options: Array) -> Array:
        """For each cycle, the best of the plans along the first axis."""
        return options[np.nan_to_num(self.costs(options), nan=np.inf).argmin(axis=0), np.arange(options.shape[1])]

    def _improved(self, points: Array, centres: Array, axis: int, step: Array) -> tuple[Array, Array]:
        """The cheapest of each plan, a step to either side along one decision, and the bottom of their parabola.

        `centres` are the plans, or guesses where there are none. With the result comes whether the step was too long
        for a parabola, as when a greater lot would outlast its cycle.
        """
        sides = np.array([centres] * 2)
        sides[..., axis] += step * [[-1], [1]]
        sides[..., axis] = sides[..., axis].clip(self._bounds[0][axis], self._bounds[1][axis])
        below, above = self.priced(sides)
        less, same, more = self.costs(np.array([below, points, above]))
        at = ((less - more) / (2 * np.abs(less - 2 * same + more))).clip(-0.7 / STEP, 2 / STEP)[:, None]
        bottom = points + at * (above - below) / 2
        bottom = np.where(np.isnan(more)[:, None], (2 * points + below) / 3, bottom)  # a longer phase would not fit
        decisions = slice(self.formulation.decisions)
        bottom[:, decisions] = bottom[:, decisions].clip(*self._bounds)
        cramped = np.isnan(less + more) & ~np.isnan(same)
        return self._cheapest(np.array([points, below, above, self.priced(bottom)])), cramped
