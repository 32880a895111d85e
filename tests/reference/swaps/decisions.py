"""One item whose price, or spending on preservation, is a decision. The lot arrives at once.

Demand is constant in time, the deterioration rate is linear in it, and the share of customers who wait is
1 / (1 + impatience * wait).
"""

import numpy as np

from ..quadrature import gauss_rule
from ..results import Plan
from .grids import minimise
from .numbers import evaluate

NODES, WEIGHTS = (part[0] for part in gauss_rule(np.array([0.0, 1.0])))
MOST_DECAY = 5  # beyond this exponent over one cycle, the quadrature loses digits


class Decisions:
    """`cycle` is a rough length of the cycle, and `ranges` has the values worth trying for each variable."""

    model = "single-item"

    def __init__(self, keywords, cycle, ranges, impatience=0.0):
        self.keywords, self._impatience = keywords, impatience
        self._axes = {"stocked_time": cycle * np.geomspace(0.02, 50, 36), **ranges}
        if "shortage_cost" in keywords:
            self._axes["waiting_time"] = cycle * np.append(0, np.geomspace(0.005, 1e4, 30))

    def optimise(self):
        def plan(*point):
            return self._plan(dict(zip(self._axes, point, strict=True)))

        best = plan(*minimise(lambda *point: plan(*point).cost, list(self._axes.values())))
        bounds = self.keywords["variables"]
        for name, axis in self._axes.items():
            if best.policy[name] > 0.5 * axis[-1] and axis[-1] != bounds.get(name, {}).get("upper"):
                return None
        # Selling nothing costs nothing in the limit, so a price must earn a clear profit.
        setups = self.keywords["setup_cost"] / best.policy["cycle_time"]
        return best if (-best.cost if "price" in bounds else abs(best.cost)) > 2 * setups else None

    def price(self, policy):
        violations = [0]
        for name, bounds in self.keywords["variables"].items():
            outside = max(bounds["lower"] - policy[name], policy[name] - bounds.get("upper", np.inf))
            violations.append(outside / self._axes[name].mean())
        point = {name: np.float64(policy[name]) for name in self._axes if name != "waiting_time"}
        with np.errstate(over="ignore"):
            return self._plan(point | {"waiting_time": policy["shortage_time"]}).cost, max(violations)

    def _plan(self, point):
        given, stockout, wait = self.keywords, point["stocked_time"], point.get("waiting_time", 0.0)
        demand = evaluate(given["demand_rate"], point)
        first, last = (evaluate(given.get("deterioration_rate", 0), point | {"t": t}) for t in (0, stockout))
        bought, held = _stock(np.asarray(first * stockout), np.asarray((last - first) * stockout / 2))
        kept, waited = wait, wait**2 / 2
        if self._impatience:
            kept = np.log1p(self._impatience * wait) / self._impatience
            waited = (wait - kept) / self._impatience
        policy = point | {
            "cycle_time": stockout + wait,
            "shortage_time": wait,
            "lot_size": demand * (bought * stockout + kept),
            "deteriorated": demand * (bought - 1) * stockout,
        }
        each = given["holding_cost"] * held * stockout**2 + given.get("shortage_cost", 0) * waited
        each = each + given.get("lost_sale_cost", 0) * (wait - kept)
        cost = (given["setup_cost"] + given["unit_cost"] * policy["lot_size"] + demand * each) / policy["cycle_time"]
        return Plan(cost + sum(evaluate(text, policy) for text in given["costs"].values()), policy)


def _stock(linear, quadratic):
    """The lot and the area under the stock, for unit demand over a unit of time.

    By the time u, the logarithm of the stock has lost `linear * u + quadratic * u^2` to decay.
    """

    def decayed(time):
        return linear[..., None, None] * time + quadratic[..., None, None] * time**2

    sale = NODES[:, None]
    bought = np.exp(decayed(sale))[..., 0] @ WEIGHTS
    held = np.exp(decayed(sale) - decayed(sale * NODES)) @ WEIGHTS @ (WEIGHTS * NODES)
    return np.where(linear + quadratic < MOST_DECAY, bought, np.inf), held
