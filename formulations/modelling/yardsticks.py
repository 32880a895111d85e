"""The least size of each state and integral in a phase with controls.

Errors are measured against sizes, and a control can cancel those: production that matches demand leaves a stock, and
a squared distance from its target, that are only rounding. No mesh, solver or integrator can resolve that. So each
counts as at least as large as it would be if the controls and the states were off by a small share.
"""

from __future__ import annotations

import numpy as np

from formulations.modelling.compiled import Array, finite
from formulations.modelling.phases import END, INITIAL, START, Phase

_OFF = 3e-4
_SHARES = np.array([1e-6, 0.5])  # of a piece. The smaller change counts, so that a singular start excuses nothing.


def least_sizes(phase: Phase, table: Array) -> Array:
    """By replica, for the states and then the integrals. `table` holds the phase's inputs."""
    count, length = len(phase.initial), table[END] - table[START]
    if not phase.control_arguments or phase.inner:
        return np.zeros((len(length), phase.rates.size1()))
    given = table[INITIAL : phase.argument_columns.stop]
    points = np.stack([np.vstack([table[START], share * length, given]).T for share in _SHARES])

    def rates() -> Array:
        return phase.stated(points.reshape(-1, points.shape[-1])).reshape(*points.shape[:2], -1)

    def change(since: Array) -> Array:
        return np.abs(finite(rates() - since)).min(axis=0)

    exact, lasts = rates(), np.abs(length.reshape(-1, phase.pieces).sum(axis=1)).repeat(phase.pieces)
    points[..., 2 + count + np.array(phase.control_arguments)] *= 1 + _OFF
    states = change(exact)[:, :count] * lasts[:, None]
    points[..., 2 : 2 + count] += np.maximum(states, _OFF * np.abs(given[:count].T))
    return np.hstack([states, change(exact)[:, count:] * np.abs(length)[:, None]])
