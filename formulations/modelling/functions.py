"""The functions that formulations, laws and constraints may use. Users know them as `fm.math`.

They take symbols, numbers or lists. `min` and `max` report their kinks, which Python's and CasADi's own would hide
from the mesh and the search. NumPy's functions, called on a symbol, are routed here too.
"""

from __future__ import annotations

import inspect
import math
import operator
from collections.abc import Callable, Mapping
from functools import partial, reduce
from typing import Any

import casadi as ca
import numpy as np

from formulations.errors import InputError, brief, suggestion
from formulations.modelling.algebra import NUMPY, Expr, Operand, Operation, combine, extreme, recorder, wrap
from formulations.modelling.compiled import if_else, nonzero

__all__ = [
    *("concat", "cos", "cumsum", "exp", "expm1", "incremental", "integral", "log", "log1p", "max", "min"),
    *("near_zero", "pi", "positive", "previous", "ratio", "sin", "sqrt", "sum", "tiers", "where"),
]

pi = math.pi


def _elementwise(numeric: Callable[[float], float], code: int) -> Callable[[Operand], Any]:
    """A function that gives a float for a number, and a symbol for anything else."""
    symbolic = partial(ca.SX.unary, code)
    return lambda value: (
        numeric(value) if isinstance(value, int | float) else combine(symbolic, value, how=Operation.PURE)
    )


exp = _elementwise(lambda value: math.inf if value > 709 else math.exp(value), ca.OP_EXP)
expm1 = _elementwise(math.expm1, ca.OP_EXPM1)
log = _elementwise(math.log, ca.OP_LOG)
log1p = _elementwise(math.log1p, ca.OP_LOG1P)
sin = _elementwise(math.sin, ca.OP_SIN)
cos = _elementwise(math.cos, ca.OP_COS)


def sqrt(value: Operand) -> Any:
    if isinstance(value, int | float):
        return math.sqrt(value)
    root = combine(lambda x: if_else(nonzero(x), ca.sqrt(x)), value)
    return recorder().power(root.made(Operation.POWER, wrap(value), wrap(0.5)))


def sum(values: Operand, over: str | int | None = None) -> Expr:
    """The total of a vector's entries, or its totals `over` "items" or "periods"."""
    return wrap(values).sum(over)


def previous(values: Expr, first: Operand = 0.0, lag: int = 1) -> Expr:
    """Each period's value of `lag` periods before. Where there is none, it is `first`."""
    if not values.axes:
        raise InputError("previous works on a value that runs over periods.")
    periods, filled = values.axes[-1], (Expr(ca.SX.zeros(len(values)), vector=True, axes=values.axes) + first).sx
    early, late = (ca.reshape(each, periods, -1) for each in (filled, values.sx))
    kept = periods - lag if lag < periods else 0
    shifted = ca.vertcat(early[: periods - kept, :], late[:kept, :]) if kept else early
    return Expr(ca.vec(shifted), vector=True, axes=values.axes)


def cumsum(values: Operand) -> Expr:
    """The running totals of a vector's entries, or of each item's over the periods."""
    values = wrap(values)
    by_period = ca.reshape(values.sx, values.axes[-1], -1) if values.axes else values.sx
    return Expr(ca.vec(ca.cumsum(by_period, 0)), vector=True, axes=values.axes).made(Operation.SUM, values)


def concat(*values: Operand) -> Expr:
    """Scalars and vectors joined into one vector."""
    return wrap(values)


def where(condition: Operand, then: Operand, otherwise: Operand) -> Expr:
    """`then` where the condition holds, and `otherwise` elsewhere."""
    then, otherwise = wrap(then), wrap(otherwise)
    chosen = combine(if_else, condition, then, otherwise)
    return chosen.made(Operation.SUM, then, otherwise)


def ratio(part: Operand, whole: Operand) -> Expr:
    """part / whole, and 0 where the whole is 0, as for the mean stock of a cycle of no length."""
    return combine(lambda a, b: if_else(nonzero(b), ca.SX.binary(ca.OP_DIV, a, b)), part, whole, how=Operation.QUOTIENT)


def positive(state: Operand) -> Expr:
    """A state that only rounding takes below 0, made safe for roots and logs. It adds no kink to the mesh."""
    return combine(lambda x: ca.if_else(ca.lt(x, 0), -x, x), state, how=Operation.SUM)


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


def integral(integrand: Callable[..., Operand], lower: Operand | None = None, upper: Operand | None = None) -> Expr:
    """Without limits, an integral along the plan: the integrand's arguments name `t`, the states or `demand`.

    With limits, which may depend on time and state, it is an integral inside a phase's rates.
    """
    if lower is None and upper is None:
        wanted = [name for name, p in inspect.signature(integrand).parameters.items() if p.default is p.empty]

        def of(names: Mapping[str, Expr]) -> Operand:
            for name in set(wanted) - names.keys():
                raise InputError(f"an integrand has no argument {brief(name)}. {suggestion(name, names)}")
            return integrand(*(names[name] for name in wanted))

        return along_plan(of)
    nest = getattr(recorder(), "nest", None)
    if nest is None or lower is None or upper is None:
        raise InputError("an integral with two limits works inside a phase's rates. Elsewhere, give it none.")
    return nest(integrand, lower, upper)


def along_plan(integrand: Callable[[Mapping[str, Expr]], Operand]) -> Expr:
    """`integral`, for an integrand that is given the names by mapping."""
    integrate = getattr(recorder(), "integral", None)
    if integrate is None:
        raise InputError("integral(...) works in costs, constraints and quantities, and not in a law or in itself.")
    return integrate(integrand)


def tiers(quantity: Operand, breaks: Operand, prices: Operand) -> Expr:
    """The unit price under an all-units schedule: from each break on, every unit has the next price."""
    first, steps = _schedule(breaks, prices)
    return reduce(operator.add, (change * (wrap(quantity) >= at) for at, change in steps), first)


def incremental(quantity: Operand, breaks: Operand, prices: Operand) -> Expr:
    """The mean unit price under an incremental schedule: only the units beyond each break have the next price."""
    first, steps = _schedule(breaks, prices)
    return reduce(operator.add, (change * ratio(max(wrap(quantity) - at, 0), quantity) for at, change in steps), first)


def _schedule(breaks: Operand, prices: Operand) -> tuple[Expr, list[tuple[Expr, Expr]]]:
    """The first price, and each break with its change of price. The breaks may begin with the first price's 0."""
    breaks, prices = wrap(breaks), wrap(prices)
    if not len(prices) or len(prices) - len(breaks) not in (0, 1):
        raise InputError(f"there are {len(breaks)} breaks and {len(prices)} prices. Give one break fewer than prices.")
    if breaks.sx.is_constant():
        given = np.array(ca.DM(breaks.sx).nonzeros())
        if len(given) == len(prices) and given[0] > 1:
            raise InputError(f"there are as many breaks as prices. Add the price below {given[0]:g}, as the first.")
        if (np.diff(given) <= 0).any():
            raise InputError(f"the breaks {given.tolist()} must rise, with one between each price and the next.")
    return prices[0], list(zip(breaks[len(breaks) - len(prices) + 1 :], prices[1:] - prices[:-1], strict=True))


NUMPY |= {
    **{name: globals()[name] for name in __all__ if name not in ("pi", "concat", "previous", "tiers", "incremental")},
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
