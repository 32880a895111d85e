"""Tables in workbooks."""

import datetime
import zipfile

import openpyxl
import pytest

from formulations import limits
from formulations.errors import InputError, LimitError
from formulations.tables.items import read_items
from formulations.tables.time_series import read_time_series

TABLE = [["Name", "Demand rate"], ["a", 1400], ["b", "2,5"]]
CLEAN = {"name": ["a", "b"], "demand_rate": [1400, 2.5]}
SHEET = "xl/worksheets/sheet1.xml"


@pytest.fixture
def path(tmp_path):
    return tmp_path / "book.xlsx"


def save(path, formats=(), hidden=(), **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        sheet.sheet_state = "hidden" if title in hidden else "visible"
        for row in rows:
            sheet.append(row)
        for cell, style in formats:
            sheet[cell].number_format = style
    book.save(path)


def edit(path, part, *changes):
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name).decode() for name in archive.namelist()}
    for old, new in changes:
        assert old in parts[part]
        parts[part] = parts[part].replace(old, new)
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in parts.items():
            archive.writestr(name, content)


def save_result(path, result):
    with zipfile.ZipFile(path) as archive:
        empty = next(tag for tag in ("<v />", "<v/>", "<v></v>") if tag in archive.read(SHEET).decode())
    edit(path, SHEET, (empty, f"<v>{result}</v>"))


def read(path, **settings):
    return read_items({"file": path, **settings}, known=["demand_rate"], required=["name", "demand_rate"])


def test_the_table_is_found_on_its_sheet_below_a_title_and_above_totals(path):
    rows = [["Week 12"], [], *([None, *row] for row in TABLE), [], [None, "Total", "=SUM(C4:C5)"]]
    save(path, hidden=["Old"], Notes=[["Name", "Ann"]], Old=TABLE, Plan=rows)
    assert read(path) == CLEAN


def test_several_tables_need_the_sheet_setting(path):
    save(path, May=TABLE[:2], June=TABLE)
    with pytest.raises(InputError, match=r"'May', 'June'.*`sheet`"):
        read(path)
    assert read(path, sheet="june") == read(path, sheet=2) == CLEAN
    with pytest.raises(InputError, match="no sheet 'Juno'"):
        read(path, sheet="Juno")


def test_formats_that_change_the_meaning(path):
    rows = [["name", "demand_rate (%)"], [7, 0.03], [8.0, 4.5]]
    save(path, formats=[("A2", "000"), ("B2", "0%"), ("B3", '0.0"%"')], Plan=rows)
    assert read(path) == {"name": ["007", "8"], "demand_rate": [0.03, 0.045]}


def test_a_formula_needs_a_saved_result(path):
    for result in (None, 0, 14):  # a library that writes formulas leaves nothing, or 0
        save(path, Plan=[*TABLE, ["c", "=2*7"]])
        if result is not None:
            save_result(path, result)
        if result:
            assert read(path)["demand_rate"] == [1400, 2.5, 14]
        else:
            with pytest.raises(InputError, match=r"row 4, column 'Demand rate': .*'=2\*7' has no saved"):
                read(path)


def test_a_calculated_zero_is_zero(path):
    save(path, Plan=[*TABLE, ["c", "=2*0"]])
    save_result(path, 0)
    edit(path, "xl/workbook.xml", ('fullCalcOnLoad="1"', ""))
    assert read(path)["demand_rate"] == [1400, 2.5, 0]


@pytest.mark.parametrize("claim", ["A1:XFD1048576", "A1:A1"])
def test_claimed_dimensions_are_ignored(path, claim):
    save(path, Plan=TABLE)
    edit(path, SHEET, ("A1:B3", claim))
    assert read(path) == CLEAN


@pytest.mark.parametrize("change", [('<row r="3"', '<row r="999999999"'), ('r="B3"', 'r="XFD3"')])
def test_far_cells_are_refused(path, monkeypatch, change):
    monkeypatch.setattr(limits, "TABLE_ROWS", 1000)
    save(path, Plan=TABLE)
    edit(path, SHEET, change)
    with pytest.raises(LimitError):
        read(path)


def test_a_small_file_that_unpacks_large(path, monkeypatch):
    monkeypatch.setattr(limits, "UNPACKED_XLSX_BYTES", 1_000_000)
    save(path, Plan=TABLE)
    edit(path, SHEET, ("<sheetData>", "<sheetData>" + " " * 1_000_000))
    with pytest.raises(LimitError, match="unpacks"):
        read(path)


@pytest.mark.parametrize(("data", "message"), [(b"PK\x03\x04cut", "damaged"), (b"\xd0\xcf\x11\xe0", "old xls")])
def test_not_a_workbook(path, data, message):
    path.write_bytes(data)
    with pytest.raises(InputError, match=message):
        read(path)


def test_a_dated_forecast(path):
    days = (datetime.date(2024, 2, 29), datetime.date(2024, 3, 1))
    save(path, Plan=[["When", "Sales"], [days[1], 5], [days[0], "4"]])
    assert read_time_series({"file": path, "column": "sales"}) == ((4, 5), days)
