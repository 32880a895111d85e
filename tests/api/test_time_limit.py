"""A time limit holds whatever is running, leaves the best plan, and changes nothing else about a solve."""

import gc
import json
import multiprocessing
import os
import pickle
import signal
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import pyomo.environ as pyo
import pytest

import formulations as fm
from formulations.api import methods, supervision
from formulations.cli import main
from tests import stand_ins
from tests.reference import examples
from tests.stand_ins import children, ends, hang, offering_then, pulse_for_ever

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks a worker")

EPQ = {"demand_rate": 100, "production_rate": 200, "setup_cost": 50, "holding_cost": 2}


def epq_cost(setup=50):
    return (2 * setup * 100 * 2 * (1 - 100 / 200)) ** 0.5


@pytest.fixture
def plant():
    return fm.SingleItem(**EPQ)


@pytest.fixture
def new_children():
    before = children(os.getpid())
    return lambda: children(os.getpid()) - before


@pytest.fixture(autouse=True, scope="module")
def libraries_loaded():
    fm.SingleItem(**EPQ).solve()


@pytest.mark.parametrize(("method", "stage"), [("ipopt", "optimise"), ("shooting", "_by_procedure")])
def test_the_limit_ends_a_native_call_that_never_returns(method, stage, monkeypatch, new_children):
    monkeypatch.setattr(methods, stage, lambda job: hang(holding_the_gil=True))
    problem, began = fm.TimeVarying(**examples.BAI), time.monotonic()
    with pytest.raises(fm.TimeLimitError, match=r"no checked plan within the time limit of 0\.1 s") as caught:
        problem.solve(method, time_limit=0.1)
    assert time.monotonic() - began < 10
    assert caught.value.plan is None
    assert not new_children()


@pytest.mark.parametrize(("can_fork", "finish"), [(True, hang), (False, pulse_for_ever)])
def test_the_error_carries_the_best_checked_plan(can_fork, finish, plant, monkeypatch):
    problem = plant.with_cost("fee", lambda q: 7 + 0 * q.lot_size)
    problem.solve()
    monkeypatch.setattr(supervision, "_CAN_FORK", can_fork)
    monkeypatch.setattr(methods, "optimise", offering_then(finish))
    with pytest.raises(fm.TimeLimitError, match="best plan so far costs 107;") as caught:
        problem.solve(time_limit=1)
    plan = caught.value.plan
    assert isinstance(plan, fm.Plan) and plan.problem is problem
    assert (plan.status, plan.cost, plan.check.passed) == ("feasible", pytest.approx(epq_cost() + 7), True)
    assert "time limit of 1 s" in plan.warnings[0]
    assert plan.trajectory()["stock"].max() == pytest.approx(50)


def test_the_command_shows_and_saves_that_plan_and_exits_with_4(tmp_path, monkeypatch, capfd):
    monkeypatch.setattr(methods, "optimise", offering_then(pulse_for_ever))
    instance, saved = tmp_path / "plant.toml", tmp_path / "plan.json"
    instance.write_text("model = 'single-item'\n[parameters]\n" + "".join(f"{k} = {v}\n" for k, v in EPQ.items()))
    assert main(["solve", str(instance), "--time-limit=1.5", "--output", str(saved)]) == 4
    out, err = capfd.readouterr()
    assert "by ipopt: feasible" in out and "time limit" in out
    assert "best plan so far costs 100;" in err
    assert json.loads(saved.read_text())["status"] == "feasible"


def test_a_sweep_goes_on_after_a_row_that_hangs(plant, monkeypatch):
    plant.solve()
    monkeypatch.setattr(
        methods, "optimise", lambda job: hang() if job.spec.inputs["setup_cost"] == 2 else stand_ins.real_search(job)
    )
    table = fm.sweep(plant, {"setup_cost": [2, 3]}, time_limit=1)
    assert list(table["status"]) == ["optimal", "failed", "optimal"]
    assert table["cost"][2] == pytest.approx(epq_cost(3))


def test_one_worker_serves_a_family_with_lambdas_and_ends_with_it(new_children):
    problem = fm.SingleItem(**EPQ).with_cost("fee", lambda q: 7 + 0 * q.lot_size)
    problem.solve(time_limit=60)
    workers = new_children()
    for setup in (20, 80):
        cost = problem.with_parameters(setup_cost=setup).solve(time_limit=60).cost
        assert cost == pytest.approx(epq_cost(setup) + 7)
    assert new_children() == workers and len(workers) == 1
    del problem
    gc.collect()
    assert not new_children()


