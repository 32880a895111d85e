"""The benchmark's inputs are seeded and valid, and it notices costs that disagree."""

import math

import numpy as np
import pandas as pd
import pytest

import formulations as fm
from benchmarks import __main__ as command
from benchmarks import families, measuring, methods, methods_report, speed, stages, workloads
from benchmarks.agreement import Agreement
from benchmarks.targets import Target


@pytest.mark.parametrize(
    "draw", [workloads.table_7_items, workloads.fitting_items, workloads.daily_demand, workloads.epq_rows]
)
def test_inputs_follow_their_seed(draw):
    first, again, other = (pd.DataFrame(draw(30, seed)) for seed in (1, 1, 2))
    assert first.equals(again)
    assert not first.equals(other)
    assert len(first) == 30


@pytest.mark.parametrize(
    "family",
    [
        lambda seed: families.nobil([4], seed),
        lambda seed: families.rising_deterioration([10], 1, seed=seed),
        lambda seed: families.peaked_demand(2, seed),
    ],
)
def test_families_follow_their_seed(family):
    first, again, other = (repr([each.problem.parameters for each in family(seed)]) for seed in (1, 1, 2))
    assert first == again != other


def test_items_are_within_table_7_and_can_be_made():
    items = workloads.table_7_items(2000)
    assert (items["demand_rate"] < items["production_rate"]).all()
    for name, (low, high) in workloads.TABLE_7.items():
        assert low <= items[name].min() < items[name].max() <= high


def test_fitting_items_leave_the_machine_time_to_spare():
    assert workloads.MACHINE_LOAD < fm.CommonCycle(**workloads.fitting_items(40)).solve()["utilisation"] < 0.9


@pytest.mark.parametrize("quick", [True, False])
def test_every_instance_is_valid_and_named_once(quick):
    instances = families.instances(quick=quick)
    assert {instance.family for instance in instances} == set(families.FAMILIES)
    assert len({instance.name for instance in instances}) == len(instances)


def checked(**changed):
    instance = next(families.nobil([1]))
    rows = dict.fromkeys(instance.agreeing, ("optimal", 100.0, 0.0)) | changed
    columns = ["method", "status", "cost", "violation"]
    table = pd.DataFrame([(name, *row) for name, row in rows.items()], columns=columns)
    methods.check(instance, table, agreement := Agreement())
    return agreement.failures


@pytest.mark.parametrize(
    "changed",
    [
        {"bisection": ("optimal", 100.001, 0.0)},
        {"mine": ("optimal", 99.999, 0.0)},
        {"newton": ("violates", 100.0, 0.1)},
        {"ipopt": ("failed", math.nan, math.nan)},
        {"cyipopt": ("failed", math.nan, math.nan)},
        {"pyomo": ("skipped", math.nan, math.nan)},
    ],
)
def test_a_method_that_disagrees_is_caught(changed):
    assert checked(**changed)


def test_a_missing_cyipopt_is_no_disagreement():
    assert not checked(cyipopt=("skipped", math.nan, math.nan))


def test_a_baseline_that_disagrees_fails_the_command(monkeypatch, tmp_path):
    monkeypatch.setattr(speed, "BASELINES", {"wrong": lambda *_: 1.0})
    monkeypatch.setattr(command.machine, "describe", dict)
    for part in ("_scaling", "_whole_process", "_forecast", "_batch"):
        monkeypatch.setattr(speed, part, lambda *_: ())
    assert command.main(["speed", "--quick", "--out", str(tmp_path)]) == 1
    assert "ours and wrong" in (tmp_path / "benchmarks.md").read_text(encoding="utf-8")


def test_repeats_are_interleaved_after_an_untimed_round():
    calls = []
    first, _ = measuring.interleaved(2, lambda: calls.append("a"), lambda: calls.append("b"))
    assert "".join(calls) == "ababab"
    assert len(first.samples) == 2


def test_every_stage_of_a_resolve_is_clocked():
    assert np.all(np.array(list(stages.resolve_stages(1).values())) > 0)


@pytest.mark.parametrize(
    ("kind", "ours", "verdict"),
    [("faster", 2, "met"), ("faster", 4, "not met"), ("times", 20, "met"), ("times", 40, "not met")],
)
def test_a_ratio_is_judged_in_its_own_direction(kind, ours, verdict):
    assert Target("work", kind, 3, ours, theirs=10).verdict == verdict


@pytest.mark.parametrize(("seconds", "words"), [(0.25, "on 1 of the 1"), (2.0, "on none")])
def test_bisection_is_said_to_win_only_if_it_does(seconds, words):
    results = pd.DataFrame({"instance": "one", "method": ["ipopt", "bisection"], "seconds": [1.0, seconds]})
    assert words in methods_report.bisection_against_ipopt(results)
