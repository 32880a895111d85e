"""The panels of a plan in periods: the machine's load against its capacity, and each item's stock."""

from __future__ import annotations

import math

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from formulations.display.figures import AMBER, BLUE, GREY, PALETTE, dress, is_narrow, legend
from formulations.results.result import Result

ITEMS = len(PALETTE)  # in one panel of stock


def _calendar(axes: Axes, plan: Result) -> None:
    periods = plan.periods
    assert periods is not None
    step = math.ceil(periods.count / (4 if is_narrow(axes) else 10))
    step = 7 * math.ceil(step / 7) if periods.unit == "day" and periods.count > 20 else step
    ticks, form = range(0, periods.count, step), "%a\n%d %b" if periods.unit == "day" else "%d %b\n%Y"
    axes.set_xticks(
        ticks, [periods.dates[at].strftime(form) if periods.dates else str(periods.numbers[at]) for at in ticks]
    )
    axes.set(xlim=(-0.5, periods.count - 0.5), xlabel="" if periods.dates else "period")


def draw_load(axes: Axes, plan: Result) -> None:
    dress(axes, "Load against capacity" if "available" in plan else "Load")
    load, at = plan["load"], np.arange(len(plan["load"]))
    regular = np.minimum(load, plan.policy.get("available", np.inf))
    entries: dict[str, Artist] = {"load": axes.bar(at, regular, color=BLUE)[0]}
    if (load - regular > 1e-9 * load.max()).any():
        entries["overtime"] = axes.bar(at, load - regular, bottom=regular, color=AMBER)[0]
    if "available" in plan:
        edges = np.arange(len(load) + 1) - 0.5
        entries["capacity"] = axes.stairs(plan["available"], edges, baseline=None, color=GREY, linewidth=1.4)
    axes.set_ylabel(plan.stated_units.get("capacity", "machine time"), parse_math=False)
    _calendar(axes, plan)
    legend(axes, entries, beside=True)


def draw_stocks(axes: Axes, plan: Result, items: np.ndarray, title: str) -> None:
    """A dot marks each lot."""
    dress(axes, title)
    stock, lines = plan["stock"] - plan.policy.get("backlog", 0.0), dict[str, Artist]()
    for item, colour in zip(items, PALETTE, strict=False):
        made = np.flatnonzero(plan["lot_size"][item]).tolist()
        lines[plan.items[item]] = axes.plot(
            stock[item], "-o", color=colour, linewidth=1.3, markersize=3, markevery=made
        )[0]
    axes.axhline(0, color=GREY, linewidth=0.6)
    axes.set_ylabel("stock" + " (backlog below 0)" * bool(stock[items].min() < 0))
    _calendar(axes, plan)
    legend(axes, lines, beside=True)
