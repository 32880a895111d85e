"""A seeded Monte Carlo estimate of the long-run cost of random cycles, by the renewal-reward theorem."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from formulations.modelling.compiled import Array

_BATCH = 250_000


@dataclass(frozen=True)
class Estimate:
    """The long-run cost per unit time, with its standard error."""

    cost: float
    standard_error: float
    cycles: int


def long_run_cost(draw: Callable[[int, np.random.Generator], tuple[Array, Array]], cycles: int, seed: int) -> Estimate:
    """`draw(count, random)` gives the costs and the lengths of that many cycles."""
    random = np.random.default_rng(seed)
    sums, products = np.zeros(2), np.zeros((2, 2))
    for done in range(0, cycles, _BATCH):
        drawn = np.array(draw(min(_BATCH, cycles - done), random))
        sums, products = sums + drawn.sum(axis=1), products + drawn @ drawn.T
    cost = sums[0] / sums[1]
    residual = np.array([1, -cost])  # the ratio estimator's error, by the delta method
    return Estimate(float(cost), float(np.sqrt(max(residual @ products @ residual, 0)) / sums[1]), cycles)
