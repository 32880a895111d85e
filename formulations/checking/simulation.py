"""Integrates each phase of a plan with SciPy's adaptive DOP853, from break to break."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import casadi as ca
import numpy as np
from scipy.integrate import DOP853, IntegrationWarning, quad
from scipy.optimize import minimize_scalar

from formulations.errors import CheckError
from formulations.modelling.compiled import Array, Buffered, Compiled, finite, stack
from formulations.modelling.formulation import Formulation
from formulations.modelling.phases import END, INITIAL, START, Phase

_STEPS = 20_000  # the most that one stretch may take
_EDGE = 1e-13  # laws are read this far inside a stretch, on the right side of a jump
_SINGULAR_POWER = 16  # time runs as this power of the integration variable after a singular start


class _Rates:
    """A phase's rates for many points, with the integrals inside them by adaptive quadrature."""

    def __init__(self, phase: Phase) -> None:
        self.timed = bool(ca.depends_on(phase.rates, phase.offset)) or bool(phase.inner)
        self._rates = Compiled(ca.vertcat(phase.point, *(inner.symbol for inner in phase.inner)), phase.rates)
        self._inner = [
            (
                Compiled(phase.point, inner.edges),
                ca.Function("integrand", [stack([inner.variable, phase.point])], [inner.integrand]),
            )
            for inner in phase.inner
        ]

    def __call__(self, points: Array, tolerance: float) -> Array:
        if self._inner:
            points = np.hstack(
                [points, [[_integrate(*inner, point, tolerance) for inner in self._inner] for point in points]]
            )
        return self._rates(points)


def _integrate(edges: Compiled, integrand: ca.Function, point: Array, tolerance: float) -> float:
    bound = Buffered(integrand)
    arguments, value, run = bound.inputs[0], bound.outputs[0], bound.run
    arguments[1:] = point

    def at(variable: float) -> float:
        arguments[0] = variable
        run()
        return value[0]

    with warnings.catch_warnings(action="ignore", category=IntegrationWarning):
        return sum(
            quad(
                at, low, high, epsabs=0, epsrel=tolerance, limit=200, points=low + (high - low) * np.array([1e-4, 1e-2])
            )[0]
            for low, high in pairwise(edges(point))
            if low != high
        )


@dataclass
class Course:
    """How one phase went. Arrays run over replicas, then states and integrals."""

    final: Array
    highest: Array
    lowest: Array
    size: Array  # what an error in each value is measured against
    times: list[Array]  # where asked for, samples: replicas by moments
    states: list[Array]


