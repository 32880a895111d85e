"""Pieces that several models share: the classical EPQ as a first guess, and the commonest phases.

The phases are those of stock with a constant net inflow and exponential decay: a run in stages, the depletion after
it, and a backlog. The input checks that these models have in common are here too.
"""

from __future__ import annotations

from collections.abc import Callable

from formulations import limits
from formulations.errors import InputError, LimitError
from formulations.modelling import functions as f
from formulations.modelling.algebra import Expr, Value
from formulations.modelling.builder import Builder
from formulations.modelling.phases import Phase


def economic_cycle(setup_cost: Value, carrying: Value, deterioration_rate: Value) -> Expr:
    """The T that minimises setup_cost / T + carrying * T / 2, kept to a few lifetimes of the stock."""
    unit = f.where(setup_cost * carrying > 0, f.sqrt(2 * setup_cost / carrying), 1.0)
    return unit / f.max(1.0, deterioration_rate * unit / 3)


def run_share(load: Value, decay: Value) -> Expr:
    """The share of a cycle T spent producing, for load D / P and decay θT: Nobil's (2.6) over T."""
    return load + decay * excess_share(load, decay)


def excess_share(load: Value, decay: Value) -> Expr:
    """(run_share - load) / decay. Its series has the cumulants of a coin that lands heads with chance `load`."""
    spread, skew = load * (1 - load), 1 - 2 * load
    terms = [1, skew, 1 - 6 * spread, skew * (1 - 12 * spread), 1 - 30 * spread + 120 * spread**2]
    return f.near_zero(
        decay,
        0.02,
        lambda x: (
            spread
            * (terms[0] / 2 + x * (terms[1] / 6 + x * (terms[2] / 24 + x * (terms[3] / 120 + x * terms[4] / 720))))
        ),
        lambda x: (1 - load + f.log1p((1 - load) * f.expm1(-x)) / x) / x,
    )


def decaying(inflow: Value, deterioration_rate: Value) -> Callable[..., dict[str, Value]]:
    """The rates of stock with a constant net inflow and exponential decay, and its integral `held`."""
    return lambda t, stock: {"stock": inflow - deterioration_rate * stock, "held": stock}


def run_in_stages(m: Builder, stage: str, surplus: Expr, durations: Expr, decay: Value) -> list[Phase]:
    """Phases of one run that follow each other from empty, each with its own net inflow."""
    phases: list[Phase] = []
    for number, (inflow, duration) in enumerate(zip(surplus, durations, strict=True), 1):
        after, initial = (phases[-1], None) if phases else (None, {"stock": 0})
        rates = decaying(inflow, decay)
        phases.append(m.phase(f"{stage}_{number}", rates, after=after, initial=initial, duration=duration, kind="run"))
    return phases


def deplete(m: Builder, run: Phase, demand: Value, decay: Value, empty_at: Value) -> Phase:
    """Stock runs down to 0. That alone keeps the phase's length from being negative."""
    idle = m.phase("depletion", decaying(-demand, decay), after=run, duration=empty_at - run.end)
    m.balance("ends_empty", m.quantity("end_stock", idle.final["stock"]) == 0)
    return idle


def keep_in_order(m: Builder, idle: Phase, cycle: Value) -> None:
    """Keeps trial plans from running far backwards. The margin keeps it from binding when no stock is held."""
    m.balance("depletion_order", idle.end - idle.start >= -1e-3 * cycle)


def backlog_phases(m: Builder, after: Phase, duration: Value, growth: Value, clearing: Value) -> tuple[Phase, Phase]:
    """A shortage of this duration, in which the backlog grows at one constant rate and is cleared at another."""

    def rates(change: Value) -> Callable[..., dict[str, Value]]:
        return lambda t, backlog: {"backlog": change, "waited": backlog}

    growing = duration * clearing / (growth + clearing)
    short = m.phase("shortage", rates(growth), after=after, duration=growing, initial={"backlog": 0}, kind="shortage")
    return short, m.phase("clearing", rates(-clearing), after=short, duration=duration - growing, kind="run")


def require_surplus(production_rate: float, demand_rate: float, what: str = "production_rate") -> None:
    if not production_rate > demand_rate:
        raise InputError(
            f"{what} = {production_rate:g} is not above demand_rate = {demand_rate:g}. Raise one or lower the other."
        )


def require_few(count: int, what: str) -> None:
    if count > limits.STATES:
        raise LimitError(f"there are {count} {what}; the limit is {limits.STATES}. Merge those that are alike.")
