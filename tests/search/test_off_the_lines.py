"""Plans that no line through an optimum shows: in another case, on a bound, without stock, or at an integer."""

from pathlib import Path

import numpy as np
import pytest
from pytest import approx
from scipy.optimize import brentq, minimize_scalar

import formulations as fm
from formulations.search.repeating import RepeatingSearch

SHOP = fm.SingleItem(demand_rate=1000, setup_cost=100, holding_cost=2, shortage_cost=3, deterioration_rate=0.1)
ALL_OWED = np.sqrt(2 * 100 * 3 * 1000)  # Harris's cost, with the shortage cost for that of holding


def test_each_of_a_few_cases_is_solved():
    """The slow level alone is best, run up to the overtime threshold. The scan meets it only beside the fast one."""
    demand, surplus, decay, run = 6.01, 23.6 - 6.01, 0.000795, 83.8
    peak = -surplus * np.expm1(-decay * run) / decay
    cycle = run + np.log1p(decay * peak / demand) / decay
    held = (23.6 * run - demand * cycle) / decay
    plan = fm.ThreeLevel(
        demand_rate=demand,
        production_rate=23.6,
        rate_multipliers=[1, 1.89],
        setup_cost=1920,
        holding_cost=0.0051,
        deterioration_rate=decay,
        deterioration_cost=6.54,
        costs={"overtime": f"15*max(run_time - {run}, 0)/cycle_time", "fee": "420*sum(level_time > 0)/cycle_time"},
    ).solve()
    assert plan.cost == approx((1920 + 420 + (0.0051 + 6.54 * decay) * held) / cycle, rel=1e-8)


def test_a_decision_is_tried_on_its_bound_while_the_rest_adjust():
    """Without advertising, the two limits leave room only for a shorter cycle. The cost is from a dense grid."""
    plan = fm.MultiState(
        demand_rate="193*(1 + 0.25*ads^2/(ads^2 + 89500^2))",
        production_rate=[721, 536],
        defect_fraction=[0.145, 0.134],
        unit_cost=[1360, 1630],
        disposal_cost=150,
        setup_cost=51700,
        holding_cost=218,
        deterioration_rate=0.212,
        deterioration_cost=1500,
        variables={"ads": {"lower": 0, "upper": 1120000}},
        costs={"sales": "ads - 4890*demand_rate"},
        constraints={"waste": "deteriorated <= 0.0286*lot_size", "wear": "state_time[0] <= 0.132"},
    ).solve()
    assert (plan.cost, plan["ads"]) == (approx(-486564.47, abs=0.01), 0)


@pytest.mark.parametrize(
    ("rent", "method", "changes"),
    [
        ("400*(peak_stock > 0)", "ipopt", {}),
        ("4*peak_stock", "cyipopt", {}),
        ("4*peak_stock", "ipopt", {"deterioration_rate": "0.1*t^-0.5"}),
        ("60*sqrt(peak_stock)", "ipopt", {"production_rate": 4000}),
    ],
)
def test_under_a_dear_store_every_customer_waits(rent, method, changes):
    plan = SHOP.with_parameters(**changes).with_cost("rent", rent).solve(method)
    assert plan.cost == approx(ALL_OWED * np.sqrt(1 - 1000 / changes.get("production_rate", np.inf)), rel=1e-9)
    assert (plan["stocked_time"], plan["peak_stock"], plan.warnings) == (0, 0, [])


def test_the_first_unit_of_space_saves_the_cost_of_a_shortage():
    plan = SHOP.with_constraint("store", "peak_stock <= 0").solve()
    assert (plan.cost, plan.shadow_prices["store"]) == (approx(ALL_OWED, rel=1e-9), approx(-3, rel=1e-3))


def test_no_stock_can_be_fixed_only_where_customers_wait():
    assert SHOP.fix(stocked_time=0).solve().cost == approx(ALL_OWED, rel=1e-9)
    with pytest.raises(fm.InputError, match="stocked_time = 0, but it must be above 0"):
        SHOP.with_parameters(shortage_cost=None).fix(stocked_time=0).solve()


def test_without_a_setup_cost_a_cycle_of_no_length_is_still_no_plan():
    with pytest.raises(fm.UnboundedError, match="shrinks towards 0"):
        SHOP.with_parameters(setup_cost=0).with_cost("rent", "4*peak_stock").solve()


def test_prices_are_steered_through_a_cycle_that_is_all_shortage():
    """A customer who will wait for w brings a margin of (45 - 3 w)² a unit of time."""
    shop = fm.DynamicPricing(
        demand_rate="200 - 4*price", min_price=10, max_price=49, setup_cost=150, holding_cost=2, unit_cost=5
    )
    best = minimize_scalar(lambda cycle: (150 - (45**3 - (45 - 3 * cycle) ** 3) / 9) / cycle, (0.5, 2), tol=1e-12)
    plan = shop.with_parameters(shortage_cost=3).with_cost("rent", "40*peak_stock").solve()
    assert plan.cost == approx(best.fun, rel=1e-8)


