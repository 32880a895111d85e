"""Symbolic values: CasADi SX with broadcasting, relations that keep their sense, and known kinks.

A bare SX forgets which way `>=` was written, and where a law jumps. `Expr` keeps both, and reports
each comparison, `min` and `max` to the recorder of the formulation that is being stated.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from enum import Enum, auto
from functools import cached_property, lru_cache, partial, reduce
from operator import mul
from typing import Literal, NamedTuple, TypeAlias

import casadi as ca
import numpy as np

from formulations.errors import InputError, brief
from formulations.modelling.axes import Axes, Index, SizeError, picked, position, spread, summed
from formulations.modelling.compiled import Array, dense, if_else, nonzero, stack

Value: TypeAlias = "Expr | float"  # a symbol, or a number in its place
Operand: TypeAlias = "Value | Array | Sequence[Operand]"  # whatever `wrap` turns into a symbol
_LONG = 50  # entries


class Operation(Enum):
    """How a value follows from its operands, as far as its order of magnitude goes. See `magnitudes.py`."""

    SUM = auto()  # of the size of its operands, which are alike: also a choice among them, an entry or a negative
    PRODUCT = auto()
    QUOTIENT = auto()
    POWER = auto()
    PURE = auto()  # a pure number made from one, as by exp
    TRUTH = auto()  # a pure number that compares two values
    OTHER = auto()
    STATE = auto()  # a symbol of a phase, of the size of the product of its operands


class Compared(NamedTuple):
    """A comparison that holds where `gap` is positive, and also at 0 unless `strict`. `size` is its two sides'."""

    gap: ca.SX
    size: ca.SX
    strict: bool


class Recorder:
    """A listener that is told of each comparison, `min`, `max` and table in the expressions being built.

    These are the points where a problem is not smooth, so the mesh and the local solve must know them. This base
    class ignores them; `recording` installs a subclass that does not.
    """

    labels: Sequence[str] = ()  # of the items
    dates: Sequence[str] = ()  # of the periods
    inside_phase = False

    def capture(self, vector: Expr) -> ca.SX:
        """The scalar that stands, inside a phase, for each replica's entry of `vector`."""
        return vector.sx

    def kink(self, gap: ca.SX, *, jump: bool) -> None:
        """A rate inside a phase changes branch where `gap` crosses zero."""

    def extreme(self, value: ca.SX, other: ca.SX, sign: float, gap: ca.SX) -> ca.SX:
        """What stands, inside a phase, for a `min` or `max`: the `value` `other + sign * max(sign * gap, 0)`."""
        self.kink(gap, jump=False)
        return value

    def jump(self, gap: ca.SX, holds: ca.SX) -> ca.SX:
        """What stands, inside a phase, for the comparison `holds`, which is true where `gap` is positive."""
        self.kink(gap, jump=True)
        return holds

    def choice(self, value: ca.SX, options: ca.SX, compared: Compared | None = None) -> ca.SX:
        """Outside phases, `value` is the greatest of each row of `options`, or whether what is `compared` holds."""
        return value

    def power(self, value: Expr) -> Expr:
        """What stands for a power that may be a root, and so infinitely steep where its base is 0."""
        return value

    def equality(self, gap: ca.SX) -> bool:
        """Whether `gap` is 0 is used as a number. Says whether to state that as two comparisons, which have cases."""
        return False

    def knots(self, times: np.ndarray, *, jump: bool) -> None:
        """A table changes piece at these times. Unless it may `jump` there, it keeps its value and its slope."""

    def auxiliary(self, value: Expr) -> Expr:
        """What stands for a value that reads a long sum, where it would make the derivatives dense."""
        return value


_RECORDER: ContextVar[Recorder | None] = ContextVar("recorder", default=None)


def recorder() -> Recorder:
    return _RECORDER.get() or Recorder()


