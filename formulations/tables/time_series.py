"""Time series, such as a demand forecast: one figure for each period, with or without dates.

The column of dates is found by its heading or its content, unless it is named. Dated rows may come in any order,
but must leave no period out. Undated rows are taken in the order given.
"""

import datetime
from collections.abc import Mapping, Sequence
from itertools import pairwise
from pathlib import Path

from formulations import limits
from formulations.errors import InputError, brief, nearest, suggestion
from formulations.tables.cells import Record, is_pandas, to_text
from formulations.tables.dates import read_date
from formulations.tables.frames import open_series
from formulations.tables.headers import Vocabulary, normalise
from formulations.tables.notation import Notation
from formulations.tables.periods import column_dates, has_short_months
from formulations.tables.settings import read_settings, text_setting
from formulations.tables.sources import open_file
from formulations.tables.table import Table
from formulations.tables.totals import without_totals

TimeSeries = tuple[tuple[float, ...], tuple[datetime.date, ...] | None]

_DATE_HEADINGS = ("date", "dates", "datum", "fecha", "ds")
_PERIOD_HEADINGS = ("day", "week", "month", "quarter", "year", "period")


def read_time_series(source: object, *, folder: Path | None = None) -> TimeSeries:
    """The figures in order of time, and their dates if the source has any.

    `source` is a Series, or a mapping of `file`, `column` and settings. Ranges are not checked.
    """
    if is_pandas(source, "Series"):
        return _read(open_series(source), 1, None, None, None)
    if not isinstance(source, Mapping):
        raise InputError(f'A forecast is {{ file = "...", column = "..." }} or a pandas Series, not {brief(source)}.')
    settings = read_settings(source, folder, also=("column", "date_column"))
    heading = text_setting(source, "column")
    undated = source.get("date_column") is False
    date_heading = None if undated else text_setting(source, "date_column")
    wanted = [normalise(text) for text in (heading, date_heading) if text]
    table = open_file(settings, Vocabulary(wanted, wanted))
    if not heading:
        raise InputError(f'{table.label}: name the figures, as column = "demand". {table.contents()}')
    column = _find(table, heading)
    dating = False if undated else None if date_heading is None else _find(table, date_heading)
    if dating is not False and dating == column:
        raise InputError(f"{table.label}: `column` and `date_column` must name different columns.")
    return _read(table, column, dating, settings.decimal, settings.date_order)


def _find(table: Table, heading: str) -> int:
    if table.headings.count(heading) == 1:
        return table.headings.index(heading)
    name = normalise(heading)
    if name and (column := table.column(Vocabulary(table.names).name(heading))) is not None:
        return column
    names = list(filter(None, table.names))
    hint = suggestion(name, names) if nearest(name, names) else table.contents()
    raise InputError(f"{table.label} has no column {brief(heading)}. {hint}")


def _read(table: Table, column: int, dating: int | None, decimal: str | None, order: str | None) -> TimeSeries:
    """`dating` is the date column's position, None to look for it, or False for no dates."""
    records = table.whole(limits.PERIODS, "periods")
    others = [position for position in range(len(table.names)) if position != column]
    records = without_totals(table, records, _label_columns(records, others), [column])
    if len(records) > limits.PERIODS:
        raise table.too_long(limits.PERIODS, "periods")
    if dating is None:
        dating = _date_column(table, records, others)
    if not others:
        _check_no_gap(table, records)

    notation = Notation(table, decimal, [column])
    numerals = notation.observe(column, (cells[column] for _, cells in records))
    for position in others:
        if position != dating and table.names[position] not in _PERIOD_HEADINGS:
            notation.observe(position, (cells[position] for _, cells in records))
    figures = notation.values(records, column, numerals)
    if dating is None or dating is False:
        return tuple(figures), None
    dated = sorted(zip(column_dates(table, records, dating, order), figures, strict=True))
    return tuple(figure for _, figure in dated), tuple(day for day, _ in dated)


def _label_columns(records: Sequence[Record], others: Sequence[int]) -> list[int]:
    """The first column with content, and any that start with a date."""
    first = records[0][1]
    filled = [position for position in others if first[position] != ""]
    return filled[:1] + [position for position in filled[1:] if read_date(first[position])]


def _date_column(table: Table, records: Sequence[Record], others: Sequence[int]) -> int | None:
    found = [position for position in others if table.names[position] in _DATE_HEADINGS]
    found = found or [position for position in others if _holds_dates(table, records, position)]
    if len(found) > 1:  # one date throughout is when the forecast was made
        found = [at for at in found if len({cells[at] for _, cells in records}) > 1] or found
    if len(found) > 1:
        headings = [table.headings[position] for position in found]
        raise InputError(
            f"{table.label} has several columns of dates: {brief(headings, 200)}."
            f' Choose one, as date_column = "{headings[0]}".'
        )
    return found[0] if found else None


def _holds_dates(table: Table, records: Sequence[Record], column: int) -> bool:
    sample = [cells[column] for _, cells in records[:20]]
    # Bare numbers are dates only under a period's name, and not if they repeat, as years beside months do.
    bare = table.names[column] in _PERIOD_HEADINGS and len(set(map(to_text, sample))) == len(sample)
    short = has_short_months(records, column)
    return 2 * sum(bool(read_date(cell, bare=bare, short_months=short)) for cell in sample) > len(sample)


def _check_no_gap(table: Table, records: Sequence[Record]) -> None:
    """With one column, an empty row is a missing figure, and skipping it would shift all later periods."""
    rows = [table.header_row, *(row for row, _ in records)]
    usual = 2 if len(rows) > 2 and rows[-1] - rows[0] == 2 * (len(rows) - 1) else 1  # double-spaced
    for before, row in pairwise(rows):
        if row - before != usual:
            raise InputError(
                f"{table.place(before + 1, 0)} is empty. Fill it in, with 0 if zero is meant, or delete it."
            )
