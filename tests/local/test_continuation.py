"""A re-solve that follows the last optimum gives the plan of a fresh solve, or leaves the work to IPOPT."""

import numpy as np
import pytest

import formulations as fm
from tests.reference import examples

FLAT = {"horizon": 12, "demand_rate": 10, "production_rate": 30, "setup_cost": 20, "holding_cost": 1}


def solved(problem):
    problem.solve()
    return problem


def followed(problem):
    return problem.optimum.origin is not None


@pytest.mark.parametrize("changes", [{"holding_cost": 1.2}, {"horizon": 13}, {"demand_rate": 9, "setup_cost": 22}])
def test_a_followed_plan_is_the_closed_form(changes):
    problem = solved(fm.TimeVarying(**FLAT).fix(cycles=4)).with_parameters(changes)
    plan, (horizon, demand, production, setup, holding) = problem.solve(), (FLAT | changes).values()
    assert "Newton" in plan.search
    carrying = holding * demand * (1 - demand / production) * horizon**2 / 2
    assert plan.cost == pytest.approx(4 * setup + carrying / 4, rel=1e-10)
    assert plan["start_time"] == pytest.approx(np.arange(4) * horizon / 4, abs=1e-8)


def test_a_chain_of_small_changes_does_not_drift():
    problem, ways = solved(fm.TimeVarying(**examples.BAI).fix(cycles=6)), set()
    for holding in 50 * 1.1 ** np.arange(1, 12):
        problem = problem.with_parameters(holding_cost=holding)
        plan, fresh = problem.solve(), fm.TimeVarying(**examples.BAI | {"holding_cost": holding}).fix(cycles=6).solve()
        assert plan["start_time"] == pytest.approx(fresh["start_time"], abs=1e-8)
        ways.add(followed(problem))
    assert ways == {True, False}


@pytest.mark.parametrize(("before", "after", "same_active_set"), [(56, 58, True), (58, 68, False), (68, 58, False)])
def test_a_constraint_that_starts_or_stops_binding_goes_to_ipopt(before, after, same_active_set):
    def capped(cap):  # without the cap, this lot is 60
        return fm.TimeVarying(**FLAT, constants={"cap": cap}, constraints={"first": "lot_size[0] <= cap"}).fix(cycles=2)

    problem = solved(capped(before)).with_parameters(cap=after)
    plan, lot = problem.solve(), min(after, 60)
    assert followed(problem) == same_active_set
    assert plan.cost == pytest.approx(40 + (lot**2 + (120 - lot) ** 2) / 30, rel=1e-9)
    assert plan.shadow_prices["first"] == pytest.approx((4 * lot - 240) / 30, abs=1e-7)


def test_another_route_runs_its_own_solver():
    problem = solved(fm.TimeVarying(**FLAT).fix(cycles=4)).with_parameters(holding_cost=1.1)
    assert "Newton" not in problem.solve("pyomo").search
