"""The baselines reach the optimum to 1e-8, in silence."""

import numpy as np
import pytest

from benchmarks.baselines import casadi_baseline, pyomo_dae_baseline
from formulations.procedures.constant_rate import setup_total
from formulations.procedures.time_varying import shooting
from tests.procedures.test_stand_ins import bai

pytestmark = pytest.mark.parametrize("baseline", [casadi_baseline, pyomo_dae_baseline])


def test_the_optimum_of_the_example_is_found_in_silence(baseline, capfd):
    assert baseline(6) == pytest.approx(8891.6001194, rel=1e-8)
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize(("cycles", "holding_cost"), [*((n, 50) for n in (1, 2, 3, 4, 5, 7, 100)), (6, 75)])
def test_the_cost_agrees_with_shooting(baseline, cycles, holding_cost):
    p = bai(holding_cost=holding_cost)
    summed = np.sum(200 * np.arange(1, cycles + 1) ** -np.log2(0.9))
    exact = shooting(p, cycles=cycles).cost - setup_total(p, cycles) + summed
    assert baseline(cycles, holding_cost) == pytest.approx(exact, rel=1e-8)
