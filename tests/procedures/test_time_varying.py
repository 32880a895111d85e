"""Bai's constant-rate start, shooting and Algorithm A."""

from itertools import pairwise

import numpy as np
import pytest
from pytest import approx
from scipy.integrate import quad

from formulations.errors import MethodError, SolverError, UnboundedError
from formulations.procedures.constant_rate import constant_rate_cost, constant_rate_cycles
from formulations.procedures.time_varying import shooting
from tests.procedures.test_stand_ins import bai

pytestmark = pytest.mark.filterwarnings("error")
STARTS = [0.0, 0.096452802192, 0.20971647608, 0.34641502615, 0.51613304318, 0.73092806271]
STOPS = [0.034457710828, 0.14193975013, 0.27154044489, 0.43318693701, 0.64086421018, 0.90880338399]


def test_table_1():
    costs = constant_rate_cost(bai(), 100, 120, np.arange(1, 8))
    threshold = 100 * (50 + 0.09 * 130) / 0.09**2  # the right side of (3.35)
    printed = [760326.8, 761430.9, 761708.6, 761823.4, 761883.5, 761920.0]  # g(n + 1)
    assert threshold + np.diff(costs) == approx(printed, abs=0.06)
    assert costs[3] == approx(13634.4, abs=0.05)
    assert constant_rate_cycles(bai(), 100, 120) == 4


def test_the_optimum_of_the_example():
    outcome = shooting(bai())
    assert outcome.cost == approx(8835.830154, rel=1e-10)
    assert outcome.decisions["start_time"] == approx(STARTS, abs=1e-7)
    assert outcome.decisions["stop_time"] == approx(STOPS, abs=1e-7)
    assert [step["cycles"] for step in outcome.iterates] == [4, 3, 5, 6, 7]
    assert outcome.warnings == ()


def test_the_bracket_widens_past_the_papers():
    assert shooting(bai(unit_cost=20), cycles=6).decisions["stop_time"][0] == approx(0.0651, abs=5e-5)


def test_a_dear_setup_gives_one_run():
    assert shooting(bai(setup_cost=50000.0)).decisions["stop_time"] == approx([0.56643000358], rel=1e-10)


@pytest.mark.parametrize("rate", [0, 1e-10])
def test_constant_rates_without_deterioration_give_equal_classical_cycles(rate):
    p = bai(demand_rate=100, production_rate=350, unit_cost=120, deterioration_rate=rate, forgetting_rate=1)
    outcome = shooting(p)
    assert outcome.decisions["start_time"] == approx([0, 1 / 3, 2 / 3], abs=1e-10)
    assert outcome.cost == approx(12000 + 600 + 50 * 100 * (250 / 350) / 6, rel=1e-10)


def test_a_year_in_days():
    p = bai(
        horizon=365.0,
        demand_rate=lambda t: 40000 + 15000 * np.sin(2 * np.pi * t / 365),
        production_rate=120000,
        unit_cost=lambda t: 0.9 + 0.2 * np.exp(-t / 90),
        holding_cost=0.0004,
        deterioration_cost=0.05,
        setup_cost=16000.0,
        deterioration_rate=0.002,
        forgetting_rate=0.95,
    )
    starts = shooting(p, cycles=17).decisions["start_time"]
    assert starts[[1, 8, 16]] == approx([15.183829781, 137.26591679, 340.58965652], rel=1e-6)


def test_peaked_demand_takes_the_cheapest_of_several_shots_and_warns():
    def demand(t):
        return 10 + sum(top * np.exp(-400 * (t - at) ** 2) for top, at in [(600, 0.15), (500, 0.35), (400, 0.9)])

    p = bai(demand_rate=demand, production_rate=1500, unit_cost=20, setup_cost=100.0, forgetting_rate=1)
    outcome = shooting(p)
    assert outcome.cost == approx(3698.4106363, rel=1e-10)
    assert "local optimum" in outcome.warnings[0]


@pytest.mark.parametrize(
    ("demand", "rate", "cycles"),
    [
        (lambda t: 100 + 150 * np.abs(t - 0.43), 0.09, None),
        (lambda t: 100 + 100 * (t > 0.43), 0.09, 3),
        (lambda t: 200 * np.sqrt(t * (1 - t)), 0.09, None),
        (lambda t: 100 + 150 * t, 40, 12),
        (lambda t: 100 + 150 * t, 400, 149),
    ],
)
def test_cost_and_balance_agree_with_adaptive_quadrature(demand, rate, cycles):
    p = bai(demand_rate=demand, deterioration_rate=rate, forgetting_rate=1)
    outcome = shooting(p, cycles=cycles)

    def integral(law, low, high, decay=0):
        breaks = [0.43] if low < 0.43 < high else None
        return quad(lambda t: law(t) * np.exp(decay * (t - low)), low, high, points=breaks, epsrel=1e-12, epsabs=0)[0]

    cost, spans = 0, pairwise([*outcome.decisions["start_time"], 1])
    for (start, end), stop in zip(spans, outcome.decisions["stop_time"], strict=True):
        assert integral(p.production_rate, start, stop, rate) == approx(integral(demand, start, end, rate), rel=1e-10)
        lot = integral(p.production_rate, start, stop)
        cost += 200 + p.unit_cost(start) * lot + (50 / rate + 10) * (lot - integral(demand, start, end))
    assert outcome.cost == approx(cost, rel=1e-10)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"production_rate": None}, "arrive at once"),
        ({"holding_cost": lambda t: 50 + t}, "constant holding_cost"),
        ({"deterioration_rate": lambda t: t}, "constant deterioration_rate"),
        ({"deterioration_rate": 1000}, "at most 500"),
        ({"unit_cost": lambda t: 20 + t}, "unit_cost"),
        ({"unit_cost": lambda t: 20.0 - 5 * (np.real(t) > 0.3)}, "unit_cost"),
    ],
)
def test_laws_outside_the_papers_assumptions_are_refused(changes, words):
    with pytest.raises(MethodError, match=words):
        shooting(bai(**changes))


def test_free_setups_have_no_optimum():
    with pytest.raises(UnboundedError, match="cycle time"):
        shooting(bai(setup_cost=0.0))


@pytest.mark.parametrize("cycles", [4, None])
def test_a_start_that_belongs_on_a_jump_in_demand_is_an_error_and_not_a_poor_plan(cycles):
    with pytest.raises(SolverError, match="jump in demand"):
        shooting(bai(demand_rate=lambda t: 100 + 100 * (t > 0.43)), cycles=cycles)


def test_free_stock_is_made_in_one_run():
    outcome = shooting(bai(holding_cost=0, deterioration_rate=0, unit_cost=3, forgetting_rate=1))
    assert outcome.cost == approx(200 + 3 * 175, rel=1e-12)
