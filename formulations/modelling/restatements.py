"""Constraints in the equivalent form that a solver and the search handle best."""

from __future__ import annotations

from collections.abc import Callable
from functools import reduce
from operator import mul

from formulations.modelling.algebra import Comparison, Expr, Operation, extreme


def rooted(part: Comparison) -> Comparison:
    """A power is flat at 0, so its root is compared with 0 instead."""
    return part._replace(left=part.left.root) if part.left.root is not None and part.right.sx.is_zero() else part


def by_entry(part: Comparison) -> Comparison:
    """`sum(max(x, 0)) <= 0` as `max(x, 0) <= 0`, and likewise for any total of what is never negative."""
    entries = part.left.summed
    if entries is not None and entries.unsigned and part.sense[0] != ">" and part.right.sx.is_zero():
        return Comparison(entries, "<=", part.right)
    return part


def without_extremes(part: Comparison) -> list[Comparison]:
    """`max(a, b) <= c` as the smooth `a <= c` and `b <= c`, and likewise for its mirror images."""
    if part.sense != "==":
        smaller_left = part.sense in ("<", "<=")
        for side, kind in (("left", "max" if smaller_left else "min"), ("right", "min" if smaller_left else "max")):
            extreme = getattr(part, side).extreme
            other = part.right if side == "left" else part.left
            if kind == "max" and (ceilings := getattr(part, side).ceilings):
                return [part._replace(**{side: each}) for each in ceilings()]
            if extreme and extreme[0] == kind and not (len(extreme[1]) == 1 and other.vector):
                return [simple for each in extreme[1] for simple in without_extremes(part._replace(**{side: each}))]
    return [part]


def as_alternatives(part: Comparison, free: Callable[[Expr], bool], unsigned: Callable[[Expr], bool]) -> Comparison:
    """A product that is compared with 0 is an either-or rule if two of its factors are `free` to vanish.

    Where it must be 0 it is flat, so it becomes `min(abs(x), abs(y)) <= 0`. An `unsigned` factor needs no `abs`.
    Otherwise it stays, as `x * (x - 5) >= 0` does, and its two alternatives are recorded as the cases of an `abs`.
    """
    if part.sense == "==" and part.left.unsigned and part.right.sx.is_zero():  # no equation is solved at a kink's tip
        return part._replace(sense="<=")
    factors = _factors(part.left) if part.right.sx.is_zero() else []
    if len(factors) < 2 or len(loose := list(filter(free, factors))) < 2:
        return part
    if part.sense == "==" or (part.sense[0] == "<" and all(map(unsigned, factors))):
        sizes = tuple(factor if unsigned(factor) else abs(factor) for factor in factors)
        return Comparison(extreme("min", sizes), "<=", part.right)
    rest = reduce(mul, (factor for factor in factors if factor is not loose[0]))
    abs(loose[0] + rest if part.sense[0] == ">" else loose[0] - rest)  # has the sign of the first, where the rule holds
    return part


def _factors(value: Expr) -> list[Expr]:
    how, operands = value.source
    return [factor for each in operands for factor in _factors(each)] if how is Operation.PRODUCT else [value]
