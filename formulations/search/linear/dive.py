"""From the relaxation to whole numbers, by rounding some at a time and solving the rest again."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from formulations.modelling.compiled import Array
from formulations.search.linear.relaxation import Relaxation
from formulations.solvers.interface import Status

_SHARE = 0.2  # of the fractional binaries, rounded in one step
_WORK = 200_000  # steps times columns
_WHOLE = 1e-6


def dive(relaxation: Relaxation, x: Array) -> Array | None:
    """A solution with whole binaries. The largest fractions go up first, since a setup too many seldom does harm."""
    milp, solver = relaxation.milp, relaxation.solver
    binary = milp.integer & (milp.upper - milp.lower <= 1)
    for _ in range(int(np.clip(_WORK / len(x), 4, 80))):
        if not len(open_ := np.flatnonzero(binary & (np.abs(x - np.round(x)) > _WHOLE))):
            break
        chosen = open_[np.argsort(-(x[open_] % 1), kind="stable")[: max(int(_SHARE * len(open_)), 1)]]
        for values in (np.floor(x[chosen] + 0.8), np.ceil(x[chosen[:1]]), np.floor(x[chosen[:1]])):
            solver.bound(chosen, milp.lower[chosen], milp.upper[chosen])
            solver.bound(chosen[: len(values)], values, values)
            if (answer := relaxation.solve(1)).status != Status.INFEASIBLE:
                break
        if answer.x is None:
            return None
        x = answer.x
    return rounded_up(relaxation, x, binary)


def rounded_up(relaxation: Relaxation, x: Array, which: Array) -> Array | None:
    """The best solution with the columns in a mask at the next whole number."""
    relaxation.solver.bound(np.flatnonzero(which), *[np.ceil(x[which] - _WHOLE)] * 2)
    return relaxation.solve(0).x


def completed(relaxation: Relaxation, x: Array, values: Mapping[str, Array]) -> Array | None:
    """The best solution with these variables at these values, and any other integers as in x, rounded up."""
    x = x.copy()
    for name, value in values.items():
        x[relaxation.columns[name]] = value
    return rounded_up(relaxation, x, relaxation.milp.integer)
