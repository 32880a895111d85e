"""A long solve shows one line of progress on a terminal, and nowhere else."""

import io
import sys
import threading
import time

import pytest

import formulations as fm
from formulations.api import methods, progress
from tests.stand_ins import real_search

PLANT = fm.SingleItem(demand_rate=100, production_rate=200, setup_cost=50, holding_cost=2)


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.fixture
def at_once(monkeypatch):
    monkeypatch.setattr(progress, "_QUIET_SECONDS", 0.0)
    monkeypatch.setattr(progress, "_REDRAW_SECONDS", 0.01)


def slowed(monkeypatch, seconds):
    def search(job):
        found = real_search(job)
        job.clock.report("n = 12")
        time.sleep(seconds)
        if job.clock.wants_incumbents:
            job.clock.offer(found[0])
        time.sleep(seconds)
        return found

    monkeypatch.setattr(methods, "optimise", search)


@pytest.mark.parametrize("time_limit", [None, 60])
def test_the_line_has_time_report_and_cost_and_is_cleared(time_limit, at_once, monkeypatch):
    slowed(monkeypatch, 0.4)
    monkeypatch.setattr(sys, "stderr", terminal := Terminal())
    threads = threading.active_count()
    PLANT.solve(time_limit=time_limit)
    *_, last, blank, end = terminal.getvalue().split("\r")
    assert last.startswith("Solving: ") and last.endswith(f" s{' of 60' * bool(time_limit)}, n = 12, best cost 100")
    assert (blank, end) == (" " * len(last), "")
    assert threading.active_count() == threads


@pytest.mark.parametrize(
    ("stream", "solve"),
    [
        (io.StringIO, PLANT.solve),
        (Terminal, lambda: PLANT.solve(verbose=True)),
        (Terminal, lambda: fm.sweep(PLANT, {"setup_cost": [1]})),
    ],
    ids=["pipe", "verbose", "study"],
)
def test_no_line_where_it_would_intrude(stream, solve, at_once, monkeypatch):
    slowed(monkeypatch, 0.03)
    monkeypatch.setattr(sys, "stderr", written := stream())
    solve()
    assert "Solving" not in written.getvalue()


def test_a_quick_solve_writes_nothing(monkeypatch):
    monkeypatch.setattr(progress, "_QUIET_SECONDS", 60.0)
    monkeypatch.setattr(sys, "stderr", terminal := Terminal())
    PLANT.solve()
    assert terminal.getvalue() == ""
