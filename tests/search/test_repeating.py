"""The scan finds the best of several valleys, on every route, and says what it covered."""

import math
import re
from pathlib import Path

import numpy as np
import pytest
from pytest import approx
from scipy.optimize import minimize_scalar

import formulations as fm
from formulations.api import catalogue
from tests.reference import examples
from tests.search.plants import EOQ, eoq_cost

DATA = Path(__file__).parents[2] / "data"


@pytest.mark.parametrize("method", ["ipopt", "cyipopt", "pyomo"])
@pytest.mark.parametrize(
    ("cost", "expected"),
    [
        ("demand_rate * (2 - 0.02*(lot_size >= 1000) - 0.6*(lot_size >= 3000))", 2760 + eoq_cost(3000)),
        ("(2*lot_size - 0.4*max(lot_size - 600, 0)) / cycle_time", 3200 + math.sqrt(250 * 2000)),
        ("2*sqrt(max(lot_size - 250, 0))", eoq_cost(250)),
        ("2*sqrt(abs(lot_size - 250))", eoq_cost(250)),
        ("2*((lot_size - 250)^2)^0.35", eoq_cost(250)),
        ("2*sqrt(max(lot_size - 250, 0) * (lot_size > 250))", eoq_cost(250)),
        ("-300 * (lot_size >= 1700) * (lot_size <= 1701)", eoq_cost(1700) - 300),
    ],
)
def test_the_best_case_of_a_price_schedule_is_found(cost, expected, method):
    if method == "cyipopt":
        pytest.importorskip("cyipopt")
    plan = EOQ.with_cost("production", cost).solve(method)
    assert (plan.cost, plan.warnings) == (approx(expected, rel=1e-8), [])


def test_seasonal_demand_has_its_best_valley_found():
    """The figure is that of tests/reference/swaps/seasons.py."""
    demand = "1640*(1 + 0.69*sin(2*pi*t/0.15 + 4.67))"
    plan = fm.SingleItem(
        demand_rate=demand, setup_cost=259, unit_cost=9.92, holding_cost=2.83, deterioration_rate=0.319
    ).solve()
    assert plan.cost == approx(15851.925683, rel=1e-8)


def test_no_valley_is_dismissed_against_a_plan_that_is_not_priced_yet():
    """The seasons are so short that a first pass is far off. The figure is that of tests/reference/swaps/seasons.py."""
    plan = fm.SingleItem(
        demand_rate="30885*(1 + 0.54556*sin(2*pi*t/0.05274 + 2.5178))",
        holding_cost="0.24204*(1 + 0.76812*sin(2*pi*t/0.05274 + 2.8236))",
        production_rate=296580,
        deterioration_rate=1.4044,
        setup_cost=1059.6,
        unit_cost=2.7109,
    ).solve()
    assert plan.cost == approx(92363.2901356, rel=1e-8)


@pytest.mark.parametrize(
    ("law", "demand"),
    [
        ("2e5 * price^-2", lambda price: 2e5 / price**2),
        ("4000 / (1 + exp(price - 9))", lambda price: 4000 / (1 + math.exp(price - 9))),
    ],
)
def test_a_generous_bound_on_the_price_does_no_harm(law, demand):
    problem = fm.SingleItem(
        demand_rate=law,
        setup_cost=60,
        holding_cost=2,
        unit_cost=5,
        variables={"price": {"lower": 5, "upper": 1e5}},
        costs={"revenue": "-price * lot_size / cycle_time"},
    )
    best = minimize_scalar(lambda p: (5 - p) * demand(p) + math.sqrt(240 * demand(p)), bounds=(6, 14))
    assert problem.solve().cost == approx(best.fun, rel=1e-8)


def test_a_threshold_far_from_the_guess_is_found():
    def cost(spend):
        return spend + math.sqrt(2 * 2000 * (10 + 4000 / (1 + math.exp((spend - 900) / 30))) * 0.5)

    problem = EOQ.with_variable("spend").with_cost("spend", "spend")
    plan = problem.with_parameters(setup_cost="10 + 4000 / (1 + exp((spend - 900)/30))").solve()
    assert plan.cost == approx(minimize_scalar(cost, bounds=(900, 2000)).fun, rel=1e-8)


