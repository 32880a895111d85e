"""Merged cells in a workbook, which stores their value in the top left cell alone.

openpyxl does not report them for a sheet that is streamed, so they are taken from the sheet's XML.
"""

import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from openpyxl.utils import range_boundaries
from openpyxl.worksheet._read_only import ReadOnlyWorksheet

from formulations import limits
from formulations.tables.cells import Cell, Record

_MERGE = re.compile(rb"""<(?:\w+:)?mergeCell\s+ref=["']([A-Z]+\d+:[A-Z]+\d+)["']""")


class Area(NamedTuple):
    """A rectangle of cells, counted from 1 and with its edges."""

    left: int
    top: int
    right: int
    bottom: int


def merged_ranges(sheet: ReadOnlyWorksheet) -> list[Area]:
    found: set[bytes] = set()
    with sheet._get_source() as stream:  # noqa: SLF001 - there is no public way to the XML
        tail = b""
        while chunk := stream.read(1 << 20):
            if b"mergeCell" in (text := tail + chunk):
                found.update(_MERGE.findall(text))
            tail = text[-100:]
    return [Area(*range_boundaries(reference.decode())) for reference in found]


def filled_in(records: Iterable[Record], areas: Iterable[Area]) -> Iterator[Record]:
    """The rows, with each area's value in all of its cells. A row with nothing of its own stays empty."""
    waiting = sorted(areas, key=lambda area: area.top, reverse=True)
    current: list[tuple[Area, Cell]] = []
    for row, cells in records:
        while waiting and waiting[-1].top <= row:
            area = waiting.pop()
            if area.top == row and area.left <= len(cells) and cells[area.left - 1] != "":
                current.append((area, cells[area.left - 1]))
        current = [(area, value) for area, value in current if area.bottom >= row]
        for area, value in current:
            right = min(area.right, limits.TABLE_COLUMNS)
            cells.extend([""] * (right - len(cells)))
            cells[area.left - 1 : right] = [value] * (right - area.left + 1)
        yield row, cells
