"""The `epq` command: its output, its options and its exit codes."""

import json
import subprocess
import sys
import tomllib
from importlib.metadata import version
from math import sqrt
from pathlib import Path

import pandas as pd
import pytest

from formulations.api.catalogue import data_folder
from formulations.cli import main
from tests import reference

ROOT = Path(__file__).parents[2]
SCHEDULE = data_folder() / "time_varying.toml"
EOQ = """# Crème fraîche
model = "single-item"
[parameters]
demand_rate = 1300
setup_cost = 8
holding_cost = 0.225
"""
EOQ_COST = sqrt(2 * 8 * 1300 * 0.225)


@pytest.fixture
def epq(capfd, tmp_path, monkeypatch):
    """Runs the command beside eoq.toml, requires its exit code, and gives what it printed."""
    monkeypatch.chdir(tmp_path)
    Path("eoq.toml").write_text(EOQ, "utf-8")

    def run(*arguments, code=0):
        found = main([str(argument) for argument in arguments])
        printed = capfd.readouterr()
        assert found == code, printed.err
        assert "Traceback" not in printed.err and "unexpected failure" not in printed.err
        assert not (code and printed.out)
        return printed

    return run


def solved(epq, *arguments):
    printed = epq("solve", *arguments, "--json")
    assert printed.err == ""
    return json.loads(printed.out)


def test_json_is_one_object_with_the_documented_keys(epq):
    plan = solved(epq, SCHEDULE)
    expected = {"model": "time-varying", "form": "exact", "method": "ipopt", "status": "optimal"}
    assert plan.items() >= (expected | {"shadow_prices": {}, "warnings": []}).items()
    assert plan["policy"]["cycles"] == 6
    assert plan["cost"] == pytest.approx(8891.6001194, rel=1e-9)
    assert sum(plan["costs"].values()) == pytest.approx(plan["cost"], rel=1e-14)
    assert max(plan["check"]["cost_error"], plan["check"]["violation"]) <= 1e-8


def test_the_table_fits_a_pipe(epq):
    text = epq("solve", SCHEDULE).out
    assert "8891.6" in text.replace(",", "") and "holding" in text and "check" in text.lower()
    assert "\x1b" not in text and max(map(len, text.splitlines())) <= 80


def test_solve_py_keeps_the_log_off_standard_output(tmp_path):
    (tmp_path / "eoq.toml").write_text(EOQ, "utf-8")
    command = [sys.executable, ROOT / "solve.py", "eoq.toml", "--json", "--verbose"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True, timeout=120)
    assert json.loads(done.stdout)["cost"] == pytest.approx(EOQ_COST, rel=1e-9)
    assert "Number of Iterations" in done.stderr


def test_solve_py_passes_on_the_exit_code(tmp_path):
    command = [sys.executable, ROOT / "solve.py", "absent.toml"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=120)
    assert (done.returncode, done.stdout) == (2, "")
    assert done.stderr.startswith("Error: absent.toml: no such file")


def test_form_overrides_the_file(epq):
    flat = ["--set", "forgetting_rate=0.5", "--form", "published"]
    plan = solved(epq, SCHEDULE, *flat)
    assert plan["form"] == "published"
    assert plan["costs"]["setup"] == pytest.approx(200 * plan["policy"]["cycles"] ** 2 / 2)  # (3.9), b = 1


def test_set_takes_numbers_and_expressions_and_can_mend_a_file(epq):
    Path("eoq.toml").write_text(EOQ.replace("= 8", "= -8"), "utf-8")
    plan = solved(epq, "eoq.toml", "--set", "setup_cost=32", "--set", "holding_cost = 0.225 * 3^2")
    assert plan["cost"] == pytest.approx(6 * EOQ_COST, rel=1e-9)


def test_set_picks_an_item_by_name_or_by_index(epq):
    file = data_folder() / "common_cycle.toml"
    items = tomllib.loads(file.read_text("utf-8"))["items"]
    items[0]["setup_cost"], items[1]["setup_cost"] = 50, 70
    plan = solved(epq, file, "--set", "setup_cost['1']=50", "--set", "setup_cost[1]=70")
    expected = reference.common_cycle.price({"items": items}, plan["policy"]["cycle_time"])
    assert plan["cost"] == pytest.approx(expected.cost, rel=1e-9)