@pytest.mark.parametrize("method", ["ipopt", "bonmin"])
def test_each_case_of_a_cost_on_an_integer_is_solved(method):
    problem = EOQ.with_variable("k", 0, 10, integer=True).with_cost("fit", "20*abs(k - 2.5) + k")
    assert problem.solve(method)["k"] == 2


def test_the_search_names_a_range_around_the_plan():
    plan = EOQ.solve()
    low, high = map(float, re.search(r"stocked_time from (\S+) to (\S+);", plan.search).groups())
    assert low < plan["cycle_time"] / 100 and high > plan["cycle_time"] * 100


def test_a_hint_reaches_a_valley_too_narrow_for_the_scan():
    @fm.register
    class Needle(fm.Model):
        name, Parameters = "needle", fm.Parameters

        def exact(self, m, p):
            x = m.variable("x", guess=1)
            m.cost("all", 100 + (x - 1) ** 2 - 1e3 * np.exp(-(((x - 20.123) / 1e-3) ** 2)))

        def starts(self, p, form):
            return [fm.Start(), fm.Start(guess={"x": 20.1229})]

    assert Needle().solve()["x"] == approx(20.123, abs=1e-6)


def test_a_hint_that_skips_an_entry_reaches_a_valley_on_its_bound():
    @fm.register
    class Ledge(fm.Model):
        name, Parameters = "ledge", fm.Parameters

        def exact(self, m, p):
            x, y = m.variable("x", size=2, guess=1)
            m.cost("all", 2e3 + (x - 1) ** 2 + (y - 1) ** 2 - 1e3 * np.exp(-1e4 * x - ((y - 20.123) / 1e-3) ** 2))

        def starts(self, p, form):
            return [fm.Start(guess={"x": 20.1229 / 2}, skip={"x": np.array([True, False])})]

    assert Ledge().solve()["x"] == approx([0, 20.123], abs=1e-6)


def test_more_decisions_than_the_scan_covers_draw_a_warning():
    plan = EOQ.with_variable("x", 0, 3, size=40).with_cost("spread", "sum((x - 1)^2)").solve()
    assert plan.cost == approx(math.sqrt(20_000), rel=1e-8)
    assert "a cheaper plan may exist" in plan.warnings[0]


@pytest.mark.parametrize("rule", ["state_time >= 4*(state_time > 0)", "state_time*(state_time - 4) >= 0"])
def test_none_or_enough_keeps_the_optimum_that_skips_a_state(rule):
    """The thesis's best plan, 767.84 at [0, 13.57], meets the rule."""
    assert fm.MultiState(**examples.TSHINANGI).with_constraint("run", rule).solve().cost == approx(767.84, abs=0.005)


def test_a_users_model_is_sampled_off_its_axes():
    @fm.register
    class Hollow(fm.Model):
        name, Parameters = "hollow", fm.Parameters

        def exact(self, m, p):
            x, y = (m.variable(name, guess=1, upper=10) for name in "xy")
            m.cost("all", 100 + (x - 1) ** 2 + (y - 1) ** 2 - 80 * np.exp(-((x - 6) ** 2 + (y - 6) ** 2) / 4))

    best = minimize_scalar(lambda x: 100 + 2 * (x - 1) ** 2 - 80 * math.exp(-((x - 6) ** 2) / 2), bounds=(5, 6))
    assert Hollow().solve().cost == approx(best.fun, rel=1e-8)


def test_an_event_that_takes_no_time_is_not_taken_for_the_decision():
    """The guess fits the own store, and the break lies beyond it."""
    shop = fm.TwoWarehouse(demand_rate=2000, capacity=1000, setup_cost=10, holding_cost=[0.5, 0.5])
    plan = shop.with_cost("production", "2000 * tiers(lot_size, [1500], [10, 9])").solve()
    assert plan.cost == approx(18_000 + eoq_cost(1500), rel=1e-8)


def test_a_case_that_only_two_decisions_together_reach():
    """With demand a stock^b, a long cycle needs a lot of (a (1 - b) T)^(1 / (1 - b))."""
    shop = fm.load(catalogue.data_folder() / "gallery" / "carried_stock.toml")
    plan, lot = shop.with_cost("bonus", "-16.5 * (cycle_time >= 68)").solve(), (0.3 * 68) ** (1 / 0.6)
    assert plan.cost == approx((10 + lot**1.6 / 1.6 - 10 * lot) / 68 - 16.5, rel=1e-7)


