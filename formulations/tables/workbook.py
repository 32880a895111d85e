"""Tables in xlsx workbooks.

A formula is never calculated: its saved result is used, and one without a result is marked as an `UnsavedFormula`.
Percent formats and leading zeros keep their meaning, and a merged cell counts in every place that it covers. Sizes
are limited, since a small archive can unpack to a huge sheet.
"""

import re
import warnings
import zipfile
from collections.abc import Generator, Iterator
from contextlib import ExitStack, closing, contextmanager
from functools import lru_cache, partial
from itertools import islice
from pathlib import Path

import openpyxl
from openpyxl.cell.read_only import ReadOnlyCell

from formulations import limits
from formulations.errors import EPQError, InputError, LimitError, brief, suggestion
from formulations.files.text import open_bytes
from formulations.tables.cells import Cell, Percentage, Record, UnsavedFormula, to_cell
from formulations.tables.headers import HEAD_ROWS, Vocabulary
from formulations.tables.merges import filled_in, merged_ranges
from formulations.tables.numerals import hundredth
from formulations.tables.settings import TableSettings
from formulations.tables.table import Table, check_depth, check_width

_CELLS = 20_000_000  # with the empty ones that lie before a formatted cell
_PADDING = re.compile(r'("[^"]*"|\\.)|[_*].')  # _% leaves a gap as wide as a percent sign


def open_workbook(settings: TableSettings, vocabulary: Vocabulary) -> Table:
    """The table on the chosen sheet, or else on the one visible sheet that has the columns sought."""
    path = settings.path
    headers = {}
    with _reporting_damage(path), _opened(path, results=False) as book:
        for title in _titles(book, settings):
            with closing(_records(path, book, title)) as records:
                headers[title] = vocabulary.header(list(islice(records, HEAD_ROWS)))
    found = {title: vocabulary.found(cells) for title, (_, cells) in headers.items()}
    fitting = [title for title, names in found.items() if names and names >= vocabulary.required]
    if vocabulary.holds_figures(""):  # no heading is known, as with periods across the top
        fitting = fitting or [title for title, (_, cells) in headers.items() if len(cells) - cells.count("") > 2]
    if len(fitting) > 1:
        raise InputError(
            f"{path} has such a table on several sheets: {brief(fitting, 200)}."
            f' Choose one with the `sheet` setting, as sheet = "{fitting[0]}".'
        )
    title = fitting[0] if fitting else max(headers, key=lambda title: vocabulary.score(headers[title][1]))
    body = partial(_body, path, title, headers[title][0])
    return Table.under(f"{path}, sheet {brief(title)}", headers[title], vocabulary, body)


