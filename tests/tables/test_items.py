"""Item tables in text files and DataFrames."""

import subprocess
import sys

import pandas as pd
import pytest

from formulations import limits
from formulations.errors import InputError, LimitError
from formulations.tables.items import read_items

KNOWN = ("demand_rate", "setup_cost", "deterioration_rate", "deterioration_cost")
CLEAN = {"name": ["007", "Crème"], "demand_rate": [1400.0, 600.0], "setup_cost": [420.5, 510.0]}
PLAIN = "name,demand_rate,setup_cost\n007,1400,420.5\nCrème,600,510\n"


def load(source, **options):
    return read_items(source, known=KNOWN, required=("name", "demand_rate"), **options)


@pytest.fixture
def read(tmp_path):
    def read(text, codec="utf-8", **settings):
        (tmp_path / "items.csv").write_bytes(text.encode(codec))
        return load({"file": "items.csv", **settings}, folder=tmp_path)

    return read


@pytest.mark.parametrize("codec", ["utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize(
    "text",
    [
        PLAIN,
        PLAIN.replace(",", "\t").replace("\n", "\r"),
        PLAIN.replace(",", " | "),
        PLAIN.replace("\n", ",\n\n"),
        PLAIN.replace("5\n", "5,\n").replace("0\n", "0,\n"),
        "sep=;\n" + PLAIN.replace(",", ";"),
        f"```csv\n{PLAIN}```\n",
        f"Name,Week 12\nPlan; draft; 3; of; 4\n\n{PLAIN},,\n",
        PLAIN + "Total,2000,930.5\n",
        PLAIN + "Summe:,2000,\n",
        'Product,"Set-up\ncost ($)", DemandRate\n"007" , $420.50,"1,400"\nCrème,$510,600\n',
        "Plan;;\r\n;;\r\nNAME;Demand Rate;Setup cost [€]\r\n007;1.400;420,5 €\r\nCrème;600;510 €\r\n;;",
        ",name,demand_rate,setup_cost,notes\n0,007,1400,420.5,new\n1,Crème,600,510,4\n",
    ],
)
def test_each_spelling_gives_the_clean_table(read, text, codec):
    assert read(text, codec) == CLEAN


@pytest.mark.parametrize(
    ("cell", "value"),
    [
        ("1 234,5", 1234.5),
        ("1\xa0234", 1234),
        ("1\u202f234\u202f567", 1234567),
        ("CHF 1’234.50", 1234.5),
        ("1.234.567", 1234567),
        ("12,34,567.5", 1234567.5),
        ("4,5 %", 0.045),
        ("0,004", 0.004),
        ("1,250E+03", 1250),
        ("-$5", -5),
        ("−.5", -0.5),
        ("１２．５", 12.5),
    ],
)
def test_numbers(read, cell, value):
    assert read(f"name;demand_rate\na;{cell}")["demand_rate"] == [value]


@pytest.mark.parametrize("cell", ["nan", "inf", "1e999", "1_000", "10²", "1,2,3", "12 34", "5 kg", "#N/A", "-"])
def test_not_numbers(read, cell):
    with pytest.raises(InputError, match=r"row 2, column 'demand_rate': .* is not a number"):
        read(f"name;demand_rate\na;{cell}")


def test_an_ambiguous_number_needs_evidence_or_the_setting(read):
    text = 'name,Demand rate\n1.5,"1,400"\n'
    with pytest.raises(InputError, match=r"items.csv, row 2, column 'Demand rate': '1,400' .*decimal"):
        read(text)
    assert read(text, decimal=".")["demand_rate"] == [1400]
    assert read(text, decimal=",")["demand_rate"] == [1.4]
    assert read(text + "b,2.5")["demand_rate"] == [1400, 2.5]
    assert read("name,demand_rate\na,1.125")["demand_rate"] == [1.125]
    with pytest.raises(InputError, match="does not fit decimal"):
        read(PLAIN, decimal=",")


def test_further_numeric_columns_are_kept(read):
    items = read("name,demand_rate,Shelf Life,deterioration_note,bin\na,1,7,keep cold,3\nb,2,9,,\n")
    assert items == {"name": ["a", "b"], "demand_rate": [1, 2], "shelf_life": [7, 9]}


def test_a_percent_sign_in_the_heading(read):
    assert read("name,demand_rate,Deterioration rate (%)\na,1,4.5\nb,1,0.7")["deterioration_rate"] == [
        0.045,
        0.007,
    ]


@pytest.mark.parametrize(
    "heading", ["deteriation_rate", "Deterioration", "det. rate", "decay rate", "rate of deterioration"]
)
def test_a_misspelt_optional_column_is_not_defaulted(read, heading):
    with pytest.raises(InputError, match="Did you mean 'deterioration_rate'"):
        read(f"name,demand_rate,{heading}\na,1,0.1\nb,1,")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "is empty"),
        ("name,demand_rate\n", "no rows of data"),
        ("name,demand\na,1", "Did you mean 'demand_rate'"),
        ("name demand_rate\na 1", "delimiter"),
        ("name,demand_rate\n\na,", "row 3, column 'demand_rate' is empty"),
        ("name,demand_rate\n,1", "row 2, column 'name' is empty"),
        ("name,demand_rate,Demand rate\na,1,2", "more than one column"),
        ("name,demand_rate,\na,1,400\nb,2,", "row 2 has more cells"),
        ("name,demand_rate\na,1,400", "row 2 has more cells"),
        ("name,demand_rate,notes\na,1,400,\nb,2,", "row 2 has more cells"),
        ('name,demand_rate,notes\na,1,"open\nb,2,', "row 2 .* quote"),
        ("name,demand_rate\na,1\n* from last year,", "row 3.* footnote"),
        ("name,demand_rate\na,1\nTotal,1\nb,2", "row 3.* totals row"),
        ("name,demand_rate\na,1\nTotal,7", "row 3.* totals row"),
        ("name,demand_rate\na,3%\nb,2", "no percent sign"),
        ("name,demand_rate (%)\na,0.03", "percentage or a fraction"),
        ("name,demand_rate (1000 kg)\na,3", "scales"),
        ("name,demand_rate\na,$3\nb,€3", "one unit"),
        ("name;demand_rate;position\na;1.400;1.2", "could mean 1.4 or 1400"),
        ("name;demand_rate\na;1.5\nb;1,5\nc;1.400", "could mean"),
    ],
)
def test_faults_are_named(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


def test_an_item_may_start_with_total(read):
    assert read("name,demand_rate\na,5\nTotal 0%,5")["name"] == ["a", "Total 0%"]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"delimeter": ";"}, "Did you mean 'delimiter'"),
        ({"delimiter": ";;"}, "one sign"),
        ({"decimal": 1}, "text"),
        ({"decimal": ";"}, "must be"),
        ({"sheet": "a"}, "no sheets"),
        ({"file": None}, "must be a path"),
    ],
)
def test_bad_settings(read, settings, message):
    with pytest.raises(InputError, match=message):
        read(PLAIN, **settings)


