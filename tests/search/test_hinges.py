"""Controls and states that rest on the kink of a `min`, `max` or `abs`."""

import pickle

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy.integrate import quad

import formulations as fm

# Stock costs nothing, so each moment has its own best rate. Without a charge that is the target, from 20 to 40.
RAMP = fm.ProductionControl(
    horizon=2, demand_rate=30, target_stock=0, stock_weight=0, target_rate="20 + 10*t", rate_weight=0.5
)
OVERTIME = "max(production_rate - 31, 0)"


def overtime_cost(premium, start=0.0):
    """The rate rests at 31 until the target is `premium` above that, and then stays so far below the target."""

    def cost(t):
        beyond = max(10 * t - 11, 0)
        return beyond**2 / 2 if beyond < premium else premium * beyond - premium**2 / 2

    return quad(cost, start, 2, points=[1.1, 1.1 + premium / 10], epsabs=1e-12)[0]


@pytest.mark.parametrize(
    ("charge", "cost"),
    [
        (f"integral(4*{OVERTIME})", overtime_cost(4)),
        ("2*integral(abs(31 - production_rate) + production_rate - 31)", overtime_cost(4)),
        (f"integral(6*min(production_rate, 31) + 10*{OVERTIME}) - 6*produced", overtime_cost(4)),
        (f"4*integral((t > 1.25)*{OVERTIME})", overtime_cost(4, start=1.25)),  # before, its epigraph costs nothing
        ("4*integral(max(0, production_rate - 31, 9*(production_rate - 39)))", overtime_cost(4)),
    ],
)
def test_a_rate_rests_on_an_overtime_threshold_however_that_is_written(charge, cost):
    plan = RAMP.with_cost("overtime", charge).solve()
    assert (plan.cost, plan.warnings) == (approx(cost, rel=1e-7), [])


def test_two_kinks_that_differ_only_for_a_moment_are_kept_apart():
    """For 0.01, half of a premium of 4 is waived."""
    waived = "max(production_rate - 31 - 50*(t > 1.7)*(t < 1.71), 0)"
    plan = RAMP.with_cost("overtime", f"integral(2*{OVERTIME} + 2*{waived})").solve()
    assert plan.cost == approx(overtime_cost(4) - 0.01 * ((4 * 6.05 - 8) - (2 * 6.05 - 2)), rel=1e-7)


def test_a_budget_for_overtime_is_priced_at_the_premium_that_would_keep_to_it():
    plan = RAMP.with_constraint("budget", f"integral({OVERTIME}) <= 1.25").solve()  # a triangle, 5 high and 0.5 long
    assert plan.cost == approx(overtime_cost(4) - 4 * 1.25, rel=1e-7)
    assert plan.constraints["budget"].shadow_price == approx(-4, rel=1e-3)
    rates = pickle.loads(pickle.dumps(plan)).trajectory().query("1.12 < time < 1.48")["production_rate"]
    assert (len(rates) > 0, list(rates)) == (True, approx([31] * len(rates), rel=1e-6))


def test_stock_rests_at_0_under_a_backlog_charge_and_leaves_it_just_before_the_end():
    """Production falls from the demand of 30 to its target of 20 in a line, over the last 10 / 400 of a time unit."""
    plant = RAMP.with_parameters(target_rate=20).with_cost("backlog", "integral(400*max(-stock, 0))")
    leaving = 10 / 400
    assert plant.solve().cost == approx(50 * (2 - leaving) + 50 * leaving / 3 + 400 * 10 * leaving**2 / 6, rel=1e-7)


def test_a_threshold_may_follow_a_forecast(tmp_path):
    figures = np.array([30, 19, 24, 5])
    pd.DataFrame({"sales": figures}).to_csv(tmp_path / "sales.csv", index=False)
    forecast = {"file": str(tmp_path / "sales.csv"), "column": "sales", "spread": "flat"}
    plant = fm.ProductionControl(demand_rate=forecast, target_stock=0, stock_weight=0, target_rate=25, rate_weight=0.5)
    plan, beyond = plant.with_cost("surplus", "8*integral(max(production_rate - demand, 0))").solve(), 25 - figures
    assert plan.cost == approx(np.where(beyond < 8, beyond.clip(0) ** 2 / 2, 8 * beyond - 32).sum(), rel=1e-7)


def test_a_kink_that_is_only_reported_is_measured_and_not_charged():
    plan = RAMP.with_quantity("overtime", f"integral({OVERTIME})").solve()
    assert (plan["overtime"], plan.warnings) == (approx(9 * 0.9 / 2, rel=1e-6), [])


def test_a_discount_on_high_rates_is_not_convex_and_draws_a_warning():
    plan = RAMP.with_parameters(target_rate=25).with_cost("discount", f"-4*integral({OVERTIME})").solve()
    assert "not convex in the controls" in plan.warnings[-1]


def test_a_bonus_is_not_earned_by_overtime_that_is_paid_but_not_worked():
    plant = RAMP.with_parameters(target_rate=25).with_cost("overtime", f"4*integral({OVERTIME})")
    plan = plant.with_cost("bonus", f"-20*(integral({OVERTIME}) >= 4)").solve()
    assert (plan.costs["bonus"], "not convex in the controls" in plan.warnings[-1]) == (0, True)


def test_a_stock_that_a_constant_rate_keeps_at_0_may_move_once_the_rate_is_free():
    plan = RAMP.solve()
    assert (plan.cost, plan["produced"]) == (approx(0, abs=1e-9), approx(60, rel=1e-6))
