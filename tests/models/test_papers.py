"""Every figure in docs/papers.md, from the files in data/ and by the default route, IPOPT."""

from itertools import product

import numpy as np
import pytest
from pytest import approx
from scipy.optimize import brentq, minimize, newton

import formulations as fm
from formulations.api.catalogue import data_folder
from tests.procedures import test_common_cycle
from tests.procedures.test_three_level import TABLE_1, TABLE_3
from tests.procedures.test_time_varying import STARTS
from tests.reference import breakdown, three_level, time_varying
from tests.reference import examples as ex

NOBIL_TABLE_6 = test_common_cycle.test_table_6.pytestmark[0]


def example(name, form="published", **changes):
    return fm.load(data_folder() / f"{name}.toml", changes, form=form)


def printed(figures):
    """Equal to these figures when rounded to as many decimals as each is written with."""
    each = [approx(float(text), abs=0.5 * 10 ** -len(text.partition(".")[2])) for text in figures.split()]
    return each if len(each) > 1 else each[0]


def optimum(problem, *names):
    plan = problem.solve()
    return [plan.cost, *np.hstack([plan[name] for name in names])]


# Bai, Xu, Zhang and Xu


def test_bai_table_1_is_the_cost_of_lots_that_arrive_at_once():
    problem = fm.TimeVarying(**ex.BAI_CONSTANT | {"production_rate": None}, form="published")
    assert optimum(problem, "cycles") == printed("13634.4 4")
    costs = [problem.fix(cycles=cycles).solve().cost for cycles in range(1, 8)]
    g = 100 * (50 + 0.09 * 130) / 0.09**2 + np.diff(costs)  # the left side of (3.36)
    assert list(g) == printed("760326.8 761430.9 761708.6 761823.4 761883.5 761920.0")


def test_bai_constant_rates_without_the_approximations():
    assert optimum(fm.TimeVarying(**ex.BAI_CONSTANT), "cycles") == printed("13396.23 3")


def test_bai_main_example():
    problem = example("time_varying", "exact")
    plan = problem.solve()
    assert [plan.cost, plan["cycles"]] == printed("8891.60 6")
    assert plan["start_time"] == approx(STARTS, abs=1e-6)
    for method in ("ipopt", "shooting"):
        published = problem.with_form("published").solve(method)
        assert published.cost == printed("8835.83")
        assert published["start_time"] == approx(STARTS, abs=1e-6)


def test_bai_table_2():
    starts = [0, 0.2082, 0.3928, 0.5609, 0.7167, 0.8626]
    plan = example("time_varying", "exact").fix(start_time=starts).solve()
    assert plan.cost == printed("9386.80")
    assert list(plan["stop_time"]) == printed("0.0801 0.2936 0.4815 0.6519 0.8091 0.9557")
    assert plan["stop_time"] == approx(time_varying.price(ex.BAI, starts).policy["stop_time"], rel=1e-8)


def test_bai_bracket_is_too_narrow_for_a_constant_unit_cost():
    first_stop = example("time_varying", unit_cost=20).fix(cycles=6).solve()["stop_time"][0]
    assert [first_stop, 1 / (4 * 6)] == printed("0.0651 0.0417")


def test_bai_peaked_demand_has_several_stationary_schedules():
    def cost(starts):
        return time_varying.price(ex.THREE_PEAKS, np.append(0, starts)).cost

    assert optimum(fm.TimeVarying(**ex.THREE_PEAKS), "cycles") == printed("3698.41 4")
    other = minimize(cost, [0.3, 0.55, 0.85], method="Nelder-Mead", tol=1e-6)
    assert other.success
    assert other.fun > 3700
    assert np.diff([0, *other.x, 1]).min() > 0.01  # a second minimum with four runs, off the boundary


# Nobil, Kazemi and Taleizadeh


@pytest.mark.parametrize("form", ["exact", "published"])
def test_nobil_table_5(form):
    """The paper's bisection stops once |f| < 1e-4, which leaves eight digits of T."""
    plan = example("common_cycle", form).solve()
    assert plan.cost == approx(87042.0436587025, rel=1e-10)
    assert plan["cycle_time"] == approx(0.945055839863656, rel=1e-7)
    assert plan["lot_size"] == approx([947.288657905653, 1424.28213914104, 1903.50818916205], rel=1e-7)
    assert "150.7%" in plan.warnings[0]


