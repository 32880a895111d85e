"""Sales histories: order and till lines, several series in one list, and periods across the top."""

from datetime import date, datetime

import openpyxl
import pandas as pd
import pytest

import formulations as fm
from formulations.errors import InputError
from formulations.tables.time_series import read_item_series, read_series

TILL = """Timestamp;Store;SKU;Qty
15.01.2024 08:15;north;A;2
15.01.2024 09:15;north;B;1,5
15.01.2024 17:00;south;A;3
16.01.2024 08:15;north;A;4
16.01.2024 09:15;North ;A;-1
23.01.2024 10:00;north;A;5
"""
SUMMED = {"column": "Qty", "repeated": "sum", "missing": 0}


@pytest.fixture
def source(tmp_path):
    def source(text, **settings):
        (tmp_path / "sales.csv").write_text(text, "utf-8")
        return {"file": tmp_path / "sales.csv", **settings}

    return source


@pytest.mark.parametrize(
    ("settings", "figures"),
    [
        ({}, (6.5, 3, 0, 0, 0, 0, 0, 0, 5)),
        ({"where": {"store": "north", "SKU": "A"}}, (2, 3, 0, 0, 0, 0, 0, 0, 5)),
        ({"where": {"SKU": ["A", "B"]}, "period": "week"}, (9.5, 5)),
        ({"item_column": "SKU", "row": "A", "period": "month"}, (13,)),
    ],
)
def test_till_lines_are_added_up(source, settings, figures):
    assert read_series(source(TILL, **SUMMED, **settings)).figures == {"": figures}


@pytest.mark.parametrize(
    ("text", "settings", "message"),
    [
        (TILL, {"column": "Qty"}, r'where = \{ Store = "north" \}.* repeated = "sum".* missing = 0'),
        (TILL, {"column": "Qty", "repeated": "sum"}, "2024-01-17 is missing.* missing = 0"),
        (TILL, {**SUMMED, "where": {"Store": "nort"}}, "Did you mean 'north'"),
        (TILL, {**SUMMED, "item_column": "SKU"}, r'where = \{ SKU = "A" \}'),
        (TILL, {"column": "B"}, r'long list.* where = \{ SKU = "B" \}'),
        (TILL, {"column": "Qty", "repeated": "mean"}, 'must be "sum"'),
        (TILL + "* returns are negative", SUMMED, "row 8.* footnote"),
        ("Item,W1,W2\n1001,1,2\n1002,3,4", {"column": "1001"}, 'wide table.* row = "1001"'),
        (",2024-01-01,2024-01-02\n1001,1,2\n1002,3,4", {"column": "1001"}, 'wide table.* row = "1001"'),
        ("date,1001,1002\n2024-01-01,1,2\n2024-01-02,3,4", {"row": "1001"}, 'column = "1001"'),
        ("Item,Store,W1,W2\nA,x,1,2\nA,y,3,4", {"row": "A"}, r'where = \{ Store = "x" \}'),
        ("Item,W1,W2,W4\nA,1,2,3", {"row": "A"}, "period 3 is missing"),
    ],
)
def test_the_message_gives_the_setting_to_add(source, text, settings, message):
    with pytest.raises(InputError, match=message):
        read_series(source(text, **settings))


@pytest.mark.parametrize(
    ("headings", "period"),
    [
        ("W1,W2,W3", "week"),
        ("1,2,3", None),
        ("Nov,Dec,Jan", "month"),
        ("Jan-24,Feb-24,Mar-24", "month"),
        ("2024-01-01,2024-01-02,2024-01-03", "day"),
        ("w/c 15/01/2024,w/c 22/01/2024,w/c 29/01/2024", "week"),
        ("202352,202401,202402", "week"),
        ("KW 1/2024,KW 2/2024,KW 3/2024", "week"),
        ("Jan 30,Jan 31,Feb 1", None),
        ("Sales Jan,Sales Feb,Sales Mar", None),
    ],
)
def test_periods_across_the_top(source, headings, period):
    text = f"Sales by item\n\nItem,Name,{headings},Total\n1001,Milk,4,5,6,15\n1002,Tea,1,2,3,6\nTotal,,5,7,9,21"
    series = read_series(source(text, row=1001))
    assert (series.figures, series.period, series.notes) == ({"": (4, 5, 6)}, period, ())


@pytest.mark.parametrize(
    "text",
    [
        "year,month,Qty\n2024,Feb,3\n2023,Nov,4\n2023,Nov,6\n2023,Dec,1",
        "year,week,Qty\n2024,2,3\n2023,51,4\n2023,51,6\n2023,52,1",
        "week,Qty\n202402,3\n202351,4\n202351,6\n202352,1",
        "week,Qty\nW4,3\nW1,4\nW1,6\nW2,1",
        "date,Qty\n2024-01-04,3\n2024-01-01,14\n2024-01-01,(4)\n2024-01-02,2\n2024-01-02,1-",
    ],
)
def test_lines_in_any_order_find_their_periods(source, text):
    assert read_series(source(text, **SUMMED)).figures == {"": (10, 1, 0, 3)}