@contextmanager
def recording(listener: Recorder) -> Iterator[None]:
    token = _RECORDER.set(listener)
    try:
        yield
    finally:
        _RECORDER.reset(token)


class Expr:
    """A symbolic scalar or vector that depends on parameters, decisions, or the time and state in a phase.

    Arithmetic works entry by entry, and a scalar stands for every entry. A comparison gives a `Relation`, not a
    bool. Using a symbol in `if` or as a float raises an InputError that says what to write instead.
    """

    local = False  # depends on a phase's time or state
    vector = False  # is a list, even of one entry
    axes: Axes = ()  # of a list that runs over periods, or over items and periods
    mask: ca.SX | None = None  # is exactly 0 where this is false, whatever its other factors are
    clock: tuple[ca.SX, ca.SX] | None = None  # a time as base + offset, so that t - τ is exact just after τ
    extreme: tuple[str, tuple[Expr, ...]] | None = None  # is the "max" or "min" of these
    ceilings: Callable[[], list[Expr]] | None = None  # gives smooth values, whose greatest is at least this
    root: Expr | None = None  # is a power of this, which has its sign and does not flatten at 0
    summed: Expr | None = None  # is the total of this
    unsigned = False  # is never negative, as an `abs` is
    wide = False  # reads a sum of many entries
    source: tuple[Operation, Sequence[Expr]] = (Operation.OTHER, ())

    def __init__(self, sx: ca.SX, *, local: bool = False, vector: bool = False, axes: Axes = ()) -> None:
        self.sx, self.local, self.vector, self.axes = sx, local, vector, axes

    def made(self, how: Operation, *operands: Expr) -> Expr:
        """Note how this value came about, and return it."""
        self.source = how, operands
        for operand in operands if how is not Operation.STATE else ():
            self.wide |= operand.wide
        return self

    def __SX__(self) -> ca.SX:
        return self.sx

    def __repr__(self) -> str:
        return f"Expr({self.sx})"

    def __len__(self) -> int:
        return int(self.sx.size1())

    def __iter__(self) -> Iterator[Expr]:
        if len(self.axes) == 2:
            return (self[item] for item in range(self.axes[0]))
        return (Expr(entry, local=self.local).made(Operation.SUM, self) for entry in ca.vertsplit(self.sx))

    def __getitem__(self, index: Index | tuple[Index, ...]) -> Expr:
        if self.axes or isinstance(index, tuple):
            sx, vector, axes = picked(self.sx, self.axes, index, recorder().labels, recorder().dates)
            return Expr(sx, vector=vector, axes=axes)
        at = position(index, len(self), recorder().labels, "item")
        several = isinstance(at, slice)
        entries = self.sx[list(range(len(self))[at]) if isinstance(at, slice) else at, 0]
        return Expr(entries, local=self.local, vector=several).made(Operation.SUM, self)

    def __bool__(self) -> bool:
        raise InputError(
            "`if`, `and`, `or` and Python's own min and max cannot see a symbol's value. "
            "Use fm.math.where, fm.math.min and fm.math.max, and write a chain as (a <= x) & (x <= b)."
        )

    def __float__(self) -> float:
        raise InputError("a symbol is not yet a number. Use the functions of fm.math or NumPy, not of math.")

    def __add__(self, other: Operand) -> Expr:
        return _shift(ca.OP_ADD, self, other)

    __radd__ = __add__

    def __sub__(self, other: Operand) -> Expr:
        return _shift(ca.OP_SUB, self, other)

    def __rsub__(self, other: Operand) -> Expr:
        return _shift(ca.OP_SUB, other, self)

    def __mul__(self, other: Operand) -> Expr:
        return _product(ca.OP_MUL, self, other)

    __rmul__ = __mul__

    def __truediv__(self, other: Operand) -> Expr:
        return _product(ca.OP_DIV, self, other)

    def __rtruediv__(self, other: Operand) -> Expr:
        return combine(_binary(ca.OP_DIV), other, self, how=Operation.QUOTIENT)

    def __pow__(self, other: Operand) -> Expr:
        if isinstance(other, int | float) and float(other).is_integer():
            return combine(lambda base: base ** float(other), self).made(Operation.POWER, self, wrap(other))
        return recorder().power(combine(_power, self, other, how=Operation.POWER))

    def __rpow__(self, other: Operand) -> Expr:
        return combine(_power, other, self, how=Operation.POWER)

    def __neg__(self) -> Expr:
        return _shift(ca.OP_SUB, 0.0, self)

    def __pos__(self) -> Expr:
        return self

    def __abs__(self) -> Expr:
        size = extreme("max", (self, -self))
        size.unsigned = True
        return size

    def __le__(self, other: Operand) -> Relation:
        return Relation(Comparison(self, "<=", wrap(other)))

    def __lt__(self, other: Operand) -> Relation:
        return Relation(Comparison(self, "<", wrap(other)))

    def __ge__(self, other: Operand) -> Relation:
        return Relation(Comparison(self, ">=", wrap(other)))

    def __gt__(self, other: Operand) -> Relation:
        return Relation(Comparison(self, ">", wrap(other)))

    def __eq__(self, other: object) -> Relation:  # type: ignore[override]
        return Relation(Comparison(self, "==", wrap(other)))

    __hash__ = object.__hash__

    def sum(self, axis: str | int | None = None) -> Expr:
        if axis is not None:
            sx, vector, axes = summed(self.sx, self.axes, axis)
            return Expr(sx, vector=vector, axes=axes).made(Operation.SUM, self)
        total = Expr(dense(ca.sum1(self.sx)), local=self.local).made(Operation.SUM, self)
        total.wide |= len(self) > _LONG
        total.summed = self
        return total

    def max(self) -> Expr:
        return extreme("max", (self,))

    def min(self) -> Expr:
        return extreme("min", (self,))

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Operand, **options: object) -> Expr:
        return for_numpy(ufunc.__name__)(*map(wrap, inputs))

    def __array_function__(
        self, function: Callable[..., object], types: object, inputs: Sequence[Operand], options: dict[str, int]
    ) -> Expr:
        if function is np.sum:
            return self.sum(options.get("axis", inputs[1] if len(inputs) > 1 else None))  # type: ignore[arg-type]
        if len(self.axes) == 2 and options.get("axis") is not None:
            raise InputError(f"numpy.{function.__name__} takes no axis here. Only sum does.")
        return for_numpy(function.__name__)(*map(wrap, inputs))