@contextmanager
def _reporting_damage(path: Path) -> Iterator[None]:
    """openpyxl warns of features that hold no data, and raises almost anything on a damaged file."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except EPQError:
        raise
    except Exception as error:
        raise InputError(
            f"{path} is damaged, or is not an xlsx workbook ({brief(error, 100)}). Save it as xlsx or CSV."
        ) from None


@contextmanager
def _opened(path: Path, *, results: bool) -> Iterator[openpyxl.Workbook]:
    with open_bytes(path, limit=limits.TABLE_BYTES) as stream:
        with zipfile.ZipFile(stream) as archive:
            size = sum(member.file_size for member in archive.infolist())  # zipfile reads no more than this
        if size > limits.UNPACKED_XLSX_BYTES:
            raise LimitError(
                f"{path} unpacks to {size:,} bytes; the limit is {limits.UNPACKED_XLSX_BYTES:,}."
                " Save the one sheet that is needed as CSV."
            )
        book = openpyxl.load_workbook(stream, read_only=True, data_only=results, keep_links=False)
        with closing(book):
            yield book


def _titles(book: openpyxl.Workbook, settings: TableSettings) -> list[str]:
    titles = [sheet.title for sheet in book.worksheets]
    if not titles:
        raise InputError(f"{settings.path} has no sheet with cells. Add the table to it.")
    wanted = settings.sheet
    if wanted is None:
        return [sheet.title for sheet in book.worksheets if sheet.sheet_state == "visible"] or titles
    for title in titles:
        if title.strip().casefold() == str(wanted).strip().casefold():
            return [title]
    if isinstance(wanted, int) and 1 <= wanted <= len(titles):
        return [titles[wanted - 1]]
    raise InputError(f"{settings.path} has no sheet {brief(wanted)}. {suggestion(str(wanted), titles)}")


def _body(path: Path, title: str, header_row: int) -> Iterator[Record]:
    with ExitStack() as stack:
        with _reporting_damage(path):
            book = stack.enter_context(_opened(path, results=False))
            records: Iterator[Record] = stack.enter_context(closing(_records(path, book, title)))
            if merged := [area for area in merged_ranges(book[title]) if area.top > header_row]:
                records = filled_in(records, merged)
        while True:
            with _reporting_damage(path):  # in batches, so that the caller never runs with warnings silenced
                batch = list(islice(records, 500))
            if not batch:
                return
            yield from (record for record in batch if record[0] > header_row)


def _rows(book: openpyxl.Workbook, title: str) -> Iterator[tuple[int, tuple]]:
    sheet = book[title]
    sheet.reset_dimensions()  # the size that a sheet claims may be far too large or too small
    return enumerate(sheet.iter_rows(), 1)


def _records(path: Path, book: openpyxl.Workbook, title: str) -> Generator[Record, None, None]:
    """A sheet's rows with content. A second reading, for results, starts at the first formula."""
    with ExitStack() as stack:
        results = None
        placeholders = False
        seen = 0
        for number, row in _rows(book, title):
            check_depth(str(path), number)
            seen += len(row)
            if seen > _CELLS:
                raise LimitError(f"{path} spans more than the limit of {_CELLS:,} cells. Save it as CSV.")
            filled = [(position, cell) for position, cell in enumerate(row) if cell.value is not None]
            if not filled:
                continue
            check_width(str(path), filled[-1][0] + 1)
            cells: list[Cell] = [""] * (filled[-1][0] + 1)
            saved = None
            for position, cell in filled:
                if cell.data_type != "f":
                    cells[position] = _shown(cell)
                    continue
                if results is None:
                    results = _rows(stack.enter_context(_opened(path, results=True)), title)
                    placeholders = _never_calculated(path)
                saved = saved or next(other for at, other in results if at == number)
                cells[position] = _result(cell, saved[position], placeholders)
            if cells.count("") < len(cells):
                yield number, cells


def _never_calculated(path: Path) -> bool:
    """Libraries that write formulas store 0 as each result, and ask for a calculation on opening."""
    with zipfile.ZipFile(path) as archive:
        part = "xl/workbook.xml"
        return part in archive.namelist() and bool(re.search(rb'fullCalcOnLoad="[1t]', archive.read(part)))


def _result(formula: ReadOnlyCell, saved: ReadOnlyCell, placeholders: bool) -> Cell:
    if (saved.value is None and saved.data_type != "str") or (placeholders and saved.value == 0):
        return UnsavedFormula(formula.value if isinstance(formula.value, str) else "=...")
    return _shown(saved)


def _shown(cell: ReadOnlyCell) -> Cell:
    """A cell's value, with what its number format adds to its meaning."""
    value = to_cell(cell.value)
    if not isinstance(value, int | float):
        return value
    style = cell.number_format or ""
    if "%" in style and "%" in _PADDING.sub(r"\1", style):
        return Percentage(value if _scales(style) else hundredth(value))
    if style.startswith("00") and not style.strip("0") and isinstance(value, int):
        return str(value).zfill(len(style))
    return value


@lru_cache(maxsize=64)
def _scales(style: str) -> bool:
    """Whether a format's percent sign multiplies by 100, which a quoted or escaped one does not."""
    return "%" in re.sub(r'"[^"]*"|[\\_*].', "", style)
