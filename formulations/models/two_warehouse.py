"""After Sarma (1987): an own store of limited capacity, and a rented one for the rest of the lot.

The rented store is emptied first, while the own stock only deteriorates. The decision is the lot.
"""

from __future__ import annotations

from formulations.modelling import functions as f
from formulations.modelling import parameters
from formulations.modelling.algebra import Expr, Value
from formulations.modelling.builder import Builder
from formulations.modelling.model import Model
from formulations.modelling.parameters import (
    NonNegative,
    Pair,
    Positive,
    default,
)
from formulations.modelling.scope import Scope


class TwoWarehouse(Model):
    """One item whose lot may overflow the own store into a rented one."""

    name = "two-warehouse"

    class Parameters(parameters.Parameters):
        demand_rate: Positive
        capacity: NonNegative  # of the own store
        setup_cost: NonNegative
        rent: NonNegative = 0.0  # for each cycle that rents
        unit_cost: NonNegative = 0.0
        holding_cost: Pair  # own, rented
        deterioration_rate: Pair = default(0)  # own, rented
        deterioration_cost: NonNegative = 0.0

    def exact(self, m: Builder, p: Scope) -> None:
        def selling(t: Expr, stock: Expr, rented: Value = 0.0) -> dict[str, Value]:
            own = stock - rented
            spoilt = p.deterioration_rate[0] * own + p.deterioration_rate[1] * rented
            holding = p.holding_cost[0] * own + p.holding_cost[1] * rented
            totals = {"demand": p.demand_rate, "held": stock, "holding": holding, "spoilt": spoilt}
            return {"stock": -p.demand_rate - spoilt, **totals}

        def renting(t: Expr, stock: Expr, rented: Expr) -> dict[str, Value]:
            return selling(t, stock, rented) | {"rented": -p.demand_rate - p.deterioration_rate[1] * rented}

        lot = m.quantity("peak_stock", m.variable("lot_size", positive=True))
        overflow = m.quantity("rented_stock", f.max(lot - p.capacity, 0))
        first = m.phase("rented", renting, initial={"stock": lot, "rented": overflow}, until={"rented": 0})
        last = m.phase("own", selling, after=first, initial={"stock": first.final["stock"]}, until={"stock": 0})

        cycle = m.quantity("cycle_time", last.end)
        m.quantity("average_stock", m.total("held") / cycle)
        m.quantity("deteriorated", m.total("spoilt"))
        accounts = m.accounts(cycle)
        accounts.pay("setup", p.setup_cost)
        accounts.pay("rent", p.rent * (lot > p.capacity))
        accounts.pay("production", p.unit_cost * lot)
        accounts.accrue("holding", "holding")
        accounts.accrue("deterioration", "spoilt", p.deterioration_cost)
