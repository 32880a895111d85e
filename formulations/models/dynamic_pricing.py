"""After Abad (1996): a price that may change at any moment of the cycle, the shortage included.

A lot arrives at once and runs down. If shortages have a cost, customers then wait for the next lot or go
elsewhere, and pay the price of the moment at which they asked.
"""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from formulations.errors import InputError
from formulations.modelling import functions as f
from formulations.modelling import parameters, ranges
from formulations.modelling.algebra import Expr, Value
from formulations.modelling.builder import Builder
from formulations.modelling.model import Model
from formulations.modelling.parameters import (
    LawOfPrice,
    LawOfTime,
    LawOfWait,
    NonNegative,
    ParameterValues,
    Positive,
    QuantityValues,
    default,
)
from formulations.modelling.scope import Scope


class DynamicPricing(Model):
    """One item whose price changes through the cycle as its stock ages."""

    name = "dynamic-pricing"
    objective = "profit"

    class Parameters(parameters.Parameters):
        demand_rate: LawOfPrice
        min_price: NonNegative
        max_price: Positive
        deterioration_rate: LawOfTime = default(0)
        setup_cost: NonNegative
        unit_cost: NonNegative = 0.0
        holding_cost: NonNegative
        shortage_cost: NonNegative | None = None  # absent: no shortages
        backorder_fraction: LawOfWait = default(1)

    def exact(self, m: Builder, p: Scope) -> None:
        def selling(t: Expr, stock: Expr, price: Expr) -> dict[str, Value]:
            sales, spoilt = p.demand_rate(price, t), p.deterioration_rate(t) * stock
            return {
                "stock": -sales - spoilt,
                "demand": sales,
                "takings": price * sales,
                "held": stock,
                "spoilt": spoilt,
            }

        def waiting(t: Expr, backlog: Expr, price: Expr) -> dict[str, Value]:
            sales = p.demand_rate(price, t) * f.max(p.backorder_fraction(cycle - t), 0)
            return {"backlog": sales, "demand": sales, "takings": price * sales, "waited": backlog}

        stocked = m.variable("stocked_time", positive=True, may_vanish=p.shortage_cost is not None)
        prices = {"price": (p.min_price, p.max_price)}
        short = 0.0 if p.shortage_cost is None else m.variable("shortage_time")
        cycle, lot = m.quantity("cycle_time", stocked + short), m.variable("peak_stock")
        sale = m.phase(
            "depletion", selling, duration=stocked, initial={"stock": lot}, until={"stock": 0}, controls=prices
        )
        if p.shortage_cost is not None:
            wait = m.phase(
                "shortage",
                waiting,
                after=sale,
                duration=short,
                initial={"backlog": 0},
                controls=prices,
                kind="shortage",
            )
            lot = lot + m.quantity("max_backlog", wait.final["backlog"])

        m.quantity("lot_size", lot)
        m.quantity("average_price", m.total("takings") / m.total("demand"))
        m.quantity("average_stock", m.total("held") / cycle)
        m.quantity("deteriorated", m.total("spoilt"))
        accounts = m.accounts(cycle)
        accounts.accrue("revenue", "takings", -1.0)
        accounts.pay("setup", p.setup_cost)
        accounts.pay("production", p.unit_cost * lot)
        accounts.accrue("holding", "held", p.holding_cost)
        accounts.accrue("shortage", "waited", p.shortage_cost)

    def validate(self, p: ParameterValues, form: str) -> None:
        if p.min_price > p.max_price:
            raise InputError(f"min_price = {p.min_price:g} is above max_price = {p.max_price:g}. Swap them.")
        ranges.require_in_range(p.demand_rate, np.linspace(p.min_price, p.max_price, 1025))
        self.review(p, QuantityValues(stocked_time=0.0, cycle_time=0.0))

    def review(self, p: ParameterValues, q: QuantityValues) -> Iterable[str]:
        ranges.require_until(q.stocked_time, p.deterioration_rate, may_spike=True)
        ranges.require_share(p.backorder_fraction, q.cycle_time - q.stocked_time)
        return ()
