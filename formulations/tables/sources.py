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
from formulations.tables.settings import TableSettings, read_settings
from formulations.tables.table import Table


def open_source(source: object, folder: Path | None, vocabulary: Vocabulary) -> tuple[Table, str | None]:
    """The table in a path, a mapping of settings or a DataFrame, and its decimal mark if that is stated."""
    if is_pandas(source, "DataFrame"):
        return open_frame(source, vocabulary), None
    settings = read_settings(source, folder)
    return open_file(settings, vocabulary), settings.decimal


def open_file(settings: TableSettings, vocabulary: Vocabulary) -> Table:
    """The table in a text file or a workbook."""
    with open_bytes(settings.path, limit=limits.TABLE_BYTES) as stream:
        signature = stream.read(4)
    if signature == b"\xd0\xcf\x11\xe0":
        raise InputError(f"{settings.path} is an old xls workbook, or has a password. Save it as plain xlsx or CSV.")
    if signature == b"PK\x03\x04":
        from formulations.tables.workbook import open_workbook  # openpyxl is slow to import

        return open_workbook(settings, vocabulary)
    return open_delimited(settings, vocabulary)
