"""Whatever a table holds, only our own errors come out, and what is read is right."""

import io
import math
import zipfile
from contextlib import suppress

import openpyxl
import pandas as pd
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from formulations.errors import InputError
from formulations.tables.items import read_items
from formulations.tables.rows import read_rows
from formulations.tables.time_series import read_time_series

quick = settings(max_examples=100, derandomize=True, deadline=None, database=None)

AWKWARD = ["", "1", "1,400", "0.5", "3%", "€", '"', "\0", "1e308", "Total", "name", "rate", "date", "(%)"]
DATES = ["2024-01-31", "01/02/24", "Feb-24", "2024Q1", "2024-W54", "9999-12-31", "45292", "2024"]
cells = st.sampled_from(AWKWARD + DATES) | st.text(max_size=5) | st.text("0123456789.,-/ e%", max_size=10)
options = st.dictionaries(
    st.sampled_from(["sheet", "encoding", "delimiter", "decimal", "date_order"]),
    st.sampled_from([",", " ", "\\", "]", "dmy", "utf-16", "idna", "unicode_escape", 1, None, []]),
    max_size=1,
)


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("fuzz") / "table"


def read_every_way(table, forecast):
    with suppress(InputError):
        items = read_items(table, known=["rate"], required=[])
        assert all(map(math.isfinite, items.get("rate", [])))
        assert len(set(map(len, items.values()))) <= 1
    with suppress(InputError):
        rows = read_rows(table, known=["rate"])
        assert len(list(rows)) == len(rows)
    with suppress(InputError):
        figures, dates = read_time_series(forecast)
        assert all(map(math.isfinite, figures))
        assert dates is None or len(set(dates)) == len(figures)


def read_file(path, data, **given):
    path.write_bytes(data)
    read_every_way({"file": path, **given}, {"file": path, "column": "rate", **given})


@quick
@given(st.sampled_from([b"", b"\xff\xfe", b"name,rate\n", b"sep="]), st.binary(max_size=60), options)
def test_any_bytes(path, start, data, given):
    read_file(path, start + data, **given)


@quick
@given(
    st.sampled_from([["name", "rate"], ["date", "rate"], ["rate"], ["?"], []]),
    st.lists(st.lists(cells, min_size=1, max_size=3), max_size=4),
    st.sampled_from(",;\t"),
    options,
)
def test_any_cells(path, header, rows, delimiter, given):
    read_file(path, "\n".join(map(delimiter.join, [header, *rows])).encode(), **given)


@quick
@given(st.lists(st.sampled_from(DATES) | st.dates().map(str), min_size=1, max_size=4))
def test_any_dates(path, dates):
    read_file(path, ("date,rate\n" + "".join(f"{day},1\n" for day in dates)).encode())


values = cells | st.floats() | st.dates() | st.sampled_from([None, True, 10**400, 1j, (1, 2), pd.NA, pd.NaT])


@quick
@example([], pd.NaT)
@given(st.lists(st.tuples(values, values), max_size=3), values)
def test_any_dataframe(rows, heading):
    frame = pd.DataFrame(rows, columns=pd.Index([heading, "rate"], object, tupleize_cols=False), dtype=object)
    index = pd.Index([row[0] for row in rows], object, tupleize_cols=False)
    read_every_way(frame, pd.Series([row[1] for row in rows], index, dtype=object))


@pytest.fixture(scope="module")
def parts():
    book = openpyxl.Workbook()
    for row in (["name", "rate"], ["a", 1.5], ["b", "=1+1"]):
        book.active.append(row)
    book.save(buffer := io.BytesIO())
    with zipfile.ZipFile(buffer) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


@settings(quick, max_examples=30)
@given(
    st.sampled_from(["xl/worksheets/sheet1.xml", "xl/workbook.xml", "xl/styles.xml"]),
    st.integers(0, 800),
    st.sampled_from([b"", b"9", b"x", b"-", b"<"]),
)
def test_a_damaged_workbook(path, parts, part, place, byte):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        for name, data in parts.items():
            archive.writestr(name, data[:place] + byte + data[place + 1 :] if name == part else data)
    read_file(path, buffer.getvalue())


@quick
@given(
    st.lists(st.tuples(st.integers(0, 10**9), st.integers(0, 4)), min_size=1, max_size=4),
    st.sampled_from([",.", ".,", " ,", "'.", "\xa0,"]),
)
def test_numbers_in_one_style_are_read_right_or_refused(path, numbers, style):
    texts = [f"{digits / 10**places:,.{places}f}" for digits, places in numbers]
    rows = "".join(f"a;{text.translate(str.maketrans(',.', style))}\n" for text in texts)
    path.write_text("name;rate\n" + rows, "utf-8")
    try:
        rates = read_items(path, known=["rate"], required=[])["rate"]
    except InputError as error:
        assert "could mean" in str(error)
        rates = read_items({"file": path, "decimal": style[1]}, known=["rate"], required=[])["rate"]
    assert rates == [float(text.replace(",", "")) for text in texts]
