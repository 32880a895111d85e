"""One NLP solve on one mesh: scales the problem, hands it to the solver, and unscales the answer.

A start that breaks an inequality is first made feasible (`elastic.py`), and a failed solve is tried once more with
cautious options. The result is always a candidate, whose status says how it ended, after a bounded number of
iterations.
"""

from __future__ import annotations

import math
import time
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from formulations.collocation.balances import idle_equations
from formulations.collocation.fitting import Fit
from formulations.collocation.program import program_for
from formulations.collocation.transcription import layout, mesh_numbers, start_of
from formulations.local import elastic, switches, ties
from formulations.local.candidate import Candidate, Cause
from formulations.local.job import Job
from formulations.modelling.compiled import Array, Bounds, excess, finite
from formulations.solvers.interface import Distance, SolverOutput, Status, Task, confirmed

_NEARLY_MET, _BARELY_BROKEN = 1e-3, 1e-7


@dataclass(frozen=True)
class SetAside:
    """The rows that no solve can move."""

    missed: Array  # by how much each such constraint is broken, in scaled units
    forced: Array  # a mask of the options that hold instead of the selected ones

    @property
    def violations(self) -> Array:
        return np.r_[self.missed, self.forced]


def scaled_task(
    job: Job, fit: Fit, bounds: Bounds, typical: Array, selectors: Array, distance: Distance
) -> tuple[Task, SetAside]:
    """The NLP at the fit, scaled so that its units do not matter.

    Each variable is scaled by its typical size, and the cost and each row by their steepest slope.
    """
    began = time.perf_counter()
    program, formulation = program_for(fit), fit.formulation
    job.clock.building += time.perf_counter() - began
    point = switches.frozen(fit.point, selectors)
    x_scale = np.where(typical > 0, typical, 1.0)[program.transcription.scaled_like]
    numbers, start = mesh_numbers(fit), start_of(fit) / x_scale
    lower, upper = np.full((2, program.size), np.inf) * [[-1], [1]]
    lower[: formulation.decisions], upper[: formulation.decisions] = bounds
    stuck, stay = ties.stuck(formulation, fit.point, bounds, selectors)
    lower[stay] = upper[stay] = point[stay]
    free = lower < upper

    unit = program.inputs(point, numbers, x_scale, np.ones(program.rows), 1)
    _, gradient, rows, slopes = program.linearised(start, unit)
    (row, column), gradient, slopes = program.pattern, np.abs(finite(gradient)), np.abs(finite(slopes))
    sized = typical[program.transcription.scaled_like] > 0
    # At an optimum of pure algebra every slope is 0, so the cost's own size sets a floor.
    terms = list(formulation.results(fit.point)[0].values())
    floor = 1e-2 * finite(np.abs(terms)).sum() / max(formulation.decisions, 1)
    cost_scale = float(max(gradient[free & sized].max(initial=0.0), floor) or gradient[free].max(initial=0.0) or 1.0)
    # What is 0 throughout, such as spoilage without decay, has no size. Give it one that suits the cost.
    resize = np.where(~sized & (gradient > 0), cost_scale / np.where(gradient > 0, gradient, 1.0), 1.0)
    x_scale, start, slopes = x_scale * resize, start / resize, slopes * resize[column]
    row_scale, fallback = np.zeros((2, program.rows))
    np.maximum.at(row_scale, row, slopes * (sized[column] | (row >= len(formulation.lower))))
    np.maximum.at(fallback, row, slopes)
    row_scale = np.where(row_scale > 0, row_scale, np.where(fallback > 0, fallback, 1.0))

    row_lower, row_upper = program.transcription.lower.copy(), program.transcription.upper.copy()
    stated = len(formulation.lower)
    row_lower[stated : stated + len(selectors)] = switches.guard_bounds(formulation, selectors, stuck)
    if job.eased:
        signs = elastic.signs(program) * job.eased
        row_lower, row_upper = row_lower - signs.clip(0), row_upper + (-signs).clip(0)
    constant = np.bincount(row[free[column]], minlength=program.rows) == 0
    missed = excess(rows / row_scale, row_lower, row_upper)[:stated][constant[:stated]]
    row_lower[constant], row_upper[constant] = -np.inf, np.inf
    equal = row_lower == row_upper
    if equal.sum() > free.sum():  # more is fixed than there is to choose, which IPOPT refuses even if it agrees
        loose = np.flatnonzero(equal[:stated])
    else:  # and it would take an equation that fixed decisions settle for one that uses up a free decision
        loose = idle_equations(formulation, equal, free) if equal.sum() == free.sum() else row[:0]
    row_lower[loose], row_upper[loose] = -job.accuracy.slack, job.accuracy.slack
    inputs = program.inputs(point, numbers, x_scale, row_scale, cost_scale)
    limits = lower / x_scale, upper / x_scale, row_lower, row_upper
    scales, zeros = (x_scale, row_scale, cost_scale), (np.zeros(program.rows), np.zeros(program.size))
    task = Task(program, inputs, start, *limits, *scales, distance, job.clock, job.settings.verbose, *zeros)
    forced = np.zeros(0, dtype=bool)
    if len(selectors):
        guards = slice(stated, stated + len(selectors))
        settled = np.where(constant[guards], (rows / row_scale)[guards], ties.dictated(task, guards))
        row_lower[guards][~np.isnan(settled)] = -np.inf
        forced = switches.outside(formulation, selectors, settled)
    return task, SetAside(missed, forced)


