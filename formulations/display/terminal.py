"""A plan as text for a terminal or a pipe.

A table that is too wide is split into several, so that no number is cut short. Nothing here imports pandas or
matplotlib, which keeps a plain solve quick to start.
"""

from __future__ import annotations

import io
import shutil
import sys
from collections.abc import Iterator

from rich.box import Box
from rich.console import Console
from rich.padding import Padding
from rich.table import Table
from rich.text import Text

from formulations.display.columns import GUTTER, blocks, widths_of
from formulations.display.sections import Section, headline, sections
from formulations.results.result import Result

_WIDTH, _NARROWEST = 80, 60
_ROWS = 60
_INDENT = 2
_RULES = Box("    \n    \n -- \n    \n -- \n    \n    \n    \n", ascii=True)


def plan_text(plan: Result) -> str:
    """Plain text, 80 columns wide."""
    return _render(plan, _WIDTH, "utf-8", styled=False)


def output_width() -> int:
    return max(shutil.get_terminal_size().columns, _NARROWEST) if sys.stdout.isatty() else _WIDTH


def print_plan(plan: Result) -> None:
    """A terminal gets its own width and bold titles. A pipe gets `plan_text`."""
    width, styled = output_width(), sys.stdout.isatty() and Console().color_system not in (None, "windows")
    print(_render(plan, width, getattr(sys.stdout, "encoding", None) or "utf-8", styled=styled))


def _render(plan: Result, width: int, encoding: str, *, styled: bool) -> str:
    console = Console(
        file=(page := io.StringIO()),
        width=width,
        height=_ROWS,
        color_system="standard" if styled else None,
        force_jupyter=False,
        legacy_windows=False,
    )
    console.print(Text(encodable(headline(plan), encoding), "bold"))
    for whole in sections(plan):
        section = whole.shortened(_ROWS)
        console.print()
        console.print(Text(section.title, "bold yellow" if section.urgent else "bold"))
        for number, table in enumerate(fitted_tables(section, width - _INDENT, encoding)):
            console.print(Padding(table, (min(number, 1), 0, 0, _INDENT), expand=False))
        for note in section.notes:
            console.print(Padding(Text(encodable(note, encoding)), (0, 0, 0, _INDENT), expand=False))
    return "\n".join(line.rstrip() for line in page.getvalue().splitlines())


def encodable(text: str, encoding: str) -> str:
    """Escaped before it is measured, so that columns stay straight."""
    return text.encode(encoding, "backslashreplace").decode(encoding)


def fitted_tables(section: Section, width: int, encoding: str) -> Iterator[Table]:
    """As many tables as it takes to show every number whole, each led by the first column."""
    if not section.rows:
        return
    header, *rows = ([encodable(cell, encoding) for cell in row] for row in (section.header, *section.cells()))
    widths = widths_of([header, *rows])
    numeric = section.numeric()
    if section.worded_last:
        widths[-1] = width - sum(widths[:-1]) - GUTTER * len(widths[:-1])
    for block in blocks(widths, width):
        table = Table(box=_RULES, show_edge=False, padding=(0, 1, 0, 0), pad_edge=False, header_style="")
        for at in block:
            justify = "right" if numeric[at] else "left"
            table.add_column(Text(header[at]), justify=justify, overflow="fold", max_width=widths[at])  # type: ignore[arg-type]
        for number, row in enumerate(rows, 1):
            before_total = section.total and number == len(rows) - 1
            table.add_row(*(Text(row[at]) for at in block), end_section=before_total)
        yield table
