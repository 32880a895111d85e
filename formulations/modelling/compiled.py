"""CasADi expressions evaluated on NumPy arrays, without the cost of converting to and from DM."""

from __future__ import annotations

import threading
from collections.abc import Callable
from typing import Any

import casadi as ca
import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Indices = NDArray[np.intp]

_LARGEST_BATCH = 4096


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

    def __call__(self, *values: Any) -> list[Array]:
        for array, value in zip(self.inputs, values, strict=True):
            array[:] = value
        self.run()
        return [array.copy() for array in self.outputs]


class Compiled:
    """A map from one vector of symbols to one vector of values, for one point or a row per point."""

    def __init__(self, symbols: ca.SX, values: ca.SX) -> None:
        self.function = ca.Function("f", [symbols], [ca.densify(values)])
        self._width, self._height = symbols.numel(), values.numel()
        self._batches: dict[int, Buffered] = {}
        self._lock = threading.Lock()

    def __call__(self, points: Array) -> Array:
        if points.ndim == 1:
            return self(points[None])[0]
        count = len(points)
        if count > _LARGEST_BATCH:
            return np.concatenate(
                [self(points[i : i + _LARGEST_BATCH]) for i in range(0, count, _LARGEST_BATCH)]
            )
        size = 1 << max(count - 1, 0).bit_length()  # few sizes, so that few maps are built
        with self._lock:
            if size not in self._batches:
                self._batches[size] = Buffered(self.function if size == 1 else self.function.map(size))
            batch = self._batches[size]
            batch.inputs[0][: count * self._width] = points.ravel()
            batch.run()
            return batch.outputs[0][: count * self._height].reshape(count, self._height).copy()


def stack(parts: Any) -> ca.SX:
    """Scalars and columns as one column, which may be empty."""
    return ca.vertcat(ca.SX(0, 1), *parts)


def pattern(sparsity: ca.Sparsity) -> tuple[Indices, Indices]:
    """The row and the column of each nonzero."""
    rows, columns = sparsity.get_triplet()
    return np.array(rows, dtype=np.intp), np.array(columns, dtype=np.intp)
