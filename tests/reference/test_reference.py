"""The reference optimisers, held to independently computed optima and to textbook closed forms."""

import json
from math import sqrt

import pytest
from pytest import approx

from tests.reference import (
    MODELS,
    Case,
    breakdown,
    common_cycle,
    draw,
    multi_state,
    single_item,
    three_level,
    time_varying,
)
from tests.reference import examples as ex

KNOWN_OPTIMA = {
    "Bai": ("time-varying", ex.BAI, 8891.6001194, {"cycles": 6}),
    "constant rates": ("time-varying", ex.BAI_CONSTANT, 13396.230491, {"lot_size": [33.69200069] * 3}),
    "three peaks": (
        "time-varying",
        ex.THREE_PEAKS,
        3698.4106363,
        {"start_time": [0, 0.11367608049, 0.30619227772, 0.83071709586]},
    ),
    "a year in days": ("time-varying", ex.SEASONAL, 14615929.927, {"cycles": 17}),
    "dairy": ("common-cycle", ex.dairy(), 4838.2323445, {"cycle_time": 5.3258795124}),
    "long setups": ("common-cycle", ex.dairy(4), 4922.0078532, {"cycle_time": 8.4372514796, "load": 1}),
    "Tshinangi": ("multi-state", ex.TSHINANGI, 767.83940674, {"switch_stock": [0], "lot_size": 842.40017693}),
    "dear degraded state": (
        "multi-state",
        ex.TSHINANGI | {"defect_fraction": [0.07, 0.154]},
        776.86835308,
        {"switch_stock": [355.40315837], "max_backlog": 47.626625704},
    ),
    "three states": ("multi-state", ex.THREE_STATES, 757.40372588, {"switch_stock": [0, 335.70529495]}),
    "Krishnamoorthi": ("three-level", ex.KRISHNAMOORTHI, 451019.33159, {"cycle_time": 0.19625559591}),
    "levels and shortages": (
        "three-level",
        ex.KRISHNAMOORTHI | {"switch_fractions": [7 / 9, 8 / 9], "shortage_cost": 10},
        450696.20943,
        {"cycle_time": 0.28729181225, "max_backlog": 69.620943372},
    ),
    "exponential repair": ("breakdown", ex.POURSOLTAN, 2073.8573197, {"run_time": 0.13628448454}),
    "uniform repair": ("breakdown", ex.UNIFORM_REPAIR, 729.8731854, {"run_time": 0.13298776951}),
    "gamma repair": (
        "breakdown",
        ex.POURSOLTAN | {"repair_time": {"distribution": "gamma", "shape": 3, "scale": 0.02}},
        742.43296814,
        {"run_time": 0.13348141122},
    ),
    "Weibull repair of shape 1": (
        "breakdown",
        ex.POURSOLTAN | {"repair_time": {"distribution": "weibull", "shape": 1, "scale": 0.5}},
        2073.8573197,
        {},
    ),
    "no breakdowns": ("breakdown", ex.POURSOLTAN | {"breakdown_rate": 0}, 610.69325103, {}),
    "early decay": (
        "single-item",
        ex.SHELF | {"deterioration_rate": "0.1 * 0.5 * t^-0.5"},
        461.93571827,
        {"lot_size": 745.75824244},
    ),
    "Weibull decay": (
        "single-item",
        ex.SHELF | {"production_rate": 1500, "deterioration_rate": "0.3 * 1.5 * t^0.5"},
        426.19438248,
        {"lot_size": 687.16215016},
    ),
    "shelf display": ("single-item", ex.DISPLAY, 420.86640958, {"max_backlog": 72.938426689}),
}

SETUP, DEMAND, PRODUCTION, HOLDING, SHORTAGE = 8, 1300, 1700, 0.225, 5
EOQ = {"setup_cost": SETUP, "demand_rate": DEMAND, "holding_cost": HOLDING}
EPQ = EOQ | {"production_rate": PRODUCTION}
EOQ_COST = sqrt(2 * SETUP * DEMAND * HOLDING)
EPQ_COST = EOQ_COST * sqrt(1 - DEMAND / PRODUCTION)
BACKORDERS = {"shortage_cost": SHORTAGE}
BACKORDER_SAVING = sqrt(SHORTAGE / (SHORTAGE + HOLDING))
ONE_STATE = {"production_rate": [PRODUCTION], "defect_fraction": [0], "disposal_cost": 0, "lost_sale_cost": 0}


