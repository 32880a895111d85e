"""Tables in text files: CSV, TSV and their like.

The delimiter and the header row are found from the first lines, so titles may stand above the table. The body is
streamed from the file. A row with more fields than the header, as an unquoted 1,400 makes, is marked as a
`SplitRow` so that it is not read with its columns shifted.
"""

import csv
import re
from collections.abc import Iterable, Iterator
from functools import partial
from itertools import islice
from typing import NamedTuple, TextIO

from formulations import limits
from formulations.errors import InputError, LimitError
from formulations.files.text import open_text
from formulations.tables.cells import BLANKS, Cell, Record
from formulations.tables.headers import HEAD_ROWS, Vocabulary
from formulations.tables.settings import TableSettings
from formulations.tables.table import SplitRow, Table, check_depth, check_width

_DELIMITERS = ",;\t|"
_ONE_COLUMN = "\x1f"  # splits nothing, so that 1,5 under a lone heading stays whole
_LINE_LENGTH = 1_000_000
_HEAD_LINES = 1_000
_SEP_LINE = re.compile(r'"?sep=(.)"?[,;\t ]*\n?', re.IGNORECASE)
_MARKDOWN_CODE = re.compile(r"```\w*\s*")


class _Layout(NamedTuple):
    delimiter: str
    header: list[Cell]
    last_line: int  # of the header
    overhang: bool  # whether all rows have more fields than the header, as when each ends in a delimiter


def open_delimited(settings: TableSettings, vocabulary: Vocabulary) -> Table:
    """Find the delimiter and the header together: the pair that shows the most known names."""
    label = str(settings.path)
    if settings.sheet is not None:
        raise InputError(f"{label} is a text file, so it has no sheets. Remove the `sheet` setting.")
    with open_text(settings.path, limit=limits.TABLE_BYTES, encoding=settings.encoding) as stream:
        head = list(islice(_lines(stream, label), _HEAD_LINES))
    delimiters = settings.delimiter
    if head and (declared := _SEP_LINE.fullmatch(head[0])):
        head[0] = "\n"
        delimiters = delimiters or declared[1].strip('"')
    layouts = [_layout(head, delimiter, vocabulary, label) for delimiter in delimiters or _DELIMITERS]
    layout = max(layouts, key=lambda layout: (vocabulary.score(layout.header), len(layout.header)))
    if not delimiters and len(layout.header) == 1:
        layout = layout._replace(delimiter=_ONE_COLUMN)
    header = layout.last_line, layout.header
    return Table.under(label, header, vocabulary, partial(_body, settings, layout), layout.delimiter)


def _lines(stream: TextIO, label: str) -> Iterator[str]:
    for number, line in enumerate(iter(partial(stream.readline, _LINE_LENGTH), ""), 1):
        check_depth(label, number)
        if len(line) == _LINE_LENGTH:
            raise LimitError(
                f"{label}, line {number} is longer than the limit of {_LINE_LENGTH:,} characters."
                " A table has one row on each line."
            )
        yield "\n" if line[0] == "`" and _MARKDOWN_CODE.fullmatch(line) else line


def _layout(head: list[str], delimiter: str, vocabulary: Vocabulary, label: str) -> _Layout:
    reader = csv.reader(head, delimiter=delimiter, skipinitialspace=True)
    records: list[Record] = []
    try:
        for fields in reader:
            cells: list[Cell] = [field.strip(BLANKS) for field in fields]
            if any(cells):
                check_width(label, len(cells) - cells.count(""))
                records.append((reader.line_num, cells))
            if len(records) == HEAD_ROWS:
                break
    except csv.Error as error:
        if not records:
            raise _unreadable(label, reader.line_num, error) from None
    line, header = vocabulary.header(records)
    overhang = all(len(cells) > len(header) for number, cells in records if number > line)
    return _Layout(delimiter, header, line, overhang)


def _body(settings: TableSettings, layout: _Layout) -> Iterator[Record]:
    label = str(settings.path)
    width = len(layout.header)
    named = max(position for position, cell in enumerate(layout.header, 1) if cell)
    # An unquoted 1,400 can push the rest of its row into an empty last column.
    exact = layout.delimiter == "," and not layout.overhang
    with open_text(settings.path, limit=limits.TABLE_BYTES, encoding=settings.encoding) as stream:
        lines = _closed_up(islice(_lines(stream, label), layout.last_line, None), layout.delimiter)
        # Strict, since an unclosed quote would otherwise swallow the rows below it.
        reader = csv.reader(lines, delimiter=layout.delimiter, skipinitialspace=True, strict=True)
        number = layout.last_line + 1
        try:
            for fields in reader:
                cells: list[Cell] = [field.strip(BLANKS) for field in fields]
                if any(cells):
                    split = len(cells) > width and (exact or any(cells[named:]))
                    split |= exact and len(cells) > named and str(cells[named]).isdigit()
                    yield number, SplitRow(cells[: limits.TABLE_COLUMNS + 1]) if split else cells[:named]
                number = layout.last_line + reader.line_num + 1
        except csv.Error as error:
            raise _unreadable(label, number, error) from None


def _closed_up(lines: Iterable[str], delimiter: str) -> Iterator[str]:
    """Lines without the spaces between a closing quote and the end of its field."""
    gap = re.compile(rf'(?<=[^"{re.escape(delimiter)}])" +(?={re.escape(delimiter)}|$)')
    return (gap.sub('"', line) if '" ' in line else line for line in lines)


def _unreadable(label: str, row: int, error: csv.Error) -> InputError:
    return InputError(
        f"{label}, row {row} cannot be split into cells ({error}). Look for a quote that is not closed;"
        ' a quote inside a quoted value is written twice, as "".'
    )
