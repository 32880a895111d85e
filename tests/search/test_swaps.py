"""Added constraints, costs and variables: their optima, their shadow prices, and their conflicts."""

import math
import re

import numpy as np
import pytest
from scipy.optimize import minimize_scalar

import formulations as fm
from tests.reference import examples, time_varying

EOQ = fm.SingleItem(**examples.SHELF)  # costs 150000 / Q + Q / 4
BAI = fm.TimeVarying(**examples.BAI)
DAIRY = fm.CommonCycle(**examples.dairy())
THESIS = fm.MultiState(**examples.TSHINANGI)


def eoq_cost(lot):
    return 150_000 / lot + lot / 4


@pytest.mark.parametrize("method", ["ipopt", "pyomo", "bonmin"])
@pytest.mark.parametrize(
    ("rule", "lot", "sign"),
    [
        ("lot_size <= 500", 500, 1),
        ("lot_size >= 900", 900, 1),
        ("lot_size == 500", 500, 1),
        ("900 - lot_size <= 0", 900, -1),
    ],
)
def test_shadow_prices_match_the_closed_form(rule, lot, sign, method):
    plan = EOQ.with_constraint("rule", rule).solve(method)
    assert plan.cost == pytest.approx(eoq_cost(lot), rel=1e-9)
    assert plan.shadow_prices["rule"] == pytest.approx(sign * (1 / 4 - 150_000 / lot**2), rel=1e-6)


@pytest.mark.parametrize(
    ("problem", "rule", "side"),
    [
        (BAI.fix(cycles=8), "peak_stock <= side", 11),
        (BAI.fix(cycles=4), "lot_size >= side", 40),
        (BAI.fix(cycles=6), "start_time[2] == side", 0.3),
        (DAIRY, "sum(deteriorated) <= side", 900),
        (DAIRY, lambda q: q.cycle_time >= q.side, 7),
        (THESIS, "max_backlog == side", 20),
        (fm.ThreeLevel(**examples.KRISHNAMOORTHI), "peak_stock <= side", 80),
        (fm.Breakdown(**examples.POURSOLTAN), "run_time >= side", 0.2),
    ],
)
def test_shadow_prices_match_finite_differences(problem, rule, side):
    bound, step = problem.with_constant("side", side).with_constraint("rule", rule), side * 1e-4
    above, below = (bound.with_parameters(side=side + change).solve().cost for change in (step, -step))
    assert bound.solve().shadow_prices["rule"] == pytest.approx((above - below) / (2 * step), rel=1e-4)


def test_a_constraint_on_top_of_a_bound_is_priced_by_loosening_it():
    none, little = (THESIS.with_constraint("service", f"max_backlog <= {cap}").solve() for cap in (0, 0.01))
    assert none.shadow_prices["service"] == pytest.approx((little.cost - none.cost) / 0.01, rel=1e-3)


def test_a_constraint_that_leaves_one_plan_is_priced_by_loosening_it():
    tight, eased = (
        BAI.fix(cycles=4).with_constraint("life", f"cycle_time <= {cap}").solve() for cap in (0.25, 0.25001)
    )
    assert tight.shadow_prices["life"] == pytest.approx((eased.cost - tight.cost) / 1e-5, rel=1e-3)


def test_a_slack_constraint_reports_its_slack_and_no_price():
    report = EOQ.with_constraint("roomy", "lot_size <= 1000").solve().constraints["roomy"]
    assert (report.slack, report.shadow_price, report.binding) == (
        pytest.approx(1000 - math.sqrt(6e5)),
        0,
        False,
    )


@pytest.mark.parametrize("budget", ["holding <= 40", lambda q: q.holding <= 40])
def test_a_rule_that_reads_a_replaced_term_draws_a_warning(budget):
    doubled = EOQ.with_cost("holding", "2 * holding")
    assert not doubled.solve().warnings
    plan = doubled.with_constraint("budget", budget).solve()
    assert plan.costs["holding"] == pytest.approx(80)
    assert [warning.partition(".")[0] for warning in plan.warnings] == [
        "In budget, holding is the model's own term, not yours"
    ]


def test_built_in_terms_can_be_replaced_and_dropped():
    doubled = EOQ.with_cost("holding", "2 * holding").solve()
    assert doubled["lot_size"] == pytest.approx(math.sqrt(3e5))
    assert "setup" not in EOQ.without("setup").with_cost("order", "250 / cycle_time").solve().costs
    assert DAIRY.with_constraint("machine", "utilisation <= 0.76").solve()["utilisation"] == pytest.approx(0.76)


@pytest.mark.parametrize(
    ("cost", "expected"),
    [
        ("0.1 * max(lot_size - 700, 0)", eoq_cost(700)),
        ("0.02 * max(lot_size - 700, 0)", 2 * math.sqrt(150_000 * 0.27) - 14),
        ("abs(lot_size - 600)", eoq_cost(600)),
        ("-30 * (lot_size >= 900)", eoq_cost(900) - 30),
        ("-30 * (lot_size >= 800) + 10 * (lot_size >= 700)", eoq_cost(800) - 20),
    ],
)
def test_costs_that_kink_or_jump_in_a_decision(cost, expected):
    assert EOQ.with_cost("extra", cost).solve().cost == pytest.approx(expected, rel=1e-8)


