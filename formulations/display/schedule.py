"""A plan in periods as a planner reads it: what to make each day, and grids of items by date."""

from __future__ import annotations

import numpy as np

from formulations.display.wording import one_line, worded
from formulations.errors import first_of
from formulations.files.spreadsheets import Rows
from formulations.modelling.compiled import Array
from formulations.modelling.periods import WEEKDAYS
from formulations.results.result import Result

_LOTS = 24  # named in one day's line
_LOAD = ("load", "available", "overtime", "total_stock")


def is_schedule(plan: Result) -> bool:
    """Whether the plan has lots over items and periods."""
    return np.ndim(plan.policy.get("lot_size", 0)) == 2


def _when(plan: Result) -> dict[str, list[object]]:
    periods = plan.periods
    assert periods is not None
    if not periods.dates:
        return {"period": [str(number) for number in periods.numbers]}
    days = {"day": [WEEKDAYS[date.weekday()].title() for date in periods.dates]} if periods.unit == "day" else {}
    return {"date": [*periods.dates], **days}  # type: ignore[dict-item]


def _amount(value: float) -> str:
    """From 100 on, rounded up to a whole number, so that making what is printed is enough."""
    return f"{np.ceil(value - 1e-6):.0f}" if value >= 100 else worded(float(value), 4)


def day_by_day(plan: Result) -> tuple[list[str], list[tuple[object, ...]]]:
    """A header, and a row for each period with its load and its lots in words."""
    columns = _when(plan)
    if "available" in plan:
        columns["load"] = [
            f"{load:.3g} of {room:.4g}" for load, room in zip(plan["load"], plan["available"], strict=True)
        ]
    columns["make"] = []
    for lots in plan["lot_size"].T:
        made = [f"{one_line(item)} {_amount(lot)}" for item, lot in zip(plan.items, lots, strict=True) if lot > 0]
        columns["make"].append(first_of(made, _LOTS))
    return list(columns), list(zip(*columns.values(), strict=True))


def _waste(plan: Result) -> Array:
    return np.asarray(plan.policy.get("deteriorated", 0.0) + plan.policy.get("discarded", 0.0) + 0 * plan["lot_size"])


def by_item(plan: Result) -> tuple[list[str], list[tuple[object, ...]]]:
    """A header, and each item's totals. Columns that are all 0 are left out."""
    totals = {
        "lots": (plan["lot_size"] > 0).sum(axis=1),
        "made": plan["lot_size"].sum(axis=1),
        "waste": _waste(plan).sum(axis=1),
    }
    for name, quantity, over in (
        ("peak_stock", "stock", np.max),
        ("peak_backlog", "backlog", np.max),
        ("lost_sales", "lost_sales", np.sum),
    ):
        totals |= {name: over(plan[quantity], axis=1)} if quantity in plan else {}
    columns = {plan.row: plan.items} | {name: values.tolist() for name, values in totals.items() if values.any()}
    return list(columns), list(zip(*columns.values(), strict=True))


def grids(plan: Result) -> dict[str, tuple[list[object], Rows]]:
    """The workbook's sheets that have a column for each period. A day without a lot is left empty."""
    periods = plan.periods
    assert periods is not None
    across: list[object] = [*periods.dates] or [f"Period {number}" for number in periods.numbers]

    def grid(values: Array) -> tuple[list[object], Rows]:
        rows = zip(plan.items, values.tolist(), strict=True)
        return [plan.row, *across], [[item, *(value or None for value in row)] for item, row in rows]

    sheets = {"plan": grid(plan["lot_size"])} | ({"stock": grid(plan["stock"])} if "stock" in plan else {})
    sheets["load"] = ["quantity", *across], [[name, *plan[name].tolist()] for name in _LOAD if name in plan]
    sheets["waste"] = grid(_waste(plan))
    return sheets | {
        n: grid(plan[n]) for n in ("backlog", "lost_sales", "safety_shortfall") if np.any(plan.policy.get(n))
    }