def solve_once(
    job: Job,
    fit: Fit,
    bounds: Bounds,
    typical: Array,
    selectors: Array,
    start: Distance | Candidate,
) -> Candidate:
    """`start` says how far the fit may be from the optimum, or is an optimum nearby with its multipliers."""
    job.clock.pulse()
    task, aside = scaled_task(job, fit, bounds, typical, selectors, "near" if isinstance(start, Candidate) else start)
    if isinstance(start, Candidate) and _same_program(start, fit):
        task = warmed(task, start)
    if fit.formulation.flags("integer").any():
        task = replace(
            task, integer=np.r_[fit.formulation.flags("integer"), np.zeros(len(task.start) - len(bounds[0]), bool)]
        )
    unsolved = task.start, task.row_multipliers, task.bound_multipliers, 0
    if fault := _undefined(fit):
        result = SolverOutput(Status.FAILED, fault, *unsolved)
    elif not (job.retry or fit.resolved):  # the solver might labour for minutes over a mere trial
        result = SolverOutput(Status.FAILED, "no mesh suits the starting plan", *unsolved)
    elif aside.violations.max(initial=0.0) > job.accuracy.slack:
        result = SolverOutput(Status.INFEASIBLE, "fixed values break a constraint", *unsolved)
    else:
        result = _solve(job, task)
        if fit.formulation.jumps:
            result, task = ties.at_border(task, result, selectors, partial(_run, job))
    found = candidate_from(fit, fit.point, task, result, bounds, selectors, aside)
    return replace(found, cause=Cause.UNDEFINED_START) if fault else found


def warmed(task: Task, optimum: Candidate) -> Task:
    """With the multipliers of an optimum of the same program."""
    by_rows = optimum.multipliers * task.row_scale / task.cost_scale
    by_bounds = optimum.bound_multipliers * task.x_scale / task.cost_scale
    return replace(task, distance="warm", row_multipliers=by_rows, bound_multipliers=by_bounds)


def _same_program(candidate: Candidate, fit: Fit) -> bool:
    alike = candidate.formulation is fit.formulation and layout(candidate.fit) == layout(fit)
    return alike and candidate.status == Status.OPTIMAL


def _run(job: Job, task: Task) -> SolverOutput:
    result = job.solver.solve(task)
    job.tally.iterations += result.iterations
    return confirmed(task, result)


def _solve(job: Job, task: Task) -> SolverOutput:
    if task.distance != "warm" and elastic.shortfall(task) > _NEARLY_MET:
        restored = elastic.restore(task)
        job.tally.iterations += restored.iterations
        if restored.status == Status.INFEASIBLE:
            return restored
        if restored.status == Status.OPTIMAL:
            task = replace(task, start=restored.x, distance="near")
    result = _run(job, task)
    if result.status != Status.FAILED or not job.retry:
        return result
    if (task.excess_at(result.x) < _NEARLY_MET).all():
        result = _run(job, replace(task, start=result.x, distance="lost"))
        if result.status != Status.FAILED or (task.excess_at(result.x) < _BARELY_BROKEN).all():
            return result
    restored = elastic.restore(replace(task, distance="lost"))
    if restored.status == Status.INFEASIBLE:
        return restored
    return _run(
        job, replace(task, start=restored.x if restored.status == Status.OPTIMAL else task.start, distance="lost")
    )


def _undefined(fit: Fit) -> str | None:
    """What is not a number at the start, in words."""
    formulation, point = fit.formulation, fit.point
    bad = np.flatnonzero(~np.isfinite(point[: formulation.size]))
    if len(bad):
        return f"{formulation.name_at(bad[0])} is undefined at the starting plan: a law is out of range there"
    costs, gaps, _ = formulation.results(point)
    undefined = [f"cost {name!r}" for name, value in costs.items() if not math.isfinite(value)]
    undefined += [
        f"constraint {formulation.name_at(row, formulation.rows)!r}" for row in np.flatnonzero(~np.isfinite(gaps))[:1]
    ]
    return f"{undefined[0]} is undefined at the starting plan" if undefined else None


def candidate_from(
    fit: Fit, like: Array, task: Task, result: SolverOutput, bounds: Bounds, selectors: Array, aside: SetAside
) -> Candidate:
    """A solver's result in the user's units. The point `like` holds the parameters."""
    formulation, x = fit.formulation, result.x if np.isfinite(result.x).all() else task.start
    (cost,), _, rows, _ = task.program.linearised(x, task.inputs)
    point = like.copy()
    point[: formulation.size] = (x * task.x_scale)[: formulation.size]
    point[: formulation.decisions] = point[: formulation.decisions].clip(*bounds)
    ties.rejoined(formulation, point)
    broken = np.maximum(np.concatenate([task.excess(rows) * task.row_scale, aside.violations]), 0.0).sum()
    by_rows = result.row_multipliers * task.cost_scale / task.row_scale
    by_bounds = result.bound_multipliers * task.cost_scale / task.x_scale
    violation = math.inf if math.isnan(broken) else float(broken)
    cost *= task.cost_scale
    if formulation.builder.has_cusps:  # at the tip, the solver's steep parabola charges for what is only rounding
        stated = formulation.cost_at(point)
        cost = stated if 0 < cost - stated < 1e-6 * formulation.cost_size(point) else cost
    forced = aside.forced
    if result.status == Status.INFEASIBLE and formulation.jumps:
        forced = forced | ties.only_borders(task, rows, selectors)
    return Candidate(result.status, result.message, cost, fit, point, by_rows, by_bounds, selectors, violation, forced)
