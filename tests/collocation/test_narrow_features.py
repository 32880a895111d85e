"""Spikes, dips and steep steps far narrower than any grid: the mesh resolves them, and the check sees them."""

import math

import casadi as ca
import numpy as np
import pandas as pd
import pytest
from scipy.special import ive

import formulations as fm
from formulations.checking import rates
from formulations.checking.verdict import judge
from formulations.collocation import kernel, mesh
from formulations.collocation.fitting import Accuracy, Fit
from formulations.collocation.profiles import Profile
from formulations.local.descent import descend
from formulations.local.job import Job
from formulations.modelling.features import Features
from formulations.modelling.phases import END
from tests.internals import solved, started
from tests.reference import examples
from tests.reference.spikes import SHAPES, Bump, holding_cost, shortage_figures

PLAIN = {"demand": lambda t: 100 + 0 * t, "holding": lambda t: 1 + 0 * t, "decay": lambda t: 0 * t}
SPIKE = Bump("gaussian", 0.3137, 1e-6)
ROOT_PI = math.sqrt(math.pi)
# A spike of area a at c adds 100 a (T - c) to the cost of a cycle, which leaves an EOQ with a lower setup cost.
BEST_UNDER_SPIKE = math.sqrt(200 * (60 - 10 * ROOT_PI * SPIKE.centre)) + 10 * ROOT_PI


def one_cycle(**laws):
    """With these defaults, stock is 100 (1 - t) and the cost is 60."""
    return fm.TimeVarying(**{"horizon": 1, "demand_rate": 100, "setup_cost": 10, "holding_cost": 1} | laws).fix(
        cycles=1
    )


def with_its_lot(problem):
    formulation, point = started(problem)
    point[formulation.slots["lot_size"]] = 100
    return formulation, point


def blind_the_mesh(monkeypatch):
    monkeypatch.setattr(mesh, "_known_times", lambda *_: (np.empty(0, int), np.empty(0)))
    monkeypatch.setattr(Profile, "_wandering", lambda _: ())
    monkeypatch.setattr(kernel, "_inner_cuts", lambda *_: ())


@pytest.mark.parametrize("shape", SHAPES)
def test_a_spike_in_holding_cost_of_any_shape(shape):
    bump = Bump(shape, 0.3137, 1e-6)
    right, _ = holding_cost(bump, 0, 0, 1, **PLAIN | {"holding": lambda t: 1 + 1e5 * bump(t)})
    assert one_cycle(holding_cost=f"1 + 1e5*{bump.text()}").solve().cost == pytest.approx(10 + right, rel=1e-9)


@pytest.mark.parametrize(
    ("law", "extra"),
    [
        ("1000*exp(-((t - 0.25)/0.0004)^2)", 0.4 * ROOT_PI * 75),
        ("1e8*exp(-((t - 0.25)/1e-9)^2)", 0.1 * ROOT_PI * 75),
        ("1e5*exp(-t/1e-6)", 10 * (1 - 1e-6)),
        ("1e10*t^100000", 1e12 / (100001 * 100002)),
        ("10*sin(2*pi*t)^2000", 500 * math.comb(2000, 1000) / 2**2000),
        ("100*exp(1e7*(cos(4*pi*(t - 0.25)) - 1))", 5000 * ive(0, 1e7)),
        ("1e3*(exp(-((t - 0.25)/1e-5)^2) > exp(-1))", 2e-2 * 75),
        (lambda t: 1 + 1e4 * (np.tanh(1e7 * (t - 0.24999)) - np.tanh(1e7 * (t - 0.25001))), 0.4 * 75),
    ],
)
def test_spikes_whose_cost_has_a_closed_form(law, extra):
    plan = one_cycle(holding_cost=law if callable(law) else f"1 + {law}").solve()
    assert plan.cost == pytest.approx(60 + extra, rel=1e-8)


def test_a_step_so_steep_that_its_exponential_overflows():
    problem = one_cycle(holding_cost="1 + 1/(1 + exp(-1e7*(t - 0.5)))", production_rate=400)
    assert problem.solve().cost == pytest.approx(10 + 37.5 + 12.5, rel=1e-9)


@pytest.mark.parametrize(
    ("key", "name", "level", "height"),
    [
        ("demand_rate", "demand", 100, -99),
        ("deterioration_rate", "decay", 0.1, 1e5),
        ("production_rate", "production", 200, 1e7),
    ],
)
def test_each_rate_of_a_run(key, name, level, height):
    plan = one_cycle(**{"production_rate": 200, key: f"{level} + {height}*{SPIKE.text()}"}).solve()
    laws = PLAIN | {"production": lambda t: 200 + 0 * t, name: lambda t: level + height * SPIKE(t)}
    right, short = holding_cost(SPIKE, 0, plan["stop_time"][0], 1, **laws)
    assert (plan.cost, short) == (pytest.approx(10 + right, rel=1e-9), pytest.approx(0, abs=1e-7))


