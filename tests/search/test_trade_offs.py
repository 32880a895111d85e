"""Investments that pay only together, only with another cycle, or only in the right combination.

Where a cost is concave in them, a corner is best.
"""

from itertools import combinations, product
from math import sqrt

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import formulations as fm
from tests.reference import swaps

CORNERS = list(product((0, 1), repeat=2))
SETUPS = np.array([379, 113, 256, 205])


def investing(problem, rent, **options):
    return problem.with_variable("x", 0, 1, **options).with_variable("y", 0, 1, **options).with_cost("rent", rent)


def test_a_cheaper_setup_pays_only_with_a_shorter_cycle():
    shop = fm.SingleItem(demand_rate=1000, setup_cost="100*(1 - 0.95*x)", holding_cost=2)
    plan = shop.with_variable("x", 0, 1).with_cost("rent", "480*x").solve()
    assert (plan.cost, plan["x"]) == approx((sqrt(2 * 1000 * 5 * 2) + 480, 1), rel=1e-8)


def test_one_investment_takes_the_place_of_another():
    shop = fm.SingleItem(
        demand_rate=948, setup_cost="31.3*(1 - 0.583*y)", holding_cost=3.07, shortage_cost="4.02*(1 - 0.768*x)"
    )
    least = min(
        sqrt(2 * 948 * 31.3 * (1 - 0.583 * y) / (1 / 3.07 + 1 / 4.02 / (1 - 0.768 * x))) + 93.41 * x + 91.93 * y
        for x, y in CORNERS
    )
    assert investing(shop, "93.41*x + 91.93*y").solve().cost == approx(least, rel=1e-8)


def test_advertising_and_quality_pay_only_together():
    shop = fm.SingleItem(demand_rate="632*(2 - price/10)*(1 + 1.84*x)*(1 + 0.641*y)", setup_cost=180, holding_cost=1.85)
    shop = investing(shop.with_variable("price", 6, 19), "6064*x + 2980*y")
    plan = shop.with_cost("margin", "-(price - 6 - 0.714*y)*lot_size/cycle_time").solve()
    price, (x, y) = np.linspace(6, 19, 130_001)[:, None], np.transpose(CORNERS)
    demand = 632 * (2 - price / 10) * (1 + 1.84 * x) * (1 + 0.641 * y)
    costs = np.sqrt(2 * demand * 180 * 1.85) - (price - 6 - 0.714 * y) * demand + 6064 * x + 2980 * y
    assert plan.cost == approx(costs.min(), rel=1e-8)


@pytest.mark.parametrize("integer", [True, False])
def test_over_a_horizon_the_other_investment_needs_far_more_cycles(integer):
    plant = fm.TimeVarying(
        horizon=1, demand_rate=639, setup_cost="44.9*(1 - 0.706*y)", holding_cost="4.99*(1 - 0.438*x)"
    )
    least = min(
        n * 44.9 * (1 - 0.706 * y) + 4.99 * (1 - 0.438 * x) * 639 / 2 / n + 97.44 * x + 198.5 * y
        for (x, y), n in product(CORNERS, range(1, 40))
    )
    assert investing(plant, "97.44*x + 198.5*y", integer=integer).solve().cost == approx(least, rel=1e-8)


def plant_with(levels, effect):
    """A common cycle in which a `spend` on each item cuts its setup cost; and its cost for given setup costs."""
    demand, holding = np.array([[1615, 1944, 1547, 1380], [1.72, 1.66, 1.06, 3.96]])
    columns = {"demand_rate": demand, "production_rate": 20 * demand, "holding_cost": holding}
    plant = fm.CommonCycle(items=pd.DataFrame(columns | {"setup_cost": SETUPS, "level": levels}))
    plant = plant.with_variable("spend", 0, size=4).with_cost("setup", f"sum(setup_cost*({effect}))/cycle_time")
    return plant, lambda setups: np.sqrt(2 * setups * 0.95 * (demand @ holding))


def test_a_budget_goes_to_the_items_whose_slow_starts_it_can_get_past():
    levels = np.array([172, 91, 165, 157])
    plant, cost = plant_with(levels, "1 - 0.8/(1 + exp(7 - 10*spend/level))")
    first = np.linspace(0, 340, 34_001)[:, None]
    spends = np.vstack([first * one + (340 - first) * other for one, other in combinations(np.eye(4), 2)])
    least = cost((1 - 0.8 / (1 + np.exp(7 - 10 * spends / levels))) @ SETUPS).min()
    assert plant.with_constraint("budget", "sum(spend) <= 340").solve().cost == approx(least, rel=1e-7)


@pytest.mark.parametrize("sense", ["<=", "=="])
def test_a_budget_that_pays_only_one_fee_is_feasible(sense):
    plant, cost = plant_with([200, 50, 100, 200], "0.2 + 0.8*exp(-spend/30)")
    plan = plant.with_constraint("budget", f"sum(spend + level*(spend > 0)) {sense} 140").solve()
    setups = (0.2 + 0.8 * np.exp(-np.array([[0, 90, 0, 0], [0, 0, 40, 0]]) / 30)) @ SETUPS
    assert plan.cost == approx(cost(setups).min(), rel=1e-8)


def test_a_tank_that_only_the_grids_leeway_makes_cheapest_is_not_chosen():
    plant = fm.TimeVarying(horizon=12, demand_rate="96 + 10.8*t", setup_cost=276, holding_cost=0.716)
    plant = plant.with_variable("tanks", 1, 8, integer=True).with_constraint("room", "lot_size <= 83*tanks")
    plan = plant.with_cost("rent", "570*tanks").solve()
    # Two tanks need 12 lots for the 1,929.6 units, in which a unit waits nearly half a period on average.
    assert plan["tanks"] == 3 and plan.cost < 2 * 570 + 12 * 276 + 0.716 * 1929.6 * 0.45


def test_over_a_horizon_a_budget_pays_for_the_threshold_that_it_can():
    plant = fm.TimeVarying(
        horizon=1, demand_rate=3000, setup_cost="400*(1 - 0.3*(x >= 100))*(1 - 0.2*(y >= 150))", holding_cost=4
    )
    plant = plant.with_variable("x", 0, 300).with_variable("y", 0, 300).with_cost("spent", "0.05*(x + y)")
    least = min(n * 280 + 6000 / n for n in range(1, 20)) + 0.05 * 100
    assert plant.with_constraint("budget", "x + y <= 120").solve().cost == approx(least, rel=1e-8)


@pytest.mark.parametrize("seed", [34, 66, 205])
def test_a_full_store_that_pays_only_at_a_high_price(seed):
    instance = swaps.draw("displays", seed)
    plan = fm.SingleItem(**instance.keywords).solve()
    assert (plan.cost, plan.warnings) == (approx(instance.best.cost, rel=1e-7), [])
