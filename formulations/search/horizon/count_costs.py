"""What a timeline model's schedule costs beyond the sum of its lone cycles, for each number of cycles.

That is all of a term such as the setups. In a term that also reads the cycles, it is any part that a lone cycle
misstates: a constant, learning, or a fee on their number.
"""

from __future__ import annotations

from collections.abc import Collection

import numpy as np
from scipy.interpolate import CubicSpline

from formulations.local.job import Job
from formulations.modelling.builder import CYCLE_END
from formulations.modelling.compiled import Array, finite
from formulations.modelling.cycle_formula import Named
from formulations.modelling.model import Start
from formulations.search.horizon.lone import LoneCycles, cycle_limits
from formulations.search.starts import place

_SPARSE = np.unique(np.round(1.5 ** np.arange(16))).astype(int)  # the numbers of cycles that are read
_EVERY = 30  # and each up to this, unless those have shown the same in this solve
_ROUNDING = 1e-10


class CountCosts:
    """The `varying` terms are priced cycle by cycle. They are `additive` if what is left depends only on the count."""

    def __init__(self, job: Job, lone: LoneCycles, shared: Start, varying: Collection[str]) -> None:
        self._job, self._lone, self._shared, self.additive = job, lone, shared, True
        self._names = list(lone.formulation.builder.costs)
        self._varying = np.array([name in varying for name in self._names])
        self._known: dict[int, Array] = {}

    def up_to(self, most: int, expected: float) -> Named:
        """Exact at some numbers of cycles, a spline between them, and linear far beyond the `expected` number."""
        sparse = _SPARSE[: np.searchsorted(_SPARSE, max(3 * expected, 16)) + 1]
        smooth, key = self._job.tally.smooth_counts, (self._lone.formulation, min(sparse[-1], _EVERY))
        numbers = np.arange(max(most, _EVERY) + 1)
        found = self._through(sparse, numbers)
        if key not in smooth:
            every = np.arange(1, min(sparse[-1], _EVERY) + 1)
            rough, found = found, self._through(np.union1d(sparse, every), numbers)
            if (np.abs(found - rough)[every] <= 1e-3 * np.abs(np.diff(found[every], axis=0)).mean(axis=0)).all():
                smooth.add(key)
        return {name: values for name, values in zip(self._names, found[: most + 1].T, strict=True) if values.any()}

    def _through(self, counts: Array, numbers: Array) -> Array:
        values = np.array([self._at(count) for count in counts.tolist()])
        values[:, self._varying] *= self.additive
        fixed = 2 * values[0] - values[1]  # as a revenue is, which would swamp the spline's accuracy
        within = numbers.clip(1, counts[-1])[:, None]
        beyond = (numbers[:, None] - within) * (values[-1] - values[-2]) / (counts[-1] - counts[-2])
        each = CubicSpline(np.log(counts), finite(values - fixed) / counts[:, None])(np.log(within[:, 0]))
        return fixed + within * each + beyond

    def _at(self, count: int) -> Array:
        """Each term's rest. It is read on two made-up schedules, which need not be balanced."""
        if count not in self._known:
            whole, lone = self._job.formulation(count), self._lone.formulation
            points, random = np.tile(place(self._job, whole, self._shared)[0], (2, 1)), np.random.default_rng(0)
            cycles = np.tile(self._lone.like, (2, count, 1))
            for name in (name for name in lone.slots if name in whole.slots and name not in self._lone.common):
                values = points[:, whole.slots[name]]
                if values.shape[1] == count * (lone.slots[name].stop - lone.slots[name].start):
                    size = np.diff(values, prepend=values[:, :1]) if name == "start_time" else np.abs(values) + 1
                    values += size * random.uniform(0, 0.3, values.shape)
                    cycles[..., lone.slots[name]] = values.reshape(2, count, -1)
            cycles[..., lone.slots[CYCLE_END].start] = cycle_limits(whole, points)[1]
            terms = whole.evaluate("terms", lambda: whole.terms, points)
            parts = lone.evaluate("terms", lambda: lone.terms, cycles.reshape(2 * count, -1)).reshape(2, count, -1)
            terms = terms[:, [list(whole.builder.costs).index(name) for name in self._names]]
            rest, noise = finite(terms - parts.sum(axis=1)), _ROUNDING * finite(np.abs(parts)).sum(axis=(0, 1))
            self.additive &= bool((np.abs(rest[0] - rest[1]) <= noise)[self._varying].all())
            self._known[count] = np.where(self._varying, rest[0] * (np.abs(rest[0]) > noise), terms[0])
        return self._known[count]
