"""Integrates each phase of a plan afresh, from its decisions alone.

The integrator stops at every break, table period, curved kink and narrow feature, so that it can miss none of them.
What it cannot vouch for is recorded as doubt, which the verdict counts against the plan.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.integrate import DenseOutput
from scipy.optimize import minimize_scalar

from formulations.checking.rates import Rates
from formulations.checking.stretch import Stretch
from formulations.modelling.compiled import Array, finite
from formulations.modelling.features import PER_PERIOD, SAMPLES
from formulations.modelling.formulation import Formulation
from formulations.modelling.phases import END, INITIAL, START, Phase
from formulations.modelling.yardsticks import least_sizes

_FINEST = 3e-14  # the least tolerance that DOP853 takes
_MOST_SURVEYED = 2_000_000  # points of one stretch, over all replicas
_HAIR = 1e-6  # of a phase
_MANY_STEPS = 200  # the errors of more steps than this, each within the tolerance, may add up to matter


@dataclass
class Course:
    """How one phase went. Its results run over replicas, then states and integrals."""

    table: Array  # the phase's inputs
    final: Array
    highest: Array
    lowest: Array
    size: Array  # what an error in each value is measured against
    doubt: Array  # how far each final value may be off, where that is more than the tolerance asked
    times: list[Array]  # where asked for, samples: replicas by moments
    states: list[Array]


def _stops(phase: Phase, table: Array, knots: Array) -> Array:
    """Each replica's start, its stops in order, and its end, repeated where other replicas have more stops."""
    start, end, breaks = table[START], table[END], table[phase.break_columns]
    if len(knots):
        first = np.searchsorted(knots, start, side="right")
        most = int((np.searchsorted(knots, end) - first).max())
        breaks = np.vstack([breaks, knots[np.minimum(first + np.arange(max(most, 0))[:, None], len(knots) - 1)]])
    if phase.features:
        breaks = np.vstack([breaks, _feature_stops(phase, table, breaks)])
    if len(breaks):
        breaks = np.sort(np.clip(breaks, start, np.maximum(start, end)), axis=0)
    return np.concatenate([start[None], breaks, end[None]])


def _feature_stops(phase: Phase, table: Array, breaks: Array) -> Array:
    """A column for each replica, filled up with its end. A stop that only repeats a break is left out."""
    start, end = table[START], table[END]
    replica, time = phase.features.cuts(start, end, table[phase.argument_columns].T)
    apart = (np.abs(breaks[:, replica] - time) > 1e-13 * np.abs(time)).all(axis=0)
    kept = np.flatnonzero(apart & (start[replica] < time) & (time < end[replica]))
    kept = kept[np.argsort(replica[kept], kind="stable")]
    place = np.arange(len(kept)) - np.searchsorted(replica[kept], replica[kept])
    stops = np.tile(end, (place.max(initial=-1) + 1, 1))
    stops[place, replica[kept]] = time[kept]
    return stops


