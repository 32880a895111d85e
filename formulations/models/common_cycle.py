"""Nobil, Kazemi and Taleizadeh (2019): deteriorating items that share one machine and one cycle.

The decision is the cycle time, in which each item is made once. The exact form requires the runs and setups to fit
into the cycle. The published form does not, so its plan is warned about if it overloads the machine.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Mapping
from typing import Annotated

import numpy as np
from pydantic import Field

from formulations import limits
from formulations.errors import InputError, LimitError
from formulations.modelling import functions as f
from formulations.modelling import parameters
from formulations.modelling.algebra import Expr
from formulations.modelling.builder import Builder
from formulations.modelling.model import Model
from formulations.modelling.parameters import NonNegative, ParameterValues, Positive, QuantityValues, default
from formulations.modelling.scope import Scope
from formulations.models.classical import decaying, deplete, economic_cycle, excess_share, require_surplus, run_share


class CommonCycle(Model):
    """Several items made in turn on one machine, once each in a common cycle."""

    name = "common-cycle"
    row = "item"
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
        cycle, decay, load = _cycle_time(m, p), p.deterioration_rate, p.demand_rate / p.production_rate
        run_time = m.variable("run_time", size=len(p.name), guess=cycle * run_share(load, decay * cycle))
        rising = decaying(p.production_rate - p.demand_rate, decay)  # (2.1)
        run = m.phase("run", rising, duration=run_time, initial={"stock": 0}, kind="run")
        idle = deplete(m, run, p.demand_rate, decay, cycle)  # (2.3)
        m.constraint("machine", f.sum(run_time + p.setup_time) <= cycle)
        _accounts(m, p, cycle, run_time, run.final["stock"], run.total["held"] + idle.total["held"])

    def published(self, m: Builder, p: Scope) -> None:
        cycle, decay, load = _cycle_time(m, p), p.deterioration_rate, p.demand_rate / p.production_rate
        held = p.production_rate * cycle**2 * excess_share(load, decay * cycle)  # (2.14)
        run_time = m.quantity("run_time", load * cycle + decay * held / p.production_rate)  # (2.6)
        kept = f.near_zero(decay * run_time, 1e-8, lambda x: 1 - x / 2, lambda x: -f.expm1(-x) / x)
        _accounts(m, p, cycle, run_time, (p.production_rate - p.demand_rate) * run_time * kept, held)  # (2.2)

    def complete(self, given: Mapping[str, object]) -> Mapping[str, object]:
        if not given:
            raise InputError("items is missing. Give [[items]] tables, or the path of a CSV or xlsx table.")
        count = max((len(value) for value in given.values() if isinstance(value, list | np.ndarray)), default=1)
        if count > limits.ITEMS:
            raise LimitError(f"there are {count} items; the limit is {limits.ITEMS}. Plan each machine apart.")
        return {"name": tuple(str(number + 1) for number in range(count))}

    def validate(self, p: ParameterValues, form: str) -> None:
        if twice := [name for name, count in Counter(p.name).items() if count > 1]:
            raise InputError(f"item {twice[0]!r}: this name is a duplicate. Give each item its own name.")
        for item in np.flatnonzero(p.production_rate <= p.demand_rate):
            require_surplus(p.production_rate[item], p.demand_rate[item], f"item {p.name[item]!r}: production_rate")

    def review(self, p: ParameterValues, q: QuantityValues) -> Iterator[str]:
        if q.utilisation > 1 + 1e-7:
            yield f"The machine is overloaded: runs and setups take {q.utilisation:.1%} of the cycle."


def _cycle_time(m: Builder, p: Scope) -> Expr:
    load = p.demand_rate / p.production_rate
    carrying = (
        (p.holding_cost + p.deterioration_rate * (p.unit_cost + p.deterioration_cost)) * p.demand_rate * (1 - load)
    )
    guess = economic_cycle(f.sum(p.setup_cost), f.sum(carrying), f.sum(p.deterioration_rate) / len(p.name))
    return m.variable("cycle_time", guess=guess, positive=True)  # T


def _accounts(m: Builder, p: Scope, cycle: Expr, run_time: Expr, peak: Expr, held: Expr) -> None:
    stop = f.cumsum(p.setup_time + run_time)  # items run in the order given, each after its setup
    m.quantity("start_time", stop - run_time)
    m.quantity("stop_time", stop)
    lot = m.quantity("lot_size", p.production_rate * run_time)  # (2.9)
    m.quantity("peak_stock", peak)
    m.quantity("average_stock", held / cycle)
    spoilt = m.quantity("deteriorated", p.deterioration_rate * held)  # (2.11)
    m.quantity("utilisation", stop[-1] / cycle)
    m.cost("setup", f.sum(p.setup_cost) / cycle)  # (2.8)
    m.cost("production", f.sum(p.unit_cost * lot) / cycle)  # (2.10)
    m.cost("holding", f.sum(p.holding_cost * held) / cycle)  # (2.15)
    m.cost("deterioration", f.sum(p.deterioration_cost * spoilt) / cycle)  # (2.12)
