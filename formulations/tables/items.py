"""Item tables: a row for each product, a column for each parameter.

Every cell of a parameter's column must be a number. Further numeric columns are kept, for users' own rules; columns
of notes and a last row of totals are dropped.
"""

import re
from collections.abc import Collection, Mapping, Sequence
from itertools import islice
from pathlib import Path

from formulations import limits
from formulations.errors import InputError, brief
from formulations.tables.cells import Record, UnsavedFormula, to_text
from formulations.tables.headers import Vocabulary, is_figure, misspelling_of
from formulations.tables.notation import Notation, not_a_number
from formulations.tables.remarks import data_rows, refuse_footnotes
from formulations.tables.sources import open_source
from formulations.tables.table import Table
from formulations.tables.totals import without_totals
from formulations.tables.units import read_unit

_NAME_HEADINGS = ("name", "item_name", "product_name", "item", "product", "article", "sku")
LIKELY_NAMES = (  # headings that may hold names, the likeliest first
    re.compile(r"(?:^|_)(?:name|description|desc|designation|bezeichnung|title|label)(?:_|$)"),
    re.compile(r"(?:^|_)(?:id|code|sku|ean|no|nr)$|^(?:item|product|part|material|artikel|produkt)(?:_number)?$"),
)
_SHARE = re.compile(r"(?:^|_)(?:rate|share|fraction|percent|percentage|pct|interest)(?:_|$)")


class ItemColumns(dict[str, list]):
    """An item table's columns by normalised name: "name" as text, every other numeric one as floats."""

    def __init__(self) -> None:
        super().__init__()
        self.units: dict[str, str] = {}  # as `Notation.unit` gives them
        self.further: dict[str, str] = {}  # the headings of the columns that are no parameters, by name
        self.notes: list[str] = []  # for the plan's warnings


def read_items(
    source: object,
    *,
    known: Sequence[str],
    required: Sequence[str],
    folder: Path | None = None,
    given: Collection[str] = (),
    used: Collection[str] = (),
    per_cent: Collection[str] = (),
    blank: Mapping[str, float] = {},
) -> ItemColumns:
    """The items in a path, a mapping of `file` and settings, or a DataFrame. Ranges are not checked.

    The parameters that are `given` elsewhere need no column, and their expressions read the names in `used`.
    `per_cent` names the columns that are declared to be in percent, and `blank` what an empty cell means, if it may be.
    """
    parameters = [name for name in dict.fromkeys((*known, *required)) if name != "name"]
    required = [name for name in required if name not in given]
    vocabulary = Vocabulary([*parameters, *used], set(required) - {"name"}, labels=["name"])
    table, settings = open_source(source, folder, vocabulary, also=("item_column",))
    naming = next((table.column(name) for name in _NAME_HEADINGS if name in table.names), None)
    naming = table.find(settings.item_column) if settings.item_column else naming
    sought = [column for name in dict.fromkeys((*parameters, *used)) if (column := table.column(name)) is not None]
    sought = [column for column in sought if column != naming]
    further = [column for column, name in enumerate(table.names) if name and column not in (naming, *sought)]
    _check_required(table, [name for name in required if name != "name" or naming is None], further)

    records = list(islice(data_rows(table), limits.ITEMS + 2))
    refuse_footnotes(table, records)
    _check_spelling(table, records, [name for name in parameters if name not in (*table.names, *given)], further)
    labels = {0 if naming is None else naming, table.names.index(next(filter(None, table.names), ""))}
    if len(records) <= limits.ITEMS + 1:
        records = without_totals(table, records, labels, sought)
    if len(records) > limits.ITEMS:
        raise table.too_long(limits.ITEMS, "items")

    columns = ItemColumns()
    columns.notes += table.notes.values()
    naming = _likely_names(table, records, sought) if naming is None else naming
    if naming is not None:
        columns["name"] = _names(table, records, naming)
    elif "name" not in given:
        columns.notes.append("No column gives each item a name of its own, so they are numbered. Add one, 'name'.")
    declared = [column for column, name in enumerate(table.names) if name in per_cent]
    notation = Notation(table, settings.decimal, sought, declared)
    numerals = {
        column: notation.observe(column, (cells[column] for _, cells in records)) for column in sorted(sought + further)
    }
    for column, readings in numerals.items():
        name = table.names[column]
        if column in sought or all(readings):
            table.column(name)  # refuses a repeated name
            filled = [at for at, (_, cells) in enumerate(records) if cells[column] != "" or name not in blank]
            values = notation.values([records[at] for at in filled], column, [readings[at] for at in filled])
            by_row = dict(zip(filled, values, strict=True))
            columns[name] = [by_row[at] if at in by_row else blank[name] for at in range(len(records))]
            if empty := [
                each for at, each in enumerate(columns.get("name", range(1, len(records) + 1))) if at not in by_row
            ]:
                columns.notes.append(
                    f"{brief(table.headings[column])} is empty for {brief(empty, 200)}, which means none."
                )
            columns.units[name] = notation.unit(column)
        if name not in parameters and column not in (naming, *table.selected):
            columns.further[name] = table.headings[column]
    return columns


