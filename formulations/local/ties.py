"""Cases that have no inside, or only seem to have one.

A guard keeps a solve a hair inside its case. Yet the one without a fee on `backlog > 0` holds only at a tie, as does
a price break at `lot_size >= 800` under a cap of 800. One at `lot_size > 800` never does, whatever rounding suggests.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import sparse

from formulations.collocation.forward import ForwardPass
from formulations.local import switches
from formulations.local.elastic import UNMET
from formulations.modelling.compiled import Array, Bounds, Indices, finite
from formulations.modelling.controls import joints_of
from formulations.modelling.formulation import Formulation
from formulations.modelling.phases import END, INITIAL, START
from formulations.solvers.interface import SolverOutput, Status, Task

_OFF, _HAIR = 1e-7, 1e-11  # of its size, the step of a decision on a bound, and of any other
_CLEAN, _BARELY = 5e-11, 1e-7  # scaled: what a sound optimum's rows miss by, and what a tie's may
_SHARE = 0.2  # of its margin, that a guard keeps. Two guards that meet must cross by as much, which counts as equal.
_TRIED = 100  # the most decisions that are tried on their bounds


def stuck(formulation: Formulation, point: Array, bounds: Bounds, selectors: Array) -> tuple[Array, Indices]:
    """Which guards are at a tie that no small step leads inwards from, and which decisions must stay for that."""
    tied = switches.tied(formulation, point, selectors)
    if not tied.any():
        return tied, np.empty(0, dtype=np.intp)
    (lower, upper), values = bounds, point[: formulation.decisions]
    sizes = np.abs(values) + np.abs(formulation.describe_variables(point)[3]) + 1e-20
    inwards = 1.0 * (values == lower) - (values == upper)
    ends = np.flatnonzero(inwards)
    points = np.tile(point, (1 + len(ends), 1))
    points[0, : len(values)] += _HAIR * sizes * np.linspace(1, 2, len(values)) * ((lower < values) & (values < upper))
    points[1 + np.arange(len(ends)), ends] += _OFF * (sizes * inwards)[ends]
    others, *_ = guards = switches.guards(formulation, _integrated(formulation, points), selectors)
    tied &= (others == 0) & (guards <= 0).all(axis=0)
    return tied, ends[(guards[1:, tied] < 0).any(axis=1)]


def between(formulation: Formulation, first: Array, second: Array) -> Array | None:
    """The selectors on a border between two plans, if it is a case of its own, as where `>= 400` meets `> 400`."""
    one, other = (switches.select(formulation, point) for point in (first, second))
    border = switches.on_borders(formulation, one, other)
    return border if (border != one).any() and (border != other).any() else None


def possible(formulation: Formulation, point: Array, lower: Array) -> Array | None:
    """The selectors in which every comparison that may be stuck at a tie is, or None if they are so already."""
    if not formulation.jumps:
        return None
    empty = point.copy()
    empty[: len(lower)] = np.where(_restful(formulation, lower), lower, point[: len(lower)])
    empty[len(lower) : formulation.size] = 0.0
    now, then = (switches.select(formulation, each) for each in (point, empty))
    wanted = switches.in_rows(formulation, switches.tied(formulation, empty, then))
    return np.where(wanted, then, now) if (wanted & (then != now)).any() else None


def reached(formulation: Formulation, point: Array, bounds: Bounds, selectors: Array) -> Array:
    """The point with each decision on its lower bound that thereby brings it to a tie in the selected case."""
    tried = np.flatnonzero(_restful(formulation, bounds[0]) & (bounds[0] < point[: formulation.decisions]))
    outside = switches.guards(formulation, point, selectors) < 0
    if not (outside.any() and 0 < len(tried) <= _TRIED) or possible(formulation, point, bounds[0]) is None:
        return point
    points, point = np.tile(point, (len(tried), 1)), point.copy()
    points[np.arange(len(tried)), tried] = bounds[0][tried]
    ties = np.array([switches.tied(formulation, each, selectors) for each in _integrated(formulation, points)])
    moved = tried[ties.argmax(axis=0)[outside & ties.any(axis=0)]]
    point[moved] = bounds[0][moved]
    return rejoined(formulation, point)


def rejoined(formulation: Formulation, point: Array) -> Array:
    """In a phase of no length, the states between its pieces are set to their first values, free of rounding."""
    for phase in (phase for phase in formulation.builder.controls if phase.pieces > 1):
        table = formulation.phase_table(phase, point)
        table = table.reshape(len(table), -1, phase.pieces)
        empty = table[START, :, 0] == table[END, :, -1]
        for row, state in enumerate(phase.initial, INITIAL):
            joints = point[formulation.slots[joints_of(phase, state)]].reshape(len(empty), -1)
            joints[empty] = table[row, empty, :1]
    return point


def dictated(task: Task, guards: slice) -> Array:
    """The value of each guard that an equation holds at a tie, as a fixed lot does at its break. NaN for the others.

    Such a guard runs parallel to the equation, and a solver takes hundreds of iterations over the pair.
    """
    program, found = task.program, np.full(guards.stop - guards.start, np.nan)
    formulation = program.transcription.formulation
    equations = np.flatnonzero((task.row_lower == task.row_upper)[: guards.start] & formulation.soft)
    if len(equations):
        *_, rows, slopes = program.linearised(task.start, task.inputs)
        free = (task.lower < task.upper)[program.pattern[1]]
        jacobian = sparse.csr_array((finite(slopes) * free, program.pattern), shape=(program.rows, program.size))
        lengths = np.sqrt((jacobian**2).sum(axis=1))
        products = (jacobian[guards] @ jacobian[equations].T).tocoo()
        guard, equation = guards.start + products.row, equations[products.col]
        values = rows[guard] - products.data / lengths[equation] ** 2 * rows[equation]
        held = (np.abs(products.data) > (1 - 1e-12) * lengths[guard] * lengths[equation]) & (np.abs(values) < _BARELY)
        found[products.row[held]] = values[held]
    return found


def at_border(
    task: Task, result: SolverOutput, selectors: Array, run: Callable[[Task], SolverOutput]
) -> tuple[SolverOutput, Task]:
    """A solve's result and task, with a second opinion if its case may only touch a limit.

    The limits then give way by half of what was missed. The guards do by the rest, if the case includes its border, and
    otherwise they ask for far more.
    """
    formulation, optimal = task.program.transcription.formulation, result.status == Status.OPTIMAL
    guards = slice(len(formulation.lower), len(formulation.lower) + len(selectors))
    x = result.x if optimal or task.excess_at(result.x).clip(0).sum() < _BARELY else task.start  # it may have strayed
    rows, excluded = task.program.linearised(x, task.inputs)[2], switches.open_sided(formulation, selectors)
    short, lower, upper = task.excess(rows).clip(0).sum(), task.row_lower.copy(), task.row_upper.copy()
    pressed = (excluded & (rows[guards] < 10 * lower[guards])).any()
    loosened = ((lower < upper)[: guards.start] & (upper - lower < _BARELY)[: guards.start]).any()
    touches = ((selectors == 0) & (rows[guards] < _BARELY)).any()
    if not (touches and short < _BARELY) or (optimal and not (pressed and (short > _CLEAN or loosened))):
        return result, task
    soft = np.flatnonzero(formulation.soft)
    lower[soft], upper[soft] = lower[soft] - short / 2, upper[soft] + short / 2

    def solved(share: float, start: Array) -> tuple[SolverOutput, Task]:
        least, margins = lower.copy(), lower[guards]
        least[guards] = np.where(np.isfinite(margins), margins * np.where(excluded, 1e3, share), margins)
        return run(eased := replace(task, start=start, row_lower=least, row_upper=upper, distance="near")), eased

    if optimal:
        again, eased = solved(-_SHARE, x)
        refuted = again.status != Status.OPTIMAL and eased.excess_at(again.x).clip(0).sum() > _BARELY
        return replace(result, status=Status.INFEASIBLE, message=UNMET) if refuted else result, task
    inside = solved(_SHARE, x) if formulation.soft_rows else (result, task)
    if inside[0].status == Status.OPTIMAL:
        return inside
    if (across := solved(-_SHARE, x))[0].status != Status.OPTIMAL:
        return result, task
    if formulation.soft_rows and inside[0].status == Status.FAILED:  # so thin a case may only need a better start
        inside = solved(_SHARE, across[0].x)
    return inside if inside[0].status == Status.OPTIMAL else across


def only_borders(task: Task, rows: Array, selectors: Array) -> Array:
    """Which guards' borders lie outside a case whose rows are otherwise met, and so hold its only plans."""
    formulation = task.program.transcription.formulation
    on_border = np.abs(rows[len(formulation.lower) :][: len(selectors)]) < _BARELY
    return switches.open_sided(formulation, selectors) & on_border & (task.excess(rows).clip(0).sum() < _BARELY)


def _restful(formulation: Formulation, lower: Array) -> Array:
    return np.isfinite(lower) & ~formulation.flags("positive")


def _integrated(formulation: Formulation, points: Array) -> Array:
    for point in points:
        rejoined(formulation, point)
    ForwardPass(formulation, len(points)).run(points, np.arange(len(points)))
    return points
