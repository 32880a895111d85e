"""Batch tables."""

import tracemalloc

import pandas as pd
import pytest

from formulations import limits
from formulations.errors import InputError, LimitError
from formulations.tables.rows import BatchRow, read_rows

KNOWN = ("demand_rate", "unit_cost", "repair_time")


@pytest.fixture
def read(tmp_path):
    def read(text):
        (tmp_path / "rows.csv").write_text(text, "utf-8")
        return read_rows(tmp_path / "rows.csv", known=KNOWN)

    return read


def test_numbers_expressions_and_labels(read):
    rows = read("Runs\nID;Demand Rate;Repair time.Rate;Unit cost [0]\n007;100 + 5*t;1.400;\n\n8;2,5;;3%\n")
    assert rows.columns == ("id", "demand_rate", "repair_time.rate", "unit_cost[0]")
    assert len(rows) == 2
    expected = [
        BatchRow(1, {"id": "007", "demand_rate": "100 + 5*t", "repair_time.rate": 1400.0}),
        BatchRow(2, {"id": "8", "demand_rate": 2.5, "unit_cost[0]": 0.03}),
    ]
    assert list(rows) == list(rows) == expected


def test_a_bad_row_does_not_stop_the_rest(read):
    ambiguous, split, good, totals = read('id,demand_rate\na,"1,400"\nb,1,400\nc,7\nTotal,9\n')
    assert "row 2, column 'demand_rate': '1,400'" in ambiguous.error
    assert "more cells" in split.error
    assert (ambiguous.values, split.values) == ({"id": "a"}, {"id": "b"})
    assert good == BatchRow(3, {"id": "c", "demand_rate": 7.0})
    assert "totals row" in totals.error


def test_a_dataframe():
    frame = pd.DataFrame({"demand_rate": [1.5, None], "Label": [1, 2]})
    assert [row.values for row in read_rows(frame, known=KNOWN)] == [
        {"demand_rate": 1.5, "label": "1"},
        {"label": "2"},
    ]


def test_faults_of_the_whole_table(read, monkeypatch):
    with pytest.raises(InputError, match="Did you mean 'demand_rate'"):
        read("demnd_rate\n1")
    monkeypatch.setattr(limits, "TABLE_ROWS", 3)
    with pytest.raises(LimitError, match="3 rows"):
        read("demand_rate\n1\n2\n3\n4")


def test_memory_does_not_grow_with_the_rows(tmp_path):
    path = tmp_path / "rows.csv"
    peaks = []
    for count in (2_000, 10_000):
        path.write_text("id,demand_rate\n" + "".join(f"{n:060},{n}\n" for n in range(count)))
        tracemalloc.start()
        total = sum(row.values["demand_rate"] for row in read_rows(path, known=KNOWN))
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
        assert total == count * (count - 1) / 2
    assert peaks[1] < 1.3 * peaks[0]
