"""Reads a rule on many cycles as a limit on each, of which some may be waived. `waivers.py` chooses which.

`sum(lot_size >= 40) >= 3` is the limit `lot_size >= 40`, waived for all but three cycles. `max(lot_size) >= 40` is
the same limit, waived for all but one.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import reduce
from typing import NamedTuple

import casadi as ca

from formulations.modelling.graph import COMPARISONS, weighted_summands


class Limit(NamedTuple):
    weight: float  # what waiving it takes from the allowance
    excesses: list[ca.SX]  # none may be above 0. Unlike a comparison, each has a slope.


def as_limits(excess: ca.SX, first_start: ca.SX) -> tuple[list[Limit], float] | None:
    """The limits and the allowance, if this is the excess of a count or of an extreme."""
    if options := _options(excess, ca.OP_FMAX):
        return [Limit(1.0, [option]) for option in options], 0.0
    if options := _options(excess, ca.OP_FMIN):
        return [Limit(1.0, _options(option, ca.OP_FMAX) or [option]) for option in options], len(options) - 1.0
    limits, allowance = [], 0.0
    for factor, part in weighted_summands(excess):
        if (found := _indicator(part)) is None:
            return None
        weight, comparisons = factor * found[0], found[1].values()
        allowance -= min(weight, 0.0) if comparisons else weight
        if comparisons and weight > 0:  # one of them must fail
            failing = (reduce(ca.fmax, _excesses(each, first_start, holds=False)) for each in comparisons)
            limits.append(Limit(weight, [reduce(ca.fmin, failing)]))
        elif comparisons:
            holding = [gap for each in comparisons for gap in _excesses(each, first_start, holds=True)]
            limits.append(Limit(-weight, holding))
    return limits, round(allowance, 9)


def _excesses(comparison: ca.SX, first_start: ca.SX, *, holds: bool) -> list[ca.SX]:
    """A tie will do even where the rule is strict, since a solver can leave it; but not at the first start."""
    gap = (comparison.dep(0) - comparison.dep(1)) * (1 if holds else -1)
    strict = comparison.is_op(ca.OP_LT) == holds and len(ca.symvar(gap)) == 1 and ca.depends_on(gap, first_start)
    return [each + ca.eq(each, 0) if strict else each for each in _options(gap, ca.OP_FMAX) or [gap]]


def _options(value: ca.SX, extreme: int) -> list[ca.SX]:
    """The values of which this is the greatest, or the least; none if it is no such extreme."""
    parts = list(weighted_summands(value))
    rest = sum(factor * float(part) for factor, part in parts if part.is_constant())
    if len(parts := [(factor, part) for factor, part in parts if not part.is_constant()]) != 1:
        return []
    ((factor, part),), other = parts, ca.OP_FMIN + ca.OP_FMAX - extreme
    return [factor * leaf + rest for leaf in _leaves(part)] if part.is_op(extreme if factor > 0 else other) else []


def _leaves(extreme: ca.SX) -> Iterator[ca.SX]:
    pending = [extreme]
    while pending:
        if (node := pending.pop()).is_op(extreme.op()):
            pending += [node.dep(0), node.dep(1)]
        elif not (node.is_constant() and math.isinf(float(node))):
            yield node


def _indicator(value: ca.SX) -> tuple[float, dict[int, ca.SX]] | None:
    """What it is where some comparisons all hold, if it is 0 elsewhere; and those comparisons."""
    if value.is_constant():
        return float(value), {}
    if value.op() in COMPARISONS:
        return 1.0, {value.element_hash(): value}
    if value.op() not in (ca.OP_MUL, ca.OP_IF_ELSE_ZERO, ca.OP_SQ, ca.OP_TWICE):
        return None
    first = _indicator(value.dep(0))
    second = (2.0, {}) if value.is_op(ca.OP_TWICE) else _indicator(value.dep(value.n_dep() - 1))
    if first is None or second is None:
        return None
    return (1.0 if value.is_op(ca.OP_IF_ELSE_ZERO) else first[0]) * second[0], first[1] | second[1]
