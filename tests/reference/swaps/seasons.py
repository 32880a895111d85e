"""One item whose demand, deterioration and holding cost swing or step within the cycle.

A plan is the time at which stock runs out and the time at which the cycle ends. Every customer waits.
"""

import numpy as np

from ..laws import Law
from ..quadrature import Integral
from ..results import Plan
from ..varying_decay import Cycles
from .grids import minimise


class Seasons:
    """`cycle` is a rough length of the cycle. `period` is that of any waves, and `steps` are the laws' jumps."""

    model = "single-item"

    def __init__(self, keywords, cycle, period=None, steps=()):
        self.keywords, self._last = keywords, max(16 * cycle, 8 * (period or 0))
        spacing = min(cycle / 60, (period or np.inf) / 14)
        near = np.arange(spacing, 3 * cycle, spacing)
        self._times = np.unique([cycle / 1000, *near, *np.geomspace(3 * cycle, self._last, 250), *steps])

        demand, holding = Law(keywords["demand_rate"]), Law(keywords["holding_cost"])
        production = Law(keywords["production_rate"]) if "production_rate" in keywords else None
        panels = int(4 * self._last / min(cycle, period or np.inf))
        edges = np.union1d(np.linspace(0, self._last, panels + 1), steps)
        self._stocked = Cycles(edges, demand, production, Law(keywords.get("deterioration_rate", 0)), holding)
        self._sold, self._moment = Integral(demand, edges), Integral(lambda t: t * demand(t), edges)

    def optimise(self):
        axes = [self._times] * (2 if "shortage_cost" in self.keywords else 1)
        best = self._plan(*minimise(lambda *times: self._plan(*times).cost, axes))
        # A cost that still falls at the end of the grid may fall below the best beyond it.
        late, last = (
            self._plan(*np.ix_(*axes[1:], self._last * np.linspace(*span, 60))).cost.min()
            for span in ((0.5, 0.75), (0.75, 1))
        )
        return best if best.policy["cycle_time"] < self._last / 3 and 1.001 * best.cost < late < last else None

    def price(self, policy):
        stockout, end = policy["stocked_time"], policy["cycle_time"]
        shortage = 1 - stockout / end
        violation = max(-shortage, shortage - ("shortage_cost" in self.keywords), end / self._last - 1)
        return self._plan(min(stockout, end), end).cost, violation

    def _plan(self, stockout, end=None):
        given, end = self.keywords, stockout if end is None else end
        _, lot, carrying = self._stocked(0.0, stockout)
        owed = self._sold(end) - self._sold(stockout)
        waited = (
            end * owed
            - (self._moment(end) - self._moment(stockout))
            - owed**2 / (2 * given.get("production_rate", np.inf))
        )
        cost = given["setup_cost"] + carrying + given["unit_cost"] * (lot + owed)
        cost = (cost + given.get("shortage_cost", 0) * waited) / end
        policy = {"stocked_time": stockout, "cycle_time": end, "lot_size": lot + owed}
        return Plan(np.where(stockout <= end, cost, np.inf)[()], policy)
