"""Rows that speak about the data and hold none: a row of units under the header, and footnotes."""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import islice

from formulations import limits
from formulations.errors import InputError, brief
from formulations.tables.cells import Cell, Record, UnsavedFormula
from formulations.tables.headers import Vocabulary, is_figure
from formulations.tables.table import SplitRow, Table
from formulations.tables.units import read_unit

_NO_UNIT = re.compile(r"#?n[/.]?a\.?|t|.*[+=<>].*", re.IGNORECASE)  # a gap, or an expression
_MARKED = re.compile(r"[*†‡#¹²³]+ ?\w+ \w|\(?\d\) |(?:foot)?notes?\b.* |(?:source|quelle|nb|n\.b\.|remarks?) ?:", re.I)
_SENTENCE = re.compile(r"[^\W\d]+[,:]? +[^\W\d]+[,:]? +\w|^[^\W\d]+: ")


def with_units_row(table: Table, vocabulary: Vocabulary) -> Table:
    """The table with a first row of units taken as the units of its columns, if it has one."""
    row, cells = next(islice(table.body(), 1), (0, []))
    if isinstance(cells, SplitRow) or any(is_figure(cell) or isinstance(cell, UnsavedFormula) for cell in cells):
        return table
    texts = [str(cell) for cell in cells] + [""] * len(table.names)
    sought = [text for text, name in zip(texts, table.names, strict=False) if vocabulary.holds_figures(name)]
    if not any(_is_unit(text, vocabulary) for text in sought):
        return table

    def body() -> Iterator[Record]:
        return islice(table.body(), 1, None)

    units = [f"{unit} {text}".strip() if text not in unit else unit for unit, text in zip(table.units, texts)]  # noqa: B905
    return replace(table, units=units, body=body, header_row=row)


def _is_unit(text: str, vocabulary: Vocabulary) -> bool:
    unit = read_unit(text)
    words = re.findall(r"\w+", text)
    named = bool(words) and all(vocabulary.holds_figures(word) or word.isdigit() for word in words)
    if _NO_UNIT.fullmatch(text) or (vocabulary.paths and (named or "*" in text)):
        return False
    return unit.understood or bool(unit.per)


def footnote(table: Table, record: Record, *, marked: bool = False) -> str | None:
    """The message for a row of prose, if this is one. With `marked`, it must start as footnotes do."""
    filled: Sequence[Cell] = list(dict.fromkeys(cell for cell in record[1] if cell != ""))
    first = str(filled[0])[:200] if filled else ""
    if not (_MARKED.match(first) or (not marked and _SENTENCE.search(first))) or any(map(is_figure, filled)):
        return None
    return (
        f"{table.label}, row {record[0]} has no numbers and looks like a footnote: {brief(first)}."
        " Delete it or, if it is data, fill it in."
    )


def data_rows(table: Table) -> Iterator[Record]:
    """The rows of a table that must hold nothing else. A split row is an error."""
    for record in table.records(limits.TABLE_ROWS, "rows"):
        if isinstance(record[1], SplitRow):
            raise InputError(footnote(table, record) or table.split_row(record))
        yield record


def refuse_footnotes(table: Table, records: Iterable[Record]) -> None:
    for record in records:
        if message := footnote(table, record):
            raise InputError(message)
