"""What is handed out can be read: on paper, on a phone, in a paper's column and in a notebook."""

import re

import numpy as np
import openpyxl
import pytest
from pytest import approx

import formulations as fm
from formulations.api.catalogue import data_folder
from formulations.cli import main
from formulations.display.answer import answer
from formulations.display.studies_markup import latex
from formulations.display.wording import money
from tests.display_cases import PROBLEMS, solved

SHELF = {"demand_rate": 1300, "setup_cost": 8, "holding_cost": 0.225}


@pytest.mark.parametrize(
    ("value", "total", "text"),
    [(8891.600119, None, "8891.60"), (59.71734, None, "59.717"), (1212274.3, None, "1212274"), (2e-7, 100.0, "2e-07")],
)
def test_money_is_rounded_but_never_to_nothing(value, total, text):
    assert money(value, total) == text


def test_the_answer_is_a_sentence_with_its_units():
    plan = fm.SingleItem(**SHELF, units={"time": "year"}).solve()
    assert answer(plan) == "Replenish with 304.05 units every 0.2339 years, at a cost of 68.411 per year."
    assert answer(solved("bai")) == "Replenish in 6 lots over the horizon, at a cost of 8891.60 in total."


def test_the_report_has_a_picture_and_named_figures_for_a_phone(tmp_path):
    solved("bai").save(tmp_path / "plan.html")
    page = (tmp_path / "plan.html").read_text()
    assert "<h1>Replenish in 6 lots" in page and '<source media="screen and (max-width' in page
    assert page.count('data-name="lot_size"') == 6


def test_the_workbook_is_formatted_fits_a_page_and_keeps_every_digit(tmp_path):
    (plan := solved("bai")).save(tmp_path / "plan.xlsx")
    book = openpyxl.load_workbook(tmp_path / "plan.xlsx")
    assert all(sheet.sheet_properties.pageSetUpPr.fitToPage and not sheet.page_setup.fitToHeight for sheet in book)
    lots = next(column for column in book["plan"].columns if column[0].value == "lot_size")[1:]
    assert [cell.value for cell in lots] == approx(plan["lot_size"], rel=1e-14)
    assert {cell.number_format for cell in lots} == {"#,##0.000"}
    assert book["costs"]["B2"].number_format == '#,##0.00 "in total"'


def test_each_item_opens_the_cycle_with_the_stock_that_its_last_run_left():
    plan = solved("dairy")
    courses = plan.trajectory(2000)
    for item, stock in zip(plan.items, plan["stock_at_start"], strict=True):
        course = courses[courses["item"] == item]
        assert stock == approx(np.interp(plan["cycle_time"], course["time"], course["stock"]), rel=1e-6, abs=1e-6)


def test_a_constant_may_still_be_named_like_the_stock_at_the_start():
    problem = PROBLEMS["dairy"]().with_constant("stock_at_start", 5).with_cost("fee", "stock_at_start")
    assert problem.solve().costs["fee"] == 5


def test_a_wide_sweep_is_split_for_latex_and_for_a_pipe(capsys):
    path = data_folder() / "single_item.toml"
    table = fm.sweep(fm.load(path), ["deterioration_rate"], percent=[20])
    headers = re.findall(r"hline\n(parameter &.*) \\\\", latex(table))
    assert len(headers) > 1 and all(header.startswith(r"parameter & change \%") for header in headers)
    assert sum(header.count("&") - 1 for header in headers) == len(table.columns) - 4  # all but the status and the note
    assert main(["sweep", str(path), "--vary", "deterioration_rate", "--percent", "20"]) == 0
    assert max(map(len, capsys.readouterr().out.splitlines())) <= 80


def test_a_tornados_bars_are_labelled_with_their_own_lengths():
    figure = fm.tornado(fm.sweep(fm.SingleItem(**SHELF), ["setup_cost"], percent=[-19, 21]))
    assert [text.get_text() for text in figure.axes[0].texts] == ["-10%", "+10%"]  # by the square root
    assert [text.get_text() for text in figure.legends[0].texts] == ["parameter -19%", "parameter +21%"]


@pytest.mark.parametrize("flag", ["--vary", "--set"])
def test_an_items_name_may_hold_an_equals_sign(flag, tmp_path, capsys):
    (path := tmp_path / "plant.toml").write_text(
        'model = "common-cycle"\n[[items]]\nname = "fat=3%"\n'
        "production_rate = 2\ndemand_rate = 1\nsetup_cost = 1\nholding_cost = 4\n"
    )
    assert main(["sweep" if flag == "--vary" else "solve", str(path), flag, 'setup_cost["fat=3%"]=49']) == 0
    assert "14.000" in capsys.readouterr().out


def test_a_notebook_shows_an_error_as_its_message():
    with pytest.raises(fm.InputError) as caught:
        fm.SingleItem(**SHELF | {"setup_cost": -1})
    assert caught.value._render_traceback_() == [f"InputError: {caught.value}"]


def test_each_of_several_plots_is_written(tmp_path):
    paths = [tmp_path / "plan.png", tmp_path / "plan.pdf"]
    assert main(["solve", str(data_folder() / "time_varying.toml"), *(f"--plot={path}" for path in paths)]) == 0
    assert [path.read_bytes()[1:4] for path in paths] == [b"PNG", b"PDF"]
