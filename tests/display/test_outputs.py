import csv
import datetime
import io
import json
import re

import numpy as np
import openpyxl
import pandas as pd
import pytest

import formulations as fm
from formulations.display import plots
from formulations.display.saving import require_target
from formulations.files.spreadsheets import csv_text, xlsx_bytes
from formulations.landscape import nearby
from tests.display_cases import AWKWARD, DEMAND, forecast, solved
from tests.reference import examples


@pytest.fixture(autouse=True)
def no_survey(monkeypatch):
    monkeypatch.setattr(nearby, "survey", lambda plan, cache: None)


def saved(name, path):
    solved(name).save(path)
    return path


@pytest.mark.parametrize("name", ["bai", "dairy", "states", "eoq"])
def test_csv_is_the_plans_table_at_full_precision(name, tmp_path):
    found = pd.read_csv(saved(name, tmp_path / "plan.csv"))
    pd.testing.assert_frame_equal(found, solved(name).table(), rtol=1e-13, atol=0)


def test_csv_has_a_byte_order_mark_only_if_it_needs_one(tmp_path):
    assert saved("dairy", tmp_path / "a.csv").read_bytes().startswith(b"\xef\xbb\xbfitem,")
    assert saved("bai", tmp_path / "b.csv").read_bytes().startswith(b"cycle,")


@pytest.mark.parametrize("text", ["=1+1", "+1", "-x", "@x", " =1", "007", "1e5", "1/2", "1.50", "4006381333931"])
def test_csv_guards_text_that_a_spreadsheet_would_change(text):
    assert list(csv.reader(io.StringIO(csv_text([text], [[text]])))) == [[f"'{text}"]] * 2


def test_csv_leaves_other_values_alone():
    row = [
        "12",
        "7 Up",
        "a,b",
        "\t=1\r",
        -1.5,
        np.float64(0.1),
        None,
        np.nan,
        datetime.datetime(2025, 3, 1, 6),
    ]
    assert csv_text([], [row]) == '12,7 Up,"a,b",\\t=1\\r,-1.5,0.1,,,2025-03-01 06:00\n'


def test_workbook_has_the_plan_costs_constraints_and_summary(tmp_path):
    plan, book = solved("tank"), pd.read_excel(saved("tank", tmp_path / "plan.xlsx"), sheet_name=None)
    assert list(book) == ["plan", "costs", "constraints", "summary"]
    assert book["plan"]["lot_size"].to_numpy() == pytest.approx(plan["lot_size"], rel=1e-14)
    assert dict(book["costs"].to_numpy()) == pytest.approx(plan.costs | {"total": plan.cost}, rel=1e-14)
    price = pytest.approx(plan.shadow_prices["tank"])
    assert book["constraints"].iloc[0].tolist() == ["tank", True, 0, price, "peak_stock <= 11"]
    assert dict(book["summary"].to_numpy())["cycles"] == 8


def test_workbook_keeps_names_as_text_and_dates_as_dates(tmp_path):
    names = openpyxl.load_workbook(saved("awkward", tmp_path / "a.xlsx"))["plan"]["A"][1:]
    assert [cell.value for cell in names] == [n.replace("\x1b", r"\x1b").replace("\n", r"\n") for n in AWKWARD]
    assert {cell.data_type for cell in names} == {"s"}
    dated = openpyxl.load_workbook(saved("dated", tmp_path / "d.xlsx"))["plan"]
    assert dated["B2"].value == datetime.datetime(2025, 3, 1)


def test_workbook_takes_values_that_a_cell_cannot_hold():
    data = xlsx_bytes({"odd": (["=a"] * 4, iter([[np.inf, np.nan, "\x00\ufffe", "#N/A"]]))})
    assert list(openpyxl.load_workbook(io.BytesIO(data))["odd"].values)[1] == (
        "inf",
        None,
        r"\x00\ufffe",
        "#N/A",
    )


def test_json_is_the_plans_dict(tmp_path):
    assert json.loads(saved("overloaded", tmp_path / "plan.JSON").read_text()) == solved("overloaded").to_dict()


@pytest.mark.parametrize(("ending", "start"), [("png", b"\x89PNG"), ("svg", b"<?xml"), ("pdf", b"%PDF")])
def test_plots_in_each_format(ending, start, tmp_path):
    assert saved("eoq", tmp_path / f"plan.{ending}").read_bytes().startswith(start)


def test_report_is_self_contained_and_escapes_names(tmp_path):
    page = saved("awkward", tmp_path / "plan.html").read_text("utf-8")
    assert [link[:22] for link in re.findall(r'(?:src|href)="([^"]*)', page)] == ["data:image/png;base64,"]
    assert "<b>" not in page and "<script" not in page and "\x1b" not in page
    assert page.count("&lt;b&gt;x&lt;/b&gt;") >= 2 and "<b>" not in page  # in the plan and in the inputs
    assert all(f"<h3>{title}</h3>" in page for title in ("Plan", "Cost per unit time", "Constraints", "Check", "Items"))


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("dated", "2025-03-06<"),
        ("breakdown", "distribution = uniform, low = 0, high = 0.1"),
        ("bai", "100 + 150*t"),
    ],
)
def test_report_states_the_inputs(name, expected, tmp_path):
    assert expected in saved(name, tmp_path / "plan.html").read_text("utf-8").partition("<h2>Inputs")[2]


def test_notebook_fragment_is_short_and_escaped():
    assert "&lt;b&gt;" in solved("awkward")._repr_html_()
    fragment = solved("many")._repr_html_()
    assert "100 of 120 rows are left out" in fragment and "<html" not in fragment


@pytest.mark.parametrize(
    ("flag", "name", "message"),
    [
        ("--output", "plan.png", r"must end in \.csv, \.xlsx or \.json\. For \.png, use --plot"),
        ("--report", "plan", r"must end in \.html"),
        ("--plot", "absent/plan.png", "absent does not exist"),
        ("--plot", "", "is a folder"),
    ],
)
def test_unsuitable_targets_are_refused(flag, name, message, tmp_path):
    with pytest.raises(fm.InputError, match=message):
        require_target(flag, tmp_path / name)


def test_a_failed_save_leaves_the_old_file(tmp_path, monkeypatch):
    (path := tmp_path / "plan.png").write_text("old")
    monkeypatch.setattr(plots, "draw_terms", None)
    with pytest.raises(TypeError):
        saved("eoq", path)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


def write(frame, path):
    if path.suffix == ".csv":
        return frame.to_csv(path, index=False)
    with pd.ExcelWriter(path) as book:
        pd.DataFrame({"note": ["first sheet"]}).to_excel(book, sheet_name="notes", index=False)
        return frame.to_excel(book, sheet_name="data", index=False)


@pytest.mark.parametrize("ending", ["csv", "xlsx"])
@pytest.mark.parametrize("kind", ["items", "forecast"])
def test_an_input_table_is_never_overwritten_but_an_old_plan_is(kind, ending, tmp_path):
    source, old = tmp_path / f"input.{ending}", tmp_path / f"old.{ending}"
    write(pd.DataFrame(examples.dairy()["items"] if kind == "items" else {"sold": DEMAND}), source)
    problem = fm.CommonCycle(items=source) if kind == "items" else forecast({"file": source, "column": "sold"})
    plan, before = problem.solve(), source.read_bytes()
    with pytest.raises(fm.InputError, match="which would be lost"):
        plan.save(source)
    assert source.read_bytes() == before
    old.write_text("anything")
    plan.save(old)
    plan.save(old)
    assert old.stat().st_size > 100
