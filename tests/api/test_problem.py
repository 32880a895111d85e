"""A problem is a value: immutable, picklable and repeatable, and solving it disturbs nothing."""

import copy
import os
import pickle
import random
import signal
import warnings
from math import sqrt
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import formulations as fm
from formulations.api.catalogue import data_folder
from tests import reference
from tests.reference.examples import BAI, DISPLAY, POURSOLTAN, SHELF, TSHINANGI, dairy

each_model = pytest.mark.parametrize("model", reference.MODELS)


def example(model):
    return fm.load(data_folder() / f"{model.replace('-', '_')}.toml")


def global_state():
    return {
        "errors": np.geterr(),
        "printing": np.get_printoptions(),
        "numpy seed": pickle.dumps(np.random.get_state()),
        "seed": random.getstate(),
        "filters": list(warnings.filters),
        "signals": [signal.getsignal(number) for number in signal.valid_signals()],
        "environment": dict(os.environ),
        "folder": (Path.cwd(), list(Path.cwd().iterdir())),
    }


def test_attributes_cannot_be_set_or_deleted():
    problem = fm.SingleItem(**SHELF)
    with pytest.raises(AttributeError, match=r"with_parameters\(setup_cost="):
        problem.setup_cost = 1
    with pytest.raises(AttributeError, match="cannot be changed"):
        del problem.spec


def test_deriving_and_solving_children_leaves_the_parent_alone():
    problem = fm.SingleItem(**SHELF)
    before = repr(problem), problem.parameters, problem.solve().to_dict()
    children = [
        problem.with_parameters(setup_cost=9),
        problem.with_constraint("cap", "lot_size <= 100"),
        problem.with_constant("fee", 2).with_cost("freight", "fee * lot_size"),
        problem.with_variable("holding_cost", 0.1, 1),
        problem.with_cost("rent", "peak_stock").without("holding"),
        problem.fix(cycle_time=3),
    ]
    assert len({child.solve().cost for child in children} | {before[2]["cost"]}) == len(children) + 1
    assert (repr(problem), problem.parameters, problem.solve().to_dict()) == before


