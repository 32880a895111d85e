"""Multiples beside other decisions, or under a cost that is no sum over the items."""

from itertools import product

import numpy as np
import pandas as pd
import pytest

import formulations as fm

DEMAND = np.array([9000, 6000, 4000, 2500, 1500, 900, 500, 300, 200, 120, 80.0])
SETUP = np.array([20, 35, 15, 50, 40, 25, 60, 30, 45, 55, 20.0])


def store(count):
    rows = zip(DEMAND[:count], SETUP[:count], strict=True)
    items = [{"demand_rate": demand, "setup_cost": setup, "holding_cost": 1.5} for demand, setup in rows]
    return fm.JointReplenishment(items=items, major_setup_cost=120)


def test_the_major_setup_is_cut_as_far_as_pays_with_the_multiples_that_then_suit():
    # At a period P, the best major cost is 600 P, and each item picks its own multiple.
    periods = np.geomspace(0.02, 0.2, 20_001)
    cycles = periods[:, None, None] * np.arange(1, 30)[:, None]
    parts = SETUP[:7] / cycles + 0.75 * DEMAND[:7] * cycles
    costs = 600 + 600 * np.log(0.2 / periods) + parts.min(axis=1).sum(axis=1)
    problem = store(7).with_variable("major_setup_cost", 1, 120)
    plan = problem.with_cost("investment", "600*log(120/major_setup_cost)").solve()
    assert plan.cost == pytest.approx(costs.min(), rel=1e-8)
    assert not plan.warnings


@pytest.mark.parametrize(("count", "warns"), [(3, False), (11, True)])
def test_a_cost_that_ties_the_items_warns_unless_the_other_multiples_are_ruled_out(count, warns):
    plan = store(count).with_cost("rent", "20*sqrt(sum(lot_size))").solve()
    steps = np.vstack([np.eye(count), -np.eye(count), np.zeros(count)])
    periods = np.geomspace(0.03, 0.3, 20_001)[:, None]
    multiples, demand = (plan["multiple"] + steps).clip(1), DEMAND[:count]
    bought = periods * (multiples @ demand)
    costs = (120 + (SETUP[:count] / multiples).sum(axis=1)) / periods + 0.75 * bought + 20 * np.sqrt(bought)
    assert plan.cost == pytest.approx(costs.min(), rel=1e-8)
    assert any("too many multiples" in warning for warning in plan.warnings) == warns


def test_shorter_setups_make_room_for_other_multiples():
    # At a period P, the setups are cut just enough for one run of each item to fit.
    demand, setup, shares, times = DEMAND[::4], SETUP[::4], np.array([0.1, 0.08, 0.06]), np.array([0.03, 0.04, 0.05])
    multiples, periods = np.array(list(product(range(1, 9), repeat=3))), np.geomspace(0.03, 0.3, 8001)[:, None]
    room = (periods * (1 - multiples @ shares) / times.sum()).clip(1e-99, 1)
    held = multiples @ (0.75 * demand * (1 - shares))
    costs = (setup / multiples).sum(axis=1) / periods + held * periods - 150 * np.log(room)
    columns = {"demand_rate": demand, "setup_cost": setup, "production_rate": demand / shares, "usual": times}
    problem = fm.BasicPeriod(
        items=pd.DataFrame(columns),
        holding_cost=1.5,
        setup_time="usual*cut",
        variables={"cut": {"lower": 0.01, "upper": 1}},
        costs={"investment": "-150*log(cut)"},
    )
    assert problem.solve().cost == pytest.approx(costs.min(), rel=1e-7)


def test_the_period_is_a_whole_number_of_days():
    periods = np.arange(1, 61) / 365
    cycles = periods[:, None, None] * np.arange(1, 30)[:, None]
    costs = 120 / periods + (SETUP[:4] / cycles + 0.75 * DEMAND[:4] * cycles).min(axis=1).sum(axis=1)
    daily = store(4).with_variable("days", 1, 60, integer=True).with_constraint("whole", "basic_period == days/365")
    plan = daily.solve()
    assert (plan.cost, plan["days"]) == pytest.approx((costs.min(), costs.argmin() + 1), rel=1e-8)
    assert plan.search.startswith("Tabulated")


def test_a_charge_past_an_age_gets_the_multiples_that_just_escape_it():
    # No cycle may profitably pass 0.185. The best period is Harris's for some multiples, or puts a cycle at 0.185.
    multiples = np.array(list(product(range(1, 5), repeat=6)))
    fixed, carried = 120 + (SETUP[:6] / multiples).sum(axis=1), 0.75 * multiples @ DEMAND[:6]
    periods = np.minimum(np.sqrt(fixed / carried), 0.185 / multiples.max(axis=1))
    best = (fixed / periods + carried * periods).min()
    charged = store(6).with_cost("late", "1e5 * sum(integral(t > 0.185) / cycle_time)")
    barred = store(6).with_constraint("fresh", "integral(stock * (t > 0.185)) <= 0")
    assert [charged.solve().cost, barred.solve().cost] == pytest.approx([best, best], rel=1e-7)


def test_a_refusal_never_advises_a_fraction_of_a_multiple():
    rules = {"same": "multiple[0] == multiple[1]", "short": "cycle_time[0] <= 0.1", "long": "cycle_time[1] >= 0.15"}
    problem = store(3)
    for name, rule in rules.items():
        problem = problem.with_constraint(name, rule)
    with pytest.raises(fm.InfeasibleError) as refusal:
        problem.solve()
    assert "'same' by 0." not in str(refusal.value)
