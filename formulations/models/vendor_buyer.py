"""After Yang and Wee (2000): a vendor who makes one lot a cycle, and ships it to a buyer in equal parts.

Their joint stock follows the EPQ. The buyer's is one EOQ cycle for each shipment, and the vendor holds the rest.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping

import numpy as np
from scipy.special import exprel

from formulations.modelling import functions as f
from formulations.modelling import parameters
from formulations.modelling.builder import Builder
from formulations.modelling.compiled import Array
from formulations.modelling.model import Model
from formulations.modelling.parameters import (
    NonNegative,
    Pair,
    ParameterValues,
    Positive,
    QuantityValues,
    default,
)
from formulations.modelling.scope import Scope
from formulations.models import classical
from formulations.models.classical import decaying


class VendorBuyer(Model):
    """One item that a vendor makes in lots and a buyer receives in several shipments."""

    name = "vendor-buyer"
    broad_valleys = True

    class Parameters(parameters.Parameters):
        production_rate: Positive
        demand_rate: Positive
        deterioration_rate: NonNegative = 0.0
        setup_cost: NonNegative
        order_cost: NonNegative  # of each shipment
        holding_cost: Pair  # vendor, buyer
        deterioration_cost: Pair = default(0)  # vendor, buyer

    def exact(self, m: Builder, p: Scope) -> None:
        cycle, shipments = m.variable("cycle_time", positive=True), m.variable("shipments", lower=1, integer=True)
        demand, decay, run_time = p.demand_rate, p.deterioration_rate, m.variable("run_time")
        run = m.phase(
            "run", decaying(p.production_rate, demand, decay), duration=run_time, initial={"stock": 0}, kind="run"
        )
        idle = classical.deplete(m, run, demand, decay, cycle)
        full = {"stock": m.variable("shipment_size")}
        buyer = m.phase(
            "buyer", decaying(0, demand, decay), duration=cycle / shipments, initial=full, until={"stock": 0}, kind=None
        )

        m.quantity("lot_size", p.production_rate * run_time)
        m.quantity("peak_stock", run.final["stock"])
        joint = m.quantity("average_stock", (run.total["held"] + idle.total["held"]) / cycle)
        with_buyer = m.quantity("buyer_stock", shipments * buyer.total["held"] / cycle)
        stock = f.concat(m.quantity("vendor_stock", joint - with_buyer), with_buyer)
        m.quantity("deteriorated", decay * joint * cycle)
        m.cost("setup", p.setup_cost / cycle)
        m.cost("orders", p.order_cost * shipments / cycle)
        m.cost("holding", f.sum(p.holding_cost * stock))
        m.cost("deterioration", decay * f.sum(p.deterioration_cost * stock))

    def validate(self, p: ParameterValues, form: str) -> None:
        classical.require_surplus(p.production_rate, p.demand_rate)

    def curves(self, p: ParameterValues, q: QuantityValues) -> Mapping[str, tuple[Array, Array]]:
        between, shares = q.cycle_time / q.shipments, np.linspace(0, 1, 17)
        left = between * (1 - shares)
        stock = p.demand_rate * left * exprel(p.deterioration_rate * left)
        return {
            "the buyer's": (between * np.add.outer(range(q.shipments), shares).ravel(), np.tile(stock, q.shipments))
        }

    def review(self, p: ParameterValues, q: QuantityValues) -> Iterator[str]:
        if q.vendor_stock < -1e-9 * q.average_stock:
            yield "vendor_stock is negative: this model ships goods before they are made. Require vendor_stock >= 0."
