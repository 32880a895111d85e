"""Plans at or beside the tip of a root, where the slope is infinite."""

from pytest import approx

import formulations as fm
from tests.search.plants import EOQ, eoq_cost


def test_a_root_may_rest_on_a_constraint():
    plan = EOQ.with_cost("over", "2*sqrt(lot_size - 300)").with_constraint("least", "lot_size >= 300").solve()
    assert plan.cost == approx(eoq_cost(300), rel=1e-8)


def test_a_root_is_priced_as_stated_a_little_way_from_its_cusp():
    plan = EOQ.with_cost("miss", "2*sqrt(abs(lot_size - 250))").fix(lot_size=250.04).solve()
    assert plan.costs["miss"] == approx(0.4, rel=1e-8)


def test_a_root_of_a_decision_may_rest_on_its_bound():
    """A steep charge for each level in use leaves only the first. The figures are from a brute-force search."""
    rates = {"production_rate": 5000, "demand_rate": 4000, "rate_multipliers": [1, 2, 3], "deterioration_rate": 0.1}
    costs = {"setup_cost": 300, "holding_cost": 10, "deterioration_cost": 20, "shortage_cost": 25}
    plant = fm.ThreeLevel(**rates, **costs).with_cost("wear", "sum(900 * level_time^0.3)")
    plan = plant.solve()
    assert (plan.cost, list(plan["level_time"])) == (approx(2485.31, abs=5e-3), [approx(0.1464982, rel=1e-4), 0, 0])


def test_the_tip_of_a_very_steep_root_passes_its_check():
    shop = fm.SingleItem(demand_rate=1000, setup_cost=100, holding_cost=2)
    plan = shop.with_cost("miss", "55.64*abs(lot_size - 196.3)^0.1").solve()
    assert plan.cost == approx(1000 * 100 / 196.3 + 196.3, rel=1e-9)
