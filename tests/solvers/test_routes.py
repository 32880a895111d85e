"""Every solver route on every model, Bonmin's choice of n, and stopping a solve."""

import importlib.util
import os
import signal
import subprocess
import sys
from unittest.mock import Mock

import numpy as np
import pytest

import formulations as fm
from formulations.local.job import Job
from formulations.local.settings import Settings
from formulations.search import optimise
from tests.reference import examples

NO_CYIPOPT = importlib.util.find_spec("cyipopt") is None
ROUTES = [
    pytest.param("cyipopt", marks=pytest.mark.skipif(NO_CYIPOPT, reason="cyipopt is not installed")),
    "pyomo",
    "bonmin",
]
BAI = fm.TimeVarying(**examples.BAI)


@pytest.mark.parametrize("method", ROUTES)
@pytest.mark.parametrize(
    ("problem", "cost"),
    [
        (BAI, 8891.6001194),
        (BAI.with_constraint("lots", "lot_size >= 40"), 10151.641357),
        (
            fm.CommonCycle(**examples.dairy()).with_cost("levy", "0.6 * sum(deteriorated) / cycle_time"),
            4984.011398,
        ),
        (fm.MultiState(**examples.TSHINANGI, form="published"), 767.82686528),
        (fm.ThreeLevel(**examples.KRISHNAMOORTHI), 451019.33159),
        (fm.Breakdown(**examples.UNIFORM_REPAIR), 729.8731854),
        (fm.SingleItem(**examples.DISPLAY), 420.86640958),
    ],
    ids=lambda value: getattr(getattr(value, "model", None), "name", ""),
)
def test_each_route_finds_the_reference_optimum_in_silence(problem, cost, method, capfd):
    plan = problem.solve(method)
    assert (plan.method, plan.cost) == (method, pytest.approx(cost, rel=1e-9))
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("method", ROUTES)
def test_each_route_prices_and_refuses_alike(method):
    thesis = fm.MultiState(**examples.TSHINANGI)
    assert thesis.with_constraint("cap", "max_backlog <= 20").solve(method).shadow_prices["cap"] == pytest.approx(
        -0.445613, rel=1e-5
    )
    with pytest.raises(fm.InfeasibleError, match="machine"):
        fm.CommonCycle(**examples.NOBIL).solve(method)
    with pytest.raises(fm.UnboundedError):
        fm.CommonCycle(**examples.NEVER_STOP).solve(method)


@pytest.mark.parametrize("method", ["ipopt", "bonmin"])
def test_ending_at_the_bound_on_cycles_is_said(method):
    plan = BAI.solve(method, max_cycles=4)
    assert plan["cycles"] == 4
    assert "max_cycles" in plan.warnings[0]


def test_a_missing_cyipopt_says_how_to_get_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "cyipopt", None)
    with pytest.raises(fm.MethodError, match=r"coinor-libipopt-dev.*\[cyipopt\]"):
        BAI.solve("cyipopt")


def test_a_procedure_solves_the_published_form_and_refuses_swaps():
    plan = BAI.solve("shooting")
    assert (plan.form, plan.cost, plan.exact.cost) == (
        "published",
        pytest.approx(8835.830154),
        pytest.approx(8891.6001194),
    )
    assert "published form" in plan.warnings[0]
    with pytest.raises(fm.MethodError, match="cannot honour tank"):
        BAI.with_constraint("tank", "peak_stock <= 11").solve("shooting")
    with pytest.raises(fm.MethodError, match="breaks 'machine'"):
        fm.CommonCycle(**examples.dairy(4)).solve("bisection")


@pytest.mark.parametrize("method", ["ipopt", *ROUTES, "shooting"])
def test_the_time_limit_ends_a_solve_with_an_error(method):
    with pytest.raises(fm.TimeLimitError, match=r"0\.05 s"):
        BAI.fix(cycles=2000).solve(method, time_limit=0.05)


@pytest.mark.skipif(os.name == "nt", reason="needs POSIX signals")
@pytest.mark.parametrize("method", ["ipopt", ROUTES[0], "bonmin"])
def test_ctrl_c_inside_the_solver_is_never_a_result(method, tmp_path):
    instance = tmp_path / "long.toml"
    lines = [f"{name} = {value!r}" for name, value in examples.BAI.items()]
    fixed = "" if method == "bonmin" else "[fix]\ncycles = 2000\n"
    instance.write_text("model = 'time-varying'\n[parameters]\n" + "\n".join(lines) + "\n" + fixed)
    command = [
        sys.executable,
        "-u",
        "-m",
        "formulations",
        "solve",
        instance,
        "--json",
        "--verbose",
        "--method",
        method,
    ]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
        assert any("iter" in line or "Cbc" in line for line in process.stderr)
        process.send_signal(signal.SIGINT)
        out, err = process.communicate(timeout=60)
    assert (process.returncode, out) == (130, "")
    assert "Traceback" not in err


@pytest.mark.parametrize("method", ["ipopt", "bonmin"])
def test_option_files_in_the_working_folder_are_ignored(method, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "ipopt.opt").write_text("max_iter 1\n")
    (tmp_path / "bonmin.opt").write_text("bonmin.integer_tolerance 0.499\n")
    pallets = fm.SingleItem(**examples.SHELF).with_variable("pallets", 1, 9, integer=True)
    assert pallets.with_constraint("whole", "lot_size == 310 * pallets").solve(method)["pallets"] == 3


def test_when_bonmin_gives_up_on_a_node_ipopt_finds_the_plan():
    """The root has an infinite slope at an unused cycle's lot of 0."""
    problem = BAI.with_cost("root", "sum(3*lot_size^0.5)")
    plan = problem.solve("bonmin")
    assert (plan.method, plan["cycles"], plan.cost) == ("ipopt", 6, pytest.approx(8984.593253))
    assert "Bonmin gave up" in plan.warnings[0]


def test_there_is_a_checked_plan_before_bonmin_starts(monkeypatch):
    job = Job.of(BAI.spec, BAI.cache, Settings("bonmin", time_limit=1e6))
    monkeypatch.setattr(optimise, "choose_cycles", Mock(side_effect=job.clock.expired()))
    with pytest.raises(fm.TimeLimitError), np.errstate(all="ignore"):
        optimise.optimise(job)
    assert job.clock.best_cost == pytest.approx(8891.60, abs=0.005)


def test_when_bonmin_finds_no_plan_ipopt_does():
    plant = fm.TimeVarying(
        horizon=12,
        demand_rate="60 + 131*(t > 2)",
        unit_cost="5 + 1.86*sin(2.72*t)",
        setup_cost=126,
        holding_cost=1.56,
        opening_stock=343,
    )
    plan = plant.with_cost("small_lots", "sum(0.4*lot_size*(lot_size < 139))").solve("bonmin")
    assert plan.method == "ipopt" and plan.warnings[0].startswith("Bonmin found no plan.")
