"""After Chen, Min, Teng and Li (2016): demand that follows the stock on display, and its freshness.

The shelf is kept full from a back room until that is empty, and then runs down. What is left when the next lot
arrives goes for salvage. The decisions are the lot, the shelf and the cycle.
"""

from __future__ import annotations

from functools import partial

from formulations.modelling import functions as f
from formulations.modelling import parameters, ranges
from formulations.modelling.algebra import Expr, Value
from formulations.modelling.builder import Builder
from formulations.modelling.model import Model
from formulations.modelling.parameters import (
    LawOfTimeAndStock,
    NonNegative,
    ParameterValues,
    Positive,
)
from formulations.modelling.scope import Scope


class ShelfSpace(Model):
    """One fresh item whose sales follow the display, with the size of the shelf as a decision."""

    name = "shelf-space"
    objective = "profit"

    class Parameters(parameters.Parameters):
        demand_rate: LawOfTimeAndStock  # of the stock on the shelf
        shelf_life: Positive
        price: NonNegative
        salvage_price: NonNegative = 0.0
        setup_cost: NonNegative
        unit_cost: NonNegative
        holding_cost: NonNegative
        shelf_cost: NonNegative  # for each unit of space and each cycle

    def exact(self, m: Builder, p: Scope) -> None:
        def selling(t: Expr, stock: Expr, display: Expr | None = None) -> dict[str, Value]:
            sales = p.demand_rate(t, f.positive(stock) if display is None else display)
            return {"stock": -sales, "demand": sales, "held": stock}

        cycle, shelf = (
            m.variable("cycle_time", upper=p.shelf_life, positive=True),
            m.variable("shelf_space", positive=True),
        )
        full_time, lot = m.variable("full_time"), m.variable("lot_size")
        full = m.phase(
            "full", partial(selling, display=shelf), duration=full_time, initial={"stock": lot}, until={"stock": shelf}
        )
        rest = m.phase("depletion", selling, after=full, end=cycle, runs_out="stock")
        left = m.quantity("end_stock", rest.final["stock"])
        m.balance("no_shortage", left >= 0)

        m.quantity("average_stock", m.total("held") / cycle)
        accounts = m.accounts(cycle)
        accounts.pay("revenue", -p.price * (lot - left))
        accounts.pay("salvage", -p.salvage_price * left)
        accounts.pay("setup", p.setup_cost)
        accounts.pay("production", p.unit_cost * lot)
        accounts.accrue("holding", "held", p.holding_cost)
        accounts.pay("shelf", p.shelf_cost * shelf)

    def validate(self, p: ParameterValues, form: str) -> None:
        ranges.require_in_range(p.demand_rate, ranges.sample_times(p.shelf_life), stock=1.0)
