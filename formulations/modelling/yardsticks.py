"""The least size of each state and integral, in a phase that has controls or compares a state with a level.

Errors are measured against sizes, and these can cancel. Production that matches demand leaves a stock, and a squared
distance from its target, that are only rounding. So is the stock above a level, in a lot that just reaches it. No mesh,
solver or integrator can resolve that. So each counts as at least as large as it would be if the controls and the states
were off by a small share.
"""

from __future__ import annotations

import numpy as np

from formulations.modelling.compiled import Array, finite
from formulations.modelling.phases import END, INITIAL, START, Phase

OFF = 3e-4
_SHARES = np.array([1e-6, 0.5])  # of a piece. The smaller change counts, so that a singular start excuses nothing.


def least_sizes(phase: Phase, table: Array) -> Array:
    """By replica, for the states and then the integrals. `table` holds the phase's inputs."""
    count, length = len(phase.initial), table[END] - table[START]
    if not (phase.controls or phase.heard.levels) or phase.inner:
        return np.zeros((len(length), phase.rates.size1()))
    points = phase.points(table, _SHARES)
    exact = phase.stated(points.reshape(-1, points.shape[-1]))

    def change(shift: Array | float) -> Array:
        """In the rates, once the controls are off and the states are shifted."""
        moved = points.copy()
        moved[..., [2 + count + at for at in phase.control_arguments]] *= 1 + OFF
        moved[..., 2 : 2 + count] += shift
        changes = phase.stated(moved.reshape(-1, moved.shape[-1])) - exact
        return np.abs(finite(changes)).reshape(*points.shape[:2], -1).min(axis=0)

    lasts = np.abs(length.reshape(-1, phase.pieces).sum(axis=1)).repeat(phase.pieces)
    states = change(0.0)[:, :count] * lasts[:, None]
    shift = np.maximum(states, OFF * np.abs(table[INITIAL : INITIAL + count].T))
    sizes = np.hstack([states, np.maximum(change(shift), change(-shift))[:, count:] * np.abs(length)[:, None]])
    for epigraph, arguments in zip(phase.epigraphs.values(), phase.epigraph_arguments, strict=True):
        moved, columns = points[-1].copy(), 2 + count + np.array(arguments, dtype=int)
        gap = OFF * np.abs(finite(exact[-len(length) :] * length[:, None]))
        moved[:, columns] += np.maximum(sizes, gap)[:, epigraph.totals].min(axis=1, keepdims=True)  # as its gap is off
        sizes = np.maximum(sizes, finite(np.abs((phase.solved(moved) - phase.solved(points[-1])) * length[:, None])))
    return sizes
