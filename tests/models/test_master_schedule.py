"""`master-schedule` against dynamic programming and enumeration; its rules, its honesty and its check."""

import pickle
from math import inf
from unittest.mock import patch

import highspy
import numpy as np
import pyomo.environ as pyo
import pytest
from pytest import approx

import formulations as fm
from benchmarks.plants import plant
from formulations.api.catalogue import MODELS
from formulations.search.linear.plans import judged
from formulations.search.linear.program import Program
from tests.reference.master_schedule import Cohorts, random_plant, wagner_whitin

TWO = {
    "demand": [[40, 10, 60], [30, 30, 30]],
    "production_rate": 20,
    "setup_time": 1,
    "setup_cost": [90, 60],
    "holding_cost": 0.5,
    "capacity": 9,
}


def two(**changes):
    return fm.MasterSchedule(**TWO | {"name": ["rye", "bun"]} | changes)


@pytest.mark.parametrize("seed", range(12))
def test_one_item_against_wagner_and_whitin(seed):
    random = np.random.default_rng(seed)
    names = "setup_cost", "unit_cost", "holding_cost", "deterioration_rate", "deterioration_cost"
    given = dict(zip(names, random.random(5) * [900, 3, 1, 0.1 * (seed % 3), 4], strict=True))
    given |= {
        "demand": random.integers(0, 200, 24) * (random.random(24) < 0.8),
        "shelf_life": int(random.integers(1, 12)),
    }
    plan = fm.MasterSchedule(**given).solve(gap=0)
    assert (plan.status, plan.cost) == ("optimal", approx(wagner_whitin(**given), rel=1e-9))
    assert (plan.bound, plan.gap) == (approx(plan.cost), approx(0, abs=1e-9))


@pytest.mark.parametrize("seed", range(30))
def test_a_tiny_plant_against_enumeration(seed):
    given = random_plant(seed)
    if (cost := Cohorts(given).least_cost()) == inf:
        with pytest.raises(fm.InfeasibleError):
            fm.MasterSchedule(**given).solve()
    else:
        assert fm.MasterSchedule(**given).solve(gap=0).cost == approx(cost, rel=1e-7)


def test_stock_that_is_owed_may_serve_as_safety_stock():
    given = {"demand": [[20, 20, 20, 20]], "setup_cost": 100, "holding_cost": 1, "opening_stock": 40}
    given |= {"safety_stock": 40, "shortage_cost": 0.1}
    assert fm.MasterSchedule(**given).solve(gap=0).cost == approx(Cohorts(given).least_cost())


def test_nothing_is_wasted_just_because_that_is_free():
    plan = fm.MasterSchedule(demand=[5, 6, 3], production_rate=1, capacity=20, overtime_cost=0).solve()
    assert (plan["lot_size"].sum(), plan["discarded"].sum(), plan["overtime"].sum()) == approx((14, 0, 0))
    assert np.array_equal(plan["setup"], plan["lot_size"] > 0)


@pytest.mark.parametrize(("goods", "money"), [(1e5, 1e4), (1e-4, 1e-5), (1e5, 1e-5), (1, 1e-9)])
def test_other_units_of_goods_and_money(goods, money):
    given = {"setup_cost": np.multiply(TWO["setup_cost"], money), "holding_cost": 0.5 * money / goods}
    given |= {"demand": np.multiply(TWO["demand"], goods), "production_rate": 20 * goods}
    plan, least = two(**given).solve(gap=0), Cohorts(TWO).least_cost()
    assert (plan.cost / money, plan.bound / money) == approx((least, least))


@pytest.mark.parametrize("goods", [1e-5, 1e6, 1e9])
def test_the_bound_holds_in_any_unit_of_goods(goods):
    given = {"demand": [[2.7, 2.1, 7, 3.2, 6.5]], "production_rate": 3, "holding_cost": 200}
    given |= {"setup_cost": 400, "capacity": 5, "shelf_life": 3}
    scaled = {"demand": np.multiply(given["demand"], goods), "production_rate": 3 * goods, "holding_cost": 200 / goods}
    plan = fm.MasterSchedule(**given | scaled).solve()
    assert (plan.cost, plan.bound) == approx([Cohorts(given).least_cost()] * 2)


def test_demand_that_tails_off_to_specks_leaves_the_bound_true():
    demand = 100 * np.exp(-(((np.arange(20) - 15) / 2) ** 2))  # from 1e-23 on
    least = [0.0]  # by Wagner and Whitin's recursion. A setup for specks alone is within the tolerance.
    for last in range(1, 21):
        lots = (least[first] + 150 + np.arange(last - first) @ demand[first:last] for first in range(last))
        least.append(min(lots))
    plan = fm.MasterSchedule(demand=demand, setup_cost=150, holding_cost=1).solve()
    assert least[-1] - 150 - 1e-3 <= plan.bound <= plan.cost <= least[-1] + 1e-3
    assert "under a millionth" in plan.warnings[-1]


def test_a_plan_that_costs_nothing_passes_its_check():
    given = {"demand": [0, 95e4, 0, 57e4, 84e4], "holding_cost": 2e-5, "deterioration_rate": 0.5, "opening_stock": 5e5}
    assert fm.MasterSchedule(**given, shortage_cost=3e-5).solve().cost == approx(0, abs=1e-9)


