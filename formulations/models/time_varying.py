"""Bai, Xu, Zhang and Xu (2013): production runs over a finite horizon, with rates and costs that vary.

The decisions are how many runs to make and when each starts. Every cycle begins and ends without stock, and the
cost is a total over the horizon. Equation numbers are the paper's. With a shortage cost, each cycle begins with a
backlog, after Goswami and Chaudhuri (1991).
"""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial
from typing import Annotated

from pydantic import Field

from formulations.errors import InputError
from formulations.modelling import functions as f
from formulations.modelling import parameters
from formulations.modelling.algebra import Expr, Value
from formulations.modelling.builder import Builder
from formulations.modelling.compiled import Array
from formulations.modelling.model import Model
from formulations.modelling.parameters import LawOfTime, NonNegative, ParameterValues, Positive, default
from formulations.modelling.phasing import Timeline
from formulations.modelling.scope import Scope
from formulations.models import horizons
from formulations.models.time_varying_backlogs import BackloggedCycles
from formulations.models.time_varying_cycles import BaiCycles


class TimeVarying(Model):
    """A production schedule over a finite horizon, with rates and costs that vary in time."""

    name = "time-varying"
    row = "cycle"
    chooses_cycles = True
    held = ("start_time",)

    class Parameters(parameters.Parameters):
        horizon: Positive  # H
        demand_rate: LawOfTime  # f(t)
        production_rate: LawOfTime | None = None  # K(t); absent: lots arrive at once
        unit_cost: LawOfTime = default(0)  # c(t)
        setup_cost: NonNegative  # A_1
        forgetting_rate: Annotated[float, Field(gt=0, lt=2)] = 1.0  # φ
        holding_cost: LawOfTime  # c_1
        deterioration_rate: LawOfTime = default(0)  # θ
        deterioration_cost: NonNegative = 0.0  # c_2
        opening_stock: NonNegative | None = None
        shortage_cost: NonNegative | None = None  # absent: no shortages
        discount_rate: NonNegative | None = None

        added = ("opening_stock", "shortage_cost", "discount_rate")

    def exact(self, m: Builder, p: Scope) -> None:
        cycles = _timeline(m, p)
        supplied = _schedule(m, p, cycles)
        setups = cycles.used * p.setup_cost * cycles.number ** _forgetting(p)
        m.accounts(None, p.discount_rate).pay("setup", setups, at=supplied)

    def published(self, m: Builder, p: Scope) -> None:
        cycles, power = _timeline(m, p), _forgetting(p) + 1
        _schedule(m, p, cycles)
        m.cost("setup", p.setup_cost * cycles.count**power / power)  # (3.9)

    def cycle_formula(self, p: ParameterValues, form: str) -> BaiCycles | None:
        return None if p.discount_rate else BaiCycles(p, form) if p.shortage_cost is None else BackloggedCycles(p, form)

    def complete(self, given: Mapping[str, object]) -> Mapping[str, object]:
        return horizons.from_tables(given)

    def derive(self, p: ParameterValues) -> Mapping[str, float | None]:
        return {"_first_need": horizons.opening(p).lasts or None}

    def validate(self, p: ParameterValues, form: str) -> None:
        for name in ("shortage_cost", "discount_rate") if form == "published" else ():
            if getattr(p, name) is not None:
                raise InputError(f'the published form has no {name}. Remove it, or use form = "exact".')
        times = horizons.require_laws(p)
        inputs = p.horizon, len(times), p.demand_rate.identity, p.production_rate and p.production_rate.identity
        p.demand_rate.recall("can be met", inputs, partial(_require_demand, p, times))


def _require_demand(p: ParameterValues, times: Array) -> None:
    if not p.demand_rate(times).any():
        raise InputError(f"{p.demand_rate} is 0 over the whole horizon. There is nothing to plan.")
    if p.production_rate is not None:
        horizons.require_capacity(p, times)


def _forgetting(p: Scope) -> Expr:
    return -f.log(p.forgetting_rate) / f.log(2)  # b


