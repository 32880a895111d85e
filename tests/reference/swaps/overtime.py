"""A production rate that varies freely, under a convex charge with kinks: overtime, idle time or both.

By Pontryagin's principle, the rate at each moment minimises its own cost plus the costate times itself. The problem is
convex, so shooting on the first costate finds the optimum.
"""

import numpy as np
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

from ..results import Plan
from .numbers import between, short

DEMAND, TARGET_RATE, TARGET_STOCK = 30, 28, 20


class Overtime:
    """The charge is the sum of each `premium * max(rate - level, 0)`, less `rebate * rate`, plus a constant."""

    model = "production-control"

    def __init__(self, rng):
        self._swing, self._pace, self._horizon = between(rng, 8, 25), between(rng, 0.7, 2), between(rng, 3, 6)
        self._weights, self._opening = (between(rng, 0.1, 0.6), between(rng, 0.2, 1)), short(rng.uniform(0, 50))
        self._cap = between(rng, 40, 55) if rng.random() < 0.4 else None
        level, premium = between(rng, 26, 36), between(rng, 1, 15)
        self._kinks, self._rebate, self._constant = [(level, premium)], 0.0, 0.0
        over = f"max(production_rate - {level}, 0)"
        match rng.integers(4):
            case 0:
                costs = {"overtime": f"{premium}*integral({over})"}
            case 1:
                costs = {"off_level": f"integral({premium / 2}*abs(production_rate - {level}))"}
                self._rebate, self._constant = premium / 2, premium / 2 * level
            case 2:
                self._rebate = -(wage := between(rng, 0.5, 3))
                costs = {"regular": f"{wage}*integral(min(production_rate, {level}))"}
                costs["overtime"] = f"({wage} + {premium})*integral({over})"
            case _:
                self._kinks.append((level + (step := between(rng, 2, 6)), premium))
                second = f"2*(production_rate - {level}) - {step}"
                costs = {"overtime": f"{premium}*integral(max(0, production_rate - {level}, {second}))"}
        self.keywords = {
            "horizon": self._horizon,
            "demand_rate": f"{DEMAND} + {self._swing}*sin({self._pace}*t)",
            "opening_stock": self._opening,
            "target_stock": TARGET_STOCK,
            "target_rate": TARGET_RATE,
            "stock_weight": self._weights[0],
            "rate_weight": self._weights[1],
            "costs": costs,
        } | ({"max_rate": self._cap} if self._cap else {})

    def optimise(self):
        *_, produced, cost = self._shot(lambda costate, produced: costate)
        return Plan(cost, {"produced": produced})

    def price(self, policy):
        """The least cost of making the plan's amount."""
        return self._shot(lambda costate, produced: policy["produced"] - produced)[-1], 0.0

    def _rate(self, costate):
        rate = TARGET_RATE + (self._rebate - costate) / (2 * self._weights[1])
        for level, premium in self._kinks:
            rate = min(rate, max(level, rate - premium / (2 * self._weights[1])))
        return min(max(rate, 0), self._cap or np.inf)

    def _slopes(self, t, values):
        (stock_weight, rate_weight), rate, off = self._weights, self._rate(values[1]), values[0] - TARGET_STOCK
        charge = sum(premium * max(rate - level, 0) for level, premium in self._kinks) - self._rebate * rate
        cost = stock_weight * off**2 + rate_weight * (rate - TARGET_RATE) ** 2 + charge + self._constant
        return rate - DEMAND - self._swing * np.sin(self._pace * t), -2 * stock_weight * off, rate, cost

    def _shot(self, miss):
        """The final stock, costate, amount and cost, where `miss` of the middle two is 0."""

        def end(first):
            span, start = (0, self._horizon), [self._opening, first, 0, 0]
            return solve_ivp(self._slopes, span, start, rtol=1e-11, atol=1e-10, max_step=0.05).y[:, -1]

        return end(brentq(lambda first: miss(*end(first)[1:3]), -1e3, 1e3, xtol=1e-12))