def test_a_larger_plant_is_priced_right_and_repeats():
    problem = fm.MasterSchedule(**(given := plant(5, 14, 0)))
    plan, again = problem.solve(), pickle.loads(pickle.dumps(problem)).solve()
    assert plan.status == "optimal"
    assert plan.to_dict() == again.to_dict()
    assert plan.cost == approx(Cohorts(given).least_cost([plan["setup"].ravel()]), rel=1e-8)


@pytest.mark.parametrize(
    ("rule", "reference"),
    [
        ("total_stock <= 45", {"store": 45}),
        ("sum(stock, 'items') <= 45", {"store": 45}),
        ("max(total_stock) <= 45", {"store": 45}),
        (lambda q: np.sum(q.stock, axis=0) <= 45, {"store": 45}),
        ("sum(setup['bun']) >= 3", {"allowed": lambda y: y[1].all()}),
        ("setup['rye', 1:] + setup['bun', 1:] <= 1", {"allowed": lambda y: y[:, 1:].sum(axis=0).max() <= 1}),
        ("sum(setup, 'periods') <= [1, 2]", {"allowed": lambda y: (y.sum(axis=1) <= [1, 2]).all()}),
        ("lot_size[:, '2027-01-06'] <= 0", {"allowed": lambda y: not y[:, 2].any()}),
        ("setup[:, 1:] + setup[:, :-1] <= 1", {"allowed": lambda y: (y[:, 1:] + y[:, :-1]).max() <= 1}),
    ],
)
def test_rules_pick_and_sum_either_way(rule, reference):
    problem = two(start_date=np.datetime64("2027-01-04").item(), capacity=10).with_constraint("mine", rule)
    assert problem.solve(gap=0).cost == approx(Cohorts(TWO | {"capacity": 10}).least_cost(**reference))


def test_a_rule_may_ask_for_more_than_is_needed():
    plan = two().without("capacity").with_constraint("big", "lot_size['bun', 0] >= 400").solve()
    assert plan["lot_size"][1].tolist() == approx([400, 0, 0])


def test_a_swapped_cost_and_a_quantity():
    problem = two(constants={"volume": [1, 3]}, quantities={"room": "sum(volume * stock, 'items')"})
    plan = problem.with_cost("holding", "0.5 * sum(room)").solve(gap=0)
    assert plan.cost == approx(Cohorts(TWO | {"holding_cost": [0.5, 1.5]}).least_cost())
    assert plan["room"] == approx(np.dot([1, 3], plan["stock"]))


def test_capacity_as_a_decision():
    problem = two(
        capacity="4 * shifts", variables={"shifts": {"upper": 5, "integer": True}}, costs={"crew": "30*shifts"}
    )
    best = min(Cohorts(TWO | {"capacity": 4 * shifts}).least_cost() + 30 * shifts for shifts in range(6))
    assert problem.solve(gap=0).cost == approx(best)


def test_a_shadow_price_is_a_slope():
    def capped(store):
        return two(capacity=[12, 4, 4.5], constraints={"few": "sum(setup) <= 4", "store": f"total_stock <= {store}"})

    plan, eased = capped(500).solve(gap=0), capped(500).with_parameters(capacity=[12.01, 4.01, 4.51]).solve(gap=0)
    assert plan.shadow_prices["capacity"] == approx((eased.cost - plan.cost) / 0.01, abs=1e-6)
    assert (plan.constraints["store"].binding, plan.shadow_prices["store"]) == (False, 0)


@pytest.mark.parametrize(
    ("table", "rule"),
    [("costs", "sum(lot_size^2)"), ("costs", "max(total_stock)"), ("constraints", "sum(lot_size > 0) <= 3")],
)
def test_a_rule_that_is_not_linear_is_refused(table, rule):
    with pytest.raises(fm.MethodError, match=r"mine is not linear"):
        two(**{table: {"mine": rule}}).solve()


@pytest.mark.parametrize(
    ("rule", "words"),
    [
        ("stock['ryes'] <= 1", "Did you mean 'rye'"),
        ("stock[0, 3] <= 1", "from 0 to 2"),
        ("sum(load, 'items') <= 1", "cannot be summed"),
        ("stock <= [1, 2, 3, 4]", "do not line up"),
    ],
)
def test_a_bad_index_is_named(rule, words):
    with pytest.raises(fm.InputError, match=words):
        two(constraints={"mine": rule}).solve()


def test_a_plan_that_is_cut_short_says_so():
    plan = fm.MasterSchedule(**plant(8, 42, 0, pallets=True)).solve(time_limit=4)
    assert (plan.status, plan.check.passed) == ("feasible", True)
    assert plan.gap == plan.to_dict()["gap"] == approx(1 - plan.to_dict()["bound"] / plan.cost)
    assert plan.gap > 1e-4
    assert "a cheaper plan may exist" in plan.warnings[0]


def test_a_wide_gap_is_enough_if_asked_for():
    plan = fm.MasterSchedule(**plant(8, 28, 0)).solve(gap=0.2)
    assert plan.status == "optimal"
    assert 1e-4 < plan.gap <= 0.2


