"""Laws that hold for any plant: balance, units, optimality, and agreement between forms and models."""

from functools import cache
from math import sqrt

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

import formulations as fm
from formulations.api.catalogue import MODELS
from tests import reference

few = settings(max_examples=3, derandomize=True, deadline=None, database=None, phases=[Phase.generate])
each_model = pytest.mark.parametrize("model", reference.MODELS)
PLANTS = st.fixed_dictionaries(
    {
        "demand_rate": st.floats(80, 120),
        "production_rate": st.floats(300, 600),
        "setup_cost": st.floats(20, 80),
        "holding_cost": st.floats(1, 4),
        "deterioration_rate": st.floats(0.05, 0.5),
        "deterioration_cost": st.floats(0, 3),
    }
)
# The powers of time, quantity and money in a parameter's unit. Any other has none.
POWERS = {
    (-1, 1, 0): ("demand_rate", "production_rate"),
    (0, 0, 1): ("setup_cost", "repair_cost"),
    (-1, -1, 1): ("holding_cost", "shortage_cost"),
    (-1, 0, 0): ("deterioration_rate", "breakdown_rate", "rate"),
    (0, -1, 1): ("unit_cost", "deterioration_cost", "disposal_cost", "lost_sale_cost", "backorder_cost"),
    (1, 0, 0): ("horizon", "setup_time"),
}
DECISIONS = {
    "time-varying": ["start_time"],
    "common-cycle": ["cycle_time"],
    "multi-state": ["state_time", "shortage_time"],
    "three-level": ["cycle_time", "shortage_time"],
    "breakdown": ["run_time"],
    "single-item": ["cycle_time", "shortage_time"],
}


def instance(model, plant):
    """The plant, with what only this model has."""
    rate = plant["production_rate"]
    own = {
        "time-varying": {"horizon": 2, "unit_cost": 2, "forgetting_rate": 0.9},
        "common-cycle": {
            "name": ["A", "B"],
            "production_rate": [rate, 2 * rate],
            "unit_cost": [2, 1],
            "setup_time": 0.02,
        },
        "multi-state": {
            "production_rate": [rate, 0.7 * rate],
            "defect_fraction": [0.05, 0.1],
            "unit_cost": [2, 1.9],
            "disposal_cost": 0.5,
            "shortage_cost": 6,
            "lost_fraction": 0.1,
            "lost_sale_cost": 4,
        },
        "three-level": {"rate_multipliers": [1, 2, 3], "switch_fractions": [0.5, 0.8], "shortage_cost": 6},
        "breakdown": {
            "breakdown_rate": 0.5,
            "repair_cost": 30,
            "repair_time": {"distribution": "exponential", "rate": 4},
            "backorder_fraction": 0.5,
            "backorder_cost": 2,
            "lost_sale_cost": 4,
        },
        "single-item": {"unit_cost": 2, "shortage_cost": 6, "backorder_fraction": 0.9, "lost_sale_cost": 4},
    }
    return plant | own[model]


@cache
def built(model):
    """A problem for others to derive from, so that they share its builds."""
    plant = {"demand_rate": 100, "production_rate": 400, "setup_cost": 50, "holding_cost": 2}
    return MODELS[model](**instance(model, plant))


def problem_of(model, plant):
    return built(model).with_parameters(instance(model, plant))


def converted(parameters, units):
    factors = {name: np.prod(np.power(units, powers)) for powers, names in POWERS.items() for name in names}
    found = {name: np.multiply(value, factors[name]) for name, value in parameters.items() if name in factors}
    tables = {name: converted(value, units) for name, value in parameters.items() if isinstance(value, dict)}
    return parameters | found | tables


@each_model
@few
@given(plant=PLANTS)
def test_all_that_is_made_is_sold_deteriorated_or_scrapped(model, plant):
    q = problem_of(model, plant).solve().policy
    unmet = q.get("lost_sales", 0) + q.get("backorders", 0)  # a breakdown's backorders take no machine time
    sold = plant["demand_rate"] * q["cycle_time"] - unmet
    assert q["lot_size"] == pytest.approx(sold + q["deteriorated"] + q.get("scrapped", 0), rel=1e-8)
    assert np.all(q["deteriorated"] > 0)


