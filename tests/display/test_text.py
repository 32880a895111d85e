import io
import math
import re
import subprocess
import sys

import pytest
from rich.cells import cell_len

import formulations as fm
from formulations.api.catalogue import data_folder
from formulations.display.outline import outline
from formulations.display.terminal import plan_text, print_plan
from formulations.display.wording import aligned, worded
from tests.display_cases import PROBLEMS, solved
from tests.reference import examples


def prose(plan):
    return " ".join(str(plan).split())


@pytest.mark.parametrize("name", PROBLEMS)
def test_text_fits_80_columns_and_gives_the_total_and_the_check(name):
    plan = solved(name)
    text = plan_text(plan)
    assert max(map(cell_len, text.splitlines())) <= 80
    assert "\x1b" not in text
    title, total = re.search(r"^Cost (.*?)\n.*?^  total +(\S+)$", text, re.MULTILINE | re.DOTALL).groups()
    assert float(total) == pytest.approx(plan.cost, rel=5e-5)
    assert len(total.partition(".")[2]) == 2 or len(total.replace(".", "").lstrip("-0")) <= 5 or "." not in total
    assert title == ("in total" if name in ("bai", "tank", "dated") else "per unit time")
    assert "Passed re-simulation" in text


@pytest.mark.parametrize("name", ["bai", "awkward", "dated"])
def test_no_number_or_heading_is_cut(name):
    plan = solved(name)
    words = set(plan_text(plan).split())
    for heading, values in list(plan.columns().items())[1:]:
        assert {heading, *" ".join(aligned(values)).split()} <= words


@pytest.mark.parametrize(
    ("values", "expected"),
    [
        ([0.0, -0.0, 12.5, None], ["0", "0", "12.5000", ""]),
        ([123456789.4, 1000.0], ["123456789", "1000"]),
        ([5000.0, 0.00123], ["5000", "0.00123"]),
        ([1e-9, 2.0], ["1e-09", "2"]),
        ([float("inf"), 1.5], ["inf", "1.5"]),
    ],
)
def test_only_zero_reads_zero(values, expected):
    assert aligned(values) == expected


def test_a_large_number_keeps_its_digits():
    assert (worded(999999.7), worded(-12345678.9)) == ("1000000", "-12345679")


def test_total_keeps_five_digits_when_revenue_cancels_cost():
    plan = PROBLEMS["eoq"]().with_cost("sales", -68.4).solve()
    assert f"total {math.sqrt(2 * 8 * 1300 * 0.225) - 68.4:.5g}" in prose(plan)


def test_a_skipped_state_and_the_other_optimum():
    text = prose(solved("states"))
    assert " 1 0 0 2 13.5731 " in text
    assert "775.64 (7.805 more, 1%) at state_time = [7.20344, 0]" in text


def test_constraints_show_slack_price_and_expression():
    assert "tank yes 0 -68.4945 tank: peak_stock <= 11" in prose(solved("tank"))


def test_published_form_shows_its_real_cost_and_warns():
    text = prose(solved("overloaded"))
    assert "With cycle_time held, this plan really costs 87042.04 " in text
    assert "breaks 'machine'" in text
    assert "Warnings The machine is overloaded" in text


def test_long_plans_lose_their_middle():
    text = prose(solved("many"))
    assert "item 0 " in text and "item 119 " in text and "item 60 " not in text
    assert "90 of 120 rows are left out. For all, use --output" in text


def test_names_are_not_markup_or_escape_codes():
    text = plan_text(solved("awkward"))
    assert "[red]x" in text and "酸奶" in text and r"a\x1b[2J\nb" in text


@pytest.mark.parametrize(("encoding", "expected"), [("ascii", r"Cr\xe8me"), ("cp1252", "Crème")])
def test_narrow_encodings_keep_columns_straight(encoding, expected, monkeypatch):
    monkeypatch.setattr(sys, "stdout", stream := io.TextIOWrapper(io.BytesIO(), encoding))
    print_plan(solved("dairy"))
    stream.seek(0)
    table = stream.read().splitlines()[3:9]
    assert expected in table[3]
    assert len(set(map(len, table))) == 1


def test_a_users_vector_of_another_length_is_not_spread_over_the_rows():
    problem = PROBLEMS["dairy"]().with_variable("spare", 1, 2, size=6).with_cost("spares", "sum(spare)")
    plan = problem.solve()
    assert "spare" not in plan.columns()
    assert plan.overall()["spare[5]"] == pytest.approx(1)
    assert "spare[5]" in str(plan)


def test_printing_imports_neither_pandas_nor_matplotlib():
    script = (
        "import sys, formulations as fm; print(fm.load(sys.argv[1]).solve());"
        "assert not {'pandas', 'matplotlib', 'jinja2'} & set(sys.modules)"
    )
    command = [sys.executable, "-c", script, data_folder() / "time_varying.toml"]
    assert "8891.60\n" in subprocess.run(command, capture_output=True, text=True, check=True).stdout


def test_outline_names_the_models_parts_and_the_users_changes():
    problem = PROBLEMS["tank"]().with_variable("shifts", 1, 3, integer=True).with_cost("crew", "5 * shifts")
    text = repr(problem.without("holding").fix(cycles=9))
    assert max(map(len, text.splitlines())) <= 80
    for part in (
        "time-varying, exact form",
        "start_time[9]",
        "shifts: whole, from 1 to 3",
        "fixed cycles = 9",
        "tank: peak_stock <= 11",
        "costs setup, production, deterioration crew: 5 * shifts",
        "dropped holding",
        "lot_size[9]",
    ):
        assert part in " ".join(text.split())


def test_outline_gives_no_number_of_cycles_unless_it_is_fixed():
    text = repr(fm.TimeVarying(**examples.BAI))
    assert "start_time[cycles]" in text and "[2]" not in text


def test_outline_without_a_formulation_has_the_users_part():
    assert "tank: peak_stock <= 11" in outline(PROBLEMS["tank"]().spec, None)
