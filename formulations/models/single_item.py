"""The classic EOQ and EPQ, under general laws of demand, deterioration, growth, holding cost and backordering.

One cycle repeats. Stock arrives or builds, then runs down; if shortages have a cost, a backlog follows and is
cleared. The decisions are how long each part lasts, and the cost is per unit time.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from functools import partial

import numpy as np

from formulations.modelling import functions as f
from formulations.modelling import parameters, ranges
from formulations.modelling.algebra import Expr, Value, wrap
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
from formulations.modelling.phase_result import PhaseResult
from formulations.modelling.scope import Scope
from formulations.models import classical


class SingleItem(Model):
    """One item in a repeating cycle: EOQ or EPQ, with or without backorders."""

    name = "single-item"
    broad_valleys = True
    held = ("cycle_time", "shortage_time")

    class Parameters(parameters.Parameters):
        demand_rate: LawOfTimeAndStock
        production_rate: Positive | None = None  # absent: the lot arrives at once
        deterioration_rate: LawOfTimeAndStock = default(0)
        growth_rate: LawOfTime | None = None
        holding_cost: LawOfTimeAndStock
        setup_cost: NonNegative
        unit_cost: NonNegative = 0.0
        deterioration_cost: NonNegative = 0.0
        shortage_cost: NonNegative | None = None  # absent: no shortages
        backorder_fraction: LawOfWait = default(1)
        lost_sale_cost: NonNegative = 0.0
        discount_rate: NonNegative | None = None

        added = ("growth_rate", "discount_rate")

    def exact(self, m: Builder, p: Scope) -> None:
        def flows(supply: Value, t: Expr, stock: Expr) -> dict[str, Value]:
            level = f.positive(stock)
            demand, spoilt = p.demand_rate(t, level), p.deterioration_rate(t, level) * stock
            grown = {} if p.growth_rate is None else {"grown": p.growth_rate(t) * stock}
            totals = {"held": stock, "holding": p.holding_cost(t, level) * stock, "spoilt": spoilt, **grown}
            return {"stock": sum(grown.values(), supply - demand - spoilt), "demand": demand, **totals}

        stocked = m.variable("stocked_time", positive=True, may_vanish=p.shortage_cost is not None)
        selling = partial(flows, 0)
        if p.production_rate is None:
            lot, run_time = m.variable("peak_stock"), wrap(0)
            last = m.phase("depletion", selling, duration=stocked, initial={"stock": lot}, runs_out="stock")
        else:
            run_time, making = m.variable("build_time"), partial(flows, p.production_rate)
            run = m.phase("run", making, duration=run_time, initial={"stock": 0}, kind="run")
            m.quantity("peak_stock", run.peak("stock"))
            lot, last = (
                p.production_rate * run_time,
                m.phase("depletion", selling, after=run, end=stocked, runs_out="stock"),
            )
        m.balance("ends_empty", m.quantity("end_stock", last.final["stock"]) == 0)

        short, cleared = (None, None) if p.shortage_cost is None else _shortage(m, p, stocked)
        backlog, clearing = short.final["backlog"] if short else wrap(0), cleared.duration if cleared else 0.0
        without_stock = short.duration + clearing if short else 0.0
        cycle = m.quantity("cycle_time", stocked + without_stock)
        m.quantity("shortage_time", without_stock)
        run_time = m.quantity("run_time", run_time + clearing)
        lot = m.quantity("lot_size", lot + (backlog if p.production_rate is None else p.production_rate * clearing))
        m.quantity("average_stock", m.total("held") / cycle)
        m.quantity("deteriorated", m.total("spoilt"))
        if p.growth_rate is not None:
            m.quantity("growth", m.total("grown"))
        m.quantity("max_backlog", backlog)
        m.quantity("lost_sales", m.total("lost") if short else 0)
        m.quantity("utilisation", run_time / cycle)
        accounts = m.accounts(cycle, p.discount_rate, first=cleared)
        accounts.pay("setup", p.setup_cost)
        accounts.pay("production", p.unit_cost * lot)
        accounts.accrue("holding", "holding")
        accounts.accrue("deterioration", "spoilt", p.deterioration_cost)
        accounts.accrue("shortage", "waited", p.shortage_cost)
        accounts.accrue("lost_sales", "lost", p.lost_sale_cost if short else None)

    def validate(self, p: ParameterValues, form: str) -> None:
        ranges.require_sales(p.demand_rate)
        self.review(p, QuantityValues(cycle_time=0.0, stocked_time=0.0))

    def starts(self, p: ParameterValues, form: str) -> Iterator[Start]:
        """Under fading demand an endless cycle costs nothing, yet is not the plan that anyone wants."""
        yield Start(tentative=ranges.fades(p.demand_rate), dies_out=ranges.dies_out(p.demand_rate))

    def review(self, p: ParameterValues, q: QuantityValues) -> Iterable[str]:
        """A law may hold only for a while, as a falling demand does, so it is tested over the plan's own times."""
        run, wait, clearing = (getattr(q, f"{name}_time", 0.0) for name in ("build", "waiting", "clearing"))
        ranges.require_until(q.cycle_time, p.demand_rate)
        ranges.require_until(q.stocked_time, p.holding_cost)
        ranges.require_until(q.stocked_time, p.deterioration_rate, p.growth_rate, may_spike=True)
        ranges.require_share(p.backorder_fraction, wait)
        producing = np.r_[
            np.linspace(0, run, 65), np.linspace(q.cycle_time - clearing, q.cycle_time, 65 * bool(clearing))
        ]
        classical.require_surplus_at(producing, p.production_rate, p.demand_rate)
        return ()


def _shortage(m: Builder, p: Scope, empty_at: Expr) -> tuple[PhaseResult, PhaseResult | None]:
    """A backlog grows until supply resumes. A lot fills it at once, and a run takes time to."""

    def flows(time: Expr, wait: Value, supply: Value, backlog: Expr) -> dict[str, Value]:
        asked, share = p.demand_rate(time, 0), f.max(p.backorder_fraction(wait), 0)
        return {
            "backlog": share * asked - supply,
            "demand": share * asked,
            "waited": backlog,
            "lost": (1 - share) * asked,
        }

    waiting = m.variable("waiting_time")
    resume = empty_at + waiting  # 0 on this phase's clock, so that a customer at t waits for -t
    short = m.phase(
        "shortage",
        lambda t, backlog: flows(resume + t, -t, 0, backlog),
        start=-waiting,
        duration=waiting,
        origin=resume,
        initial={"backlog": 0},
        kind="shortage",
    )
    if p.production_rate is None:
        return short, None
    filling, clearing = partial(flows, wait=0, supply=p.production_rate), m.variable("clearing_time")
    cleared = m.phase("clearing", filling, after=short, start=resume, duration=clearing, origin=0, kind="run")
    m.balance("backlog_cleared", cleared.final["backlog"] == 0)
    return short, cleared
