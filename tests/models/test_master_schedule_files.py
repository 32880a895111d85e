"""What a planner gives `master-schedule`, and what they get back."""

import datetime
import json
from math import inf
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from pytest import approx

import formulations as fm
from formulations.cli import main
from tests.reference.master_schedule import Cohorts

MONDAY = datetime.date(2027, 1, 4)
PLANT = {
    "demand": [[40, 0, 60], [30, 30, 30]],
    "production_rate": 20,
    "setup_time": [1, 0.5],
    "setup_cost": [90, 60],
    "holding_cost": 0.5,
    "shelf_life": [inf, 2],
    "capacity": [9, 0, 8],
}
COST = Cohorts(PLANT).least_cost()
ITEMS = """\
Product,Production rate (per hour),Setup time (min),Setup cost,Holding cost (per week),Shelf life (days)
=rye,20,60,90,3.5,
007,20,30,60,3.5,2
"""
LONG = "Date,SKU,Qty\n2027-01-04,007,30\n2027-01-04,=rye,40\n2027-01-05,007,30\n2027-01-06,007,30\n2027-01-06,=rye,60\n"
INSTANCE = """\
model = "master-schedule"
items = "items.csv"
[parameters]
demand = {demand}
capacity = {{ mon = 9, tue = 9, wed = 8, thu = 9, fri = 9, sat = 0, sun = 0, 2027-01-05 = 0 }}
[units]
capacity = "hours"
"""
LIST = '{ file = "demand.csv", item_column = "SKU", column = "Qty", missing = 0 }'


@pytest.fixture
def bakery(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def write(table=LONG, demand=LIST, more=""):
        for name, text in {
            "items.csv": ITEMS,
            "demand.csv": table,
            "b.toml": INSTANCE.format(demand=demand) + more,
        }.items():
            (tmp_path / name).write_text(text)
        return fm.load("b.toml")

    return write


@pytest.mark.parametrize(
    ("table", "demand"),
    [
        (LONG, LIST),
        ("Date,007,=rye\n2027-01-04,30,40\n2027-01-05,30,0\n2027-01-06,30,60\n", '"demand.csv"'),
        ("Item,2027-01-04,2027-01-05,2027-01-06\n007,30,30,30\n=rye,40,0,60\n", '{ file = "demand.csv" }'),
    ],
    ids=["long", "down", "across"],
)
def test_demand_either_way_round_is_matched_by_name(bakery, table, demand):
    plan = bakery(table, demand).solve(gap=0)
    assert (plan.cost, plan.items, plan.time_unit) == (approx(COST), ("=rye", "007"), "day")
    assert plan.to_dict()["periods"] == ["2027-01-04", "2027-01-05", "2027-01-06"]
    assert plan.warnings == ["'Shelf life (days)' is empty for ['=rye'], which means none."]


def test_an_item_in_only_one_table_is_named(bakery):
    with pytest.raises(fm.InputError, match=r"no figures for '=rye'.*figures for '=ryes', which the items lack"):
        bakery(LONG.replace("=rye", "=ryes"))


def test_dataframes_and_a_capacity_table():
    days = pd.date_range(MONDAY, periods=3)
    given = {"demand": pd.DataFrame(dict(zip("ab", PLANT["demand"], strict=True)), days)}
    given["capacity"] = pd.Series([5, *PLANT["capacity"]], pd.date_range(end=days[-1], periods=4))
    plan = fm.MasterSchedule(**PLANT | given).solve(gap=0)
    assert (plan.cost, plan.items) == (approx(COST), ("a", "b"))


def test_weeks_add_up_the_weekdays_and_round_shelf_life_down():
    week = {"mon": 2, "tue": 2, "wed": 2, "thu": 2, "fri": 1, "sat": 0, "sun": 0, "2027-01-22": 0}
    given = {"capacity": week, "start_date": MONDAY, "period": "week", "shelf_life": [inf, 20]}
    plan = fm.MasterSchedule(**PLANT | given, units={"shelf_life": "days"}).solve(gap=0)
    assert plan.cost == approx(Cohorts(PLANT | {"capacity": [9, 9, 8]}).least_cost())
    assert "rounded down" in plan.warnings[0]


def test_listed_items_may_each_lack_a_parameter():
    items = [
        {"name": "a", "demand": [40, 0, 60], "shortage_cost": 0.1},
        {"name": "b", "demand": [30] * 3, "shelf_life": 2},
    ]
    shared = {name: value for name, value in PLANT.items() if name not in ("demand", "shelf_life")}
    cost = Cohorts(PLANT | {"shortage_cost": [0.1, inf]}).least_cost()
    assert fm.MasterSchedule(items=items, **shared).solve(gap=0).cost == approx(cost)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"demand": None}, "demand is missing"),
        ({"demand": [[1, 2, 3], [1, 2]]}, "2 periods for one item and 3"),
        ({"demand": [[1, 2, 3], [1, -2, 3]]}, "demand is -2 for '2' in period 2"),
        ({"demand": "many"}, "a number for each period"),
        ({"demand": np.ones((2, 1001))}, "1,000 periods"),
        ({"capacity": [9, 9]}, "2 figures for 3 periods"),
        ({"capacity": dict.fromkeys(["mon", "tue", "wed", "thu", "fri", "sat", "sun"], 8)}, "start_date"),
        ({"capacity": {"mon": 8}}, "no figure for tue"),
        ({"capacity": {"monday": 8}}, "mon to sun"),
        ({"shelf_life": 0.5}, "less than one period"),
        ({"max_overtime": 3}, "without overtime_cost"),
        ({"production_rate": 0}, "production_rate"),
        ({"units": {"setup_time": "min"}}, "what capacity counts"),
    ],
)
def test_bad_input_is_named(changes, words):
    with pytest.raises(fm.InputError, match=words):
        fm.MasterSchedule(**PLANT | changes).solve()


