"""Plays a master schedule through, period by period, for the check.

It keeps each lot apart, by the period in which it was made, and serves demand from the oldest. It reads only what a
planner decides: the lots and setups, what is delivered, given up and discarded, and the overtime. It shares no code
with the MILP.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Set

import numpy as np

from formulations.modelling.linear import Replay
from formulations.modelling.parameters import ParameterValues, QuantityValues

_LIMITS = ("capacity", "shelf_life", "safety_stock", "min_lot", "lot_multiple")  # each a parameter and a constraint


def replay(p: ParameterValues, q: QuantityValues, dropped: Set[str]) -> Replay:
    p = ParameterValues(
        **{name: None if name in dropped and name in _LIMITS else value for name, value in vars(p).items()}
    )
    played = Replay(costs=defaultdict(float), violations=defaultdict(float))
    played.variables = {name: np.zeros(p.demand.shape) for name in ("stock", "backlog", "safety_shortfall")}
    load = sum(_Item(p, q, item, played).play() for item in range(len(p.name))) + np.zeros(p.demand.shape[1])
    allowed = 0.0 if p.overtime_cost is None else math.inf if p.max_overtime is None else p.max_overtime
    overtime = np.minimum(q.overtime, allowed)
    if p.capacity is not None:
        played.violations["capacity"] = float((load - p.capacity - overtime).max() / (load.max() or 1.0))
    played.variables["overtime"] = overtime
    played.costs["overtime"] = (p.overtime_cost or 0.0) * float(overtime.sum())
    return played


class _Item:
    """One item's store: `lots` holds what is left of each, by the period in which it was made, oldest first."""

    def __init__(self, p: ParameterValues, q: QuantityValues, item: int, played: Replay) -> None:
        self.p, self.q, self.item, self.played = p, q, item, played
        self.lots = {-math.ceil(p.opening_age[item] - 1e-9): float(p.opening_stock[item])}
        self.size = max(p.demand[item].max(), q.lot_size[item].max(), p.opening_stock[item]) or 1.0

    def given(self, name: str, otherwise: float) -> float:
        values = getattr(self.p, name)
        return otherwise if values is None else float(values[self.item])

    def breach(self, constraint: str, amount: float) -> None:
        self.played.violations[constraint] = max(self.played.violations[constraint], amount / self.size)

    def pay(self, term: str, parameter: str, amount: float, constraint: str = "stock_balance") -> None:
        """What has no price is not allowed."""
        if math.isinf(price := self.given(parameter, math.inf)):
            self.breach(constraint, amount)
        self.played.costs[term] += 0.0 if math.isinf(price) else price * amount

    def take(self, amount: float, made_from: float = -math.inf) -> float:
        """Remove the oldest stock, and return how much was lacking."""
        for made in [made for made in self.lots if made >= made_from]:
            taken = min(self.lots[made], amount)
            self.lots[made], amount = self.lots[made] - taken, amount - taken
            if not self.lots[made]:
                del self.lots[made]
        return amount

    def play(self) -> np.ndarray:
        """Returns the machine time that the item takes in each period."""
        p, q, item, owed = self.p, self.q, self.item, 0.0
        life, multiple = self.given("shelf_life", math.inf) + 1e-9, self.given("lot_multiple", 0.0)
        busy = np.zeros(p.demand.shape[1])
        for at, demand in enumerate(p.demand[item].tolist()):
            now, made, sold = at + 1, q.lot_size[item, at], q.sales[item, at]
            lost, discarded = q.lost_sales[item, at], q.discarded[item, at]
            setup = made > 1e-9 * self.size or q.setup[item, at] > 0.5
            busy[at] = setup * p.setup_time[item] + made / self.given("production_rate", math.inf)
            self.breach("min_lot", setup * (self.given("min_lot", 0.0) - made))
            self.breach("lot_multiple", abs(math.remainder(made, multiple)) if multiple else 0.0)

            before = sum(self.lots.values())
            self.lots = {when: left * math.exp(-p.deterioration_rate[item]) for when, left in self.lots.items()}
            spoilt, self.lots[now] = before - sum(self.lots.values()), made
            from_expired = self.take(sold, now + 1 - life)
            self.breach("shelf_life", from_expired)
            self.breach("stock_balance", max(self.take(from_expired + discarded), -made, -sold, -lost, -discarded))
            self.breach("shelf_life", sum(left for when, left in self.lots.items() if when + life - 1 < now + 1))
            stock, owed = sum(self.lots.values()), owed + demand - lost - sold
            short = max(self.given("safety_stock", 0.0) - stock, 0.0)
            self.breach("stock_balance", max(-owed, owed * (now == len(busy)), lost - demand))

            self.pay("setup", "setup_cost", setup)
            self.pay("production", "unit_cost", made)
            self.pay("holding", "holding_cost", stock)
            self.pay("deterioration", "deterioration_cost", spoilt + discarded)
            self.pay("shortage", "shortage_cost", max(owed, 0.0))
            self.pay("lost_sales", "lost_sale_cost", lost)
            self.pay("safety", "safety_cost", short, "safety_stock")
            short *= math.isfinite(self.given("safety_cost", math.inf))
            for name, value in (("stock", stock), ("backlog", owed), ("safety_shortfall", short)):
                self.played.variables[name][item, at] = value if value > 1e-12 * self.size else 0.0  # type: ignore[index]
        return busy
