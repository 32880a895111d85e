"""A seeded simulation of the machine that breaks down, cycle by cycle, from closed forms alone."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import exprel

from formulations.modelling.compiled import Array

_BATCH = 250_000


@dataclass(frozen=True)
class Estimate:
    """The long-run cost per unit time, with its standard error."""

    cost: float
    standard_error: float
    cycles: int


def simulate_breakdowns(p: Any, run_time: float, cycles: int, seed: int) -> Estimate:
    random = np.random.default_rng(seed)
    sums, products = np.zeros(2), np.zeros((2, 2))
    for done in range(0, cycles, _BATCH):
        drawn = np.array(_cycles(p, run_time, min(_BATCH, cycles - done), random))
        sums, products = sums + drawn.sum(axis=1), products + drawn @ drawn.T
    cost = sums[0] / sums[1]
    residual = np.array([1, -cost])  # the ratio estimator's error, by the delta method
    return Estimate(float(cost), float(np.sqrt(max(residual @ products @ residual, 0)) / sums[1]), cycles)


def _cycles(p: Any, run_time: float, count: int, random: np.random.Generator) -> tuple[Array, Array]:
    """Each cycle's cost and length."""
    failure = random.exponential(1 / p.breakdown_rate, count) if p.breakdown_rate else np.full(count, np.inf)
    broke, run = failure < run_time, np.minimum(failure, run_time)
    decay, surplus = p.deterioration_rate, p.production_rate - p.demand_rate
    peak = surplus * run * exprel(-decay * run)
    cover = np.log1p(decay * peak / p.demand_rate) / decay if decay else peak / p.demand_rate
    held = surplus * run**2 * _second_difference(-decay * run) + p.demand_rate * cover**2 * _second_difference(
        decay * cover
    )
    wait = np.where(broke, np.maximum(_repairs(p.repair_time, count, random) - cover, 0), 0)
    share = np.maximum(p.backorder_fraction(wait), 0)
    short = p.demand_rate * wait * (share * p.backorder_cost + (1 - share) * p.lost_sale_cost)
    cost = p.setup_cost + broke * p.repair_cost + (p.holding_cost + decay * p.deterioration_cost) * held + short
    return cost, run + cover + wait


def _second_difference(x: Array) -> Array:
    """(e^x - 1 - x) / x^2."""
    small = np.abs(x) < 1e-5
    return np.where(small, 0.5 + x / 6, (exprel(x) - 1) / np.where(small, 1, x))


def _repairs(repair: Any, count: int, random: np.random.Generator) -> Array:
    if repair.distribution == "exponential":
        return random.exponential(1 / repair.rate, count)
    if repair.distribution == "uniform":
        return random.uniform(repair.low, repair.high, count)
    if repair.distribution == "gamma":
        return random.gamma(repair.shape, repair.scale, count)
    return repair.scale * random.weibull(repair.shape, count)
