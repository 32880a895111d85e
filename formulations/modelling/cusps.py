"""Roots of differences, such as `sqrt(abs(lot_size - 250))`, whose best plan often lies where the difference is 0.

The slope is infinite there, so no multiplier exists and a solver cannot converge. And a root magnifies rounding: a
difference of 1e-12 costs 1e-6. So a solver sees a parabola over the last stretch to 0, and a difference that is only
rounding counts as 0 for everyone. The check reads the root itself, and fails a plan that ends on the parabola.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import reduce
from operator import add

import casadi as ca

from formulations.modelling.algebra import Expr, Operation, combine
from formulations.modelling.compiled import if_else
from formulations.modelling.functions import ratio
from formulations.modelling.graph import POWERS, Node, below, parse

# As shares of the terms that cancel:
_ROUNDING = 1e-9
_BLUNT = 1e-5
_DEPTH = 12  # operations below a root in which to look for those terms


def _parts(value: Expr) -> Sequence[Expr]:
    """The operands of a sum, product or quotient, if it is taken entry by entry."""
    how, operands = value.source
    alike = all(not each.vector or (value.vector and len(each) == len(value)) for each in operands)
    binary = how in (Operation.PRODUCT, Operation.QUOTIENT) and len(operands) == 2
    return operands if alike and (binary or how is Operation.SUM) else ()


def may_cancel(value: Expr, depth: int = _DEPTH) -> bool:
    parts = _parts(value) if depth else ()
    return (len(parts) > 1 and value.source[0] is Operation.SUM) or any(may_cancel(p, depth - 1) for p in parts)


def _gross(value: Expr, depth: int = _DEPTH) -> Expr:
    """How large a value would be if its terms did not cancel. Its rounding error is in proportion to this."""
    if not may_cancel(value, depth):
        return combine(ca.fabs, value)
    how, parts = value.source
    sizes = [_gross(part, depth - 1) for part in parts]
    if how is Operation.SUM:
        return reduce(add, sizes)
    left, right = (combine(ca.fabs, part) for part in parts)
    return sizes[0] * right + left * sizes[1] if how is Operation.PRODUCT else ratio(sizes[0], right)


def squared(value: Expr) -> Expr | None:
    """What a value is the square of, if it is written as one. Its root then has a kink, as `abs` has."""
    how, operands = value.source
    is_square = how is Operation.POWER and operands[1].sx.is_constant() and ca.DM(operands[1].sx).nonzeros() == [2]
    return operands[0] if is_square else None


def _may_be_root(node: Node) -> bool:
    if node.operation not in POWERS:
        return node.operation == ca.OP_SQRT
    return bool(node.operands[1].symbols) or float(node.operands[1].sx) < 1


def kinks_in_roots(value: ca.SX) -> list[ca.SX]:
    """The difference of the options of each `min`, `max` or `abs` that lies under a root."""
    roots = filter(_may_be_root, below(parse(value)))
    kinks = (node for node in below(root.operands[0] for root in roots) if node.operation in (ca.OP_FMAX, ca.OP_FMIN))
    return [node.operands[0].sx - node.operands[1].sx for node in kinks]


def blunted(power: Expr, frozen: ca.SX) -> Expr:
    """The same power, but for next to 0. `frozen` is 1 while a solver evaluates it."""

    def piecewise(value: ca.SX, base: ca.SX, exponent: ca.SX, gross: ca.SX) -> ca.SX:
        share, is_root = base / (_BLUNT * gross), (exponent > 0) * (exponent < 1)
        parabola = (_BLUNT * gross) ** exponent * share * (2 - exponent + (exponent - 1) * share)
        near = ca.fabs(base) < if_else(frozen, ca.SX(_BLUNT), ca.SX(_ROUNDING)) * gross
        return if_else(is_root * near, if_else(frozen, parabola), value)

    base, exponent = power.source[1]
    return combine(piecewise, power, base, exponent, _gross(base)).made(Operation.POWER, base, exponent)
