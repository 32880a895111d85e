"""A plan's figure: which panels it has, and where they go.

The panels follow from what the plan holds, not from its model's name, so a user's model is drawn too.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from pandas import DataFrame

from formulations.display.figures import WIDE, Picture
from formulations.display.panels.costs import draw_nearby, draw_terms
from formulations.display.panels.demand import draw_demand
from formulations.display.panels.gantt import NAMED_ROWS, draw_gantt
from formulations.display.panels.schedule import ITEMS, draw_load, draw_stocks
from formulations.display.panels.stock import curves, draw_state, has_machine
from formulations.display.schedule import is_schedule
from formulations.modelling.compiled import Numbers
from formulations.results.result import Result
from formulations.results.survey import Survey

Panel = tuple[float, Callable[[Axes], None]]  # a height in inches, and what to draw

_STATES = 6


def plot_plan(
    plan: Result, trajectory: DataFrame | None, nearby: Survey | None, setup_time: Numbers, width: float = WIDE
) -> Figure:
    """What happens over time, one panel above another, and then the cost. No global state is touched."""
    panels = _in_periods(plan) if plan.bound is not None or plan.periods else _over_time(plan, trajectory, setup_time)
    costs: list[Panel] = [(max(1.4, 0.6 + 0.28 * min(len(plan.costs), 40)), partial(draw_terms, plan=plan))]
    costs += [(3.2, partial(draw_nearby, plan=plan, survey=nearby))] if nearby else []
    rows = [panels, costs] if width >= WIDE else [[panel] for panel in (*panels, *costs)]
    rows, side_by_side = [row for row in rows if row], costs if width >= WIDE else None
    heights = [(max if row is side_by_side else sum)(height for height, _ in row) for row in rows]
    heights = [height + 0.5 * (width < WIDE) for height in heights]  # for legends below the panels
    figure = Picture(figsize=(width, sum(heights)), layout="constrained")
    parts: Any = figure.subfigures(len(rows), height_ratios=heights, squeeze=False)
    for row, (part,) in zip(rows, parts, strict=True):
        shape = (
            {"ncols": len(row)} if row is side_by_side else {"nrows": len(row), "height_ratios": [h for h, _ in row]}
        )
        for (_, draw), axes in zip(row, part.subplots(squeeze=False, **shape).flat, strict=True):
            draw(axes)
    return figure


def _in_periods(plan: Result) -> list[Panel]:
    """Of very many items, those whose stock peaks highest."""
    if not is_schedule(plan) or "stock" not in plan:
        return []
    panels: list[Panel] = [(2.4, partial(draw_load, plan=plan))] if np.any(plan.policy.get("load")) else []
    shown = np.sort(np.argsort(-plan["stock"].max(axis=1), kind="stable")[: _STATES * ITEMS])
    title = "Closing stock, with a dot for each lot"
    title += f": the highest {len(shown)} of {len(plan.items):,}" * (len(shown) < len(plan.items))
    for at, items in enumerate(np.array_split(shown, min(math.ceil(len(shown) / 4), _STATES))):
        panels.append((2.3, partial(draw_stocks, plan=plan, items=items, title="" if at else title)))
    return panels


def _over_time(plan: Result, frame: DataFrame | None, setup_time: Numbers) -> list[Panel]:
    panels: list[Panel] = []
    if frame is None:
        panels.append((0.5, _say_no_trajectory))
    else:
        for name, values in list(curves(frame).items())[:_STATES]:
            panels.append(
                (2.2 if panels else 3.2, partial(draw_state, plan=plan, frame=frame, name=name, values=values))
            )
        if table := plan.forecast:
            panels.append((1.8, partial(draw_demand, plan=plan, table=table, horizon=frame["time"].max())))
    if has_machine(plan):
        panels.append((1.3 + 0.17 * min(len(plan.items), NAMED_ROWS), partial(draw_gantt, plan=plan, setup=setup_time)))
    return panels


def _say_no_trajectory(axes: Axes) -> None:
    axes.text(
        0.5, 0.5, "This plan cannot be run in the exact model, so its stock is not drawn.", ha="center", wrap=True
    )
    axes.set_axis_off()
