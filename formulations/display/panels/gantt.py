"""A Gantt chart of the items that share a machine: each one's setup and run within the cycle.

Time that they need beyond the cycle's end is shaded as overload.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.patches import Patch

from formulations.display.figures import GREY, RED, dress, legend, name_rows
from formulations.display.panels.stock import machine_period, machine_span, time_label
from formulations.modelling.compiled import Numbers
from formulations.results.result import Result

NAMED_ROWS = 24  # with more items, only some rows are named
_STYLES: dict[str, dict[str, Any]] = {  # without colour, which stands for an item in the panel above
    "setup": {"facecolor": "white", "edgecolor": "black", "hatch": "////", "linewidth": 0.5},
    "run": {"facecolor": "black", "edgecolor": "black", "linewidth": 0.5},
}


def draw_gantt(axes: Axes, plan: Result, setup: Numbers) -> None:
    count, cycle, end = len(plan.items), plan[machine_period(plan)], machine_span(plan)
    start, stop = plan["start_time"], plan["stop_time"]
    span = "cycle" if machine_period(plan) == "cycle_time" else "fullest period"
    dress(axes, f"Machine: busy for {(stop - start + setup).sum() / cycle:.1%} of the {span}")
    entries: dict[str, Artist] = {}
    for name, left, right in (("setup", start - setup, start), ("run", start, stop)):
        if len(rows := np.flatnonzero(right > left)):
            half = max(0.35, count / 250)  # hundreds of bars overlap, rather than vanish
            corners = [
                [(left[i], i - half), (right[i], i - half), (right[i], i + half), (left[i], i + half)] for i in rows
            ]
            axes.add_collection(PolyCollection(corners, **_STYLES[name]))
            entries[name] = Patch(**_STYLES[name])
    entries[f"{span.split()[-1]} ends"] = axes.axvline(cycle, color=GREY, linestyle="--", linewidth=1, clip_on=False)
    if end > cycle * (1 + 1e-7):
        entries["overload"] = axes.axvspan(cycle, end, color=RED, alpha=0.16, linewidth=0, zorder=0)
    step = math.ceil(count / NAMED_ROWS)
    name_rows(axes, range(0, count, step), plan.items[::step])
    axes.set(xlim=(0, end), ylim=(count - 0.4, -0.6), xlabel=time_label(plan))
    legend(axes, entries, beside=True)
