"""The functions that formulations, laws and constraints may use. Users know them as `fm.math`.

They take symbols, numbers or lists. `min` and `max` report their kinks, which Python's and CasADi's own would hide
from the mesh and the search. NumPy's functions, called on a symbol, are routed here too.
"""

from __future__ import annotations

import math
import operator
from collections.abc import Callable
from typing import Any

import casadi as ca

from formulations.errors import InputError
from formulations.modelling.algebra import NUMPY, Expr, Operand, combine, extreme, recorder, wrap

__all__ = [
    *("concat", "cos", "cumsum", "exp", "expm1", "integral", "log", "log1p", "max", "min"),
    *("near_zero", "pi", "positive", "ratio", "sin", "sqrt", "sum", "where"),
]

pi = math.pi


def _elementwise(numeric: Callable[[float], float], symbolic: Callable[[ca.SX], ca.SX]) -> Callable[[Operand], Any]:
    """A function that gives a float for a number, and a symbol for anything else."""
    return lambda value: numeric(value) if isinstance(value, int | float) else combine(symbolic, value)


exp = _elementwise(lambda value: math.inf if value > 709 else math.exp(value), ca.exp)
expm1 = _elementwise(math.expm1, ca.expm1)
log = _elementwise(math.log, ca.log)
log1p = _elementwise(math.log1p, ca.log1p)
sin = _elementwise(math.sin, ca.sin)
cos = _elementwise(math.cos, ca.cos)
sqrt = _elementwise(math.sqrt, lambda value: ca.if_else(ca.eq(value, 0), 0, ca.sqrt(value)))


def sum(values: Operand) -> Expr:
    """The total of a vector's entries."""
    return wrap(values).sum()


def cumsum(values: Operand) -> Expr:
    """The running totals of a vector's entries."""
    return Expr(ca.cumsum(wrap(values).sx, 0), vector=True)


def concat(*values: Operand) -> Expr:
    """Scalars and vectors joined into one vector."""
    return wrap(values)


def where(condition: Operand, then: Operand, otherwise: Operand) -> Expr:
    """`then` where the condition holds, and `otherwise` elsewhere."""
    return combine(ca.if_else, condition, then, otherwise)


def ratio(part: Operand, whole: Operand) -> Expr:
    """part / whole, and 0 where the whole is 0, as for the mean stock of a cycle of no length."""
    return combine(lambda a, b: ca.if_else(ca.eq(b, 0), 0, a / b), part, whole)


def positive(state: Operand) -> Expr:
    """A state that only rounding takes below 0, made safe for roots and logs. It adds no kink to the mesh."""
    return combine(lambda x: ca.if_else(ca.lt(x, 0), -x, x), state)


def near_zero(
    value: Operand, within: float, series: Callable[[Expr], Operand], formula: Callable[[Expr], Operand]
) -> Expr:
    """One smooth function written twice: a series for small values, where its formula cancels."""
    small = combine(lambda x: ca.lt(ca.fabs(x), within), value)
    return where(small, series(where(small, value, 0.0)), formula(where(small, 1.0, value)))


def max(*values: Operand) -> Expr:
    """The greatest entry of one vector, or the greatest of several values entry by entry."""
    return extreme("max", values)


def min(*values: Operand) -> Expr:
    """The least entry of one vector, or the least of several values entry by entry."""
    return extreme("min", values)


def integral(integrand: Callable[[Expr], Operand], lower: Operand, upper: Operand) -> Expr:
    """An integral inside a phase's rates, such as an expectation. Its limits may depend on time and state."""
    nest = getattr(recorder(), "nest", None)
    if nest is None:
        raise InputError("integral works inside a phase's rates. Elsewhere, use a phase without states.")
    return nest(integrand, lower, upper)


NUMPY |= {
    **{name: globals()[name] for name in __all__ if name not in ("pi", "concat")},
    **{"maximum": max, "fmax": max, "amax": max, "minimum": min, "fmin": min, "amin": min},
    **{"add": operator.add, "subtract": operator.sub, "multiply": operator.mul, "divide": operator.truediv},
    **{"power": operator.pow, "negative": operator.neg, "absolute": abs, "fabs": abs, "equal": operator.eq},
    **{"less": operator.lt, "less_equal": operator.le, "greater": operator.gt, "greater_equal": operator.ge},
    "square": lambda value: value**2,
    "tanh": lambda value: combine(ca.tanh, value),
    "mean": lambda values: sum(values) / len(values),
    "dot": lambda left, right: sum(left * right),
    "clip": lambda value, low, high: min(max(value, low), high),
}