def fee(q):
    return 1 + 0 * q.lot_size


def test_a_function_redefined_since_the_worker_began_is_the_one_used(plant, monkeypatch):
    assert plant.with_cost("fee", fee).solve(time_limit=60).cost == pytest.approx(101)

    def dearer(q):
        return 2 + 0 * q.lot_size

    dearer.__qualname__ = "fee"
    monkeypatch.setitem(globals(), "fee", dearer)
    assert plant.with_cost("fee", fee).solve(time_limit=60).cost == pytest.approx(102)


def test_a_limit_changes_no_figure_and_keeps_the_warm_start():
    def resolved(**options):
        base = fm.TimeVarying(**examples.BAI).fix(cycles=6)
        base.solve(**options)
        plan = base.with_parameters(holding_cost=1.01 * examples.BAI["holding_cost"]).solve(**options)
        return plan.to_dict() | {"seconds": None, "iterations": plan.iterations}

    assert resolved(time_limit=60) == resolved()


def test_errors_come_back_whole(plant, monkeypatch):
    clash = plant.with_constraint("big", "lot_size >= 9").with_constraint("small", "lot_size <= 8")
    with pytest.raises(fm.InfeasibleError) as caught:
        clash.solve(time_limit=60)
    assert set(caught.value.conflict) == {"big", "small"}
    monkeypatch.setattr(methods, "optimise", lambda job: 1 / 0)
    with pytest.raises(ZeroDivisionError) as bug:
        fm.SingleItem(**EPQ).solve(time_limit=60)
    assert "in _by_route" in bug.value.__notes__[0]
    assert pickle.loads(pickle.dumps(fm.TimeLimitError("late", "a plan"))).plan == "a plan"


def test_a_worker_that_dies_is_an_error_and_an_idle_one_is_replaced(plant, monkeypatch, new_children):
    plant.solve(time_limit=60)
    (idle,) = new_children()
    os.kill(idle, signal.SIGKILL)
    assert ends(idle)
    assert plant.solve(time_limit=60).cost == pytest.approx(100)
    monkeypatch.setattr(methods, "optimise", lambda job: os.kill(os.getpid(), signal.SIGKILL))
    with pytest.raises(fm.SolverError, match=r"process died \(killed\)"):
        fm.SingleItem(**EPQ).solve(time_limit=60)


def test_with_no_room_for_a_worker_the_solve_runs_here(plant, monkeypatch):
    def refuse():
        raise BlockingIOError

    monkeypatch.setattr(os, "fork", refuse)
    assert plant.solve(time_limit=60).cost == pytest.approx(100)


def test_a_solve_without_a_limit_starts_no_process(plant, new_children):
    plant.solve()
    assert not new_children()


def test_an_idle_worker_holds_no_pipe_open(plant):
    reading, writing = os.pipe()
    plant.solve(time_limit=60)
    os.close(writing)
    os.set_blocking(reading, False)
    assert os.read(reading, 1) == b""
    os.close(reading)


def test_the_log_reaches_the_callers_stream(plant, capsys):
    plant.solve(time_limit=60)
    plant.solve(time_limit=60, verbose=True)
    assert "EXIT: Optimal Solution Found" in capsys.readouterr().out


def test_solve_pyomo_loads_the_decisions(plant):
    model = plant.to_pyomo()
    model.short = pyo.Constraint(expr=model.cycle_time <= 0.5)
    assert fm.solve_pyomo(model, time_limit=60)["cycle_time"] == pytest.approx(0.5)
    assert pyo.value(model.cycle_time) == pytest.approx(0.5)


def limited_cost(setup):
    return fm.SingleItem(**EPQ | {"setup_cost": setup}).solve(time_limit=60).cost


@pytest.mark.parametrize("pool", [ThreadPoolExecutor, lambda size: multiprocessing.get_context("fork").Pool(size)])
def test_threads_and_daemonic_processes_can_set_a_limit(pool):
    with pool(2) as workers:
        assert list(workers.map(limited_cost, [20, 30, 40])) == pytest.approx([epq_cost(s) for s in (20, 30, 40)])
