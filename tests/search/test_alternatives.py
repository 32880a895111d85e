"""Rules that leave separate islands of plans: equations with several roots, products, counts and bands."""

from itertools import product
from unittest.mock import create_autospec

import numpy as np
import pytest
from pytest import approx
from scipy.optimize import Bounds, minimize

import formulations as fm
from formulations.search.repeating import RepeatingSearch
from tests.reference import swaps
from tests.search.plants import EOQ, eoq_cost

RATES, PRICES = np.array([89, 135, 50, 135, 68.0]), np.array([21.4, 22.6, 20.7, 22.3, 20.6])
MOST = np.array([5, 4.2, 3.3, 5.2, 3.2])
STAGED = fm.MultiState(
    production_rate=RATES, unit_cost=PRICES, demand_rate=25, setup_cost=2700, holding_cost=0.7, constants={"most": MOST}
)
DEMAND = np.array([1800.0, 500.0])
JOINT = fm.JointReplenishment(
    items=[{"demand_rate": rate, "setup_cost": 60, "holding_cost": 2} for rate in DEMAND], major_setup_cost=200
)


def staged_cost(times):
    """Without decay, stock is linear within each state."""
    levels, cycle = np.cumsum((RATES - 25) * times), RATES @ times / 25
    held = (levels - (RATES - 25) * times / 2) @ times + levels[-1] ** 2 / 50
    return (2700 + PRICES * RATES @ times + 0.7 * held) / cycle


@pytest.mark.parametrize(
    ("rule", "allows", "least"),
    [
        ("sum(state_time > 0) <= 2", lambda on: on.sum() <= 2, 1e-3),
        ("state_time * (state_time - 0.7*most) >= 0", np.any, 0.7),
        ("state_time[1:] * state_time[:-1] == 0", lambda on: not (on[1:] * on[:-1]).any(), 1e-3),
    ],
    ids=["a count", "a least run", "no neighbours"],
)
def test_each_set_of_states_that_a_rule_allows_is_weighed(rule, allows, least):
    sets = [on for on in np.array(list(product((0, 1), repeat=5)))[1:] if allows(on)]
    best = min(
        minimize(staged_cost, on * MOST, bounds=Bounds(least * on * MOST, on * MOST), tol=1e-13).fun for on in sets
    )
    plan = STAGED.with_constraint("wear", "state_time <= most").with_constraint("rule", rule).solve()
    assert plan.cost == approx(best, rel=1e-8)


def test_states_run_in_full_or_not_at_all():
    best = min(staged_cost(on * MOST) for on in np.array(list(product((0, 1), repeat=5)))[1:])
    assert STAGED.with_constraint("rule", "state_time == most * (state_time > 0)").solve().cost == approx(
        best, rel=1e-8
    )


@pytest.mark.parametrize(
    ("rule", "allows"),
    [
        ("(lot_size[0] - 150) * (lot_size[0] - 410) * (lot_size[0] - 900) == 0", [150, 410, 900]),
        ("min(abs(lot_size[0] - [90, 700])) == 0", [90, 700]),
    ],
)
def test_a_lot_from_a_list_gets_the_multiples_that_suit_it(rule, allows):
    multiples = np.array(list(product(range(1, 13), repeat=2)))
    periods = np.array(allows)[:, None] / DEMAND[0] / multiples[:, 0]
    cycles = periods[..., None] * multiples
    best = (200 / periods + (60 / cycles + DEMAND * cycles).sum(axis=-1)).min()
    assert JOINT.with_constraint("rule", rule).solve().cost == approx(best, rel=1e-8)


def test_a_models_integer_may_be_compared_for_equality():
    plan = JOINT.with_constraint("rule", "(multiple[1] == 4) + (multiple[1] == 6) >= 1").solve()
    assert plan.cost == approx(2 * np.sqrt((200 + 60 + 60 / 4) * (DEMAND @ [1, 4])), rel=1e-8)


def test_a_slack_that_costs_nothing_is_no_run_off():
    problem = EOQ.with_variable("over").with_variable("under").with_constraint("either", "over * under == 0")
    problem = problem.with_constraint("small", "lot_size <= 100 + over")
    plan = problem.with_constraint("large", "lot_size >= 400 - under").solve()
    assert plan.cost == approx(eoq_cost(400), rel=1e-8)