class _Stretch:
    """One stretch between breaks in every replica at once, each replica's time mapped onto [0, 1]."""

    def __init__(self, rates: _Rates, start: Array, end: Array, arguments: Array, values: Array, count: int) -> None:
        self.rates, self.span, self.values, self.count, self.power = rates, end - start, values, count, 1
        self.points = np.column_stack([start, start, values[:, :count], arguments])
        self.empty = self.span == 0
        self.seen: list[Array] = []

    def slopes(self, shares: Array, states: Array, tolerance: float) -> Array:
        """Change per share of the stretch, for shares by replicas."""
        points = np.repeat(self.points[None], len(shares), axis=0)
        points[..., 1], points[..., 2 : 2 + self.count] = shares[:, None] * self.span, states
        found = self.rates(points.reshape(-1, points.shape[-1]), tolerance).reshape(len(shares), len(self.span), -1)
        return np.where(self.empty[:, None], 0.0, found * self.span[:, None])

    def survey(self, samples: int) -> tuple[Array, float]:
        """The size that each value may reach, and a step short enough to meet every bump in the laws."""
        shares, start = (np.arange(samples) + 0.5) / samples, self.values[:, : self.count]
        if self.rates.timed:
            shares = np.r_[1e-200, _EDGE, shares]
        first = self.slopes(shares, start, 1e-3)
        step = 1.0
        if self.rates.timed:
            self.power = _SINGULAR_POWER if (np.abs(first[0]) > 2 * np.abs(first[1])).any() else 1
            first, shares = first[2:], shares[2:]
            bend = np.abs(np.diff(first, 2, axis=0)).max(axis=0) / (np.abs(first).max(axis=0) + 1e-300)
            step = 1.0 if self.power > 1 else float(np.fmin(1.0, 3 / samples / np.sqrt(np.fmax(bend.max(), 1e-12))))
        rises, few = first[..., : self.count], slice(None, None, max(samples // 8, 1))
        rough = start + np.cumsum(rises, axis=0) / samples
        moves = finite(np.abs(self.slopes(shares[few], rough[few], 1e-3)).mean(axis=0))
        moves[:, : self.count] = np.fmin(moves[:, : self.count], np.abs(rises).mean(axis=0))
        moves[:, self.count :] = np.fmax(moves[:, self.count :], finite(np.abs(first[..., self.count :]).mean(axis=0)))
        return np.abs(self.values) + moves, step

    def solver(self, size: Array, step: float, tolerance: float) -> DOP853:
        points, span, power, shape = self.points, self.span, self.power, self.values.shape
        offset, states, some_empty, column = (
            points[:, 1],
            points[:, 2 : 2 + self.count],
            self.empty.any(),
            span[:, None],
        )

        def slope(variable: float, values: Array) -> Array:
            share = max(variable**power, 1e-250) if power > 1 else max(variable, _EDGE)
            offset[:], states[:] = min(share, 1 - _EDGE) * span, values.reshape(shape)[:, : self.count]
            found = self.rates(points, tolerance)
            found *= column if power == 1 else column * (power * variable ** (power - 1))
            if some_empty:
                found[self.empty] = 0.0
            self.seen.append(found)
            return found.ravel()

        floor = tolerance * 1e-2 * np.where(size > 0, size, 1e-9).ravel()
        return DOP853(slope, 0.0, self.values.ravel(), 1.0, max_step=step, rtol=tolerance, atol=floor, first_step=step)

    def turning(self) -> Any:
        """Lanes and states that both rose and fell."""
        seen = np.array(self.seen)[..., : self.count]
        return (seen.max(axis=0) > 0) & (seen.min(axis=0) < 0)


def _stretches(phase: Phase, table: Array, knots: Array) -> Array:
    """Each replica's start, its breaks in order, and its end, repeated where other replicas have more breaks."""
    start, end, breaks = table[START], table[END], table[phase.argument_columns.stop :]
    if len(knots):
        first = np.searchsorted(knots, start, side="right")
        most = int((np.searchsorted(knots, end) - first).max())
        breaks = np.vstack([breaks, knots[np.minimum(first + np.arange(max(most, 0))[:, None], len(knots) - 1)]])
    return np.vstack([start, np.sort(np.clip(breaks, start, np.maximum(start, end)), axis=0), end])


def _run(solver: DOP853, phase: Phase, pulse: Callable[[], None], *, dense: bool) -> list[Any]:
    steps: list[Any] = []
    while solver.status == "running":
        pulse()
        solver.step()
        if solver.status == "failed" or len(steps) > _STEPS:
            raise CheckError(f"phase {phase.name!r} could not be re-simulated: a law is undefined or too rough in it.")
        steps.append(solver.dense_output() if dense else solver.y)
    return steps


def _extremes(steps: list[Any], course: Course, turning: Any) -> None:
    """Find the highest and lowest values of the states that turn inside the stretch."""
    shape = course.final.shape
    grids = [np.linspace(step.t_old, step.t, 17) for step in steps]
    values = np.stack([step(grid).reshape(*shape, -1) for step, grid in zip(steps, grids, strict=True)], axis=2)
    for replica, state in zip(*np.nonzero(turning), strict=True):
        samples = values[replica, state]
        course.lowest[replica, state] = min(course.lowest[replica, state], samples.min())
        course.highest[replica, state] = max(course.highest[replica, state], samples.max())
        for which in np.flatnonzero(samples.max(axis=1) >= samples.max() - 1e-3 * abs(samples.max()))[:8]:
            top, grid, entry = samples[which].argmax(), grids[which], replica * shape[1] + state
            bounds = grid[max(top - 1, 0)], grid[min(top + 1, 16)]
            found = minimize_scalar(
                lambda at, s=steps[which], e=entry: -s(at)[e], bounds=bounds, options={"xatol": 1e-8}
            )
            course.highest[replica, state] = max(course.highest[replica, state], -found.fun)


def simulate_phase(
    formulation: Formulation, phase: Phase, point: Array, tolerance: float, pulse: Callable[[], None], samples: int = 0
) -> Course:
    """`pulse` is called at every step, and may raise to stop. `samples` asks for that many a stretch."""
    rates = formulation.remember(("simulated", phase), lambda: _Rates(phase))
    table, count = formulation.phase_table(phase, point), len(phase.initial)
    values = np.zeros((phase.replicas, phase.rates.size1()))
    values[:, :count] = table[INITIAL : INITIAL + count].T
    course = Course(values, values.copy(), values.copy(), np.abs(values), [], [])
    tolerance = max(tolerance / min(np.sqrt(phase.replicas), 30), 3e-14)  # SciPy's error is a mean over replicas
    survey = 2 if not rates.timed else 8 if phase.inner else max(16, 384 // phase.replicas)
    for start, end in pairwise(_stretches(phase, table, formulation.builder.table_knots)):
        if (start == end).all():
            continue
        stretch = _Stretch(rates, start, end, table[phase.argument_columns].T, course.final, count)
        size, step = stretch.survey(survey)
        solver = stretch.solver(size, step, tolerance)
        visited = np.array([course.final.ravel(), *_run(solver, phase, pulse, dense=False)]).reshape(-1, *values.shape)
        course.final = visited[-1]
        course.highest = np.maximum(course.highest, visited.max(axis=0))
        course.lowest = np.minimum(course.lowest, visited.min(axis=0))
        # A value is known only as well as the times at which it is read.
        blur = 1e-4 * np.abs(stretch.seen[-1] / np.where(stretch.empty, 1, stretch.span)[:, None] * end[:, None])
        course.size = np.maximum(course.size, np.maximum(np.abs(visited).max(axis=0), blur))
        turning = stretch.turning()
        if samples or turning.any():
            steps = _run(stretch.solver(size, step, tolerance), phase, pulse, dense=True)
            _extremes(steps, course, turning)
            shares = np.linspace(0, 1, samples)
            for share, variable in zip(shares, shares ** (1 / stretch.power), strict=True):
                course.times.append(start + share * stretch.span)
                course.states.append(
                    next(s for s in steps if s.t >= variable)(variable).reshape(values.shape)[:, :count]
                )
    return course


def simulate(
    formulation: Formulation, point: Array, tolerance: float, pulse: Callable[[], None], samples: int = 0
) -> tuple[Array, list[Course]]:
    """The point with every phase's outputs worked out afresh from the decisions, and each phase's course."""
    point, courses = point.copy(), []
    point[formulation.decisions : formulation.size] = np.nan
    for phase in formulation.phases:
        with np.errstate(all="ignore"):
            courses.append(course := simulate_phase(formulation, phase, point, tolerance, pulse, samples))
        peaks = course.highest[:, [list(phase.initial).index(state) for state in phase.peaks]]
        point[formulation.output_slot(phase)] = np.hstack([course.final, peaks]).T.ravel()
    return point, courses
