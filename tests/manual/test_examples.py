"""Each script under examples/ against a closed form or a SciPy search that shares nothing with it."""

import csv
import pickle
import runpy
from importlib import import_module
from itertools import pairwise
from math import expm1, log1p, log2, sqrt
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pytest
from numpy.polynomial import Polynomial
from pytest import approx
from scipy.optimize import brentq, minimize, minimize_scalar

import formulations as fm
from formulations.api.catalogue import MODELS
from tests.reference import common_cycle, multi_state, time_varying
from tests.reference.examples import BAI, TSHINANGI

ROOT = Path(__file__).parents[2]
COST, POLICY, PRICE = 1e-7, 2e-4, 2e-3


@pytest.fixture(autouse=True)
def own_catalogue():
    with patch.dict(MODELS):
        yield


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Runs an example as a script from an empty folder, and returns its variables."""
    monkeypatch.chdir(tmp_path)
    return lambda name: runpy.run_path(str(ROOT / "examples" / f"{name}.py"), run_name="__main__")


def slope(function, at):
    return (function(1.001 * at) - function(0.999 * at)) / (0.002 * at)


def constrained_minimum(cost, start, margins):
    limits = {"type": "ineq", "fun": margins}
    bounds = [(0, None)] * len(start)
    found = minimize(cost, start, method="SLSQP", bounds=bounds, constraints=limits, tol=1e-13)
    return found.fun if margins(found.x).min() > -1e-8 else np.inf


@pytest.mark.parametrize(
    ("title", "name", "column", "quantity", "limit"),
    [
        ("both limits", "warehouse", "volume", "peak_stock", 30000),
        ("budget alone", "budget", "unit_cost", "lot_size", 42000),
    ],
)
def test_warehouse_and_budget(run, title, name, column, quantity, limit):
    rows = csv.DictReader((ROOT / "data" / "plant.csv").read_text().splitlines())
    items = [{key: float(cell) for key, cell in row.items() if key != "name"} for row in rows]

    def priced(cycle):
        return common_cycle.price({"items": items}, cycle)

    def cost_at(limit):
        weights = [item[column] for item in items]
        return priced(brentq(lambda cycle: np.dot(weights, priced(cycle).policy[quantity]) - limit, 1, 9)).cost

    plan = run("warehouse_and_budget")["plans"][title]
    assert plan.cost == approx(cost_at(limit), rel=COST)
    others = dict.fromkeys(plan.shadow_prices, 0)
    assert plan.shadow_prices == approx(others | {name: slope(cost_at, limit)}, rel=PRICE)


def test_carbon(run):
    """Cost is 60/T + 720 T and emissions are 400/T + 180 T, so each policy has a closed form."""
    cycle = (900 - sqrt(900**2 - 4 * 180 * 400)) / 360
    tax = (720 * cycle**2 - 60) / (400 - 180 * cycle**2)
    found = run("carbon")
    assert found["free"].cost == approx(2 * sqrt(60 * 720), rel=COST)
    assert found["capped"].cost == approx(60 / cycle + 720 * cycle, rel=COST)
    assert found["tax"] == approx(tax, rel=1e-6)
    assert found["taxed"]["cycle_time"] == approx(cycle, rel=1e-6)
    assert found["taxed"].costs["carbon"] == approx(900 * tax, rel=1e-6)


def test_shelf_life(run):
    def cheapest(cycles):
        def priced(starts):
            return time_varying.price(BAI, np.append(0, starts))

        def margins(starts):
            policy = priced(starts).policy
            return np.append(0.22 - policy["cycle_time"], policy["lot_size"] / 20 - 1)

        return 1e4 * constrained_minimum(lambda s: priced(s).cost / 1e4, np.arange(1, cycles) / cycles, margins)

    # Four cycles cannot span the year, and a year's output of about 176 cannot fill nine lots.
    cost, cycles = min((cheapest(cycles), cycles) for cycles in range(5, 9))
    plan = run("shelf_life")["plan"]
    assert (plan.cost, plan["cycles"]) == (approx(cost, rel=COST), cycles)


def test_service_level(run):
    def cheapest(target):
        def priced(times):
            return multi_state.price(TSHINANGI, times[:2], times[2])

        def margins(times):
            return np.array([1 - times[2] / priced(times).policy["cycle_time"] - target])

        starts = ([8, 0, 1], [0, 13, 1], [4, 6, 1])
        return min(constrained_minimum(lambda times: priced(times).cost, s, margins) for s in starts)

    for target, plan in run("service_level")["plans"].items():
        assert plan.cost == approx(cheapest(target), rel=COST)
        assert plan.shadow_prices["service"] == approx(slope(cheapest, target), rel=PRICE, abs=1e-5)


def test_quantity_discount(run):
    plan = run("quantity_discount")["plan"]
    assert plan.cost == approx(978.60, rel=COST)
    assert (plan["lot_size"], plan["tier"].tolist()) == (approx(800), [0, 0, 1])


def test_pricing(run):
    def loss(decisions):
        price, cycle = decisions
        demand = 2000 - 100 * price
        lot = demand * expm1(0.4 * cycle) / 0.4
        return (150 + 6 * lot + 1.5 * (lot - demand * cycle) / 0.4) / cycle - price * demand

    best = minimize(loss, [12, 0.5], method="Nelder-Mead", tol=1e-9)
    plan = run("pricing")["plan"]
    assert plan.cost == approx(best.fun, rel=COST)
    assert [plan["price"], plan["cycle_time"]] == approx(best.x, rel=POLICY)


def rework_cost(making):
    """Each stock's area is what it lost, over its rate of decay."""
    stock, defects = -450 * expm1(-0.1 * making) / 0.1, -150 * expm1(-0.3 * making) / 0.3
    fixing = log1p(0.3 * defects / 800) / 0.3
    stock += (stock - 400 / 0.1) * expm1(-0.1 * fixing)
    cycle = making + fixing + log1p(0.1 * stock / 400) / 0.1
    held = (850 * making + 800 * fixing - 400 * cycle) / 0.1 + (150 * making - 800 * fixing) / 0.3
    return (300 + 5 * 1000 * making + 2 * held) / cycle


