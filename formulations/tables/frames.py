"""Tables in pandas objects.

A DataFrame or a Series becomes the same `Table` as a file does, and so meets the same checks. pandas itself is not
imported.
"""

from __future__ import annotations

import re
from collections.abc import Iterator, Sized
from dataclasses import replace
from typing import TYPE_CHECKING

from formulations import limits
from formulations.errors import LimitError
from formulations.tables.cells import Cell, Record, to_cell, to_text
from formulations.tables.headers import Vocabulary
from formulations.tables.table import Table, check_width

if TYPE_CHECKING:
    from pandas import DataFrame, Index, Series


def open_frame(frame: DataFrame, vocabulary: Vocabulary) -> Table:
    """A DataFrame as a table. Its index becomes columns if it is named, and "name" if it is unnamed text."""
    label = "The DataFrame"
    _check_length(label, frame)
    check_width(label, frame.shape[1])
    header = [_heading(column) for column in frame.columns]
    columns = [frame.iloc[:, position] for position in range(frame.shape[1])]
    for level, title in enumerate(frame.index.names):
        index = frame.index.get_level_values(level)
        heading = _heading(title) or ("name" if index.inferred_type in ("string", "categorical") else "")
        if heading and vocabulary.name(heading) not in vocabulary.columns(header)[0]:
            header.insert(0, heading)
            columns.insert(0, index)

    def body() -> Iterator[Record]:
        for number, cells in enumerate(zip(*map(_cells, columns), strict=True), 1):
            if cells.count("") < len(cells):
                yield number, list(cells)

    return replace(Table.under(label, (0, list(header)), vocabulary, body), from_pandas=True)


def open_series(series: Series) -> Table:
    """A Series as a table of two columns, its index and its values."""
    label = "The Series" if series.name is None else f"The Series {str(series.name)!r}"
    _check_length(label, series)
    index = series.index
    if hasattr(index, "start_time"):  # periods
        index = index.start_time

    def body() -> Iterator[Record]:
        for number, cells in enumerate(zip(_cells(index.to_flat_index()), _cells(series), strict=True), 1):
            yield number, list(cells)

    return Table(label, ["index", "values"], ["index", "values"], ["", ""], body, from_pandas=True)


def _check_length(label: str, data: Sized) -> None:
    if len(data) > limits.TABLE_ROWS:
        raise LimitError(f"{label} has more than the limit of {limits.TABLE_ROWS:,} rows. Use fewer.")


def _heading(title: object) -> str:
    text = to_text(to_cell(title[-1] if isinstance(title, tuple) and title else title))
    return "" if re.fullmatch(r"Unnamed: \d+", text) else text


def _cells(column: Series | Index) -> Iterator[Cell]:
    return ("" if missing else to_cell(value) for value, missing in zip(column, column.isna(), strict=True))