@pytest.fixture(scope="module", params=["exact", "published"])
def nobil(request):
    return example("common_cycle", request.param)


@pytest.mark.parametrize(*NOBIL_TABLE_6.args)
def test_nobil_table_6(nobil, name, factor, percent_changes):
    changed = nobil.with_parameters({name: factor * np.array(nobil.parameters[name])})
    cost, cycle = 100 * (np.divide(optimum(changed, "cycle_time"), optimum(nobil, "cycle_time")) - 1)
    assert [cycle, cost] == approx(percent_changes[2:], abs=2e-5)


def test_nobil_example_does_not_fit_its_machine():
    with pytest.raises(fm.InfeasibleError, match="machine"):
        fm.CommonCycle(**ex.NOBIL).solve()


def test_nobil_dear_setups_leave_no_finite_optimum():
    with pytest.raises(fm.UnboundedError, match="cycle_time"):
        example("common_cycle", setup_cost=1e9).solve()


# Tshinangi


def saddle(problem):
    """The plan at which holding the switch stock I_1 costs nothing at the margin."""

    def held_at(stock):
        return problem.with_constant("level", stock).with_constraint("held", "switch_stock == level").solve()

    plan = held_at(newton(lambda stock: held_at(stock).shadow_prices["held"], 190, x1=200, tol=1e-4))
    return np.array([plan["cycle_time"], *plan["switch_stock"], plan["peak_stock"], plan["max_backlog"], plan.cost])


@pytest.fixture(scope="module")
def thesis():
    problem = example("multi_state")
    return problem, saddle(problem)


def cost_at(problem, first, second, cycle):
    return problem.fix(stock_gain=[first, second - first], cycle_time=cycle).solve().cost


def test_tshinangi_table_5_3_lies_by_a_stationary_point(thesis):
    problem, point = thesis
    assert list(point) == printed("25.8426 223.007 318.726 49.92 779.4958")
    assert point == approx([25.92, 224.18, 319.88, 50.06, 20207 / 25.92], rel=0.006)
    assert 25.92 * cost_at(problem, 224.18, 319.88, 25.92) == approx(20207, rel=2e-4)
    assert problem.solve("newton").cost == approx(point[-1], rel=1e-10)


def test_tshinangi_stationary_point_is_a_saddle(thesis):
    problem, (cycle, first, second, *_) = thesis
    sizes, hessian = np.array([1, 1, 0.05]), np.zeros((3, 3))
    steps = np.diag(sizes)
    for i, j, a, b in product(range(3), range(3), (1, -1), (1, -1)):
        hessian[i, j] += a * b * cost_at(problem, *([first, second, cycle] + a * steps[i] + b * steps[j]))
    assert list(np.linalg.eigvalsh(hessian / np.outer(2 * sizes, 2 * sizes))) == printed("-0.00056 0.0019 2.25")


@pytest.mark.parametrize(
    (
        "name",
        "value",
        "percent_changes",
    ),  # in T, I_1, I_2, S and CT: the end rows of Tables 5.4, 5.5 and 5.16
    [
        ("deterioration_cost", 11.7, (0.99, 0.75, 1.22, -0.72, -0.23)),
        ("deterioration_cost", 23.4, (-0.82, -0.64, -1.01, 0.61, 0.19)),
        ("holding_cost", 0.325, (17.76, 12.32, 21.27, -11.28, -3.62)),
        ("holding_cost", 0.65, (-9.49, -8.61, -12.08, 7.85, 2.52)),
        ("setup_cost", 1755, (-18.81, -31.70, -21.90, -16.32, -5.23)),
        ("setup_cost", 3510, (13.60, 23.03, 15.88, 11.83, 3.79)),
    ],
)
def test_tshinangi_sensitivity_follows_the_saddle(thesis, name, value, percent_changes):
    problem, point = thesis
    assert 100 * (saddle(problem.with_parameters({name: value})) / point - 1) == approx(percent_changes, abs=0.5)


def test_tshinangi_minima_run_one_state_each():
    plan = example("multi_state", "exact").solve()
    (other,) = plan.local_optima
    assert [plan.cost, plan["cycle_time"], other.cost] == printed("767.84 29.50 775.64")
    assert (plan["state_time"][0], other.policy["state_time"][1]) == (0, 0)
    assert optimum(example("multi_state"), "switch_stock") == [printed("767.83"), 0]