def test_rework(run):
    best = minimize_scalar(rework_cost, bounds=(0.01, 5), options={"xatol": 1e-9})
    plan = run("rework")["plan"]
    assert plan.cost == approx(best.fun, rel=COST)
    assert plan["lot_size"] == approx(1000 * best.x, rel=POLICY)
    assert len((ROOT / "examples" / "rework.py").read_text().splitlines()) <= 40


DEMANDED, MADE = Polynomial([0, 100, 75]), Polynomial([0, 300, 30])  # since t = 0
OWED_AREA, MADE_AREA = DEMANDED.integ(), MADE.integ()


def backorder_cycle_cost(begin, end, share_short):
    def grown(level, trend, t):
        """An antiderivative of (level + trend t) exp(θt)."""
        return np.exp(0.09 * t) * (level + trend * (t - 1 / 0.09)) / 0.09

    def when_made(total):
        return (sqrt(300**2 + 120 * total) - 300) / 60

    cleared = begin + share_short * (end - begin)
    start = when_made(MADE(cleared) - DEMANDED(cleared) + DEMANDED(begin))
    needed = grown(100, 150, end) - grown(100, 150, cleared) + grown(300, 60, cleared)
    stop = brentq(lambda t: grown(300, 60, t) - needed, -1, 2, xtol=1e-15)
    lot = MADE(stop) - MADE(start)
    spoilt = lot - DEMANDED(end) + DEMANDED(begin)
    waited = OWED_AREA(cleared) - OWED_AREA(begin) - DEMANDED(begin) * (cleared - begin)
    waited -= MADE_AREA(cleared) - MADE_AREA(start) - MADE(start) * (cleared - start)
    return (20 + 100 * np.exp(-5 * start)) * lot + (50 / 0.09 + 10) * spoilt + 400 * waited


def test_backorder_horizon(run):
    def cheapest(cycles):
        def cost(decisions):
            lengths, shares = decisions.reshape(2, cycles)
            spans = pairwise(np.append(0, np.cumsum(lengths)) / lengths.sum())
            return sum(backorder_cycle_cost(*span, share) for span, share in zip(spans, shares, strict=True))

        bounds = [(0.01, 1)] * cycles + [(0, 1)] * cycles
        found = minimize(cost, np.full(2 * cycles, 0.3), jac="3-point", bounds=bounds, tol=1e-12)
        return found.fun + 200 * sum(number ** -log2(0.9) for number in range(1, cycles + 1))

    cost, cycles = min((cheapest(cycles), cycles) for cycles in range(2, 8))
    plan = run("backorder_horizon")["plan"]
    assert (plan.cost, plan["cycles"]) == (approx(cost, rel=COST), cycles)
    assert fm.TimeVarying(**plan.problem.parameters).solve().cost == approx(cost, rel=COST)


@pytest.mark.parametrize("name", ["pricing", "rework", "backorder_horizon"])
def test_the_released_script_reaches_the_same_plan(run, name):
    released = runpy.run_path(str(ROOT / "tests" / "release" / "examples" / f"{name}.py"), run_name="__main__")
    assert released["plan"].cost == approx(run(name)["plan"].cost, rel=COST)


@pytest.fixture(params=[("rework", "defects"), ("backorder_horizon", "backlog")], ids=lambda pair: pair[0])
def new_model(request):
    """A problem of a new model, and the state that it has besides stock."""
    name, state = request.param
    module = import_module(f"examples.{name}")
    return module.Rework() if name == "rework" else module.problem, state


def test_a_new_model_is_checked_pickled_and_traced(new_model):
    problem, state = new_model
    plan = pickle.loads(pickle.dumps(problem)).solve()
    assert plan.cost == approx(problem.solve().cost, rel=1e-9)
    assert max(plan.check.cost_error, plan.check.violation) <= 1e-8
    path = plan.trajectory()
    assert path["time"].max() == approx(np.sum(plan["cycle_time"]))
    assert path[["stock", state]].max().min() > 1
    assert path[["stock", state]].iloc[-1].tolist() == approx([0, 0], abs=1e-6)


def test_a_new_model_takes_swaps(new_model):
    problem, _ = new_model
    free = problem.solve()
    limit = 0.9 * np.max(free["lot_size"])
    capped = problem.with_constraint("vat", f"lot_size <= {limit}").with_cost("rent", 100).solve()
    assert np.max(capped["lot_size"]) <= limit * (1 + 1e-8)
    assert capped.cost > free.cost + 100
    assert capped.problem.without("vat", "rent").solve().cost == approx(free.cost, rel=1e-9)


def test_a_new_model_has_its_conflicts_named(run):
    problem = run("rework")["Rework"](constraints={"vat": "lot_size <= 200", "big": "cycle_time >= 1"})
    with pytest.raises(fm.InfeasibleError) as refusal:
        problem.solve()
    assert set(refusal.value.conflict) == {"vat", "big"}


def test_a_file_can_name_a_registered_model(run):
    run("rework")
    Path("fixed.toml").write_text('model = "rework"\n[parameters]\n[fix]\nlot_size = 200\n')
    assert fm.load("fixed.toml").solve().cost == approx(rework_cost(0.2), rel=COST)
