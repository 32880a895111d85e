"""One item under general laws: run, depletion, shortage and, with a production rate, clearing.

Demand must be affine in the stock, so that its slope acts as a second decay rate. With both a production
rate and shortages it must not depend on time.
"""

from itertools import pairwise, product

import numpy as np

from .laws import Law
from .quadrature import Integral, gauss_rule, graded_edges
from .results import Plan, conclude
from .search import REACH, minimise
from .varying_decay import Cycles

FAR = 1e90  # a time at which every law has reached its limit
LARGE_STOCK = 2.0**60
MOST_DECAY = 600  # the integrating factor must not overflow


def price(parameters, stockout_time, longest_wait=0.0):
    """The plan whose stock runs out at `stockout_time` and whose supply resumes `longest_wait` later."""
    item = _Item(parameters)
    return item.pricer(np.max(stockout_time) or 1.0, np.max(longest_wait))(stockout_time, longest_wait)


def optimise(parameters):
    item = _Item(parameters)
    scale = item.rough_cycle()
    last = item.last_stockout(REACH * scale)
    # Each range of stockout times has integrals of its own, since long ones lose digits for short cycles.
    stockouts = [0, *(end for end in scale * np.array([4, 100]) if end < last), last]
    longest_wait = REACH * scale if "shortage_cost" in parameters else 0
    waits = [[piece] for piece in pairwise([0, *item.share.kinks(REACH * scale), longest_wait])]
    plans = []
    for stockout, wait in product(pairwise(stockouts), waits if longest_wait else [[]]):
        plan = item.pricer(stockout[1], longest_wait)
        _, times = minimise(lambda *times, plan=plan: plan(*times).cost, [stockout, *wait], scale)
        plans.append(plan(*times))
    best = min(plans, key=lambda plan: plan.cost)
    optimum = conclude(best, item.endless_cost())
    if optimum.policy and best.policy["stockout_time"] > 0.999 * last:
        raise ValueError("The optimum lies beyond the longest cycle that can be priced.")
    return optimum


class _Item:
    def __init__(self, parameters):
        self.parameters = {"unit_cost": 0, "deterioration_cost": 0, "lost_sale_cost": 0} | parameters
        self.production = parameters.get("production_rate")
        self.demand = Law(parameters["demand_rate"])
        self.deterioration = Law(parameters.get("deterioration_rate", 0))
        self.holding = Law(parameters["holding_cost"])
        self.share = Law(parameters.get("backorder_fraction", 1))
        none, some, twice = (self.demand(1, stock) for stock in (0, LARGE_STOCK, 2 * LARGE_STOCK))
        if not np.isclose(none + twice, 2 * some):
            raise ValueError("Demand must be affine in the stock.")
        if self.production and "shortage_cost" in parameters and self.demand(0) != none:
            raise ValueError("Demand must not depend on time while a backlog is cleared.")

    def decay(self, time):
        return self.deterioration(time) + (self.demand(time, LARGE_STOCK) - self.demand(time)) / LARGE_STOCK

    def carrying(self, time):
        return self.holding(time) + self.parameters["deterioration_cost"] * self.deterioration(time)

    def rough_cycle(self):
        """The time at which carrying stock has cost about one setup."""
        times = np.geomspace(1e-9, 1e9, 400)
        surplus = self.demand(times) * (1 - self.demand(0) / (self.production or np.inf))
        carrying = self.carrying(times) + self.parameters["unit_cost"] * self.decay(times)
        return times[np.argmax(surplus * carrying * times**2 / 2 > self.parameters["setup_cost"])]

    def last_stockout(self, end):
        edges = self._edges(end)
        return edges[Integral(self.decay, edges)(edges) < (MOST_DECAY if self.production else 50)][-1]

    def endless_cost(self):
        """The cheaper of never stopping the machine and never starting it."""
        prices, demand, costs = self.parameters, self.demand(FAR), [np.inf]
        if self.production and self.decay(FAR):
            stock = (self.production - demand) / self.decay(FAR)
            costs.append(prices["unit_cost"] * self.production + self.carrying(FAR) * stock)
        if "shortage_cost" in prices:
            costs.append(demand * (prices["lost_sale_cost"] + prices["shortage_cost"] * FAR * self.share(FAR)))
        return min(costs)

    def pricer(self, last_stockout, longest_wait):
        """A function that prices any stockout time and wait up to these."""
        production = self.production and Law(self.production)
        cycles = Cycles(self._edges(last_stockout), self.demand, production, self.decay, self.carrying)
        waits = np.zeros(2)
        if longest_wait:
            waits = graded_edges(1e-8 * longest_wait, longest_wait, self.share.kinks(longest_wait), ratio=2)

        def plan(stockout, wait=0.0):
            stockout, wait = np.broadcast_arrays(stockout, wait)
            run, lot, carrying = cycles(0.0, stockout)
            clearing, backlog, backordered, waited, lost = self._shortage(waits, stockout, wait)
            prices, lot, cycle = self.parameters, lot + backordered, stockout + wait + clearing
            cost = prices["setup_cost"] + prices["unit_cost"] * lot + carrying
            cost = cost + prices.get("shortage_cost", 0) * waited + prices["lost_sale_cost"] * lost
            policy = {
                "cycle_time": cycle,
                "lot_size": lot,
                "max_backlog": backlog,
                "lost_sales": lost,
                "stop_time": run,
                "stockout_time": stockout,
                "longest_wait": wait,
            }
            return Plan(cost / cycle, policy)

        return plan

    def _shortage(self, edges, stockout, longest_wait):
        """The clearing time, largest backlog, units backordered, area under the backlog and units lost."""
        wait, weights = gauss_rule(np.minimum(edges, longest_wait[..., None]))
        arrivals = weights * self.demand((stockout + longest_wait)[..., None, None] - wait)
        kept = self.share(wait)
        backlog, waited, lost = ((arrivals * part).sum(axis=(-2, -1)) for part in (kept, kept * wait, 1 - kept))
        if not self.production:
            return 0, backlog, backlog, waited, lost
        demand, kept = self.demand(0), self.share(0)
        clearing = backlog / (self.production - kept * demand)
        waited, lost = waited + backlog * clearing / 2, lost + (1 - kept) * demand * clearing
        return clearing, backlog, self.production * clearing, waited, lost

    def _edges(self, end):
        """Graded steeply enough for a Weibull rate of shape 0.3, which is singular at 0."""
        kinks = [kink for law in (self.demand, self.deterioration, self.holding) for kink in law.kinks(end)]
        return graded_edges(1e-50 * end, end, kinks)