@pytest.mark.parametrize(
    ("text", "settings", "note"),
    [
        (TILL, SUMMED, "whatever they have under 'Store', 'SKU'"),
        (TILL, {**SUMMED, "period": "week"}, "the last week has only part of its days"),
        ("week,Qty\n1,5\n2,5\n4,1", {"column": "Qty"}, "goes from 2 to 4"),
        ("week,Qty\n1,5\n1,5\n2,1", {"column": "Qty"}, "repeats its periods"),
        ("store,Qty\na,5\nb,5\na,1\nb,3", {"column": "Qty"}, "several series"),
        ("store,Qty\na,5\n,5\na.,1\nb,3", {"column": "Qty", "where": {"store": "a"}}, "leaves out 2 rows, from row 3"),
        ("Item,W1,W2,Stock\nA,1,2,9", {"row": "A"}, "not taken as periods: 'Stock'"),
        ("Item,Actual Jan,Plan Feb,Plan Mar\nA,1,2,9", {"row": "A"}, "not taken as periods: 'Actual Jan'"),
    ],
)
def test_what_is_assumed_or_left_out_is_noted(source, text, settings, note):
    assert note in " ".join(read_series(source(text, **settings)).notes)


@pytest.mark.parametrize(
    ("text", "settings"),
    [
        ("date,Product,Qty\n2024-01-01,A,1\n2024-01-02,A,2\n2024-01-02,B,3", {"item_column": "Product", "missing": 0}),
        ("Product,2024-01-01,2024-01-02\nA,1,2\nB,0,3", {}),
        ("date,A,B\n2024-01-01,1,0\n2024-01-02,2,3", {}),
    ],
)
def test_every_item_has_a_series_in_any_layout(source, text, settings):
    series = read_item_series(source(text, **settings))
    assert (series.figures, series.dates) == ({"A": (1, 2), "B": (0, 3)}, (date(2024, 1, 1), date(2024, 1, 2)))


def test_more_lines_than_a_forecast_may_have_periods(source):
    moments = pd.date_range("2024-01-01", periods=12_000, freq="7min")
    lines = pd.DataFrame({"time": moments, "Qty": moments.minute % 5})
    expected = lines.set_index("time")["Qty"].resample("D").sum()
    assert read_series(source(lines.to_csv(index=False), **SUMMED)).figures == {"": tuple(expected)}


@pytest.mark.parametrize("heading", ["Milk 3.5%", "Milk (1.5 %)"])
def test_a_percentage_in_a_name_is_no_unit(source, heading):
    assert read_series(source(f"day,{heading}\n1,100\n2,200", column=heading)).figures == {"": (100, 200)}


def test_a_flat_spread_is_a_step(source):
    demand = source("day,Qty\n1,10\n2,30", column="Qty", spread="flat")
    plan = fm.TimeVarying(demand_rate=demand, setup_cost=1000, holding_cost=1).solve()
    assert plan.cost == pytest.approx(1000 + 10 * 0.5 + 30 * 1.5)


def workbook(path, rows, merged):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    book.active.merge_cells(merged)
    book.active["C2"].number_format = "0.0_%"
    book.save(path)
    return path


def test_a_merged_cell_counts_in_each_of_its_rows(tmp_path):
    days = [datetime(2024, 1, day, 9, 30) for day in (1, 2)]
    rows = [["Store", "Date", "Qty"], ["north", days[0], 4], [None, days[1], 5], ["south", days[0], 9]]
    sales = {"file": workbook(tmp_path / "sales.xlsx", rows, "A2:A3"), "column": "Qty", "where": {"Store": "north"}}
    assert read_series(sales).figures == {"": (4, 5)}

    rows = [["Order no.", "setup_cost", "holding_cost"], ["007", 50, 2], ["008", None, 8]]
    problem = fm.SingleItem(demand_rate=100, setup_cost=1, holding_cost=1)
    table = fm.batch(problem, workbook(tmp_path / "rows.xlsx", rows, "B2:B3"))
    assert list(table["cost"]) == pytest.approx([(2 * 50 * 100 * holding) ** 0.5 for holding in (2, 8)])
    assert list(table.iloc[:, 2]) == ["007", "008"]


@pytest.mark.parametrize("rows", [{"cycles": [1, 2]}, {"form": ["published"]}, {"lead": ["2*3"]}])
def test_a_column_that_seems_to_set_something_is_not_carried_along(rows):
    problem = fm.SingleItem(demand_rate=100, setup_cost=1, holding_cost=1)
    with pytest.raises(InputError, match="To carry it along"):
        fm.batch(problem, pd.DataFrame(rows).assign(setup_cost=2))
