"""Item tables: a row for each product, a column for each parameter.

Every cell of a parameter's column must be a number. Further numeric columns are kept, for users' own rules; columns
of notes and a last row of totals are dropped.
"""

from collections.abc import Sequence
from pathlib import Path

from formulations import limits
from formulations.errors import InputError, brief
from formulations.tables.cells import Record, UnsavedFormula, to_text
from formulations.tables.headers import Vocabulary, misspelling_of
from formulations.tables.notation import Notation, not_a_number
from formulations.tables.numerals import read_numeral
from formulations.tables.sources import open_source
from formulations.tables.table import Table
from formulations.tables.totals import without_totals

_NAME_HEADINGS = ("name", "item_name", "product_name", "item", "product", "article", "sku")


def read_items(
    source: object, *, known: Sequence[str], required: Sequence[str], folder: Path | None = None
) -> dict[str, list]:
    """An item table's columns by normalised name: "name" as text, every other numeric one as floats.

    `source` is a path, a mapping of `file` and settings, or a DataFrame. Ranges are not checked.
    """
    parameters = [name for name in dict.fromkeys((*known, *required)) if name != "name"]
    vocabulary = Vocabulary(["name", *parameters], set(required) - {"name"})
    table, decimal = open_source(source, folder, vocabulary)
    naming = next((table.column(name) for name in _NAME_HEADINGS if name in table.names), None)
    sought = [column for name in parameters if (column := table.column(name)) is not None]
    further = [column for column, name in enumerate(table.names) if name and column not in (naming, *sought)]
    _check_required(table, [name for name in required if name != "name" or naming is None], further)

    records = table.whole(limits.ITEMS, "items")
    _check_spelling(table, records, [name for name in parameters if name not in table.names], further)
    labels = {0 if naming is None else naming, table.names.index(next(filter(None, table.names), ""))}
    records = without_totals(table, records, labels, sought)
    if len(records) > limits.ITEMS:
        raise table.too_long(limits.ITEMS, "items")
    _check_units_row(table, records[0], sought)

    notation = Notation(table, decimal, sought)
    numerals = {
        column: notation.observe(column, (cells[column] for _, cells in records)) for column in sorted(sought + further)
    }
    columns: dict[str, list] = {} if naming is None else {"name": _names(table, records, naming)}
    for column, readings in numerals.items():
        if column in sought or all(readings):
            table.column(table.names[column])  # refuses a repeated name
            columns[table.names[column]] = notation.values(records, column, readings)
    return columns


def _check_required(table: Table, required: Sequence[str], further: Sequence[int]) -> None:
    missing = [name for name in required if name not in table.names]
    if not missing:
        return
    for column in further:
        if len(table.names) > 1 and (meant := misspelling_of(table.names[column], missing)):
            raise _misspelt(table, column, meant)
    listed = ", ".join(f"'{name}'" for name in missing)
    raise InputError(f"{table.label} has no column {listed}. Add or rename columns. {table.contents()}")


def _check_spelling(table: Table, records: list[Record], absent: list[str], further: Sequence[int]) -> None:
    for column in further:
        meant = misspelling_of(table.names[column], absent)
        # A column without digits is notes, whatever it is called.
        if meant and any(sign.isdigit() for _, cells in records for sign in str(cells[column])):
            raise _misspelt(table, column, meant)


def _misspelt(table: Table, column: int, meant: str) -> InputError:
    return InputError(
        f"{table.label} has a column {brief(table.headings[column])} but none called '{meant}'."
        f" Did you mean '{meant}'? Rename it or, if it is something else, add a column '{meant}'."
    )


def _check_units_row(table: Table, first: Record, sought: Sequence[int]) -> None:
    row, cells = first
    texts = [cells[column] for column in sought if cells[column] != ""]
    if len(texts) > 1 and not any(isinstance(text, UnsavedFormula) or read_numeral(text) for text in texts):
        raise InputError(
            f"{table.label}, row {row} holds {brief(texts)} and no numbers. If it is a row of units, delete"
            " it; a unit can go in brackets after its heading."
        )


def _names(table: Table, records: list[Record], column: int) -> list[str]:
    for row, cells in records:
        if cells[column] == "":
            raise InputError(f"{table.place(row, column)} is empty. Name the item, or delete the row.")
        if isinstance(cells[column], UnsavedFormula):
            raise InputError(table.place(row, column) + not_a_number(cells[column]))
    return [to_text(cells[column]) for _, cells in records]
