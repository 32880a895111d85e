"""A slice of the stress run over swapped families, with the references and the judging that it depends on."""

from dataclasses import replace
from unittest.mock import patch

import numpy as np
import pytest
from pytest import approx

from formulations import limits
from formulations.api.catalogue import MODELS
from tests.reference.swaps.decisions import Decisions
from tests.reference.swaps.families import generator
from tests.reference.swaps.horizons import Horizon, Limit
from tests.reference.swaps.lots import Lots
from tests.reference.swaps.seasons import Seasons

with patch.dict(MODELS):  # other tests must not meet the families' own models in the catalogue
    from benchmarks.swaps import FAMILIES, build, draw, judge, judging
    from benchmarks.swaps.judging import Fault
    from benchmarks.swaps.run import table, tasks
    from benchmarks.swaps.workers import Task, verdicts

QUICK = [*(name for name, family in FAMILIES.items() if family.share > 3), "slices"]  # `--hard` solves one of each
TIGHTENED = {"all-units", "pallets", "stepped", "pricing", "preservation"}
EOQ = {"demand_rate": 2000, "setup_cost": 10, "holding_cost": 0.5}


def forecast(figures, rates, *limits, growth=None):
    names = ("unit_cost", "setup_cost", "holding_cost", "deterioration_rate", "production_rate")
    return Horizon({"demand_rate": figures} | dict(zip(names, rates, strict=False)), limits, growth)


KNOWN_OPTIMA = {
    "a second price break": (
        3516.6666667,
        lambda: Lots(
            EOQ | {"costs": {"production": "demand_rate * (2 - 0.02*(lot_size >= 1000) - 0.6*(lot_size >= 3000))"}},
            [1000, 3000],
        ),
    ),
    "an incremental discount": (
        3907.1067812,
        lambda: Lots(EOQ | {"costs": {"production": "(2*lot_size - 0.4*max(lot_size - 600, 0)) / cycle_time"}}, [600]),
    ),
    "a root at a kink": (142.5, lambda: Lots(EOQ | {"costs": {"overflow": "2*sqrt(max(lot_size - 250, 0))"}}, [250])),
    "seasonal demand": (
        15851.925683,
        lambda: Seasons(
            {"demand_rate": "1640*(1 + 0.69*sin(2*pi*t/0.15 + 4.67))", "deterioration_rate": 0.319}
            | {"setup_cost": 259, "unit_cost": 9.92, "holding_cost": 2.83},
            cycle=0.23,
            period=0.15,
        ),
    ),
    "a loose bound on the price": (
        -9319.179677,
        lambda: Decisions(
            {"demand_rate": "2e5 * price^-2", "setup_cost": 60, "holding_cost": 2, "unit_cost": 5}
            | {"variables": {"price": {"lower": 5, "upper": 1e5}}, "costs": {"revenue": "-price*lot_size/cycle_time"}},
            cycle=0.2,
            ranges={"price": np.geomspace(5, 250, 80)},
        ),
    ),
    "a threshold of preservation": (
        -13844.827532,
        lambda: Decisions(
            {"demand_rate": 1000, "deterioration_rate": "(0.2 + 0.1*t) / (1 + exp((spend - 250)/20))"}
            | {"setup_cost": 120, "unit_cost": 20, "holding_cost": 3, "shortage_cost": 4, "lost_sale_cost": 5}
            | {"variables": {"spend": {"lower": 0}}}
            | {"costs": {"preservation": "spend", "revenue": "-35 * (lot_size - deteriorated) / cycle_time"}},
            cycle=0.2,
            ranges={"spend": np.linspace(0, 5000, 200)},
            impatience=2,
        ),
    ),
    "a free horizon": (
        125.26041036,
        lambda: Horizon(
            {"demand_rate": "900*t", "setup_cost": 9, "holding_cost": 2}
            | {"variables": {"horizon": {"lower": 1, "upper": 2}}}
        ),
    ),
    "all but the last lot": (
        9063.5657383,
        lambda: forecast(
            [40, 0, 33, 79, 87, 70, 0, 47, 54, 0, 35, 0, 79, 0, 207, 52, 80, 0, 73, 95, 0],
            (6.88, 177, 0.254, 0.0458, 1160),
            Limit("lot_size", "[:-1]", ">=", 215),
        ),
    ),
    "two limits": (
        19749.834081,
        lambda: forecast(
            [117, 54, 157, 86, 29, 97, 0, 91, 124, 135, 158, 0, 117, 0, 83, 0, 28, 97, 38, 129, 0],
            (9.98, 486, 0.382, 0.0397, 839),
            Limit("lot_size", "", ">=", 265),
            Limit("cycle_time", "", "<=", 5.97),
        ),
    ),
    "a gap between runs": (
        13614.483648,
        lambda: forecast(
            [62, 0, 72, 68, 78, 0, 0, 25, 243, 0, 218, 93, 0, 0, 0, 132, 60, 153, 0, 88, 0],
            (8.74, 194, 0.311, 0.0407, 771),
            Limit("idle_time", "[:-1]", ">=", 3.93),
        ),
    ),
    "a gap over days of zero": (
        2724.135166,
        lambda: forecast(
            [120, 0, 0, 290, 0, 0, 0, 0, 0, 174, 109, 0, 222, 0],
            (2.78, 20.5, 0.0471, 0.0531),
            Limit("idle_time", "[:-1]", ">=", 2.96),
        ),
    ),
}


