"""Keeps the derivatives of very steep laws finite.

Far from its step, `1/(1 + exp(1e5*(t - 0.3)))` is 1/inf. That is the right value, but its slope comes out as
inf/inf, on which a solver stops. Here such a value is stated to be constant wherever floats make it so.
"""

from __future__ import annotations

import casadi as ca

from formulations.modelling.graph import POWERS, Node, degrees, parse, rewrite

_HUGE = 1e150  # leaves room for the factors that two derivatives bring
_TAME = 8  # a polynomial of this degree does not overflow
_UNDERFLOW = -746.0  # below this, exp gives 0


def saturated(values: ca.SX, variables: ca.SX) -> ca.SX:
    """The same values, with slopes of 0 where a part that varies with the variables has overflowed."""
    roots = parse(values)
    degree = degrees(roots, frozenset(symbol.element_hash() for symbol in ca.symvar(variables)))

    def flatten(node: Node, operands: list[ca.SX], value: ca.SX) -> ca.SX:
        if not operands or degree[node.operands[-1 if node.operation == ca.OP_DIV else 0]] <= _TAME:
            return value
        first, last = operands[0], operands[-1]
        if node.operation == ca.OP_EXP:
            return ca.if_else(first < _UNDERFLOW, 0, value)
        if node.operation == ca.OP_TANH:
            return ca.if_else(first > _HUGE, 1, ca.if_else(first < -_HUGE, -1, value))
        if node.operation in (ca.OP_DIV, ca.OP_INV, *POWERS):
            large = ca.fabs(first if node.operation in POWERS else last) > _HUGE
            return ca.if_else(ca.logic_and(large, ca.fabs(value) < 1e-30), 0, value)
        return value

    return rewrite(roots, flatten)
