"""Bai, Xu, Zhang and Xu's special case of constant rates, which starts their search over the number of cycles.

With constant rates all n cycles have one length, and the cost is a closed form in n. Every n up to the limit is
priced at once.
"""

import numpy as np
from scipy.special import exprel

from formulations import limits
from formulations.modelling.parameters import ParameterValues
from formulations.procedures.special import exprel2


def setup_total(p: ParameterValues, cycles: np.ndarray | int) -> np.ndarray:
    """The integral (3.9) that stands for the sum of the setup costs."""
    power = 1 - np.log2(p.forgetting_rate)  # b + 1
    return p.setup_cost * cycles**power / power


def constant_rate_cost(p: ParameterValues, demand: float, unit_cost: float, cycles: np.ndarray) -> np.ndarray:
    """TC(n), (3.31), with the divisions by θ worked out. The production rate drops out of it."""
    decay, cycle_time = p.deterioration_rate.constant, p.horizon / cycles
    carrying = p.holding_cost.constant + decay * p.deterioration_cost
    per_unit = unit_cost * exprel(decay * cycle_time) + carrying * cycle_time * exprel2(decay * cycle_time)
    return setup_total(p, cycles) + demand * p.horizon * per_unit


def constant_rate_cycles(p: ParameterValues, demand: float, unit_cost: float) -> int:
    """The n that meets (3.35) and (3.36): neither one cycle fewer nor one more is cheaper."""
    return 1 + int(constant_rate_cost(p, demand, unit_cost, np.arange(1, limits.CYCLES + 1)).argmin())
