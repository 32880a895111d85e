"""Writes a study's table, or a sweep's tornado plot, by the file's ending.

CSV, xlsx and JSON keep the figures unrounded, for further work. Markdown and LaTeX are rounded for reading.
"""

from __future__ import annotations

import io
import json
from collections.abc import Callable, Iterable
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

from formulations.display.studies import plain_rows
from formulations.display.studies_markup import latex, markdown
from formulations.errors import InputError
from formulations.files.atomic import write_whole
from formulations.files.ledger import require_not_read
from formulations.files.spreadsheets import csv_text, xlsx_bytes

if TYPE_CHECKING:
    from pandas import DataFrame


def json_text(table: DataFrame) -> str:
    """A list with an object for each row, and null in every gap."""
    rows = [dict(zip(table.columns, row, strict=True)) for row in plain_rows(table)]
    finite = json.loads(json.dumps(rows), parse_constant=lambda _: None)
    return json.dumps(finite)


PICTURES = (".png", ".svg", ".pdf")
TABLES: dict[str, Callable[[DataFrame], str | bytes]] = {
    ".csv": lambda table: csv_text(list(table), plain_rows(table)).encode("utf-8-sig"),
    ".xlsx": lambda table: xlsx_bytes({"results": (list(table), plain_rows(table))}),
    ".json": json_text,
    ".md": markdown,
    ".tex": latex,
}


def require_ending(path: Path, endings: Iterable[str]) -> str:
    """Refuse, before any work is done, a file that could not be written after it."""
    if path.suffix.lower() not in endings:
        raise InputError(f"{path.name}: the name of this file must end in one of {', '.join(endings)}.")
    if not path.parent.is_dir():
        raise InputError(f"Cannot write {path}: the folder {path.parent} does not exist. Create it.")
    require_not_read(path)
    return path.suffix.lower()


def save_study(table: DataFrame, path: str | PathLike[str]) -> None:
    """Write csv, xlsx, json, md or tex; or a sweep's tornado plot as png, svg or pdf."""
    ending = require_ending(Path(path), [*TABLES, *PICTURES])
    if ending in TABLES:
        write_whole(path, TABLES[ending](table))
        return
    from formulations.display.studies_tornado import tornado

    tornado(table).savefig(picture := io.BytesIO(), format=ending[1:], dpi=150)
    write_whole(path, picture.getvalue())
