"""Laws that jump, kink or blow up are solved to the usual tolerance."""

import math

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.optimize import minimize, minimize_scalar

import formulations as fm
from tests.reference import breakdown, examples, single_item

FRESH = 0.3


def least_cost(decayed):
    """The best cost per unit time of SHELF when `decayed(t)` is the integral of the deterioration rate."""

    def integral(function, low, high):
        return quad(
            function,
            low,
            high,
            points=[FRESH] if low < FRESH < high else None,
            epsabs=0,
            epsrel=1e-11,
            limit=200,
        )[0]

    def cost(cycle):
        lot = 600 * integral(lambda t: math.exp(decayed(t)), 0, cycle)
        held = 600 * integral(lambda u: integral(lambda t: math.exp(decayed(u) - decayed(t)), 0, u), 0, cycle)
        return (250 + 0.5 * held + 1.5 * (lot - 600 * cycle)) / cycle

    return minimize_scalar(cost, bounds=(0.3, 1.5), options={"xatol": 1e-6}).fun


@pytest.mark.parametrize(
    ("law", "decayed"),
    [
        ("0.4 * t", lambda t: 0.2 * t**2),
        ("0.1 * 0.25 * t^-0.75", lambda t: 0.1 * t**0.25),
        ("2 * (t > 0.3)", lambda t: 2 * max(t - FRESH, 0)),
        ("(t > 0.3) * 0.05 * (t - 0.3)^-0.5", lambda t: 0.1 * max(t - FRESH, 0) ** 0.5),
        ("0.75 * sqrt(max(t - 0.3, 0))", lambda t: 0.5 * max(t - FRESH, 0) ** 1.5),
        (lambda t: np.where(t**2 > FRESH**2, 2, 0), lambda t: 2 * max(t - FRESH, 0)),
    ],
)
def test_deterioration_laws(law, decayed):
    plan = fm.SingleItem(**examples.SHELF, deterioration_rate=law).solve()
    assert plan.cost == pytest.approx(least_cost(decayed), rel=1e-9)


def test_demand_that_is_a_power_of_stock():
    """With demand a I^b, a lot Q lasts Q^(1-b) / (a (1-b)) and holds Q^(2-b) / (a (2-b))."""
    plan = fm.SingleItem(**examples.SHELF | {"demand_rate": "100 * stock^0.3"}).solve()
    best = minimize_scalar(lambda lot: (250 + 0.5 * lot**1.7 / 170) / (lot**0.7 / 70), bounds=(1, 5000))
    assert plan.cost == pytest.approx(best.fun, rel=1e-9)
    path = plan.trajectory()
    assert path["stock"].to_numpy() == pytest.approx(
        (70 * (plan["cycle_time"] - path["time"]).clip(0)) ** (1 / 0.7), abs=1e-5
    )


def test_demand_that_kinks_in_stock():
    def cost(lot):
        length, held = (
            quad(lambda i, k=k: i**k / (600 + min(i, 300)), 0, lot, points=[300], epsrel=1e-12)[0] for k in (0, 1)
        )
        return (250 + 0.5 * held) / length

    plan = fm.SingleItem(**examples.SHELF | {"demand_rate": "600 + min(stock, 300)"}).solve()
    assert plan.cost == pytest.approx(minimize_scalar(cost, bounds=(400, 2000)).fun, rel=1e-9)


@pytest.mark.parametrize(
    "share",
    [
        "max(0.4, 0.9 - 0.5*wait/0.1)",
        "max(0, 0.9 - 0.9*wait/2)",
        "0.9 / (1 + 3*wait)",
        "(wait <= 0.1)",
        "0.9 * exp(-3*wait)",
        "0.6*exp(-wait) + 0.3*exp(-9*wait)",
    ],
)
def test_the_backorder_shares_of_table_3_1(share):
    parameters = examples.SHELF | {"shortage_cost": 1, "lost_sale_cost": 1, "backorder_fraction": share}
    assert fm.SingleItem(**parameters).solve().cost == pytest.approx(single_item.optimise(parameters).cost, rel=1e-9)


@pytest.mark.parametrize(("distribution", "shape"), [("gamma", 0.5), ("gamma", 30), ("weibull", 0.7), ("weibull", 4)])
def test_repair_times(distribution, shape):
    parameters = examples.POURSOLTAN | {
        "repair_time": {"distribution": distribution, "shape": shape, "scale": 0.05 / shape}
    }
    assert fm.Breakdown(**parameters).solve().cost == pytest.approx(breakdown.optimise(parameters).cost, rel=1e-9)


def stepped_cost(starts, price):
    """Lots that arrive at once, for demand 100 before t = 0.5 and 400 after, at 20 a setup and 2 to hold."""
    edges = np.r_[0, np.sort(np.clip(starts, 0, 1)), 1]

    def sold(t):
        return 100 * t + 300 * np.maximum(t - 0.5, 0)

    def area(t):
        return 50 * t**2 + 150 * np.maximum(t - 0.5, 0) ** 2

    held = sold(edges[1:]) * np.diff(edges) - np.diff(area(edges))
    return float(np.sum(20 + 2 * held + price(edges[:-1]) * np.diff(sold(edges))))


@pytest.mark.parametrize(("text", "price"), [("3", lambda t: 3), ("3 + (t > 0.4)", lambda t: 3 + (t > 0.4))])
def test_a_schedule_whose_best_start_sits_on_a_jump(text, price):
    laws = {"demand_rate": "100 + 300*(t > 0.5)", "unit_cost": text}
    plan = fm.TimeVarying(horizon=1, setup_cost=20, holding_cost=2, **laws).solve()
    trials = [[0.4], [0.5], [0.4, 0.7], [0.5, 0.75], [0.2, 0.4], [0.25, 0.5, 0.75], [0.5, 0.67, 0.83]]
    options = {"xatol": 1e-10, "fatol": 1e-10}
    best = min(minimize(stepped_cost, trial, (price,), "Nelder-Mead", options=options).fun for trial in trials)
    assert plan.cost == pytest.approx(best, rel=1e-8)
    assert np.abs(plan["start_time"][:, None] - [0.4, 0.5]).min() < 1e-7


def test_a_shallow_optimum_on_the_way_to_an_endless_run_is_found():
    parameters = examples.POURSOLTAN | {"breakdown_rate": 4}  # 0.0025% cheaper than never stopping
    assert fm.Breakdown(**parameters).solve().cost == pytest.approx(breakdown.optimise(parameters).cost, rel=1e-9)