def _check_required(table: Table, required: Sequence[str], further: Sequence[int]) -> None:
    missing = [name for name in required if name not in table.names]
    if not missing:
        return
    for column in further:
        if len(table.names) > 1 and (meant := misspelling_of(table.names[column], missing)):
            raise _misspelt(table, column, meant)
    listed = ", ".join(f"'{name}'" for name in missing)
    raise InputError(
        f"{table.label} has no column {listed}. Add or rename columns, or give each under [parameters], where an"
        f" expression may use the other columns. {table.contents()}"
    )


def _check_spelling(table: Table, records: list[Record], absent: list[str], further: Sequence[int]) -> None:
    for column in further:
        meant = misspelling_of(table.names[column], absent)
        # A column without digits is notes, whatever it is called.
        if meant and any(sign.isdigit() for _, cells in records for sign in str(cells[column])):
            raise _misspelt(table, column, meant)


def _misspelt(table: Table, column: int, meant: str) -> InputError:
    """The advice keeps the column's unit, since a new name without it would change what the numbers mean."""
    name, unit = table.names[column], table.units[column]
    if (per := read_unit(name).per) and not read_unit(unit).per:
        unit = f"{unit} per {per}".strip()
    mend = f"Rename it {f'{meant} ({unit})'!r}" if unit else "Rename it, with any unit in brackets,"
    if meant == "holding_cost" and not unit and _SHARE.search(name):
        mend = "If it is a share of the unit cost, head it 'holding_cost (%)' and write 20% as 20. Else rename it"
    return InputError(
        f"{table.label} has a column {brief(table.headings[column])} but none called '{meant}'."
        f" Did you mean '{meant}'? {mend} or, if it is something else, give {meant} under [parameters]."
    )


def _likely_names(table: Table, records: list[Record], sought: Sequence[int]) -> int | None:
    """A column that tells all items apart: one headed as names or codes are, else the first of text."""
    distinct = [
        column
        for column in range(len(table.names))
        if column not in sought and len({to_text(cells[column]) for _, cells in records} - {""}) == len(records)
    ]
    headed = (column for heading in LIKELY_NAMES for column in distinct if heading.search(table.names[column]))
    first = min(sought, default=0)
    worded = (at for at in distinct if at < first and not any(is_figure(cells[at]) for _, cells in records))
    return next(headed, next(worded, None))


def _names(table: Table, records: list[Record], column: int) -> list[str]:
    for row, cells in records:
        if cells[column] == "":
            raise InputError(f"{table.place(row, column)} is empty. Name the item, or delete the row.")
        if isinstance(cells[column], UnsavedFormula):
            raise InputError(table.place(row, column) + not_a_number(cells[column]))
    return [to_text(cells[column]) for _, cells in records]
