"""A study's table as Markdown or LaTeX, to paste into a paper or a page.

Figures are rounded as in the terminal. Every sign that either language would interpret is escaped, so users' text
stays text.
"""

from __future__ import annotations

import re
from collections.abc import Iterable
from typing import TYPE_CHECKING

from formulations.display.studies import study_section

if TYPE_CHECKING:
    from pandas import DataFrame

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
    """A `tabular` that needs no package, with the notes below it."""
    shown = study_section(table)

    def line(cells: Iterable[str]) -> str:
        return " & ".join(map(_latex, cells)) + r" \\"

    columns = "".join("r" if numeric else "l" for numeric in shown.numeric())
    body = [r"\hline", line(shown.header), r"\hline", *map(line, shown.cells()), r"\hline"]
    notes = [f"\n\\noindent {_latex(note)}" for note in shown.notes]
    return "\n".join([rf"\begin{{tabular}}{{{columns}}}", *body, r"\end{tabular}", *notes, ""])


def _markdown(text: str) -> str:
    return _MARKDOWN.sub(lambda found: f"\\{found[0]}", text)


def _latex(text: str) -> str:
    if re.fullmatch(r"[+-][\d.]+", text):
        return f"${text}$"  # a minus, not a hyphen
    return "".join(_LATEX.get(sign, sign) for sign in text)