def fleet(most, bonus):
    """A plain EOQ with backorders, in trucks of 100, with one more decision."""
    shop = SHOP.with_parameters(deterioration_rate=0).with_variable("trucks", 1, most, integer=True)
    shop = shop.with_constraint("full", "lot_size == 100*trucks").with_cost("bonus", bonus)
    return shop.with_variable("effort", 0, 5).with_cost("care", "(effort - 2)^2")


def in_trucks(trucks):
    """With the best shortage, a unit of the lot costs h b / (2 (h + b)) = 0.6."""
    return 1000 / trucks + 0.6 * 100 * trucks


def test_a_dozen_whole_values_beside_several_decisions_are_bounded_and_not_each_searched(monkeypatch):
    searches, run = [], RepeatingSearch.run
    monkeypatch.setattr(RepeatingSearch, "run", lambda search: searches.append(search) or run(search))
    plan = fleet(12, "-150*(trucks >= 8)").solve()
    assert (plan.cost, plan["trucks"]) == (approx(in_trucks(8) - 150, rel=1e-8), 8)
    assert len(searches) < 8


def test_a_bonus_on_one_whole_value_is_found_or_warned_of():
    assert fleet(9, "-200*(trucks == 9)").solve().cost == approx(in_trucks(9) - 200, rel=1e-8)
    assert "== on one may hide a cheaper plan" in fleet(90, "-200*(trucks == 9)").solve().warnings[0]


def test_terms_that_share_a_border_change_case_together():
    """Only just enough animals to earn the credit. The cost is from a dense grid."""
    credit = "0.0265*max(cycle_time - 377, 0)^2 - 0.0159*(377^2 - max(377 - cycle_time, 0)^2)"
    plan = fm.GrowingItems(
        demand_rate=5.45,
        setup_cost=1790,
        holding_cost=0.00294,
        deterioration_rate=0.00037,
        weight="6/(1 + 60*exp(-0.00966*age))",
        min_weight=1.8,
        mortality_rate=8.05e-05,
        unit_cost=20.2,
        feed_cost=0.03,
        costs={
            "credit": f"(lot_size >= 679)*({credit})/cycle_time + (lot_size < 679)*0.0265*cycle_time",
            "fee": "248*(deteriorated > 64)/cycle_time",
            "rent": "1.88*(peak_stock > 972) + 0.00328*max(peak_stock - 972, 0)",
        },
        constraints={"cap": "1560/cycle_time + 0.0095*average_stock + 3.09*deteriorated/cycle_time <= 14.7"},
    ).solve()
    assert (plan.cost, plan["lot_size"]) == (approx(72.967041, rel=1e-8), approx(679))


def test_a_sum_of_money_is_scanned_as_far_as_the_cost_in_any_currency():
    """For 1e9, holding costs a quarter."""
    given = {"demand_rate": 1000, "setup_cost": 1e9, "holding_cost": "8e7*(1 - 0.75*(spend >= 1e9))"}
    given |= {"variables": {"spend": {"lower": 0}}, "costs": {"cooling": "spend"}}
    assert fm.SingleItem(**given).solve().cost == approx(np.sqrt(2 * 1e9 * 2e7 * 1000) + 1e9, rel=1e-8)
    plan = fm.TimeVarying(**given, horizon=1, production_rate=2000).fix(cycles=2).solve()
    assert plan.cost == approx(2e9 + 2e7 * 125 + 1e9, rel=1e-8)


@pytest.mark.parametrize("name", ["lot_size", "birds"])
def test_a_fixed_flock_is_slaughtered_at_the_first_age_that_gives_enough_meat(name):
    # A flock's weight rises and then falls as birds die, so the balance holds at a second, far dearer age too.
    farm = fm.load(Path(__file__).parents[2] / "data" / "growing_items.toml")
    if name == "birds":
        farm = farm.with_variable("birds", 1, integer=True).with_constraint("whole", "lot_size == birds")
    needed = 1e5 * np.expm1(0.04) / 0.2
    age = brentq(lambda age: 6774 * 6.87 * np.exp(-0.3 * age) / (1 + 120 * np.exp(-40 * age)) - needed, 0.01, 0.24)
    assert farm.fix(**{name: 6774}, cycle_time=0.2).solve()["slaughter_age"] == approx(age, rel=1e-7)


def test_a_variable_without_a_guess_grows_as_large_as_a_constraint_needs():
    horizon = fm.TimeVarying(horizon=4, demand_rate=300, setup_cost=150, holding_cost=2).fix(cycles=4)
    traded = horizon.with_variable("offset").with_cost("offsets", "5e-9*offset")
    plan = traded.with_constraint("cap", "1e9*sum(average_stock*cycle_time) <= 4e11 + offset").solve()
    assert plan.cost == approx(4 * 150 + 2 * 600 + 5 * (600 - 400), rel=1e-8)
