"""Where a table is and how to read it, as the user states it.

A setting is needed only where the content is ambiguous. Unknown keys and wrong values are refused here, before the
file is opened.
"""

import datetime
import math
import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from numbers import Real
from pathlib import Path

from formulations.errors import InputError, brief, suggestion
from formulations.tables.cells import Cell, to_cell, to_text
from formulations.tables.units import TIMES

_KEYS = ("file", "sheet", "encoding", "delimiter", "decimal", "date_order", "where")
SERIES_KEYS = ("column", "row", "item_column", "date_column", "repeated", "period", "missing", "spread")
_DECIMALS = {".": ".", ",": ",", "point": ".", "comma": ","}
_DATE_ORDERS = {"dmy": "dmy", "mdy": "mdy", "ymd": "ymd", "day-first": "dmy", "month-first": "mdy"}
_DELIMITER_NAMES = {"tab": "\t", "\\t": "\t", "comma": ",", "semicolon": ";", "space": " "}
_PERIODS = {word: name for word, name in TIMES.items() if name in ("day", "week", "month", "quarter", "year")}


@dataclass(frozen=True)
class TableSettings:
    """A table's file, and the settings that were given. The rest are found from its content."""

    path: Path = Path()
    sheet: str | int | None = None
    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    date_order: str | None = None
    where: Mapping[str, tuple[Cell, ...]] = field(default_factory=dict)  # the values to keep, by heading
    column: str | None = None
    row: str | None = None
    item_column: str | None = None
    date_column: str | None = None
    undated: bool = False  # date_column = false
    numbered: bool = False  # the periods' own numbers count, and not just their order
    repeated: str | None = None
    period: str | None = None
    missing: float | None = None
    spread: str = "smooth"


def read_settings(source: object, folder: Path | None, *, also: tuple[str, ...] = ()) -> TableSettings:
    """Check a path or a mapping of settings. `also` lists those of `SERIES_KEYS` that this kind of table takes."""
    if isinstance(source, str | os.PathLike):
        source = {"file": source}
    if not isinstance(source, Mapping):
        raise InputError(f'A table is a path, {{ file = "..." }} with settings, or a DataFrame, not {brief(source)}.')
    for key in (key for key in source if key not in _KEYS + also):
        if key in SERIES_KEYS:
            raise InputError(f"The table setting `{key}` is for a forecast, and does not apply here. Remove it.")
        raise InputError(f"Unknown table setting {brief(key)}. {suggestion(str(key), _KEYS + also)}")
    file = source.get("file")
    if not isinstance(file, str | os.PathLike) or not str(file).strip():
        raise InputError(f'The setting `file` must be a path, as file = "table.csv", not {brief(file)}.')
    sheet = source.get("sheet")
    if isinstance(sheet, bool) or not isinstance(sheet, str | int | None):
        raise InputError(f"The setting `sheet` must be a sheet's name or its number, not {brief(sheet)}.")
    undated = source.get("date_column") is False
    return TableSettings(
        path=Path(folder or "", file),
        sheet=sheet,
        encoding=_text(source, "encoding"),
        delimiter=_delimiter(_text(source, "delimiter")),
        decimal=_choice(source, "decimal", _DECIMALS),
        date_order=_choice(source, "date_order", _DATE_ORDERS),
        where=_where(source.get("where")),
        column=_label(source, "column"),
        row=_label(source, "row"),
        item_column=_text(source, "item_column"),
        date_column=None if undated else _text(source, "date_column"),
        undated=undated,
        repeated=_choice(source, "repeated", {"sum": "sum"}),
        period=_choice(source, "period", _PERIODS),
        missing=_missing(source.get("missing")),
        spread=_choice(source, "spread", {"smooth": "smooth", "flat": "flat"}) or "smooth",
    )


def _where(given: object) -> dict[str, tuple[Cell, ...]]:
    found = {}
    for heading, value in given.items() if isinstance(given, Mapping) else ():
        values = value if isinstance(value, list | tuple) else [value]
        if values and all(isinstance(entry, str | Real | datetime.date) for entry in values):
            found[str(heading)] = tuple(map(to_cell, values))
    if given is not None and not (isinstance(given, Mapping) and len(found) == len(given)):
        raise InputError(
            f'The setting `where` must give values by column, as where = {{ store = "north" }}, not {brief(given)}.'
        )
    return found


def _missing(given: object) -> float | None:
    if given is None:
        return None
    figure = to_cell(given)
    if not isinstance(given, Real) or not isinstance(figure, int | float) or not 0 <= figure < math.inf:
        raise InputError(f"The setting `missing` must be a number that is 0 or more, not {brief(given)}.")
    return float(figure)


def _label(source: Mapping, key: str) -> str | None:
    """Text, or an item's number without quotes."""
    return to_text(to_cell(source[key])) if type(source.get(key)) is int else _text(source, key)


def _text(source: Mapping, key: str) -> str | None:
    """The setting `key`, which must be text if it is given."""
    value = source.get(key)
    if value is not None and not isinstance(value, str):
        raise InputError(f"The setting `{key}` must be text in quotes, not {brief(value)}.")
    return value


def _choice(source: Mapping, key: str, choices: dict[str, str]) -> str | None:
    value = _text(source, key)
    if value is None:
        return None
    if value.lower() not in choices:
        listed = " or ".join(f'"{choice}"' for choice in dict.fromkeys(choices.values()))
        raise InputError(f"The setting `{key}` must be {listed}, not {brief(value)}.")
    return choices[value.lower()]


def _delimiter(value: str | None) -> str | None:
    if value is None:
        return None
    mark = _DELIMITER_NAMES.get(value.lower(), value)
    if len(mark) != 1 or mark.isalnum() or mark in '"\r\n\0':
        raise InputError(f'The setting `delimiter` must be one sign, as ";", or "tab", not {brief(value)}.')
    return mark