def test_an_equation_is_solved_at_each_of_its_roots():
    problem = EOQ.with_variable("x", 0, 10).with_cost("regret", "(x - 9)^2").with_constraint("wave", "cos(x) == 0")
    assert problem.solve().cost == approx(eoq_cost(np.sqrt(80_000)) + (9 - 2.5 * np.pi) ** 2, rel=1e-8)


def test_a_price_may_be_tied_to_its_schedule():
    tied = EOQ.with_variable("paid").with_constraint("tie", "paid == tiers(lot_size, [500, 1500], [1, 0.9, 0.7])")
    plan = tied.with_cost("bought", "2000 * paid").solve()
    assert (plan.cost, plan.warnings) == (approx(eoq_cost(1500) + 1400, rel=1e-8), [])


def joint_costs(periods, multiples, extra=lambda lots: 0):
    """By period, with each item's best multiple. `extra` is the charge on each order of a lot."""
    cycles = periods[:, None, None] * multiples[:, None]
    return 200 / periods + ((60 + extra(DEMAND * cycles)) / cycles + DEMAND * cycles).min(axis=1).sum(axis=1)


def test_each_period_of_a_list_gets_the_multiples_that_suit_it():
    rule = "(364*basic_period - 7) * (364*basic_period - 28) * (364*basic_period - 182) == 0"
    problem = JOINT.with_constraint("rule", rule).with_cost("trucks", "sum(30*(lot_size > 700)/cycle_time)")
    best = joint_costs(np.array([7, 28, 182]) / 364, np.arange(1, 40), lambda lots: 30 * (lots > 700)).min()
    assert problem.solve().cost == approx(best, rel=1e-8)


def test_narrow_limits_on_each_lot_are_met_by_high_multiples():
    low, high = np.array([700, 330]), np.array([707, 333])
    periods = (np.r_[low, high] / np.tile(DEMAND, 2) / np.arange(1, 60)[:, None]).ravel()
    best = joint_costs(periods, np.arange(1, 99), lambda lots: 1e9 * ((lots < low - 1e-9) | (lots > high + 1e-9))).min()
    problem = JOINT.with_constraint("low", f"lot_size >= {low.tolist()}")
    assert problem.with_constraint("high", f"lot_size <= {high.tolist()}").solve().cost == approx(best, rel=1e-8)


def test_a_multiple_fills_a_truck_that_earns_a_discount_and_needs_no_second():
    periods = np.r_[(600 / DEMAND / np.arange(1, 9)[:, None]).ravel(), np.geomspace(0.1, 1, 2000)]
    best = joint_costs(periods, np.arange(1, 20), lambda lots: 90 * (abs(lots - 600) > 1e-9)).min()
    problem = JOINT.with_cost("trucks", "sum(90*((lot_size < 600) + (lot_size > 600))/cycle_time)")
    assert problem.solve().cost == approx(best, rel=1e-8)


@pytest.mark.parametrize(
    ("family", "seed"),
    [("joint-orders", 183), ("joint-orders", 105), ("joint-orders", 9300041), ("narrow-bands", 11)],
    ids=[
        "a threshold on the order",
        "a narrow band for each lot",
        "a count in thirds",
        "bands that fit only a short period",
    ],
)
def test_multiples_reach_a_case_that_the_relaxation_is_not_in(family, seed):
    instance = swaps.draw(family, seed)
    assert fm.JointReplenishment(**instance.keywords).solve().cost == approx(instance.best.cost, rel=1e-8)


def test_only_the_combinations_that_a_rule_on_integers_allows_are_searched(monkeypatch):
    lots = np.arange(100, 900, 100)
    monkeypatch.setattr(
        RepeatingSearch, "run", searched := create_autospec(RepeatingSearch.run, side_effect=RepeatingSearch.run)
    )
    problem = EOQ.with_variable("z", 0, 1, integer=True, size=8).with_constraint("one", "sum(z) == 1")
    plan = problem.with_constraint("lot", f"lot_size == sum(z * {lots.tolist()})").solve()
    assert (plan.cost, searched.call_count) == (approx(eoq_cost(lots).min(), rel=1e-8), 8)