@pytest.mark.parametrize(
    "saved", ['"plan.xlsx", sheet = "plan"', '"plan.csv", item_column = "item", column = "lot_size"']
)
def test_a_saved_plan_is_priced_again(bakery, saved):
    plan = bakery().solve()
    plan.save(saved.split('"')[1])
    again = bakery(more=f"[fix]\nlot_size = {{ file = {saved} }}\n").with_parameters(setup_cost=0).solve()
    assert again["lot_size"] == approx(plan["lot_size"])
    assert again.cost == approx(plan.cost - plan.costs["setup"])


def test_the_first_days_are_frozen(bakery, tmp_path):
    (tmp_path / "lots.csv").write_text("Date,SKU,Qty\n2027-01-03,007,5\n2027-01-04,007,70\n2027-01-04,=rye,45\n")
    lots = {"file": "lots.csv", "item_column": "SKU", "column": "Qty"}
    plan = bakery().fix(lot_size=lots | {"first": 2}).with_parameters(deterioration_cost=5).solve()
    assert plan["lot_size"] == approx(np.array([[45, 0, 55], [70, 0, 30]]))
    with pytest.raises(fm.InputError, match="Sun 2027-01-03, outside the plan"):
        bakery().fix(lot_size=lots)


def test_numbered_periods_keep_their_numbers_when_planning_again(tmp_path):
    def plant(text):
        (tmp_path / "demand.csv").write_text(text)
        return fm.MasterSchedule(demand=tmp_path / "demand.csv", setup_cost=50, holding_cost=1, deterioration_cost=9)

    plant("Day,rye\n1,10\n2,80\n3,10\n").solve().save(tmp_path / "plan.xlsx")
    lots = {"file": tmp_path / "plan.xlsx", "sheet": "plan", "first": 1}
    plan = plant("Day,rye\n2,80\n3,5\n4,70\n").fix(lot_size=lots).solve()
    assert (plan.to_dict()["periods"], plan["lot_size"][0]) == ([2, 3, 4], approx([90, 0, 65]))
    with pytest.raises(fm.InputError, match="no period of the plan"):
        plant("Day,rye\n8,80\n9,5\n").fix(lot_size=lots)


def test_a_table_without_dates_in_a_plan_with_them_is_pointed_out(tmp_path):
    (tmp_path / "demand.csv").write_text("Item,Tue,Wed\nrye,5,6\n")
    plan = fm.MasterSchedule(demand=tmp_path / "demand.csv", start_date=MONDAY).solve()
    assert "taken in order, as Mon 2027-01-04 to Tue 2027-01-05" in plan.warnings[0]


def test_one_date_and_one_item_can_be_changed(bakery):
    changes = {"capacity.2027-01-05": 9, "safety_stock[=rye]": 5, "demand[007]": [1, 2, 3]}
    stated = {"capacity": [9, 9, 8], "safety_stock": [5, 0], "demand": [[40, 0, 60], [1, 2, 3]]}
    assert bakery().with_parameters(changes).solve(gap=0).cost == approx(Cohorts(PLANT | stated).least_cost())