@each_model
def test_solving_is_silent_repeatable_and_survives_pickling(model, capfd, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    problem = example(model)
    plan = problem.solve()  # libraries add their own warning filters when first imported
    with warnings.catch_warnings(action="error"):
        before = global_state()
        again = [
            problem.solve(),
            pickle.loads(pickle.dumps(problem)).solve(),
            pickle.loads(pickle.dumps(plan)),
        ]
        assert global_state() == before
    assert [other.to_dict() for other in again] == [plan.to_dict()] * 3
    pd.testing.assert_frame_equal(again[-1].trajectory(3), plan.trajectory(3), check_exact=True)
    assert capfd.readouterr() == ("", "")


@each_model
def test_a_callers_strict_numpy_errors_do_not_break_a_solve(model):
    with np.errstate(all="raise"):
        assert example(model).solve().status == "optimal"
        assert set(np.geterr().values()) == {"raise"}


def test_a_failed_solve_is_silent_too(capfd):
    problem = fm.SingleItem(**SHELF).with_constraint("never", "lot_size <= -1")
    with pytest.raises(fm.InfeasibleError) as caught:
        problem.solve()
    assert capfd.readouterr() == ("", "")
    assert pickle.loads(pickle.dumps(caught.value)).conflict == ("never",)


def test_swaps_survive_pickling_and_copying():
    problem = (
        fm.SingleItem(**SHELF, constants={"pallet": 48})
        .with_variable("pallets", 1, 10, integer=True)
        .with_constraint("whole", "lot_size == pallet * pallets")
    )
    for twin in (pickle.loads(pickle.dumps(problem)), copy.deepcopy(problem)):
        assert repr(twin) == repr(problem)
        assert twin.solve().cost == pytest.approx(250 * 600 / 480 + 0.5 * 480 / 2, rel=1e-9)


def test_lists_arrays_and_dicts_are_neither_changed_nor_shared():
    rates, costs, repair = [80, 55], np.array([21.0, 20.0]), dict(POURSOLTAN["repair_time"])
    problems = [
        fm.MultiState(**TSHINANGI | {"production_rate": rates, "unit_cost": costs}),
        fm.Breakdown(**POURSOLTAN | {"repair_time": repair}),
    ]
    before = [problem.solve().to_dict() for problem in problems]
    assert (rates, list(costs), repair) == ([80, 55], [21, 20], POURSOLTAN["repair_time"])
    rates[0], costs[0], repair["rate"] = 99, 1, 9
    problems[0].parameters["unit_cost"][0] = problems[1].parameters["repair_time"]["rate"] = 5
    problems[0].solve()["state_time"][:] = 0
    assert [pickle.loads(pickle.dumps(problem)).solve().to_dict() for problem in problems] == before


def test_items_as_dicts_or_a_frame_are_neither_changed_nor_shared():
    items, frame = dairy()["items"], pd.DataFrame(dairy()["items"])
    problems = [fm.CommonCycle(items=items), fm.CommonCycle(items=frame)]
    assert items == dairy()["items"]
    pd.testing.assert_frame_equal(frame, pd.DataFrame(items))
    items[0]["setup_cost"] = frame.loc[0, "setup_cost"] = 1
    expected = reference.common_cycle.optimise(dairy()).cost
    assert [problem.solve().cost for problem in problems] == pytest.approx([expected] * 2, rel=1e-9)


@pytest.mark.parametrize(
    ("model", "texts", "functions"),
    [
        (
            fm.TimeVarying,
            BAI,
            {
                "demand_rate": lambda t: 100 + 150 * t,
                "production_rate": lambda x: 300 + 60 * x,
                "unit_cost": lambda t: 20 + 100 * np.exp(-5 * t),
                "setup_cost": lambda horizon: 200 * horizon,
                "holding_cost": lambda t: 50,
            },
        ),
        (
            fm.SingleItem,
            DISPLAY,
            {
                "demand_rate": lambda stock: 600 + 0.1 * stock,
                "backorder_fraction": lambda wait, lost_sale_cost: 1 / (1 + lost_sale_cost * wait),
            },
        ),
        (fm.Breakdown, POURSOLTAN, {"backorder_fraction": lambda wait: fm.math.exp(-5 * wait)}),
        (fm.MultiState, TSHINANGI, {"unit_cost": [lambda demand_rate: demand_rate - 4, lambda: 20]}),
    ],
)
def test_a_function_stands_wherever_an_expression_does(model, texts, functions):
    expected = reference.Case(model.model.name, texts).optimum().cost
    assert model(**texts | functions).solve().cost == pytest.approx(expected, rel=1e-8)


def test_functions_as_constraints_and_costs():
    problem = fm.SingleItem(**SHELF, costs={"freight": lambda q: 50 / q.cycle_time})
    assert problem.solve()["lot_size"] == pytest.approx(sqrt(2 * 300 * 600 / 0.5), rel=1e-7)
    plan = problem.with_constraint("cap", lambda q: q.lot_size <= q.demand_rate).solve()
    assert plan.cost == pytest.approx(300 + 0.5 * 600 / 2, rel=1e-9)


@each_model
def test_parameters_round_trip_and_new_numbers_need_no_rebuild(model):
    problem = example(model)
    problem = problem.fix(cycles=6) if model == "time-varying" else problem
    cost, builds = problem.solve().cost, problem.cache.builds
    given = problem.parameters
    dearer = problem.with_parameters(setup_cost=given["setup_cost"] * 1.1, holding_cost=given["holding_cost"] * 1.1)
    assert cost < dearer.solve().cost < 1.1 * cost
    assert dearer.with_parameters(given).solve().cost == pytest.approx(cost, rel=1e-9)
    assert dearer.cache.builds == builds


def test_a_constant_turned_variable_starts_from_its_value_in_a_file_as_in_a_script():
    tables = {"constants": {"spend": [30, 40]}, "costs": {"fee": "sum((spend - 35)^2)"}}
    scripted = fm.SingleItem(**SHELF, **tables).with_variable("spend")
    for problem in (scripted, fm.SingleItem(**SHELF, **tables, variables={"spend": {}})):
        assert problem.solve()["spend"] == pytest.approx([35, 35])
