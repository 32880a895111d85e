"""What is said about a plan, in order, apart from how it is laid out.

The terminal, the HTML pages and the workbook all draw on these sections, so they agree. Values stay numbers until a
layout asks for them as text.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from formulations.display.schedule import by_item, day_by_day, is_schedule
from formulations.display.wording import DIGITS, aligned, listed, money, one_line, worded
from formulations.modelling.compiled import Numbers
from formulations.results.result import Result

GAP = "..."
_OPTIMA = 5  # other local optima that are described


@dataclass(frozen=True)
class Section:
    """A table of plain values, some sentences, or both."""

    title: str
    header: Sequence[str] = ()
    rows: Sequence[Sequence[object]] = ()
    notes: Sequence[str] = ()
    digits: int = DIGITS
    mixed: bool = False  # each row has its own unit, so numbers do not share their decimals
    total: bool = False  # of money: the last row adds up the others
    urgent: bool = False  # must catch the eye
    worded_last: bool = False  # the last column is text that may run over several lines; the first rows matter most

    def cells(self) -> list[tuple[str, ...]]:
        """The rows as text."""
        if self.total:
            return [(worded(name), money(value, self.rows[-1][1])) for name, value in self.rows]  # type: ignore[arg-type]
        if self.mixed:
            return [tuple(worded(value, self.digits) for value in row) for row in self.rows]
        columns = (aligned(column, self.digits) for column in zip(*self.rows, strict=True))
        return list(zip(*columns, strict=True))

    def numeric(self) -> list[bool]:
        """Whether each column holds numbers."""
        return [any(type(value) in (int, float) for value in column) for column in zip(*self.rows, strict=True)]

    def shortened(self, most: int) -> Section:
        """With the middle left out, if there are more than `most` rows."""
        if len(self.rows) <= most:
            return self
        kept = most // 4
        note = (
            f"{len(self.rows) - 2 * kept:,} of {len(self.rows):,} rows are left out. "
            'For all, use --output plan.xlsx, or plan.save("plan.xlsx") in a script.'
        )
        first, last = (2 * kept, len(self.rows)) if self.worded_last else (kept, -kept)
        rows = [*self.rows[:first], [GAP] * len(self.header), *self.rows[last:]]
        return replace(self, rows=rows, notes=[note, *self.notes])


def headline(plan: Result) -> str:
    timed = f"; time in {plan.time_unit}s" if plan.time_unit else ""
    gap = "" if plan.gap is None else f", gap {plan.gap:.2%}"
    return one_line(f"{plan.model}, {plan.form} form, by {plan.method}: {plan.status}{gap}{timed}")


def sections(plan: Result) -> list[Section]:
    """Every section that has something to say."""
    found = [
        *(_in_periods(plan) if is_schedule(plan) else [schedule(plan)]),
        quantities(plan),
        costs(plan),
        constraints(plan),
        Section("In the exact model", notes=list(_exact_price(plan))),
        Section("Other local optima", notes=list(_other_optima(plan))),
        Section("Warnings", notes=[one_line(warning) for warning in plan.warnings], urgent=True),
        Section("Search", notes=[one_line(plan.search)]),
        Section("Check", notes=[_check(plan)]),
    ]
    return [section for section in found if section.rows or any(section.notes)]


def schedule(plan: Result) -> Section:
    columns = plan.columns()
    return Section("Plan", list(columns), list(zip(*columns.values(), strict=True)))


def _in_periods(plan: Result) -> list[Section]:
    return [Section("What to make", *day_by_day(plan), worded_last=True), Section("By item", *by_item(plan), digits=5)]


def quantities(plan: Result) -> Section:
    title = "Whole plan" if plan.columns() else "Plan"
    return Section(title, ("quantity", "value"), list(plan.overall().items()), mixed=True)


def costs(plan: Result) -> Section:
    sign = -1 if plan.objective == "profit" else 1
    rows = [(name, sign * value + 0.0) for name, value in (*plan.costs.items(), ("total", plan.cost))]
    return Section(f"{plan.objective.capitalize()} {plan.cost_basis}", ("term", plan.objective), rows, total=True)


def constraints(plan: Result) -> Section:
    rows = [(name, c.binding, c.slack, c.shadow_price) for name, c in plan.constraints.items()]
    notes = [one_line(f"{name}: {c.expression}") for name, c in plan.constraints.items() if c.expression]
    if any(plan.shadow_prices.values()):
        notes.append("A shadow price is the change in cost per unit added to the right-hand side.")
    return Section("Constraints", ("constraint", "binding", "slack", "shadow_price"), rows, notes, mixed=True)


def _against(cost: float, plan: Result) -> str:
    """A cost, or the profit that it means, and how far that lies from the plan's."""
    gap = cost - plan.cost
    if plan.objective == "profit":
        cost, gap = -cost, -gap
    if abs(gap) <= 1e-10 * abs(plan.cost):
        return f"{money(cost)} (the same)"
    share = f", {100 * abs(gap / plan.cost):.2g}%" if abs(gap) < 0.99 * abs(plan.cost) else ""
    return f"{money(cost)} ({worded(abs(gap), 4)} {'more' if gap > 0 else 'less'}{share})"


def _exact_price(plan: Result) -> Iterator[str]:
    if plan.exact is None:
        return
    held = f"With {', '.join(plan.exact.held) or 'nothing'} held, this plan"
    if plan.exact.cost is None:
        yield f"{held} {plan.exact.note}"
        return
    yield f"{held} really {'earns' if plan.objective == 'profit' else 'costs'} {_against(plan.exact.cost, plan)}."
    if plan.exact.note:
        yield f"It {plan.exact.note}"


def _other_optima(plan: Result) -> Iterator[str]:
    for other in plan.local_optima[:_OPTIMA]:
        decided = [name for name in plan.decided if name in other.policy]
        values = {name: _rounded(other.policy[name]) for name in decided or list(other.policy)[:3]}
        yield f"{_against(other.cost, plan)} at {listed(values)}"
    if len(plan.local_optima) > _OPTIMA:
        yield f"{len(plan.local_optima) - _OPTIMA} more are in --json, or plan.local_optima in a script."


def _rounded(value: Numbers) -> object:
    return [_rounded(entry) for entry in value] if isinstance(value, np.ndarray) else float(f"{value:.{DIGITS}g}")


def _check(plan: Result) -> str:
    return f"{'Passed' if plan.check.passed else 'Failed'} re-simulation: {plan.check}."
