"""After Holt, Modigliani, Muth and Simon (1960), and Sethi and Thompson (2000): a production rate to steer.

The rate is a control. Stock may be negative, and may end anywhere. Both pay for straying from their targets.
"""

from __future__ import annotations

from collections.abc import Mapping

from formulations.modelling import parameters
from formulations.modelling.algebra import Expr, Value
from formulations.modelling.builder import Builder
from formulations.modelling.model import Model
from formulations.modelling.parameters import (
    LawOfTime,
    NonNegative,
    ParameterValues,
    Positive,
    default,
)
from formulations.modelling.scope import Scope
from formulations.models import horizons


class ProductionControl(Model):
    """A production rate that varies freely over a horizon, to keep itself and the stock near their targets."""

    name = "production-control"

    class Parameters(parameters.Parameters):
        horizon: Positive
        demand_rate: LawOfTime
        deterioration_rate: LawOfTime = default(0)
        opening_stock: float = 0.0
        target_stock: LawOfTime
        target_rate: LawOfTime
        stock_weight: NonNegative
        rate_weight: Positive
        max_rate: Positive | None = None

    def exact(self, m: Builder, p: Scope) -> None:
        def rates(t: Expr, stock: Expr, production_rate: Expr) -> dict[str, Value]:
            spoilt = p.deterioration_rate(t) * stock
            return {
                "stock": production_rate - p.demand_rate(t) - spoilt,
                "demand": p.demand_rate(t),
                "made": production_rate,
                "stock_off": (stock - p.target_stock(t)) ** 2,
                "rate_off": (production_rate - p.target_rate(t)) ** 2,
            }

        plan = m.phase(
            "horizon",
            rates,
            duration=p.horizon,
            initial={"stock": p.opening_stock},
            signed="stock",
            controls={"production_rate": (0, p.max_rate)},
        )
        m.quantity("produced", plan.total["made"])
        m.quantity("peak_stock", plan.peak("stock"))
        m.quantity("end_stock", plan.final["stock"])
        m.cost("stock", p.stock_weight * plan.total["stock_off"])
        m.cost("rate", p.rate_weight * plan.total["rate_off"])

    def complete(self, given: Mapping[str, object]) -> Mapping[str, object]:
        return horizons.from_tables(given)

    def validate(self, p: ParameterValues, form: str) -> None:
        horizons.require_laws(p)