def test_a_plan_at_a_price_break_stays_there_when_its_controls_are_freed():
    shop = fm.load(catalogue.data_folder() / "dynamic_pricing.toml")
    assert shop.with_cost("bonus", "-960 * (lot_size <= 38.43)").solve().costs["bonus"] == -960


@pytest.mark.parametrize(
    ("cost", "lot"), [("60 * (abs(lot_size - 400) > 2)", 398), ("min(60, 30 * abs(lot_size - 400))", 400)]
)
def test_a_narrow_case_at_the_kink_of_another_is_found(cost, lot):
    assert EOQ.with_cost("window", cost).solve().cost == approx(eoq_cost(lot), rel=1e-8)


@pytest.mark.parametrize(("lots", "best"), [((120, 500), 500), ((200, 900), 200)])
def test_an_equation_with_two_roots_gets_the_cheaper(lots, best):
    plan = EOQ.with_constraint("sizes", f"(lot_size - {lots[0]}) * (lot_size - {lots[1]}) == 0").solve()
    assert plan.cost == approx(eoq_cost(best), rel=1e-8)


def test_an_equality_used_as_a_number_is_flagged_unless_it_reads_whole_numbers():
    assert "`==` is used as a number" in EOQ.with_cost("deal", "-60 * (lot_size == 400)").solve().warnings[0]
    with pytest.raises(fm.InfeasibleError, match="`==` is used as a number"):
        EOQ.with_constraint("sizes", "(lot_size == 100) + (lot_size == 400) >= 1").solve()
    pallets = EOQ.with_variable("k", 1, 5, integer=True).with_constraint("whole", "lot_size == 100 * k")
    plan = pallets.with_cost("deal", "-60 * (k == 4)").solve()
    assert (plan.cost, plan.warnings) == (approx(eoq_cost(400) - 60), [])


def test_a_plan_that_ends_just_at_a_level_passes_its_check():
    """The charge holds the peak at 10, and so the lot at 15."""
    plant = fm.SingleItem(demand_rate=10, production_rate=30, setup_cost=20, holding_cost=1)
    plan = plant.with_cost("overflow", "integral(50 * (stock > 10)) / cycle_time").solve()
    assert (plan.cost, plan.warnings) == (approx(200 / 15 + 5, rel=1e-7), [])


def test_a_generous_bound_on_one_variable_does_not_shorten_the_scan_of_another():
    def cost(spend):
        return spend + math.sqrt(2 * 2000 * (10 + 4e6 / (1 + math.exp((spend - 20_000) / 300))) * 0.5)

    problem = EOQ.with_variable("spend").with_variable("care", 0, 1e7).with_cost("extra", "spend + 100*(care - 30)^2")
    plan = problem.with_parameters(setup_cost="10 + 4e6 / (1 + exp((spend - 20000)/300))").solve()
    assert plan.cost == pytest.approx(minimize_scalar(cost, bounds=(20_000, 30_000)).fun, rel=1e-8)


@pytest.mark.parametrize(
    ("swap", "rent"),
    [
        ({"costs": {"rent": "3*integral(max(stock - 200, 0))/cycle_time"}}, lambda peak: 3 * (peak - 200) ** 2),
        ({"holding_cost": "2 + 3*(stock > 200)"}, lambda peak: 3 * (peak**2 - 200**2)),
    ],
)
def test_a_level_of_stock_beside_a_shortage_is_scanned(swap, rent):
    """The best lot is the break, of which `peak` is stocked."""
    shop = fm.SingleItem(**{"demand_rate": 1000, "setup_cost": 200, "holding_cost": 2, "shortage_cost": 6} | swap)
    plan = shop.with_cost("bonus", "-900*(lot_size >= 900)").solve()
    carrying = minimize_scalar(lambda peak: 2 * peak**2 + 6 * (900 - peak) ** 2 + rent(peak), bounds=(200, 900)).fun
    assert plan.cost == approx(200 * 1000 / 900 + carrying / 1800 - 900, rel=1e-8) and not plan.warnings


def test_the_scenarios_of_an_expectation_are_scanned_under_a_level():
    shop = fm.load(DATA / "screening.toml").with_cost("rent", "4*integral(max(stock - 680, 0))/cycle_time")
    plan = shop.with_cost("fee", "40*(lot_size > 680)/cycle_time").solve()
    assert plan["lot_size"] == approx(680) and not plan.warnings
