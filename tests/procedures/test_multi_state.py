"""Tshinangi's Newton-Raphson method, and the saddle at which it ends."""

import numpy as np
import pytest
from pytest import approx

from formulations.errors import MethodError, SolverError, UnboundedError
from formulations.procedures.multi_state import TwoStateCost, newton
from tests.procedures.test_stand_ins import tshinangi

pytestmark = pytest.mark.filterwarnings("error")


def point_of(outcome):
    return np.append(np.cumsum(outcome.decisions["stock_gain"]), outcome.decisions["cycle_time"])


def test_the_example_ends_at_a_saddle():
    outcome = newton(tshinangi())
    assert outcome.cost == approx(779.4958, abs=5e-5)
    assert point_of(outcome) == approx([223.007, 318.726, 25.8426], rel=2e-6)
    assert outcome.status == "stationary"
    assert "saddle" in outcome.warnings[0]
    hessian = TwoStateCost(tshinangi()).derivatives(point_of(outcome))[2]
    assert np.linalg.eigvalsh(hessian) == approx([-0.00056, 0.0019, 2.25], rel=0.01)


def test_the_cost_at_the_boundary_optimum_lies_below_the_saddle():
    cost = TwoStateCost(tshinangi()).derivatives(np.array([0, 298.71059175, 29.502785828]))[0]
    assert cost == approx(767.82686528, rel=1e-10)


def test_derivatives_agree_with_differences():
    at, point = TwoStateCost(tshinangi(deterioration_rate=0.02)).derivatives, np.array([100.0, 250.0, 30.0])
    for order in (0, 1):
        slopes = [(at(point + step)[order] - at(point - step)[order]) / 2e-4 for step in 1e-4 * np.eye(3)]
        assert at(point)[order + 1] == approx(np.array(slopes), rel=1e-6)


def test_a_slower_first_state_gives_a_true_minimum():
    outcome = newton(tshinangi(production_rate=[55, 80], unit_cost=[20, 21], defect_fraction=[0.14, 0.07]))
    assert (outcome.status, outcome.warnings) == ("optimal", ())


@pytest.mark.parametrize("rate", [0, 1e-10])
def test_equal_states_give_the_classical_epq_with_backlog(rate):
    equal = {"production_rate": [50, 50], "unit_cost": [20, 20], "defect_fraction": [0, 0]}
    outcome = newton(tshinangi(**equal, lost_fraction=0, deterioration_rate=rate))
    assert outcome.cost == approx(500 + np.sqrt(2 * 2700 * 12.5 * 0.5 * 5 / 5.5), rel=1e-8)


@pytest.mark.parametrize(("time", "unit", "money"), [(1 / 365, 1e6, 1e-3), (86400, 1e-6, 1e9)])
def test_units_do_not_change_the_plan(time, unit, money):
    p = tshinangi()
    for factor, names in [
        (unit / time, ["demand_rate", "production_rate"]),
        (money / unit, ["unit_cost", "deterioration_cost", "disposal_cost", "lost_sale_cost"]),
        (money / unit / time, ["holding_cost", "shortage_cost"]),
        (money, ["setup_cost"]),
        (1 / time, ["deterioration_rate"]),
    ]:
        vars(p).update({name: getattr(p, name) * factor for name in names})
    outcome = newton(p)
    assert point_of(outcome) / [unit, unit, time] == approx(point_of(newton(tshinangi())), rel=1e-7)
    assert outcome.status == "stationary"


@pytest.mark.parametrize(
    ("changes", "error", "words"),
    [
        ({"production_rate": [80, 70, 55]}, MethodError, "two states"),
        ({"lost_fraction": 1.0}, MethodError, "lost_fraction"),
        ({"shortage_cost": None}, MethodError, "shortage_cost"),
        ({"unit_cost": [21, 30]}, SolverError, "outside the feasible region"),
        ({"holding_cost": 0.0, "deterioration_rate": 0.0}, UnboundedError, "cycle time"),
        ({"setup_cost": 0.0}, UnboundedError, "shrinks"),
    ],
)
def test_refusals(changes, error, words):
    with pytest.raises(error, match=words):
        newton(tshinangi(**changes))
