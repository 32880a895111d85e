"""A machine that passes through states of different speed, yield and cost."""

import numpy as np

from .constant_decay import carrying_cost
from .stages import Shortage, Stages


def price(parameters, durations, shortage_time=None):
    """The plan with each state's time building stock. `shortage_time` includes the clearing."""
    return _stages(parameters).price(durations, shortage_time)


def optimise(parameters):
    return _stages(parameters).optimise()


def _stages(parameters):
    demand = parameters["demand_rate"]
    production = np.array(parameters["production_rate"], dtype=float)
    defects = np.array(parameters["defect_fraction"])
    unit_costs = np.array(parameters.get("unit_cost", 0)) + parameters["disposal_cost"] * defects
    good = production * (1 - defects)
    shortage = Shortage.cleared_at(
        good[-1],
        demand,
        parameters["shortage_cost"],
        kept=1 - parameters["lost_fraction"],
        yield_=1 - defects[-1],
        unit_cost=unit_costs[-1],
        lost_cost=parameters["lost_sale_cost"],
    )
    return Stages(
        demand=demand,
        decay=parameters.get("deterioration_rate", 0),
        setup_cost=parameters["setup_cost"],
        carrying_cost=carrying_cost(parameters),
        net_rates=good - demand,
        outputs=production,
        running_costs=unit_costs * production,
        shortage=shortage,
    )
