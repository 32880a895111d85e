"""One item at constant rates, whose swapped costs depend on the lot: price breaks, trucks and pallets.

A plan is its lot and the share of the lot that is backordered. Everything else follows in closed form.
"""

from itertools import pairwise

import numpy as np

from ..results import Plan
from .grids import minimise
from .numbers import evaluate

REACH = 1e4  # classical lots
ROUNDING = 1e-7  # a lot this close to a break may count as on either side


class Lots:
    """`breaks` are the lots at which a cost jumps or kinks, and `largest` is the most that a lot may be.

    The constraints in `keywords` are not read. A constant `pallet` makes the lot a multiple of it, and a
    constant `truck` is what each of the `trucks` holds.
    """

    model = "single-item"

    def __init__(self, keywords, breaks=(), largest=np.inf):
        self.keywords, self._breaks, self._largest = keywords, breaks, largest
        self._pallet, self._truck = (keywords.get("constants", {}).get(name) for name in ("pallet", "truck"))

    def optimise(self):
        given = self.keywords
        classical = np.sqrt(2 * given["setup_cost"] * given["demand_rate"] / given["holding_cost"])
        shares = np.linspace(0, 1, 41) if "shortage_cost" in given else np.zeros(1)
        if self._pallet:
            last = min(self._largest, 30 * max([classical, self._pallet, *self._breaks]))
            lots = self._pallet * np.arange(1, last / self._pallet + 0.5)
        else:
            last = min(self._largest, REACH * classical)
            pieces = [np.linspace(*piece, 9) for piece in pairwise(self._breaks)]
            lots = np.unique(np.concatenate([np.geomspace(classical / 100, last, 500), self._breaks, *pieces]))
        best = self._plan(*minimise(lambda *point: self._plan(*point).cost, [lots, shares], bool(self._pallet)))
        for lot in () if self._pallet else (at for at in self._breaks if at <= last):  # a stencil slides off a cusp
            at_break = minimise(lambda *point: self._plan(*point).cost, [np.array([lot]), shares], True)
            best = min(best, self._plan(*at_break), key=lambda plan: plan.cost)
        endless = self._plan(REACH * classical, np.linspace(0, 1, 41) * shares[-1]).cost.min()
        if last < self._largest and (best.policy["lot_size"] > last / 3 or endless < 1.001 * best.cost):
            return None
        return best

    def price(self, policy):
        lot = policy["lot_size"]
        share = policy["shortage_time"] * self.keywords["demand_rate"] / lot
        reached = [at for at in self._breaks if abs(lot / at - 1) <= ROUNDING]
        cost = self._plan(np.r_[lot * (1 + ROUNDING * np.array([-1, 0, 1])), reached], share).cost.min()
        violations = [0, lot / self._largest - 1, -share, share - ("shortage_cost" in self.keywords)]
        if self._pallet:
            violations.append(abs(max(round(lot / self._pallet), 1) * self._pallet / lot - 1))
        return cost, max(violations)

    def _plan(self, lot, share):
        given = self.keywords
        demand, decay = given["demand_rate"], given.get("deterioration_rate", 0)
        production, stocked, owed = given.get("production_rate", np.inf), lot * (1 - share), lot * share
        run, triangle = stocked / production, (1 / demand - 1 / production) / 2
        if decay:
            peak = stocked if production == np.inf else -(production - demand) * np.expm1(-decay * run) / decay
            lasts = run + np.log1p(decay * peak / demand) / decay
            held = (stocked - demand * lasts) / decay
        else:
            lasts, held = stocked / demand, triangle * stocked**2
        cycle = lasts + owed / demand
        policy = {"cycle_time": cycle, "lot_size": lot, "shortage_time": owed / demand, "average_stock": held / cycle}
        if self._pallet:
            policy["pallets"] = np.round(lot / self._pallet)
        if self._truck:
            policy["trucks"] = np.ceil(lot / self._truck - 1e-12)
        costs = {
            "setup": given["setup_cost"] / cycle,
            "production": given.get("unit_cost", 0) * lot / cycle,
            "holding": given["holding_cost"] * held / cycle,
            "shortage": given.get("shortage_cost", 0) * triangle * owed**2 / cycle,
        }
        costs |= {name: evaluate(text, given | policy) for name, text in given.get("costs", {}).items()}
        return Plan(sum(costs.values()), policy)
