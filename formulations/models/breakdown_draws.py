"""Random cycles of the machine that breaks down, costed from closed forms alone.

They share nothing with the model's expectations, so a Monte Carlo run tests how those were derived.
"""

from __future__ import annotations

import numpy as np
from scipy.special import exprel

from formulations.modelling.compiled import Array
from formulations.modelling.distributions import Distribution
from formulations.modelling.parameters import ParameterValues


def random_cycles(p: ParameterValues, run_time: float, count: int, random: np.random.Generator) -> tuple[Array, Array]:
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


def _repairs(repair: Distribution, count: int, random: np.random.Generator) -> Array:
    given = repair.given()
    if repair.distribution == "exponential":
        return random.exponential(1 / given["rate"], count)
    if repair.distribution == "uniform":
        return random.uniform(given["low"], given["high"], count)
    if repair.distribution == "gamma":
        return random.gamma(given["shape"], given["scale"], count)
    return given["scale"] * random.weibull(given["shape"], count)
