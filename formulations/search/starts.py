"""One formulation's search: local solves from each start, over each value of the integer decisions."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial
from itertools import product

import numpy as np

from formulations import limits
from formulations.errors import InputError, LimitError, brief
from formulations.local.candidate import Candidate, leader
from formulations.local.descent import descend, snapped
from formulations.local.job import Job
from formulations.modelling.compiled import Array, Bounds
from formulations.modelling.formulation import Formulation
from formulations.modelling.model import Start
from formulations.search.unbounded import follow_growth
from formulations.solvers.interface import Distance, Status

_ENUMERATED = 64  # up to this many combinations of integers, each is tried
_WARM_REACH = 0.1  # an earlier optimum this close to a start, in the variables' scales, stands in for it


def place(job: Job, formulation: Formulation, start: Start, bounds: Bounds | None = None) -> tuple[Array, Bounds]:
    """A start as a point, and the decisions' bounds with the user's fixed values."""
    point = formulation.new_point(job.spec)
    table = formulation.describe_variables(point)
    lower, upper = bounds or _fixed(job, formulation, table[0], table[1])
    given = {**start.guess, **job.guess}
    for name in formulation.variables:
        slot = formulation.slots[name]
        value = (
            given[name]
            if name in given
            else formulation.describe_variables(point)[2, slot] * start.stretch.get(name, 1)
        )
        if name in start.skip:
            value = np.where(start.skip[name], 0.0, value * len(value) / np.count_nonzero(~start.skip[name]))
        point[slot] = np.clip(value, lower[slot], upper[slot])
    return point, (lower, upper)


def _fixed(job: Job, formulation: Formulation, lower: Array, upper: Array) -> Bounds:
    for name in job.spec.fixed.keys() & formulation.variables.keys():
        slot, value, variable = formulation.slots[name], job.spec.fixed[name], formulation.variables[name]
        wrong = (value < lower[slot]) | (value > upper[slot]) | (variable.positive & (value <= 0))
        if wrong.any():
            at = int(np.argmax(wrong))
            key, low, high = (name + (f"[{at}]" if variable.symbol.vector else ""), lower[slot][at], upper[slot][at])
            allowed = (
                f"be {low:g}" if low == high else "be above 0" if variable.positive else f"lie from {low:g} to {high:g}"
            )
            raise InputError(f"fix: {key} = {np.broadcast_to(value, wrong.shape)[at]:g}, but it must {allowed}.")
        if variable.integer and np.any(value != np.round(value)):
            raise InputError(f"fix: {name} = {brief(value)}, but it must be a whole number.")
        lower[slot] = upper[slot] = value
    whole = formulation.flags("integer")
    return np.where(whole, np.ceil(lower), lower), np.where(whole, np.floor(upper), upper)


def explore(job: Job, formulation: Formulation, starts: Iterable[Start], distance: Distance) -> list[Candidate]:
    """Where each start leads, with the integer decisions at their best."""
    starts, whole = list(starts), formulation.flags("integer")
    if not whole.any():
        return _from_starts(job, formulation, starts, distance, None)
    lower, upper = place(job, formulation, starts[0])[1]

    def within(low: Array, high: Array) -> list[Candidate]:
        return _from_starts(job, formulation, starts, "far", (low, high))

    if job.solver.branches:
        return within(lower, upper)
    ranges = list(zip(lower[whole], upper[whole], strict=True))
    if math.prod(high - low + 1 for low, high in ranges) > _ENUMERATED:
        return _branch_and_bound(within, (lower, upper), whole, job.any_plan)
    best: list[Candidate] = []
    for values in product(*(np.arange(low, high + 1) for low, high in ranges)):
        low, high = lower.copy(), upper.copy()
        low[whole] = high[whole] = values
        best = _better(within(low, high), best)
    return best


def _better(first: list[Candidate], second: list[Candidate]) -> list[Candidate]:
    return first if not second or leader(first).beats(leader(second)) else second


def _branch_and_bound(
    within: Callable[[Array, Array], list[Candidate]], bounds: Bounds, whole: Array, any_plan: bool
) -> list[Candidate]:
    """Depth first, nearest side first. Its bounds are local optima, so it is exact only on convex problems."""
    pending = [(-math.inf, bounds)]
    best: list[Candidate] = []
    fallback: list[Candidate] = []
    for _ in range(limits.INTEGER_NODES):
        pending = [node for node in pending if not best or node[0] < leader(best).cost]
        if not pending or (best and any_plan):
            return best or fallback
        lower, upper = pending.pop()[1]
        found = within(lower, upper)
        top = leader(found)
        if not top.feasible:
            fallback = fallback if fallback and leader(fallback).status == Status.FAILED else found
            if top.status == Status.FAILED:
                return found  # a branch that cannot be solved cannot be ruled out
            continue
        loose = np.flatnonzero(whole & (lower < upper))
        if top.status == Status.UNBOUNDED or not len(loose):
            best = _better(found, best)
            continue
        at = loose[np.argmax(np.abs(top.decisions - np.round(top.decisions))[loose])]
        value, nearest = top.decisions[at], np.round(top.decisions[at])
        sides = [(lower[at], nearest - 1), (nearest + 1, upper[at])][:: 1 if value > nearest else -1]
        for low, high in [*sides, (nearest, nearest)]:
            if low <= high:
                child = lower.copy(), upper.copy()
                child[0][at], child[1][at] = low, high
                pending.append((top.cost + 1e-10 * abs(top.cost), child))
    raise LimitError(f"the integer search passed its limit of {limits.INTEGER_NODES} nodes. Try the method bonmin.")


def _from_starts(
    job: Job, formulation: Formulation, starts: list[Start], distance: Distance, limits: Bounds | None
) -> list[Candidate]:
    found: list[Candidate] = []
    for start in starts:
        # Once a cycle is known to run off, starts that differ only in their guess need not follow it again.
        endless = [each.runs_off for each in found if each.runs_off and not start.skip]
        if any(start.stretch.get(name, 0) > 1 for name in endless):
            continue
        point, bounds = place(job, formulation, start, limits)
        candidate = _from_start(
            replace(job, stops_growing=not job.relaxed), formulation, start, point, bounds, distance
        )
        if candidate.status == Status.GROWING and any(formulation.variables[name].positive for name in endless):
            continue
        candidate = follow_growth(job, candidate, bounds, partial(_pinned, job, candidate, start, bounds))
        found.append(replace(snapped(job, candidate, bounds), tentative=start.tentative))
        if job.any_plan and candidate.feasible:
            break
    return found


def _pinned(job: Job, like: Candidate, start: Start, bounds: Bounds, name: str, value: float) -> Candidate:
    """A solve with one decision held. In a long cycle one state or level does the work, so skip the others."""
    formulation = like.formulation
    entries = {key: like.decisions[formulation.slots[key]] for key in start.skip}
    start = replace(start, skip={key: values < values.max() for key, values in entries.items()})
    lower, upper = bounds[0].copy(), _skipping(formulation, start, bounds)
    lower[formulation.slots[name]] = upper[formulation.slots[name]] = value
    return descend(job, formulation, *place(job, formulation, start, (lower, upper)), "far")


def _skipping(formulation: Formulation, start: Start, bounds: Bounds) -> Array:
    """The upper bounds that hold a start's skipped entries at their lower ones."""
    lower, upper = bounds[0], bounds[1].copy()
    for name, mask in start.skip.items():
        slot = formulation.slots[name]
        upper[slot] = np.where(mask, lower[slot], upper[slot])
    return upper


def _from_start(
    job: Job, formulation: Formulation, start: Start, point: Array, bounds: Bounds, distance: Distance
) -> Candidate:
    (lower, upper), held = bounds, _skipping(formulation, start, bounds)
    if (held < upper).any():
        first = descend(job, formulation, point, (lower, held), distance)
        return descend(job, formulation, first.point, bounds, "near") if first.status == Status.OPTIMAL else first
    warm = job.warm
    if warm is not None and warm.formulation is formulation and warm.fit.accuracy == job.accuracy:
        scale = np.abs(formulation.describe_variables(point)[3])
        if (np.abs(warm.decisions - point[: len(scale)]) <= _WARM_REACH * scale).all():
            point[: len(scale)] = np.clip(warm.decisions, lower, upper)
            return descend(job, formulation, point, bounds, warm)
    return descend(job, formulation, point, bounds, distance)
