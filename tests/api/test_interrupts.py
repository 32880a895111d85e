"""Ctrl-C and other signals stop a solve whatever a library does with them, and no process is left behind."""

import contextlib
import importlib.util
import os
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path

import casadi as ca
import numpy as np
import pytest

import formulations as fm
from formulations.api import methods
from formulations.modelling import derivatives, long_calls
from formulations.solvers import cyipopt, ipopt, standby
from tests.reference import examples
from tests.stand_ins import children, ends, real_search

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="reads /proc and sends POSIX signals")
needs_cyipopt = pytest.mark.skipif(importlib.util.find_spec("cyipopt") is None, reason="cyipopt is not installed")

ROOT = Path(__file__).parents[2]
HANGING = """
import signal, sys
from formulations.api import methods
from formulations.cli import main
from tests.stand_ins import hang
signal.signal(signal.SIGINT, signal.default_int_handler)
methods.optimise = lambda job: hang(holding_the_gil={})
sys.exit(main())
"""


class Alarm(Exception):
    pass


@pytest.fixture
def alarm():
    """A handler of the user's that raises, as a test runner's timeout does."""

    def ring(*_):
        raise Alarm

    before = signal.signal(signal.SIGUSR1, ring)
    yield lambda: signal.raise_signal(signal.SIGUSR1)
    assert signal.signal(signal.SIGUSR1, before) is ring


@contextlib.contextmanager
def running(*arguments):
    process = subprocess.Popen(
        [sys.executable, *arguments], cwd=ROOT, stderr=subprocess.PIPE, text=True, start_new_session=True
    )
    with process:
        try:
            yield process
        finally:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)


def test_ctrl_c_ends_the_command_inside_any_native_call():
    with running("-c", HANGING.format(False), "solve", "data/plant.toml") as process:
        process.stderr.readline()
        time.sleep(0.2)
        process.send_signal(signal.SIGINT)
        assert (process.wait(20), process.stderr.read().strip()) == (130, "Interrupted.")


SCRIPT = """
import signal, sys
import formulations as fm
from formulations.modelling import derivatives
from formulations.modelling.compiled import Buffered
from formulations.solvers import cyipopt, highs
from tests.reference.examples import BAI
from tests.stand_ins import hang
signal.signal(signal.SIGINT, signal.default_int_handler)
where, call = sys.argv[1], Buffered.__call__
problem, method = fm.TimeVarying(**BAI).fix(cycles=15), where
if where == "hessian":
    derivatives._hessian = lambda *_: hang()
    problem, method = fm.TimeVarying(**BAI).fix(cycles=400), None
elif where == "cyipopt":
    cyipopt._Callbacks.intermediate = lambda *_: hang(holding_the_gil=True)
elif where == "highs":
    highs.highspy.Highs.run = hang
    problem = fm.load("data/master_schedule.toml")
else:
    Buffered.__call__ = lambda self, *x: hang() if self.function.name() == "ipopt" else call(self, *x)
try:
    problem.solve(method)
except KeyboardInterrupt:
    sys.exit(7)
"""


@pytest.mark.parametrize("where", ["hessian", "ipopt", "pyomo", "highs", pytest.param("cyipopt", marks=needs_cyipopt)])
def test_ctrl_c_reaches_a_script_without_a_limit_inside_a_native_call(where):
    with running("-c", SCRIPT, where) as process:
        solving = int(process.stderr.readline().split()[-1])
        time.sleep(0.2)
        process.send_signal(signal.SIGINT)
        assert (process.wait(20), process.stderr.read()) == (7, "")
        assert ends(solving)


def test_the_next_solve_waits_for_a_call_that_was_interrupted(alarm, monkeypatch):
    hessian, order = derivatives._hessian, []

    def slow(*arguments):
        monkeypatch.undo()
        os.kill(os.getpid(), signal.SIGUSR1)
        time.sleep(2)
        order.append("returned")
        return hessian(*arguments)

    monkeypatch.setattr(derivatives, "_hessian", slow)
    problem = fm.TimeVarying(**examples.BAI).fix(cycles=400)
    with pytest.raises(Alarm):
        problem.solve()
    with pytest.raises(fm.TimeLimitError):
        fm.SingleItem(**examples.SHELF).solve(time_limit=0.01)
    assert problem.solve().check.passed
    assert order == ["returned"]


def test_a_call_that_never_ends_is_an_error_for_the_next_solve(alarm, monkeypatch):
    released = threading.Event()

    def stuck():
        os.kill(os.getpid(), signal.SIGUSR1)
        released.wait(60)

    monkeypatch.setattr(long_calls, "_PATIENCE", 0.2)
    monkeypatch.setattr(long_calls, "_GRACE", 0.1)
    try:
        with pytest.raises(Alarm):
            long_calls.interruptibly(stuck)
        with pytest.raises(fm.SolverError, match="restart Python"):
            fm.SingleItem(**examples.SHELF).solve()
    finally:
        released.set()
    monkeypatch.undo()
    assert fm.SingleItem(**examples.SHELF).solve().check.passed


