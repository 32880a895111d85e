"""Krishnamoorthi and Sivashankari (2017): a run that steps through production levels, with or without shortages.

The switches between levels are given as fractions of the run or, without `switch_fractions`, are decisions. In the
exact form each level starts from the stock that the last one left. The published form keeps the paper's algebra, in
which each restarts from time 0.
"""

from __future__ import annotations

from typing import Annotated

import numpy as np
from pydantic import Field

from formulations.errors import InputError
from formulations.modelling import functions as f
from formulations.modelling import parameters
from formulations.modelling.algebra import Expr, Value
from formulations.modelling.builder import Builder
from formulations.modelling.model import Model
from formulations.modelling.parameters import Fraction, NonNegative, ParameterValues, Positive
from formulations.modelling.scope import Scope
from formulations.models import classical


class ThreeLevel(Model):
    """One item whose production run steps through several rates."""

    name = "three-level"
    row = "level"
    broad_valleys = True
    held = ("cycle_time", "shortage_time", "level_share")

    class Parameters(parameters.Parameters):
        production_rate: Positive  # P
        demand_rate: Positive  # D
        rate_multipliers: Annotated[tuple[Positive, ...], Field(min_length=1)]  # 1, a, b
        switch_fractions: tuple[Fraction, ...] | None = None  # α, β; absent: they are decisions
        setup_cost: NonNegative  # C_0
        unit_cost: NonNegative = 0.0  # C_p
        holding_cost: NonNegative  # C_h
        deterioration_rate: NonNegative = 0.0  # θ
        deterioration_cost: NonNegative = 0.0  # C_d
        shortage_cost: NonNegative | None = None  # C_s; absent: no shortages
        run_fraction: Annotated[float, Field(gt=0, le=1)] | None = None  # γ

    def exact(self, m: Builder, p: Scope) -> None:
        cycle, short, level_time = _decisions(m, p)
        demand, surplus, decay = p.demand_rate, p.production_rate - p.demand_rate, p.deterioration_rate
        supply = demand + p.rate_multipliers * surplus
        phases = classical.run_in_stages(m, "level", supply, level_time, demand, decay)  # (1) to (3)
        levels = f.concat(*(phase.final["stock"] for phase in phases))
        idle = classical.deplete(m, phases[-1], demand, decay, cycle - short)  # (4)
        classical.keep_in_order(m, idle, cycle)
        growing = classical.backlog_phases(m, idle, short, demand, surplus)  # (27), (28)
        made = f.sum(supply * level_time) + demand * short
        held, waited = m.total("held"), m.total("waited")
        _accounts(m, p, cycle, short, level_time, levels, made, held, growing.final["backlog"], waited)

    def published(self, m: Builder, p: Scope) -> None:
        cycle, short, level_time = _decisions(m, p)
        demand, surplus = p.demand_rate, p.production_rate - p.demand_rate
        switch = f.cumsum(level_time)  # T_1, T_2, T_3
        if p.shortage_cost is None:
            m.balance("depletion_order", switch[-1] <= cycle)
        else:
            m.balance("run_fraction_holds", switch[-1] == p.run_fraction * (cycle - short))  # T_3 = γ T_4
        levels = p.rate_multipliers * surplus * switch  # (10) to (12): each level restarts from t = 0
        rising = f.sum(p.rate_multipliers * surplus * (switch**2 - (switch - level_time) ** 2))
        held = (rising + demand * (cycle - short - switch[-1]) ** 2) / 2  # (15), (41)
        backlog = demand * surplus / p.production_rate * short
        _accounts(m, p, cycle, short, level_time, levels, demand * cycle, held, backlog, backlog * short)  # (43)

    def validate(self, p: ParameterValues, form: str) -> None:
        levels, fractions = len(p.rate_multipliers), p.switch_fractions
        classical.require_few(levels, "levels")
        classical.require_surplus(p.production_rate, p.demand_rate)
        if fractions is not None and len(fractions) != levels - 1:
            raise InputError(
                f"switch_fractions has {len(fractions)} entries. With {levels} rate_multipliers, give {levels - 1}."
            )
        if fractions is not None and (np.diff(fractions) < 0).any():
            raise InputError(f"switch_fractions = {fractions.tolist()} is out of order. List them from low to high.")
        if form == "published" and p.shortage_cost is not None and p.run_fraction is None:
            raise InputError("run_fraction is missing. The published form with shortages needs it: the paper's γ.")


def _decisions(m: Builder, p: Scope) -> tuple[Expr, Expr, Expr]:
    """The cycle T, the part T - T_4 of it that has no stock, and how long each level runs."""
    cycle = m.variable("cycle_time", positive=True)
    short = m.variable("shortage_time", upper=0 if p.shortage_cost is None else float("inf"))
    if p.switch_fractions is None:
        level_time = m.variable("level_time", size=len(p.rate_multipliers))
        m.quantity("level_share", f.ratio(level_time, f.sum(level_time)))
        return cycle, short, level_time
    shares = f.concat(p.switch_fractions, 1) - f.concat(0, p.switch_fractions)  # (18)
    return cycle, short, m.quantity("level_time", shares * m.variable("build_time"))


def _accounts(
    m: Builder,
    p: Scope,
    cycle: Expr,
    short: Expr,
    level_time: Expr,
    levels: Expr,
    made: Expr,
    held: Value,
    backlog: Expr,
    waited: Expr,
) -> None:
    run_time = m.quantity("run_time", f.sum(level_time) + short * p.demand_rate / p.production_rate)
    m.quantity("lot_size", made)
    m.quantity("switch_stock", levels[:-1])
    m.quantity("peak_stock", f.max(levels))
    m.quantity("average_stock", held / cycle)
    spoilt = m.quantity("deteriorated", p.deterioration_rate * held)
    m.quantity("max_backlog", backlog)
    m.quantity("utilisation", run_time / cycle)
    m.cost("setup", p.setup_cost / cycle)  # (14)
    m.cost("production", p.unit_cost * p.demand_rate)  # (13)
    m.cost("holding", p.holding_cost * held / cycle)
    m.cost("deterioration", p.deterioration_cost * spoilt / cycle)  # (16)
    m.cost("shortage", 0 if p.shortage_cost is None else p.shortage_cost * waited / cycle)
