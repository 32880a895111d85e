"""What `single-item` reads from its laws before and after a solve: a first guess, and whether they are in range.

A user's law may be valid only for a while, as a falling demand is until it turns negative. The cycle's length is
not known beforehand, so the laws are tested near time 0 before the solve, and over the plan's own times after it.
"""

from __future__ import annotations

import numpy as np

from formulations.errors import InputError
from formulations.modelling import functions as f
from formulations.modelling.algebra import Expr, Value
from formulations.modelling.parameters import ParameterValues
from formulations.modelling.ranges import first_where, require_in_range, require_share, sample_times
from formulations.modelling.scope import Scope
from formulations.models import classical


def needs_stock_to_sell(p: Scope) -> bool:
    """Whether demand is 0 at an empty shelf, as the power law a * stock^b is."""
    return p.demand_rate.vanishes_with("stock")


def usual_demand(p: Scope, cycle: Value) -> Expr:
    """The demand in mid-cycle: at an empty shelf or, if nothing sells there, at a typical stock."""
    stock: Value = 0
    for _ in range(12 if needs_stock_to_sell(p) else 0):
        stock = cycle * p.demand_rate(cycle / 2, stock + 1e-30) / 3
    return p.demand_rate(cycle / 2, stock)


def first_guess(p: Scope) -> Value:
    """The classical cycle, with each law read in the middle of it: found by damped iteration from T = 1."""
    cycle: Value = 1.0
    varying = any(law.law.shape is not None for law in (p.demand_rate, p.deterioration_rate, p.holding_cost))
    for _ in range(8 if varying else 1):
        demand, decay = usual_demand(p, cycle), p.deterioration_rate(cycle / 2)
        carrying = (p.holding_cost(cycle / 2) + decay * (p.unit_cost + p.deterioration_cost)) * demand
        idle = 1 if p.production_rate is None else 1 - demand / p.production_rate
        usable = (demand > 0) & (idle + 0 * demand > 0) & (decay >= 0)
        better = f.where(usable, classical.economic_cycle(p.setup_cost, carrying * idle, decay), cycle / 100)
        cycle = f.sqrt(cycle * better) if varying else better
    return cycle


def require_sound(p: ParameterValues) -> None:
    """What must hold however long the cycle turns out to be."""
    if p.demand_rate.constant == 0:
        raise InputError("demand_rate = 0: it must be greater than 0.")
    faint = 1e-30 * np.array([1.0, 1e10])
    if np.all((sales := p.demand_rate(1.0, faint)) > 0) and sales[1] / sales[0] > 1e9:
        raise InputError(
            f"{p.demand_rate} fades so fast that stock never runs out. Add a constant, or use a power below 0.9."
        )
    require_laws(p, 0.0, 0.0, 0.0, 0.0, 0.0)


def require_laws(p: ParameterValues, cycle: float, stocked: float, run: float, wait: float, clearing: float) -> None:
    """The laws are in range over the times that a plan uses."""
    require_in_range(p.demand_rate, sample_times(cycle))
    require_in_range(p.holding_cost, sample_times(stocked))
    require_in_range(p.deterioration_rate, sample_times(stocked or 1e-9), may_spike=True)
    require_share(p.backorder_fraction, wait)
    if p.production_rate is not None:
        producing = np.r_[np.linspace(0, run, 65), np.linspace(cycle - clearing, cycle, 65 if clearing else 0)]
        at = first_where(lambda t: p.demand_rate(t, 0.0) >= p.production_rate, producing)
        if at is not None:
            what = "production_rate" if p.demand_rate.constant else f"at t = {at:.4g}, production_rate"
            classical.require_surplus(p.production_rate, float(p.demand_rate(at, 0.0)), what)