def test_limits(read):
    full = "name,demand_rate\n" + "a,1\n" * limits.ITEMS
    assert len(read(full + "Total,20000")["name"]) == limits.ITEMS
    for text in (full + "b,1", "name,demand_rate" + ",x" * limits.TABLE_COLUMNS, "," * 2_000_000):
        with pytest.raises(LimitError):
            read(text)


def test_a_dataframe_is_read_and_left_alone():
    frame = pd.DataFrame(
        {"Demand Rate": pd.array([1400, 600], "Int64"), "setup_cost": ["420,5 €", 510]}, index=CLEAN["name"]
    )
    before = frame.copy()
    assert load(frame) == load(frame.rename_axis("Name")) == load(pd.DataFrame(CLEAN)) == CLEAN
    pd.testing.assert_frame_equal(frame, before)
    frame.iloc[1, 0] = pd.NA
    with pytest.raises(InputError, match="row 2, column 'Demand Rate' is empty"):
        load(frame)


def test_a_csv_needs_no_heavy_import(tmp_path):
    (tmp_path / "a.csv").write_text(PLAIN, "utf-8")
    script = (
        "import sys; from formulations.tables import items, rows, time_series;"
        "items.read_items(sys.argv[1], known=['demand_rate'], required=[]);"
        "assert not {'pandas', 'openpyxl'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script, tmp_path / "a.csv"], check=True)
