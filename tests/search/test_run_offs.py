"""Costs that keep falling: a warning, an error or a plan at a limit, and none of these without cause."""

import math
import re
from dataclasses import replace
from pathlib import Path

import pytest
from pytest import approx
from scipy.integrate import quad
from scipy.optimize import minimize, minimize_scalar

import formulations as fm
from formulations.local.candidate import Cause
from formulations.local.job import Job
from formulations.search.starts import holding, place, polish
from formulations.solvers.interface import Status
from tests.search.plants import EOQ, eoq_cost

DATA = Path(__file__).parents[2] / "data"


def test_fading_demand_keeps_the_classical_cycle_and_warns():
    def cost(cycle):
        return (10 + 0.5 * 2000 * (1 - math.exp(-cycle) * (1 + cycle))) / cycle

    plan = EOQ.with_parameters(demand_rate="2000*exp(-t)").solve()
    assert plan.cost == approx(minimize_scalar(cost, bounds=(0.01, 1)).fun, rel=1e-8)
    assert plan.warnings[0].startswith("Longer cycles cost less")


@pytest.mark.parametrize(
    ("law", "demand", "decay"),
    [
        ("1000*(t < 3)", lambda t: 1000, 0.8),
        ("1000*(t < 3)", lambda t: 1000, 0.05),
        ("1000*(t < 3)", lambda t: 1000, 3),
        ("max(1000 - 300*t, 0)", lambda t: 1000 - 300 * t, 0.8),
        ("1000*exp(-(t/4)^2)", lambda t: 1000 * math.exp(-((t / 4) ** 2)), 0.3),
        ("1000*exp(-t/9)", lambda t: 1000 * math.exp(-t / 9), 0.07),
    ],
)
def test_fading_demand_warns_though_the_stock_decays(law, demand, decay):
    def cost(cycle):
        return (100 + quad(lambda t: demand(t) * math.expm1(decay * t) / decay, 0, cycle)[0]) / cycle

    plan = fm.SingleItem(demand_rate=law, deterioration_rate=decay, setup_cost=100, holding_cost=1).solve()
    assert plan.cost == approx(minimize_scalar(cost, bounds=(0.1, 1)).fun, rel=1e-8)
    assert re.match("Longer cycles (may )?cost less", plan.warnings[0])


@pytest.mark.parametrize("cap", [100, 1000])
def test_a_cap_long_after_demand_has_ended_is_reached(cap):
    held = 1000 * (math.expm1(0.8 * 3) / 0.8 - 3) / 0.8
    problem = fm.SingleItem(demand_rate="1000*(t < 3)", deterioration_rate=0.8, setup_cost=100, holding_cost=1)
    assert problem.with_constraint("cap", f"cycle_time <= {cap}").solve().cost == approx((100 + held) / cap, rel=1e-8)


@pytest.mark.parametrize("least", [1e5, 1e7])
def test_a_cycle_that_grows_only_to_meet_a_rule_is_not_endless(least):
    assert EOQ.with_constraint("bulk", f"lot_size >= {least}").solve().cost == approx(eoq_cost(least), rel=1e-8)


@pytest.mark.parametrize("longest", [13, 20, 50])
def test_a_constraint_ends_a_cost_that_falls_again(longest):
    shop = fm.SingleItem(demand_rate="1000*exp(-0.5*t)", setup_cost=200, holding_cost=2, deterioration_rate=0.1)
    plan = shop.with_constraint("life", f"cycle_time <= {longest}").solve()
    held = 10_000 * (math.expm1(-0.5 * longest) / 0.5 - math.expm1(-0.4 * longest) / 0.4)
    assert (plan.cost, plan.warnings) == (approx((200 + 2 * held) / longest, rel=1e-7), [])


def test_a_constraint_beyond_the_scan_is_no_run_off():
    patience = {"shortage_cost": 1, "backorder_fraction": "exp(-2*wait)", "unit_cost": 5, "lost_sale_cost": 5.1}
    shop = fm.SingleItem(demand_rate=1000, setup_cost=200, holding_cost=2, **patience)
    assert shop.with_constraint("life", "cycle_time <= 1000").solve()["cycle_time"] == approx(1000)
    with pytest.raises(fm.UnboundedError):
        shop.with_constraint("store", "peak_stock <= 30").solve()


def test_a_cycle_that_comes_back_from_nothing_is_not_endless():
    """One case of the `max` cannot meet the service rule, and shrinks the cycle in trying. The cap is slack."""
    rates = {"demand_rate": 1000, "deterioration_rate": 0.477, "deterioration_cost": 3}
    problem = fm.SingleItem(**rates, setup_cost=168, holding_cost=3.85, shortage_cost=2.3)
    problem = problem.with_cost("room", "1.07 * max(peak_stock, 3.94 * max_backlog)")
    problem = problem.with_constraint("service", "max_backlog <= 0.0599 * lot_size")

    def cost(time):
        peak = 1000 * math.expm1(0.477 * time) / 0.477
        spoilt, wait = peak - 1000 * time, peak * 0.0599 / 0.9401 / 1000
        return (168 + spoilt * (3 + 3.85 / 0.477) + 1150 * wait**2) / (time + wait) + 1.07 * peak

    best = minimize_scalar(cost, bounds=(0.1, 0.3), options={"xatol": 1e-9}).fun
    assert problem.with_constraint("cap", "peak_stock <= 278").solve().cost == approx(best, rel=1e-8)


