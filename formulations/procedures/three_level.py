"""Krishnamoorthi and Sivashankari's closed forms for a run at several levels.

With the switch fractions given, the published cost of a cycle is a setup plus squares of its stocked and short
times. The best cycle is then a square root, as in the classical EPQ, and nothing is iterated.
"""

import numpy as np

from formulations.errors import MethodError
from formulations.modelling.parameters import ParameterValues
from formulations.procedures.degenerate import grows_without_end, shrinks_to_zero
from formulations.procedures.result import ProcedureResult


def _level_ends(p: ParameterValues) -> np.ndarray:
    """0, α, β, 1: where the levels start and end, as shares of the run."""
    if p.switch_fractions is not None:
        return np.concatenate([[0.0], p.switch_fractions, [1.0]])
    if len(p.rate_multipliers) == 1:
        return np.array([0.0, 1.0])
    raise MethodError(
        "The method 'closed-form' takes the switch times as given. "
        "Give switch_fractions, or use the method 'ipopt' to optimise them."
    )


@np.errstate(all="ignore")
def closed_form(p: ParameterValues) -> ProcedureResult:
    """(20) and (21) without shortages; (46) and (47) with them."""
    ends, demand, shortages = _level_ends(p), p.demand_rate, p.shortage_cost is not None
    if shortages and p.run_fraction is None:
        raise MethodError("With shortages, the method 'closed-form' needs the paper's γ. Give run_fraction.")
    carrying = p.holding_cost + p.deterioration_rate * p.deterioration_cost
    if p.setup_cost == 0:
        raise shrinks_to_zero("cycle time")
    if carrying == 0:
        raise grows_without_end("cycle time")
    if p.shortage_cost == 0:
        raise grows_without_end("cycle time", "Raise shortage_cost, or leave it out to forbid shortages")

    surplus = p.production_rate - demand
    build_up = surplus * (p.rate_multipliers @ np.diff(ends**2))
    run_share = p.run_fraction if shortages else demand / (demand + build_up)  # γ, or (20)
    # A cycle costs C₀ + stock_weight T₄² + backlog_weight (T - T₄)².
    stock_weight = carrying * (build_up * run_share**2 + demand * (1 - run_share) ** 2) / 2
    backlog_weight = p.shortage_cost * demand * surplus / p.production_rate if shortages else np.inf  # (43)
    cycle_time = float(np.sqrt(p.setup_cost * (1 / stock_weight + 1 / backlog_weight)))  # (21), (47)
    stocked_time = cycle_time / (1 + stock_weight / backlog_weight)  # T₄, (46)
    cost = float(p.unit_cost * demand + 2 * p.setup_cost / cycle_time)  # setups are half of the rest

    decisions = {"level_time": np.diff(ends) * run_share * stocked_time, "cycle_time": cycle_time}
    if shortages:
        decisions["shortage_time"] = float(cycle_time / (1 + backlog_weight / stock_weight))
    summary = f"The cycle time comes from the closed form ({47 if shortages else 21})."
    return ProcedureResult(decisions, cost, ({"cycle_time": cycle_time, "cost": cost},), summary)
