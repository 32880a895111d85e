"""Replays a CasADi function on Pyomo expressions, so that no model is written twice.

A branch is settled as it falls at the starting point, since an .nl file must be smooth.
"""

from __future__ import annotations

import operator
from collections.abc import Callable, Sequence
from functools import partial
from typing import TypeAlias

import casadi as ca
import pyomo.environ as pyo
from pyomo.core.expr.numvalue import NumericValue

from formulations.errors import MethodError
from formulations.modelling.tape import NUMERIC, Tape

Algebra: TypeAlias = "NumericValue | float"
Term: TypeAlias = tuple[Algebra, float]  # with its value at the starting point

_SMOOTH: dict[int, Callable[..., Algebra]] = {
    **{getattr(ca, f"OP_{n.upper()}"): getattr(pyo, n) for n in ("exp", "log", "sqrt", "sin", "cos", "tan", "tanh")},
    ca.OP_ADD: operator.add,
    ca.OP_SUB: operator.sub,
    ca.OP_MUL: operator.mul,
    ca.OP_DIV: operator.truediv,
    ca.OP_POW: operator.pow,
    ca.OP_CONSTPOW: operator.pow,
    ca.OP_NEG: operator.neg,
    ca.OP_FABS: abs,
    ca.OP_SQ: lambda x: x**2,
    ca.OP_TWICE: lambda x: 2 * x,
    ca.OP_INV: lambda x: 1 / x,
    ca.OP_EXPM1: lambda x: pyo.exp(x) - 1,
    ca.OP_LOG1P: lambda x: pyo.log(1 + x),
}


class Replay(Tape):
    """Each branch is settled as it falls at the starting point. The mesh's guards keep it so in a solve."""

    def __init__(self, function: ca.Function) -> None:
        super().__init__(function)
        self._in_pyomo = {code: partial(_apply, code) for code in self.operations - {ca.OP_CALL}}

    def __call__(self, inputs: Sequence[Term]) -> list[Term]:
        return self.run(inputs, _number, self._in_pyomo, lambda table, row: [*map(_number, table(row[1]).nonzeros())])


def _number(value: float) -> Term:
    return value, value


def _apply(code: int, *terms: Term) -> Term:
    values = [value for _, value in terms]
    if code == ca.OP_IF_ELSE_ZERO:
        return terms[1] if values[0] else (0.0, 0.0)
    if code in (ca.OP_FMAX, ca.OP_FMIN):
        return terms[0] if (values[0] > values[1]) == (code == ca.OP_FMAX) else terms[1]
    if code not in NUMERIC:
        name = next(name for name in dir(ca) if name.startswith("OP_") and getattr(ca, name) == code)
        raise MethodError(f"the function {name[3:].lower()} has no counterpart in the Pyomo route. Use ipopt.")
    value, parts = float(NUMERIC[code](*values)), [part for part, _ in terms]
    known = [isinstance(part, float) for part in parts]
    if code == ca.OP_MUL and any(is_known and part == 0 for is_known, part in zip(known, parts, strict=True)):
        return 0.0, 0.0
    if code not in _SMOOTH or all(known) or (code == ca.OP_DIV and known[1] and parts[1] == 0):
        return value, value  # a step, such as a comparison, is a constant too
    return _SMOOTH[code](*parts), value
