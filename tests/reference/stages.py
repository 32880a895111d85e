"""A run through stages of constant rate, then depletion, then a shortage and its clearing.

This is the cycle of both the multi-state and the three-level model.
"""

from dataclasses import dataclass
from itertools import combinations

import numpy as np

from .constant_decay import build_up, classical_cycle, run_down, steady_stock
from .results import Plan, conclude
from .search import REACH, minimise


@dataclass(frozen=True)
class Shortage:
    """Rates per unit of time short, counting both the wait and the clearing."""

    growth: float = 0.0  # of the largest backlog
    output: float = 0.0
    lost: float = 0.0
    running_cost: float = 0.0
    backlog_cost: float = 0.0  # per unit and unit time

    @classmethod
    def cleared_at(cls, good_rate, demand, backlog_cost, kept=1.0, yield_=1.0, unit_cost=0.0, lost_cost=0.0):
        backordered, lost = kept * demand, (1 - kept) * demand
        output = backordered / yield_
        growth = backordered * (1 - backordered / good_rate)
        return cls(growth, output, lost, unit_cost * output + lost_cost * lost, backlog_cost)

    def best_duration(self, cost, length):
        """The s that minimises (cost + a s + b s^2) / (length + s)."""
        if not self.growth:
            return 0 * length
        excess = np.maximum(cost - self.running_cost * length, 0) / (self.backlog_cost * self.growth / 2)
        return excess / (length + np.sqrt(length**2 + excess))


@dataclass(frozen=True)
class Stages:
    demand: float
    decay: float
    setup_cost: float
    carrying_cost: float
    net_rates: np.ndarray
    outputs: np.ndarray
    running_costs: np.ndarray
    shortage: Shortage
    standing_cost: float = 0.0

    def price(self, durations, shortage_time=None):
        """The plan with these durations; without `shortage_time`, with the best one."""
        stocks, area = [0.0], 0.0
        for rate, duration in zip(self.net_rates, durations, strict=True):
            stock, added = build_up(stocks[-1], rate, self.decay, duration)
            stocks.append(stock)
            area = area + added
        idle, added = run_down(stocks[-1], self.demand, self.decay)
        area, length = area + added, sum(durations) + idle
        cost = self.setup_cost + self.carrying_cost * area + _dot(self.running_costs, durations)
        short = self.shortage.best_duration(cost, length) if shortage_time is None else shortage_time
        backlog = self.shortage.growth * short
        cost = cost + short * (self.shortage.running_cost + self.shortage.backlog_cost * backlog / 2)
        policy = {
            "cycle_time": length + short,
            "lot_size": _dot(self.outputs, durations) + self.shortage.output * short,
            "peak_stock": np.max(np.broadcast_arrays(*stocks), axis=0),
            "switch_stock": stocks[1:-1],
            "max_backlog": backlog,
            "lost_sales": self.shortage.lost * short,
            "deteriorated": self.decay * area,
            "durations": durations,
            "shortage_time": short,
        }
        return Plan(self.standing_cost + cost / (length + short), policy)

    def optimise(self, runs=None):
        """The optimum when any set of `runs` is used; a run is a row of shares of time, one per stage.

        By default each stage is a run of its own, so that its duration is free.
        """
        runs = np.eye(len(self.net_rates)) if runs is None else np.array(runs)
        choices = [rows for size in range(1, len(runs) + 1) for rows in combinations(runs, size)]
        plans = [self._best(np.array(rows)) for rows in choices]
        # Among plans that differ only by rounding, the first uses the fewest stages.
        least = min(plan.cost for plan in plans)
        best = next(plan for plan in plans if plan.cost <= least * (1 + 1e-13))
        stocks = [steady_stock(run @ self.net_rates, self.decay) for run in runs]
        endless = min(runs @ self.running_costs + self.carrying_cost * np.array(stocks))
        if self.shortage.lost and not self.shortage.growth:
            endless = min(endless, self.shortage.running_cost)
        return conclude(best, self.standing_cost + endless)

    def _best(self, runs):
        def plan(*lengths):
            return self.price([_dot(shares, lengths) for shares in runs.T])

        production = self.demand + self.net_rates.min()
        carrying = self.carrying_cost + self.decay * max(self.running_costs / self.outputs)
        scale = classical_cycle(self.setup_cost, carrying, production, self.demand) * self.demand / production
        _, lengths = minimise(lambda *lengths: plan(*lengths).cost, [(0, REACH * scale)] * len(runs), scale)
        return plan(*lengths)


def _dot(rates, durations):
    return sum(rate * duration for rate, duration in zip(rates, durations, strict=True))