NUMPY: dict[str, Callable[..., Expr]] = {}  # by NumPy's names; `functions` registers ours here


def for_numpy(name: str) -> Callable[..., Expr]:
    """Our counterpart of the NumPy function that was called on a symbol."""
    if name not in NUMPY:
        raise InputError(f"numpy.{name} does not work on symbols. These do: {', '.join(sorted(NUMPY))}.")
    return NUMPY[name]


class Comparison(NamedTuple):
    left: Expr
    sense: str  # "<", "<=", "==", ">=" or ">"
    right: Expr


class Relation(Expr):
    """Comparisons that all hold: a constraint, or, used as a number, 1 where they hold and else 0."""

    def __init__(self, *parts: Comparison) -> None:
        self.parts = parts
        sides = [side for part in parts for side in (part.left, part.right)]
        self.source = Operation.TRUTH, sides
        self.local = any(side.local for side in sides)
        self.vector = not self.local and any(side.vector for side in sides)
        self.axes = max((side.axes for side in sides), key=len, default=())

    def __and__(self, other: Relation) -> Relation:
        return Relation(*self.parts, *other.parts)

    @cached_property
    def sx(self) -> ca.SX:  # type: ignore[override]
        return reduce(mul, map(_truth, self.parts)).sx

    @property
    def mask(self) -> ca.SX:  # type: ignore[override]
        return self.sx


