"""Wide tables, with a row for each item and the periods across the top.

The periods are the largest set of headings of one kind: dates, names of months or weekdays, numbers such as "W1",
"W2", or headings that differ only in such words, as "1-Jan", "2-Jan". The other columns label the rows.
"""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import date
from itertools import accumulate, pairwise

from formulations.errors import InputError, brief
from formulations.tables.cells import Record, folded, to_text
from formulations.tables.dates import month_number, read_date, week_codes
from formulations.tables.headers import without_unit
from formulations.tables.notation import Notation
from formulations.tables.numerals import read_numeral
from formulations.tables.periods import PERIODS, has_short_months, read_dates
from formulations.tables.remarks import data_rows, refuse_footnotes
from formulations.tables.selection import choices, matches, where_line
from formulations.tables.series import Lines
from formulations.tables.settings import TableSettings
from formulations.tables.table import Table
from formulations.tables.totals import says_total, without_totals
from formulations.tables.units import TIMES

_WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_NUMBERED = re.compile(r"([^\W\d_]*)[\W_]*([0-9]{1,6})")
_WORDS = re.compile(r"[^\W\d_]+|\d+")
_LEAD = re.compile(r"^\D+[ _:](?=\d)")  # "w/c" or "sales" before a date
_PREFIXES = TIMES | {"m": "month", "q": "quarter", "kw": "week", "cw": "week"}


@dataclass(frozen=True)
class Across:
    """The columns that are periods. `dates` has the text of each one's date, or else `numbers` counts them."""

    columns: list[int]
    dates: list[str] = field(default_factory=list)
    numbers: list[int] | None = None
    period: str | None = None


def periods_across(table: Table) -> Across | None:
    """The periods in a header, if it has at least two."""
    texts = [folded(without_unit(heading)) for heading in table.headings]
    bare = [text for text in texts if text.isdigit()]
    texts = [*map(week_codes(bare).get, texts, texts)]
    all_dates = all(read_date(text, bare=True) for text in bare)
    short = has_short_months([text for text in texts if read_date(text, short_months=True)])
    kinds: dict[str, dict[int, int]] = defaultdict(dict)
    for at, text in enumerate(texts):
        if text.isdigit() and all_dates:
            kinds[f"<date> of {len(text)} digits"][at] = 0  # apart, since 2024 may head the total of its months
        elif read_date(text, bare=not text.isdigit(), short_months=short):
            kinds["<date>"][at] = 0
        elif month := month_number(text):
            kinds["<month>"][at] = month
        elif (day := _weekday(text)) is not None:
            kinds["<day>"][at] = day + 1
        elif (numbered := _NUMBERED.fullmatch(text)) and not _counts(numbered[1]):
            kinds[numbered[1]][at] = int(numbered[2])
        elif read_date(rest := _LEAD.sub("", text)) and re.search(r"\d\D+\w+\D+\d", rest):  # to the day
            kinds[f"<date> after {text.removesuffix(rest)}"][at], texts[at] = 0, rest
        elif "#" in (shape := _WORDS.sub(lambda word: "#" if _counts(word[0]) else word[0], text)):
            kinds[shape][at] = len(kinds[shape]) + 1
    kind, found = max(kinds.items(), key=lambda entry: len(entry[1]), default=("", {}))
    if len(found) < 2:
        return None
    if kind.startswith("<date>"):
        return Across(list(found), [texts[at] for at in found])
    period = _PREFIXES.get(kind.strip("<>").partition(" ")[0])
    numbers = list(found.values())
    # Numbers start afresh with a new week or year.
    wrap = {"<day>": 7, "<month>": 12}.get(kind) or {"month": 12, "quarter": 4, "week": 52}.get(period or "", 0)
    gaps = [two - one if two >= one else max(two + wrap - one, 1) for one, two in pairwise(numbers)]
    if not wrap and any(two < one for one, two in pairwise(numbers)):
        return Across(list(found), numbers=numbers)
    return Across(list(found), [], list(accumulate(gaps, initial=numbers[0])), period if period in PERIODS else None)


