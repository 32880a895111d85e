"""Tables of figures as rates."""

import datetime

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import fixed_quad

import formulations as fm

FIGURES = [40, 44, 19, 0, 0, 28, 300, 1, 35, 35, 0, 60]
COSTS = {"setup_cost": 45, "holding_cost": 0.4}


def rate_of(figures):
    return fm.TimeVarying(demand_rate=pd.Series(figures), **COSTS).spec.values.numbers.demand_rate


@pytest.mark.parametrize("figures", [FIGURES, [7], [0, 5], np.random.default_rng(0).exponential(9, 60) ** 2])
def test_the_rate_is_smooth_never_negative_and_true_to_each_figure(figures):
    rate, top = rate_of(figures), max(figures)
    totals = [fixed_quad(rate, period, period + 1, n=4)[0] for period in range(len(figures))]
    assert totals == pytest.approx(figures, abs=1e-12 * top)
    assert rate(np.linspace(0, len(figures), 9999)).min() >= -1e-13 * top
    knots = np.arange(1.0, len(figures))
    for curve in (rate, rate.slope):
        assert curve(knots - 1e-9) == pytest.approx(curve(knots + 1e-9), abs=1e-6 * top)


def test_level_figures_give_the_classical_schedule():
    plan = fm.TimeVarying(demand_rate=pd.Series([30.0] * 20), production_rate=pd.Series([90.0] * 20), **COSTS).solve()
    assert plan.cost == pytest.approx(min(45 * n + 0.4 * 20 * 400 / (2 * n) for n in range(1, 30)), rel=1e-9)


@pytest.mark.parametrize("method", ["ipopt", "pyomo"])
def test_lots_add_up_to_the_forecast_and_no_nearby_schedule_is_cheaper(method):
    prices = pd.Series(np.linspace(3, 2, len(FIGURES)))
    problem = fm.TimeVarying(
        demand_rate=pd.Series(FIGURES),
        production_rate=900,
        unit_cost=prices,
        deterioration_rate=0.05,
        **COSTS,
    )
    plan = problem.solve(method)
    assert plan["lot_size"].sum() == pytest.approx(sum(FIGURES) + plan["deteriorated"].sum(), rel=1e-9)
    for shift in np.random.default_rng(0).normal(0, 0.01, (4, plan["cycles"] - 1)):
        assert problem.fix(start_time=plan["start_time"] + np.r_[0, shift]).solve().cost > plan.cost


@pytest.mark.parametrize(
    ("frequency", "moment"), [("D", (2024, 1, 2, 12)), ("MS", (2024, 2, 15, 12)), ("7D", (2024, 1, 11, 12))]
)
def test_a_dated_forecast_gives_dated_runs(frequency, moment):
    demand = pd.Series([10, 10, 10], pd.date_range("2024-01-01", periods=3, freq=frequency))
    plan = fm.TimeVarying(demand_rate=demand, **COSTS).fix(start_time=[0, 1.5]).solve()
    assert plan.dates["start_date"] == [datetime.datetime(2024, 1, 1), datetime.datetime(*moment)]
