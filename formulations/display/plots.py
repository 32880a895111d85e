"""A plan's figure: which panels it has, and where they go."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from pandas import DataFrame

from formulations.display.figures import Picture
from formulations.display.panels.costs import draw_nearby, draw_terms
from formulations.display.panels.gantt import NAMED_ROWS, draw_gantt
from formulations.display.panels.stock import curves, draw_state, has_machine
from formulations.modelling.compiled import Numbers
from formulations.results.result import Result
from formulations.results.survey import Survey

Row = tuple[float, Callable[[Axes], None]]  # a height in inches, and what to draw

_WIDTH = 9.0
_STATES = 6


def plot_plan(plan: Result, trajectory: DataFrame | None, nearby: Survey | None, setup_time: Numbers) -> Figure:
    """What happens over time, one panel above another, and then the cost. No global state is touched."""
    rows = _over_time(plan, trajectory, setup_time)
    above = sum(height for height, _ in rows)
    below = max(3.0 if nearby else 1.4, 0.6 + 0.28 * min(len(plan.costs), 40))
    figure = Picture(figsize=(_WIDTH, above + below), layout="constrained")
    parts: Any = figure.subfigures(2, height_ratios=[above, below]) if rows else [figure]
    if rows:
        column = parts[0].subplots(len(rows), squeeze=False, height_ratios=[height for height, _ in rows])
        for (_, draw), axes in zip(rows, column[:, 0], strict=True):
            draw(axes)
    beside = parts[-1].subplots(1, 2 if nearby else 1, squeeze=False)[0]
    draw_terms(beside[0], plan)
    if nearby:
        draw_nearby(beside[1], plan, nearby)
    return figure


def _over_time(plan: Result, frame: DataFrame | None, setup_time: Numbers) -> list[Row]:
    rows: list[Row] = []
    if frame is None:
        rows.append((0.5, _say_no_trajectory))
    else:
        for name, values in list(curves(frame).items())[:_STATES]:
            rows.append((2.2 if rows else 3.2, partial(draw_state, plan=plan, frame=frame, name=name, values=values)))
    if has_machine(plan):
        rows.append((1.3 + 0.17 * min(len(plan.items), NAMED_ROWS), partial(draw_gantt, plan=plan, setup=setup_time)))
    return rows


def _say_no_trajectory(axes: Axes) -> None:
    axes.text(0.5, 0.5, "This plan cannot be run in the exact model, so its stock is not drawn.", ha="center")
    axes.set_axis_off()
