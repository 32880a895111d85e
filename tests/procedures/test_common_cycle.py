"""Nobil's bisection and Newton's method against Tables 4 to 6."""

import numpy as np
import pytest
from pytest import approx
from scipy.optimize import minimize_scalar

from formulations.errors import UnboundedError
from formulations.procedures.common_cycle import bisection, newton
from tests.procedures.test_stand_ins import nobil

pytestmark = pytest.mark.filterwarnings("error")
both = pytest.mark.parametrize("procedure", [bisection, newton])


def test_bisection_takes_the_steps_of_table_4():
    steps = bisection(nobil()).iterates
    assert len(steps) == 24
    printed = {
        1: (0.002353912863927, 0.501176956431964, 1, -2731.257),
        2: (0.501176956431964, 0.750588478215982, 1, -1402.912),
        3: (0.750588478215982, 0.875294239107991, 1, -540.273),
        23: (0.945055662825067, 0.945055781753748, 0.945055900682429, -0.000382),
        24: (0.945055781753748, 0.945055841218089, 0.945055900682429, 0.000092),
    }
    for number, (*times, residual) in printed.items():
        step = steps[number - 1]
        assert [step["low"], step["cycle_time"], step["high"]] == approx(times, abs=2e-15)
        assert step["residual"] == approx(residual, abs=1e-3 if number < 4 else 1e-5)


@both
def test_the_optimum_of_the_example(procedure):
    outcome = procedure(nobil())
    assert outcome.cost == approx(87042.0436587025, rel=1e-12)
    assert outcome.decisions["cycle_time"] == approx(0.94505582733, rel=1e-7)


@pytest.mark.parametrize(
    ("name", "factor", "percent_changes"),  # in T_min, T_max, T and TC
    [
        ("production_rate", 1.4, (-28.5714286, 0, -11.978270, 1.2471757)),
        ("production_rate", 0.6, (66.6666667, 100, 74.752151, -3.9285431)),
        ("demand_rate", 1.4, (0, 100, 9.473711, 35.5188532)),
        ("demand_rate", 0.6, (0, 100, 8.747264, -37.0615478)),
        ("deterioration_rate", 1.4, (32.4206086, 0, -2.832913, 0.2695637)),
        ("deterioration_rate", 0.6, (-36.3572649, 0, 3.097333, -0.2777049)),
        ("unit_cost", 1.4, (-3.7674363, 0, -1.939850, 36.4870594)),
        ("unit_cost", 0.6, (4.0744402, 0, 2.059722, -36.4907485)),
        ("deterioration_cost", 1.4, (-1.7766600, 0, -0.949930, 0.0886041)),
        ("deterioration_cost", 0.6, (1.8421163, 0, 0.977793, -0.0894621)),
        ("holding_cost", 1.4, (-25.5266800, 0, -13.638931, 1.4590842)),
        ("holding_cost", 0.6, (52.1520578, 100, 23.166154, -1.7377080)),
        ("setup_cost", 1.4, (40, 100, 18.323278, 1.6927286)),
        ("setup_cost", 0.6, (-40, 0, -22.541435, -2.0825268)),
    ],
)
def test_table_6(name, factor, percent_changes):
    def figures(p):
        outcome = bisection(p)
        first = outcome.iterates[0]
        return np.array([first["low"], first["high"], outcome.decisions["cycle_time"], outcome.cost])

    changed = nobil(**{name: factor * getattr(nobil(), name)})
    assert 100 * (figures(changed) / figures(nobil()) - 1) == approx(percent_changes, abs=2e-5)


@both
@pytest.mark.parametrize("time", [1e-9, 365, 1e12])
@pytest.mark.parametrize("money", [1e-12, 1e15])
def test_units_do_not_change_the_plan(procedure, time, money):
    p = nobil()
    for name in ("production_rate", "demand_rate", "deterioration_rate", "holding_cost"):
        setattr(p, name, getattr(p, name) / time)
    for name in ("unit_cost", "deterioration_cost", "setup_cost", "holding_cost"):
        setattr(p, name, getattr(p, name) * money)
    outcome = procedure(p)
    assert outcome.decisions["cycle_time"] / time == approx(0.94505582733, rel=1e-7)
    assert outcome.cost * time / money == approx(87042.043659, rel=1e-10)
    assert len(outcome.iterates) < 100


@both
@pytest.mark.parametrize("rate", [0, 1e-10])
def test_without_deterioration_it_is_the_classical_common_cycle(procedure, rate):
    outcome = procedure(nobil(deterioration_rate=[rate] * 3))
    assert outcome.decisions["cycle_time"] == approx(np.sqrt(2 * 3800 / 7250), rel=1e-7)
    assert outcome.cost == approx(79000 + np.sqrt(2 * 3800 * 7250), rel=1e-10)


@both
def test_fast_decay_agrees_with_a_direct_search_of_the_printed_cost(procedure):
    p = nobil(deterioration_rate=[0.01, 2, 900], setup_cost=[1e4, 1e4, 1e4])

    def printed(time):
        decay = p.deterioration_rate
        made = p.production_rate * (np.logaddexp(decay * time, 0) - np.log(2)) / decay
        lost = made - p.demand_rate * time
        return np.sum(p.setup_cost + p.unit_cost * made + (p.deterioration_cost + p.holding_cost / decay) * lost) / time

    assert procedure(p).cost == approx(minimize_scalar(printed, bounds=(0.1, 50)).fun, rel=1e-9)


@both
@pytest.mark.parametrize(
    "changes",
    [
        {"setup_cost": [1e9] * 3},
        {"setup_cost": [0] * 3},
        {"holding_cost": [0] * 3, "deterioration_rate": [0] * 3},
    ],
)
def test_no_finite_cycle_is_named(procedure, changes):
    with pytest.raises(UnboundedError, match="cycle time"):
        procedure(nobil(**changes))
