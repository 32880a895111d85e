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
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from typing import TYPE_CHECKING

from formulations.errors import InputError

if TYPE_CHECKING:
    from openpyxl import Workbook
    from openpyxl.worksheet._write_only import WriteOnlyWorksheet

Rows = Iterable[Sequence[object]]
_Written = str | float | datetime.date | None  # what a cell can be written from

_CONTROL = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]")
_FORMULA = re.compile(r"\s*[=+\-@＝＋－＠]")
_NUMERAL = re.compile(r"\s*[.,]?\d[\d\s.,:/%eE+-]*")  # a spreadsheet would read a number or a date
_UNHARMED = re.compile(r"(0|[1-9]\d{0,8})(\.\d{0,5}[1-9])?")  # and would show this one as written
_WIDEST = 60
_ACROSS = 14  # periods on a page
_COLUMN, _PAGE = 11.5, 105  # the width of a period, and of a landscape page in the widest likely font


def csv_text(header: Sequence[str], rows: Rows) -> str:
    """Numbers in full. An apostrophe leads text that a spreadsheet would run or rewrite (`=1+1`, `007`).

    An empty header is left out, so that rows can be added to a file.
    """
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerows([_csv_cell(value) for value in row] for row in ([header, *rows] if header else rows))
    return text.getvalue()


def xlsx_bytes(
    sheets: Mapping[str, tuple[Sequence[object], Rows]], grids: Mapping[str, bool] = {}, units: Mapping[str, str] = {}
) -> bytes:
    """A workbook with a sheet for each header and its rows. It holds no formulas.

    The `grids` have periods across, and say whether a large figure shows that it is not whole. A sheet in `units` shows
    that text after each figure, which stays a number.
    """
    from openpyxl import Workbook  # slow to import

    book = Workbook(write_only=True)
    try:
        for title, (header, rows) in sheets.items():
            table = [[_plain(value) for value in row] for row in (header, *rows)]
            if title in grids:
                _fill_grid(book.create_sheet(title), table, grids[title])
            else:
                _fill(book.create_sheet(title), table, units.get(title, ""))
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


def decimals_for(size: float) -> int:
    """Enough for five digits of a number of this size and, below a million, for its cents."""
    return max(4 - math.floor(math.log10(abs(size) or 1.0)), 2 * (abs(size) < 1e6), 0) if math.isfinite(size) else 0


def _number_format(size: float) -> str:
    decimals = decimals_for(size) if size else 0
    return "0.0E+00" if decimals > 9 or size > 1e15 else "#,##0" + "." * bool(decimals) + "0" * decimals


def _formats(table: list[list[_Written]], at: int) -> list[str]:
    """For each row of a column. Numbers share their decimals, unless the rows differ in unit or greatly in size."""
    sizes = [abs(value) if isinstance(value := row[at], float) and math.isfinite(value) else 0.0 for row in table]
    largest = max(sizes)
    shared, mixed = _number_format(largest), table[0][at] == "value"
    return [_number_format(size) if mixed or 0 < size < 1e-4 * largest else shared for size in sizes]


def _set_up(sheet: WriteOnlyWorksheet, widths: Sequence[float], *, across: bool = False) -> None:
    """On A4, with its header on every page. It is fitted to the width, unless it has too many periods `across`."""
    from openpyxl.utils import get_column_letter

    for at, width in enumerate(widths, 1):
        sheet.column_dimensions[get_column_letter(at)].width = width
    sheet.page_setup.orientation, sheet.page_setup.paperSize = (
        "landscape" if sum(widths) > 85 or across else "portrait",
        9,
    )
    sheet.page_margins.left = sheet.page_margins.right = 0.4
    sheet.sheet_properties.pageSetUpPr.fitToPage, sheet.page_setup.fitToHeight = (
        not (across and len(widths) > _ACROSS + 1),
        0,
    )
    sheet.print_title_rows, sheet.print_options.gridLines = "1:1", True
    sheet.oddHeader.left.text, sheet.oddHeader.right.text = "&A", "&P / &N"


def _append(sheet: WriteOnlyWorksheet, row: Sequence[_Written], formats: Sequence[str], *, bold: bool = False) -> None:
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.styles import Alignment, Font

    cells = []
    for value, number_format in zip(row, formats, strict=False):
        value = str(value) if isinstance(value, float) and math.isinf(value) else value
        cells.append(cell := WriteOnlyCell(sheet, value))
        if isinstance(value, str):
            cell.data_type, cell.number_format = "s", "@"  # text now, and still text after an edit
        elif isinstance(value, datetime.date) and not bold:
            cell.number_format = "ddd yyyy-mm-dd" + " hh:mm" * isinstance(value, datetime.datetime)
        elif bold or isinstance(value, float):
            cell.number_format = number_format
        if bold:
            cell.font = Font(name="Calibri", size=11, bold=True)
        if bold and number_format != "@":
            cell.alignment = Alignment(horizontal="right")
        elif isinstance(value, str) and (len(cells) > 1 or len(value) > _WIDEST):  # clear of the number before it
            cell.alignment = Alignment(horizontal="left", indent=1, wrap_text=len(value) > _WIDEST)
    sheet.append(cells)


def _fill(sheet: WriteOnlyWorksheet, table: list[list[_Written]], unit: str) -> None:
    """Rounded for the eye only, and fitted to a page's width."""
    table = [[*row, *[None] * (len(table[0]) - len(row))] for row in table]
    columns, sheet.freeze_panes = list(zip(*table[:200], strict=True)), "A2"
    _set_up(sheet, [min(max(map(_width, column)), _WIDEST) + 3 + len(unit) for column in columns])
    worded = [any(isinstance(value, str) for value in column[1:]) for column in columns]
    _append(sheet, [str(name) for name in table[0]], ["@" if text else "General" for text in worded], bold=True)
    formats = [_formats(table, at) for at in range(len(columns))]
    for number, row in enumerate(table[1:], 1):
        if (longest := max(map(_width, row))) > _WIDEST:
            sheet.row_dimensions[number + 1].height = min(15 * math.ceil(longest / _WIDEST), 400)  # points
        _append(sheet, row, [column[number] + f' "{unit}"' * bool(unit) for column in formats])


def _fill_grid(sheet: WriteOnlyWorksheet, table: list[list[_Written]], tenths: bool) -> None:
    """Names down and periods across: 14 periods to a page, with the names on each."""
    from openpyxl.worksheet.pagebreak import Break

    names, periods = min(max(_width(row[0]) for row in table), _WIDEST) + 3, len(table[0]) - 1
    _set_up(sheet, [names, *[_COLUMN] * periods], across=True)
    sheet.freeze_panes, sheet.print_title_cols = "B2", "A:A"
    if periods > _ACROSS:
        sheet.page_setup.scale = min(int(100 * _PAGE / (names + _ACROSS * _COLUMN)), 100)
        for at in range(_ACROSS + 1, periods + 1, _ACROSS):
            sheet.col_breaks.append(Break(id=at))
    _append(sheet, table[0], ["@", *["ddd d mmm"] * periods], bold=True)
    for row in table[1:]:
        sizes = [abs(value) for value in row[1:] if isinstance(value, int | float)]
        large = "#,##0.0" if tenths and any(abs(size - round(size)) >= 0.05 for size in sizes) else "#,##0"
        _append(sheet, row, [large if max(sizes, default=0.0) >= 100 else "0.00"] * len(row))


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


def _width(value: _Written) -> int:
    return 10 if isinstance(value, float) else len(str(value)) + 4 * isinstance(value, datetime.date)
