"""The cost around a plan that has one or two free decisions, for its picture.

Each point is solved again with those decisions fixed. The work is bounded in time, and coarse points come first.
"""

from __future__ import annotations

import math
import time
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import combinations, product

import casadi as ca
import numpy as np

from formulations.errors import EPQError
from formulations.local.admissible import warnings_about
from formulations.local.job import Job
from formulations.local.settings import Settings
from formulations.modelling.cache import ONE_AT_A_TIME, FormulationCache
from formulations.modelling.compiled import Array
from formulations.modelling.formulation import Formulation
from formulations.results.solution import Solution
from formulations.results.survey import Direction, Survey
from formulations.search.strategy import search
from formulations.solvers.clock import Clock
from formulations.solvers.interface import Status

SECONDS = 2.0  # after which a survey adds no more detail
_PATIENCE = 3  # the coarse points may take this many times as long
_STEPS = {1: 32, 2: 8}  # along each axis, by the number of axes
_REACH = 0.5  # of a decision's value, on either side


def survey(plan: Solution, cache: FormulationCache, seconds: float = SECONDS) -> Survey | None:
    """Coarse points come first, so that running out of time loses only detail.

    None if even five points a side take too long, or too few are feasible: a picture of fewer would mislead.
    """
    if plan.seconds.get("build", 0.0) > seconds * _PATIENCE:
        return None  # fixing a decision builds once more, and a build cannot be interrupted
    if not (directions := free_decisions(plan, cache)):
        return None
    began, steps = time.perf_counter(), _STEPS[len(directions)]
    found = {tuple(direction.value for direction in directions): sum(plan.verdict.costs.values())}
    for grid in sorted(product(range(steps + 1), repeat=len(directions)), key=lambda at: -math.gcd(steps, *at)):
        point = tuple(direction.at(step / steps) for direction, step in zip(directions, grid, strict=True))
        if point in found:
            continue
        coarse = 4 * math.gcd(steps, *grid) >= steps
        deadline = began + seconds * (_PATIENCE if coarse else 1)
        cost = _price(plan, cache, directions, point, deadline - time.perf_counter())
        if time.perf_counter() > deadline:
            if coarse:
                return None
            break
        found[point] = cost
    points, costs = np.array(list(found)), np.array(list(found.values()))
    priced = points[~np.isnan(costs)]
    spread = all(len(set(column)) > 1 for column in priced.T)
    return Survey(directions, points, costs) if spread and len(priced) >= 2 * len(directions) else None


def _price(
    plan: Solution, cache: FormulationCache, directions: Sequence[Direction], point: Sequence[float], seconds: float
) -> float:
    """With every decision held, the first feasible plan is the only one, so other starts are not tried."""
    held = {d.name: np.array(plan.verdict.quantities[d.name], float) for d in directions}
    for direction, value in zip(directions, point, strict=True):
        held[direction.name].flat[direction.index or 0] = value
    if plan.cycles:
        held["cycles"] = np.array(float(plan.cycles))
    spec = plan.spec.but(fixed={**plan.spec.fixed, **{name: v if v.ndim else float(v) for name, v in held.items()}})
    job = Job.of(spec, cache, Settings(tolerance=1e-6), Clock(max(seconds, 1e-3)))
    try:
        with ONE_AT_A_TIME, np.errstate(all="ignore"):
            best = search(replace(job, any_plan=True)).best
            if best.status != Status.OPTIMAL:
                return math.nan
            warnings_about(spec, best.formulation.results(best.point)[2])
    except EPQError:
        return math.nan
    return best.cost


def free_decisions(plan: Solution, cache: FormulationCache) -> list[Direction]:
    """The one or two decisions that settle a plan. Empty if it has none, or more."""
    with ONE_AT_A_TIME:
        formulation, point = plan.located(cache)
        lower, upper, _, scale = formulation.describe_variables(point)
        loose = lower < upper
        for name in plan.spec.fixed.keys() & formulation.variables.keys():
            loose[formulation.slots[name]] = False
        free = int(loose.sum() - (formulation.lower == formulation.upper).sum())
        if free not in _STEPS:
            return []
        options = list(_options(plan, formulation, np.array([lower, upper, scale]), loose))
    choices = [choice for size in (1, 2) for choice in combinations(range(len(options)), size)]
    for choice in sorted(choices, key=max):
        directions = [direction for at in choice for direction in options[at]]
        if len(directions) == free and not (free > 1 and _alike(*directions)):
            return directions
    return []


def _alike(one: Direction, other: Direction) -> bool:
    """Whether two names are for one decision, as a cycle and its time with stock are when there is no shortage."""
    return one.name != other.name and one.value == other.value and not one.integer and one.low < one.value < one.high


def _options(plan: Solution, formulation: Formulation, ranges: Array, loose: Array) -> Iterator[list[Direction]]:
    """For each quantity that could be fixed, its entries that can move. The most telling come first."""
    spec, quantities = plan.spec, formulation.builder.quantities
    for name in dict.fromkeys([*spec.model.held, *spec.variables, *formulation.variables]):
        if name in spec.fixed or name not in quantities:
            continue
        values, vector = np.atleast_1d(plan.verdict.quantities[name]), quantities[name].vector
        if name in formulation.variables:
            slot, integer = formulation.slots[name], formulation.variables[name].integer
            if len(moving := np.flatnonzero(loose[slot]).tolist()) in _STEPS:
                bounds = ranges[:, slot]
                yield [_around(name, i if vector else None, values[i], bounds[:, i], integer) for i in moving]
        elif not vector and values[0] and ca.depends_on(quantities[name].sx, formulation.unknowns):
            yield [_around(name, None, values[0], (-math.inf, math.inf, 0.0), False)]


def _around(
    name: str, index: int | None, value: float, bounds: Array | tuple[float, float, float], integer: bool
) -> Direction:
    lower, upper, scale = bounds
    reach = _REACH * abs(value) if abs(value) > 1e-6 * abs(scale) else abs(scale) or 1.0
    low, high = max(value - reach, lower), min(value + reach, upper)
    if integer:
        reach = max(math.ceil(reach), 3)
        low, high = math.ceil(max(value - reach, lower)), math.floor(min(value + reach, upper))
    low, high = (value if abs(end - value) < 1e-3 * reach else end for end in (low, high))
    return Direction(name, index, float(value), float(low), float(high), integer)
