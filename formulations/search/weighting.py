"""The MILP that weights the entries of a table, at the least cost under some limits. Importing it loads HiGHS."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from formulations.modelling.compiled import Array, Bounds
from formulations.solvers.highs import Highs, Milp

UNITS = 1e4  # of the MILP's cost, to the size of the table's
_QUICK = {"mip_max_nodes": 5000, "mip_allow_restart": False, "mip_heuristic_run_feasibility_jump": False}


def weighting(values: Array, size: float, limits: Bounds, whole: Array, ties: sparse.sparray, totals: Array) -> Milp:
    """Weights from 0 to 1, with `ties @ weights == totals`. Those that are `whole` are binary.

    The first weights each have a row of `values`: a cost, and then one value for each limit.
    """
    values = np.pad(values, ((0, len(whole) - len(values)), (0, 0)))
    columns = UNITS * values[:, 0] / size, 0.0, np.zeros(len(whole)), np.ones(len(whole)), whole
    scale = np.where(values[:, 1:].any(axis=0), np.abs(values[:, 1:]).max(axis=0), 1.0)
    milp = Milp(*columns, sparse.csr_array(ties), totals, totals)
    return milp.with_rows(sparse.csr_array((values[:, 1:] / scale).T), *(np.array(limits) / scale))


def best_weights(milp: Milp, gap: float) -> Array | None:
    return Highs(milp, None, mip_rel_gap=gap, **_QUICK).solve(np.inf).x


def reduced_costs(milp: Milp) -> tuple[float, Array]:
    """The least cost if fractions would do, or infinity; and what each weight would add to it."""
    relaxed = Highs(milp.relaxed()).solve(np.inf)
    return np.inf if relaxed.x is None else relaxed.bound, milp.cost - relaxed.duals @ milp.matrix
