"""Constraints that hold a decision on its own bound."""

import pandas as pd
import pytest
from pytest import approx

import formulations as fm
from formulations.local.job import Job
from formulations.local.presolve import presolved
from formulations.search.starts import place
from tests.reference.swaps.horizons import Horizon, Limit

LOT = fm.SingleItem(demand_rate=2000, setup_cost=10, holding_cost=0.5)
LOT = LOT.with_variable("spend", 0, 5).with_variable("shifts", 0, 9)


@pytest.mark.parametrize(
    ("rule", "bounds"),
    [
        ("spend <= 0", [0, 0]),
        ("2 * spend >= 10", [5, 5]),
        ("spend >= 0", [0, 5]),
        ("spend <= 1", [0, 5]),
        ("spend <= shifts", [0, 5]),
        ("spend * (3 - spend) <= 0", [0, 5]),  # 3 to 5 meet it too
        ("spend <= 100 * (shifts > 8)", [0, 5]),  # and so does any spend in the other case
    ],
)
def test_only_a_decision_without_room_is_fixed(rule, bounds):
    problem = LOT.with_constraint("rule", rule)
    job = Job.of(problem.spec, problem.cache)
    formulation = job.formulation(None)
    lower, upper = presolved(formulation, *place(job, formulation, fm.Start()))[1]
    assert [*lower[formulation.slots["spend"]], *upper[formulation.slots["spend"]]] == bounds


def test_a_start_that_is_held_at_zero_does_not_stop_the_solver_short():
    figures = [0, 0, 168, 0, 0, 223, 263, 303, 159, 124]
    rates = {"unit_cost": 37.53, "setup_cost": 382.21, "holding_cost": 0.63046, "production_rate": 1119.1}
    reference = Horizon({"demand_rate": figures, **rates}, [Limit("cycle_time", "", "<=", 4.9019)], growth=1.048)
    assert reference.keywords["constraints"]["from_the_start"] == "start_time[0] <= 0"
    plan = fm.TimeVarying(**reference.keywords | {"demand_rate": pd.Series(figures)}).solve()
    assert plan.cost == approx(reference.optimise().cost, rel=1e-8)
