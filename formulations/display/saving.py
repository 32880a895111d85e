"""Writing a plan to a file, in the format that the file's ending names.

The content is made in memory and then written whole. A target can be checked before the solve, so that a wrong name
costs no work.
"""

from __future__ import annotations

import json
import os
from collections.abc import Callable, Mapping
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

from formulations.display import schedule, sections
from formulations.errors import InputError
from formulations.files.atomic import write_whole
from formulations.files.ledger import require_not_read
from formulations.files.spreadsheets import csv_text, xlsx_bytes
from formulations.results.result import Result

if TYPE_CHECKING:
    from matplotlib.figure import Figure

ENDINGS = {"--output": (".csv", ".xlsx", ".json"), "--report": (".html",), "--plot": (".png", ".svg", ".pdf")}


def require_target(flag: str, path: str | PathLike[str]) -> None:
    """Refuse, before any work is done, a file that `flag` could not write."""
    path, endings = Path(path), ENDINGS.get(flag) or [ending for known in ENDINGS.values() for ending in known]
    if os.path.isdir(path):  # noqa: PTH112 - Path.is_dir raises for a name that is too long
        raise InputError(f"{flag} {path}: it is a folder. Give a file name, such as plan{endings[0]}.")
    if path.suffix.lower() not in endings:
        others = [other for other, known in ENDINGS.items() if path.suffix.lower() in known and other != flag]
        hint = f" For {path.suffix}, use {others[0]}." if others else ""
        choices = " or ".join(filter(None, [", ".join(endings[:-1]), endings[-1]]))
        raise InputError(f"{flag} {path}: the name must end in {choices}.{hint}")
    if not os.path.isdir(path.parent):  # noqa: PTH112
        raise InputError(f"{flag} {path}: the folder {path.parent} does not exist. Create it, or choose another.")
    require_not_read(path)


def save_plan(
    plan: Result,
    path: Path,
    plotter: Callable[[], Callable[..., Figure]],
    inputs: Callable[[], tuple[Mapping[str, object], str]],
) -> None:
    """`plotter` gives what draws the plan, and `inputs` its parameters and outline, if the format shows them."""
    ending = path.suffix.lower()
    if ending in _WRITERS:
        write_whole(path, _WRITERS[ending](plan))
        return
    from formulations.display.figures import NARROW, picture_bytes
    from formulations.display.report import plan_page

    plot = plotter()
    if ending == ".html":
        pictures = picture_bytes(plot(), "png"), picture_bytes(plot(width=NARROW), "png", dpi=180)
        write_whole(path, plan_page(plan, pictures, *inputs()))
    else:
        write_whole(path, picture_bytes(plot(), ending[1:]))


def _csv(plan: Result) -> str:
    """The rows of `plan.table()`. Excel reads a file as UTF-8 only after a byte-order mark."""
    table, overall = sections.schedule(plan), plan.repeated()
    text = csv_text([*table.header, *overall], [[*row, *overall.values()] for row in table.rows or [()]])
    return text if text.isascii() else "\ufeff" + text


def _xlsx(plan: Result) -> bytes:
    table = sections.schedule(plan) if plan.columns() else sections.quantities(plan)
    printed = schedule.grids(plan) if schedule.is_schedule(plan) else {}
    costs, constraints = sections.costs(plan), sections.constraints(plan)
    stated = [[*row, plan.constraints[str(row[0])].expression] for row in constraints.rows]
    return xlsx_bytes(
        {
            **(printed or {"plan": (table.header, table.rows)}),
            "costs": (costs.header, costs.rows),
            "constraints": ([*constraints.header, "expression"], stated),
            "summary": (("name", "value"), _summary(plan)),
        },
        {title: title == "plan" for title in printed},  # a lot that is rounded down would fall short
        {"costs": plan.cost_basis},
    )


def _summary(plan: Result) -> list[tuple[str, object]]:
    rows = [(name, getattr(plan, name)) for name in ("model", "form", "method", "status", "cost")]
    rows += [("profit", plan.profit)] * (plan.objective == "profit") + [("cost_basis", plan.cost_basis)]
    rows += [("bound", plan.bound), ("gap", plan.gap)] * (plan.bound is not None)
    rows += [("time_unit", plan.time_unit)] * bool(plan.time_unit)
    rows += plan.overall().items()
    if exact := plan.exact:
        rows += [("exact_cost", exact.cost), ("exact_held", ", ".join(exact.held))]
        rows += [("exact_note", exact.note)] if exact.note else []
    rows += [("other_local_optimum", other.cost) for other in plan.local_optima]
    rows += [*(("warning", warning) for warning in plan.warnings), ("search", plan.search)]
    return rows + [(f"check_{name}", getattr(plan.check, name)) for name in ("cost_error", "violation", "tolerance")]


def _json(plan: Result) -> str:
    return json.dumps(plan.to_dict(), indent=2, allow_nan=False) + "\n"


_WRITERS: dict[str, Callable[[Result], bytes | str]] = {".csv": _csv, ".xlsx": _xlsx, ".json": _json}
