"""A run that a random breakdown may cut short, priced as expected cost over expected cycle length."""

import numpy as np
from scipy import stats

from .constant_decay import carrying_cost, classical_cycle, run_and_idle, steady_stock
from .laws import Law
from .quadrature import Integral, gauss_rule, graded_edges
from .results import Plan, conclude
from .search import REACH, minimise

REPAIR_TIMES = {
    "exponential": lambda rate: stats.expon(scale=1 / rate),
    "uniform": lambda low, high: stats.uniform(low, high - low),
    "gamma": lambda shape, scale: stats.gamma(shape, scale=scale),
    "weibull": lambda shape, scale: stats.weibull_min(shape, scale=scale),
}
SURE_BREAKDOWN = 45  # a run of this many mean times to failure is completed once in 1e19


def price(parameters, run_time):
    """The plan with this planned run. Its `cycle_time` is the expected one."""
    return _pricer(parameters, np.max(run_time))(run_time)


def optimise(parameters):
    production, demand, decay = _rates(parameters)
    carrying, failure_rate = carrying_cost(parameters), parameters["breakdown_rate"]
    scale = classical_cycle(parameters["setup_cost"], carrying, production, demand) * demand / production
    longest = SURE_BREAKDOWN / failure_rate if failure_rate else REACH * scale
    plan = _pricer(parameters, longest)
    _, (run,) = minimise(lambda run: plan(run).cost, [(scale / REACH, longest)], scale)
    endless = plan(longest).cost if failure_rate else carrying * steady_stock(production - demand, decay)
    return conclude(plan(run), endless)


def _rates(parameters):
    return parameters["production_rate"], parameters["demand_rate"], parameters.get("deterioration_rate", 0)


def _pricer(parameters, longest):
    """A function that prices any planned run up to `longest`."""
    rates, failure_rate = _rates(parameters), parameters["breakdown_rate"]
    shortage = _Shortage(parameters)

    def uninterrupted(run):
        length, _, area = run_and_idle(run, *rates)
        return parameters["setup_cost"] + carrying_cost(parameters) * area, length

    kinks = [_run_that_lasts(cover, *rates) for cover in shortage.kinks]
    edges = graded_edges(1e-10 * longest, longest, kinks)
    failures, _ = gauss_rule(edges)
    cost, length = uninterrupted(failures)
    shortage_cost, wait = shortage.expected(length - failures)
    density = failure_rate * np.exp(-failure_rate * failures)
    broken_cost = Integral(lambda _: density * (cost + parameters["repair_cost"] + shortage_cost), edges)
    broken_length = Integral(lambda _: density * (length + wait), edges)

    def plan(run):
        cost, length = uninterrupted(run)
        survival = np.exp(-failure_rate * run)
        cycle = broken_length(run) + survival * length
        return Plan((broken_cost(run) + survival * cost) / cycle, {"run_time": run, "cycle_time": cycle})

    return plan


def _run_that_lasts(cover, production, demand, decay):
    """The run whose stock lasts for `cover` once the machine stops."""
    if not decay:
        return cover * demand / (production - demand)
    filled = demand * np.expm1(min(decay * cover, 500)) / (production - demand)
    return -np.log1p(-filled) / decay if filled < 1 else np.inf


class _Shortage:
    """The shortage that follows a breakdown, if the repair outlasts the stock."""

    def __init__(self, parameters):
        arguments = dict(parameters["repair_time"])
        self._repair = REPAIR_TIMES[arguments.pop("distribution")](**arguments)
        self._share = Law(parameters["backorder_fraction"])
        self._parameters = parameters
        self._ends = self._repair.support()[0], self._repair.isf(1e-18)
        share_kinks = self._share.kinks(self._ends[1])
        self._waits = graded_edges(1e-7 * self._repair.mean(), self._ends[1], share_kinks, ratio=1.5)
        self.kinks = [end - wait for end in self._ends for wait in (0, *share_kinks)]

    def expected(self, cover):
        """Its expected cost and length, when the stock in hand lasts for `cover`."""
        cover = cover[..., None]
        shortest, longest = (np.maximum(end - cover, 0) for end in self._ends)
        wait, weights = gauss_rule(np.clip(self._waits, shortest, longest))
        waited = weights * wait * self._repair.pdf(cover[..., None] + wait)
        kept, prices = self._share(wait), self._parameters
        unit_cost = prices["backorder_cost"] * kept + prices["lost_sale_cost"] * (1 - kept)
        return prices["demand_rate"] * (waited * unit_cost).sum(axis=(-2, -1)), waited.sum(axis=(-2, -1))