@pytest.mark.parametrize("heading", ["unit_cost[Cream 30%]", "Unit cost [cream 30%] (€)", "Unit Cost (Cream 30%)"])
def test_a_batch_heading_picks_an_item_by_name(epq, heading):
    rates = "production_rate = 900\ndemand_rate = 100\nsetup_cost = 5\nholding_cost = 1\n"
    items = "".join(f'[[items]]\nname = "{name}"\n{rates}' for name in ("Kefir", "Cream 30%"))
    Path("dairy.toml").write_text(f'model = "common-cycle"\n{items}')
    Path("rows.csv").write_text(f"{heading},setup_cost [EUR]\n3,7\n", "utf-8")
    epq("batch", "dairy.toml", "rows.csv", "--jobs=1")
    row = pd.read_csv("rows-results.csv").iloc[0]
    assert row["cost.production"] == pytest.approx(3 * 100)
    assert row["cost.setup"] * row["cycle_time"] == pytest.approx(2 * 7)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16-le", "utf-16-be", "cp1252"])
def test_a_file_saved_by_notepad(epq, encoding):
    mark = "\ufeff" if "16" in encoding else ""
    Path("eoq.toml").write_bytes((mark + EOQ.replace("\n", "\r\n")).encode(encoding))
    assert solved(epq, "eoq.toml", "--time-limit", 60)["cost"] == pytest.approx(EOQ_COST, rel=1e-9)


@pytest.mark.parametrize("model", reference.MODELS)
def test_every_listed_model_has_a_commented_example_that_solves(epq, model):
    assert model in epq("models").out.splitlines()
    file = Path(model.replace("-", "_") + ".toml")
    assert f"epq solve {file}" in epq("new", model).out
    assert file.read_text("utf-8") == epq("new", model, "-").out
    assert file.read_text("utf-8").count("#") > 3
    assert solved(epq, file).items() >= {"model": model, "status": "optimal"}.items()


def test_new_never_overwrites(epq):
    assert "eoq.toml exists already" in epq("new", "breakdown", "eoq.toml", code=2).err
    assert Path("eoq.toml").read_text("utf-8") == EOQ


def test_help_and_version(epq):
    text = epq("--help").out
    assert all(word in text for word in ("solve", "models", "new", "Exit codes"))
    text = epq("solve", "-h").out
    assert all(flag in text for flag in ("--json", "--form", "--set", "--verbose", "--time-limit"))
    assert epq("--version").out.split()[-1] == version("epq-formulations")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("solve", "FILE"),
        ("slove", "slove"),
        ("solve .", "is a folder"),
        ("solve eoq.toml --jsno", "--json"),
        ("solve eoq.toml --form exakt", "Did you mean 'exact'"),
        ("solve eoq.toml --form=", "no form ''"),
        ("solve eoq.toml --time-limit -1", "time_limit = -1"),
        ("solve eoq.toml --time-limit soon", "'soon'"),
        ("solve eoq.toml --set setup_cost", "write --set name=value"),
        ("solve eoq.toml --set =3", "write --set name=value"),
        ("solve eoq.toml --set setup_cots=3", "Did you mean 'setup_cost'"),
        ("solve eoq.toml --set setup_cost=nan", "setup_cost = nan"),
        ("solve eoq.toml --set setup_cost=1,5", "decimal point"),
        ("solve eoq.toml --set setup_cost[0]=1", "Give it whole"),
        ("solve eoq.toml --set setup_cost=9^9^9^9 --json", "too large"),
        ("new breakdwn", "Did you mean 'breakdown'"),
        ("new breakdown absent/plant.toml", "does not exist"),
        pytest.param("new breakdown " + "x" * 300, "Cannot write", id="long name"),
    ],
)
def test_bad_input_exits_with_2(epq, arguments, message):
    assert message in epq(*arguments.split(), code=2).err


@pytest.mark.parametrize(
    ("swaps", "words"),
    [
        ('[constraints]\nsmall = "lot_size <= 100"\nlarge = "lot_size >= 200"', ["small", "large"]),
        ("[costs]\nholding = false", ["no finite"]),
    ],
)
def test_no_optimum_exits_with_3(epq, swaps, words):
    Path("eoq.toml").write_text(EOQ + swaps, "utf-8")
    message = epq("solve", "eoq.toml", "--json", code=3).err
    assert all(word in message for word in words)


def test_running_out_of_time_exits_with_4(epq):
    assert "time limit of 1e-06 s" in epq("solve", SCHEDULE, "--time-limit", 1e-6, "--json", code=4).err
