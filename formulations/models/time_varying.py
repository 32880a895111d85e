"""Bai, Xu, Zhang and Xu (2013): production runs over a finite horizon, with rates and costs that vary.

The decisions are how many runs to make and when each starts. Every cycle begins and ends without stock, and the
cost is a total over the horizon. Equation numbers are the paper's.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import Field

from formulations.errors import InputError
from formulations.modelling import functions as f
from formulations.modelling import parameters
from formulations.modelling.algebra import Expr, Value
from formulations.modelling.builder import Builder, Timeline
from formulations.modelling.forecast import Forecast
from formulations.modelling.model import Model
from formulations.modelling.parameters import LawOfTime, NonNegative, ParameterValues, Positive, default
from formulations.modelling.ranges import first_where, require_in_range, sample_times
from formulations.modelling.scope import Scope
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

    def exact(self, m: Builder, p: Scope) -> None:
        cycles = m.timeline(p.horizon)
        m.cost("setup", f.sum(cycles.used * p.setup_cost * cycles.number ** _forgetting(p)))
        _schedule(m, p, cycles)

    def published(self, m: Builder, p: Scope) -> None:
        cycles, power = m.timeline(p.horizon), _forgetting(p) + 1
        m.cost("setup", p.setup_cost * cycles.count**power / power)  # (3.9)
        _schedule(m, p, cycles)

    def cycle_formula(self, p: ParameterValues, form: str) -> BaiCycles:
        return BaiCycles(p, form)

    def complete(self, given: Mapping[str, Any]) -> Mapping[str, Any]:
        periods = {name: table.end for name, table in _tables(given).items()}
        if len(set(periods.values())) > 1 and given.get("horizon") is None:
            lengths = {name: len(table.figures) for name, table in _tables(given).items()}
            raise InputError(f"the tables differ in length: {lengths}. Make them alike, or set horizon.")
        return {"horizon": min(periods.values())} if periods else {}

    def validate(self, p: ParameterValues, form: str) -> None:
        laws = {name: value for name, value in vars(p).items() if hasattr(value, "law")}
        tables = _tables({name: numeric.law for name, numeric in laws.items()})
        for name, table in tables.items():
            if p.horizon > table.end * (1 + 1e-12):
                raise InputError(f"horizon = {p.horizon:g}, but {name} has {len(table.figures)} periods. Shorten it.")
        if len({table.dates[:2] for table in tables.values() if table.dates}) > 1:
            raise InputError(f"the dates of {' and '.join(tables)} differ. Give the tables the same periods.")
        times = sample_times(p.horizon, *laws.values())
        for name, law in laws.items():
            require_in_range(law, times, may_spike=name == "deterioration_rate")
        if not p.demand_rate(times).any():
            raise InputError(f"{p.demand_rate} is 0 over the whole horizon. There is nothing to plan.")
        if p.production_rate is not None:
            at = first_where(lambda t: p.demand_rate(t) >= p.production_rate(t), times)
            if at is not None:
                most = p.demand_rate(times).max()
                smooth = (
                    f" Figures are spread smoothly, so demand peaks at {most:.4g}." if "demand_rate" in tables else ""
                )
                raise InputError(
                    f"{p.demand_rate} reaches {p.production_rate} at t = {at:.4g}.{smooth} "
                    "Production must stay above demand: raise it, or shorten the horizon."
                )


def _tables(laws: Mapping[str, Any]) -> dict[str, Forecast]:
    return {name: law.shape for name, law in laws.items() if isinstance(getattr(law, "shape", None), Forecast)}


def _forgetting(p: Scope) -> Expr:
    return -f.log(p.forgetting_rate) / f.log(2)  # b


def _schedule(m: Builder, p: Scope, cycles: Timeline) -> None:
    def flows(t: Expr, stock: Expr, supply: Value) -> dict[str, Value]:
        spoilage = p.deterioration_rate(t) * stock
        change = supply - p.demand_rate(t) - spoilage
        return {"stock": change, "held": stock, "holding": p.holding_cost(t) * stock, "spoilt": spoilage}

    def producing(t: Expr, stock: Expr) -> dict[str, Value]:  # (2.1)
        supply = p.production_rate(t)
        return flows(t, stock, supply) | {"made": supply}

    def selling(t: Expr, stock: Expr) -> dict[str, Value]:  # (2.4)
        return flows(t, stock, 0)

    count, length = len(cycles.number), cycles.end - cycles.start
    middle = cycles.start + length / 2
    if p.production_rate is None:
        lot = m.variable("lot_size", size=count, guess=p.demand_rate(middle) * length)
        stop, peak = m.quantity("stop_time", cycles.start), lot
        phases = [m.phase("depletion", selling, start=stop, end=cycles.end, initial={"stock": lot})]
    else:
        guess = cycles.start + length * p.demand_rate(middle) / p.production_rate(middle)
        stop = m.variable("stop_time", size=count, upper=p.horizon, guess=guess, scale=p.horizon / count)  # t_i
        run = m.phase("run", producing, start=cycles.start, end=stop, initial={"stock": 0}, kind="run")
        phases = [run, m.phase("depletion", selling, after=run, end=cycles.end)]
        lot, peak = m.quantity("lot_size", run.total["made"]), run.peak("stock")
    m.balance("ends_empty", m.quantity("end_stock", phases[-1].final["stock"]) == 0)

    held, holding, spoilt = (sum(phase.total[name] for phase in phases) for name in ("held", "holding", "spoilt"))
    run_time = m.quantity("run_time", stop - cycles.start)
    m.quantity("peak_stock", peak)
    m.quantity("average_stock", f.ratio(held, length))
    m.quantity("deteriorated", spoilt)
    m.quantity("utilisation", f.ratio(run_time, length))
    m.cost("production", f.sum(p.unit_cost(cycles.start) * lot))  # (2.12)
    m.cost("holding", f.sum(holding))  # (2.9)
    m.cost("deterioration", p.deterioration_cost * f.sum(spoilt))  # (2.11)