def _weekday(text: str) -> int | None:
    return next((day for day, name in enumerate(_WEEKDAYS) if len(text) > 2 and name.startswith(text)), None)


def _counts(word: str) -> bool:
    """Whether a word changes from one period to the next."""
    return word.isdigit() or bool(month_number(word)) or _weekday(word) is not None


def lines_across(table: Table, across: Across, settings: TableSettings) -> Lines:
    """The figures of the row that the settings name, or else of every row, each under its label."""
    columns = across.columns
    labelling = [at for at in range(len(table.names)) if at not in columns]
    if not labelling:
        raise InputError(f"{table.label} has no column of labels beside its periods. Add one.")
    if settings.item_column:
        labelling = [table.find(settings.item_column)]
    records = list(data_rows(table))
    naming = next((at for at in labelling if at not in table.selected), labelling[0])
    notation = Notation(table, settings.decimal, columns)
    if settings.row is None:
        refuse_footnotes(table, records)
        records = without_totals(table, records, [naming], columns)
        items = [to_text(cells[naming]) for _, cells in records]
        for row in (row for (row, _), item in zip(records, items, strict=True) if not item):
            raise InputError(f"{table.place(row, naming)} is empty. Name the item, or delete the row.")
    else:
        for at in columns:  # the other rows may show the decimal mark
            notation.observe(at, {cells[at] for _, cells in records[:100] if "%" not in str(cells[at])})
        records = _rows_labelled(table, records, labelling, settings.row)
        items = [""] * len(records)
    if not settings.repeated:
        _require_one_row_each(table, records, items, columns)

    figures = notation.figures(records, columns, settings.missing)
    periods = across.numbers or _dates(table, across.dates, settings)
    units = {notation.unit(at) for at in columns}
    if len(units) > 1:
        raise InputError(f"{table.label}: the periods differ in unit, {brief(sorted(units))}. Write them in one.")
    first, taken = records[0][1], {*columns, *table.selected, naming}
    unused = [
        heading
        for at, heading in enumerate(table.headings)
        if at not in taken and read_numeral(first[at]) and not says_total(heading)
        if to_text(first[at]) != settings.row
    ]
    notes = [f"These columns are not taken as periods: {', '.join(map(brief, unused))}."] * bool(unused)
    return Lines(
        spots=[at + 1 for at in columns for _ in records],
        items=items * len(columns),
        periods=[period for period in periods for _ in records],  # type: ignore[arg-type]
        figures=[figure for column in figures for figure in column],
        place=f"{table.label}, row {table.header_row}" if table.header_row else table.label,
        axis="column",
        period=across.period,
        unit=units.pop(),
        notes=[*table.notes.values(), *notes],
        from_pandas=table.from_pandas,
    )


def _dates(table: Table, texts: Sequence[str], settings: TableSettings) -> list[date] | list[int]:
    if settings.undated:
        return list(range(1, len(texts) + 1))
    dates = read_dates(list(dict.fromkeys(texts)), settings.date_order, lambda _: f"{table.label}, in the header")
    return [dates[text] for text in texts]


def _rows_labelled(table: Table, records: list[Record], labelling: Sequence[int], label: str) -> list[Record]:
    """The rows with this label, in the first column that has it."""
    for at in labelling:
        if found := [record for record in records if matches(record[1][at], label)]:
            return found
    labels = list(dict.fromkeys(cells[at] for at in labelling[:2] for _, cells in records))
    raise InputError(f"{table.label} has no row {brief(label)}. {choices(label, labels)}")


def _require_one_row_each(table: Table, records: list[Record], items: list[str], columns: Sequence[int]) -> None:
    first: dict[str, Record] = {}
    for (row, cells), item in zip(records, items, strict=True):
        earlier, above = first.setdefault(item, (row, cells))
        if earlier != row:
            apart = [at for at in reversed(range(columns[0])) if cells[at] != above[at]]
            keep = f"To keep one, set {where_line(table.headings[apart[0]], above[apart[0]])}. " if apart else ""
            raise InputError(
                f'{table.label}: rows {earlier} and {row} have the same label. {keep}To add them, set repeated = "sum".'
            )