def test_the_command_shows_the_days_and_writes_the_grids(bakery, capsys):
    bakery()
    assert main(["solve", "b.toml", "--gap=0", "--output=plan.xlsx", "--output=plan.json", "--report=plan.html"]) == 0
    lines = [line.split() for line in capsys.readouterr().out.splitlines()]
    assert ["2027-01-04", "Mon", "6.5", "of", "9", "=rye", "40,", "007", "60"] in lines
    book = openpyxl.load_workbook("plan.xlsx")
    assert book.sheetnames[:4] == ["plan", "stock", "load", "waste"]
    header, rye, _ = book["plan"].iter_rows()
    assert ([cell.value for cell in rye], rye[0].data_type) == (["=rye", 40, None, 60], "s")
    assert (header[1].value.date(), book["plan"].page_setup.orientation) == (MONDAY, "landscape")
    assert json.loads(Path("plan.json").read_text())["bound"] == approx(COST)


def test_the_plot_shows_load_and_stock(bakery):
    load, stock, _ = bakery().solve().plot().axes
    assert [bar.get_height() for bar in load.containers[0]] == approx([6.5, 0, 6])
    assert stock.lines[1].get_ydata() == approx([30, 0, 0])


def test_sweeps_batches_and_comparisons(bakery):
    problem = bakery()
    table = fm.sweep(problem, {"demand": None, "capacity.mon": [1]}, percent=10, gap=0)
    more = Cohorts(PLANT | {"demand": np.multiply(PLANT["demand"], 1.1)}).least_cost()
    assert table["cost"].tolist()[:2] == approx([COST, more])
    assert table["status"].tolist() == ["optimal", "optimal", "infeasible"]
    rows = pd.DataFrame({"setup_time (h)": [0.1], "shelf_life[007]": [3]})
    cost = Cohorts(PLANT | {"setup_time": 0.1, "shelf_life": [inf, 3]}).least_cost()
    assert fm.batch(problem, rows, "out.csv", gap=0).table()["cost"].tolist() == approx([cost])
    compared = fm.compare(problem, {"ahead": lambda _: {"lot_size": [[50, 0, 50], [60, 0, 30]]}})
    assert compared["cost"].tolist() == approx([COST, COST + 10])


def test_headings_of_items_may_share_a_unit_but_lots_cannot_have_another(bakery):
    wide = "Date,=rye (kg),007 (kg)\n2027-01-04,40,30\n2027-01-05,0,30\n2027-01-06,60,30\n"
    problem = bakery(wide, '{ file = "demand.csv" }')
    assert problem.solve().cost == approx(COST)
    Path("lots.csv").write_text(wide.replace("kg", "t"))
    with pytest.raises(fm.InputError, match=r"lot_size: its table is in 't' but demand is in 'kg'"):
        problem.fix(lot_size="lots.csv")
    with pytest.raises(fm.InputError, match="no figures for '007'"):
        bakery(wide.replace("007 (kg)", "007 (t)"), '{ file = "demand.csv" }')


def test_a_closure_in_the_wrong_year_is_pointed_out_but_next_years_holiday_is_not(bakery):
    changed = bakery().with_parameters({"capacity.2026-01-06": 0, "capacity.2028-01-05": 0, "capacity.2027-05-01": 0})
    assert [note[:23] for note in changed.solve().warnings if "year" in note] == ["capacity for 2026-01-06"]


def test_a_short_lot_is_not_blamed_on_the_item_that_it_would_displace():
    plant = fm.MasterSchedule(demand={"a": [50], "b": [40]}, production_rate=10, capacity=9.8)
    with pytest.raises(fm.InfeasibleError, match=r"for 'a' by 5\. "):
        plant.fix(lot_size={"a": [45], "b": [53]}).solve()


def test_the_printed_grid_shows_that_a_lot_is_not_whole(tmp_path):
    fm.MasterSchedule(demand={"a": [100.4], "b": [200]}).solve().save(tmp_path / "plan.xlsx")
    sheet = openpyxl.load_workbook(tmp_path / "plan.xlsx")["plan"]
    assert (sheet["B2"].number_format, sheet["B3"].number_format) == ("#,##0.0", "#,##0")
