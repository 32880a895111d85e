"""A local solve from a start that puts a whole cycle on days without demand."""

import numpy as np
import pandas as pd
import pytest

import formulations as fm
from formulations.collocation.fitting import Fit
from formulations.local.job import Job
from formulations.local.settings import Settings
from formulations.local.sizes import typical_sizes
from formulations.local.step import solve_once
from formulations.solvers.interface import Status

DEMAND = pd.Series([120, 0, 0, 290, 0, 0, 0, 0, 0, 174, 109, 0, 222, 0])
PLANT = fm.TimeVarying(
    demand_rate=DEMAND, unit_cost=2.78, setup_cost=20.5, holding_cost=0.0471, deterioration_rate=0.0531
).with_constraint("gap", "start_time[1:] - stop_time[:-1] >= 2.96")


@pytest.mark.parametrize(
    "starts",
    [
        [0, 3, 4 - 1e-9, 9 + 1e-9, 10, 12.8],  # the third cycle sells 1e-24; six cycles cannot keep the gap
        [0, 1, 3 + 1e-7, 6, 9 + 1e-6, 11, 13],
    ],
)
def test_an_empty_cycle_gives_a_small_and_well_scaled_nlp(starts):
    job = Job.of(PLANT.spec, PLANT.cache, Settings(time_limit=60))
    formulation = job.formulation(len(starts))
    point = formulation.new_point(PLANT.spec)
    point[formulation.slots["start_time"]] = starts
    lower, upper, guess, _ = formulation.describe_variables(point)
    point[formulation.slots["lot_size"]] = guess[formulation.slots["lot_size"]]
    with np.errstate(all="ignore"):
        fit = Fit(formulation, point, job.accuracy)
        sizes = typical_sizes(fit, (lower, upper))
        found = solve_once(job, fit, (lower, upper), sizes, np.empty(0), "far")
    assert found.status == Status.INFEASIBLE
    assert found.fit.elements < 40  # 14 days, and a cut for each cycle
    assert sizes[formulation.slots["lot_size"]].min() > 1
