"""Replays a CasADi function on Pyomo expressions, so that no model is written twice.

CasADi keeps a scalar function as a list of instructions. Running them with Pyomo's operators gives the same algebra
in Pyomo. A branch is settled as it falls at the starting point, since an .nl file must be smooth.
"""

from __future__ import annotations

import operator
from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import casadi as ca
import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr.numvalue import NumericValue

from formulations.errors import MethodError

Algebra: TypeAlias = "NumericValue | float"
Term: TypeAlias = tuple[Algebra, float]  # with its value at the starting point

_SMOOTH: dict[int, tuple[Callable[..., float], Callable[..., Algebra]]] = {
    **{
        getattr(ca, f"OP_{name.upper()}"): (getattr(np, name), getattr(pyo, name))
        for name in ("exp", "log", "sqrt", "sin", "cos", "tan", "tanh")
    },
    ca.OP_ADD: (np.add, operator.add),
    ca.OP_SUB: (np.subtract, operator.sub),
    ca.OP_MUL: (np.multiply, operator.mul),
    ca.OP_DIV: (np.divide, operator.truediv),
    ca.OP_POW: (np.power, operator.pow),
    ca.OP_CONSTPOW: (np.power, operator.pow),
    ca.OP_NEG: (np.negative, operator.neg),
    ca.OP_FABS: (np.abs, abs),
    ca.OP_SQ: (np.square, lambda x: x**2),
    ca.OP_TWICE: (lambda x: 2 * x, lambda x: 2 * x),
    ca.OP_INV: (np.reciprocal, lambda x: 1 / x),
    ca.OP_EXPM1: (np.expm1, lambda x: pyo.exp(x) - 1),
    ca.OP_LOG1P: (np.log1p, lambda x: pyo.log(1 + x)),
}
_STEPS: dict[int, Callable[..., float]] = {
    ca.OP_LT: np.less,
    ca.OP_LE: np.less_equal,
    ca.OP_EQ: np.equal,
    ca.OP_NE: np.not_equal,
    ca.OP_NOT: np.logical_not,
    ca.OP_AND: np.logical_and,
    ca.OP_OR: np.logical_or,
    ca.OP_FLOOR: np.floor,
    ca.OP_SIGN: np.sign,
}


class Replay:
    """Each branch is settled as it falls at the starting point. The mesh's guards keep it so in a solve."""

    def __init__(self, function: ca.Function) -> None:
        self._work, self._outputs = function.sz_w(), function.nnz_out(0)
        self._tape: list[tuple[int, list[int], list[int], Any]] = []  # last comes a constant or a function
        nodes = None
        for k in range(function.n_instructions()):
            code, extra = function.instruction_id(k), None
            if code == ca.OP_CONST:
                extra = function.instruction_constant(k)
            elif code == ca.OP_CALL:
                nodes = function.instructions_sx() if nodes is None else nodes
                extra = nodes[k].which_function()
            self._tape.append((code, function.instruction_input(k), function.instruction_output(k), extra))

    def __call__(self, inputs: Sequence[Term]) -> list[Term]:
        work: list[Term] = [(0.0, 0.0)] * self._work
        outputs: list[Term] = [(0.0, 0.0)] * self._outputs
        for code, reads, writes, extra in self._tape:
            if code == ca.OP_INPUT:
                work[writes[0]] = inputs[reads[1]]
            elif code == ca.OP_OUTPUT:
                outputs[writes[1]] = work[reads[0]]
            elif code == ca.OP_CONST:
                work[writes[0]] = extra, extra
            elif code == ca.OP_CALL:  # a table's coefficients
                for slot, value in zip(writes, extra(work[reads[0]][1]).nonzeros(), strict=True):
                    if slot >= 0:
                        work[slot] = value, value
            else:
                work[writes[0]] = _apply(code, [work[slot] for slot in reads])
        return outputs


def _apply(code: int, terms: list[Term]) -> Term:
    values = [value for _, value in terms]
    if code == ca.OP_IF_ELSE_ZERO:
        return terms[1] if values[0] else (0.0, 0.0)
    if code in (ca.OP_FMAX, ca.OP_FMIN):
        return terms[0] if (values[0] > values[1]) == (code == ca.OP_FMAX) else terms[1]
    if code in _STEPS:
        return (step := float(_STEPS[code](*values))), step
    if code not in _SMOOTH:
        name = next(name for name in dir(ca) if name.startswith("OP_") and getattr(ca, name) == code)
        raise MethodError(f"the function {name[3:].lower()} has no counterpart in the Pyomo route. Use ipopt.")
    numeric, symbolic = _SMOOTH[code]
    value, parts = float(numeric(*values)), [part for part, _ in terms]
    known = [isinstance(part, float) for part in parts]
    if code == ca.OP_MUL and any(is_known and part == 0 for is_known, part in zip(known, parts, strict=True)):
        return 0.0, 0.0
    if all(known) or (code == ca.OP_DIV and known[1] and parts[1] == 0):
        return value, value
    return symbolic(*parts), value
