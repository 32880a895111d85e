"""The check rejects plans made wrong on purpose, and a solve never returns one that it rejects."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import formulations as fm
from formulations.checking.verdict import judge
from formulations.collocation import fitting
from formulations.collocation.rules import collocation_rule
from formulations.solvers import ipopt
from tests.internals import solved
from tests.reference import examples

BAI = fm.TimeVarying(**examples.BAI)


def test_the_optimum_passes_whatever_the_solver_says_of_its_states():
    formulation, point, cost = solved(BAI)
    point[formulation.decisions : formulation.size] = -1.0
    verdict = judge(formulation, point, cost, 1e-8)
    assert verdict.check.passed
    assert sum(verdict.costs.values()) == pytest.approx(8891.6001194, rel=1e-10)


def test_a_cost_that_is_off_by_a_ten_millionth_fails():
    formulation, point, cost = solved(BAI)
    check = judge(formulation, point, cost * (1 + 1e-7), 1e-8).check
    assert not check.passed
    assert check.cost_error == pytest.approx(1e-7, rel=1e-2)


@pytest.mark.parametrize("shift", [-1e-7, 1e-7, np.nan])
def test_a_run_that_stops_at_the_wrong_moment_fails(shift):
    formulation, point, cost = solved(BAI)
    point[formulation.slots["stop_time"]][2] += shift
    try:
        check = judge(formulation, point, cost, 1e-8).check
    except fm.CheckError:
        assert np.isnan(shift)
    else:
        assert not check.violation <= 1e-8


def test_an_added_constraint_is_tested_on_the_simulated_plan():
    _, loose, cost = solved(BAI)
    formulation, point, _ = solved(BAI.fix(cycles=6).with_constraint("tank", "peak_stock <= 22"))
    point[: formulation.decisions] = loose[: formulation.decisions]  # this plan peaks at 22.2675
    check = judge(formulation, point, cost, 1e-8).check
    assert (check.worst, check.violation) == ("tank", pytest.approx(0.2675 / 22.2675, rel=1e-3))


def test_a_state_that_starts_at_0_is_checked_in_any_unit():
    class Fill(fm.Model):
        name = "fill"

        class Parameters(fm.Parameters):
            inflow: fm.Positive

        def exact(self, m, p):
            time = m.variable("time", positive=True)
            fill = m.phase(
                "fill", lambda t, stock: {"stock": p.inflow - 30 * stock}, duration=time, initial={"stock": 0}
            )
            m.cost("holding", fill.total["stock"] / p.inflow)

    plan = type("Filling", (fm.Problem,), {"model": Fill})(inflow=1e-20).fix(time=2).solve()
    assert plan.cost == pytest.approx((2 - 1 / 30) / 30, rel=1e-10)


def test_a_wrong_transcription_ends_in_an_error_and_not_in_a_plan(monkeypatch):
    rule = collocation_rule("legendre", 5)
    biased = replace(rule, weights=rule.weights * 1.0001)
    monkeypatch.setattr(fitting.Accuracy, "rule", biased)
    monkeypatch.setattr(fitting.Profile, "errors", property(lambda profile: np.zeros(len(profile.ends))))
    with pytest.raises(fm.CheckError, match=r"failed its check after 4 meshes.*cost error"):
        fm.SingleItem(**examples.SHELF).solve()


def test_a_solver_that_claims_success_too_early_is_not_believed(monkeypatch):
    real = ipopt.solve
    monkeypatch.setattr(ipopt, "solve", lambda task: replace(real(task), x=task.start))
    with pytest.raises(fm.SolverError, match="stopped short"):
        fm.SingleItem(**examples.SHELF, deterioration_rate=0.5).solve()


def test_a_peak_inside_the_run_is_the_one_that_is_capped():
    """Demand rises to meet production, so stock turns down before the run stops."""
    laws = {"demand_rate": "20 + 270*t", "production_rate": 300, "deterioration_rate": 4}
    problem = fm.TimeVarying(horizon=1, setup_cost=1, holding_cost=1, **laws).fix(cycles=1)
    plan = problem.solve()
    times = np.linspace(0, plan["stop_time"][0], 20001)
    stock = solve_ivp(lambda t, i: 280 - 270 * t - 4 * i, times[[0, -1]], [0], t_eval=times, rtol=1e-12, atol=1e-12).y[
        0
    ]
    assert stock.max() > 1.2 * stock[-1]
    assert plan["peak_stock"][0] == pytest.approx(stock.max(), rel=1e-8)
    with pytest.raises(fm.InfeasibleError):
        problem.with_constraint("tank", f"peak_stock <= {0.99 * stock.max()}").solve()
    capped = problem.fix(cycles=2).with_constraint("tank", f"peak_stock <= {0.65 * stock.max()}").solve()
    assert capped.trajectory(400)["stock"].max() <= 0.65 * stock.max() * (1 + 1e-8)


def test_a_plan_that_holds_no_stock_is_not_failed_for_rounding():
    """The stocked time is the cycle less the shortage, here one rounding step."""
    formulation, point, _ = solved(fm.MultiState(**examples.TSHINANGI))
    point[: formulation.decisions] = np.nextafter(3.5, 4), 3.5, 0, 0
    assert judge(formulation, point, None, 1e-8).check.passed
    point[0] = 3.5001
    assert judge(formulation, point, None, 1e-8).check.worst == "ends_empty"


def test_a_start_a_hair_before_a_jump_does_not_blur_the_other_cycles():
    times = np.array([0, 5 * np.pi / 6 - 5e-13, 5])
    problem = fm.TimeVarying(horizon=5, demand_rate="10 + 8*sin(t)", setup_cost=20, holding_cost="1 + (sin(t) > 0.5)")
    plan = problem.fix(start_time=times[:-1]).solve()
    assert plan["lot_size"] == pytest.approx(np.diff(10 * times - 8 * np.cos(times)), rel=1e-9)


def test_an_integral_that_nearly_underflows_passes():
    problem = fm.TimeVarying(horizon=4, demand_rate=10, setup_cost=20, holding_cost=1)
    problem = problem.with_cost("tax", "sum(integral(stock * exp(-((t - 1) / 0.02)^2)))").fix(start_time=[0, 1.54])
    assert problem.solve().costs["tax"] == pytest.approx(5.4 * 0.02 * np.pi**0.5, rel=1e-8)


def test_whole_numbers_are_judged_as_they_are_reported():
    problem = fm.SingleItem(demand_rate=2000, setup_cost=10, holding_cost=0.5).with_variable("k", upper=3, integer=True)
    formulation, point, _ = solved(problem.with_cost("k", "k").with_constraint("some", "(k > 0) >= 1"))
    point[formulation.slots["k"]] = 3e-9
    assert judge(formulation, point, None, 1e-8).check.worst == "some"


@pytest.mark.parametrize(("beyond", "passes"), [(1e-10, True), (1e-7, False), (1e-4, False)])
def test_a_cycle_may_pass_an_age_by_the_tolerance_alone(beyond, passes):
    problem = fm.SingleItem(demand_rate=2000, setup_cost=10, holding_cost=0.5)
    formulation, point, _ = solved(problem.with_constraint("fresh", "integral(stock * (t > 0.1)) <= 0"))
    point[: formulation.decisions] *= 0.1 * (1 + beyond) / formulation.results(point)[2]["cycle_time"]
    assert judge(formulation, point, None, 1e-8).check.passed == passes


@pytest.mark.parametrize("cap", np.linspace(100, 200, 6))
def test_a_run_that_ends_where_a_rent_begins_can_be_checked(cap):
    problem = fm.SingleItem(demand_rate=2000, production_rate=7000, setup_cost=10, holding_cost=0.5)
    plan = problem.with_constraint("cap", f"peak_stock <= {cap}").with_cost("rent", f"integral(max(stock - {cap}, 0))")
    assert plan.solve().cost == pytest.approx(10 * 2000 * (5 / 7) / cap + cap / 4)