def test_a_long_call_and_its_caller_keep_all_their_cores(alarm):
    cores = os.sched_getaffinity(0)
    assert long_calls.interruptibly(lambda: os.sched_getaffinity(0)) == cores == os.sched_getaffinity(0)
    with pytest.raises(Alarm):
        long_calls.interruptibly(lambda: os.kill(os.getpid(), signal.SIGUSR1))
    assert os.sched_getaffinity(0) == cores


def test_a_standby_is_kept_between_calls_and_replaced_once_it_has_gone(monkeypatch):
    monkeypatch.setattr(standby, "_IDLE", 1.0)
    doubling = standby.Standby(lambda x, evaluate: (os.getpid(), evaluate(np.array([x]))[0]))
    first, again = (doubling.call(x, lambda at: 2 * at) for x in (1.0, 3.0))
    assert (first[1], again) == (2, (first[0], 6)) and first[0] != os.getpid()
    assert ends(first[0])
    assert doubling.call(4.0, lambda at: 2 * at)[1] == 8


def test_a_standby_that_crashes_is_a_solver_error():
    with pytest.raises(fm.SolverError, match="process died"):
        standby.Standby(lambda *_: os.kill(os.getpid(), signal.SIGKILL)).call(None, abs)


def test_a_pools_workers_and_theirs_end_with_a_killed_parent():
    sweep = ["sweep", "data/plant.toml", "--vary=setup_cost=1,2", "--jobs=2", "--time-limit=100"]
    with running("-c", HANGING.format(True), *sweep) as process:
        solving = {int(process.stderr.readline().split()[-1]) for _ in range(2)}
        pool = children(process.pid)
        process.kill()
        assert len(solving | pool) == 4 and all(map(ends, solving | pool))


def test_bonmin_ends_with_a_killed_parent():
    solve = ["solve", "data/time_varying.toml", "--method=bonmin", "--max-cycles=150", "--verbose"]
    with running("-m", "formulations", *solve) as process:
        while not (found := children(process.pid)):
            assert process.poll() is None
            time.sleep(0.01)
        (bonmin,) = found
        while "casadi" not in Path(f"/proc/{bonmin}/maps").read_text() or not _is_bonmin(bonmin):
            time.sleep(0.01)
        os.kill(bonmin, signal.SIGSTOP)  # so that it cannot end by finishing
        process.kill()
        assert ends(bonmin)


def _is_bonmin(pid):
    return "bonmin_process" in Path(f"/proc/{pid}/cmdline").read_text()


@pytest.mark.parametrize("instead", [None, TypeError("wrong number or type of arguments")])
def test_an_exception_that_a_library_loses_still_ends_a_study(instead, alarm, monkeypatch):
    rows = []

    def careless(job):
        rows.append(job)
        with contextlib.suppress(Alarm):
            alarm()
        if instead:
            raise instead
        return real_search(job)

    monkeypatch.setattr(methods, "optimise", careless)
    with pytest.raises(Alarm):
        fm.sweep(fm.SingleItem(**examples.SHELF), {"setup_cost": [1, 2]})
    assert len(rows) == 1
    monkeypatch.undo()
    assert fm.SingleItem(**examples.SHELF).solve().status == "optimal"


def test_ctrl_c_swallowed_while_a_problem_is_built_is_raised():
    def careless(q):
        with contextlib.suppress(KeyboardInterrupt):
            signal.raise_signal(signal.SIGINT)
        return q.lot_size

    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            fm.SingleItem(**examples.SHELF).with_cost("fee", careless)
    finally:
        signal.signal(signal.SIGINT, before)


@needs_cyipopt
@pytest.mark.parametrize("forking", [True, False])
@pytest.mark.parametrize("by_signal", [True, False])
def test_cyipopt_survives_an_exception_in_its_hessian_callback(by_signal, forking, alarm, monkeypatch):
    evaluate = cyipopt._evaluate

    def failing(task, hessian, at):
        if len(at) > task.program.size:
            if not by_signal:
                raise Alarm
            alarm()
        return evaluate(task, hessian, at)

    monkeypatch.setattr(cyipopt, "_evaluate", failing)
    monkeypatch.setattr(cyipopt, "hears_signals", lambda: forking)
    with pytest.raises(Alarm):
        fm.TimeVarying(**examples.BAI).fix(cycles=15).solve("cyipopt")


class Throwing(ca.Callback):
    """Throws a C++ exception from within IPOPT, by way of its iteration callback."""

    def __init__(self):
        super().__init__()
        self.construct("throwing", {})

    def get_n_in(self):
        return ca.nlpsol_n_out()

    def get_sparsity_in(self, index):
        return ca.Sparsity(0, 0)

    def eval(self, _):
        raise ValueError("not Ctrl-C")


def test_a_foreign_exception_in_ipopt_is_a_failure_and_not_ctrl_c(monkeypatch):
    monkeypatch.setitem(ipopt.QUIET, "iteration_callback", Throwing())
    with pytest.raises(fm.SolverError):
        fm.SingleItem(**examples.SHELF).solve()
