"""After Rezaei (2014): animals that are bought young, fed while they grow, slaughtered and then sold.

The next flock grows while this one sells, so the cycle is the time in which the meat sells.
"""

from __future__ import annotations

from collections.abc import Iterable

from formulations.errors import InputError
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
    default,
)
from formulations.modelling.scope import Scope
from formulations.models.classical import decaying


class GrowingItems(Model):
    """Livestock that grows until an age of your choice, and then sells as deteriorating stock."""

    name = "growing-items"

    class Parameters(parameters.Parameters):
        demand_rate: Positive  # of meat
        weight: LawOfAge  # of one animal
        min_weight: NonNegative = 0.0  # at slaughter
        mortality_rate: LawOfAge = default(0)
        deterioration_rate: NonNegative = 0.0  # of meat
        setup_cost: NonNegative
        unit_cost: NonNegative  # of a young animal
        feed_cost: NonNegative  # for each unit of live weight and of time
        holding_cost: NonNegative

    def exact(self, m: Builder, p: Scope) -> None:
        def growing(t: Expr, animals: Expr) -> dict[str, Value]:
            return {"animals": -p.mortality_rate(t) * animals, "fed": p.weight(t) * animals}

        age, cycle = m.variable("slaughter_age", positive=True), m.variable("cycle_time", positive=True)
        bought, selling = m.variable("lot_size"), decaying(0, p.demand_rate, p.deterioration_rate)
        flock = m.phase("growth", growing, duration=age, initial={"animals": bought})
        weight = m.quantity("slaughter_weight", p.weight(age))
        meat = m.quantity("peak_stock", weight * flock.final["animals"])
        m.phase("depletion", selling, after=flock, duration=cycle, initial={"stock": meat}, until={"stock": 0})
        m.constraint("heavy_enough", weight >= p.min_weight)

        m.quantity("average_stock", m.total("held") / cycle)
        m.quantity("deteriorated", p.deterioration_rate * m.total("held"))
        accounts = m.accounts(cycle)
        accounts.pay("setup", p.setup_cost)
        accounts.pay("purchase", p.unit_cost * bought)
        accounts.accrue("feed", "fed", p.feed_cost)
        accounts.accrue("holding", "held", p.holding_cost)

    def validate(self, p: ParameterValues, form: str) -> None:
        if p.weight.constant is not None:
            raise InputError(f"{p.weight} does not grow. Write it as an expression in age, or use single-item.")
        self.review(p, QuantityValues(slaughter_age=0.0))

    def review(self, p: ParameterValues, q: QuantityValues) -> Iterable[str]:
        ranges.require_until(q.slaughter_age, p.weight)
        ranges.require_until(q.slaughter_age, p.mortality_rate, may_spike=True)
        return ()
