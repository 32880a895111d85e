"""Follows a phase from one stop to the next with SciPy's adaptive DOP853.

An adaptive step grows wherever the rates look smooth, and can leap over a bump that it never sampled. So rates that
may have one are surveyed for the longest safe step, and a step that leaps over a feature in a state is taken again.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import lru_cache

import numpy as np
from scipy.integrate import DOP853, DenseOutput

from formulations.checking.rates import Rates
from formulations.errors import CheckError
from formulations.modelling.compiled import Array, Numbers, finite
from formulations.modelling.phases import END, START, Phase

_STEPS = 20_000  # the most that one stretch may take
_EDGE = 1e-13  # laws are read this share of a stretch inside it, on the right side of a jump
_ROUNDING = 1e-15  # and at least this share of the time itself
_TINY = 1e-250  # a share of this does not yet underflow
_SINGULAR_POWER = 16  # time runs as this power of the integration variable after a singular start


@lru_cache(maxsize=16)
def _shares(samples: int) -> Array:
    """Two that show a singular start, then the midpoints of so many cells."""
    return np.r_[1e-200, _EDGE, (np.arange(samples) + 0.5) / samples]


class Stretch:
    """The way between two stops, in every replica at once. Each replica's time is mapped onto [0, 1]."""

    def __init__(self, phase: Phase, rates: Rates, start: Array, end: Array, table: Array, values: Array) -> None:
        """`table` holds the phase's inputs, and `values` the states and integrals at the start."""
        self.phase, self.rates, self.arguments, self.values = phase, rates, table[phase.argument_columns].T, values
        self.span, self.count, self.power = end - start, len(phase.initial), 1
        self.points = np.concatenate([start[:, None], start[:, None], values[:, : self.count], self.arguments], axis=1)
        self.empty, self._table = self.span == 0, table
        self._some_empty = not self.span.all()
        edge = (_ROUNDING * finite(np.abs(end / self.span))).clip(_EDGE, 0.1)  # floats place a jump no better
        self.edge: Numbers = edge if edge.max() > _EDGE else _EDGE
        self.size, self.step = np.abs(values), 1.0  # unless `survey` sets them
        self.seen: list[Array] = []  # every slope that the integrator read
        self.doubt = np.zeros(values.shape)  # the most that inner integrals may have put each slope off

    def _slopes(self, shares: Array, states: Array) -> Array:
        """Roughly, the change per share of the stretch, for shares by replicas."""
        points = self.points[None].repeat(len(shares), axis=0)
        points[..., 1], points[..., 2 : 2 + self.count] = shares[:, None] * self.span, states
        found = self.rates(points.reshape(-1, points.shape[-1]), 1e-3)[0].reshape(len(shares), len(self.span), -1)
        found *= self.span[:, None]
        if self._some_empty:
            found[:, self.empty] = 0.0
        return found

    def survey(self, samples: int) -> None:
        """Find the size that each value may reach, and a step short enough to meet every bump in the samples."""
        count, shares = self.count, _shares(samples)
        start = self.values[:, :count]
        first = self._slopes(shares if self.rates.timed else shares[2:], start)
        sizes = np.abs(first)
        if self.rates.timed:
            self.power = _SINGULAR_POWER if (sizes[0] > 2 * sizes[1]).any() else 1
            first, sizes = first[2:], sizes[2:]
            if self.power == 1:
                changes = first[1:] - first[:-1]
                bend = np.abs(changes[1:] - changes[:-1]).max(axis=0) / (sizes.max(axis=0) + 1e-300)
                scale = 1 / samples / math.sqrt(max(finite(bend).max(), 1e-12))  # of the sharpest bend
                # Over a whole bend in one step, DOP853's estimate of its error can vanish by chance.
                self.step = min(1.0, 3 * scale, max(scale / 2, 1 / 8))
        few, at_start = slice(None, None, max(samples // 8, 1)), sizes.sum(axis=0) / samples
        later = np.abs(self._slopes(shares[2:][few], start + first[..., :count].cumsum(axis=0)[few] / samples))
        moves = finite(later.sum(axis=0) / len(later))
        moves[:, :count] = np.fmin(moves[:, :count], at_start[:, :count])
        moves[:, count:] = np.fmax(moves[:, count:], finite(at_start[:, count:]))
        self.size = np.abs(self.values) + moves

    def _solver(self, tolerance: float, start: float, values: Array, step: float) -> DOP853:
        points, span, power, shape = self.points, self.span, self.power, self.values.shape
        first, last = self.edge if power == 1 else _TINY, 1 - self.edge
        lesser, greater = (np.minimum, np.maximum) if np.ndim(last) else (min, max)  # NumPy is slow on floats
        offset, states, column = points[:, 1], points[:, 2 : 2 + self.count], span[:, None]
        count, rates, seen = self.count, self.rates, self.seen

        def slope(variable: float, values: Array) -> Array:
            share = lesser(greater(variable**power, first), last)
            offset[:], states[:] = share * span, values.reshape(shape)[:, :count]
            found, doubt = rates(points, tolerance)
            slope_scale = column if power == 1 else column * (power * variable ** (power - 1))
            found *= slope_scale
            if self._some_empty:
                found[self.empty] = 0.0
            if doubt is not None:
                self.doubt = np.fmax(self.doubt, doubt * np.abs(slope_scale))
            seen.append(found)
            return found.ravel()

        largest = min(self.size.max(initial=0.0) or np.abs(slope(0.5, values)).max(initial=0.0) or 1.0, 1.0)
        floor = tolerance * 1e-2 * np.where(self.size > _TINY, self.size, 1e-9 * largest).ravel()
        solver = DOP853(slope, start, values, 1.0, max_step=self.step, rtol=tolerance, atol=floor, first_step=step)
        solver.fun = slope  # without SciPy's two wrappers, which only count and convert
        return solver

    def _leaps(self, before: Array, after: Array) -> bool:
        """Whether a step may have passed over a narrow feature in some state."""
        for state, features in self.phase.state_features.items():
            values = np.column_stack([each.reshape(self.values.shape)[:, state] for each in (before, after)])
            if features.crowded(np.arange(len(values)), values, self.arguments, self.size[:, state]).any():
                return True
        return False

    def _outgrown(self, slopes: list[Array]) -> bool:
        """Whether a rate has switched on at a level, so that its integral needed the size that this rate would bring.

        A plan often ends just at a level, where rounding decides the comparison. Against a size of 0, no step would do.
        """
        least, most = np.abs(slopes).min(axis=0), np.abs(slopes).max(axis=0)
        stretches = np.abs((self._table[END] - self._table[START]) / self.span)  # so many would fill the phase
        sizes = finite(most * stretches[:, None]) * (least == 0)
        if outgrown := bool((sizes > 1e3 * self.size).any()):
            self.size = np.maximum(self.size, sizes)
        return outgrown

    def run(self, tolerance: float, pulse: Callable[[], None], curves: list[DenseOutput] | None = None) -> Array:
        """The values at the start and after each step. Each step's interpolant is added to `curves`, if given."""
        visited = [self.values.ravel()]
        solver = self._solver(tolerance, 0.0, visited[0], self.step)
        for _ in range(_STEPS):
            pulse()
            reached, read = solver.t, len(self.seen) - 1
            solver.step()
            if self.phase.heard.levels and self._outgrown(self.seen[read:]):
                solver = self._solver(tolerance, reached, visited[-1], min(self.step, 1 - reached))
                continue
            if solver.status == "failed":
                break
            if solver.step_size > 1e-14 and self._leaps(visited[-1], solver.y):
                solver = self._solver(tolerance, solver.t_old, visited[-1], solver.step_size / 8)
                continue
            if self.phase.heard.levels:  # else a state may creep on too slowly for rounding ever to pass the level
                stuck = (solver.y == visited[-1]) & ((slopes := self.seen[-1].ravel()) != 0)
                solver.y[stuck] = np.nextafter(solver.y, np.copysign(np.inf, slopes))[stuck]
            visited.append(solver.y)
            if curves is not None:
                curves.append(solver.dense_output())
            if solver.status == "finished":
                return np.array(visited).reshape(-1, *self.values.shape)
        raise CheckError(f"phase {self.phase.name!r} could not be re-simulated: a law is undefined or too rough in it.")

    def turning(self) -> Array:
        """Whether each state of each replica both rose and fell."""
        seen = np.array(self.seen)[..., : self.count]
        return (seen.max(axis=0) > 0) & (seen.min(axis=0) < 0)
