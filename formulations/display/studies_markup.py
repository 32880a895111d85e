"""A study's table as Markdown or LaTeX, to paste into a paper or a page.

Figures are rounded as in the terminal. Every sign that either language would interpret is escaped, so users' text
stays text.
"""

from __future__ import annotations

import re
from collections.abc import Iterable
from itertools import product
from typing import TYPE_CHECKING

from formulations.display.columns import LONGEST, blocks, widths_of
from formulations.display.studies import study_section

if TYPE_CHECKING:
    from pandas import DataFrame

_COMPACT = r"\noindent{\footnotesize\setlength{\tabcolsep}{3pt}%"
_ARTICLE, _ROWS = 82, 50  # the characters and the rows of that type which fit a page of the class `article`
_MARKDOWN = re.compile(r"[\\`*\[\]<>|&~$#]|(?<![^\W_])_|_(?![^\W_])")  # an underscore within a word is safe
_LATEX = {sign: f"\\{sign}" for sign in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",  # after a row's end, these two would be read as its options
    "*": "{*}",
}


def markdown(table: DataFrame) -> str:
    """A pipe table, with the notes listed below it."""
    shown = study_section(table)

    def line(cells: Iterable[str]) -> str:
        return f"| {' | '.join(map(_markdown, cells))} |"

    rule = line("---:" if numeric else "---" for numeric in shown.numeric())
    notes = [f"- {_markdown(note)}" for note in shown.notes]
    return "\n".join([line(shown.header), rule, *map(line, shown.cells()), *[""][: len(notes)], *notes, ""])


def latex(table: DataFrame) -> str:
    """As many `tabular`s as it takes to fit an article's width, with the notes below. They need no package."""
    shown = study_section(table)
    rows, numeric = [shown.header, *shown.cells()], shown.numeric()
    widths, leading = widths_of(rows), 1 + ("percent" in shown.names)
    kinds = [
        r"p{13em}" if width == LONGEST else "r" if number else "l"
        for width, number in zip(widths, numeric, strict=True)
    ]
    parts, pages = [], [rows[first : first + _ROWS] for first in range(1, len(rows), _ROWS)]
    for block, page in product(blocks(widths, _ARTICLE, leading), pages):
        header, *body = (" & ".join(_latex(row[at]) for at in block) + r" \\" for row in (rows[0], *page))
        opening = rf"\begin{{tabular}}{{{''.join(kinds[at] for at in block)}}}"
        parts.append("\n".join([_COMPACT, opening, r"\hline", header, r"\hline", *body, r"\hline", r"\end{tabular}}"]))
    return "\n\n\\medskip\n".join([*parts, *(rf"\noindent {_latex(note)}" for note in shown.notes)]) + "\n\\par\n"


def _markdown(text: str) -> str:
    return _MARKDOWN.sub(lambda found: f"\\{found[0]}", text)


def _latex(text: str) -> str:
    if re.fullmatch(r"[+-][\d.]+", text):
        return f"${text}$"  # a minus, not a hyphen
    return "".join(_LATEX.get(sign, sign) for sign in text)
