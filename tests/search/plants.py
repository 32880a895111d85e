"""Plants that the tests of the search share."""

import pandas as pd

import formulations as fm

FIGURES = [40, 0, 33, 79, 87, 70, 0, 47, 54, 0, 35, 0, 79, 0, 207, 52, 80, 0, 73, 95, 0]
RATES = {"production_rate": 1160, "unit_cost": 6.88, "setup_cost": 177, "holding_cost": 0.254}
LUMPY = fm.TimeVarying(demand_rate=pd.Series(FIGURES), **RATES, deterioration_rate=0.0458)
STEADY = fm.TimeVarying(horizon=12, demand_rate=10, setup_cost=20, holding_cost=1)  # costs 20 n + 720 / n
EOQ = fm.SingleItem(demand_rate=2000, setup_cost=10, holding_cost=0.5)  # costs 20000 / Q + Q / 4


def eoq_cost(lot):
    return 20_000 / lot + lot / 4
