"""Pieces that several models share: the commonest phases, and the checks of their parameters.

The phases are those of stock with constant rates and exponential decay: a run in stages, the depletion after it, and
a backlog.
"""

from __future__ import annotations

from collections.abc import Callable

from formulations import limits
from formulations.errors import InputError, LimitError
from formulations.modelling.algebra import Expr, Value
from formulations.modelling.builder import Builder
from formulations.modelling.compiled import Array
from formulations.modelling.laws import NumericLaw
from formulations.modelling.phase_result import PhaseResult
from formulations.modelling.ranges import first_where


def decaying(supply: Value, demand: Value, deterioration_rate: Value) -> Callable[..., dict[str, Value]]:
    """The rates of stock with constant supply and demand and exponential decay, and its integral `held`."""
    inflow = supply - demand
    return lambda t, stock: {"stock": inflow - deterioration_rate * stock, "demand": demand, "held": stock}


def run_in_stages(
    m: Builder, stage: str, supplies: Expr, durations: Expr, demand: Value, decay: Value
) -> list[PhaseResult]:
    """Phases of one run that follow each other from empty, each with its own supply."""
    phases: list[PhaseResult] = []
    for number, (supply, duration) in enumerate(zip(supplies, durations, strict=True), 1):
        after, initial = (phases[-1], None) if phases else (None, {"stock": 0})
        rates = decaying(supply, demand, decay)
        phases.append(m.phase(f"{stage}_{number}", rates, after=after, initial=initial, duration=duration, kind="run"))
    return phases


def deplete(m: Builder, run: PhaseResult, demand: Value, decay: Value, empty_at: Value) -> PhaseResult:
    """Stock runs down to 0. That alone keeps the phase's length from being negative."""
    idle = m.phase("depletion", decaying(0, demand, decay), after=run, duration=empty_at - run.end)
    m.balance("ends_empty", m.quantity("end_stock", idle.final["stock"]) == 0)
    return idle


def keep_in_order(m: Builder, idle: PhaseResult, cycle: Value) -> None:
    """Keeps trial plans from running far backwards. The margin keeps it from binding when no stock is held."""
    m.balance("depletion_order", idle.end - idle.start >= -1e-3 * cycle)


def backlog_phases(m: Builder, after: PhaseResult, duration: Value, growth: Value, clearing: Value) -> PhaseResult:
    """A shortage of this duration, in which the backlog grows at one constant rate and is cleared at another.

    It returns the phase in which the backlog grows.
    """

    def rates(change: Value) -> Callable[..., dict[str, Value]]:
        return lambda t, backlog: {"backlog": change, "demand": growth, "waited": backlog}

    growing = duration * clearing / (growth + clearing)
    short = m.phase("shortage", rates(growth), after=after, duration=growing, initial={"backlog": 0}, kind="shortage")
    m.phase("clearing", rates(-clearing), after=short, duration=duration - growing, kind="run")
    return short


def require_surplus(production_rate: float, demand_rate: float, what: str = "production_rate") -> None:
    if not production_rate > demand_rate:
        raise InputError(
            f"{what} = {production_rate:g} is not above demand_rate = {demand_rate:g}. Raise one or lower the other."
        )


def require_surplus_at(times: Array, production_rate: float | None, demand: NumericLaw) -> None:
    """`require_surplus` for a demand that varies, at an empty shelf."""
    if production_rate is not None and (at := first_where(lambda t: demand(t) >= production_rate, times)) is not None:
        what = "production_rate" if demand.constant else f"at t = {at:.4g}, production_rate"
        require_surplus(production_rate, float(demand(at)), what)


def require_few(count: int, what: str) -> None:
    if count > limits.STATES:
        raise LimitError(f"there are {count} {what}; the limit is {limits.STATES}. Merge those that are alike.")
