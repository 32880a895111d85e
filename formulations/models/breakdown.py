"""Poursoltan, Seyedhosseini and Jabbarzadeh (2020): a run that a random breakdown may cut short.

The decision is the planned run time. If the repair outlasts the stock, demand is partly backordered and partly
lost. The cost per unit time is the expected cost of a cycle over its expected length.
"""

from __future__ import annotations

from numpy.random import Generator

from formulations.modelling import functions as f
from formulations.modelling import parameters
from formulations.modelling.algebra import Expr
from formulations.modelling.builder import Builder
from formulations.modelling.compiled import Array
from formulations.modelling.distributions import Distribution
from formulations.modelling.model import Model
from formulations.modelling.parameters import LawOfWait, NonNegative, ParameterValues, Positive, QuantityValues, default
from formulations.modelling.phase_result import PhaseResult
from formulations.modelling.ranges import require_share
from formulations.modelling.scope import Scope
from formulations.models import classical
from formulations.models.breakdown_draws import random_cycles
from formulations.models.classical import decaying


class Breakdown(Model):
    """One item from a machine that fails at random and takes a random time to repair."""

    name = "breakdown"
    broad_valleys = True
    held = ("run_time",)

    class Parameters(parameters.Parameters):
        production_rate: Positive  # p
        demand_rate: Positive  # d
        setup_cost: NonNegative  # K
        holding_cost: NonNegative  # h
        deterioration_rate: NonNegative = 0.0  # θ
        deterioration_cost: NonNegative = 0.0  # C
        breakdown_rate: NonNegative  # μ
        repair_cost: NonNegative = 0.0  # M
        repair_time: Distribution  # f(t)
        backorder_fraction: LawOfWait = default(1)  # β, or exp(-σ wait)
        backorder_cost: NonNegative = 0.0  # π̂
        lost_sale_cost: NonNegative = 0.0  # π

    def exact(self, m: Builder, p: Scope) -> None:
        """The mean of g(run) is the integral of g'(t) times the chance that the run lasts until t."""
        run_time, demand, decay = m.variable("run_time", positive=True), p.demand_rate, p.deterioration_rate  # T_1
        m.no_integrals = "a breakdown makes each cycle's stock random. Use average_stock, or another mean"

        def chances(t: Expr, stock: Expr, cover: Expr) -> dict[str, Expr]:
            rise = p.production_rate - demand - decay * stock  # (1)
            longer = rise / (demand + decay * stock)  # by (2), how fast the time T_2 that stock would last grows
            running = f.exp(-p.breakdown_rate * t)
            stocked = {"stocked": running * (1 + longer), "mean_held": running * stock * (1 + longer)}
            return {"stock": rise, "cover": longer, "running": running, **stocked, **_shortage(p, t, cover)}

        mean = m.phase("expectation", chances, duration=run_time, initial={"stock": 0, "cover": 0}, kind=None)
        run = m.phase(
            "run", decaying(p.production_rate, demand, decay), duration=run_time, initial={"stock": 0}, kind="run"
        )
        m.phase("depletion", decaying(0, demand, decay), after=run, duration=mean.final["cover"])
        held = mean.total["mean_held"]
        _accounts(m, p, mean, mean.total["running"], mean.total["stocked"], run.final["stock"], held, decay * held)

    def published(self, m: Builder, p: Scope) -> None:
        run_time, surplus = m.variable("run_time", positive=True), p.production_rate - p.demand_rate
        stretch, risk = p.production_rate / p.demand_rate, p.breakdown_rate * run_time
        running = run_time * f.near_zero(risk, 1e-8, lambda x: 1 - x / 2, lambda x: -f.expm1(-x) / x)
        moment = run_time**2 * f.near_zero(
            risk, 1e-3, lambda x: 1 / 2 - x / 3 + x**2 / 8 - x**3 / 30, lambda x: (-f.expm1(-x) - x * f.exp(-x)) / x**2
        )
        mean = m.phase("expectation", lambda t: _shortage(p, t, (stretch - 1) * t), duration=run_time, kind=None)
        held, spoilt = stretch * surplus * moment, p.deterioration_rate * surplus * moment  # (13), (17)
        _accounts(m, p, mean, running, stretch * running, surplus * run_time, held, spoilt)  # (28)

    def validate(self, p: ParameterValues, form: str) -> None:
        classical.require_surplus(p.production_rate, p.demand_rate)
        require_share(p.backorder_fraction, p.repair_time.numbers()[1])

    def draw_cycles(self, p: ParameterValues, q: QuantityValues, count: int, random: Generator) -> tuple[Array, Array]:
        return random_cycles(p, q.run_time, count, random)


def _shortage(p: Scope, t: Expr, cover: Expr) -> dict[str, Expr]:
    """The density of a breakdown at t, times the mean shortage once stock that lasts `cover` is gone."""
    density = p.breakdown_rate * f.exp(-p.breakdown_rate * t)
    short = p.repair_time.excess(cover, lambda wait: wait)  # (18)
    backordered = p.repair_time.excess(cover, lambda wait: wait * f.max(p.backorder_fraction(wait), 0))  # (24)
    return {"short": density * short, "backordered": density * backordered}


def _accounts(
    m: Builder, p: Scope, mean: PhaseResult, running: Expr, stocked: Expr, peak: Expr, held: Expr, spoilt: Expr
) -> None:
    cycle = m.quantity("cycle_time", stocked + mean.total["short"])  # (20)
    m.quantity("lot_size", p.production_rate * running)
    m.quantity("peak_stock", peak)
    m.quantity("average_stock", held / cycle)
    m.quantity("deteriorated", spoilt)
    m.quantity("shortage_time", mean.total["short"])
    backorders = m.quantity("backorders", p.demand_rate * mean.total["backordered"])
    lost = m.quantity("lost_sales", p.demand_rate * mean.total["short"] - backorders)  # (25)
    m.quantity("utilisation", running / cycle)
    chance = m.quantity("breakdown_chance", p.breakdown_rate * running)  # (22)
    m.cost("setup", p.setup_cost / cycle)
    m.cost("repair", p.repair_cost * chance / cycle)  # (23)
    m.cost("holding", p.holding_cost * held / cycle)
    m.cost("deterioration", p.deterioration_cost * spoilt / cycle)
    m.cost("backorder", p.backorder_cost * backorders / cycle)
    m.cost("lost_sales", p.lost_sale_cost * lost / cycle)