def test_methods_and_options_go_with_their_models():
    with pytest.raises(fm.MethodError, match="highs"):
        two().solve("ipopt")
    for options in ({"method": "highs"}, {"gap": 0.1}):
        with pytest.raises(fm.MethodError):
            fm.load("data/single_item.toml").solve(**options)
    with pytest.raises(fm.UnboundedError):
        two(variables={"x": {}}, costs={"gain": "-x"}).solve()


@pytest.mark.parametrize(
    ("changes", "conflict", "words"),
    [
        ({"capacity": [5.5, 2, 9]}, ("capacity",), ["capacity fails first on Tue 2027-01-05, by 2,", "overtime_cost"]),
        (
            {"demand": [[0, 0, 160]], "name": ["rye"], "setup_cost": 1, "capacity": [9, 9, 7], "shelf_life": 1},
            ("capacity", "shelf_life"),
            ["capacity fails first on Wed 2027-01-06, by 2,"],
        ),
        ({"capacity": [9, 0, 0], "shelf_life": [2, 9]}, ("capacity",), ["Wed 2027-01-06, by 4,"]),
        ({"shelf_life": 1, "safety_stock": [0, 5]}, ("shelf_life", "safety_stock"), ["Mon 2027-01-04", "'bun' by 5"]),
        ({"fix": {"lot_size": {"rye": [50, 0, 45]}}}, ("fixed_lot_size",), ["Wed 2027-01-06", "'rye' by 15"]),
        ({"fix": {"lot_size": [[110], [90]]}}, ("capacity", "fixed_lot_size"), ["capacity", "by 3,", "'rye', 'bun'"]),
    ],
)
def test_the_limit_that_fails_first(changes, conflict, words):
    with pytest.raises(fm.InfeasibleError) as refusal:
        two(start_date=np.datetime64("2027-01-04").item(), **changes).solve()
    assert refusal.value.conflict == conflict
    assert [word for word in words if word not in str(refusal.value)] == []


def test_time_varying_points_here():
    with pytest.raises(fm.InputError, match="master-schedule"):
        fm.TimeVarying(horizon=1, demand_rate="10*t", production_rate=5, setup_cost=1, holding_cost=1)


def test_the_check_catches_a_wrong_equation():
    """A model whose stock never expires is at one with itself, but not with the replay."""
    with patch("formulations.models.master_schedule._shelf_life"), pytest.raises(fm.CheckError, match="shelf_life"):
        two(shelf_life=1, capacity="20 + x", variables={"x": {"upper": 1}}).solve()  # x keeps the cuts out


@pytest.mark.parametrize(("name", "change"), [("lot_size", -1), ("setup", -1), ("discarded", 30), ("lot_size", 200)])
def test_the_check_catches_a_wrong_decision(name, change):
    plan = (problem := two()).solve()
    program, x = Program.of(problem.spec, problem.cache), plan._solution.decisions.copy()
    assert judged(program, x, plan.cost, 1e-8).check.passed
    x[program.columns[name][0, 0]] += change
    assert judged(program, x, program.milp.value(x), 1e-8).check.violation > 1e-3


def test_the_mps_file_has_the_same_optimum(tmp_path):
    (path := tmp_path / "two.mps").write_text(two(shortage_cost=0.2).to_mps())
    solver = highspy.Highs()
    solver.silent()
    solver.readModel(str(path))
    solver.run()
    assert solver.getObjectiveValue() == approx(Cohorts(TWO | {"shortage_cost": 0.2}).least_cost(), rel=1e-4)
    assert "lot_size[1,2]" in path.read_text()
    with pytest.raises(fm.MethodError, match="not linear"):
        fm.load("data/single_item.toml").to_mps()


def test_to_pyomo_and_back():
    model = two().to_pyomo()
    model.capacity.deactivate()
    model.store = pyo.Constraint(range(3), rule=lambda m, t: m.total_stock[t] <= 60)
    model.setup[1, 1].fix(1)
    cost = Cohorts(TWO | {"capacity": inf}).least_cost(store=60, allowed=lambda y: y[1, 1])
    pyo.SolverFactory("appsi_highs").solve(model)
    assert fm.plan_from_pyomo(model).cost == approx(cost, rel=1e-4)
    assert fm.solve_pyomo(model, gap=0).cost == approx(cost) == pyo.value(model.cost)


def test_a_linear_model_of_your_own():
    class Knapsack(fm.Model):
        name, linear = "knapsack", True

        class Parameters(fm.Parameters):
            room: fm.Positive

        def exact(self, m, p):
            take = m.variable("take", size=3, upper=1, integer=True)
            m.constraint("weight", fm.math.sum(take * [3, 4, 5]) <= p.room)
            m.cost("value", -fm.math.sum(take * [4, 5, 7]))

    with patch.dict(MODELS):
        plan = fm.register(Knapsack)(room=8).solve()
    assert (plan.cost, plan["take"].tolist(), plan.method) == (-11, [1, 0, 1], "highs")
    assert len(plan.plot().axes) == 1
