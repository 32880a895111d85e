"""The few kinds of value that a table's cell holds, whatever the table came from.

Workbooks and DataFrames hold many types. Reducing them to text, numbers and dates lets one set of readers serve
every source.
"""

import datetime
import math
import numbers
import sys
import unicodedata
from decimal import Decimal
from typing import Literal

Cell = str | int | float | datetime.date
"""Text has no outer blanks, numbers are finite, and an empty cell is ""."""

Record = tuple[int, list[Cell]]
"""A row's number as the user sees it, and its cells."""

BLANKS = " \t\n\r\v\f\0\x1a\xa0\u2007\u2009\u200b\u200e\u200f\u202f\u3000\ufeff"


class Percentage(float):
    """A fraction that a spreadsheet shows with a percent sign."""


class UnsavedFormula(str):
    """A formula whose result is not in the workbook."""


def is_pandas(source: object, kind: Literal["DataFrame", "Series"]) -> bool:
    """Whether `source` is of this pandas class, without importing pandas to find out."""
    return isinstance(source, getattr(sys.modules.get("pandas"), kind, ()))


def to_cell(value: object) -> Cell:
    """A value from a workbook or a DataFrame as a cell."""
    if value is None:
        return ""
    if isinstance(value, str):
        return value.strip(BLANKS)
    if isinstance(value, bool):
        return str(value)
    if isinstance(value, float | int | numbers.Real | Decimal):
        try:
            number = float(value)
        except (OverflowError, ValueError):
            return "inf"
        if not math.isfinite(number):
            return str(number)
        return value if isinstance(value, int) else number
    if isinstance(value, datetime.date) and value == value:  # pandas' NaT passes for a date
        return datetime.date(value.year, value.month, value.day)
    return str(value).strip(BLANKS)


def to_text(cell: Cell) -> str:
    """A cell as a name or a label: 7.0 is "7"."""
    return str(cell).removesuffix(".0") if isinstance(cell, float) else str(cell)


def folded(cell: Cell) -> str:
    """A label in a form that ignores case, spacing and how accents are stored."""
    return " ".join(unicodedata.normalize("NFKC", to_text(cell)).casefold().split())
