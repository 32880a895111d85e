"""How large the columns of a linear program get, to an order of magnitude. The solver's units are chosen by this.

One entry may be far smaller than its variable's others, as demand is out of season, and a big M or a limit may be far
larger. So columns are sized in groups, by their greatest terms, and from the rows that say most.
"""

from __future__ import annotations

import numpy as np

from formulations.modelling.compiled import Array, Indices, finite
from formulations.solvers.highs import Milp

_STEPS = 12  # from row to row


def typical_values(milp: Milp, group: Indices) -> Array:
    """Given each column's group, such as one item's lots. An integer's value is 1, as is that of what nothing sizes."""
    entries, count = milp.matrix.tocoo(), group.max(initial=0) + 1
    row, own, whole, factor = entries.row, group[entries.col], milp.integer[entries.col], np.abs(entries.data)
    limits = np.abs(finite(np.array([milp.row_lower, milp.row_upper]))).max(axis=0)
    equation, sizes = milp.row_lower == milp.row_upper, np.zeros(count)
    given = np.maximum(limits, _greatest(factor * whole, row, len(limits)))
    for _ in range(_STEPS):
        known = _greatest(factor * sizes[own], row, len(limits))
        for terms in (np.maximum(known, limits) * equation, known, given):
            tells = (terms[row] > 0) & (factor > 0) & (sizes[own] == 0) & ~whole
            if tells.any():
                term, weight = (_greatest(values[tells], own[tells], count) for values in (terms[row], factor))
                sizes += term / np.where(weight, weight, 1.0)
                break
        else:
            break
    reach = _greatest(np.abs(finite(np.array([milp.lower, milp.upper]))).max(axis=0), group, count)
    found = np.where(sizes, sizes, reach)[group]
    return np.where(milp.integer | (found == 0), 1.0, found)


def _greatest(values: Array, places: Indices, count: int) -> Array:
    found = np.zeros(count)
    np.maximum.at(found, places, values)
    return found
