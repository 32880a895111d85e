"""Cases that hold only at a tie, or only seem to. An interior-point solver cannot tell the two apart."""

from math import inf, sqrt, tanh

import pytest
from pytest import approx
from scipy.optimize import brentq

import formulations as fm

EOQ = fm.SingleItem(demand_rate=1000, setup_cost=200, holding_cost=2)
PLAIN = sqrt(2 * 1000 * 200 * 2)


def with_backlog(fee):
    return EOQ.with_parameters(shortage_cost=6).with_cost("fee", f"{fee}*(max_backlog > 0)/cycle_time")


@pytest.mark.parametrize("method", ["ipopt", "pyomo"])
@pytest.mark.parametrize("fee", [100, 50])
def test_a_backlog_is_kept_only_if_it_earns_its_fee(fee, method):
    plan = with_backlog(fee).solve(method)
    assert plan.cost == approx(min(PLAIN, sqrt(2 * 1000 * (200 + fee) * 2 * 6 / 8)), rel=1e-8)
    assert not plan.warnings


def test_a_plan_that_is_fixed_at_the_tie_is_feasible():
    assert with_backlog(50).fix(waiting_time=0).solve().cost == approx(PLAIN, rel=1e-8)


def test_a_second_supplier_gets_no_order_at_all():
    shop = EOQ.with_variable("share", 0, 1).with_cost("saving", "-0.02*share*lot_size/cycle_time")
    plan = shop.with_cost("fee", "100*(share*lot_size > 0)/cycle_time").solve()
    assert plan.cost == approx(PLAIN, rel=1e-8) and plan["share"] == 0


def test_a_lot_stops_where_any_overflow_would_cost_a_fee():
    plan = EOQ.with_cost("fee", "200*(max(peak_stock - 300, 0) > 0)").solve()
    assert plan.cost == approx(200 * 1000 / 300 + 300, rel=1e-8)


def test_no_cycle_of_a_schedule_pays_a_fee_that_its_backlog_does_not_earn():
    plant = fm.TimeVarying(horizon=12, demand_rate=100, setup_cost=300, holding_cost=1, shortage_cost=3)
    least = min(300 * n + 100 * 12**2 / 2 / n for n in range(1, 20))
    assert plant.with_cost("fee", "sum(200*(max_backlog > 0))").solve().cost == approx(least, rel=1e-8)


@pytest.mark.parametrize(
    ("bonus", "earned"),
    [("-400*(lot_size >= 800)", 1), ("400*(lot_size < 800) - 400", 1), ("-400*(lot_size > 800)", 0)],
)
@pytest.mark.parametrize("rate", [None, 4000])
def test_a_break_at_full_capacity_is_earned_only_if_it_includes_its_border(bonus, earned, rate):
    shop, share = EOQ.with_parameters(production_rate=rate).with_cost("bonus", bonus), 1 - 1000 / (rate or inf)
    at_capacity = 200 * 1000 / 800 + share * 800 - 400 * earned
    capped = shop.with_constraint("capacity", "lot_size <= 800")
    assert capped.solve().cost == approx(min(PLAIN * sqrt(share), at_capacity), rel=1e-8)
    assert shop.fix(lot_size=800).solve().cost == approx(at_capacity, rel=1e-8)


@pytest.mark.parametrize(("sense", "pallets"), [(">=", 4), (">", 5)])
def test_whole_pallets_land_on_the_right_side_of_a_break(sense, pallets):
    shop = EOQ.with_variable("pallets", 1, 8, integer=True).with_constraint("whole", "lot_size == 200*pallets")
    plan = shop.with_cost("bonus", f"-400*(lot_size {sense} 800)").solve()
    assert (plan["pallets"], plan.cost) == approx((pallets, 1000 / pallets + 200 * pallets - 400), rel=1e-8)


def test_a_full_truck_earns_its_break_and_needs_no_second_truck():
    shop = EOQ.with_parameters(setup_cost=50).with_cost("buy", "lot_size*tiers(lot_size, [400], [5, 4.7])/cycle_time")
    shop = shop.with_cost("second_truck", "80*(lot_size > 400)/cycle_time")
    assert [each.solve().cost for each in (shop, shop.fix(lot_size=400))] == approx([125 + 400 + 4700] * 2, rel=1e-8)


def test_a_border_is_found_although_both_its_sides_are_dear():
    shop = EOQ.with_cost("small", "500*(lot_size < 200)").with_cost("late", "500*(cycle_time > 0.2)")
    assert shop.solve().cost == approx(1000 + 200, rel=1e-8)


@pytest.mark.parametrize(
    ("setup", "rule", "cost"),
    [
        (50, "sum(lot_size*tiers(lot_size, [100], [5, 4.5]))", 12 * (50 + 100 + 450)),
        (800, "sum(900*(cycle_time > 2))", 6 * (800 + 400)),
    ],
)
def test_every_cycle_lies_on_a_break_that_divides_the_horizon(setup, rule, cost):
    plant = fm.TimeVarying(horizon=12, demand_rate=100, setup_cost=setup, holding_cost=2).with_cost("rule", rule)
    assert plant.with_constraint("life", "cycle_time <= 2").solve().cost == approx(cost, rel=1e-8)


