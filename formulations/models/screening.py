"""After Salameh and Jaber (2000), and Maddah and Jaber (2008): lots with a random share of defective units.

A lot sells while it is screened. Then its defective units leave for salvage, and the rest runs down. The profit
per unit time is the expected profit of a cycle over its expected length.
"""

from __future__ import annotations

from collections.abc import Mapping

from formulations.errors import InputError
from formulations.modelling import parameters
from formulations.modelling.algebra import Expr
from formulations.modelling.builder import Builder
from formulations.modelling.distributions import Distribution
from formulations.modelling.model import Model
from formulations.modelling.parameters import (
    NonNegative,
    ParameterValues,
    Positive,
)
from formulations.modelling.scope import Scope
from formulations.models import classical
from formulations.models.classical import decaying


class Screening(Model):
    """One item whose lots are screened for a random share of defective units."""

    name = "screening"
    objective = "profit"

    class Parameters(parameters.Parameters):
        demand_rate: Positive
        screening_rate: Positive
        defect_fraction: Distribution
        deterioration_rate: NonNegative = 0.0
        price: NonNegative
        salvage_price: NonNegative = 0.0
        setup_cost: NonNegative
        unit_cost: NonNegative = 0.0
        screening_cost: NonNegative = 0.0
        holding_cost: NonNegative
        deterioration_cost: NonNegative = 0.0

    def exact(self, m: Builder, p: Scope) -> None:
        lot, selling = m.variable("lot_size", positive=True), decaying(0, p.demand_rate, p.deterioration_rate)
        screening_time = m.quantity("screening_time", lot / p.screening_rate)
        screened = m.phase("screening", selling, duration=screening_time, initial={"stock": lot})
        m.constraint("no_shortage", screened.final["stock"] >= p["_most_defective"] * lot)

        def rest_of_cycle(share: Expr) -> dict[str, Expr]:
            good = {"stock": screened.final["stock"] - share * lot}
            rest = m.phase("depletion", selling, after=screened, initial=good, until={"stock": 0})
            return {"cycle_time": rest.end, "defective": share * lot}

        cycle, defective = (m.quantity(*mean) for mean in m.expectation(p.defect_fraction, rest_of_cycle).items())
        m.quantity("average_stock", m.total("held") / cycle)
        spoilt = m.quantity("deteriorated", p.deterioration_rate * m.total("held"))
        accounts = m.accounts(cycle)
        accounts.pay("revenue", -p.price * p.demand_rate * cycle)
        accounts.pay("salvage", -p.salvage_price * defective)
        accounts.pay("setup", p.setup_cost)
        accounts.pay("production", p.unit_cost * lot)
        accounts.pay("screening", p.screening_cost * lot)
        accounts.accrue("holding", "held", p.holding_cost)
        accounts.pay("deterioration", p.deterioration_cost * spoilt)

    def derive(self, p: ParameterValues) -> Mapping[str, float]:
        return {"_most_defective": p.defect_fraction.highest()}

    def validate(self, p: ParameterValues, form: str) -> None:
        classical.require_surplus(p.screening_rate, p.demand_rate, "screening_rate")
        if (most := p.defect_fraction.highest()) >= (room := 1 - p.demand_rate / p.screening_rate):
            raise InputError(
                f"defect_fraction may reach {most:.3g}, and good units would run out during screening. "
                f"Keep it below {room:.3g}, or raise screening_rate."
            )
