"""Settling what each number means from the rest of its column and of its table.

Alone, 1,400 may be 1400 or 1.4. The decimal mark comes from the `decimal` setting, else from the column's
unambiguous cells, else from the other columns. A cell that stays in doubt is an error, as is a column that mixes
units.
"""

import re
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field
from operator import attrgetter, itemgetter

from formulations.errors import InputError, brief
from formulations.tables.cells import Cell, Record, UnsavedFormula, to_text
from formulations.tables.numerals import Numeral, hundredth, read_numeral
from formulations.tables.table import Table
from formulations.tables.units import read_unit

_SCALE = re.compile(r"000|‰|\b(thousands?|millions?|mio|tsd|[kmt]\s?(eur|usd)\b|[km][€$£])|[€$£][km]\b", re.I)


@dataclass
class _Evidence:
    """What the cells of one column show."""

    marks: set[str] = field(default_factory=set)
    units: set[str] = field(default_factory=set)
    largest_bare: float = 0.0
    numeric: bool = True


class Notation:
    """How a table writes numbers. `observe` all the cells first; then `value` reads any of them.

    `sought` holds the positions of the columns that are known to be figures. Others may be codes. `per_cent`
    holds those that the user has declared to be in percent, which leaves no doubt about them.
    """

    def __init__(
        self, table: Table, decimal: str | None, sought: Collection[int], per_cent: Collection[int] = ()
    ) -> None:
        self._table = table
        self._decimal = decimal
        self._sought = sought
        self._columns = [_Evidence() for _ in table.names]
        self._declared = per_cent
        self._per_cent = [at in per_cent or read_unit(unit).percent for at, unit in enumerate(table.units)]
        self._marks: dict[int, str | None] = {}

    def observe(self, column: int, cells: Iterable[Cell]) -> list[Numeral | None]:
        """Take note of some of a column's cells, and return their possible readings."""
        evidence = self._columns[column]
        numerals = []
        for cell in cells:
            numerals.append(numeral := read_numeral(cell))
            if numeral is None:
                evidence.numeric &= cell == ""
                continue
            point, comma, unit = numeral
            if point is None or comma is None:
                evidence.marks.add("," if point is None else ".")
            if unit:
                evidence.units.add(unit)
            elif (size := abs(point or comma or 0)) > evidence.largest_bare:
                evidence.largest_bare = size
        return numerals

    def check_heading(self, column: int) -> None:
        """Refuse a column whose unit leaves the size of its numbers in doubt."""
        evidence = self._columns[column]
        heading = self._table.headings[column]
        where = f"{self._table.label}, column {brief(heading)}"
        if _SCALE.search(self._table.units[column]):
            raise InputError(f"{where}: the heading scales the numbers. Write them in full, and drop that.")
        if self._per_cent[column] and 0 < evidence.largest_bare < 1 and column not in self._declared:
            raise InputError(
                f"{where}: {evidence.largest_bare:g} could be a percentage or a fraction. Put % after each"
                f" number, as {evidence.largest_bare:g}% or {100 * evidence.largest_bare:g}%."
            )
        if len(evidence.units) > 1:
            raise InputError(f"{where} mixes {' and '.join(sorted(evidence.units))}. Write it in one unit.")

    def unit(self, column: int) -> str:
        """A column's unit. It has a percent sign if the numbers had one, and so were read as fractions."""
        unit = self._table.units[column]
        signed = self._per_cent[column] or "%" in self._columns[column].units
        return f"% {unit}".strip() if signed and not read_unit(unit).percent else unit

    def values(self, records: Sequence[Record], column: int, numerals: Sequence[Numeral | None]) -> list[float]:
        """A column in which every cell must be a number."""
        self.check_heading(column)
        evidence = self._columns[column]
        marks = evidence.marks | ({self._decimal} if self._decimal else set())
        if len(marks) == 1 and all(numerals) and not self._per_cent[column] and "%" not in evidence.units:
            # The usual case, and a long table's time: one decimal mark fits every cell.
            return list(map(attrgetter("point" if "." in marks else "comma"), numerals))
        return [
            self.value(row, column, cells[column], numeral)
            for (row, cells), numeral in zip(records, numerals, strict=True)
        ]

    def figures(self, records: Sequence[Record], columns: Sequence[int], missing: float | None) -> list[list[float]]:
        """Observe and read long columns, each distinct cell once. An empty one is `missing`, if that is given."""
        distinct = {}
        for column in columns:
            firsts = {record[1][column]: record for record in reversed(records)}
            if missing is not None:
                firsts.pop("", None)
            found = sorted(firsts.values(), key=itemgetter(0))
            distinct[column] = found, self.observe(column, (cells[column] for _, cells in found))
        figures = []
        for column, (found, numerals) in distinct.items():
            read = dict(zip((cells[column] for _, cells in found), self.values(found, column, numerals), strict=True))
            read.setdefault("", missing or 0.0)
            figures.append([read[cells[column]] for _, cells in records])
        return figures

    def value(self, row: int, column: int, cell: Cell, numeral: Numeral | None) -> float:
        """The number in a cell, or an error that says how to settle it."""
        if numeral is None:
            raise InputError(f"{self._table.place(row, column)}{not_a_number(cell)}")
        point, comma, unit = numeral
        if point == comma:
            value = point
        elif self._decimal is None and (point is None or comma is None):
            value = comma if point is None else point
        else:
            mark = self._mark(column, cell)
            value = None if mark is None else point if mark == "." else comma
        if value is None:
            raise InputError(f"{self._table.place(row, column)}: {self._doubt(cell, numeral)}")
        if not unit and self._per_cent[column]:
            return hundredth(value)
        if not unit and abs(value) > 1 and "%" in self._columns[column].units:
            raise InputError(
                f"{self._table.place(row, column)}: {brief(cell)} has no percent sign, though others in"
                " its column have. Add the sign, or write them all as fractions."
            )
        return value

    def _mark(self, column: int, cell: Cell) -> str | None:
        if column not in self._marks:
            marks = self._columns[column].marks or self._table_marks()
            self._marks[column] = self._decimal or ("".join(sorted(marks)) if marks else None)
        mark = self._marks[column]
        if mark is None and self._table.delimiter == "," and "." in str(cell):
            return "."  # plain CSV
        return mark if mark in (".", ",") else None

    def _table_marks(self) -> set[str]:
        marks = set()
        for column, evidence in enumerate(self._columns):
            if column in self._sought:
                marks |= evidence.marks
            elif evidence.numeric:
                # Semicolons go with decimal commas, so 1.2 in an unknown column is probably a code.
                marks |= evidence.marks - ({"."} if self._table.delimiter == ";" else set())
        return marks

    def _doubt(self, cell: Cell, numeral: Numeral) -> str:
        if self._decimal is not None:
            return f'{brief(cell)} does not fit decimal = "{self._decimal}". Correct the cell or the setting.'
        mend = 'Set decimal = "." for the first or decimal = "," for the second.'
        if self._table.from_pandas:
            mend = "Convert the text to numbers first, as pandas.read_csv does with `decimal` and `thousands`."
        return f"{brief(cell)} could mean {numeral.point:.12g} or {numeral.comma:.12g}. {mend}"


def not_a_number(cell: Cell) -> str:
    """What is wrong with a cell that should hold a number, to follow the cell's address."""
    if cell == "":
        return " is empty. Fill it in, with 0 if zero is meant."
    if isinstance(cell, UnsavedFormula):
        return (
            f": the formula {brief(cell)} has no saved result. Open the workbook in a spreadsheet program"
            " and save it, or put the value in its place."
        )
    return f": {brief(to_text(cell))} is not a number. Write a plain number there; units go in the heading."