def test_a_solve_does_not_slip_into_a_case_that_a_fixed_variable_rules_out():
    plant = fm.ProductionControl(
        horizon=6, demand_rate=25, opening_stock=25, target_stock=20, target_rate=25, stock_weight=1, rate_weight=1
    )
    plan = plant.with_variable("ad", 0, 1).with_cost("ads", "30*(ad > 0.5)").fix(ad=1).solve()
    assert plan.cost == approx(30 + 5**2 * tanh(6), rel=1e-8)


@pytest.mark.parametrize(("sense", "price"), [(">=", 4), (">", 5)])
def test_a_quantity_fixed_at_its_break_gives_the_solver_no_trouble(sense, price):
    """The rate falls short of its target by the same 5 throughout."""
    plant = fm.ProductionControl(
        horizon=6, demand_rate=25, target_stock=0, target_rate="22 + t", stock_weight=0, rate_weight=1
    )
    plan = plant.with_cost("material", f"produced*(5 - (produced {sense} 120))").fix(produced=120).solve()
    assert plan.cost == approx(6 * 5**2 + 120 * price, rel=1e-8) and plan.iterations < 200


def test_a_lot_fixed_at_its_break_is_reached_from_a_start_on_the_other_side():
    """At the lowest rate, stock peaks at half the lot. The scan prices no plan, since the guess makes far too much."""
    rates = {"production_rate": 17_600, "rate_multipliers": [1, 1.4, 2, 2.9]}
    plant = fm.ThreeLevel(demand_rate=8800, setup_cost=510, holding_cost=40, **rates)
    plan = plant.with_cost("second_truck", "40*(lot_size > 100)/cycle_time").fix(lot_size=100).solve()
    assert plan.cost == approx(510 * 8800 / 100 + 40 * 100 / 4, rel=1e-8)


def test_levels_that_escape_their_fee_may_all_hold_the_peak_stock():
    """Only the lowest rate runs, so stock is the same at the end of every level."""
    rates = {"production_rate": 28_800, "rate_multipliers": [1, 2, 2.3, 3.6]}
    plant = fm.ThreeLevel(demand_rate=20_000, setup_cost=710, holding_cost=79, **rates)
    plant = plant.with_cost("fee", "80*sum(level_time > 0)/cycle_time").fix(lot_size=800)
    plan = plant.with_constraint("either", "max(peak_stock <= 90, average_stock >= 100) >= 1").solve()
    assert plan.cost == approx((710 + 80) * 25 + 79 * 400 * (1 - 20 / 28.8), rel=1e-8)


def test_several_fixed_lots_rest_where_two_breaks_meet():
    """The first two lots are 400 and 600, and the others far smaller."""
    rates = zip([1200, 1800, 21, 81, 39], [73_000, 62_000, 810, 2200, 3800], strict=True)
    items = [{"demand_rate": demand, "production_rate": rate} for demand, rate in rates]
    trucks = "100*((lot_size > 400) + (lot_size > 600)) - 50*((lot_size >= 400) + (lot_size >= 600))"
    plant = fm.BasicPeriod(items=items, setup_cost=15, holding_cost=2).with_cost(
        "trucks", f"sum(({trucks})/cycle_time)"
    )
    assert plant.fix(basic_period=1 / 9, multiple=[3, 3, 5, 5, 9]).solve().costs["trucks"] == approx(-50 * 3, rel=1e-8)


def test_a_controlled_shortage_of_no_length_owes_nothing():
    """The best price is 20 + t, which earns 2000 (10 - t)² / 30 a year. The cycle ends when that meets its mean."""
    costs = {"setup_cost": 500, "unit_cost": 10, "holding_cost": 2, "shortage_cost": 4}
    shop = fm.DynamicPricing(demand_rate="2000*(1 - price/30)", min_price=10, max_price=28, **costs)
    plan = shop.with_cost("fee", "100*(max_backlog > 0)/cycle_time").fix(shortage_time=0).solve()
    cycle = brentq(lambda t: 2000 / 30 * (10 * t**2 - 2 * t**3 / 3) - 500, 0, 5)
    assert plan.cost == approx(-2000 * (10 - cycle) ** 2 / 30, rel=1e-8) and plan["max_backlog"] == 0


def test_a_share_just_short_of_all_does_not_escape_the_other_suppliers_fee():
    """The best plan buys just enough for the first supplier's break, and owes as much as is free."""

    @fm.register
    class Suppliers(fm.Model):
        name, Parameters = "suppliers", fm.Parameters

        def exact(self, m, p):
            cycle, f = m.variable("cycle_time", positive=True), fm.math
            share, owed = m.variable("share", upper=1), m.variable("owed", upper=0.9)
            first, second = 1650 * cycle * share, 1650 * cycle * (1 - share)
            fees = 185 + 30 * (first > 0) + 51 * (second > 0) + 49 * (owed > 0.1)
            bought = first * f.tiers(first, [758], [10, 9.4]) + second * f.tiers(second, [254], [10.1, 9.7])
            overflow = 0.5 * f.max(first - 1020, 0) + 0.8 * f.max(second - 714, 0)
            m.cost(
                "all", (fees + bought + overflow) / cycle + 2.55 * 1650 * cycle * ((1 - owed) ** 2 + 3 * owed**2) / 2
            )

    plan = Suppliers().solve()
    assert plan.cost == approx(215 * 1650 / 758 + 9.4 * 1650 + 2.55 * 758 * 0.84 / 2, rel=1e-8) and plan["share"] == 1
