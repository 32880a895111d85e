"""A comparison or a sweep as people read it, and its layout for a terminal.

A study's DataFrame keeps every figure in full. For reading, its columns are rounded by what they hold, empty ones
are dropped, and each note is given once below the rows.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from rich.console import Console
from rich.padding import Padding
from rich.text import Text

from formulations.display.sections import Section
from formulations.display.terminal import encodable, fitted_tables, output_width
from formulations.display.wording import aligned, listed, money, one_line
from formulations.modelling.status import PlanStatus

if TYPE_CHECKING:
    from pandas import DataFrame

CHANGE = "_percent"
_HEADINGS = {"gap": "gap %", "build_seconds": "build s", "solve_seconds": "solve s", "percent": "change %"}
_FORMATS = {
    "gap": ".3g",
    "violation": ".1e",
    "build_seconds": ".3f",
    "solve_seconds": ".3f",
    "percent": "+.4g",
}


@dataclass(frozen=True)
class StudySection(Section):
    """A study's rows as a section. `names` are the DataFrame's columns, which decide how each is worded."""

    names: Sequence[str] = ()

    def cells(self) -> list[tuple[str, ...]]:
        columns = zip(self.names, zip(*self.rows, strict=True), strict=True)
        return list(zip(*(_worded(name, column) for name, column in columns), strict=True))


def plain_rows(table: DataFrame) -> list[list[Any]]:
    """Python values, with None in every gap."""
    return table.astype(object).where(table.notna(), None).to_numpy().tolist()


def study_section(table: DataFrame, title: str = "") -> StudySection:
    """The notes go below the rows, and a column with nothing to say is left out."""
    notes = _notes(table)
    if "value" in table:  # beside its percentage, a scaled list or law is only clutter
        asked = table["parameter"].isin(table.attrs.get("listed", ())) | table["percent"].isna()
        table = table.assign(value=table["value"].where(asked | table["value"].map(type).eq(float), None))
    silent = [name for name in table if name in ("note", "time_unit") or table[name].isna().all()]
    if "parameter" in table and set(table.get("status", ())) == {PlanStatus.OPTIMAL}:
        silent.append("status")
    shown = table.drop(columns=silent)
    names = [str(name) for name in shown]
    header = [one_line(_HEADINGS.get(name, name.replace(CHANGE, " %"))) for name in names]
    return StudySection(title, header, plain_rows(shown), notes, names=names)


def row_labels(table: DataFrame) -> list[str]:
    """Each row's method, or its parameter and change."""
    if "parameter" not in table:
        return [one_line(row[0]) for row in plain_rows(table)]
    return [
        one_line(f"{name} {change}".strip())
        for name, change in zip(table["parameter"], change_labels(table), strict=True)
    ]


def change_labels(table: DataFrame) -> list[str]:
    """Each row's change as it was asked for: a percentage or a value. The base has none."""
    labels = []
    for name, percent, value in plain_rows(table[["parameter", "percent", "value"]]):
        if percent is None or name in table.attrs.get("listed", ()):
            labels.append("absent" if value is None else f"= {listed(value)}")
        else:
            labels.append("" if value is None else f"{percent:+g}%")
    return labels


def print_study(table: DataFrame) -> None:
    width = output_width()
    console = Console(width=width, height=len(table), highlight=False)
    sections = _sweep_sections(table) if "parameter" in table else [study_section(table, "Priced in the exact model")]
    with console.capture() as page:
        for section in sections:
            console.print(Text(section.title, "bold"))
            for block in fitted_tables(section, width - 2, console.encoding):
                console.print(Padding(block, (0, 0, 1, 2), expand=False))
        for note in _notes(table):
            console.print(Text(encodable(note, console.encoding)))
    print("\n".join(line.rstrip() for line in page.get().splitlines()).rstrip())


def _sweep_sections(table: DataFrame) -> list[StudySection]:
    changes = [name for name in table if name.endswith(CHANGE)]
    labelled = table.assign(parameter=row_labels(table))
    values = labelled.drop(columns=[*changes, "percent", "value", "note"])
    sections = [study_section(values, "Values"), study_section(labelled[["parameter", *changes]][1:], "Changes")]
    return [section for section in sections if len(section.header) > 1]


def _notes(table: DataFrame) -> list[str]:
    """The unit of time, and each note once, after the rows that have it."""
    timed = [f"Time is in {unit}s." for unit in dict.fromkeys(table.get("time_unit", ()))]
    timed += [f"Costs are {basis}."] if (basis := table.attrs.get("cost_basis")) else []
    if "note" not in table:
        return timed
    rows: dict[str, list[str]] = {}
    for label, note in zip(row_labels(table), table["note"], strict=True):
        if note:
            rows.setdefault(one_line(note), []).append(label)
    return timed + [
        f"{'Every row' if 1 < len(labels) == len(table) else ', '.join(labels)}: {note}"
        for note, labels in rows.items()
    ]


def _worded(name: str, column: Sequence[Any]) -> list[str]:
    if name == "value":
        return [listed(value) for value in column]
    if name.endswith(CHANGE):
        return ["" if v is None else f"{v:+.3f}" if round(v, 3) else "0" for v in column]
    if name in _FORMATS:
        scaled = [v if v is None or name != "gap" else round(100 * v, 8) for v in column]
        return ["" if v is None else format(v, _FORMATS[name]) if v else "0" for v in scaled]
    if name in ("cost", "profit"):
        return [money(value, max(abs(other or 0.0) for other in column)) for value in column]
    return aligned(column)