def test_renting_room_for_the_highest_peak_matches_a_search_over_tank_sizes():
    six = BAI.fix(cycles=6).with_constant("size", 20)
    tank = six.with_constraint("tank", "peak_stock <= size")
    best = minimize_scalar(lambda size: tank.with_parameters(size=size).solve().cost + 50 * size, bounds=(14.5, 22))
    assert six.with_cost("rent", "50 * max(peak_stock)").solve().cost == pytest.approx(best.fun, rel=1e-9)


@pytest.mark.parametrize("method", ["ipopt", "bonmin"])
@pytest.mark.parametrize("most", [20, 500])
def test_an_integer_variable_by_enumeration_and_by_branching(method, most):
    pallets = EOQ.with_variable("pallets", 1, most, integer=True).with_constraint("whole", "lot_size == 48 * pallets")
    plan = pallets.solve(method)
    assert plan["pallets"] == min(range(1, most), key=lambda count: eoq_cost(48 * count))
    assert plan.cost == pytest.approx(eoq_cost(48 * plan["pallets"]), rel=1e-9)


def test_a_parameter_becomes_a_decision():
    problem = EOQ.with_parameters(production_rate=900).with_variable("production_rate", 650, 1e4)
    plan = problem.with_cost("wear", "2e5 / production_rate").solve()
    rates = np.linspace(650, 1e4, 10**6)
    assert plan.cost == pytest.approx(np.min(np.sqrt(150_000 * (1 - 600 / rates)) + 2e5 / rates), rel=1e-9)


@pytest.mark.parametrize(("rule", "cycles"), [("cycles >= 15", 15), ("cycles == 3", 3), ("lot_size[7] >= 0", 8)])
def test_the_search_steps_over_infeasible_numbers_of_cycles(rule, cycles):
    plan = BAI.with_constraint("rule", rule).solve()
    assert plan["cycles"] == cycles
    assert plan.cost == pytest.approx(time_varying.optimise(examples.BAI, cycles=cycles).cost, rel=1e-9)


def test_a_cost_that_is_no_sum_over_cycles_still_steers_their_number():
    by_count = [time_varying.optimise(examples.BAI, cycles=n).cost + 30 * n**2 for n in range(2, 8)]
    assert BAI.with_cost("strain", "30 * cycles^2").solve().cost == pytest.approx(min(by_count), rel=1e-9)


def test_a_conflict_names_a_smallest_set_and_how_far_each_must_give():
    rules = {
        "roomy": "lot_size <= 5000",
        "short": "cycle_time <= 1",
        "long": "cycle_time >= 0.1",
        "big": "lot_size >= 700",
    }
    with pytest.raises(fm.InfeasibleError) as caught:
        fm.SingleItem(**examples.SHELF, constraints=rules).solve()
    assert caught.value.conflict == ("short", "big")
    assert "Loosen 'short' by 0.1668, or 'big' by 100.1." in str(caught.value)  # 1/6 and 100, rounded up


def test_a_conflict_over_every_number_of_cycles():
    most = time_varying.price(examples.BAI, [0]).policy["lot_size"][0]
    with pytest.raises(fm.InfeasibleError) as caught:
        BAI.with_constraint("huge", "lot_size >= 500").solve()
    assert float(re.search(r"by ([\d.]+)\.", str(caught.value))[1]) == pytest.approx(500 - most, rel=1e-3)


def test_fixed_values_take_part_in_a_conflict():
    assert EOQ.fix(cycle_time=1, lot_size=600).solve().cost == pytest.approx(eoq_cost(600), rel=1e-8)
    with pytest.raises(fm.InfeasibleError, match="the fixed cycle_time and the fixed lot_size"):
        EOQ.fix(cycle_time=1, lot_size=700).solve()


@pytest.mark.parametrize(
    ("problem", "words"),
    [
        (EOQ.without("setup"), "shrinks towards 0"),
        (EOQ.without("holding"), "grows without end"),
        (EOQ.with_variable("bonus", -np.inf).with_cost("bonus", "bonus"), "bonus falls without end"),
    ],
)
def test_no_finite_optimum_is_said_so(problem, words):
    with pytest.raises(fm.UnboundedError, match=words):
        problem.solve()


def test_following_the_advice_of_a_conflict_gives_a_plan():
    bounded = BAI.with_constraint("short", "cycle_time <= 0.2").with_constant("least", 40)
    bounded = bounded.with_constraint("big", "lot_size >= least")
    with pytest.raises(fm.InfeasibleError) as caught:
        bounded.solve()
    give = float(re.search(r"'big' by ([\d.]+)\.", str(caught.value))[1])
    assert bounded.with_parameters(least=40 - give).solve()["lot_size"].min() == pytest.approx(40 - give, rel=1e-3)


def test_a_column_that_may_be_a_misnamed_parameter_draws_a_warning():
    item = {"production_rate": 900, "demand_rate": 600, "setup_cost": 250, "holding_cost": 0.5, "shrinkage": 0.1}
    problem = fm.CommonCycle(items=[item])
    assert re.search("shrinkage.*deterioration_rate", problem.solve().warnings[0])
    assert problem.with_parameters(deterioration_rate="shrinkage").solve().warnings == []
