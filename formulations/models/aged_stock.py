"""After Misra (1975), and Elsayed and Teresi (1983): an EPQ in which each unit deteriorates by its own age.

The stock is a band of ages, from its youngest unit to its oldest. Units enter it at a constant rate r, so r S(a)
of them are at age a, where S = exp(-H) and the hazard H is the integral of the deterioration rate. Summed over the
band, they spoil at r (S(youngest) - S(oldest_age)). Sales eat into one end of the band, and so move that end's age.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import Literal

from formulations.modelling import functions as f
from formulations.modelling import parameters, ranges
from formulations.modelling.algebra import Expr, Value
from formulations.modelling.builder import Builder
from formulations.modelling.model import Model
from formulations.modelling.parameters import (
    LawOfAge,
    NonNegative,
    ParameterValues,
    Positive,
    QuantityValues,
)
from formulations.modelling.scope import Scope
from formulations.models import classical


class AgedStock(Model):
    """One item whose units deteriorate by their own age, sold oldest or newest first."""

    name = "aged-stock"

    class Parameters(parameters.Parameters):
        production_rate: Positive
        demand_rate: Positive
        deterioration_rate: LawOfAge
        issue: Literal["fifo", "lifo"] = "fifo"
        setup_cost: NonNegative
        unit_cost: NonNegative = 0.0
        holding_cost: NonNegative
        deterioration_cost: NonNegative = 0.0

    def exact(self, m: Builder, p: Scope) -> None:
        fifo, demand = p.issue == "fifo", p.demand_rate
        entering = p.production_rate if fifo else p.production_rate - demand

        def hazard(age: Value) -> Expr:
            return f.integral(p.deterioration_rate, 0, f.positive(age) + 1e-100)  # a law may be infinite at 0

        def flows(supply: Value, stock: Expr, old: Expr, young: Value) -> dict[str, Value]:
            spoilt = -entering * f.exp(-young) * f.expm1(young - old)
            pace = 1 - demand / entering * f.exp(old) if fifo else 1.0
            totals = {"demand": demand, "held": stock, "spoilt": spoilt}
            return {"stock": supply - demand - spoilt, "oldest_age": pace, **totals}

        def making(t: Expr, stock: Expr, oldest_age: Expr) -> dict[str, Value]:
            return flows(p.production_rate, stock, hazard(oldest_age if fifo else t), 0.0)

        def selling(t: Expr, stock: Expr, oldest_age: Expr, _youngest: Expr) -> dict[str, Value]:
            old, young = hazard(oldest_age if fifo else t), hazard(t - run.end if fifo else _youngest)
            return flows(0, stock, old, young) | {"_youngest": 1.0 if fifo else 1 + demand / entering * f.exp(young)}

        run_time = m.variable("run_time", positive=True)
        run = m.phase("run", making, duration=run_time, initial={"stock": 0, "oldest_age": 0}, kind="run")
        idle = m.phase("depletion", selling, after=run, initial={**run.final, "_youngest": 0}, until={"stock": 0})

        cycle, lot = m.quantity("cycle_time", idle.end), m.quantity("lot_size", p.production_rate * run_time)
        m.quantity("peak_stock", run.final["stock"])
        m.quantity("max_age", idle.final["oldest_age"])
        m.quantity("average_stock", m.total("held") / cycle)
        m.quantity("deteriorated", m.total("spoilt"))
        accounts = m.accounts(cycle)
        accounts.pay("setup", p.setup_cost)
        accounts.pay("production", p.unit_cost * lot)
        accounts.accrue("holding", "held", p.holding_cost)
        accounts.accrue("deterioration", "spoilt", p.deterioration_cost)

    def validate(self, p: ParameterValues, form: str) -> None:
        classical.require_surplus(p.production_rate, p.demand_rate)
        self.review(p, QuantityValues(max_age=0.0))

    def review(self, p: ParameterValues, q: QuantityValues) -> Iterable[str]:
        ranges.require_until(q.max_age, p.deterioration_rate, may_spike=True)
        return ()
