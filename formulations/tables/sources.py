"""Choosing the reader for a table, by its content and not by its extension.

Exported files are often misnamed, so the first bytes decide between a workbook and text. The old xls format is
refused with a remedy.
"""

from pathlib import Path

from formulations import limits
from formulations.errors import InputError
from formulations.files.text import open_bytes
from formulations.tables.cells import is_pandas
from formulations.tables.delimited import open_delimited
from formulations.tables.frames import open_frame
from formulations.tables.headers import Vocabulary
from formulations.tables.remarks import with_units_row
from formulations.tables.selection import select
from formulations.tables.settings import TableSettings, read_settings
from formulations.tables.table import Table


def open_source(
    source: object, folder: Path | None, vocabulary: Vocabulary, *, also: tuple[str, ...] = ()
) -> tuple[Table, TableSettings]:
    """The table in a path, a mapping of settings or a DataFrame, and its settings."""
    if is_pandas(source, "DataFrame"):
        return with_units_row(open_frame(source, vocabulary), vocabulary), TableSettings()
    settings = read_settings(source, folder, also=also)
    return open_file(settings, vocabulary), settings


def open_file(settings: TableSettings, vocabulary: Vocabulary) -> Table:
    """The rows of data in a text file or a workbook that the settings keep."""
    return select(with_units_row(_open(settings, vocabulary), vocabulary), settings.where)


def _open(settings: TableSettings, vocabulary: Vocabulary) -> Table:
    with open_bytes(settings.path, limit=limits.TABLE_BYTES) as stream:
        signature = stream.read(4)
    if signature == b"\xd0\xcf\x11\xe0":
        raise InputError(f"{settings.path} is an old xls workbook, or has a password. Save it as plain xlsx or CSV.")
    if signature == b"PK\x03\x04":
        from formulations.tables.workbook import open_workbook  # openpyxl is slow to import

        return open_workbook(settings, vocabulary)
    return open_delimited(settings, vocabulary)
