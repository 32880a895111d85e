"""Tshinangi (2022), chapter 5: a machine that degrades through states, with defects and partial backorders.

The decisions are how long the machine runs in each state, and how long the shortage lasts. The exact form takes any
number of states. The published form has two, and truncates its series in the deterioration rate.
"""

from __future__ import annotations

from typing import Annotated, Any

from pydantic import Field

from formulations.errors import InputError
from formulations.modelling import functions as f
from formulations.modelling import parameters
from formulations.modelling.algebra import Expr, Value
from formulations.modelling.builder import Builder
from formulations.modelling.model import Model
from formulations.modelling.parameters import Fraction, NonNegative, ParameterValues, Positive, default
from formulations.modelling.scope import Scope
from formulations.models import classical


class MultiState(Model):
    """One item from a machine whose rate, defects and unit cost change from state to state."""

    name = "multi-state"
    row = "state"
    broad_valleys = True
    held = ("state_time", "shortage_time")

    class Parameters(parameters.Parameters):
        production_rate: Annotated[tuple[Positive, ...], Field(min_length=1)]  # k_j
        defect_fraction: tuple[Fraction, ...] = default(0)  # d_j
        unit_cost: tuple[NonNegative, ...] = default(0)  # p_cj
        demand_rate: Positive  # a
        setup_cost: NonNegative  # G
        holding_cost: NonNegative  # h
        deterioration_rate: NonNegative = 0.0  # θ
        deterioration_cost: NonNegative = 0.0  # C_a
        disposal_cost: NonNegative = 0.0  # C_b
        shortage_cost: NonNegative | None = None  # C_s; absent: no shortages
        lost_fraction: Fraction = 0.0  # r
        lost_sale_cost: NonNegative = 0.0  # C_p

        aligned = ("production_rate", "defect_fraction", "unit_cost")

    def exact(self, m: Builder, p: Scope) -> None:
        cycle, short = _cycle(m, p)
        good, decay = _good_rate(p), p.deterioration_rate
        state_time = m.variable("state_time", size=len(good))
        phases = classical.run_in_stages(m, "state", good, state_time, p.demand_rate, decay)  # (5.1), (5.2)
        levels = f.concat(*(phase.final["stock"] for phase in phases))
        idle = classical.deplete(m, phases[-1], p.demand_rate, decay, cycle - short)  # (5.3)
        classical.keep_in_order(m, idle, cycle)
        kept = (1 - p.lost_fraction) * p.demand_rate
        growing = classical.backlog_phases(m, idle, short, kept, good[-1] - kept)  # (5.4), (5.5)
        held, waited = m.total("held"), m.total("waited")
        _accounts(m, p, cycle, short, state_time, levels, held, decay * held, growing.final["backlog"], waited)

    def published(self, m: Builder, p: Scope) -> None:
        cycle, short = _cycle(m, p)
        good, demand, decay = _good_rate(p), p.demand_rate, p.deterioration_rate
        surplus = good - demand  # ρ_j
        gain = m.variable("stock_gain", size=2)
        levels = f.cumsum(gain)  # I_1, I_2
        before, peak = levels - gain, levels[1]
        squares, cubes = (levels**2 - before**2) / 2, (levels**3 - before**3) / 3
        state_time = m.quantity("state_time", gain / surplus + decay * squares / surplus**2)  # (5.27), (5.32)
        depletion = peak / demand - decay * peak**2 / (2 * demand**2)  # (5.38)
        m.balance("cycle_adds_up", f.sum(state_time) + depletion + short == cycle)
        m.balance("series_holds", decay * peak <= demand)  # beyond this, more stock would last less long
        triangles = f.sum(squares / surplus) + peak**2 / (2 * demand)
        held = triangles + decay * (f.sum(cubes / surplus**2) - peak**3 / (3 * demand**2))  # (5.62)
        kept = (1 - p.lost_fraction) * demand
        backlog = kept * (1 - kept / good[-1]) * short  # (5.44)
        _accounts(m, p, cycle, short, state_time, levels, held, decay * triangles, backlog, backlog * short / 2)

    def validate(self, p: ParameterValues, form: str) -> None:
        states = len(p.production_rate)
        classical.require_few(states, "states")
        if form == "published" and states != 2:
            raise InputError(
                f'the published form has two states, and production_rate has {states}. Use form = "exact".'
            )
        for state, rate in enumerate(_good_rate(p), 1):
            classical.require_surplus(rate, p.demand_rate, f"state {state}: production_rate after defect_fraction")


def _good_rate(p: Scope | ParameterValues) -> Any:
    """Each state's output less its defects, in symbols or in numbers as `p` is."""
    return (1 - p.defect_fraction) * p.production_rate


def _cycle(m: Builder, p: Scope) -> tuple[Expr, Expr]:
    """The cycle T, and the part T - t_3 of it that has no stock."""
    cycle = m.variable("cycle_time", positive=True)
    return cycle, m.variable("shortage_time", upper=0 if p.shortage_cost is None else float("inf"))


def _accounts(
    m: Builder,
    p: Scope,
    cycle: Expr,
    short: Expr,
    state_time: Expr,
    levels: Expr,
    held: Value,
    spoilt: Expr,
    backlog: Expr,
    waited: Expr,
) -> None:
    clearing = short * (1 - p.lost_fraction) * p.demand_rate / _good_rate(p)[-1]  # T - t_4, in the last state
    made = p.production_rate * f.concat(state_time[:-1], state_time[-1] + clearing)
    run_time = m.quantity("run_time", f.sum(state_time) + clearing)
    m.quantity("lot_size", f.sum(made))
    m.quantity("switch_stock", levels[:-1])
    m.quantity("peak_stock", f.max(levels))
    m.quantity("average_stock", held / cycle)
    m.quantity("deteriorated", spoilt)
    scrapped = m.quantity("scrapped", f.sum(p.defect_fraction * made))
    m.quantity("max_backlog", backlog)
    lost = m.quantity("lost_sales", p.lost_fraction * p.demand_rate * short)  # (5.76)
    m.quantity("utilisation", run_time / cycle)
    m.cost("setup", p.setup_cost / cycle)  # (5.45)
    m.cost("production", f.sum(p.unit_cost * made) / cycle)  # (5.79)
    m.cost("holding", p.holding_cost * held / cycle)
    m.cost("deterioration", p.deterioration_cost * spoilt / cycle)  # (5.47)
    m.cost("disposal", p.disposal_cost * scrapped / cycle)  # (5.74)
    m.cost("shortage", 0 if p.shortage_cost is None else p.shortage_cost * waited / cycle)  # (5.71)
    m.cost("lost_sales", p.lost_sale_cost * lost / cycle)
