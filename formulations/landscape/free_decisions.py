"""Which one or two quantities settle a plan, and how far to look around each, for the picture of its cost."""

from __future__ import annotations

import math
from collections.abc import Iterator
from itertools import combinations

import casadi as ca
import numpy as np

from formulations.modelling.cache import ONE_AT_A_TIME, FormulationCache
from formulations.modelling.compiled import Array
from formulations.modelling.formulation import Formulation
from formulations.results.solution import Solution
from formulations.results.survey import Direction

_DRAWN = 1, 2  # so many decisions fit in a picture
_REACH = 0.5  # of a decision's value, on either side


def free_decisions(plan: Solution, cache: FormulationCache) -> list[Direction]:
    """The one or two decisions that settle a plan. Empty if it has none, or more."""
    with ONE_AT_A_TIME:
        formulation, point = plan.located(cache)
        lower, upper, _, scale = formulation.describe_variables(point)
        loose = lower < upper
        for name in plan.spec.fixed.keys() & formulation.variables.keys():
            loose[formulation.slots[name]] = False
        free = int(loose.sum() - (formulation.lower == formulation.upper).sum())
        if free not in _DRAWN:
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
            if len(moving := np.flatnonzero(loose[slot]).tolist()) in _DRAWN:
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
