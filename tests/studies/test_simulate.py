import copy
import json

import pytest

import formulations as fm
from formulations.api.catalogue import data_folder
from formulations.cli import main
from tests.reference.examples import POURSOLTAN, SHELF

FRAGILE = POURSOLTAN | {"breakdown_rate": 4}  # frequent breakdowns make the estimate sharp
REPAIRS = [
    {"distribution": "exponential", "rate": 8},
    {"distribution": "uniform", "low": 0.01, "high": 0.2},
    {"distribution": "gamma", "shape": 2.5, "scale": 0.05},
    {"distribution": "weibull", "shape": 1.7, "scale": 0.12},
]


@pytest.fixture(scope="module")
def plan():
    return fm.Breakdown(**FRAGILE).solve()


def assert_confirmed(plan, cost):
    found = fm.simulate(plan, cycles=400_000, seed=1)
    assert found.agrees and abs(found.cost - cost) < 4 * found.standard_error < 0.01 * cost


@pytest.mark.parametrize("share", [0.5, "exp(-5*wait)"])
@pytest.mark.parametrize("repair", REPAIRS, ids=lambda repair: repair["distribution"])
def test_it_confirms_the_solved_cost(repair, share):
    plan = fm.Breakdown(**FRAGILE | {"repair_time": repair, "backorder_fraction": share}).solve()
    assert_confirmed(plan, plan.cost)


def test_it_tells_a_cost_that_is_one_percent_wrong(plan):
    wrong = copy.copy(plan)
    wrong.cost = 1.01 * plan.cost
    assert fm.simulate(plan).agrees and fm.simulate(wrong).deviation < -4


def test_the_seed_settles_the_result(plan):
    assert fm.simulate(plan, 1e4, seed=3) == fm.simulate(plan, 10_000, seed=3)
    assert fm.simulate(plan, 10_000, seed=3).cost != fm.simulate(plan, 10_000, seed=4).cost


def test_added_variables_count_at_their_solved_values(plan):
    problem = plan.problem.with_variable("care", 1, 5, guess=1).with_parameters(breakdown_rate="8 / care")
    careful = problem.solve()
    assert careful["care"] == pytest.approx(5)
    assert_confirmed(careful, careful.cost)


def test_a_published_plan_is_held_to_its_exact_cost(plan):
    published = plan.problem.solve("newton")
    assert fm.simulate(published, 1000).solved_cost == published.exact.cost
    assert_confirmed(published, published.exact.cost)


def test_a_reliable_machine_gives_the_epq_cost():
    found = fm.simulate(fm.Breakdown(**POURSOLTAN | {"breakdown_rate": 0, "deterioration_rate": 0}).solve(), 1000)
    assert found.agrees and found.cost == pytest.approx((2 * 50 * 7500 * 0.25) ** 0.5)


def test_what_it_cannot_simulate_is_refused(plan):
    refused = {
        "only breakdown": (fm.SingleItem(**SHELF).solve(),),
        "cannot honour levy": (plan.problem.with_cost("levy", "deteriorated").solve(),),
        "cannot honour repair": (plan.problem.without("repair").solve(),),
        "takes a plan": (plan.problem,),
        "cycles = 5": (plan, 5),
        "seed = -1": (plan, 1000, -1),
    }
    for message, arguments in refused.items():
        with pytest.raises(fm.InputError, match=message):
            fm.simulate(*arguments)


def test_the_command(capfd):
    assert main(["simulate", str(data_folder() / "breakdown.toml"), "--seed=7", "--json"]) == 0
    found = json.loads(capfd.readouterr().out)
    assert found["agrees"] and (found["cycles"], found["seed"]) == (1_000_000, 7)
    assert main(["simulate", str(data_folder() / "three_level.toml")]) == 2
