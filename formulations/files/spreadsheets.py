"""Tables of results as CSV text or an xlsx workbook, in which text stays text.

Users' names end up in these files. A spreadsheet would run one that looks like a formula and rewrite one that looks
like a number, so such cells are marked as text. Control characters are spelled out.
"""

from __future__ import annotations

import csv
import datetime
import io
import math
import re
import tempfile
import traceback
from collections.abc import Collection, Iterable, Mapping, Sequence
from contextlib import suppress
from typing import TYPE_CHECKING

from formulations.errors import InputError

if TYPE_CHECKING:
    from openpyxl import Workbook
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.worksheet._write_only import WriteOnlyWorksheet

Rows = Iterable[Sequence[object]]
_Written = str | float | datetime.date | None  # what a cell can be written from

_CONTROL = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]")
_FORMULA = re.compile(r"\s*[=+\-@＝＋－＠]")
_NUMERAL = re.compile(r"\s*[.,]?\d[\d\s.,:/%eE+-]*")  # a spreadsheet would read a number or a date
_UNHARMED = re.compile(r"(0|[1-9]\d{0,8})(\.\d{0,5}[1-9])?")  # and would show this one as written
_WIDEST = 60
_ACROSS, _COLUMN = 14, 11.5  # periods on a printed page, and the width of each


def csv_text(header: Sequence[str], rows: Rows) -> str:
    """Numbers in full. An apostrophe leads text that a spreadsheet would run or rewrite (`=1+1`, `007`).

    An empty header is left out, so that rows can be added to a file.
    """
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerows([_csv_cell(value) for value in row] for row in ([header, *rows] if header else rows))
    return text.getvalue()


def xlsx_bytes(sheets: Mapping[str, tuple[Sequence[object], Rows]], grids: Collection[str] = ()) -> bytes:
    """A workbook with a sheet for each header and its rows. It holds no formulas. The `grids` are set up to print."""
    from openpyxl import Workbook  # slow to import

    book = Workbook(write_only=True)
    try:
        for title, (header, rows) in sheets.items():
            table = [[_plain(value) for value in row] for row in (header, *rows)]
            (_fill_grid if title in grids else _fill)(book.create_sheet(title), table)
        book.save(stream := io.BytesIO())
    except OSError as error:  # openpyxl keeps each sheet in a temporary file
        _abandon(book, error)
        raise InputError(
            f"Cannot make the workbook in {tempfile.tempdir or 'the temporary folder'}: {error.strerror or error}."
            " Free some space, set TMPDIR to another folder, or write a .csv file."
        ) from None
    return stream.getvalue()


def _abandon(book: Workbook, error: OSError) -> None:
    """Close what openpyxl left open, which would otherwise fail again, with a traceback, when it is collected."""
    for sheet in book.worksheets:
        writer = getattr(sheet, "_writer", None)
        for stream in (getattr(sheet, "_rows", None), writer):
            with suppress(Exception):
                stream.close()  # type: ignore[union-attr]
        with suppress(Exception):
            writer.cleanup()  # type: ignore[union-attr]
    traceback.clear_frames(error.__traceback__)  # the archive goes before the memory that it writes to


def _fill(sheet: WriteOnlyWorksheet, table: list[list[_Written]]) -> None:
    from openpyxl.styles import Font
    from openpyxl.utils import get_column_letter

    sheet.freeze_panes = "A2"
    for at in range(len(table[0])):
        longest = max(_width(row[at]) for row in table[:200] if at < len(row))
        sheet.column_dimensions[get_column_letter(at + 1)].width = min(longest, _WIDEST) + 2
    titles: list[WriteOnlyCell] = [_xlsx_cell(sheet, str(name)) for name in table[0]]
    for cell in titles:
        cell.font = Font(bold=True)
    sheet.append(titles)
    for row in table[1:]:
        sheet.append([_xlsx_cell(sheet, value) for value in row])


def _fill_grid(sheet: WriteOnlyWorksheet, table: list[list[_Written]]) -> None:
    """Names down and periods across: 14 periods to a landscape page, with the names and the header on each."""
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.styles import Alignment, Font
    from openpyxl.utils import get_column_letter
    from openpyxl.worksheet.pagebreak import Break

    names = min(max(_width(row[0]) for row in table), _WIDEST) + 2
    sheet.freeze_panes, sheet.print_title_rows, sheet.print_title_cols = "B2", "1:1", "A:A"
    sheet.page_setup.orientation, sheet.page_setup.paperSize = "landscape", 9  # A4
    sheet.page_setup.scale, sheet.print_options.gridLines = min(int(11_000 / (names + _ACROSS * _COLUMN)), 100), True
    sheet.oddHeader.left.text, sheet.oddHeader.right.text = "&A", "&P / &N"
    for at in range(len(table[0])):
        sheet.column_dimensions[get_column_letter(at + 1)].width = _COLUMN if at else names
    for at in range(_ACROSS + 1, len(table[0]), _ACROSS):
        sheet.col_breaks.append(Break(id=at))
    for number, row in enumerate(table):
        largest = max((abs(value) for value in row[1:] if isinstance(value, int | float)), default=0.0)
        cells: list[WriteOnlyCell] = [
            _xlsx_cell(sheet, value) if isinstance(value, str) else WriteOnlyCell(sheet, value) for value in row
        ]
        for at, cell in enumerate(cells):
            if not isinstance(row[at], str):
                cell.number_format = ("#,##0" if largest >= 100 else "0.00") if number else "ddd d mmm"
            if not number:
                cell.font, cell.alignment = Font(bold=True), Alignment(horizontal="right" if at else "left")
        sheet.append(cells)


def _plain(value: object) -> _Written:
    """A number, a date, text without control characters, or None for a gap."""
    value = value.tolist() if hasattr(value, "tolist") else value
    if value is None or value != value:
        return None
    if isinstance(value, int | float | datetime.date):
        return value
    return _CONTROL.sub(lambda found: found[0].encode("unicode_escape").decode(), str(value))


def _csv_cell(value: object) -> _Written:
    value = _plain(value)
    if isinstance(value, datetime.datetime):
        return value.isoformat(" ", "minutes")
    if isinstance(value, str) and (_FORMULA.match(value) or _NUMERAL.fullmatch(value)):
        return value if _UNHARMED.fullmatch(value) else f"'{value}"
    return value


def _xlsx_cell(sheet: WriteOnlyWorksheet, value: _Written) -> WriteOnlyCell | _Written:
    if isinstance(value, float) and math.isinf(value):
        value = str(value)
    if not isinstance(value, str | datetime.datetime):
        return value
    from openpyxl.cell import WriteOnlyCell

    cell = WriteOnlyCell(sheet, value)
    if isinstance(value, str):
        cell.data_type, cell.number_format = "s", "@"  # text now, and still text after an edit
    else:
        cell.number_format = "yyyy-mm-dd hh:mm"
    return cell


def _width(value: _Written) -> int:
    return 12 if isinstance(value, float) else len(str(value))
