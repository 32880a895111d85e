"""Putting a decision on the bound that the barrier left it beside."""

from dataclasses import replace

import numpy as np
import pytest

import formulations as fm
from formulations.local import step
from formulations.local.descent import descend
from formulations.local.job import Job
from formulations.local.snapping import snapped
from formulations.search.starts import pinned, place
from formulations.solvers.interface import Status


def test_an_optimum_is_kept_after_one_failed_solve_on_the_bound(monkeypatch):
    problem = fm.SingleItem(demand_rate=2000, setup_cost=10, holding_cost=0.5).with_variable("spend", 0, 5)
    problem = problem.with_cost("spending", "spend")
    job = Job.of(problem.spec, problem.cache)
    point, bounds = place(job, formulation := job.formulation(None), fm.Start())
    optimum, tasks, run = descend(job, formulation, point, bounds, "far"), [], step._run

    def fails(job, task):
        tasks.append(task)
        return replace(run(job, task), status=Status.FAILED)

    monkeypatch.setattr(step, "_run", fails)
    assert snapped(job, optimum, bounds) is optimum
    assert len(tasks) == 1


@pytest.mark.parametrize(("charge", "spend"), [("sqrt(spend)", 0), ("(spend - 2)^2", 2)])
@pytest.mark.parametrize("multiplier", [0, -1e12])
@np.errstate(all="ignore")  # as in any solve
def test_a_failed_solve_rests_on_a_bound_only_if_that_is_an_optimum(charge, spend, multiplier):
    problem = fm.SingleItem(demand_rate=2000, setup_cost=10, holding_cost=0.5).with_variable("spend", 0, 5)
    job = Job.of((problem := problem.with_cost("spending", charge)).spec, problem.cache)
    point, bounds = place(job, formulation := job.formulation(None), fm.Start())
    at = formulation.slots["spend"].start
    point[at] = 1e-15
    held = descend(job, formulation, point, pinned(bounds, [at], 1e-15), "far")
    failed = replace(held, status=Status.FAILED, bound_multipliers=np.full_like(held.bound_multipliers, multiplier))
    found = snapped(job, failed, bounds)
    assert (found.status, found.point[at]) == (Status.OPTIMAL, pytest.approx(spend, rel=1e-6, abs=0))
    assert found.cost == pytest.approx((2 * 10 * 2000 * 0.5) ** 0.5, rel=1e-9)
