"""Several items made once each, on one machine, in a shared cycle."""

import numpy as np
from scipy.optimize import brentq

from .constant_decay import carrying_cost, classical_cycle, run_and_idle, run_time, steady_stock
from .results import Optimum, Plan, conclude
from .search import REACH, minimise


def price(parameters, cycle_time):
    """The plan with this cycle, whether or not it fits: `load` is the machine's share of time in use."""
    cost, busy, rows = 0.0, 0.0, []
    for item in parameters["items"]:
        production, _, decay = rates = _rates(item)
        run = run_time(cycle_time, *rates)
        _, peak, area = run_and_idle(run, *rates)
        cost += item["setup_cost"] + item.get("unit_cost", 0) * production * run + carrying_cost(item) * area
        busy += run + item.get("setup_time", 0)
        rows.append((run, production * run, peak, decay * area))
    names = ("run_time", "lot_size", "peak_stock", "deteriorated")
    policy = dict(zip(names, zip(*rows, strict=True), strict=True))
    return Plan(cost / cycle_time, {"cycle_time": cycle_time, "load": busy / cycle_time, **policy})


def optimise(parameters, machine=True):
    """The optimum, with or without the constraint that runs and setups fit in the cycle."""
    items = parameters["items"]
    scale = np.median([_own_cycle(item) for item in items])
    widest = (scale / REACH, REACH * (scale + sum(item.get("setup_time", 0) for item in items)))
    cycles = _cycles_that_fit(parameters, widest, scale) if machine else widest
    if cycles is None:
        return Optimum("infeasible")
    _, (cycle,) = minimise(lambda cycle: price(parameters, cycle).cost, [cycles], scale)
    endless = sum(map(_endless_cost, items)) if cycles[1] == widest[1] else np.inf
    return conclude(price(parameters, cycle), endless)


def _cycles_that_fit(parameters, widest, scale):
    """Run times are convex in the cycle, so the cycles that fit are one interval."""

    def load(cycle):
        return price(parameters, cycle).policy["load"]

    least, (easiest,) = minimise(load, [widest], scale)
    if least > 1:
        return None
    return [end if load(end) <= 1 else brentq(lambda c: load(c) - 1, easiest, end, xtol=1e-300) for end in widest]


def _rates(item):
    return item["production_rate"], item["demand_rate"], item.get("deterioration_rate", 0)


def _own_cycle(item):
    production, demand, decay = _rates(item)
    carrying = carrying_cost(item) + decay * item.get("unit_cost", 0)
    return classical_cycle(item["setup_cost"], carrying, production, demand)


def _endless_cost(item):
    production, demand, decay = _rates(item)
    return item.get("unit_cost", 0) * production + carrying_cost(item) * steady_stock(production - demand, decay)
