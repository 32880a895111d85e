"""A run whose surplus over demand steps through multiples of P - D."""

import numpy as np

from .constant_decay import carrying_cost
from .stages import Shortage, Stages


def price(parameters, durations, shortage_time=None):
    """The plan with each level's duration. `shortage_time` includes the clearing."""
    return _stages(parameters).price(durations, shortage_time)


def optimise(parameters):
    fractions = parameters.get("switch_fractions")
    return _stages(parameters).optimise(None if fractions is None else [np.diff([0, *fractions, 1])])


def _stages(parameters):
    production, demand = parameters["production_rate"], parameters["demand_rate"]
    net_rates = np.array(parameters["rate_multipliers"], dtype=float) * (production - demand)
    shortage_cost = parameters.get("shortage_cost")
    return Stages(
        demand=demand,
        decay=parameters.get("deterioration_rate", 0),
        setup_cost=parameters["setup_cost"],
        carrying_cost=carrying_cost(parameters),
        net_rates=net_rates,
        outputs=net_rates + demand,
        running_costs=np.zeros_like(net_rates),
        shortage=Shortage.cleared_at(production, demand, shortage_cost) if shortage_cost else Shortage(),
        standing_cost=parameters.get("unit_cost", 0) * demand,
    )
