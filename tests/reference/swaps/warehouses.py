"""One item with shortages, rented space above a level of stock, and a lot that earns trade credit or a discount.

The lot arrives at once and demand is constant. Goods decay at a constant rate, or ever faster towards their expiry.
"""

import numpy as np
from scipy.optimize import brentq

from ..quadrature import gauss_rule
from ..results import Plan
from .grids import minimise
from .numbers import between, short

NODES, WEIGHTS = (part[0] for part in gauss_rule(np.array([0.0, 1.0])))
ROUNDING = 1e-7  # a lot or a peak this close to a break may count as on either side


class Warehouses:
    """A plan is its lot and how long its stock lasts."""

    model = "single-item"

    def __init__(self, rng):
        demand, setup, price = between(rng, 50, 5000), between(rng, 20, 1000), between(rng, 2, 40)
        holding = short(price * between(rng, 0.05, 0.5))
        self.cycle = cycle = np.sqrt(2 * setup / demand / holding)
        self.decay = short(between(rng, 0.02, 0.3) * holding / price)
        self.life = short(cycle * between(rng, 0.6, 4)) if rng.random() < 0.4 else None
        self.own, self.least = (short(demand * cycle * between(rng, *span)) for span in ((0.2, 1.2), (1, 3)))
        self.rent, self.fee = short(holding * between(rng, 0.2, 3)), short(setup * rng.choice([0, 0.05, 0.3]))
        self.period, self.interest = short(cycle * between(rng, 0.3, 3)), short(holding * between(rng, 0.1, 1))
        self.discount = short(holding * cycle * rng.choice([0, 0.1, 0.4]))
        self.on_all = rng.random() < 0.3  # the rent is on all the stock, while there is more than fits

        earned = f"{self.discount}*lot_size + {self.interest}*integral(demand*max({self.period} - t, 0))"
        costs = {"terms": f"-(lot_size >= {self.least})*({earned})/cycle_time"}
        costs |= {"lease": f"{self.fee}*(peak_stock > {self.own})/cycle_time"} if self.fee else {}
        costs |= {} if self.on_all else {"rent": f"{self.rent}*integral(max(stock - {self.own}, 0))/cycle_time"}
        self.rates = demand, setup, price, holding, short(holding * between(rng, 0.7, 8))
        self.keywords = {
            "demand_rate": demand,
            "setup_cost": setup,
            "unit_cost": price,
            "holding_cost": f"{holding} + {self.rent}*(stock > {self.own})" if self.on_all else holding,
            "shortage_cost": self.rates[-1],
            "deterioration_rate": f"1/(1 + {self.life} - t)" if self.life else self.decay,
            "costs": costs,
            "constraints": {"expiry": f"stocked_time <= {self.life}"} if self.life else {},
        }

    def optimise(self):
        longest = self.life or 8 * self.cycle
        lasts = np.geomspace(self.cycle / 200, longest, 120)
        if self._stock(0, longest) > self.own:
            lasts = np.union1d(lasts, brentq(lambda t: self._stock(0, t) - self.own * (1 - 1e-12), 0, longest))
        lots = np.union1d(self.rates[0] * self.cycle * np.geomspace(0.05, 20, 120), self.least)
        return self._plan(*minimise(lambda *point: self._plan(*point).cost, [lots, lasts]))

    def price(self, policy):
        lasts, nearby = policy["cycle_time"] - policy["shortage_time"], 1 + ROUNDING * np.array([-1, 0, 1])
        cost = self._plan(policy["lot_size"] * nearby[:, None], lasts * nearby).cost.min()
        return cost, max(0, lasts / (self.life or np.inf) - 1)

    def _stock(self, time, lasts):
        if self.life:
            return self.rates[0] * (1 + self.life - time) * np.log1p((lasts - time) / (1 + self.life - lasts))
        return self.rates[0] * np.expm1(self.decay * (lasts - time)) / self.decay

    def _held(self, until, lasts):
        return until * (self._stock(until[..., None] * NODES, lasts[..., None]) @ WEIGHTS)

    def _plan(self, lot, lasts):
        (demand, setup, price, holding, shortage), lasts = self.rates, np.asarray(lasts)
        rented, step = 0 * lasts, lasts
        for _ in range(45):  # bisect for how long the stock is more than fits
            step = step / 2
            rented = rented + step * (self._stock(rented + step, lasts) > self.own)
        wait = (lot - (peak := self._stock(0, lasts))) / demand
        cycle, financed = lasts + wait, np.minimum(lasts + wait, self.period)
        earned = self.discount * lot + self.interest * demand * financed * (self.period - financed / 2)
        cost = setup + price * lot + holding * self._held(lasts, lasts) + shortage * demand * wait**2 / 2
        cost = cost + self.rent * (self._held(rented, lasts) - self.own * rented * (not self.on_all))
        cost = cost + self.fee * (peak > self.own) - earned * (lot >= self.least)
        policy = {"cycle_time": cycle, "lot_size": lot, "shortage_time": wait}
        return Plan(np.where(wait >= 0, cost / cycle, np.inf)[()], policy)
