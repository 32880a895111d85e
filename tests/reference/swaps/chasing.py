"""Modigliani and Hohn (1955): meet a season's demand without a shortage, when fast production is dear.

Let the price of a unit made at t be its marginal cost plus its holding until the horizon. In the best plan that price
is level while there is stock, and falls while production chases demand. So it is the falling function that lies
nearest to the price of chasing demand throughout: an isotonic regression.
"""

import numpy as np
from scipy.optimize import isotonic_regression

from ..results import Plan
from .numbers import between

DEMAND, CELLS = 30, 200_000


class Chasing:
    """Stock is either kept from falling below 0, or charged so much there that it never does."""

    def __init__(self, rng):
        swing, pace, shift = between(rng, 6, 25), between(rng, 0.5, 1.6), between(rng, 0.1, 6)
        self._horizon, self._holding, self._weight = between(rng, 3, 8), between(rng, 0.2, 6), between(rng, 0.05, 0.4)
        self._times = (np.arange(CELLS) + 0.5) * self._horizon / CELLS
        self._demand = DEMAND + swing * np.sin(pace * self._times + shift)
        self.keywords = {"horizon": self._horizon, "demand_rate": f"{DEMAND} + {swing}*sin({pace}*t + {shift})"}
        self.keywords["rate_weight"] = self._weight
        if rng.random() < 0.5:
            self.model = "no-shortage"
            self.keywords["holding_cost"] = self._holding
            return
        self.model = "production-control"
        charge = round(between(rng, 1.2, 4) * 2 * self._weight * swing * pace, 2)  # more than a backlog could save
        self.keywords |= {
            "target_stock": 0,
            "target_rate": 0,
            "stock_weight": 0,
            "costs": {"held": f"integral({self._holding}*max(stock, 0) + {charge}*max(-stock, 0))"},
            "constraints": {"served": "end_stock >= 0"},
        }

    def optimise(self):
        produced = self._demand.mean() * self._horizon
        return Plan(self.price({"produced": produced})[0], {"produced": produced})

    def price(self, policy):
        """The least cost of making the plan's amount. What exceeds demand is wanted at the very end."""
        step, wanted = self._horizon / CELLS, self._demand.copy()
        surplus = policy["produced"] - wanted.sum() * step
        wanted[-1] += surplus / step
        kept = self._holding * (self._horizon - self._times)
        prices = isotonic_regression(2 * self._weight * wanted + kept, increasing=False).x
        rate = (prices - kept) / (2 * self._weight)
        cost = self._weight * rate**2 + kept * (rate - self._demand)
        return cost.sum() * step, max(-surplus / policy["produced"], 0.0)