def _truth(part: Comparison) -> Expr:
    gap = part.right - part.left if part.sense in ("<", "<=") else part.left - part.right
    if part.sense == "==":
        if recorder().equality(gap.sx):
            return Relation(part._replace(sense=">="), part._replace(sense="<="))
        return combine(lambda value: ca.eq(value, 0), gap)
    holds = ca.gt(gap.sx, 0) if (strict := part.sense in ("<", ">")) else ca.ge(gap.sx, 0)
    if gap.local:
        return Expr(recorder().jump(gap.sx, holds), local=True)
    size = combine(lambda left, right: ca.fabs(left) + ca.fabs(right), part.left, part.right, how=Operation.SUM)
    chosen = recorder().choice(holds, ca.horzcat(1 - holds, holds), Compared(gap.sx, size.sx, strict))
    return Expr(chosen, vector=gap.vector, axes=gap.axes)


_constant = lru_cache(maxsize=64)(ca.SX)  # models use a few numbers often, and making one is slow


def wrap(value: object) -> Expr:
    """A number, list, array or CasADi value as an Expr. Anything else is an InputError."""
    if isinstance(value, Expr):
        return value
    if isinstance(value, int | float | np.number | np.bool_):
        return Expr(_constant(float(value)))
    if isinstance(value, ca.SX | ca.DM):
        single = value.numel() == 1
        local = single and recorder().inside_phase and isinstance(value, ca.SX)
        return Expr(ca.vec(ca.SX(value)), local=local, vector=not single)
    if isinstance(value, np.ndarray) and value.dtype.kind in "biuf":
        axes = value.shape if value.ndim == 2 else ()
        return Expr(ca.SX(value.astype(float).ravel().tolist()), vector=value.ndim > 0, axes=axes)
    if isinstance(value, list | tuple):
        entries = [wrap(entry) for entry in value]
        local = any(entry.local for entry in entries)
        joined = stack(entry.sx for entry in entries)
        return Expr(joined, local=local, vector=True).made(Operation.SUM, *entries)
    raise InputError(f"{brief(value)} is not a number, a list of numbers or an expression.")


def combine(operation: Callable[..., ca.SX], *values: Operand, how: Operation = Operation.OTHER) -> Expr:
    """Apply a CasADi operation entry by entry, with scalars standing for every entry."""
    operands, local, vectors = kept_sparse(list(map(wrap, values)), how), False, []
    for operand in operands:
        local |= operand.local
        if operand.vector:
            vectors.append(operand)
    if local:
        capture = recorder().capture
        return Expr(operation(*[capture(o) if o.vector else o.sx for o in operands]), local=True).made(how, *operands)
    if not vectors:
        return Expr(operation(*[operand.sx for operand in operands])).made(how, *operands)
    if axes := max((vector.axes for vector in vectors), key=len):
        parts = (spread(o.sx, o.axes, axes) if o.vector else o.sx for o in operands)
        return Expr(operation(*parts), vector=True, axes=axes).made(how, *operands)
    if len(vectors) > 1 and len(sizes := sorted({len(vector) for vector in vectors})) > 1:
        raise SizeError(f"lists of {sizes[0]} and {sizes[-1]} entries do not line up. Give them one length.")
    return Expr(operation(*(operand.sx for operand in operands)), vector=True).made(how, *operands)


def kept_sparse(operands: list[Expr], how: Operation) -> list[Expr]:
    """With an auxiliary unknown for each long sum that an operation bends, or spreads over a long list.

    Otherwise every entry of the sum would meet every other, in the Hessian or in the Jacobian.
    """
    wide = [operand.wide and not operand.vector and not operand.local for operand in operands]
    if not any(wide):
        return operands
    linear = {Operation.SUM: True, Operation.PRODUCT: not all(wide), Operation.QUOTIENT: not wide[-1]}.get(how)
    if linear and all(len(operand) <= _LONG for operand in operands):
        return operands
    return [recorder().auxiliary(each) if lifted else each for each, lifted in zip(operands, wide, strict=True)]


