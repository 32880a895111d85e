"""CasADi expressions evaluated on NumPy arrays, and the array types that the package shares.

Calling a CasADi function from Python converts each argument and result, which can cost more than the arithmetic.
The classes here bind a function to fixed buffers instead, and return copies that are safe to keep.
"""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterable
from functools import cached_property, lru_cache
from itertools import accumulate, pairwise
from typing import Any, TypeVar

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike, NDArray

from formulations.modelling.tape import NUMERIC, Tape, rows_at

Array = NDArray[Any]  # of floats, or a mask
Indices = NDArray[Any]  # of integers
Numbers = float | Array  # one number, or a list of them
Bounds = tuple[Array, Array]  # lower and upper
Symbolic = TypeVar("Symbolic", ca.SX, ca.MX)

_BATCHES = (1, 8, 64)  # few sizes, since building a map costs as much as thousands of points
_FEW_PARTS = 16
_BY_NUMPY, _IN_CACHE = 1000, 8192  # NumPy is faster from this many points on, and fastest on so many at a time


class Buffered:
    """A CasADi function bound to arrays that hold the nonzeros of its inputs and outputs."""

    def __init__(self, function: ca.Function) -> None:
        self.function = function
        self.inputs = [np.zeros(function.nnz_in(i)) for i in range(function.n_in())]
        self.outputs = [np.zeros(function.nnz_out(i)) for i in range(function.n_out())]
        self.buffer, run = function.buffer()
        self.run: Callable[[], None] = run
        for i, array in enumerate(self.inputs):
            self.buffer.set_arg(i, array.data)
        for i, array in enumerate(self.outputs):
            self.buffer.set_res(i, array.data)

    def __call__(self, *values: ArrayLike) -> list[Array]:
        for array, value in zip(self.inputs, values, strict=True):
            array[:] = value
        self.run()
        return [array.copy() for array in self.outputs]


class Compiled:
    """A map from one vector of symbols to one vector of values, for one point or a row per point."""

    def __init__(self, symbols: ca.SX, values: ca.SX) -> None:
        self.function = ca.Function("f", [symbols], [dense(values)])
        self._width, self._height = symbols.numel(), values.numel()
        self._batches: dict[int, tuple[Buffered, Array, Array]] = {}  # with its inputs and outputs, a row per point
        self._lock = threading.Lock()

    def __call__(self, points: Array) -> Array:
        count = len(points) if points.ndim > 1 else 1
        if count >= _BY_NUMPY and self._tape:
            return self._by_numpy(self._tape, points)
        size = _BATCHES[(count > 1) + (count > 2 * _BATCHES[1])]
        with self._lock:
            batch, inputs, outputs = self._batches.get(size) or self._batch(size)
            if count <= size:
                inputs[:count] = points
                batch.run()
                return (outputs[:count] if points.ndim > 1 else outputs[0]).copy()
            rows, found = points.reshape(count, self._width), np.empty((count, self._height))
            for first in range(0, count, size):
                inputs[: count - first] = rows[first : first + size]
                batch.run()
                found[first : first + size] = outputs[: count - first]
        return found

    def _batch(self, size: int) -> tuple[Buffered, Array, Array]:
        bound = Buffered(self.function if size == 1 else self.function.map(size))
        arrays = bound.inputs[0].reshape(size, self._width), bound.outputs[0].reshape(size, self._height)
        return self._batches.setdefault(size, (bound, *arrays))

    @cached_property
    def _tape(self) -> Tape | None:
        tape = Tape(self.function)
        return tape if tape.numeric else None

    def _by_numpy(self, tape: Tape, points: Array) -> Array:
        found = np.empty((len(points), self._height))
        with np.errstate(all="ignore"):
            for rows in (slice(first, first + _IN_CACHE) for first in range(0, len(points), _IN_CACHE)):
                columns: list[Any] = list(points[rows].T.astype(float, copy=False))
                for column, values in enumerate(tape.run(columns, np.float64, NUMERIC, rows_at)):
                    found[rows, column] = values
        return found


def finite(values: Array) -> Array:
    """With 0 for every entry that is infinite or not a number."""
    return np.where(np.isfinite(values), values, 0.0)


def excess(values: Array, lower: Array, upper: Array) -> Array:
    """How far each value lies outside its bounds. It is negative inside them."""
    return np.maximum(lower - values, values - upper)


def dense(values: Symbolic) -> Symbolic:
    """With every entry stored. Most already have, and asking is far quicker than `densify`."""
    return values if values.is_dense() else ca.densify(values)


def times(left: Symbolic, right: Symbolic) -> Symbolic:
    """Entry by entry. `*` takes ten times as long, to find out what its operands are."""
    return type(left).binary(ca.OP_MUL, left, right)


def if_else(condition: ca.SX, then: ca.SX, otherwise: ca.SX | None = None) -> ca.SX:
    """As CasADi's, but likewise quick. The branch not taken may be NaN. Without `otherwise`, that one is 0."""
    taken = ca.SX.binary(ca.OP_IF_ELSE_ZERO, condition, then)
    if otherwise is None:
        return taken
    return ca.SX.binary(ca.OP_ADD, taken, if_else(ca.SX.unary(ca.OP_NOT, condition), otherwise))


def nonzero(values: ca.SX) -> ca.SX:
    return ca.SX.binary(ca.OP_NE, values, _zeros(1))


def stack(parts: Iterable[ca.SX]) -> ca.SX:
    """Scalars and columns as one column, which may be empty."""
    columns = list(parts)
    if len(columns) > _FEW_PARTS or not all(type(column) is ca.SX for column in columns):
        return ca.vcat(columns)
    if len(columns) == 1:
        return columns[0]
    edges = [0, *accumulate(column.size1() for column in columns)]
    joined = ca.SX.zeros(edges[-1])  # filling this takes a third of the time of `vcat`, which transposes every part
    for column, (first, last) in zip(columns, pairwise(edges), strict=True):
        if first < last:
            joined.set(column, False, _slice(first, last))
    return joined


def repeated(value: ca.SX, count: int) -> ca.SX:
    """A scalar as a column of this length. Adding zeros is several times faster than `repmat`."""
    return value if count == 1 else ca.SX.binary(ca.OP_ADD, _zeros(count), value)


_zeros = lru_cache(maxsize=8)(ca.SX.zeros)
_slice = lru_cache(maxsize=256)(ca.Slice)  # CasADi takes longer to read Python's slices than to fill them


def sparse_matrix(rows: Indices, columns: Indices, values: Array, shape: tuple[int, int]) -> ca.DM:
    """From nonzeros in distinct places. CasADi reads lists ten times as fast as it reads SciPy's matrices."""
    order = np.argsort(columns * np.int64(shape[0]) + rows, kind="stable")
    starts = np.searchsorted(columns[order], np.arange(shape[1] + 1))
    return ca.DM(ca.Sparsity.compressed([*shape, *starts.tolist(), *rows[order].tolist()]), values[order].tolist())


def pattern(sparsity: ca.Sparsity) -> tuple[Indices, Indices]:
    """The row and the column of each nonzero."""
    rows, starts = (np.fromiter(each, np.intp, len(each)) for each in (sparsity.row(), sparsity.colind()))
    return rows, np.arange(len(starts) - 1).repeat(starts[1:] - starts[:-1])