@pytest.mark.parametrize(("model", "parameters", "cost", "policy"), KNOWN_OPTIMA.values(), ids=KNOWN_OPTIMA)
def test_known_optimum(model, parameters, cost, policy):
    optimum = Case(model, parameters).optimum()
    assert optimum.cost == approx(cost, rel=1e-10)
    for name, value in policy.items():
        assert optimum.policy[name] == approx(value, rel=1e-5)


@pytest.mark.parametrize(
    ("model", "parameters", "cost"),
    [
        ("single-item", EOQ, EOQ_COST),
        ("single-item", EPQ, EPQ_COST),
        ("single-item", EOQ | BACKORDERS, EOQ_COST * BACKORDER_SAVING),
        ("single-item", EPQ | BACKORDERS, EPQ_COST * BACKORDER_SAVING),
        ("single-item", EOQ | {"deterioration_rate": "9*(t > 0.3)", "deterioration_cost": 1}, EOQ_COST),
        ("single-item", EOQ | {"holding_cost": "2*t"}, 1.5 * SETUP * (2 * DEMAND / (3 * SETUP)) ** (1 / 3)),
        ("common-cycle", {"items": [EPQ]}, EPQ_COST),
        ("three-level", EPQ | {"rate_multipliers": [2, 1, 3]}, EPQ_COST),
        ("multi-state", EPQ | BACKORDERS | ONE_STATE | {"lost_fraction": 0}, EPQ_COST * BACKORDER_SAVING),
        ("time-varying", EPQ | {"horizon": 7 * 2 * SETUP / EPQ_COST}, 7 * 2 * SETUP),
        ("time-varying", EOQ | {"horizon": 3 * 2 * SETUP / EOQ_COST}, 3 * 2 * SETUP),
    ],
)
def test_textbook_closed_form(model, parameters, cost):
    assert Case(model, parameters).optimum().cost == approx(cost, rel=1e-11)


def test_closed_forms_and_quadrature_agree_on_lost_sales_under_severe_deterioration():
    plant = EPQ | BACKORDERS | {"deterioration_rate": 9, "unit_cost": 0.1, "setup_cost": 3, "lost_sale_cost": 0.12}
    by_quadrature = single_item.optimise(plant | {"backorder_fraction": 0.7})
    closed = multi_state.optimise(ONE_STATE | plant | {"production_rate": [PRODUCTION], "lost_fraction": 0.3})
    assert closed.policy["lost_sales"] > 0
    assert by_quadrature.cost == approx(closed.cost, rel=1e-11)


def test_given_policies_are_priced():
    table_2 = [0, 0.2082, 0.3928, 0.5609, 0.7167, 0.8626]
    assert time_varying.price(ex.BAI, table_2).cost == approx(9386.8043692, rel=1e-10)
    assert breakdown.price(ex.UNIFORM_REPAIR, 0.13298776951).cost == approx(729.8731854, rel=1e-10)
    one_year = SETUP + HOLDING * DEMAND * (1 - DEMAND / PRODUCTION) / 2
    assert single_item.price(EPQ, 1.0).cost == approx(one_year)
    assert common_cycle.price({"items": [EPQ]}, 1.0).cost == approx(one_year)
    assert three_level.price(EPQ | {"rate_multipliers": [1]}, [DEMAND / PRODUCTION]).cost == approx(one_year)


def test_number_of_cycles_can_be_fixed():
    assert time_varying.optimise(ex.BAI, cycles=9).cost == approx(9207.814535, rel=1e-10)


def test_overloaded_machine_is_infeasible_unless_the_constraint_is_dropped():
    assert common_cycle.optimise(ex.NOBIL).outcome == "infeasible"
    assert common_cycle.optimise(ex.NOBIL, machine=False).cost == approx(87042.043659, rel=1e-10)


@pytest.mark.parametrize(
    ("model", "parameters"),
    [
        ("common-cycle", {"items": [ex.NEVER_STOP]}),
        ("single-item", ex.NEVER_STOP),
        ("three-level", ex.NEVER_STOP | {"rate_multipliers": [1, 2]}),
        ("breakdown", ex.POURSOLTAN | ex.NEVER_STOP | {"deterioration_cost": 0}),
        ("single-item", EOQ | BACKORDERS | {"backorder_fraction": "wait < 0.01", "lost_sale_cost": 0.01}),
    ],
)
def test_endless_cycle_is_unbounded(model, parameters):
    assert Case(model, parameters).optimum().outcome == "unbounded"


@pytest.mark.parametrize("model", MODELS)
def test_draws_are_repeatable_plain_data(model):
    assert json.loads(json.dumps(draw(model, 1).parameters)) == draw(model, 1).parameters
    assert draw(model, 1) != draw(model, 2)