def _stock(p: Scope, making: bool, t: Expr, stock: Expr) -> dict[str, Value]:  # (2.1), (2.4)
    demand, spoilt = p.demand_rate(t), p.deterioration_rate(t) * stock
    made = {"made": p.production_rate(t)} if making else {}
    totals = {"demand": demand, "held": stock, "holding": p.holding_cost(t) * stock, "spoilt": spoilt, **made}
    return {"stock": made.get("made", 0) - demand - spoilt, **totals}


def _backlog(p: Scope, making: bool, t: Expr, backlog: Expr) -> dict[str, Value]:
    demand, made = p.demand_rate(t), {"made": p.production_rate(t)} if making else {}
    return {"backlog": demand - made.get("made", 0), "demand": demand, "waited": backlog, **made}


def _timeline(m: Builder, p: Scope) -> Timeline:
    """The cycles begin when any opening stock is gone, and at the latest when demand does."""
    stocked = p.opening_stock is not None and p["_first_need"] is not None
    cycles = m.timeline(p.horizon, first_at=p["_first_need"], first_by=p.horizon if stocked else None)
    if p["_first_need"] is not None and cycles.whole:
        on_hand = {"stock": p.opening_stock if stocked else 0}
        opening = m.phase("opening", partial(_stock, p, False), duration=cycles.start[0], initial=on_hand)
        if stocked:
            m.balance("opening_stock_used", opening.final["stock"] == 0)
    m.cost("setup", 0)  # to come first among the terms
    return cycles


def _schedule(m: Builder, p: Scope, cycles: Timeline) -> Expr:
    """All but the setups. It returns when each lot arrives, or each run starts."""
    count, length, making = len(cycles.number), cycles.end - cycles.start, p.production_rate is not None
    supplied, stocked, owed = cycles.start, cycles.start, None
    if p.shortage_cost is not None:
        wait, owing = m.variable("waiting_time", size=count), partial(_backlog, p, False)
        short = m.phase("shortage", owing, start=cycles.start, duration=wait, initial={"backlog": 0}, kind="shortage")
        supplied = stocked = m.quantity("supply_time", short.end)
        owed = m.quantity("max_backlog", short.final["backlog"])
        if making:
            stocked = m.phase("clearing", partial(_backlog, p, True), after=short, until={"backlog": 0}, kind="run").end
    if making:
        if owed is None:
            stop = m.variable("stop_time", size=count, upper=p.horizon)  # t_i
        else:
            stop = m.quantity("stop_time", stocked + m.variable("build_time", size=count))
        run = m.phase("run", partial(_stock, p, True), start=stocked, end=stop, initial={"stock": 0}, kind="run")
        phases = [run, m.phase("depletion", partial(_stock, p, False), after=run, end=cycles.end)]
        lot, peak = m.quantity("lot_size", m.total("made")), run.peak("stock")
    else:
        lot, stop = m.variable("lot_size", size=count), m.quantity("stop_time", supplied)
        peak = lot if owed is None else lot - owed
        phases = [m.phase("depletion", partial(_stock, p, False), start=stop, end=cycles.end, initial={"stock": peak})]
    m.balance("ends_empty", m.quantity("end_stock", phases[-1].final["stock"]) == 0)

    run_time = m.quantity("run_time", stop - supplied)
    m.quantity("peak_stock", peak)
    m.quantity("average_stock", f.ratio(sum(phase.total["held"] for phase in phases), length))
    m.quantity("deteriorated", m.total("spoilt"))
    m.quantity("utilisation", f.ratio(run_time, length))
    accounts = m.accounts(None, p.discount_rate)
    accounts.pay("production", p.unit_cost(supplied) * lot, at=supplied)  # (2.12)
    accounts.accrue("holding", "holding")  # (2.9)
    accounts.accrue("deterioration", "spoilt", p.deterioration_cost)  # (2.11)
    if owed is not None:
        accounts.accrue("shortage", "waited", p.shortage_cost)
    return supplied
