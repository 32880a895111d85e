"""After Goyal (1974) and Silver (1976): items that share the major cost of an order.

An order is placed every basic period. Each item joins it every so many periods, and arrives at once.
"""

from __future__ import annotations

from typing import Annotated

from pydantic import Field

from formulations.modelling import parameters
from formulations.modelling.builder import Builder
from formulations.modelling.parameters import (
    NonNegative,
    Positive,
    default,
)
from formulations.modelling.scope import Scope
from formulations.models.classical import decaying
from formulations.models.items import ItemModel


class JointReplenishment(ItemModel):
    """Several items bought from one supplier, each in every so many of the orders."""

    name = "joint-replenishment"
    broad_valleys = True

    class Parameters(parameters.Parameters):
        name: Annotated[tuple[str, ...], Field(min_length=1)]
        major_setup_cost: Positive
        demand_rate: tuple[Positive, ...]
        setup_cost: tuple[NonNegative, ...]
        unit_cost: tuple[NonNegative, ...] = default(0)
        holding_cost: tuple[NonNegative, ...]
        deterioration_rate: tuple[NonNegative, ...] = default(0)
        deterioration_cost: tuple[NonNegative, ...] = default(0)

        aligned = (
            *("name", "demand_rate", "setup_cost", "unit_cost", "holding_cost"),
            *("deterioration_rate", "deterioration_cost"),
        )

    def exact(self, m: Builder, p: Scope) -> None:
        period, count = m.variable("basic_period", positive=True), len(p.name)
        cycle = m.quantity("cycle_time", period * m.variable("multiple", size=count, lower=1, integer=True))
        lot, selling = m.variable("lot_size", size=count), decaying(0, p.demand_rate, p.deterioration_rate)
        m.phase("depletion", selling, duration=cycle, initial={"stock": lot}, until={"stock": 0})

        m.quantity("average_stock", m.total("held") / cycle)
        spoilt = m.quantity("deteriorated", p.deterioration_rate * m.total("held"))
        m.cost("major_setup", p.major_setup_cost / period)
        accounts = m.accounts(cycle)
        accounts.pay("setup", p.setup_cost)
        accounts.pay("production", p.unit_cost * lot)
        accounts.accrue("holding", "held", p.holding_cost)
        accounts.pay("deterioration", p.deterioration_cost * spoilt)
