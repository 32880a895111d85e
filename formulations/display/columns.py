"""Splits a table that is too wide for a terminal, a web page or a sheet of paper, so that no number is cut short."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

from rich.cells import cell_len

GUTTER = 2
LONGEST = 28  # a longer name or heading is folded


def widths_of(rows: Iterable[Sequence[str]]) -> list[int]:
    """The characters that each column takes."""
    return [min(max(map(cell_len, column)), LONGEST) for column in zip(*rows, strict=True)]


def blocks(widths: Sequence[int], room: int, leading: int = 1) -> list[list[int]]:
    """The columns of each table. Every table begins with the `leading` columns, which name its rows."""
    found = [list(range(leading))]
    for at in range(leading, len(widths)):
        if len(found[-1]) > leading and sum(widths[column] + GUTTER for column in found[-1]) + widths[at] > room:
            found.append(list(range(leading)))
        found[-1].append(at)
    return found
