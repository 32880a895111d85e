"""Finds decisions that a constraint holds on their own bound, as `start_time[0] <= 0` does.

Such a pair leaves no interior. IPOPT's multipliers then grow without end, and it may stop short or report
infeasibility. With the decision fixed, the row is a constant, and the solver never sees it.
"""

from __future__ import annotations

import casadi as ca
import numpy as np

from formulations.local.switches import stacked
from formulations.modelling.compiled import Array, Bounds, Indices, pattern
from formulations.modelling.formulation import Formulation


def presolved(formulation: Formulation, point: Array, bounds: Bounds) -> tuple[Array, Bounds]:
    """The point with each such decision on its bound, and the bounds closed around it. One that has vanished stays."""
    bounds = bounds[0], np.where(formulation.vanished(point), 0.0, bounds[1])
    rows, columns, slopes = formulation.remember("simple bounds", lambda: _simple_bounds(formulation))
    if not len(rows):
        return point, bounds
    point, lower, upper = point.copy(), bounds[0].copy(), bounds[1].copy()
    for side, bound in zip((1, -1), bounds, strict=True):
        moved = point.copy()
        moved[columns] = np.where(np.isfinite(bound), bound, point[: len(bound)])[columns]
        gaps = formulation.results(moved)[1][rows]
        limit = np.where(side * slopes > 0, formulation.upper[rows], formulation.lower[rows])
        held = columns[(gaps == limit) & np.isfinite(bound[columns])]
        point[held] = lower[held] = upper[held] = bound[held]
    return point, (lower, upper)


def _simple_bounds(formulation: Formulation) -> tuple[Indices, Indices, Array]:
    """The rows, decisions and slopes of the inequalities that are linear in one decision, and alike in every case."""
    if not formulation.soft_rows:
        return np.empty(0, np.intp), np.empty(0, np.intp), np.empty(0)
    slopes, selectors = formulation.gap_slopes, stacked(formulation, "selector")
    rows, columns = pattern(slopes.sparsity())
    alone = (np.bincount(rows)[rows] == 1) & (formulation.lower < formulation.upper)[rows]
    alone &= np.isin(columns, np.flatnonzero(~formulation.flags("positive")))
    simple = [
        at
        for at in np.flatnonzero(alone).tolist()
        if slopes.nz[at].is_constant() and not ca.depends_on(formulation.gaps[int(rows[at])], selectors)
    ]
    return rows[simple], columns[simple], np.array([float(slopes.nz[at]) for at in simple])
