"""Keeping only some rows of a table, as the `where` setting asks.

A cell matches whatever its case or outer spaces, and a number matches however it is stored. Since a slip would
otherwise give an empty table, a value that no row has is an error.
"""

import json
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from difflib import get_close_matches
from functools import lru_cache

from formulations import limits
from formulations.errors import InputError, brief
from formulations.tables.cells import Cell, Record, folded, to_text
from formulations.tables.dates import read_date
from formulations.tables.headers import is_figure
from formulations.tables.table import SplitRow, Table
from formulations.tables.totals import says_total

_LISTED = 1_000  # values of a column that are kept to suggest from


def matches(cell: Cell, wanted: Cell) -> bool:
    """Whether a cell is the label, number or date that a setting names."""
    if isinstance(wanted, str):
        return folded(cell) == folded(wanted)
    if isinstance(wanted, int | float):
        return folded(cell).lstrip("0") == folded(wanted).lstrip("0") and cell != ""
    return wanted in read_date(cell).values()


def where_line(heading: str, value: Cell) -> str:
    """The setting that keeps the rows with this value, as TOML."""
    key = heading if re.fullmatch(r"[\w-]+", heading, re.ASCII) else quoted(heading)
    return f"where = {{ {key} = {quoted(value)} }}"


def quoted(cell: Cell) -> str:
    """A cell as TOML text."""
    return json.dumps(to_text(cell)[:100], ensure_ascii=False)


def choices(wanted: Cell, cells: Sequence[Cell]) -> str:
    """The sentence that follows "there is no such label"."""
    labels = [to_text(cell) for cell in cells if cell != ""]
    if close := get_close_matches(to_text(wanted)[:100], labels[:_LISTED], 1):
        return f"Did you mean {brief(close[0])}?"
    return f"It has {brief(labels[:20], 200)}."


def select(table: Table, where: Mapping[str, Sequence[Cell]]) -> Table:
    """The table with only the rows in which each of these columns has one of its values."""
    columns = {table.find(heading): values for heading, values in where.items()}

    def body() -> Iterator[Record]:
        seen: dict[int, dict[Cell, None]] = {column: {} for column in columns}
        met: set[tuple[int, Cell]] = set()
        tests = [(column, _test(column, values, seen[column], met)) for column, values in columns.items()]
        doubtful: dict[int, list[int]] = {column: [] for column in columns}
        kept = False
        for record in table.records(limits.TABLE_ROWS, "rows"):
            cells = record[1]
            passed = [test(cells[column]) for column, test in tests]
            if all(passed) or isinstance(cells, SplitRow):  # whose columns cannot be trusted
                kept = True
                yield record
            elif False not in passed and any(map(is_figure, cells)) and not any(map(says_total, cells)):
                doubtful[tests[passed.index(None)][0]].append(record[0])
        for column, values in columns.items():
            if rows := doubtful[column]:
                table.notes[column] = (
                    f"`where` leaves out {len(rows):,} row{'s' * (len(rows) > 1)}, from row {rows[0]} on, whose"
                    f" {brief(table.headings[column])} is empty or differs only in punctuation."
                )
            for value in (value for value in values if (column, value) not in met):
                raise InputError(
                    f"{table.label}: `where` finds no {brief(to_text(value))} in column"
                    f" {brief(table.headings[column])}. {choices(value, list(seen[column]))}"
                )
        if not kept:
            raise InputError(f"{table.label}: no row meets all of `where` at once. Loosen it.")

    return replace(table, body=body, selected=frozenset(columns)) if where else table


def _test(
    column: int, values: Sequence[Cell], seen: dict[Cell, None], met: set[tuple[int, Cell]]
) -> Callable[[Cell], bool | None]:
    """Tests a cell, and notes the cells `seen` and the values `met`. None is for a cell that may be meant to match."""
    near = {"", *map(_letters, values)}

    @lru_cache(maxsize=100_000)
    def test(cell: Cell) -> bool | None:
        if len(seen) < _LISTED:
            seen[cell] = None
        found = [(column, value) for value in values if matches(cell, value)]
        met.update(found)
        return True if found else None if _letters(cell) in near else False

    return test


def _letters(cell: Cell) -> str:
    return re.sub(r"[\W_]+", "", folded(cell))
