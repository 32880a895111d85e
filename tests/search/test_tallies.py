"""Rules that count cycles, or that any one cycle may meet. A cycle of STEADY that lasts T costs 20 + 5 T^2."""

import pandas as pd
import pytest
from pytest import approx

import formulations as fm
from tests.reference.swaps.tallies import Counted
from tests.search.plants import FIGURES, LUMPY, RATES, STEADY


def evenly(length):
    return min(20 * cycles + 5 * length**2 / cycles for cycles in range(1, 13))


@pytest.mark.parametrize(
    ("rule", "cost"),
    [
        ("sum(lot_size >= 40) >= 2", 2 * 100 + evenly(4)),
        ("sum(lot_size >= 40) == 2", 2 * 100 + evenly(4)),
        ("sum(lot_size >= 30) >= cycles - 1", 3 * 65 + 65),
        ("max(lot_size) >= 50", 145 + evenly(7)),
        ("sum(3 * (lot_size > 10)) <= 5", 10 * 25 + 40),
        ("min(abs(start_time - 5)) <= 0", evenly(5) + evenly(7)),
        ("sum(abs(start_time - 5) <= 1e-6) >= 1", evenly(5) + evenly(7)),
        ("sum((start_time > 2) * (start_time < 7)) == 0", evenly(2) + 145 + evenly(5)),
        ("sum(0.1 * (lot_size > 10)) <= 0.3", min(25 * ones + 60 + 5 * (12 - ones) ** 2 / 3 for ones in range(9))),
        ("sum((start_time > 0) * (start_time <= 2)) >= 2", 2 * 25 + evenly(10)),
        ("sum(start_time[-3:] <= 3) >= 3", 2 * (20 + 5 * 1.5**2) + 20 + 5 * 9**2),
        ("sum((lot_size >= 50) * (start_time >= 1) * (start_time <= 1.5)) >= 1", evenly(1.5) + 145 + evenly(5.5)),
        ("sum(max(peak_stock - 15, 0)) <= 0", 8 * (20 + 5 * 1.5**2)),
    ],
)
def test_the_paths_carry_a_count(rule, cost):
    plan = STEADY.with_constraint("rule", rule).solve()
    assert (plan.cost, plan.warnings) == (approx(cost, rel=1e-7), [])


def test_two_cycles_are_no_neighbours_to_a_count():
    plan = STEADY.with_constraint("rule", "sum(cycle_time < 9) <= 1").solve()
    assert plan.cost == approx((20 + 5 * 9**2) + (20 + 5 * 3**2))


def test_a_count_holds_beside_a_rule_on_neighbours():
    rules = {"large": "sum(lot_size >= 40) >= 2", "rising": "lot_size[1:] >= lot_size[:-1]"}
    plan = fm.TimeVarying(horizon=12, demand_rate=10, setup_cost=20, holding_cost=1, constraints=rules).solve()
    assert plan["lot_size"] == approx([20, 20, 40, 40], rel=1e-4)


def test_the_cycles_that_the_grid_favours_are_not_the_only_ones_tried():
    plant = {"unit_cost": 18.208, "holding_cost": 0.77569, "deterioration_rate": 0.028763, "setup_cost": 124.1}
    plant["demand_rate"] = [77, 148, 72, 13, 0, 70, 0, 0, 21, 76, 34]
    reference = Counted(plant, "few large lots", 3, 64.759)
    plan = fm.TimeVarying(**reference.keywords | {"demand_rate": pd.Series(plant["demand_rate"])}).solve()
    assert plan.cost == approx(reference.optimise().cost, rel=1e-7)


def test_a_strict_window_may_be_met_just_inside_the_end_of_a_period():
    busy = "sum((start_time {} 4) * (start_time {} 9)) >= 3"
    strict, loose = (LUMPY.with_constraint("busy", busy.format(*signs)).solve() for signs in ("><", (">=", "<=")))
    reference = Counted({"demand_rate": FIGURES, **RATES, "deterioration_rate": 0.0458}, "busy window", 3, 4, 9)
    assert [strict.cost, loose.cost] == approx([reference.optimise().cost] * 2, rel=1e-7)


def test_a_count_beside_a_price_break_warns():
    plan = STEADY.with_cost("small", "sum(lot_size * (lot_size < 30))").with_constraint(
        "few", "sum(lot_size >= 30) <= 2"
    )
    assert "escape a count" in plan.solve().warnings[0]


def test_a_count_over_fixed_start_times_is_no_rule_on_each_cycle_alone():
    fixed = STEADY.with_parameters(shortage_cost=2).fix(start_time=[0, 4, 8])
    plan = fixed.with_constraint("rule", "sum(max_backlog <= 5) >= 3").solve()
    assert plan.cost == approx(3 * (20 + 5 * 3.5**2 + 10 * 0.5**2))


def test_the_refusal_of_a_count_claims_no_proof_and_names_no_amount():
    with pytest.raises(fm.InfeasibleError, match=r"Loosen or drop it.\n.*one may exist"):
        STEADY.with_constraint("rule", "sum(lot_size >= 50) >= 3").solve()
