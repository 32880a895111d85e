"""Horizons with shortages, whose cycles each choose how long to wait."""

import numpy as np
import pytest
from pytest import approx

import formulations as fm
from formulations.search.horizon.paths import formula_of
from tests.reference.swaps.horizons import Horizon

SWINGING = {"horizon": 12, "demand_rate": 100, "setup_cost": 300, "holding_cost": 0.5, "shortage_cost": 0.9}
SWINGING |= {"unit_cost": "3 + 0.8*sin(2.7*t)"}


@pytest.mark.parametrize("changes", [{}, {"production_rate": 400, "deterioration_rate": 0.05, "deterioration_cost": 1}])
def test_the_cycle_formula_gives_what_the_solver_finds(changes):
    problem, times = fm.TimeVarying(**SWINGING | changes), np.array([0, 2.5, 7, 12])
    plan = problem.fix(start_time=times[:-1]).solve()
    costs, quantities = formula_of(problem.spec).price(times, np.arange(3), np.arange(1, 4), True)
    assert {name: cost.sum() for name, cost in costs.items()} == approx({n: plan.costs[n] for n in costs}, rel=1e-3)
    for name, values in quantities.items():
        assert values == approx(plan[name], rel=2e-3, abs=1e-3), name


def test_without_a_formula_each_cycle_is_scanned_for_its_valleys():
    plan = fm.TimeVarying(**SWINGING, discount_rate=1e-12).solve()
    assert plan.cost == approx(Horizon(SWINGING).optimise().cost, rel=1e-7)
    assert "several valleys of its own" in plan.warnings[0]