@each_model
@pytest.mark.parametrize("units", [(365.0, 1e6, 100.0), (1 / 365, 1e-6, 1e-3), (8760.0, 1e-3, 1e4)])
@settings(few, max_examples=2)
@given(plant=PLANTS)
def test_a_change_of_units_leaves_the_plan_alone(model, units, plant):
    time, quantity, money = units
    plan = problem_of(model, plant).solve()
    other = built(model).with_parameters(converted(instance(model, plant), units)).solve()
    assert other.cost / money * (1 if model == "time-varying" else time) == pytest.approx(plan.cost, rel=1e-8)
    assert other["cycle_time"] / time == pytest.approx(plan["cycle_time"], rel=1e-6)
    assert other["lot_size"] / quantity == pytest.approx(plan["lot_size"], rel=1e-6)


@each_model
@few
@given(plant=PLANTS, share=st.sampled_from([0.7, 0.95, 1.3]))
def test_a_constraint_never_lowers_the_cost(model, plant, share):
    problem = problem_of(model, plant)
    free = problem.solve()
    cap = share * np.max(free["lot_size"])
    capped = problem.with_constant("cap", cap).with_constraint("kettle", "lot_size <= cap").solve()
    assert np.max(capped["lot_size"]) <= cap * (1 + 1e-8)
    assert capped.cost > free.cost if share < 1 else capped.cost == pytest.approx(free.cost, rel=1e-8)


@each_model
@few
@given(plant=PLANTS, seed=st.integers(0, 99))
def test_no_nearby_plan_is_cheaper(model, plant, seed):
    problem = problem_of(model, plant)
    best, random = problem.solve(), np.random.default_rng(seed)
    steps = {name: random.uniform(-0.02, 0.02, np.shape(best[name])) for name in DECISIONS[model]}
    for sign in (1, -1):
        nearby = problem.fix(**{name: best[name] * (1 + sign * step) for name, step in steps.items()})
        assert nearby.solve().cost >= best.cost * (1 - 1e-10)


@pytest.mark.parametrize(
    ("model", "sound"),
    [
        ("time-varying", {"forgetting_rate": 1}),  # the integral (3.9) is then the sum
        ("common-cycle", {}),
        ("multi-state", {}),
        ("three-level", {"rate_multipliers": [1, 1, 1], "shortage_cost": None}),
        ("breakdown", {}),
    ],
)
@few
@given(plant=PLANTS, decay=st.sampled_from([0, 1e-10]))
def test_the_forms_agree_as_deterioration_vanishes(model, sound, plant, decay):
    problem = problem_of(model, plant).with_parameters(sound, deterioration_rate=decay)
    exact, published = problem.solve(), problem.with_form("published").solve()
    assert published.cost == pytest.approx(exact.cost, rel=1e-8)
    assert published["lot_size"] == pytest.approx(exact["lot_size"], rel=1e-6)


def plain_epq(plant):
    """The plant in every model that can state it, with nothing of that model's own."""
    return [
        fm.SingleItem(**plant),
        fm.MultiState(**plant),
        fm.ThreeLevel(**plant, rate_multipliers=[1]),
        fm.CommonCycle(items=[plant]),
        fm.Breakdown(**plant, breakdown_rate=0, repair_time={"distribution": "exponential", "rate": 1}),
    ]


@few
@given(PLANTS)
def test_the_models_agree_on_the_deteriorating_epq(plant):
    best = reference.common_cycle.optimise({"items": [plant]})
    assert [problem.solve().cost for problem in plain_epq(plant)] == pytest.approx([best.cost] * 5, rel=1e-8)
    horizon = 3 * best.policy["cycle_time"]
    schedule = fm.TimeVarying(**plant, horizon=horizon).solve()
    assert (schedule["cycles"], schedule.cost) == (3, pytest.approx(best.cost * horizon, rel=1e-8))


@few
@given(PLANTS, st.floats(1, 20))
def test_the_models_agree_on_the_classic_epq_with_backorders(plant, shortage):
    demand, holding = plant["demand_rate"], plant["holding_cost"]
    idle = 1 - demand / plant["production_rate"]
    expected = sqrt(2 * plant["setup_cost"] * demand * holding * idle * shortage / (holding + shortage))
    for problem in plain_epq(plant)[:3]:
        plan = problem.with_parameters(deterioration_rate=0, shortage_cost=shortage).solve()
        assert plan.cost == pytest.approx(expected, rel=1e-8)
