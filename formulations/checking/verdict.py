"""Judges a plan: its cost and constraints as re-simulated, against what the solver claimed.

A solver's cost is only as good as its mesh, and its status only as good as its scaling. Nothing here trusts either:
a plan passes only if a second, independent integration agrees with it, and can vouch for its own accuracy.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import casadi as ca
import numpy as np

from formulations.checking.simulation import Course, simulate
from formulations.modelling.compiled import Array, Bounds, Numbers, excess, stack
from formulations.modelling.formulation import Formulation
from formulations.modelling.phases import END, INITIAL, START

_COUNT = 1e-3  # the scale of a row that only counts comparisons. It has no slope, and 0.1 + 0.1 + 0.1 is over 0.3.
BINDING = 1e-6  # a row this close to its bound, relative to its scale, binds


@dataclass(frozen=True)
class Check:
    """What the independent re-simulation of a plan found. Both errors are relative."""

    cost_error: float
    violation: float
    tolerance: float
    worst: str | None = None  # what is violated most

    @property
    def passed(self) -> bool:
        return self.cost_error <= self.tolerance and self.violation <= self.tolerance

    def __str__(self) -> str:
        where = f" ({self.worst})" if self.worst and not self.violation <= self.tolerance else ""
        errors = f"cost error {self.cost_error:.1e}, worst violation {self.violation:.1e}{where}"
        return f"{errors}, tolerance {self.tolerance:g}"


@dataclass(frozen=True)
class Verdict:
    """A plan's figures, all from the re-simulation."""

    check: Check
    costs: dict[str, float]
    quantities: dict[str, Numbers]
    slack: Array  # of each constraint row
    binding: Array
    whole: tuple[str, ...] = ()  # the quantities that are integer decisions
    nil: tuple[str, ...] = ()  # those that a balance holds at 0
    by_period: tuple[str, ...] = ()  # those with one entry for each period


def judge(
    formulation: Formulation,
    point: Array,
    claimed_cost: float | None,
    tolerance: float,
    pulse: Callable[[], None] = lambda: None,
) -> Verdict:
    """Only the decisions and the inputs are read from `point`. Integers are judged as they are reported: rounded."""
    given, point = point[: formulation.decisions], point.copy()
    point[: len(given)] = np.where(formulation.flags("integer"), np.rint(given), given)
    point, courses = simulate(formulation, point, min(tolerance, 1e-6) * 1e-3, pulse)
    costs, gaps, quantities = formulation.results(point)
    lower, upper, _, usual = formulation.describe_variables(point)
    typical = _typical(formulation, np.maximum(np.abs(point[: len(usual)]), 1e-3 * np.abs(usual)), courses)
    typical = _above_rounding(formulation, point, courses, typical)
    scales = formulation.gap_scales(point, typical)
    scales[formulation.logical_rows] = _COUNT
    slack = 0.0 - excess(gaps, formulation.lower, formulation.upper)
    with np.errstate(all="ignore"):
        broken = np.maximum(-slack, 0.0)
        relative = np.where(broken == 0, 0.0, broken / np.maximum(scales, broken))
    violations = {name: relative[rows].max(initial=0.0) for name, rows in formulation.rows.items()}
    violations |= _bounds(formulation, given, (lower, upper), typical) | _physics(formulation, courses, typical)
    violations |= _doubts(formulation, courses, typical)
    if doubts := formulation.builder.doubts:
        errors = formulation.evaluate("doubts", lambda: stack(doubt.sx for doubt in doubts.values()), point)
        violations |= dict(zip(doubts, np.abs(errors), strict=True))
    violations = {name: float(value) if value == value else np.inf for name, value in violations.items()}
    worst = max(violations, key=violations.__getitem__, default=None)
    cost = sum(costs.values())
    error = abs(cost - (cost if claimed_cost is None else claimed_cost)) / formulation.cost_size(point)
    check = Check(error if error == error else np.inf, violations[worst] if worst else 0.0, tolerance, worst)
    whole = tuple(name for name, variable in formulation.variables.items() if variable.integer)
    return Verdict(check, costs, quantities, slack, slack <= BINDING * scales, whole, formulation.nil)


