"""Time series, such as demand: which way round a table lies, and which of its figures are meant.

`periods_down` and `periods_across` each turn one layout into `Lines`, which `series` adds up into periods. Where the
settings do not fit the table, the error says what it looks like and gives the setting that would.
"""

import datetime
from collections.abc import Mapping
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import Any

from formulations import limits
from formulations.errors import InputError, brief
from formulations.tables.cells import is_pandas, to_text
from formulations.tables.frames import open_series
from formulations.tables.headers import DATE_HEADINGS, Vocabulary, normalise
from formulations.tables.periods_across import lines_across, periods_across
from formulations.tables.periods_down import PeriodsDown
from formulations.tables.selection import matches, quoted, select, where_line
from formulations.tables.series import Lines, Series, add_up
from formulations.tables.settings import SERIES_KEYS, TableSettings, read_settings
from formulations.tables.sources import open_file, open_source
from formulations.tables.table import Table


def read_series(source: object, *, folder: Path | None = None) -> Series:
    """The one series in a pandas Series, or in a mapping of `file` and settings. Ranges are not checked."""
    if is_pandas(source, "Series"):
        return add_up(PeriodsDown(open_series(source), TableSettings(), 1).lines([1]), TableSettings())
    if not isinstance(source, Mapping):
        raise InputError(f'A forecast is {{ file = "...", column = "..." }} or a pandas Series, not {brief(source)}.')
    table, settings = _open(source, folder)
    if not (settings.column or settings.row or settings.item_column):
        raise InputError(f"{table.label}: no setting says which figures to take. {_how_to_choose(table)}")
    lines = _lines(table, settings)
    if len(items := list(dict.fromkeys(lines.items))) > 1:
        raise InputError(
            f"{table.label} holds {len(items):,} items, and one series is needed here. Choose one, as"
            f" {where_line(str(settings.item_column), items[0])}."
        )
    return add_up(replace(lines, items=[""] * len(lines.items)), settings)


def read_time_series(
    source: object, *, folder: Path | None = None
) -> tuple[tuple[float, ...], tuple[datetime.date, ...] | None]:
    """Just the figures of `read_series`, and their dates if it has any."""
    series = read_series(source, folder=folder)
    return series.figures[""], series.dates


def read_item_series(source: object, *, folder: Path | None = None) -> Series:
    """A series for every item, all over the same periods, from a path, a mapping of settings or a DataFrame.

    The table is a long list with an `item_column`, or has a row for each item, or a column for each.
    """
    table, settings = _open(source, folder)
    if (settings.column or settings.row) and not settings.item_column:
        raise InputError(
            f"{table.label}: `column` or `row` alone picks one series, and every item's is needed here."
            " Remove it or, for a long list, name the column of items with `item_column`."
        )
    lines = _lines(table, replace(settings, numbered=True))
    try:
        return add_up(lines, settings)
    except InputError as error:
        if settings.item_column or len(set(zip(lines.items, lines.periods, strict=True))) == len(lines.items):
            raise
        long = "pivot it, to a column for each item" if table.from_pandas else "set `item_column` and `column` instead"
        raise InputError(f"{error} If it is a long list of dates, items and figures, {long}.") from None


def _open(source: object, folder: Path | None) -> tuple[Table, TableSettings]:
    if is_pandas(source, "DataFrame"):
        frame: Any = source
        dated = frame.index.name is None and frame.index.inferred_type in ("datetime64", "datetime", "date", "period")
        return open_source(frame.rename_axis("date") if dated else frame, None, Vocabulary([]))
    settings = read_settings(source, folder, also=SERIES_KEYS)
    figures = [normalise(settings.column)] if settings.column else []
    labels = [normalise(text) for text in (settings.date_column, settings.item_column, *settings.where) if text]
    return open_file(settings, Vocabulary(figures, figures + labels, labels=labels)), settings


def _lines(table: Table, settings: TableSettings) -> Lines:
    if settings.column and settings.row and not settings.item_column:
        raise InputError(
            f"{table.label}: set `column` if the periods run down the rows, or `row` if they run across, not both."
        )
    dated = settings.date_column or any(name in DATE_HEADINGS for name in table.names)
    across = None if settings.column or (dated and not settings.row) else periods_across(table)
    if settings.row and not settings.item_column and table.locate(settings.row) is not None:
        across = across if _holding(table, settings.row) is not None else None  # it heads a column, and no row
    if across and (settings.row or settings.item_column or not _rows_are_periods(table, settings)):
        return lines_across(table, across, settings)
    if settings.row and not settings.item_column:
        raise InputError(
            f"{table.label}: `row` needs periods across the top, such as dates, months or W1, W2."
            f" {_how_to_choose(table, settings.row)}"
        )
    if settings.row and settings.item_column:
        table = select(table, {settings.item_column: [settings.row]})
    column = _figures_column(table, settings.column) if settings.column else None
    down = PeriodsDown(table, settings, column)
    columns = down.numeric_columns() if column is None else [column]
    if not columns or (len(columns) > 1 and settings.item_column):
        example = table.headings[columns[0]] if columns else "demand"
        raise InputError(f"{table.label}: name the figures, as column = {quoted(example)}. {table.contents()}")
    return down.lines(columns, named=column is None and not settings.item_column)


def _rows_are_periods(table: Table, settings: TableSettings) -> bool:
    """Headings such as 1001, 1002 are items, not periods, if the rows have periods of their own."""
    down = PeriodsDown(table, settings, None)
    return down.dating is not None or down.numbering is not None


def _figures_column(table: Table, heading: str) -> int:
    if table.locate(heading) is None and _holding(table, heading) is not None:
        raise InputError(f"{table.label} has no column {brief(heading)}. {_how_to_choose(table, heading)}")
    return table.find(heading)


def _holding(table: Table, label: str) -> int | None:
    """The first column with a cell that has this label."""
    across = periods_across(table)
    rows = islice(table.records(limits.TABLE_ROWS, "rows"), 2 * limits.ITEMS)
    width = across.columns[0] if across else len(table.names)
    return next((at for _, cells in rows for at in range(width) if matches(cells[at], label)), None)


def _how_to_choose(table: Table, label: str | None = None) -> str:
    """What the table looks like, and the settings that take a series from it, or the one with this label."""
    holding = None if label is None else _holding(table, label)
    if periods_across(table) and not _rows_are_periods(table, TableSettings()):
        label = label or to_text(next(table.records(limits.TABLE_ROWS, "rows"))[1][0])
        return f"It looks like a wide table, with periods across the top. Take one row, as row = {quoted(label)}."
    if label is not None and holding is not None and table.locate(label) is None:
        return (
            f"It looks like a long list, with {brief(label)} in column {brief(table.headings[holding])}. Keep those"
            f" rows with {where_line(table.headings[holding], label)}, and name the figures with `column`."
            f" {table.contents()}"
        )
    return f"Name the figures, as column = {quoted(label or 'demand')}. {table.contents()}"
