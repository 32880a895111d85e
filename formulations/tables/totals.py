"""Recognising a row that adds up the rows above it.

Spreadsheets often end with one, and read as data it would be a huge extra item or period. A last row is dropped
only if its label, or the lack of one, marks it out and its figures do not contradict that.
"""

import math
import re
from collections.abc import Collection, Iterable, Sequence

from formulations.errors import InputError, brief
from formulations.tables.cells import Cell, Record
from formulations.tables.numerals import read_numeral
from formulations.tables.table import Table

_WORD = re.compile(
    r"\W*(?:(?:grand|sub)[ -]?)?(?:totals?|totale|totaal|totalt|totaux|sum|summe|summa|suma|somme|gesamt"
    r"|average|mean|avg|durchschnitt|mittelwert|moyenne"
    r"|gesamtsumme|gesamtergebnis|insgesamt|zwischensumme|razem|celkem|toplam|итого|всего|合計|合计|总计|합계)\b\W*",
    re.IGNORECASE,
)


def says_total(cell: Cell) -> bool:
    """Whether a cell is just a word for "total" or "average"."""
    return isinstance(cell, str) and len(cell) < 40 and bool(_WORD.fullmatch(cell))


def without_totals(
    table: Table, records: list[Record], labels: Collection[int], figures: Collection[int]
) -> list[Record]:
    """The rows without a last row of totals. Any other row labelled as a total is an error.

    `labels` and `figures` are the positions of the columns that name a row and that may be summed.
    """
    if len(records) > 1 and _is_totals(records[-1][1], records[:-1], labels, figures):
        records = records[:-1]
    for column in labels:
        for label in filter(says_total, dict.fromkeys(cells[column] for _, cells in records)):
            row = next(row for row, cells in records if cells[column] == label)
            raise InputError(
                f"{table.place(row, column)}: {brief(label)} looks like a totals row, but it is"
                " not a last row that adds up the others. Delete it, or rename it if it is data."
            )
    return records


def _is_totals(last: list[Cell], above: Sequence[Record], labels: Collection[int], figures: Collection[int]) -> bool:
    given = [column for column in figures if read_numeral(last[column])]
    sums = (_adds_up(last[column], (cells[column] for _, cells in above)) for column in given)
    if any(says_total(last[column]) for column in labels):
        return not given or any(sums)
    # "Total 0%" may be a yoghurt and a missing label a slip, so these need every figure to add up.
    worded = any(_WORD.match(str(last[column])[:40]) for column in labels)
    filled = [column for column in labels if above[-1][1][column] != ""]
    unlabelled = bool(filled) and all(last[column] == "" for column in filled)
    return (worded or unlabelled) and len(above) > 2 and bool(given) and all(sums)


def _adds_up(total: Cell, cells: Iterable[Cell]) -> bool:
    """Whether the cells come to the total under either decimal mark, allowing for rounding."""
    target, *numerals = filter(None, map(read_numeral, (total, *cells)))
    for mark in (0, 1):
        expected, *parts = (
            (numeral.comma or numeral.point if mark else numeral.point or numeral.comma) or 0.0
            for numeral in (target, *numerals)
        )
        if expected and math.isclose(sum(parts), expected, rel_tol=2e-3):
            return True
    return not any(numeral.point or numeral.comma for numeral in (target, *numerals))
