"""A schedule that the user fixes is priced, however awkward its cycles are."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import formulations as fm
from tests.reference.swaps.flows import Flows
from tests.search.plants import FIGURES, LUMPY, STEADY


def test_a_fixed_schedule_may_have_an_empty_cycle_and_a_tiny_one():
    starts = np.array([0, 1, 2, 3, 21]) * 21 / 22
    plan = LUMPY.with_parameters(production_rate=None).fix(start_time=starts).solve()
    lots = Flows(FIGURES, 21, None, 0.0458).stock(starts, np.r_[starts[1:], 21])[0]
    assert (list(plan["lot_size"][:-1]), plan["lot_size"][-1]) == (approx(lots[:-1], rel=1e-8), 0)


def test_a_fixed_schedule_is_priced_though_its_lots_are_a_hair_from_a_break():
    lots = 20 + 3e-7 * np.array([1, -1, -2, 3, -3, 2])
    rebated = STEADY.with_cost("rebate", "-sum(5 * (lot_size >= 20))")
    assert rebated.fix(start_time=np.r_[0, np.cumsum(lots[:-1])] / 10).solve().cost == approx(240 - 15, rel=1e-8)


@pytest.mark.parametrize("discount_rate", [0, 0.01])  # with a cycle formula, and without
def test_a_fixed_schedule_is_priced_under_a_charge_on_the_stock_above_a_level(discount_rate):
    figures, starts = [82, 43, 122, 115, 43, 0, 176, 135, 185], [0, 2.3]
    shop = fm.TimeVarying(demand_rate=pd.Series(figures), setup_cost=100, holding_cost=0.5, unit_cost=3)
    shop = shop.with_parameters(discount_rate=discount_rate).with_cost("overflow", "sum(integral(max(stock - 150, 0)))")
    t, sold = (np.arange(90_000) + 0.5) / 10_000, Flows(figures, 9).sold
    stock = sold(np.where(t < starts[1], starts[1], 9)) - sold(t)
    overflow = shop.fix(start_time=starts).solve().costs["overflow"]
    assert overflow == approx(9 * (stock - 150).clip(0).mean(), rel=1e-7)


SHORT = fm.TimeVarying(horizon=1, demand_rate=1000, setup_cost=50, holding_cost=2, shortage_cost=11, unit_cost=3)
QUARTERS = [0, 0.25, 0.5, 0.75]
AT_ONCE, BALANCED = 1000 * 0.25**2 / 2 * 2, 1000 * 0.25**2 / 2 * 22 / 13  # a quarter's holding and shortage costs


def test_a_lot_is_bought_at_once_if_its_price_rises_just_after_the_start():
    plan = SHORT.with_parameters(unit_cost="3 + 0.6*(t > 0.5)").fix(start_time=QUARTERS).solve()
    assert (plan.cost, plan.warnings) == (approx(200 + 3 * 750 + 3.6 * 250 + 3 * BALANCED + AT_ONCE, rel=1e-8), [])


def test_no_cycle_waits_under_a_steep_root_of_its_backlog():
    plan = SHORT.with_cost("goodwill", "sum(5*sqrt(max_backlog))").fix(start_time=QUARTERS).solve()
    assert plan.cost == approx(200 + 3000 + 4 * AT_ONCE, rel=1e-8)


def test_uneven_cycles_rest_on_the_tip_of_that_root():
    shop = SHORT.with_parameters(unit_cost="3 + 0.6*(t > 0.5)").with_cost("goodwill", "sum(3.61*sqrt(max_backlog))")
    plan = shop.fix(start_time=[0, 0.1, 0.5, 0.7]).solve()
    assert plan.cost == approx(200 + 3 * 700 + 3.6 * 300 + 1000 * (0.1**2 + 0.4**2 + 0.2**2 + 0.3**2), rel=1e-8)


def test_a_cycle_rests_on_that_tip_though_the_solver_leaves_it_for_a_dearer_valley():
    shop = SHORT.with_parameters(shortage_cost=9.7).with_cost("goodwill", "sum(4.6*max_backlog^0.7)")
    plan = shop.fix(start_time=[0, 0.2]).solve()
    assert (plan.cost, plan.warnings) == (approx(100 + 3000 + 1000 * (0.2**2 + 0.8**2), rel=1e-8), [])


def test_a_fee_on_the_highest_peak_ties_the_cycles_and_draws_a_warning():
    plan = SHORT.with_cost("annex", "30*(max(peak_stock) > 180)").fix(start_time=QUARTERS).solve()
    assert "The cycles affect each other" in plan.warnings[0]


def test_a_convex_rule_across_the_cycles_draws_no_warning():
    plan = SHORT.with_constraint("service", "sum(max_backlog) <= 100").fix(start_time=QUARTERS).solve()
    assert (plan.cost, plan.warnings) == (approx(3200 + 4 * (11 * 25**2 + 2 * 225**2) / 2000, rel=1e-8), [])


@pytest.mark.parametrize("production_rate", [None, 900])
def test_a_plan_in_which_every_lot_is_owed_passes_its_check(production_rate):
    figures = [128, 60, 247, 0, 90, 0, 0]
    shop = fm.TimeVarying(demand_rate=pd.Series(figures), unit_cost="9 - t", setup_cost=100, holding_cost=0.4)
    plan = shop.with_parameters(shortage_cost=0.2, production_rate=production_rate).fix(start_time=[0, 1.2]).solve()
    ends = np.array([1.2, 7])
    owed, waited = Flows(figures, 7, production_rate).backlog(np.array([0, 1.2]), ends)
    prices = 9 - ends + owed / (production_rate or np.inf)
    assert plan.cost == approx(200 + prices @ owed + 0.2 * waited.sum(), rel=1e-8)
