"""The procedures for (28) against reference optima and nested adaptive quadrature."""

from itertools import pairwise
from math import exp, gamma, inf, sqrt

import numpy as np
import pytest
from pytest import approx
from scipy.integrate import quad

from formulations.errors import SolverError, UnboundedError
from formulations.procedures.breakdown import bisection, newton
from tests.procedures.test_stand_ins import poursoltan, repair

pytestmark = pytest.mark.filterwarnings("error")
both = pytest.mark.parametrize("procedure", [newton, bisection])
UNIFORM = repair("uniform", low=0.0, high=0.1)


@both
@pytest.mark.parametrize(
    ("changes", "cost", "run_time"),
    [
        ({}, 2028.0026034, 0.14827792044),
        ({"repair_time": UNIFORM, "backorder_fraction": 0.5}, 688.69718219, 0.14196759753),
    ],
)
def test_the_optima_of_the_examples(procedure, changes, cost, run_time):
    outcome = procedure(poursoltan(**changes))
    assert outcome.cost == approx(cost, rel=1e-10)
    assert outcome.decisions["run_time"] == approx(run_time, rel=1e-7)


def test_lost_sales_alone_give_the_printed_run():
    outcome = newton(poursoltan(repair_time=UNIFORM, backorder_fraction=0))
    assert outcome.decisions["run_time"] == approx(0.1443, abs=5e-5)


@both
@pytest.mark.parametrize("rate", [0.0, 1e-10])
def test_a_reliable_machine_gives_the_classical_epq(procedure, rate):
    outcome = procedure(poursoltan(breakdown_rate=rate, deterioration_rate=rate))
    assert outcome.decisions["run_time"] == approx(sqrt(2 * 50 * 7500 / 0.25) / 10000, rel=1e-8)
    assert outcome.cost == approx(sqrt(2 * 50 * 7500 * 0.25), rel=1e-8)


def integral(function, low, high, breaks):
    edges = [low, *sorted(at for at in breaks if low < at < high), high]
    return sum(quad(function, a, b, epsabs=1e-16, epsrel=1e-12, limit=200)[0] for a, b in pairwise(edges))


@pytest.mark.parametrize(
    "share", [lambda w: 0.9 * (w < 0.013), lambda w: abs(w - 0.013) / (0.013 + w)], ids=["jump", "kink"]
)
@pytest.mark.parametrize(
    ("repair_time", "density"),
    [
        (repair("exponential", rate=20.0), lambda r: 20 * exp(-20 * r)),
        (repair("uniform", low=0.02, high=0.045), lambda r: 40.0 * (0.02 < r < 0.045)),
        (repair("gamma", shape=0.5, scale=0.1), lambda r: exp(-10 * r) / sqrt(0.1 * r) / gamma(0.5)),
        (repair("gamma", shape=3.0, scale=0.02), lambda r: 62500 * r**2 * exp(-50 * r)),
        (repair("weibull", shape=0.5, scale=0.04), lambda r: 2.5 * exp(-5 * sqrt(r)) / sqrt(r)),
        (repair("weibull", shape=2.5, scale=0.05), lambda r: 50 * (20 * r) ** 1.5 * exp(-((20 * r) ** 2.5))),
    ],
)
def test_the_cost_agrees_with_nested_quadrature(repair_time, density, share):
    """Breakdowns are frequent and lost sales dear here, so the shortage integrals are most of the cost."""
    changes = {"breakdown_rate": 5.0, "lost_sale_cost": 300.0, "backorder_fraction": share}
    outcome = newton(poursoltan(repair_time=repair_time, **changes))
    run = outcome.decisions["run_time"]

    def expected(of_wait):
        def after(failure):
            cover = failure / 3
            breaks = [0.013, 0.02 - cover, 0.045 - cover, 1]
            return 5 * exp(-5 * failure) * integral(lambda w: of_wait(w) * density(w + cover), 0, inf, breaks)

        return integral(after, 0, run, [0.021, 0.06, 0.096, 0.135])

    failed = 1 - exp(-5 * run)
    stock = 2500 * (failed - 5 * run * exp(-5 * run)) / 25
    shortage = 7500 * expected(lambda w: w * (300 - 298 * share(w)))
    cost = (50 + 200 * failed + (4 / 3 + 1) * stock + shortage) / (4 / 3 * failed / 5 + expected(lambda w: w))
    assert outcome.cost == approx(cost, rel=1e-10)


@both
@pytest.mark.parametrize(("time", "money"), [(3e7, 1e-9), (1e-6, 1e12)])
def test_units_do_not_change_the_plan(procedure, time, money):
    p = poursoltan(repair_time=repair("exponential", rate=2 / time), backorder_fraction=lambda w: np.exp(-5 * w / time))
    for name, value in vars(p).items():
        if name.endswith(("_rate", "_cost")):
            per_time = name.endswith("_rate") or name == "holding_cost"
            setattr(p, name, value * (money if name.endswith("_cost") else 1) / (time if per_time else 1))
    assert procedure(p).decisions["run_time"] / time == approx(0.14827792044, rel=1e-7)


@both
@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"setup_cost": 0.0}, "run time shrinks"),
        ({"holding_cost": 0.0, "deterioration_rate": 0.0}, "run time grows"),
        ({"holding_cost": 0.0, "deterioration_rate": 0.0, "breakdown_rate": 0.0}, "run time grows"),
    ],
)
def test_no_finite_run_is_named(procedure, changes, words):
    with pytest.raises(UnboundedError, match=words):
        procedure(poursoltan(**changes))


def test_a_share_that_is_not_a_number_is_named():
    with pytest.raises(SolverError, match="backorder_fraction"):
        newton(poursoltan(backorder_fraction=lambda wait: np.sqrt(1 - wait)))
