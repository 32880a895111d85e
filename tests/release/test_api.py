"""The names and signatures of the release. They may grow, but a call that worked must still work."""

import inspect
import json
from pathlib import Path

import pandas as pd
import pytest

import formulations as fm
from formulations.display.studies_saving import save_study
from formulations.display.studies_tornado import tornado

RELEASE = Path(__file__).parent
API = json.loads((RELEASE / "api.json").read_text(encoding="utf-8"))


def register_probe(seen):
    @fm.register
    class Probe(fm.Model):
        name, chooses_cycles = "release-probe", True

        class Parameters(fm.Parameters):
            rate: fm.Positive = 1

        def exact(self, m, p):
            line = m.timeline(1)
            run = m.phase("run", lambda t, stock: {"stock": p.rate}, end=line.end, initial={"stock": 0})
            m.cost("all", line.count + fm.math.sum(run.final["stock"] ** 2))
            seen.update(m=m, phase=run, timeline=line)

    return Probe


def register_valleys():
    @fm.register
    class Valleys(fm.Model):
        name = "release-valleys"

        class Parameters(fm.Parameters):
            tilt: fm.Positive = 0.1

        def exact(self, m, p):
            x = m.variable("x", guess=1, upper=4)
            m.cost("all", 1 + (x - 1) ** 2 * (x - 3) ** 2 + p.tilt * x)

        def starts(self, p, form):
            return [fm.Start(guess={"x": 1}), fm.Start(guess={"x": 3})]

    return Valleys


@pytest.fixture(scope="module")
def owners(tmp_path_factory):
    return live_objects(tmp_path_factory.mktemp("release"))


def live_objects(folder):
    """One of each thing that the library hands out, by its name in the snapshot."""
    found = {"fm": fm, "fm.math": fm.math, "Model": fm.Model(), "Parameters": fm.Parameters, "Start": fm.Start()}
    repr(register_probe(found)())  # listing its parts runs `exact`
    problem = fm.SingleItem(demand_rate=1200, setup_cost=60, holding_cost=2).with_constraint("cap", "lot_size <= 200")
    plan = problem.solve()
    published = fm.load(RELEASE / "data/breakdown.toml", form="published").solve()
    with pytest.raises(fm.InfeasibleError) as refusal:
        problem.with_constraint("floor", "lot_size >= 300").solve()
    return found | {
        "Problem": problem,
        "Plan": plan,
        "check": plan.check,
        "constraint": plan.constraints["cap"],
        "exact": published.exact,
        "valleys": (valleys := register_valleys()().solve()),
        "local optimum": valleys.local_optima[0],
        "batch summary": fm.batch(problem, pd.DataFrame({"setup_cost": [50]}), folder / "results.csv"),
        "simulation": fm.simulate(published, cycles=1000),
        "InfeasibleError": refusal.value,
    }


def plain(value):
    if isinstance(value, tuple | list):
        return [plain(entry) for entry in value]
    return value if value is None or (isinstance(value, str | int | float) and value != float("inf")) else repr(value)


def parameters(function):
    """[name, kind] for a required parameter, and [name, kind, default] for an optional one."""
    listed = inspect.signature(function).parameters.values()
    return [[p.name, p.kind.name, *([] if p.default is p.empty else [plain(p.default)])] for p in listed]


def assert_takes_the_same_calls(old, function):
    new, matched = parameters(function), []
    for place, (name, kind, *default) in enumerate(old):
        if kind == "VAR_KEYWORD":
            now = [p for p in new if p[1] == kind]
        elif kind == "KEYWORD_ONLY":
            now = [p for p in new if p[0] == name and p[1] in (kind, "POSITIONAL_OR_KEYWORD")]
        else:
            kinds = (kind, "POSITIONAL_OR_KEYWORD") if kind == "POSITIONAL_ONLY" else (kind,)
            now = [p for p in new[place : place + 1] if p[1] in kinds and (p[0] == name or "KEYWORD" not in kind)]
        assert now, f"{name} is gone, has moved or has another kind"
        default = [None] if name == "method" else default  # which means "ipopt" for every model of the release
        assert not default or now[0][2:] == default, f"{name} has another default"
        matched += now
    assert not [p for p in new if p not in matched and len(p) == 2 and "VAR" not in p[1]], "newly required"


@pytest.mark.parametrize("owner", API["members"])
def test_members_remain(owners, owner):
    assert not [name for name in API["members"][owner] if not hasattr(owners[owner], name)]


@pytest.mark.parametrize("path", API["signatures"])
def test_calls_still_work(owners, path):
    owner, _, name = path.rpartition(".")
    assert_takes_the_same_calls(API["signatures"][path], getattr(owners[owner], name))


def test_star_imports_give_the_same_names():
    assert set(API["members"]["fm"]) - {"__version__"} <= set(fm.__all__)
    assert set(API["members"]["fm.math"]) <= set(fm.math.__all__)


@pytest.mark.parametrize("function", [save_study, tornado])
def test_documented_paths_take_the_same_calls(function):
    assert_takes_the_same_calls(API["documented paths"][function.__name__], function)


def test_documented_paths_are_also_public_names():
    assert fm.save_study is save_study
    assert fm.tornado is tornado


@pytest.mark.parametrize("name", API["errors"])
def test_errors_keep_their_bases_and_exit_codes(name):
    error, old = getattr(fm, name), API["errors"][name]
    assert error.exit_code == old["exit_code"]
    assert set(old["built-in bases"]) <= {base.__name__ for base in error.__mro__}
    assert [other for other in API["errors"] if issubclass(error, getattr(fm, other))] == old["caught by"]


def test_a_local_optimum_keeps_its_json_keys(owners):
    assert {"cost", "policy"} <= owners["valleys"].to_dict()["local_optima"][0].keys()
