"""The panels of cost: a bar for each term, and the cost around the plan.

The second shows how flat the optimum is. It is drawn from a `Survey`, whose points were priced beforehand.
"""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator
from matplotlib.tri import Triangulation, UniformTriRefiner

from formulations.display.figures import BLUE, GREEN, GREY, RED, dress, label, literal, name_rows
from formulations.display.sections import COST_DIGITS
from formulations.display.wording import worded
from formulations.results.result import Result
from formulations.results.survey import Survey


def _sign(plan: Result) -> int:
    return -1 if plan.objective == "profit" else 1


def draw_terms(axes: Axes, plan: Result) -> None:
    """Revenue is green. It points left among costs, and right in a profit."""
    sign, colours = _sign(plan), [GREEN if cost < 0 else BLUE for cost in plan.costs.values()]
    dress(axes, f"{plan.objective.capitalize()} by term: {worded(sign * plan.cost, COST_DIGITS)} in all")
    costs = [sign * cost for cost in plan.costs.values()]
    axes.barh(range(len(costs)), costs, height=0.65, color=colours)
    for row, cost in enumerate(costs):
        axes.annotate(worded(cost), (max(cost, 0), row), (4, 0), textcoords="offset points", va="center", fontsize=9)
    low, high = min([0, *costs]), max([0, *costs])
    axes.set_xlim(low, high + 0.22 * (high - low or 1))
    axes.axvline(0, color=GREY, linewidth=0.8)
    name_rows(axes, range(len(costs)), plan.costs)
    axes.invert_yaxis()
    axes.set_xticks([])
    axes.spines[["left", "bottom"]].set_visible(False)


def draw_nearby(axes: Axes, plan: Result, survey: Survey) -> None:
    """A curve for one decision, contours for two. Where no plan is feasible, nothing is drawn."""
    first, last = survey.directions[0], survey.directions[-1]
    axes.set_xlabel(label(first.title))
    axes.xaxis.set_major_locator(MaxNLocator(5, integer=first.integer, steps=[1, 2, 5, 10]))
    if len(survey.directions) == 1:
        dress(axes, f"{plan.objective.capitalize()} around the plan")
        order = np.argsort(survey.points[:, 0])
        style = "o" if first.integer else "-"
        shown = _sign(plan) * survey.costs[order]
        axes.plot(survey.points[order, 0], shown, style, color=BLUE, linewidth=1.6, markersize=4)
        axes.ticklabel_format(axis="y", useOffset=False)
        axes.set_ylabel(plan.objective)
        spot = first.value, _sign(plan) * plan.cost
    else:
        dress(axes, f"{'Profit lost' if plan.objective == 'profit' else 'Extra cost'} around the plan")
        _contours(axes, survey, survey.costs - plan.cost)
        axes.set(ylabel=label(last.title), ylim=(last.low, last.high))
        spot = first.value, last.value
    axes.set_xlim(first.low, first.high)
    axes.plot(*spot, "o", color=RED, markeredgecolor="white", markersize=8, clip_on=False, zorder=5)
    literal([axes.xaxis.label, axes.yaxis.label])
    if np.isnan(survey.costs).any():
        axes.set_title("blank: no plan", loc="right", fontsize=9, color=GREY)


def _contours(axes: Axes, survey: Survey, extra: np.ndarray) -> None:
    low, size = survey.points.min(axis=0), np.ptp(survey.points, axis=0)
    mesh = Triangulation(*((survey.points - low) / size).T)
    blank = np.isnan(extra)[mesh.triangles].any(axis=1)
    if blank.all() or np.nanmax(extra) <= 0:
        return
    mesh.set_mask(blank)
    fine, heights = UniformTriRefiner(mesh).refine_field(np.nan_to_num(extra), subdiv=3)
    fine = Triangulation(low[0] + size[0] * fine.x, low[1] + size[1] * fine.y, fine.triangles, fine.mask)
    heights = np.nan_to_num(np.ma.filled(heights, 0.0))
    steps = np.outer(10.0 ** (np.floor(np.log10(np.nanmax(extra))) + np.arange(-2, 1)), [1, 2, 5]).ravel()
    levels = steps[steps < np.nanmax(extra)][-6:]
    bands = [min(heights.min(), 0.0), *levels, max(heights.max(), np.nanmax(extra))]
    shades = [(0.0, 0.45, 0.7, alpha) for alpha in np.linspace(0.08, 0.5, len(bands) - 1)]
    axes.tricontourf(fine, heights, levels=bands, colors=shades)
    lines = axes.tricontour(fine, heights, levels=levels, colors=BLUE, linewidths=0.7)
    axes.clabel(lines, fmt="+%g", fontsize=8, colors="black")
