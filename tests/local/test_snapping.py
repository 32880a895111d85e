"""Putting a decision on the bound that the barrier left it beside."""

from dataclasses import replace

import formulations as fm
from formulations.local import step
from formulations.local.descent import descend, snapped
from formulations.local.job import Job
from formulations.search.starts import place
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
