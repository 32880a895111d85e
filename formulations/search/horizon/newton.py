"""Moves a path off its grid by Newton's method, where the cost is smooth and no rule applies.

A start time touches two cycles only, so the Hessian is tridiagonal. A few steps on the model's formula cost less than
one iteration of the NLP, and save several.
"""

from __future__ import annotations

import numpy as np
from scipy.linalg import solveh_banded

from formulations.modelling.compiled import Array
from formulations.search.horizon.arcs import Arcs, Pricing, room_to_move

_STEPS, _SETTLED = 8, 1e-2  # the most steps; and a change in every length below this share of it is the last
_NUDGE = 0.1  # of the shorter neighbouring cycle. The formula's own cells would show in a finer difference.


def polished(pricing: Pricing, times: Array) -> Array:
    """The times with the first and the last held, as far as the cost is convex on the way."""
    index = np.arange(3 * len(times)).reshape(-1, 3)
    for _ in range(_STEPS):
        nudge = _NUDGE * room_to_move(times)
        nodes = (times[:, None] + np.outer(nudge, [-1, 0, 1])).ravel()
        cost = Arcs(pricing, nodes, 0 * nodes, index[:-1, :, None], index[1:, None, :]).cost
        early, now, late = (cost[:-1, 1, :] + cost[1:, :, 1]).T  # as each inner time moves, in nudges
        both = (cost[:-1, 2, 2] - cost[:-1, 2, 0] - cost[:-1, 0, 2] + cost[:-1, 0, 0]) / 4
        try:
            step = nudge * np.r_[0, solveh_banded([both, early - 2 * now + late], (early - late) / 2), 0]
        except ValueError:  # a cycle has no price, or the Hessian is not positive definite
            break
        change = np.abs(np.diff(step) / np.diff(times)).max()
        times = times + step / max(2 * change, 1)
        if change < _SETTLED:
            break
    return times
