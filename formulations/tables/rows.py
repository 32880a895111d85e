"""Batch tables: each row overrides some parameters, and a bad row does not stop the rest.

A fault in the header is raised at once; a fault in a row travels with that row. Rows are streamed, so a long file
is never held in memory.
"""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice

from formulations import limits
from formulations.errors import InputError, brief
from formulations.tables.cells import Record, UnsavedFormula, to_text
from formulations.tables.dates import read_date
from formulations.tables.headers import Vocabulary, misspelling_of, stem
from formulations.tables.notation import Notation
from formulations.tables.numerals import read_numeral
from formulations.tables.remarks import footnote
from formulations.tables.sources import open_source
from formulations.tables.table import SplitRow, Table
from formulations.tables.totals import says_total

LABEL_COLUMNS = ("name", "id", "label", "scenario")
_IDENTIFYING = re.compile(
    r"(?:^|[_.])(?:id|name|label|scenario|no|nr|num|number|code|key|ref|reference|index|sku|ean|uuid)\d*$|^(?:id|no)_"
    r"|^(?:case|run|row|item|product|article|part|material|instance|variant|store|site|plant|customer|order|date"
    r"|line|machine|job|batch|location|warehouse|description|notes?|comments?)(?:id|no)?$"
)
_SETTINGS = ("form", "method")  # of the whole batch: carried along, they would seem to have been honoured
_ARITHMETIC = re.compile(r"[\d)] *[*/^+] *[\w(.]|[\w)] *[*/^+] *[\d(.]")


@dataclass(frozen=True)
class BatchRow:
    """A row's cells by column, without the empty ones. `number` counts the rows of data from 1.

    If `error` is set, it says why the row cannot be used, and `values` lacks the cells at fault.
    """

    number: int
    values: dict[str, float | str]
    error: str | None = None


class BatchRows:
    """The rows of a table. Each iteration reads them afresh from the source, and keeps none.

    `labels` are the columns that say which row it is, and set nothing. `units` are as `Notation.unit` gives them.
    """

    def __init__(self, table: Table, decimal: str | None, vocabulary: Vocabulary) -> None:
        self._table = table
        self._positions = [position for position, name in enumerate(table.names) if name]
        self.columns: tuple[str, ...] = tuple(table.names[position] for position in self._positions)
        for name in self.columns:
            table.column(name)  # refuses a repeated name
        self.labels = tuple(table.names[at] for at in self._positions if _is_label(table, at, vocabulary))
        figures = [position for position in self._positions if table.names[position] not in self.labels]
        sought = {position for position in figures if vocabulary.knows(table.names[position])}
        self._notation = Notation(table, decimal, sought)
        self._length = sum(1 for _ in self._records())  # on its own, to refuse a long table quickly
        records = self._records()
        while batch := list(islice(records, 500)):
            whole = [cells for _, cells in batch if not isinstance(cells, SplitRow)]
            for position in figures:
                self._notation.observe(position, (cells[position] for cells in whole))
        for position in sought:
            self._notation.check_heading(position)
        self.units = {table.names[at]: unit for at in sorted(sought) if (unit := self._notation.unit(at))}

    def __len__(self) -> int:
        return self._length

    def __iter__(self) -> Iterator[BatchRow]:
        return (self._row(number, record) for number, record in enumerate(self._records(), 1))

    def _records(self) -> Iterator[Record]:
        return self._table.records(limits.TABLE_ROWS, "rows")

    def _row(self, number: int, record: Record) -> BatchRow:
        table = self._table
        row, cells = record
        split = isinstance(cells, SplitRow)
        error = table.split_row(record) if split else None
        if says_total(first := cells[self._positions[0]]):
            error = f"{table.label}, row {row}: {brief(first)} marks a totals row. Delete or rename it."
        error = footnote(table, record, marked=self.columns[0] in self.labels) or error
        values: dict[str, float | str] = {}
        for name, position in zip(self.columns, self._positions, strict=True):
            cell = cells[position]
            if cell == "" or (split and name not in self.labels):
                continue
            numeral = None if name in self.labels else read_numeral(cell)
            if numeral is None and not isinstance(cell, UnsavedFormula):
                values[name] = to_text(cell)
                continue
            try:
                values[name] = self._notation.value(row, position, cell, numeral)
            except InputError as fault:
                error = error or str(fault)
        return BatchRow(number, values, error)


def _is_label(table: Table, column: int, vocabulary: Vocabulary) -> bool:
    """Whether a column identifies rows: by its name, or as it holds neither numbers nor expressions."""
    name = table.names[column]
    if vocabulary.knows(name):
        return name in LABEL_COLUMNS
    if _IDENTIFYING.search(name) or column in table.selected:
        return True
    sample = (cells[column] for _, cells in islice(table.records(limits.TABLE_ROWS, "rows"), 1000))
    figures = (read_numeral(cell) or (_ARITHMETIC.search(str(cell)[:200]) and not read_date(cell)) for cell in sample)
    return name not in _SETTINGS and not any(figures)


def read_rows(source: object, *, known: Sequence[str], items: Sequence[str] = ()) -> BatchRows:
    """The rows of a path, a mapping of `file` and settings, or a DataFrame.

    `known` names the parameters. A column that seems a misspelling of one is an error; what to do
    with other unknown columns is left to the caller. A heading may pick one of the `items` by name.
    """
    vocabulary = Vocabulary(known, paths=True, items=items, labels=LABEL_COLUMNS)
    table, settings = open_source(source, None, vocabulary)
    if not any(table.names):
        raise InputError(f"{table.label} has no column names. Put them in a row above the data.")
    absent = {stem(name) for name in known} - {stem(name) for name in table.names}
    for heading, name in zip(table.headings, table.names, strict=True):
        unknown = not vocabulary.knows(name) and not _IDENTIFYING.search(name)
        if unknown and (meant := misspelling_of(stem(name), absent)):
            raise InputError(
                f"{table.label} has an unknown column {brief(heading)}. Did you mean '{meant}'?"
                " Keep its unit, or any %, in brackets after the name."
            )
    return BatchRows(table, settings.decimal, vocabulary)
