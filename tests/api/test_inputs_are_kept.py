"""No command or function replaces a file that it read."""

import shutil

import pandas as pd
import pytest

import formulations as fm
from formulations.api.catalogue import data_folder
from formulations.cli import main
from formulations.display.studies_saving import save_study


@pytest.fixture
def plant(tmp_path, monkeypatch):
    for name in ("plant.toml", "plant.csv"):
        shutil.copy(data_folder() / name, tmp_path)
    (tmp_path / "rows.csv").write_text("setup_cost\n100\n")
    (tmp_path / "link.csv").symlink_to("plant.csv")
    (tmp_path / "twin.csv").hardlink_to(tmp_path / "plant.csv")
    for name in ("instance.json", "instance.html", "instance.nl", "instance.png"):
        shutil.copy(tmp_path / "plant.toml", tmp_path / name)
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.mark.parametrize(
    "command",
    [
        "sweep plant.toml --vary setup_cost --output plant.csv",
        "sweep plant.toml --vary setup_cost --output link.csv",
        "sweep instance.png --vary setup_cost --plot instance.png",
        "compare plant.toml --method ipopt --output ./twin.csv",
        "solve plant.toml --output plant.csv",
        "solve instance.json --output instance.json",
        "solve instance.html --report instance.html",
        "export instance.nl instance.nl",
        "batch plant.toml rows.csv --output rows.csv --resume",
        "batch plant.toml rows.csv --output plant.csv --resume",
    ],
)
def test_a_command_refuses_to_write_over_its_input(command, plant, capsys):
    before = {path: path.read_bytes() for path in plant.iterdir()}
    assert main(command.split()) == 2
    assert "read as input" in capsys.readouterr().err
    assert {path: path.read_bytes() for path in plant.iterdir()} == before


@pytest.mark.parametrize("jobs", [1, 2])
def test_a_table_that_only_one_point_of_a_sweep_reads_is_kept(jobs, plant):
    (plant / "high.csv").write_text("sold\n5\n9\n7\n")
    problem = fm.TimeVarying(horizon=3, demand_rate=6, setup_cost=5, holding_cost=1)
    table = fm.sweep(problem, {"demand_rate": [{"file": "high.csv"}]}, jobs=jobs)
    with pytest.raises(fm.InputError, match="read as input"):
        save_study(table, "high.csv")


def test_the_name_of_a_deleted_input_is_free_again(plant):
    plan = fm.load("plant.toml").solve()
    (plant / "plant.csv").unlink()
    plan.save("plant.csv")
    plan.save("plant.csv")
    assert "lot_size" in pd.read_csv("plant.csv")


def test_the_table_behind_a_dataframe_is_known_by_its_content(plant):
    plan = fm.CommonCycle(items=pd.read_csv("plant.csv")).solve()
    with pytest.raises(fm.InputError, match="a table of items"):
        plan.save("plant.csv")