def _binary(code: int) -> Callable[[ca.SX, ca.SX], ca.SX]:
    return partial(ca.SX.binary, code)


def _power(base: ca.SX, exponent: ca.SX) -> ca.SX:
    # At a base of 0 the slope may be infinite, which would reach IPOPT as 0 * inf.
    at_zero = ca.SX.binary(ca.OP_CONSTPOW, _constant(0.0), exponent)
    return if_else(nonzero(base), ca.SX.binary(ca.OP_POW, base, exponent), at_zero)


def _shift(code: int, left: Operand, right: Operand) -> Expr:
    left, right = wrap(left), wrap(right)
    if left.clock and not right.local:
        base, offset = combine(_binary(code), Expr(left.clock[0], local=True), right).sx, left.clock[1]
    elif right.clock and not left.local:
        base, offset = combine(_binary(code), left, Expr(right.clock[0], local=True)).sx, right.clock[1]
        offset = offset if code == ca.OP_ADD else -offset
    else:
        return combine(_binary(code), left, right, how=Operation.SUM)
    return moment(base, offset).made(Operation.SUM, left, right)


def moment(base: ca.SX, offset: ca.SX) -> Expr:
    """The time base + offset inside a phase, with the parts kept apart so that a shift of it loses no digits."""
    time = Expr(ca.SX.binary(ca.OP_ADD, base, offset), local=True)
    time.clock = base, offset
    return time


def _product(code: int, left: Operand, right: Operand) -> Expr:
    left, right = wrap(left), wrap(right)
    result = combine(_binary(code), left, right, how=Operation.PRODUCT if code == ca.OP_MUL else Operation.QUOTIENT)
    for factor in (left, right) if code == ca.OP_MUL else (left,):
        if factor.mask is not None and factor.local == result.local and (not result.axes or factor.axes == result.axes):
            result.sx, result.mask = if_else(factor.mask, result.sx), factor.mask
    return result


def extreme(kind: Literal["max", "min"], values: tuple[Operand, ...]) -> Expr:
    """The greatest or least entry of one vector, or of several values entry by entry."""
    operands, sign = tuple(map(wrap, values)), 1.0 if kind == "max" else -1.0
    if not operands or not (len(operands) > 1 or len(operands[0])):
        raise SizeError(f"{kind} needs at least one value.")
    if any(operand.local for operand in operands):
        entries = operands if len(operands) > 1 else tuple(operands[0])
        return reduce(lambda a, b: _local_extreme(sign, a, b), entries)
    if len(operands) == 1:
        options, vector, axes = sign * operands[0].sx.T, False, operands[0].axes[:0]
    else:
        zero = combine(lambda *parts: ca.SX.zeros(max(p.size1() for p in parts)), *operands)
        columns = ((zero + operand).sx if zero.axes else zero.sx + operand.sx for operand in operands)
        options, vector, axes = sign * ca.horzcat(*columns), zero.vector, zero.axes
    greatest = reduce(ca.fmax, ca.horzsplit(options)) if vector else ca.mmax(options)
    result = Expr(sign * recorder().choice(greatest, options), vector=vector, axes=axes)
    result.extreme = kind, operands
    result.unsigned = (any if kind == "max" else all)(each.unsigned or each.sx.is_zero() for each in operands)
    return result.made(Operation.SUM, *operands)


def _local_extreme(sign: float, first: Expr, second: Expr) -> Expr:
    gap = first - second

    def chosen(difference: ca.SX, one: ca.SX, other: ca.SX) -> ca.SX:
        value = ca.if_else(ca.lt(sign * difference, 0), other, one)
        return recorder().extreme(value, other, sign, difference)

    return combine(chosen, gap, first, second).made(Operation.SUM, gap)
