"""The zeros of a gap as formulas, where it is simple enough. A break at such a zero moves exactly with the plan."""

from __future__ import annotations

from itertools import product

import casadi as ca

from formulations.modelling.graph import COMPARISONS, below, parse, rewrite

NEVER = 1e100  # the time of a break that does not happen
_MOST_BRANCHES = 3


def linear_root(gap: ca.SX, variable: ca.SX) -> ca.SX | None:
    """The zero of a gap that is a straight line in the variable."""
    slope = ca.jacobian(gap, variable)
    if slope.is_zero() or ca.depends_on(slope, variable):
        return None
    root = -ca.substitute(gap, variable, ca.SX(0)) / slope
    return root if slope.is_constant() else ca.if_else(ca.eq(slope, 0), NEVER, root)


def piecewise_roots(gap: ca.SX, variable: ca.SX) -> list[ca.SX] | None:
    """The zeros of every piece, wherever they fall, of a gap that is made of a few lines and parabolas."""
    roots, key = parse(gap), variable.element_hash()
    branches = [node for node in below(roots) if node.operation in COMPARISONS and key in node.symbols]
    if len(branches) > _MOST_BRANCHES:
        return None
    found: list[ca.SX] = []
    for truths in product((0.0, 1.0), repeat=len(branches)):
        taken = dict(zip(branches, map(ca.SX, truths), strict=True))
        piece = rewrite(roots, lambda node, _, value, taken=taken: taken.get(node, value))  # type: ignore[misc]
        if ca.depends_on(piece, variable):
            if (zeros := _polynomial_roots(piece, variable)) is None:
                return None
            found += zeros
    return found


def _polynomial_roots(gap: ca.SX, variable: ca.SX) -> list[ca.SX] | None:
    if (root := linear_root(gap, variable)) is not None:
        return [root]
    slope = ca.jacobian(gap, variable)
    if (vertex := linear_root(slope, variable)) is None:
        return None
    square = -2 * ca.substitute(gap, variable, vertex) / ca.jacobian(slope, variable)
    return [ca.if_else(square > 0, vertex + side * ca.sqrt(square), NEVER) for side in (-1, 1)]