@pytest.mark.parametrize("family", QUICK)
def test_plan_is_no_dearer_than_the_reference_and_a_constraint_never_lowers_it(family):
    verdict = judge(family, 1, tighten=family in TIGHTENED)
    assert verdict.faults.keys() <= {Fault.SLOW}, str(verdict)


def test_a_second_look_finds_the_valley_that_dead_ends_crowd_out():
    figures, life = [556, 0, 202, 252, 288, 412, 0, 0, 0, 0, 0, 71, 118, 91], Limit("cycle_time", "", "<=", 3.2474)
    reference = forecast(figures, (2.4423, 64.938, 0.16362), life, growth=1.0976)
    plan = build(reference).solve()
    assert reference.price(plan.policy) == (approx(plan.cost, rel=1e-6), approx(0, abs=1e-6))
    assert plan.cost <= reference.optimise().cost * (1 + 1e-6)
    assert "too little room" in plan.warnings[0]


def test_a_plan_whose_cycles_are_shorter_than_the_first_cells_is_not_called_infeasible():
    reference = FAMILIES["capped-neighbours"].sample(generator("capped-neighbours", 3101298))
    plan = build(reference).fix(cycles=18).solve()
    assert reference.price(plan.policy) == (approx(plan.cost, rel=1e-6), approx(0, abs=1e-6))


def test_stock_that_rests_on_a_charged_level_needs_no_finer_mesh(monkeypatch):
    monkeypatch.setattr(limits, "ELEMENTS", 300)  # ten times what its days and kinks take
    verdict = judge("charges", 2500058)
    assert verdict.faults.keys() <= {Fault.SLOW}, str(verdict)


@pytest.mark.parametrize("name", KNOWN_OPTIMA)
def test_reference_finds_a_known_optimum(name):
    cost, make = KNOWN_OPTIMA[name]
    reference = make()
    best = reference.optimise()
    assert best.cost == approx(cost, rel=1e-8)
    assert reference.price(best.policy) == (approx(cost, rel=1e-6), approx(0, abs=1e-9))


@pytest.mark.parametrize(
    ("change", "fault"),
    [
        (lambda drawn: {"best": drawn.best._replace(cost=drawn.best.cost * (1 - 1e-5))}, Fault.DEARER),
        (lambda drawn: {"price": lambda policy: (drawn.best.cost * (1 + 1e-5), 0)}, Fault.MISPRICED),
        (lambda drawn: {"price": lambda policy: (drawn.best.cost, 1e-5)}, Fault.MISPRICED),
        (lambda drawn: {"keywords": {}}, Fault.ERROR),
    ],
)
def test_judging_names_the_fault(monkeypatch, change, fault):
    drawn = draw("pallets", 1)
    monkeypatch.setattr(judging, "draw", lambda family, seed: replace(drawn, **change(drawn)))
    assert list(judge("pallets", 1).faults) == [fault]


def test_overdue_worker_is_killed_and_the_run_goes_on():
    found = list(verdicts([Task("pallets", seed, "ipopt", False) for seed in (1, 2)], jobs=1, patience=0.01))
    assert ["killed" in str(verdict) for verdict in found] == [True, True]
    assert "| pallets | 2 | 0 | - | 0 | 0 | 0 of 0 | 2 |" in table(found)


def test_run_is_shared_among_the_families():
    planned = tasks(list(FAMILIES), 2000, 700, "ipopt")
    assert len(set(planned)) == 2000
    assert {task.family for task in planned if task.tighten} == set(FAMILIES)
    assert min(task.seed for task in planned) == 700


def test_one_cycle_that_is_mostly_shortage_is_priced_to_its_bottom():
    assert not judge("own-backorders", 1_100_011).faults
