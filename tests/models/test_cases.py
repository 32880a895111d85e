"""Reference instances whose optima were computed from closed forms and quadrature, without IPOPT."""

import tomllib
from pathlib import Path

import numpy as np
import pytest
from pytest import approx

from formulations.api.catalogue import problem_class
from tests.reference import examples as ex

CASES = tomllib.loads(Path(__file__).with_name("cases.toml").read_text())
COST, POLICY, PRICE = 1e-7, 2e-4, 2e-3  # relative tolerances
BASES = vars(ex) | {"DAIRY": ex.dairy(), "LONG_SETUPS": ex.dairy(4), "": {}}


def within(tolerance, figures):
    """A list is held to a share of its largest entry, and a figure of 0 to 0.001."""
    return approx(figures, abs=tolerance * np.abs(figures).max() or 1e-3)


@pytest.mark.parametrize("case", CASES.values(), ids=CASES)
def test_case(case):
    plan = problem_class(case["model"])(**BASES[case.get("base", "")] | case.get("given", {})).solve()
    assert plan.cost == approx(case["cost"], rel=case.get("tolerance", COST))
    for name, figures in case["policy"].items():
        assert plan[name] == within(POLICY, figures), name
    for name, figure in case.get("shadow_prices", {}).items():
        assert plan.shadow_prices[name] == within(PRICE, figure)
    for word in case.get("warns", ()):
        assert word in " ".join(plan.warnings)
