"""Guesses for the decisions that a model gave none.

Such a guess is a factor, which is an input of the formulation, times a base. Times and stocks have the length of the
cycle as their base, so that they follow it when the search moves it. Prices and rates have none. The factors come
from `magnitudes.py`, and the search improves them.
"""

from __future__ import annotations

import casadi as ca
import numpy as np

from formulations.modelling.algebra import Expr, combine
from formulations.modelling.builder import Builder
from formulations.modelling.compiled import Array, stack
from formulations.modelling.declarations import Variable


def attach_bases(m: Builder) -> None:
    """Set the guess and the scale of each variable that has a factor."""
    if all(variable.factor is None for variable in m.variables.values()):
        return
    limits = stack(value.sx for phase in m.phases for value in (phase.start, phase.end))
    amounts = stack([limits, *(value.sx for phase in m.phases for value in phase.initial.values())])
    relevant = (v for v in m.variables.values() if not v.integer and (v.factor is not None or not m.cycles))
    following = [v for v in relevant if v.positive or _reads(amounts, v)]
    if m.cycles:
        for variable in following:
            if variable.symbol.vector and len(variable.symbol) == len(m.cycles.number):
                _within_cycle(m, variable, _reads(limits, variable))
        return
    single = [v for v in following if not v.symbol.vector]
    if lead := next((v for v in single if v.positive), next(iter(single), None)):
        base = lead.symbol if lead.positive else combine(lambda x, g: ca.fmax(x, 1e-3 * g), lead.symbol, lead.guess)
        if lead.may_vanish:  # the rest of the cycle then stays
            base = combine(lambda x, g: ca.if_else(x, ca.fmax(x, 1e-3 * g), g), lead.symbol, lead.guess)
        for variable in following[[v is lead for v in following].index(True) + 1 :]:
            if variable.factor is not None:
                _set(variable, variable.factor * base)


def _reads(values: ca.SX, variable: Variable) -> bool:
    return bool(ca.depends_on(values, variable.symbol.sx))


def _set(variable: Variable, guess: Expr, scale: Expr | None = None) -> None:
    if variable.scale is variable.factor:
        variable.scale = guess if scale is None else scale
    variable.guess = guess


def _within_cycle(m: Builder, variable: Variable, is_time: bool) -> None:
    """The phases share a cycle evenly. A stock is in proportion to the cycle. Scales are those of a mean cycle."""
    assert m.cycles and variable.factor is not None
    start, length, mean = m.cycles.start, m.cycles.end - m.cycles.start, m.variables["start_time"].scale
    mean = length if m.variant.lone_cycle else mean
    if not is_time:
        _set(variable, variable.factor * length, variable.factor * mean)
        return
    phases = [each for each in m.results if each.phase.vector]
    limits = ((n, each) for n, each in enumerate(phases) if _is_limit(variable, each.start, each.end))
    place = next((n + (each.end is variable.symbol) or 0.5 for n, each in limits), None)
    _set(variable, length / len(phases) if place is None else start + length * place / len(phases), mean)
    variable.factor = None


def _is_limit(variable: Variable, *limits: Expr) -> bool:
    return any(limit is variable.symbol for limit in limits)


def inside(sizes: Array, lower: Array, upper: Array) -> Array:
    """A guess of each size, or else the nearest that keeps clear of the bounds."""
    with np.errstate(invalid="ignore"):
        width = upper - lower
        free = np.where(upper <= 0, upper - sizes, np.where(sizes > lower, sizes, lower + sizes))
        clear = (lower < sizes) & (sizes < lower + 0.9 * width)
        bounded = np.where(clear, sizes, lower + np.minimum(width / 2, sizes))
        found = np.where(np.isfinite(width), bounded, np.where(free < upper, free, upper / 2))
    return np.where(found == 0, sizes, found)
