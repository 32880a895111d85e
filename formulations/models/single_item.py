"""The classic EOQ and EPQ, under general laws of demand, deterioration, holding cost and backordering.

One cycle repeats. Stock arrives or builds, then runs down; if shortages have a cost, a backlog follows and is
cleared. The decisions are how long each part lasts, and the cost is per unit time.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np

from formulations.modelling import functions as f
from formulations.modelling import parameters
from formulations.modelling.algebra import Expr, Value
from formulations.modelling.builder import Builder
from formulations.modelling.model import Model, Start
from formulations.modelling.parameters import (
    LawOfTime,
    LawOfTimeAndStock,
    LawOfWait,
    NonNegative,
    ParameterValues,
    Positive,
    QuantityValues,
    default,
)
from formulations.modelling.phases import Phase
from formulations.modelling.scope import Scope
from formulations.models import classical
from formulations.models import single_item_laws as laws


class SingleItem(Model):
    """One item in a repeating cycle: EOQ or EPQ, with or without backorders."""

    name = "single-item"
    broad_valleys = True
    held = ("cycle_time", "shortage_time")

    class Parameters(parameters.Parameters):
        demand_rate: LawOfTimeAndStock
        production_rate: Positive | None = None  # absent: the lot arrives at once
        deterioration_rate: LawOfTime = default(0)
        holding_cost: LawOfTime
        setup_cost: NonNegative
        unit_cost: NonNegative = 0.0
        deterioration_cost: NonNegative = 0.0
        shortage_cost: NonNegative | None = None  # absent: no shortages
        backorder_fraction: LawOfWait = default(1)
        lost_sale_cost: NonNegative = 0.0

    def exact(self, m: Builder, p: Scope) -> None:
        stocked = m.variable("stocked_time", guess=laws.first_guess(p), positive=True)
        demand, decay = laws.usual_demand(p, stocked), p.deterioration_rate(stocked / 2) * stocked
        run_time: Value = 0
        phases = []
        if p.production_rate is None:
            lot = top = m.variable("peak_stock", guess=demand * stocked * (1 + decay / 2))
        else:
            share = classical.run_share(f.min(demand / p.production_rate, 0.9999), decay)
            run_time = m.variable("build_time", guess=stocked * share)
            phases.append(
                m.phase("run", _flows(p, p.production_rate), duration=run_time, initial={"stock": 0}, kind="run")
            )
            lot, top = p.production_rate * run_time, phases[0].final["stock"]
            m.quantity("peak_stock", phases[0].peak("stock"))
        phases.append(_depletion(m, p, run_time, stocked, top))
        held, holding, spoilt = (sum(phase.total[name] for phase in phases) for name in ("held", "holding", "spoilt"))

        short, clearing, backlog, waited, lost = (0,) * 5 if p.shortage_cost is None else _shortage(m, p, stocked)
        cycle = m.quantity("cycle_time", stocked + short + clearing)
        m.quantity("shortage_time", short + clearing)
        run_time = m.quantity("run_time", run_time + clearing)
        lot = m.quantity("lot_size", lot + (backlog if p.production_rate is None else p.production_rate * clearing))
        m.quantity("average_stock", held / cycle)
        m.quantity("deteriorated", spoilt)
        m.quantity("max_backlog", backlog)
        m.quantity("lost_sales", lost)
        m.quantity("utilisation", run_time / cycle)
        m.cost("setup", p.setup_cost / cycle)
        m.cost("production", p.unit_cost * lot / cycle)
        m.cost("holding", holding / cycle)
        m.cost("deterioration", p.deterioration_cost * spoilt / cycle)
        m.cost("shortage", 0 if p.shortage_cost is None else p.shortage_cost * waited / cycle)
        m.cost("lost_sales", p.lost_sale_cost * lost / cycle)

    def validate(self, p: ParameterValues, form: str) -> None:
        laws.require_sound(p)

    def starts(self, p: ParameterValues, form: str) -> Iterator[Start]:
        """Under fading demand an endless cycle costs nothing, yet is not the plan that anyone wants."""
        first, *late = p.demand_rate(np.r_[1e-9, np.geomspace(1e3, 1e9, 13)], 1.0)
        yield Start(tentative=bool(late[-1] < first and (np.diff(late) <= 0).all()))

    def review(self, p: ParameterValues, q: QuantityValues) -> Iterable[str]:
        laws.require_laws(
            p,
            q.cycle_time,
            q.stocked_time,
            getattr(q, "build_time", 0.0),
            getattr(q, "waiting_time", 0.0),
            getattr(q, "clearing_time", 0.0),
        )
        return ()


def _flows(p: Scope, supply: Value) -> Callable[..., dict[str, Value]]:
    def rates(t: Expr, stock: Expr) -> dict[str, Value]:
        spoilage = p.deterioration_rate(t) * stock
        change = supply - p.demand_rate(t, f.positive(stock)) - spoilage
        return {"stock": change, "held": stock, "holding": p.holding_cost(t) * stock, "spoilt": spoilage}

    return rates


def _depletion(m: Builder, p: Scope, start: Value, end: Value, top: Value) -> Phase:
    if not laws.needs_stock_to_sell(p):
        timing: dict[str, Any] = {"duration": end} if p.production_rate is None else {"end": end}
        phase = m.phase("depletion", _flows(p, 0), start=start, initial={"stock": top}, **timing)
        m.balance("ends_empty", m.quantity("end_stock", phase.final["stock"]) == 0)
        return phase

    # Stock that sells ever more slowly touches 0 without crossing it, so follow time back along the stock.
    def along_stock(stock: Expr, time: Expr) -> dict[str, Value]:
        rates = _flows(p, 0)(time, stock)
        fall = -rates.pop("stock")
        return {"time": -1 / fall} | {name: rate / fall for name, rate in rates.items()}

    phase = m.phase("depletion", along_stock, duration=top, initial={"time": end}, along="stock")
    m.balance("ends_empty", phase.final["time"] == start)
    return phase


def _shortage(m: Builder, p: Scope, empty_at: Expr) -> tuple[Value, ...]:
    """The time until supply resumes and the time to clear the backlog; its peak and integral; the lost sales."""

    def rates(time: Expr, wait: Value, supply: Value, backlog: Expr) -> dict[str, Value]:
        demand, share = p.demand_rate(time, 0), f.max(p.backorder_fraction(wait), 0)
        return {"backlog": share * demand - supply, "waited": backlog, "lost": (1 - share) * demand}

    waiting = m.variable("waiting_time", guess=empty_at / 10)
    resume = empty_at + waiting  # on this phase's clock, 0: so a customer at t waits for -t
    timing: Any = {"start": -waiting, "duration": waiting, "origin": resume, "initial": {"backlog": 0}}
    phases = [m.phase("shortage", lambda t, backlog: rates(resume + t, -t, 0, backlog), kind="shortage", **timing)]
    clearing: Value = 0
    if p.production_rate is not None:
        demand = p.demand_rate(empty_at, 0)
        clearing = m.variable("clearing_time", guess=waiting * f.min(demand / abs(p.production_rate - demand), 10))
        timing = {"start": resume, "duration": clearing, "origin": 0, "after": phases[0]}
        phases.append(
            m.phase("clearing", lambda t, backlog: rates(t, 0, p.production_rate, backlog), kind="run", **timing)
        )
        m.balance("backlog_cleared", phases[1].final["backlog"] == 0)
    waited, lost = (sum(phase.total[name] for phase in phases) for name in ("waited", "lost"))
    return waiting, clearing, phases[0].final["backlog"], waited, lost