def _typical(formulation: Formulation, decisions: Array, courses: list[Course]) -> Array:
    """The sizes of the decisions, then of the outputs. A state's is the most that it reaches in any phase."""
    reached: dict[tuple[str, int], Array] = {}
    for phase, course in zip(formulation.phases, courses, strict=True):
        sizes = np.maximum(course.size, 1e-6 * course.size.max(axis=0))
        for name, size in zip([*phase.final, *phase.total], sizes.T, strict=True):
            key = name, phase.replicas
            reached[key] = np.maximum(size, reached[key]) if key in reached else size
    outputs = [reached[name, p.replicas] for p in formulation.phases for name in (*p.final, *p.total, *p.peaks)]
    return np.concatenate([decisions, *outputs])


def _above_rounding(formulation: Formulation, point: Array, courses: list[Course], typical: Array) -> Array:
    """With a size for each state that is only rounding, as stock is when all of a lot was owed.

    One that starts as a difference takes a hundredth of the terms'. One whose phases all last a hair takes what it
    would change by in a tenth of its cycle.
    """
    typical, stated = typical.copy(), list(zip(formulation.phases, courses, strict=True))
    for phase, course in stated:
        alike = [(other, each.table[START : END + 1]) for other, each in stated if other.replicas == phase.replicas]
        cycle = np.ptp(np.vstack([times for _, times in alike]), axis=0)
        length = course.table[END] - course.table[START]
        for column, (state, initial) in enumerate(phase.initial.items()):
            size = typical[formulation.slots[f"{phase.name}_final_{state}"]]
            if len(ca.symvar(initial.sx)) > len(initial):
                slopes = partial(formulation.sensitivity, initial.sx)
                size[:] = size.clip(1e-2 * formulation.scales(f"{phase.name} {state}", slopes, point, typical))
            lasts = sum(np.ptp(times, axis=0) for other, times in alike if state in other.initial)
            if (hair := (lasts < 1e-6 * cycle) & (length != 0)).any():
                change = course.final[hair, column] - course.table[INITIAL + column, hair]
                size[hair] = size[hair].clip(0.1 * cycle[hair] * np.abs(change / length[hair]))
    return typical


def _bounds(formulation: Formulation, values: Array, bounds: Bounds, typical: Array) -> dict[str, float]:
    outside = excess(values, *bounds) / (typical[: len(values)] + 1e-300)
    outside = np.maximum(outside, formulation.flags("integer") * np.abs(values - np.rint(values)))
    return {f"the range of {name}": outside[formulation.slots[name]].max(initial=0.0) for name in formulation.variables}


def _doubts(formulation: Formulation, courses: list[Course], typical: Array) -> dict[str, float]:
    """The re-simulation's own errors, where they are above what it was asked for."""
    found = {}
    for phase, course in zip(formulation.phases, courses, strict=True):
        if course.doubt.any():
            sizes = typical[formulation.output_slot(phase)][: course.doubt.size] + 1e-300
            found[f"the check's own accuracy in phase {phase.name}"] = (course.doubt.T.ravel() / sizes).max()
    return found


def _physics(formulation: Formulation, courses: list[Course], typical: Array) -> dict[str, float]:
    """No phase runs backwards or past its event, and no state is negative unless it is signed."""
    found = {}
    latest = max((np.abs(course.table[START : END + 1]).max() for course in courses), default=0.0) + 1e-300
    for phase, course in zip(formulation.phases, courses, strict=True):
        table = course.table
        found[f"the length of phase {phase.name}"] = max((table[START] - table[END]).max() / latest, 0.0)
        for column, state in enumerate(phase.initial):
            size = typical[formulation.slots[f"{phase.name}_final_{state}"]] + 1e-300
            lowest, highest = course.lowest[:, column], course.highest[:, column]
            if state not in phase.signed:
                found[f"negative {state} in phase {phase.name}"] = max((-lowest / phase.pooled(size)).max(), 0.0)
            if state in phase.until:
                last = course.final[:, column]
                beyond = np.where(table[INITIAL + column] > last, last - lowest, highest - last)
                found[f"{state} passing its level early in phase {phase.name}"] = (beyond / size).max()
    return found
