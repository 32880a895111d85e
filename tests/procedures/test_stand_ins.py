"""Stand-ins for validated parameters, holding each paper's example, and what all procedures share."""

import subprocess
import sys
from types import SimpleNamespace

import numpy as np
import pytest

from formulations.errors import SolverError
from formulations.procedures import PROCEDURES, ProcedureResult


class Law:
    """A number, or a function with its derivative taken by a complex step."""

    def __init__(self, rule):
        self.constant = None if callable(rule) else float(rule)
        self.rule = rule if callable(rule) else lambda at: rule + 0 * at

    def __call__(self, at):
        return self.rule(at)

    def slope(self, at):
        return np.imag(self.rule(at + 1e-30j)) / 1e-30


def example(laws=(), **printed):
    """A maker of the example's parameters, with any of them changed."""

    def convert(name, value):
        if name in laws and value is not None:
            return Law(value)
        return np.array(value, dtype=float) if isinstance(value, list) else value

    return lambda **changes: SimpleNamespace(**{k: convert(k, v) for k, v in (printed | changes).items()})


def repair(distribution, **parameters):
    return SimpleNamespace(distribution=distribution, **parameters)


nobil = example(
    production_rate=[2000, 3000, 4000],
    demand_rate=[1000, 1500, 2000],
    deterioration_rate=[0.01, 0.02, 0.03],
    unit_cost=[20, 18, 16],
    deterioration_cost=[7, 9, 8],
    setup_cost=[1000, 1500, 1300],
    holding_cost=[2, 3, 4],
)
bai = example(
    laws=("demand_rate", "production_rate", "unit_cost", "holding_cost", "deterioration_rate"),
    horizon=1.0,
    demand_rate=lambda t: 100 + 150 * t,
    production_rate=lambda t: 300 + 60 * t,
    unit_cost=lambda t: 20 + 100 * np.exp(-5 * t),
    holding_cost=50.0,
    deterioration_cost=10.0,
    setup_cost=200.0,
    deterioration_rate=0.09,
    forgetting_rate=0.9,
)
tshinangi = example(
    demand_rate=25.0,
    production_rate=[80, 55],
    defect_fraction=[0.07, 0.14],
    unit_cost=[21, 20],
    setup_cost=2700.0,
    holding_cost=0.5,
    deterioration_rate=0.002,
    deterioration_cost=18.0,
    disposal_cost=3.0,
    shortage_cost=5.0,
    lost_fraction=0.2,
    lost_sale_cost=11.0,
)
krishnamoorthi = example(
    production_rate=5000.0,
    demand_rate=4500.0,
    rate_multipliers=[1, 2, 3],
    switch_fractions=[0.8, 0.9],
    setup_cost=100.0,
    unit_cost=100.0,
    holding_cost=10.0,
    deterioration_rate=0.01,
    deterioration_cost=100.0,
    shortage_cost=None,
    run_fraction=None,
)
poursoltan = example(
    laws=("backorder_fraction",),
    production_rate=10000.0,
    demand_rate=7500.0,
    deterioration_rate=0.2,
    setup_cost=50.0,
    holding_cost=1.0,
    deterioration_cost=5.0,
    breakdown_rate=0.2,
    repair_cost=200.0,
    backorder_cost=2.0,
    lost_sale_cost=3.0,
    backorder_fraction=lambda wait: np.exp(-5 * wait),
    repair_time=repair("exponential", rate=2.0),
)
EXAMPLES = {
    "common-cycle": nobil,
    "time-varying": bai,
    "multi-state": tshinangi,
    "three-level": krishnamoorthi,
    "breakdown": poursoltan,
}


@pytest.mark.parametrize(("model", "method"), [(m, name) for m in PROCEDURES for name in PROCEDURES[m]])
def test_every_procedure_records_plain_iterates(model, method):
    outcome = PROCEDURES[model][method](EXAMPLES[model]())
    assert outcome.iterates
    assert {type(value) for step in outcome.iterates for value in step.values()} == {float}
    assert type(outcome.cost) is float
    assert outcome.summary.endswith(".")


def test_a_result_cannot_hold_a_number_that_overflowed():
    with pytest.raises(SolverError, match="overflowed"):
        ProcedureResult({"cycle_time": np.inf}, 1.0, (), "")


def test_procedures_do_not_load_scipy_stats():
    code = "import sys, formulations.procedures; sys.exit('scipy.stats' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
