"""Units in which HiGHS can be trusted with a linear program.

Its tolerances are absolute, about 1e-7. With quantities in the millions or costs in millionths, it would stop short
and call its bound proved. Each unit is a power of 2, so no digit is lost, and is 1 wherever the sizes already suit.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse

from formulations.modelling.compiled import Array

_LEAST, _USUAL, _MOST = -3, 12, 15  # powers of 2. A size outside this range is brought to the usual one.
DEAREST = 1e14  # a greater cost would drown the others in rounding


def _units(sizes: Array) -> Array:
    """Given the base-2 logarithms of some sizes."""
    return np.where((sizes < _LEAST) | (sizes > _MOST), np.exp2(np.round(sizes) - _USUAL), 1.0)


def of_columns(typical: Array) -> Array:
    return _units(np.log2(typical))


def of_rows(matrix: sparse.csr_array, typical: Array) -> Array:
    """A row is scaled up if all its terms are small. It is scaled down only with its columns, and not by a big M.

    Nor is it scaled so far that its other columns, such as a count of single units, would vanish.
    """
    moved = of_columns(typical) != 1
    if not (moved.any() and matrix.shape[0]):
        return np.ones(matrix.shape[0])
    own, other = (abs(matrix).multiply(typical * some).max(axis=1).toarray().ravel() for some in (moved, ~moved))
    sizes = np.maximum(own, other.clip(0, 1))
    sizes = np.where(other > 0, np.minimum(sizes, other.clip(1) * 2.0 ** (_MOST + _USUAL)), sizes)
    return _units(np.log2(np.where(own > 0, sizes, 1.0)))


def of_money(cost: Array) -> float:
    """Small costs are lifted clear of the tolerance. If most are large, all are brought down."""
    if not len(sizes := np.abs(cost[cost != 0])):
        return 1.0
    usual = np.median(sizes)
    least = sizes[sizes > 1e-13 * usual].min()  # the rest is rounding
    unit = min(max(least / 1e-4, min(sizes.max(), 1e9 * usual) / 1e9), max(usual / 1e5, 1))
    return float(2 ** np.floor(np.log2(unit)))
