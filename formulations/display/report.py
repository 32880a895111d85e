"""A plan as HTML: a fragment for Jupyter, or a page that needs no other file.

Both lay out the sections that the terminal shows. The page adds the plot and the inputs, so that it can be passed
on alone. The templates escape all of a user's text.
"""

from __future__ import annotations

from base64 import b64encode
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cache
from typing import Any

import numpy as np
from jinja2 import Environment, PackageLoader, StrictUndefined

from formulations import __version__
from formulations.display.answer import answer
from formulations.display.columns import GUTTER, blocks, widths_of
from formulations.display.sections import Section, headline, sections
from formulations.display.wording import listed, one_line
from formulations.modelling.forecast import Forecast
from formulations.modelling.periods import Timetable
from formulations.results.result import Result

_NOTEBOOK_ROWS = 40
_PAGE, _PHONE = 125, 42  # characters across


def plan_fragment(plan: Result) -> str:
    """The tables and notes, without plots: showing a plan should take no time."""
    shown = [section.shortened(_NOTEBOOK_ROWS) for section in sections(plan)]
    return _templates().get_template("fragment.html").render(headline=headline(plan), sections=shown)


def plan_page(plan: Result, pictures: Sequence[bytes], parameters: Mapping[str, object], outline: str) -> str:
    """Warnings, plots, every row of the plan, constraints, the check and the inputs. The last picture is narrow."""
    found = sections(plan)
    return (
        _templates()
        .get_template("page.html")
        .render(
            headline=headline(plan),
            answer=answer(plan),
            warnings=[section for section in found if section.urgent],
            pictures=[b64encode(picture).decode() for picture in pictures],
            sections=[section for section in found if not section.urgent],
            inputs=[section for section in _inputs(plan, parameters) if section.rows],
            outline=outline,
            version=__version__,
        )
    )


def _inputs(plan: Result, parameters: Mapping[str, Any]) -> Iterator[Section]:
    units = plan.stated_units
    given = {f"{n} ({units[n]})" if n in units else n: value for n, value in parameters.items() if value is not None}
    by_item = {n: v for n, v in given.items() if plan.items and np.shape(v) == (len(plan.items),)}
    single = [(name, listed(value, most=1000)) for name, value in given.items() if name not in by_item]
    yield Section("Parameters", ("parameter", "value"), single)
    yield _section_of("Items", by_item)
    for name, value in given.items():
        if isinstance(value, Timetable) and plan.periods and value.periods.count == plan.periods.count:
            rows = zip(value.items or (plan.items if len(value.figures) > 1 else [name]), value.figures, strict=True)
            periods = [*map(plan.periods.name, range(plan.periods.count))]
            yield _section_of(one_line(name), {"": periods, **dict(rows)})
    for name, law in given.items():
        if isinstance(table := getattr(law, "shape", None), Forecast):
            when = {"date": table.dates} if table.dates else {"period": range(1, len(table.figures) + 1)}
            yield _section_of(one_line(name), when | {name: law.factor * np.array(table.figures)})


def _section_of(title: str, columns: Mapping[str, Iterable[object]]) -> Section:
    plain = (values.tolist() if isinstance(values, np.ndarray) else values for values in columns.values())
    return Section(title, list(columns), list(zip(*plain, strict=True)), digits=10, mixed=True)


@cache
def _templates() -> Environment:
    loader = PackageLoader("formulations.display")
    found = Environment(loader=loader, autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True)
    found.globals["tables"] = _tables
    return found


def _tables(section: Section) -> list[tuple[list[int], bool]]:
    """The columns of each table that a section takes, and whether that is too wide for a phone."""
    widths = widths_of([section.header, *section.cells()])
    if section.worded_last:  # text, which wraps
        widths[-1] = 0
    return [
        (block, sum(widths[at] + GUTTER for at in block) > _PHONE and len(block) > 2) for block in blocks(widths, _PAGE)
    ]
