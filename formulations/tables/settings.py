"""Where a table is and how to read it, as the user states it.

A setting is needed only where the content is ambiguous. Unknown keys and wrong values are refused here, before the
file is opened.
"""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from formulations.errors import InputError, brief, suggestion

_KEYS = ("file", "sheet", "encoding", "delimiter", "decimal", "date_order")
_DECIMALS = {".": ".", ",": ",", "point": ".", "comma": ","}
_DATE_ORDERS = {"dmy": "dmy", "mdy": "mdy", "ymd": "ymd", "day-first": "dmy", "month-first": "mdy"}
_DELIMITER_NAMES = {"tab": "\t", "\\t": "\t", "comma": ",", "semicolon": ";", "space": " "}


@dataclass(frozen=True)
class TableSettings:
    """A table's file, and the settings that were given. The rest are found from its content."""

    path: Path
    sheet: str | int | None = None
    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    date_order: str | None = None


def read_settings(source: object, folder: Path | None, *, also: tuple[str, ...] = ()) -> TableSettings:
    """Check a path or a mapping of settings. The keys in `also` are left to the caller."""
    if isinstance(source, str | os.PathLike):
        source = {"file": source}
    if not isinstance(source, Mapping):
        raise InputError(f'A table is a path, {{ file = "..." }} with settings, or a DataFrame, not {brief(source)}.')
    for key in source:
        if key not in _KEYS + also:
            raise InputError(f"Unknown table setting {brief(key)}. {suggestion(str(key), _KEYS + also)}")
    file = source.get("file")
    if not isinstance(file, str | os.PathLike) or not str(file).strip():
        raise InputError(f'The setting `file` must be a path, as file = "table.csv", not {brief(file)}.')
    sheet = source.get("sheet")
    if isinstance(sheet, bool) or not isinstance(sheet, str | int | None):
        raise InputError(f"The setting `sheet` must be a sheet's name or its number, not {brief(sheet)}.")
    return TableSettings(
        path=Path(folder or "", file),
        sheet=sheet,
        encoding=text_setting(source, "encoding"),
        delimiter=_delimiter(text_setting(source, "delimiter")),
        decimal=_choice(source, "decimal", _DECIMALS),
        date_order=_choice(source, "date_order", _DATE_ORDERS),
    )


def text_setting(source: Mapping, key: str) -> str | None:
    """The setting `key`, which must be text if it is given."""
    value = source.get(key)
    if value is not None and not isinstance(value, str):
        raise InputError(f"The setting `{key}` must be text in quotes, not {brief(value)}.")
    return value


def _choice(source: Mapping, key: str, choices: dict[str, str]) -> str | None:
    value = text_setting(source, key)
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
