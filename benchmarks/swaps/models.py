"""Three models written as a user would write them, and the problem that an instance stands for."""

from collections.abc import Callable
from typing import Any

import pandas as pd

import formulations as fm
from tests.reference.swaps import Instance


@fm.register
class Purchases(fm.Model):
    """Orders that arrive at once and decay while they sell, each paid at the price of its day."""

    name = "purchases"
    row = "cycle"
    chooses_cycles = True

    class Parameters(fm.Parameters):
        horizon: fm.Positive
        demand_rate: fm.LawOfTime
        unit_cost: fm.LawOfTime
        setup_cost: fm.Positive
        forgetting_rate: fm.Positive = 1.0
        holding_cost: fm.Positive
        deterioration_rate: fm.NonNegative = 0.0

    def exact(self, m: Any, p: Any) -> None:
        def selling(t: Any, stock: Any) -> dict[str, Any]:
            return {"stock": -p.demand_rate(t) - p.deterioration_rate * stock, "held": stock}

        cycles = m.timeline(p.horizon)
        usual = p.demand_rate((cycles.start + cycles.end) / 2) * (cycles.end - cycles.start)
        lot = m.variable("lot_size", size=len(cycles.number), guess=usual)
        sale = m.phase("sale", selling, start=cycles.start, end=cycles.end, initial={"stock": lot})
        m.balance("ends_empty", sale.final["stock"] == 0)
        growth = -fm.math.log(p.forgetting_rate) / fm.math.log(2)
        m.cost("setup", p.setup_cost * fm.math.sum(cycles.used * cycles.number**growth))
        m.cost("purchases", fm.math.sum(p.unit_cost(cycles.start) * lot))
        m.cost("holding", p.holding_cost * fm.math.sum(sale.total["held"]))


@fm.register
class WaitingCustomers(fm.Model):
    """Each cycle opens with a backlog. The run clears it, then builds the stock that ends the cycle."""

    name = "waiting-customers"
    row = "cycle"
    chooses_cycles = True

    class Parameters(fm.Parameters):
        horizon: fm.Positive
        demand_rate: fm.LawOfTime
        production_rate: fm.Positive
        unit_cost: fm.Positive
        setup_cost: fm.Positive
        holding_cost: fm.Positive
        shortage_cost: fm.Positive
        deterioration_rate: fm.NonNegative = 0.0

    def exact(self, m: Any, p: Any) -> None:
        def owing(supply: Any) -> Callable[..., dict[str, Any]]:
            return lambda t, backlog: {"backlog": p.demand_rate(t) - supply, "waited": backlog}

        def stocked(supply: Any) -> Callable[..., dict[str, Any]]:
            return lambda t, stock: {"stock": supply - p.demand_rate(t) - p.deterioration_rate * stock, "held": stock}

        cycles, rate = m.timeline(p.horizon), p.production_rate
        wait, clear, build = (
            m.variable(f"{name}_time", size=len(cycles.number), guess=(cycles.end - cycles.start) / 4)
            for name in ("wait", "clear", "build")
        )
        short = m.phase("short", owing(0), start=cycles.start, duration=wait, initial={"backlog": 0}, kind="shortage")
        clearing = m.phase("clearing", owing(rate), after=short, duration=clear, kind="run")
        run = m.phase("run", stocked(rate), after=clearing, duration=build, initial={"stock": 0}, kind="run")
        idle = m.phase("depletion", stocked(0), after=run, end=cycles.end)
        m.balance("backlog_cleared", clearing.final["backlog"] == 0)
        m.balance("ends_empty", idle.final["stock"] == 0)
        m.quantity("cleared_time", clearing.end)
        m.cost("setup", p.setup_cost * cycles.count)
        m.cost("production", p.unit_cost * fm.math.sum(m.quantity("lot_size", rate * (clear + build))))
        m.cost("holding", p.holding_cost * fm.math.sum(run.total["held"] + idle.total["held"]))
        m.cost("shortage", p.shortage_cost * fm.math.sum(short.total["waited"] + clearing.total["waited"]))


@fm.register
class NoShortage(fm.Model):
    """A production rate that varies freely, and costs its square. Stock may run out, but demand must be met."""

    name = "no-shortage"

    class Parameters(fm.Parameters):
        horizon: fm.Positive
        demand_rate: fm.LawOfTime
        holding_cost: fm.NonNegative
        rate_weight: fm.Positive

    def exact(self, m: Any, p: Any) -> None:
        def making(t: Any, stock: Any, rate: Any) -> dict[str, Any]:
            return {"stock": rate - p.demand_rate(t), "made": rate, "effort": rate**2}

        run = m.phase("run", making, duration=p.horizon, initial={"stock": 0}, controls={"rate": (0, None)})
        m.quantity("produced", run.total["made"])
        m.cost("holding", p.holding_cost * run.total["stock"])
        m.cost("effort", p.rate_weight * run.total["effort"])


_PROBLEMS: dict[str, Callable[..., Any]] = {
    "single-item": fm.SingleItem,
    "time-varying": fm.TimeVarying,
    "common-cycle": fm.CommonCycle,
    "joint-replenishment": fm.JointReplenishment,
    "production-control": fm.ProductionControl,
    "no-shortage": NoShortage,
    "purchases": Purchases,
    "waiting-customers": WaitingCustomers,
}


def build(instance: Instance) -> fm.Problem:
    """The library's problem for an instance. A list among its keywords is a forecast."""
    keywords = {
        name: pd.Series(given) if isinstance(given, list) else given for name, given in instance.keywords.items()
    }
    return _PROBLEMS[instance.model](**keywords)
