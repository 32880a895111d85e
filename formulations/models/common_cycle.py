"""Nobil, Kazemi and Taleizadeh (2019): deteriorating items that share one machine and one cycle.

The decision is the cycle time, in which each item is made once. The exact form requires the runs and setups to fit
into the cycle. The published form does not, so its plan is warned about if it overloads the machine.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Annotated

from pydantic import Field

from formulations.modelling import functions as f
from formulations.modelling import parameters
from formulations.modelling.algebra import Expr, Operation, Value
from formulations.modelling.builder import Builder
from formulations.modelling.parameters import (
    NonNegative,
    ParameterValues,
    Positive,
    QuantityValues,
    default,
)
from formulations.modelling.scope import Scope
from formulations.models import classical
from formulations.models.classical import decaying
from formulations.models.items import ItemModel


class CommonCycle(ItemModel):
    """Several items made in turn on one machine, once each in a common cycle."""

    name = "common-cycle"
    broad_valleys = True
    held = ("cycle_time",)

    class Parameters(parameters.Parameters):
        name: Annotated[tuple[str, ...], Field(min_length=1)]
        production_rate: tuple[Positive, ...]  # P_i
        demand_rate: tuple[Positive, ...]  # D_i
        deterioration_rate: tuple[NonNegative, ...] = default(0)  # α_i
        unit_cost: tuple[NonNegative, ...] = default(0)  # c_i
        deterioration_cost: tuple[NonNegative, ...] = default(0)  # v_i
        setup_cost: tuple[NonNegative, ...]  # S_i
        holding_cost: tuple[NonNegative, ...]  # I_i
        setup_time: tuple[NonNegative, ...] = default(0)

        aligned = (
            *("name", "production_rate", "demand_rate", "deterioration_rate", "unit_cost"),
            *("deterioration_cost", "setup_cost", "holding_cost", "setup_time"),
        )

    def exact(self, m: Builder, p: Scope) -> None:
        cycle = m.variable("cycle_time", positive=True)  # T
        make_in_turn(m, p, cycle, cycle)

    def published(self, m: Builder, p: Scope) -> None:
        cycle = m.variable("cycle_time", positive=True)
        decay, load = p.deterioration_rate, p.demand_rate / p.production_rate
        held = p.production_rate * cycle**2 * _excess_share(load, decay * cycle)  # (2.14)
        run_time = m.quantity("run_time", load * cycle + decay * held / p.production_rate)  # (2.6)
        kept = f.near_zero(decay * run_time, 1e-8, lambda x: 1 - x / 2, lambda x: -f.expm1(-x) / x)
        _accounts(m, p, cycle, cycle, run_time, (p.production_rate - p.demand_rate) * run_time * kept, held)  # (2.2)

    def review(self, p: ParameterValues, q: QuantityValues) -> Iterator[str]:
        if q.utilisation > 1 + 1e-7:
            yield f"The machine is overloaded: runs and setups take {q.utilisation:.1%} of the cycle."


def make_in_turn(m: Builder, p: Scope, cycle: Expr, period: Expr) -> None:
    """Each item is made once in its cycle, and a run and setup of every item fit in one period."""
    run_time = m.variable("run_time", size=len(p.name))
    rising = decaying(p.production_rate, p.demand_rate, p.deterioration_rate)  # (2.1)
    run = m.phase("run", rising, duration=run_time, initial={"stock": 0}, kind="run")
    classical.deplete(m, run, p.demand_rate, p.deterioration_rate, cycle)  # (2.3)
    m.constraint("machine", f.sum(run_time + p.setup_time) <= period)
    _accounts(m, p, cycle, period, run_time, run.final["stock"], m.total("held"))


def _accounts(m: Builder, p: Scope, cycle: Expr, period: Expr, run_time: Expr, peak: Expr, held: Expr) -> None:
    stop = f.cumsum(p.setup_time + run_time)  # items run in the order given, each after its setup
    start = m.quantity("start_time", stop - run_time)
    m.quantity("stop_time", stop)
    lot = m.quantity("lot_size", p.production_rate * run_time)  # (2.9)
    m.quantity("peak_stock", peak)
    if "stock_at_start" not in p:  # or the name is a user's own
        grossed = f.near_zero(p.deterioration_rate * start, 1e-8, lambda x: 1 + x / 2, lambda x: f.expm1(x) / x)
        m.quantity("stock_at_start", p.demand_rate * start * grossed)  # what lasts until the item's run
    m.quantity("average_stock", held / cycle)
    spoilt = m.quantity("deteriorated", p.deterioration_rate * held)  # (2.11)
    m.quantity("utilisation", stop[-1] / period)
    accounts = m.accounts(cycle)
    accounts.pay("setup", p.setup_cost)  # (2.8)
    accounts.pay("production", p.unit_cost * lot)  # (2.10)
    accounts.pay("holding", p.holding_cost * held)  # (2.15)
    accounts.pay("deterioration", p.deterioration_cost * spoilt)  # (2.12)


def _excess_share(load: Expr, decay: Value) -> Expr:
    """By how much the share of a cycle spent producing, (2.6) over T, exceeds the load D / P, over the decay αT.

    Its series has the cumulants of a coin that lands heads with chance `load`.
    """
    spread, skew = load * (1 - load), 1 - 2 * load
    terms: list[Value] = [1, skew, 1 - 6 * spread, skew * (1 - 12 * spread), 1 - 30 * spread + 120 * spread**2]
    share = f.near_zero(
        decay,
        0.02,
        lambda x: (
            spread
            * (terms[0] / 2 + x * (terms[1] / 6 + x * (terms[2] / 24 + x * (terms[3] / 120 + x * terms[4] / 720))))
        ),
        lambda x: (1 - load + f.log1p((1 - load) * f.expm1(-x)) / x) / x,
    )
    return share.made(Operation.PRODUCT, spread)
