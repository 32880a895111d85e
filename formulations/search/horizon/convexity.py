"""Whether rules that the paths price roughly, or not at all, may hide a valley from a local solver."""

from __future__ import annotations

from collections.abc import Collection

import numpy as np

from formulations.modelling.compiled import Array
from formulations.modelling.formulation import Formulation

_CHORDS, _NUMBERS = 200, 1_000_000  # the most chords, and the most entries in one end of them all


def looks_convex(formulation: Formulation, point: Array, rules: Collection[str], held: Collection[str]) -> bool:
    """Whether these costs and constraints pass a test on random chords around a plan. It proves nothing.

    The variables that are `held` stay as they are, since they are scanned. The draw is the same every time.
    """
    random, size = np.random.default_rng(0), formulation.size
    count = min(_CHORDS, _NUMBERS // len(point) + 1)
    ends = np.tile(point, (2, count, 1))
    ends[..., :size] *= 4 ** random.uniform(-1, 1, (2, count, 1)) * random.uniform(0.7, 1.3, (2, count, size))
    for slot in (formulation.slots[name] for name in held):
        ends[..., slot] = point[slot]
    points = np.vstack([*ends, ends.mean(axis=0)])
    values = formulation.evaluate("objective", lambda: formulation.objective_and_gaps, points)
    first, second, middle = np.split(values, 3)
    bulge, rounding = middle - (first + second) / 2, 1e-9 * (np.abs(first) + np.abs(second))
    costs, rows = [name in rules for name in formulation.builder.costs], np.zeros(len(formulation.lower), dtype=bool)
    for name in formulation.rows.keys() & rules:
        rows[formulation.rows[name]] = True
    capped = np.r_[costs, rows & np.isfinite(formulation.upper)].astype(bool)
    floored = np.r_[np.zeros(len(costs), dtype=bool), rows & np.isfinite(formulation.lower)]
    return not ((bulge > rounding)[:, capped].any() or (bulge < -rounding)[:, floored].any())