@pytest.mark.parametrize(
    ("demand", "decay", "production", "longer"),
    [
        ("1000 - 250*t", 0.1, None, 3.99),  # cheaper only just before demand turns negative
        ("1000*(1 - t^2/16)", 0.1, 2000, 3.99),
        ("1000*exp(-0.3*t)", 0.1, 2000, 50),  # in longer cycles still, decay hides a negative stock from the solver
    ],
)
def test_a_cost_that_falls_until_the_plans_end_draws_a_warning(demand, decay, production, longer):
    rates = {"demand_rate": demand, "deterioration_rate": decay, "production_rate": production}
    problem = fm.SingleItem(**rates, setup_cost=100, holding_cost=1, unit_cost=1)
    plan = problem.solve()
    assert problem.fix(cycle_time=longer).solve().cost < plan.cost
    assert plan.warnings[0].startswith("Longer cycles cost less")


def test_a_cost_that_only_falls_until_demand_turns_negative_names_the_law_and_a_mend_that_works():
    """A cycle T costs 100/T + 1000 + 300 T - 400 T^2 / 3, which has no minimum."""
    problem = fm.SingleItem(demand_rate="1000 - 400*t", setup_cost=100, holding_cost=1, unit_cost=1)
    with pytest.raises(fm.InputError, match=r"still falling .* turns negative at t = 2\.5\. .* with a constraint"):
        problem.solve()
    assert problem.with_constraint("life", "cycle_time <= 2.4").solve().cost == approx(100 / 2.4 + 952, rel=1e-7)


def test_a_valley_at_the_end_of_the_scan_is_no_run_off_under_a_large_constant_cost():
    def cost(spend):
        return spend + math.sqrt(2 * 2000 * (10 + 4000 / (1 + math.exp((spend - 700) / 30))) * 0.5)

    problem = EOQ.with_variable("spend", guess=1e-4).with_cost("extra", "spend + 1e6")
    plan = problem.with_parameters(setup_cost="10 + 4000 / (1 + exp((spend - 700)/30))").solve()
    assert plan.cost - 1e6 == pytest.approx(minimize_scalar(cost, bounds=(700, 1500)).fun, rel=1e-6)


def test_demand_that_only_steps_down_draws_no_warning():
    assert EOQ.with_parameters(demand_rate="2000 - 500*(t > 0.3)", deterioration_rate=1).solve().warnings == []


def test_a_decision_that_grows_to_meet_a_balance_has_not_run_off():
    """The shelf must be large to sell such a lot in time. Once it is not full, stock^0.3 falls with the freshness."""

    def cost(point):
        shelf, cycle = 1000 * point[0], point[1]
        full = (5280 - shelf) / (50 * shelf**0.7)  # the integral of the freshness until then

        def stock(t):
            more = t - t**2 / 0.8 - full
            return shelf - 50 * shelf**0.7 * more if more < 0 else (shelf**0.3 - 15 * more) ** (1 / 0.3)

        held = quad(stock, 0, cycle, points=[0.4 - math.sqrt(max(0.16 - 0.8 * full, 0))])[0]
        return (10 + 5 * shelf + 4 * held - 20 * 5280 + 30 * stock(cycle)) / cycle

    best = minimize(cost, [4, 0.3], method="Nelder-Mead", tol=1e-8).fun
    assert fm.load(DATA / "shelf_space.toml").fix(lot_size=5280).solve().cost == approx(best, rel=1e-8)


@pytest.mark.parametrize(("to_beat", "outdone"), [(-100.0, True), (1.0, False)])
def test_a_run_off_is_dropped_if_it_levels_off_above_a_known_plan(to_beat, outdone):
    """Without holding, the cost falls towards 0."""
    problem = EOQ.without("holding")
    job = replace(Job.of(problem.spec, problem.cache), to_beat=to_beat)
    formulation = job.formulation(None)
    found = polish(job, formulation, *place(job, formulation, fm.Start()), "far")
    assert (found.status, found.cause is Cause.OUTDONE) == (Status.UNBOUNDED, outdone)


def test_a_trial_at_a_price_that_sells_nothing_is_given_up_unsolved():
    problem = fm.load(DATA / "breakdown.toml").with_variable("price", 0, 40)
    problem = problem.with_parameters(demand_rate="7500*(1 - price/40)")
    job = Job.of(problem.spec, problem.cache)
    formulation = job.formulation(None)
    point, bounds = place(job, formulation, fm.Start({"price": 40, "run_time": 0.2}))
    found = holding(job, formulation, point, bounds, [formulation.slots["price"].start])
    assert (found.status, job.tally.iterations) == (Status.FAILED, 0)


def test_a_cost_that_plunges_only_at_a_high_price():
    """Above a price of 145, a unit on display earns more than it costs to hold. The best short cycle asks 86."""
    shop = fm.SingleItem(
        demand_rate="200 - 1.3*price + 0.0175*stock",
        setup_cost=300,
        holding_cost=1.5,
        deterioration_rate=0.05,
        unit_cost=15.3,
        variables={"price": {"lower": 15.3, "upper": 153}},
    )
    with pytest.raises(fm.UnboundedError, match="grows without end"):
        shop.with_cost("sales", "-price * integral(demand) / cycle_time").solve()
