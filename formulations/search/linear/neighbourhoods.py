"""Improves a plan part by part: the integers of some items in some periods are set free, and the rest is held.

This is known as fix-and-optimise. Each part is a small MILP with a limit on its nodes. The parts are drawn with a
fixed seed, most often where the plan differs from the relaxation, and grow when they stop paying.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np

from formulations.modelling.compiled import Array
from formulations.search.linear.program import NONE
from formulations.search.linear.relaxation import Relaxation
from formulations.solvers.highs import Highs, Milp

_SIZES = 40, 70, 110  # items times periods in a part; fewer if there are integers other than binaries
_FEW = 16  # up to this many items, those that are held may still shift their lots
_MARGIN = 4  # periods on either side of a part in which lots may shift
_QUICK = {
    "mip_max_nodes": 100,
    "mip_pscost_minreliable": 4,
    **dict.fromkeys(["mip_allow_restart", "mip_detect_symmetry", "mip_heuristic_run_feasibility_jump"], False),
    **dict.fromkeys(["mip_heuristic_run_root_reduced_cost", "mip_heuristic_run_rins", "mip_heuristic_run_rens"], False),
}


def improved(
    relaxation: Relaxation, relaxed: Array, x: Array, effort: float, seconds: Callable[[], float]
) -> Iterator[Array]:
    """Ever cheaper plans, from x on. `relaxed` solves the relaxation.

    `effort` is in nominal seconds, counted from the solver's iterations, so that the clock cannot change the path.
    """
    milp, item, period = relaxation.milp, relaxation.item, relaxation.period
    shape, random = (item.max() + 1, period.max() + 1), np.random.default_rng(0)
    placed, cells = milp.integer & (item != NONE) & (period != NONE), shape[0] * shape[1]
    cell, harder = (item * shape[1] + period)[placed], 1 + 1.5 * (milp.upper[placed] > 1).any()
    for size in (round(size / harder) for size in _SIZES if 1.5 * size <= cells and placed.any()):
        vain = 0
        while vain < 2 * cells / size and effort > 0 and seconds() > 0:
            weights = np.bincount(cell, np.abs(x - relaxed)[placed].clip(0, 1), cells).reshape(shape) + 0.02
            weights[:, relaxation.broken_periods(x)] *= cells
            chosen, first, last = _drawn(random, weights, size)
            own, timeless = np.isin(item, [NONE, *chosen]), period == NONE
            within, near = (timeless | ((first - m <= period) & (period < last + m)) for m in (0, _MARGIN))
            free = np.where(milp.integer, own & within, near & (own | (shape[0] <= _FEW)))
            part = milp.part(free, x)
            solver = Highs(part, relaxation.typical[free], **_QUICK, mip_rel_gap=1e-3 * size / cells)
            answer = solver.solve(seconds(), x[free])
            vain, effort = vain + 1, effort - _nominal(milp, part, answer.iterations)
            if answer.x is not None and part.value(answer.x) < milp.value(x) - 1e-7 * abs(milp.value(x)):
                x, vain = x.copy(), 0
                x[free] = np.where(part.integer, np.round(answer.x), answer.x)
                yield x


def _nominal(whole: Milp, part: Milp, iterations: int) -> float:
    return 0.01 + 2e-8 * whole.matrix.nnz + 1e-5 * part.matrix.nnz + 1.2e-4 * iterations


def _drawn(random: np.random.Generator, weights: Array, size: int) -> tuple[Array, int, int]:
    """Some items, and the first period and the one after the last, around a cell that is drawn by its weight."""
    items, periods = weights.shape
    item, period = divmod(int(random.choice(weights.size, p=weights.ravel() / weights.sum())), periods)
    length = int(min(max(np.exp(random.uniform(np.log(4), np.log(size / 3))), size / items), periods))
    first = int(np.clip(period - random.integers(length), 0, periods - length))
    others = np.delete(weights[:, first : first + length].sum(axis=1), item)
    count = min(max(round(size / length), 1), items) - 1
    rest = np.delete(np.arange(items), item)
    return (
        np.r_[item, random.choice(rest, count, False, others / others.sum()) if count else rest[:0]],
        first,
        first + length,
    )