def test_a_spike_follows_the_constants_that_place_it():
    problem = one_cycle().with_constant("c", 0.25).with_constant("w", 1e-5)
    problem = problem.with_parameters(holding_cost="1 + exp(-((t - c)/w)^2)/w")
    assert problem.solve().cost == pytest.approx(60 + 75 * ROOT_PI, rel=1e-9)
    assert problem.with_constant("c", 0.6).with_constant("w", 1e-7).solve().cost == pytest.approx(
        60 + 40 * ROOT_PI, rel=1e-9
    )


def test_the_best_cycle_under_a_spike():
    plan = fm.SingleItem(demand_rate=100, setup_cost=60, holding_cost=f"1 + 1e5*{SPIKE.text()}").solve()
    assert plan.cost == pytest.approx(BEST_UNDER_SPIKE, rel=1e-9)


@pytest.mark.parametrize("shape", ["gaussian", "abs box", "curved box"])
def test_demand_that_spikes_during_a_shortage_whose_clock_moves_with_the_plan(shape):
    bump = Bump(shape, 0.7, 1e-5)
    problem = fm.SingleItem(demand_rate=f"100 + 5e5*{bump.text()}", setup_cost=60, holding_cost=1, shortage_cost=0.3)
    plan = problem.fix(stocked_time=0.2).solve()
    end = plan["cycle_time"]
    waited, _ = shortage_figures(bump, 0.2, end, demand=lambda t: 100 + 5e5 * bump(t), share=lambda wait: 1)
    assert end > 1
    assert plan.cost == pytest.approx((60 + 2 + 0.3 * waited) / end, rel=1e-9)


def test_a_descent_crosses_cuts_that_lie_close_together():
    problem = fm.SingleItem(demand_rate=100, setup_cost=60, holding_cost=f"1 + 1e5*{SPIKE.text()}")
    formulation, point = started(problem)
    point[:2] = 0.2, 20
    found = descend(
        Job.of(problem.spec, problem.cache), formulation, point, formulation.describe_variables(point)[:2], "far"
    )
    assert found.cost == pytest.approx(BEST_UNDER_SPIKE, rel=1e-9)


def breakdown_with_a_dip():
    """Shortages are exponential at rate 2, so the dip takes 4 w exp(-2 w) times its area off the share that waits."""
    share = "0.9 - 0.8*exp(-((wait - 0.5)/1e-5)^2)"
    repair = {"distribution": "exponential", "rate": 2}
    return fm.Breakdown(**examples.POURSOLTAN | {"repair_time": repair, "backorder_fraction": share}).fix(run_time=0.2)


def test_a_dip_inside_an_expectation():
    plan = breakdown_with_a_dip().solve()
    share = plan["backorders"] / (plan["backorders"] + plan["lost_sales"])
    assert 0.9 - share == pytest.approx(0.8e-5 * ROOT_PI * 2 / math.e, rel=1e-6)


def dip_in_stock():
    return fm.SingleItem(demand_rate="1 - 0.9*exp(-((stock - 0.3)/1e-4)^2)", setup_cost=1, holding_cost=1).fix(
        peak_stock=1
    )


def test_a_dip_in_stock():
    bump = Bump("gaussian", 0.3, 1e-4)
    panels = bump.panels(0, 1)
    pace = 1 / (1 - 0.9 * bump(panels.t))
    assert dip_in_stock().solve().cost == pytest.approx(
        (1 + panels.total(panels.t * pace)) / panels.total(pace), rel=1e-8
    )


@pytest.mark.parametrize("shape", ["gaussian", "logistic product", "curved box", "cap", "periodic"])
def test_the_check_rejects_the_cost_of_a_blind_mesh(shape, monkeypatch):
    blind_the_mesh(monkeypatch)
    formulation, point = with_its_lot(one_cycle(holding_cost=f"1 + 10*{Bump(shape, 0.3137, 1e-6).text()}"))
    claimed = sum(formulation.results(Fit(formulation, point, Accuracy()).point)[0].values())
    assert claimed == pytest.approx(60, rel=1e-12)
    assert judge(formulation, point, claimed, 1e-8).check.cost_error > 1e-5


@pytest.mark.parametrize(
    "problem", [lambda: one_cycle(holding_cost=f"1 + 1e5*{SPIKE.text()}"), breakdown_with_a_dip], ids=["time", "wait"]
)
def test_a_solve_on_a_blind_mesh_ends_in_an_error(problem, monkeypatch):
    blind_the_mesh(monkeypatch)
    monkeypatch.setattr(Accuracy, "tightened", lambda self: self)
    with pytest.raises(fm.CheckError):
        problem().solve(tolerance=1e-10)


def test_the_check_sees_a_dip_in_stock_that_a_plan_ignores():
    formulation, point = started(dip_in_stock())
    point[formulation.slots["stocked_time"]] = 1.0
    assert judge(formulation, point, None, 1e-8).check.violation > 1e-4


def test_the_check_s_own_grid_sees_a_spike_that_nothing_points_out(monkeypatch):
    monkeypatch.setattr(Features, "cuts", lambda *_: (np.empty(0, int), np.empty(0)))
    formulation, point = with_its_lot(one_cycle(holding_cost="1 + 1000*exp(-((t - 0.25)/0.0004)^2)"))
    assert sum(judge(formulation, point, 60, 1e-8).costs.values()) == pytest.approx(60 + 30 * ROOT_PI, rel=1e-9)


