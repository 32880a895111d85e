"""Krishnamoorthi and Sivashankari's closed forms against Tables 1 and 3."""

import numpy as np
import pytest
from pytest import approx

from formulations.errors import MethodError, UnboundedError
from formulations.procedures.three_level import closed_form
from tests.procedures.test_stand_ins import krishnamoorthi

pytestmark = pytest.mark.filterwarnings("error")
SHORTAGES = {"shortage_cost": 10.0, "run_fraction": 0.9, "switch_fractions": [7 / 9, 8 / 9]}
TABLE_1 = (
    [746.25, 714.48, 686.45, 661.48, 639.05, 618.76, 600.28, 583.37, 567.81],
    [1206.03, 1259.65, 1311.09, 1360.58, 1408.34, 1454.52, 1499.29, 1542.76, 1585.03],
)
TABLE_3 = (
    [989.83, 967.27, 947.76, 930.72, 915.69, 902.34, 890.38, 879.63, 869.89],
    [909.25, 930.45, 949.60, 966.99, 982.86, 997.41, 1010.80, 1023.16, 1034.61],
)


@pytest.mark.parametrize(("changes", "table"), [({}, TABLE_1), (SHORTAGES, TABLE_3)])
def test_the_printed_lots_and_costs(changes, table):
    rows = [closed_form(krishnamoorthi(deterioration_rate=k / 100, **changes)) for k in range(1, 10)]
    assert [4500 * row.decisions["cycle_time"] for row in rows] == approx(table[0], abs=0.011)
    assert [row.cost - 450000 for row in rows] == approx(table[1], abs=0.011)


def test_the_example_without_shortages():
    outcome = closed_form(krishnamoorthi())
    assert outcome.cost == approx(451206.02752, rel=1e-10)
    assert np.cumsum(outcome.decisions["level_time"]) == approx([0.1132, 0.1273, 0.1415], abs=5e-5)
    assert "shortage_time" not in outcome.decisions


def test_the_example_with_shortages():
    outcome = closed_form(krishnamoorthi(**SHORTAGES))
    assert outcome.cost == approx(450909.24956, rel=1e-10)
    assert np.cumsum(outcome.decisions["level_time"]) == approx([0.0832, 0.0951, 0.1070], abs=1e-4)
    assert 450 * outcome.decisions["shortage_time"] == approx(45.462477803, rel=1e-9)  # the backlog


def test_one_level_without_deterioration_is_the_classical_epq():
    outcome = closed_form(krishnamoorthi(rate_multipliers=[1], switch_fractions=None, deterioration_rate=0))
    assert outcome.decisions["cycle_time"] == approx(np.sqrt(2 * 100 / (10 * 450)), rel=1e-12)


@pytest.mark.parametrize(
    ("changes", "error", "words"),
    [
        ({"switch_fractions": None}, MethodError, "switch_fractions"),
        ({"shortage_cost": 10.0}, MethodError, "run_fraction"),
        ({"setup_cost": 0.0}, UnboundedError, "cycle time"),
        ({"holding_cost": 0.0, "deterioration_cost": 0.0}, UnboundedError, "cycle time"),
        (SHORTAGES | {"shortage_cost": 0.0}, UnboundedError, "shortage_cost"),
    ],
)
def test_refusals(changes, error, words):
    with pytest.raises(error, match=words):
        closed_form(krishnamoorthi(**changes))
