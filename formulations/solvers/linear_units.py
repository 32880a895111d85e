"""Units in which HiGHS can be trusted with a linear program.

Its tolerances are absolute, about 1e-7. With quantities in the millions or costs in millionths, it would stop short
and call its bound proved. Each unit is a power of 2, so no digit is lost, and is 1 wherever the sizes already suit.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse

from formulations.modelling.compiled import Array, Bounds, finite

_LEAST, _USUAL, _MOST = -3, 7, 14  # powers of 2. A size outside this range is brought to the usual one.
_PASSES = 12


def _units(sizes: Array) -> Array:
    """Given the base-2 logarithms of some sizes."""
    return np.where((sizes < _LEAST) | (sizes > _MOST), np.exp2(np.round(sizes) - _USUAL), 1.0)


def typical_values(matrix: sparse.csr_array, row_bounds: Bounds, bounds: Bounds, integer: Array) -> Array:
    """The size of each column at which the terms of every row, and its limit, are most alike.

    An integer's is 1. One that no row sizes has that of its bounds.
    """
    limits, reach = (np.abs(finite(np.array(each))).max(axis=0) for each in (row_bounds, bounds))
    entries = sparse.hstack([matrix, sparse.csr_array(limits[:, None])]).tocoo()
    entries.eliminate_zeros()
    row, column, logs = entries.row, entries.col, np.log2(np.abs(entries.data))
    sizes, known = np.zeros(len(integer) + 1), np.r_[integer, True].astype(bool)
    anchored = known.copy()
    for _ in range(_PASSES):
        counts = np.bincount(row, known[column], len(limits))
        rows = np.bincount(row, (logs + sizes[column]) * known[column], len(limits)) / counts.clip(1)
        heard = np.bincount(column, sized := counts[row] > 0, len(sizes))
        sizes = np.bincount(column, (rows[row] - logs) * sized, len(sizes)) / heard.clip(1) * ~anchored
        known |= heard > 0
    return np.where(known[:-1] | (reach == 0), np.exp2(sizes[:-1]), reach)


def of_columns(typical: Array) -> Array:
    return _units(np.log2(typical))


def of_rows(matrix: sparse.csr_array, typical: Array) -> Array:
    """A row is scaled up if all its terms are small. It is scaled down only with its columns, and not by a big M."""
    moved = of_columns(typical) != 1
    if not (moved.any() and matrix.shape[0]):
        return np.ones(matrix.shape[0])
    own, every = (abs(matrix).multiply(sizes).max(axis=1).toarray().ravel() for sizes in (typical * moved, typical))
    return _units(np.log2(np.where(own > 0, np.maximum(own, every.clip(0, 1)), 1.0)))


def of_money(cost: Array) -> float:
    """Small costs are lifted clear of the tolerance."""
    sizes = np.abs(cost)[np.abs(cost) > 1e-13 * np.abs(cost).max(initial=0.0)]  # the rest is rounding
    return float(2 ** np.floor(np.log2(min(max(sizes.min() / 1e-4, sizes.max() / 1e9), 1)))) if len(sizes) else 1.0
