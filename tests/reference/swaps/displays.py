"""One item whose demand falls with its price and rises with the stock on display, in a store of limited size.

At a high price each unit on display earns more than it costs to hold. A full store then rivals the usual short cycle.
"""

import numpy as np

from ..results import Plan
from .grids import minimise
from .numbers import between, short


class Displays:
    """A plan is its price, its peak, and how long its shortage lasts."""

    model = "single-item"

    def __init__(self, rng):
        self.market, self.setup, self.cost = between(rng, 50, 5000), between(rng, 20, 1000), between(rng, 2, 40)
        self.holding, self.decay = (short(scale * between(rng, 0.02, 0.3)) for scale in (self.cost, 1))
        self.slope = short(self.market / self.cost / between(rng, 2, 10))
        self.dearest = short(self.market / self.slope * between(rng, 0.8, 0.99))
        pays_from = self.cost + (self.dearest - self.cost) * between(rng, 0.5, 1.05)
        self.appeal = short((self.holding + self.decay * self.cost) / (pays_from - self.cost))
        self.shortage = short(self.holding * between(rng, 0.7, 8)) if rng.random() < 0.3 else None
        self.cycle = np.sqrt(4 * self.setup / self.market / self.holding)
        self.room = short(self.market * self.cycle * between(rng, 3, 1e4))
        if rng.random() < 0.3:  # a generous bound, under which demand may turn negative
            self.dearest = short(self.dearest * between(rng, 1.3, 10))
        self.keywords = {
            "demand_rate": f"{self.market} - {self.slope}*price + {self.appeal}*stock",
            "setup_cost": self.setup,
            "unit_cost": self.cost,
            "holding_cost": self.holding,
            "deterioration_rate": self.decay,
            "variables": {"price": {"lower": self.cost, "upper": self.dearest}},
            "costs": {"sales": "-price*integral(demand)/cycle_time"},
            "constraints": {"room": f"peak_stock <= {self.room}"},
        } | ({"shortage_cost": self.shortage} if self.shortage else {})

    def optimise(self):
        prices = np.linspace(self.cost, min(self.dearest, 0.9999 * self.market / self.slope), 60)
        peaks = np.geomspace(1e-6, 1, 120) * self.room
        waits = np.append(0, self.cycle * np.geomspace(0.005, 20, 30 * bool(self.shortage)))
        best = self._plan(*minimise(lambda *point: self._plan(*point).cost, [prices, peaks, waits]))
        return best if -best.cost > 2 * self.setup / best.policy["cycle_time"] else None  # else it hardly pays to sell

    def price(self, policy):
        price, wait = policy["price"], policy["shortage_time"]
        peak = policy["lot_size"] - (self.market - self.slope * price) * wait
        broken = peak / self.room - 1, price / self.dearest - 1, 1 - price / self.cost
        return self._plan(price, peak, wait).cost, max(0, *broken)

    def _plan(self, price, peak, wait):
        demand, drain = self.market - self.slope * price, self.appeal + self.decay
        lasts = np.log1p(drain * peak / demand) / drain
        held, lot, cycle = (peak - demand * lasts) / drain, peak + demand * wait, lasts + wait
        cost = self.setup + self.cost * lot + self.holding * held + (self.shortage or 0) * demand * wait**2 / 2
        policy = {"price": price, "lot_size": lot, "cycle_time": cycle, "shortage_time": wait}
        return Plan((cost - price * (lot - self.decay * held)) / cycle, policy)
