"""Fixed start times with backorders. What is left to choose is how long each cycle waits, and perhaps a spend."""

import numpy as np

from ..laws import Law
from ..results import Plan
from .flows import Flows
from .grids import minimise
from .numbers import evaluate

NODES, SPENDS = 2001, 801


class Timetable:
    """A cycle's plan is when its supply begins. `charge` is an expression in each cycle's `max_backlog` and `lot_size`.

    A variable `spend` may be paid once, and then `holding_cost` is an expression in it.
    """

    model = "time-varying"

    def __init__(self, keywords, starts, charge=None):
        costs = ({"charge": f"sum({charge})"} if charge else {}) | (
            {"spent": "spend"} if "variables" in keywords else {}
        )
        self.keywords = keywords | {"fix": {"start_time": starts}, "costs": costs}
        demand, self._charge, self._unit_cost = keywords["demand_rate"], charge or 0, Law(keywords["unit_cost"])
        self._times = np.append(starts, keywords.get("horizon") or len(demand))
        self._production = keywords.get("production_rate", np.inf)
        self._flows = Flows(
            demand,
            int(self._times[-1]) if isinstance(demand, list) else self._times[-1],
            self._production,
            keywords.get("deterioration_rate"),
        )

    def optimise(self):
        """By the time at which each backlog is cleared, from which the supply follows in closed form."""
        grids = np.linspace(self._times[:-1], self._times[1:], NODES).T
        spends = np.linspace(0, self.keywords.get("variables", {}).get("spend", {}).get("upper", 0), SPENDS)
        least = sum(self._cycle(at, grid, spends[:, None])[0].min(axis=-1) for at, grid in enumerate(grids))
        spend = spends[np.argmin(spends + least)]
        cleared = [minimise(lambda t, at=at: self._cycle(at, t, spend)[0], [grid])[0] for at, grid in enumerate(grids)]
        costs, quantities = self._cycle(np.arange(len(grids)), np.array(cleared), spend)
        return Plan(self._total(costs, spend), quantities | {"start_time": self._times[:-1], "spend": spend})

    def price(self, policy):
        start, cleared = self._times[:-1], np.array(policy["supply_time"])
        for _ in range(400 * np.isfinite(self._production)):  # a contraction, as production exceeds demand
            cleared = policy["supply_time"] + self._flows.backlog(start, cleared)[0] / self._production
        spend = policy.get("spend", 0)
        costs = np.min(
            [self._cycle(np.arange(len(start)), cleared * (1 + hair), spend)[0] for hair in (-1e-9, 1e-9)], 0
        )
        outside = np.r_[np.abs(policy["start_time"] - start), start - cleared, cleared - self._times[1:]]
        return self._total(costs, spend), outside.max() / self._times[-1]

    def _total(self, costs, spend):
        return costs.sum() + len(costs) * self.keywords["setup_cost"] + spend

    def _cycle(self, number, cleared, spend):
        flows, start, end = self._flows, self._times[number], self._times[number + 1]
        (owed, waited), (stocked, _, held) = flows.backlog(start, cleared), flows.stock(cleared, end)
        supplied = cleared - owed / self._production
        quantities = {"lot_size": owed + stocked, "max_backlog": flows.sold(supplied) - flows.sold(start)}
        cost = self._unit_cost(supplied) * quantities["lot_size"] + self.keywords["shortage_cost"] * waited
        cost = cost + evaluate(self.keywords["holding_cost"], {"spend": spend}) * held
        return cost + evaluate(self._charge, quantities), quantities | {"supply_time": supplied}
