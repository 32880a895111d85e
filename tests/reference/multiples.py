"""Items in whole multiples of a basic period, from closed forms: a knapsack at each period of a grid, then a polish."""

import numpy as np
from scipy.optimize import LinearConstraint, milp, minimize_scalar


def _by_item(p, cycle):
    """Each item's cost per unit time, and the machine time that it takes."""
    demand, decay = np.asarray(p["demand_rate"]), np.asarray(p["deterioration_rate"])
    if "production_rate" in p:
        run = np.log1p(demand / p["production_rate"] * np.expm1(decay * cycle)) / decay
        lot, busy = run * p["production_rate"], run + p["setup_time"]
    else:
        lot, busy = demand * np.expm1(decay * cycle) / decay, 0 * cycle
    lost = lot - demand * cycle
    return (p["setup_cost"] + lost * (p["holding_cost"] / decay + p["deterioration_cost"])) / cycle, busy


def _choice(p, period):
    most = 24 if "production_rate" in p else 120  # multiples tried
    costs, busy = _by_item(p, period * np.arange(1, most + 1)[:, None] * np.ones(len(p["demand_rate"])))
    best = costs.argmin(axis=0)
    if busy[best, np.arange(len(best))].sum() <= period:
        return tuple(best + 1)
    once = LinearConstraint(np.tile(np.eye(len(best)), most), 1, 1)
    rows = [once, LinearConstraint(busy.ravel(), ub=period)]
    found = milp(costs.ravel(), constraints=rows, integrality=1, options={"mip_rel_gap": 0})
    return None if found.x is None else tuple(found.x.reshape(most, -1).argmax(axis=0) + 1)


def least_cost(p, shortest, longest):
    major = p.get("major_setup_cost", 0)

    def polished(multiples):
        def cost(log_period):
            costs, busy = _by_item(p, (period := np.exp(log_period)) * np.array(multiples))
            return (costs.sum() + major / period) * (1 + 1e3 * max(busy.sum() / period - 1, 0))

        grid = np.log(np.geomspace(shortest, longest, 200))
        at = np.clip(np.argmin([cost(x) for x in grid]), 1, len(grid) - 2)
        return minimize_scalar(cost, bracket=grid[at - 1 : at + 1], method="golden", tol=1e-14).fun

    periods = np.geomspace(shortest, longest, 60 if "production_rate" in p else 2000)
    chosen = [(period, multiples) for period in periods if (multiples := _choice(p, period))]
    chosen.sort(key=lambda pair: _by_item(p, pair[0] * np.array(pair[1]))[0].sum() + major / pair[0])
    return min(map(polished, {multiples for _, multiples in chosen[:30]}))
