"""Files of format version 1, as the release shipped or wrote them, keep their meaning."""

import csv
import io
import json
import shutil
from datetime import datetime, timedelta
from pathlib import Path

import pytest

import formulations as fm
from formulations.cli import main

RELEASE = Path(__file__).parent
COSTS = json.loads((RELEASE / "costs.json").read_text(encoding="utf-8"))
MODELS = json.loads((RELEASE / "models.json").read_text(encoding="utf-8"))
SAVED = json.loads((RELEASE / "plan.json").read_text(encoding="utf-8"))
INSTANCE = RELEASE / "batch/bakery.toml"
RESUME = ["batch", "bakery.toml", "rows.csv", "--resume"]


@pytest.fixture
def results(tmp_path, monkeypatch):
    """The half-done results file, in a copy of its folder."""
    shutil.copytree(RELEASE / "batch", tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    return tmp_path / "rows-results.csv"


def assert_holds(new, old, path="$"):
    """Every key of `old` is in `new`, with the same text and nearly the same figures."""
    if isinstance(old, dict):
        for key in old:
            assert key in new, f"{path}.{key}"
            assert_holds(new[key], old[key], f"{path}.{key}")
    elif isinstance(old, str | bool):
        assert new == old, path
    else:
        assert new == pytest.approx(old, rel=1e-5, abs=1e-6), path


def rows(data):
    """A results file's rows by number. A note's wording is free."""

    def cell(text):
        try:
            return json.loads(text)
        except ValueError:
            return text

    lines = csv.DictReader(io.StringIO(data.decode("utf-8-sig")))
    return {line["row"]: {name: cell(text) for name, text in line.items() if name != "note"} for line in lines}


@pytest.mark.parametrize(("file", "form"), [(file, form) for file in COSTS for form in COSTS[file]])
def test_instances_cost_the_same(file, form):
    assert fm.load(RELEASE / "data" / file, form=form).solve().cost == pytest.approx(COSTS[file][form], rel=1e-7)


@pytest.mark.parametrize("name", MODELS)
def test_models_keep_their_parameters_and_methods(name):
    old = MODELS[name]
    problem = fm.load(RELEASE / "data" / old["instance"])
    fields = problem.model.Parameters.model_fields
    assert isinstance(problem, getattr(fm, name))
    assert set(old["methods"]) <= set(problem.methods)
    assert list(problem.model.held) == old["held"]
    assert {key for key, field in fields.items() if field.is_required()} <= set(old["required"]) <= fields.keys()
    assert json.loads(json.dumps({key: fields[key].default for key in old["defaults"]})) == old["defaults"]


def test_a_saved_plan_is_still_produced(tmp_path):
    fm.load(INSTANCE).solve().save(tmp_path / "plan.json")
    new = json.loads((tmp_path / "plan.json").read_text(encoding="utf-8"))
    assert SAVED.keys() <= new.keys()
    assert_holds(new, {key: SAVED[key] for key in SAVED.keys() - {"search", "warnings", "local_optima", "dates"}})
    for key, dates in SAVED["dates"].items():  # a minute may round either way
        for now, was in zip(new["dates"][key], dates, strict=True):
            assert abs(datetime.strptime(now, "%Y-%m-%dT%H:%M") - datetime.fromisoformat(was)) <= timedelta(minutes=1)


def test_a_saved_plan_prices_to_its_cost():
    decisions = {name: SAVED["policy"][name] for name in ("cycles", "start_time", "cooling")}
    priced = fm.load(INSTANCE).fix(**decisions).solve()
    assert priced.cost == pytest.approx(SAVED["cost"], rel=1e-8)
    assert_holds(priced.costs, SAVED["costs"])


def test_a_half_done_batch_resumes(results):
    # A cost that no solve gives shows whether the finished row is done again.
    half = results.read_bytes()
    cost = repr(rows(half[: half.rindex(b"\n")])["1"]["cost"]).encode()
    assert cost in half
    assert not half.endswith(b"\n")
    results.write_bytes(marked := half.replace(cost, b"12345.0"))

    assert main(RESUME) == 0
    done, expected = results.read_bytes(), rows((RELEASE / "batch/finished.csv").read_bytes())
    assert done.startswith(marked[: marked.rindex(b"\n") + 1])
    assert done.count(b"\n") == 1 + len(expected)
    expected["1"]["cost"] = 12345.0
    assert_holds(rows(done), expected)


@pytest.mark.parametrize(
    ("file", "old", "new"),
    [
        ("bakery.toml", "exp(-0.2", "exp(-0.3"),
        ("bakery.toml", "upper = 20", "upper = 21"),
        ("bakery.toml", "peak_stock <= ", "peak_stock <= 1"),
        ("demand.csv", "104", "105"),
        ("rows.csv", "140", "141"),
    ],
    ids=["expression", "variable", "constraint", "forecast", "table"],
)
def test_a_batch_of_other_inputs_is_not_resumed(results, file, old, new):
    half, path = results.read_bytes(), results.with_name(file)
    path.write_text(path.read_text(encoding="utf-8").replace(old, new), encoding="utf-8")
    assert main(RESUME) == 2
    assert results.read_bytes() == half