# Krishnamoorthi and Sivashankari


@pytest.mark.parametrize(("name", "table"), [("three_level", TABLE_1), ("three_level_shortage", TABLE_3)])
def test_krishnamoorthi_tables_1_and_3(name, table):
    problem = example(name)
    rows = [optimum(problem.with_parameters(deterioration_rate=k / 100), "lot_size") for k in range(1, 10)]
    costs, lots = np.transpose(rows)
    assert np.array([lots, costs - 450000]) == approx(np.array(table), abs=0.011)


def test_krishnamoorthi_without_shortages():
    plan = example("three_level").solve()
    assert [plan.cost, plan["cycle_time"], plan["lot_size"]] == printed("451206.03 0.1658 746.25")
    stocks = np.append(plan["switch_stock"], plan["peak_stock"])
    assert list(stocks / [1, 2, 3]) == printed("56.59 63.66 70.73")
    built, drawn = 500 * plan["level_time"] @ [1, 2, 3], 4500 * (plan["cycle_time"] - plan["run_time"])
    assert [built, drawn] == printed("92 110")
    assert optimum(example("three_level", "exact"), "cycle_time") == printed("451019.33 0.19626")


def test_krishnamoorthi_plan_in_the_exact_model():
    def priced(run):
        return three_level.price(ex.KRISHNAMOORTHI, run * np.array([0.8, 0.1, 0.1]))

    plan = example("three_level").solve()
    run = brentq(lambda run: priced(run).policy["cycle_time"] - plan["cycle_time"], 0.1, 0.2)
    assert [plan.exact.cost, priced(run).cost] == [printed("451033.82")] * 2


def test_krishnamoorthi_with_shortages():
    problem = example("three_level_shortage")
    plan, exact = problem.solve(), problem.with_form("exact")
    assert [plan.cost, plan["cycle_time"], plan["lot_size"]] == printed("450909.25 0.2200 989.83")
    assert [plan["max_backlog"], plan.costs["shortage"]] == printed("45.46 208.81")
    same_backlog = exact.fix(cycle_time=plan["cycle_time"], shortage_time=plan["shortage_time"]).solve()
    assert same_backlog.costs["shortage"] == approx(plan.costs["shortage"] / 2)
    assert optimum(exact, "cycle_time") == printed("450696.21 0.28729")


def test_krishnamoorthi_stated_fractions_give_another_cycle():
    stated = example("three_level_shortage", switch_fractions=["8/9", 1])
    plan = stated.solve()
    assert plan["cycle_time"] == approx(stated.solve("closed-form")["cycle_time"], rel=1e-7)
    assert plan["cycle_time"] == printed("0.2371")


# Poursoltan, Seyedhosseini and Jabbarzadeh


def test_poursoltan_uniform_repair_with_every_short_sale_lost():
    assert optimum(example("breakdown_uniform", backorder_fraction=0), "run_time") == printed("705.51 0.14434")


def test_poursoltan_exponential_repair_between_its_extremes():
    assert [example("breakdown", backorder_fraction=share).solve().cost for share in (1, 0)] == printed("1568 2069")


@pytest.mark.parametrize(
    ("name", "parameters", "published", "in_exact_model", "exact"),
    [
        ("breakdown", ex.POURSOLTAN, "2028.00 0.14828", "2075.67", "2073.86 0.13628"),
        ("breakdown_uniform", ex.UNIFORM_REPAIR, "688.70 0.14197", "731.09", "729.87 0.13299"),
    ],
)
def test_poursoltan_with_our_assumptions(name, parameters, published, in_exact_model, exact):
    plan = example(name).solve()
    assert [plan.cost, plan["run_time"]] == printed(published)
    assert [plan.exact.cost, breakdown.price(parameters, plan["run_time"]).cost] == [printed(in_exact_model)] * 2
    assert optimum(example(name, "exact"), "run_time") == printed(exact)


@pytest.mark.parametrize(("form", "share"), [("published", 7500 / 10000), ("exact", 1)])
def test_poursoltan_loss_against_theta_times_the_stock_held(form, share):
    plan = example("breakdown", form).solve()
    assert plan["deteriorated"] == approx(share * 0.2 * plan["average_stock"] * plan["cycle_time"])
