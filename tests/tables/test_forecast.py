"""Forecasts and their dates."""

from datetime import date

import pandas as pd
import pytest

from formulations import limits
from formulations.errors import InputError, LimitError
from formulations.tables.time_series import read_time_series


@pytest.fixture
def read(tmp_path):
    def read(text, **settings):
        (tmp_path / "f.csv").write_text(text, "utf-8")
        return read_time_series({"file": "f.csv", "column": "sales", **settings}, folder=tmp_path)

    return read


def dated(cells, heading="Date"):
    return f"{heading};Sales\n" + "".join(f"{cell};{n}\n" for n, cell in enumerate(cells.split("|"), 1))


@pytest.mark.parametrize(
    ("cells", "first", "last"),
    [
        ("2024-02-28|2024-02-29|2024-03-01", "2024-02-28", "2024-03-01"),
        ("2024-03-30T00:00+01:00|2024-03-31T00:00+01:00|2024-04-01T00:00+02:00", "2024-03-30", "2024-04-01"),
        ("11/01/2024|12/01/2024|13/01/2024", "2024-01-11", "2024-01-13"),
        ("1/11/24|1/12/24|1/13/24", "2024-01-11", "2024-01-13"),
        ("13.01.24|14.01.24|15.01.24", "2024-01-13", "2024-01-15"),
        ("05/01/2024|12/01/2024", "2024-01-05", "2024-01-12"),
        ("Mon, 1 Jan 2024|8-Jan-24|January 15th, 2024", "2024-01-01", "2024-01-15"),
        ("2024-01-31|2024-02-29|2024-03-31", "2024-01-31", "2024-03-31"),
        ("2023-01-30|2023-02-28|2023-03-30", "2023-01-30", "2023-03-30"),
        ("2024-01|Février 2024|März 2024", "2024-01-01", "2024-03-01"),
        ("Dec-23|Jan-24|Feb-24", "2023-12-01", "2024-02-01"),
        ("2023Q4|Q1 2024|2024-Q2", "2023-10-01", "2024-04-01"),
        ("2020-W52|2020-W53|2021-W01", "2020-12-21", "2021-01-04"),
        ("2023|2024|2025", "2023-01-01", "2025-01-01"),
        ("20240131|20240201", "2024-01-31", "2024-02-01"),
        ("45292|45293", "2024-01-01", "2024-01-02"),
    ],
)
def test_dates(read, cells, first, last):
    figures, dates = read(dated(cells))
    assert figures == tuple(range(1, cells.count("|") + 2))
    assert (str(dates[0]), str(dates[-1])) == (first, last)


def test_rows_are_sorted_by_a_column_found_by_its_content(read):
    text = "Forecast\n\n" + dated("2024-01-03|2024-01-01|2024-01-02", "When") + "Total;6\n"
    assert read(text) == ((2, 3, 1), (date(2024, 1, 1), date(2024, 1, 2), date(2024, 1, 3)))
    assert read(text, date_column=False) == ((1, 2, 3), None)


def test_an_ambiguous_order_needs_the_setting(read):
    text = dated("01/02/2024|01/03/2024")
    with pytest.raises(InputError, match=r"row 2, column 'Date': '01/02/2024' .*date_order"):
        read(text)
    assert read(text, date_order="dmy")[1] == (date(2024, 2, 1), date(2024, 3, 1))
    assert read(text, date_order="mdy")[1] == (date(2024, 1, 2), date(2024, 1, 3))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (dated("2024-01-01|2024-01-02|2024-01-04"), "2024-01-03 is missing"),
        (dated("2024-01-01|2024-01-15|2024-01-22"), "2024-01-08 is missing"),
        (dated("2024-01|2024-02|2024-04"), "2024-03-01 is missing"),
        (dated("2024-01-01|2024-01-02|2024-01-01"), "2024-01-01 is repeated, in rows 2 and 4"),
        (dated("2024-01-01|2024-01-08|2024-01-15|2024-01-20"), "2024-01-20 .* weekly"),
        (dated("2024-02-28|2024-02-29|2024-02-30", "When"), "row 4.* not a date"),
        (dated("2024-01-01||2024-01-03"), "row 3, column 'Date' is empty"),
        (dated("13/01/2024|01/14/2024"), "another order"),
        (dated("24/01/05|24/01/06"), "date_order"),
        ("start,end,sales\n2024-01-01,2024-01-07,1\n2024-01-08,2024-01-14,1", "date_column"),
        ("sales\n1\n2\n\n4", "row 4, column 'sales' is empty"),
        ("sales\n\n2\n3", "row 2, column 'sales' is empty"),
        ("week,sales\n1,1\n2,2\nAverage,1.5", "row 4.* totals row"),
        ("week,sales\n1,\n2,4", "row 2, column 'sales' is empty"),
        ("week,sale\n1,2", "Did you mean 'sale'"),
    ],
)
def test_faults_are_named(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


def test_without_dates(read):
    assert read("sales\n1,5\n0\n2\n") == ((1.5, 0, 2), None)
    assert read("year,month,sales\n2024,1,5\n2024,2,6\n2024,3,7\n,,18") == ((5, 6, 7), None)
    assert read("Sales (kg),Sales (€)\n1,2", column="Sales (€)") == ((2,), None)
    with pytest.raises(LimitError, match="periods"):
        read("sales\n" + "1\n" * (limits.PERIODS + 1))


def test_series():
    months = (date(2024, 1, 1), date(2024, 2, 1))
    for index in (
        pd.period_range("2024-01", periods=2, freq="M"),
        pd.date_range("2024-01-01", periods=2, freq="MS", tz="Asia/Tokyo"),
        ["2024-01-01", "2024-02-01"],
    ):
        assert read_time_series(pd.Series([3, 4], index)) == ((3, 4), months)
    assert read_time_series(pd.Series([3, 4], [2023, 2024])) == ((3, 4), None)
    with pytest.raises(InputError, match=r"row 2.* is empty"):
        read_time_series(pd.Series([3, None]))