def test_an_integral_that_quadpack_cannot_vouch_for_fails_the_check(monkeypatch):
    formulation, point, cost = solved(fm.Breakdown(**examples.POURSOLTAN).fix(run_time=0.2))
    real = rates.quad
    monkeypatch.setattr(rates, "quad", lambda *given, **options: (value := real(*given, **options)[0], 1e-6 * value))
    check = judge(formulation, point, cost, 1e-8).check
    assert not check.passed
    assert "own accuracy" in check.worst


def test_many_trial_plans_are_cut_at_once():
    formulation, point = started(fm.SingleItem(demand_rate=100, setup_cost=60, holding_cost=f"1 + 1e5*{SPIKE.text()}"))
    (phase,), ends = formulation.phases, np.geomspace(0.4, 4, 500)
    table = np.repeat(formulation.phase_table(phase, point), len(ends), axis=1)
    table[END], table[phase.argument_columns.start - 1] = ends, 100 * ends
    rule = kernel.kernel_of(formulation, phase, 0)
    profile = Profile(rule, mesh.Mesh.even(mesh.cut(rule, table, np.empty(0), 1.0), Accuracy().rule, 6), table)
    holding = np.add.reduceat(profile.increments[:, 1 + list(phase.total).index("holding")], profile.mesh.firsts)
    assert holding == pytest.approx(50 * ends**2 + 10 * ROOT_PI * (ends - SPIKE.centre), rel=1e-5)


def test_a_law_lists_its_features_and_an_ordinary_one_has_none():
    problem = one_cycle(holding_cost=f"1 + {SPIKE.text()}", demand_rate="100 + 50*sin(24*pi*t)", unit_cost="exp(-5*t)")
    p, grid = problem.spec.values.numbers, np.linspace(0, 1, 11)
    offsets = (p.holding_cost.features(grid) - SPIKE.centre) / SPIKE.width
    assert -30 < offsets[0] < -6 and 6 < offsets[-1] < 30 and np.abs(offsets).min() < 1
    assert (
        not len(p.demand_rate.features(grid)) + len(p.unit_cost.features(grid)) + len(p.holding_cost.features(grid[5:]))
    )


@pytest.mark.parametrize("shape", SHAPES)
def test_validation_sees_a_narrow_fault(shape):
    bump = Bump(shape, 0.2137, 1e-7).text()
    with pytest.raises(fm.InputError, match=r"turns negative at t = 0\.2137"):
        one_cycle(holding_cost=f"1 - 1.01*{bump}").solve()
    with pytest.raises(fm.InputError, match=r"reaches production_rate = 200 at t = 0\.2137"):
        one_cycle(demand_rate=f"100 + 101*{bump}", production_rate=200).solve()


@pytest.mark.parametrize("law", ["1/(t - 0.3137)^2", "1 + 1e-12/abs(t - 0.3137)", "1/(t^2 - 0.1)^2"])
def test_a_pole_is_told_from_a_spike(law):
    with pytest.raises(fm.InputError, match=r"undefined at t = 0\.31"):
        one_cycle(holding_cost=law).solve()


def test_demand_may_outrun_production_only_while_the_machine_is_off():
    def plan(centre):
        demand = f"100 + 500*{Bump('gaussian', centre, 1e-6).text()}"
        problem = fm.SingleItem(demand_rate=demand, production_rate=400, setup_cost=60, holding_cost=1, shortage_cost=9)
        return problem.fix(stocked_time=1, waiting_time=0.1).solve()

    assert plan(0.6)["build_time"] == pytest.approx((100 + 5e-4 * ROOT_PI) / 400, rel=1e-9)
    with pytest.raises(fm.InputError, match=r"at t = 0\.1, production_rate"):
        plan(0.1)


def test_a_forecast_is_cut_only_where_its_periods_end():
    """Further cuts would come with guards, which double the time that a long forecast takes."""
    forecast = pd.Series([30, 10, 0, 40, 20])
    formulation, point = started(one_cycle(demand_rate=forecast, horizon=5))
    profiles = Fit(formulation, point, Accuracy()).profiles
    assert not any(profile.kernel.fixed_features for profile in profiles)
    assert max(len(profile.mesh.segments.replica) for profile in profiles) == 5


def test_plans_share_the_sampling_of_a_narrow_denominator_that_slides_under_a_trend():
    t, end = ca.SX.sym("t"), ca.SX.sym("end")
    features = Features.of((200 + 80 * t) / (1e-12 + (end - t) ** 4), [], t, [end])
    ends = np.linspace(1, 2, 200)
    ranges = np.zeros(200), np.full(200, 3.0), ends[:, None]
    rows, cuts = features.cuts(*ranges)
    assert set(rows[np.abs(cuts - ends[rows]) < 1e-3]) == set(range(200))
    assert sum(len(group.samplings(*ranges, 0.0)) for group in features.groups) < 10