def _survey_size(phase: Phase, rates: Rates, shares: Array) -> int:
    """How many samples to take of a stretch that is, in each replica, this share of all the phase's time."""
    if phase.inner or not rates.timed:
        return 8 if phase.inner else 2
    share = min(float(finite(np.abs(shares)).max()), 1.0) if phase.features else 0.0
    return max(PER_PERIOD, min(int(SAMPLES * share) + 1, _MOST_SURVEYED // phase.replicas))


def _extremes(steps: list[DenseOutput], course: Course, turning: Array) -> None:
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
    rates = formulation.remember(("simulated", phase), lambda: Rates(phase))
    table, count = formulation.phase_table(phase, point), len(phase.initial)
    values = np.zeros((phase.replicas, phase.rates.size1()))
    values[:, :count] = table[INITIAL : INITIAL + count].T
    size = np.maximum(np.abs(values), least := least_sizes(phase, table))
    course = Course(table, values, values.copy(), values.copy(), size, np.zeros(values.shape), [], [])
    tolerance = max(tolerance / min(phase.replicas**0.5, 30), _FINEST)  # SciPy's error is a mean over replicas
    for start, end in pairwise(_stops(phase, table, formulation.builder.table_knots)):
        if (start == end).all():
            continue
        stretch = Stretch(phase, rates, start, end, table, course.final)
        if not rates.plain:
            stretch.survey(_survey_size(phase, rates, stretch.span / (table[END].max() - table[START].min())))
        if phase.heard.levels and not phase.controls:  # a state may only now have come near its level
            reached = np.vstack([table[:INITIAL], course.final[:, :count].T, table[INITIAL + count :]])
            least = least_sizes(phase, reached)
        stretch.size = np.maximum(stretch.size, least)
        visited = stretch.run(tolerance, pulse)
        if len(visited) > _MANY_STEPS and tolerance > _FINEST:
            rough, visited = visited[-1], stretch.run(max(tolerance / 10, _FINEST), pulse)
            course.doubt += np.abs(visited[-1] - rough)
        course.final, course.doubt = visited[-1], course.doubt + stretch.doubt
        course.highest = np.maximum(course.highest, visited.max(axis=0))
        course.lowest = np.minimum(course.lowest, visited.min(axis=0))
        blur = _blur(stretch, table, end, 0.0 if phase.along or phase.replicas > 1 else _latest(formulation, point))
        course.size = np.maximum(course.size, np.maximum(np.abs(visited).max(axis=0), blur))
        turning = stretch.turning()
        if samples or turning.any():
            steps: list[DenseOutput] = []
            stretch.run(tolerance, pulse, steps)
            _extremes(steps, course, turning)
            shares = np.linspace(0, 1, samples)
            for share, variable in zip(shares, shares ** (1 / stretch.power), strict=True):
                course.times.append(start + share * stretch.span)
                course.states.append(
                    next(s for s in steps if s.t >= variable)(variable).reshape(values.shape)[:, :count]
                )
    return course


def _blur(stretch: Stretch, table: Array, end: Array, latest: float) -> Array:
    """Sizes that allow for the time at which a phase's last stretch ends, which may be a difference of larger ones.

    A plan that ends at a break may pass it by a hair. What only begins there counts as if it had filled the phase.
    """
    span, length = np.where(stretch.empty, np.inf, stretch.span)[:, None], (end - table[START])[:, None]
    blur = 1e-4 * np.abs(stretch.seen[-1] / span) * np.maximum(np.abs(end), latest)[:, None]
    if (hair := np.abs(span[:, 0]) < _HAIR * length[:, 0]).any():
        filled = np.abs(stretch.seen).max(axis=0) * np.abs(length / span)
        blur[hair, stretch.count :] = np.maximum(blur, filled)[hair, stretch.count :]
    return blur * (end == table[END])[:, None]  # a tall spike on the way must not excuse an error


def _latest(formulation: Formulation, point: Array) -> float:
    """The last time in the plan, as far as it is known yet."""
    ends = (formulation.phase_table(phase, point)[END] for phase in formulation.phases if not phase.along)
    return max(float(finite(np.abs(end)).max()) for end in ends)


@np.errstate(all="ignore")
def simulate(
    formulation: Formulation, point: Array, tolerance: float, pulse: Callable[[], None], samples: int = 0
) -> tuple[Array, list[Course]]:
    """The point with every phase's outputs worked out afresh from the decisions, and each phase's course."""
    point, courses = point.copy(), []
    point[formulation.decisions : formulation.size] = np.nan
    for phase in formulation.phases:
        courses.append(course := simulate_phase(formulation, phase, point, tolerance, pulse, samples))
        peaks = course.highest[:, [list(phase.initial).index(state) for state in phase.peaks]]
        point[formulation.output_slot(phase)] = np.concatenate([course.final, peaks], axis=1).T.ravel()
    return point, courses
