"""The panels of cost: a bar for each term, and the cost around the plan.

The second shows how flat the optimum is. It is drawn from a `Survey`, whose points were priced beforehand.
"""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator
from scipy.ndimage import maximum_filter, minimum_filter

from formulations.display.figures import BLUE, GREEN, GREY, PALETTE, RED, dress, label, literal, name_rows
from formulations.display.wording import money
from formulations.results.result import Result
from formulations.results.survey import Survey


def _sign(plan: Result) -> int:
    return -1 if plan.objective == "profit" else 1


def draw_terms(axes: Axes, plan: Result) -> None:
    """Revenue is green. It points left among costs, and right in a profit."""
    sign, colours = _sign(plan), [GREEN if cost < 0 else BLUE for cost in plan.costs.values()]
    dress(axes, f"{plan.objective.capitalize()}: {money(sign * plan.cost)} {plan.cost_basis}")
    costs = [sign * cost for cost in plan.costs.values()]
    axes.barh(range(len(costs)), costs, height=0.65, color=colours)
    for row, cost in enumerate(costs):
        axes.annotate(
            money(cost, plan.cost), (max(cost, 0), row), (4, 0), textcoords="offset points", va="center", fontsize=9
        )
    low, high = min([0, *costs]), max([0, *costs])
    axes.set_xlim(low, high + 0.22 * (high - low or 1))
    axes.axvline(0, color=GREY, linewidth=0.8)
    name_rows(axes, range(len(costs)), plan.costs)
    axes.invert_yaxis()
    axes.set_xticks([])
    axes.spines[["left", "bottom"]].set_visible(False)


def draw_nearby(axes: Axes, plan: Result, survey: Survey) -> None:
    """Contours for two continuous decisions. Otherwise a curve, or one for each value of a whole number."""
    first, last = survey.directions[0], survey.directions[-1]
    axes.set_xlabel(label(first.title))
    axes.xaxis.set_major_locator(MaxNLocator(5, integer=first.integer, steps=[1, 2, 5, 10]))
    if first is last or last.integer:
        dress(axes, f"{plan.objective.capitalize()} around the plan")
        _curves(axes, survey, _sign(plan) * survey.costs.reshape(len(survey.axes[0]), -1))
        axes.set_ylabel(f"{plan.objective} {plan.cost_basis}")
        spot = first.value, _sign(plan) * plan.cost
    else:
        dress(axes, f"{'Profit lost' if plan.objective == 'profit' else 'Extra cost'} {plan.cost_basis}")
        _contours(axes, survey, survey.costs - plan.cost)
        axes.set(ylabel=label(last.title), ylim=(last.low, last.high))
        spot = first.value, last.value
    axes.set_xlim(first.low, first.high)
    axes.plot(*spot, "o", color=RED, markeredgecolor="white", markersize=8, clip_on=False, zorder=5)
    literal([axes.xaxis.label, axes.yaxis.label])
    if np.isnan(survey.costs).any():
        axes.set_xlabel(f"{axes.get_xlabel()} (blank: no plan)")


def _curves(axes: Axes, survey: Survey, shown: np.ndarray) -> None:
    first, last = survey.directions[0], survey.directions[-1]
    style = "o" if first.integer else "-"
    others = iter(PALETTE[1:])
    for at, curve in enumerate(shown.T):
        value = last.value if first is last else survey.axes[1][at]
        colour, width = (BLUE, 1.8) if value == last.value else (next(others), 0.9)
        axes.plot(survey.axes[0], curve, style, color=colour, linewidth=width, markersize=4, label=f"{value:.0f}")
    if first is not last:
        box = axes.legend(
            title=label(last.title), ncols=3, fontsize=8, title_fontsize=8, columnspacing=1, frameon=False
        )
        literal([box.get_title()])
    axes.ticklabel_format(axis="y", useOffset=False, scilimits=(-4, 10))


def _contours(axes: Axes, survey: Survey, extra: np.ndarray) -> None:
    """No line crosses a jump in the cost, where no plan would cost what it says."""
    if (most := np.nanmax(extra)) <= 0:
        return
    steps = np.outer(10.0 ** (np.floor(np.log10(most)) + np.arange(-2, 1)), [1, 2, 5]).ravel()
    levels = steps[steps < most][-6:]
    bands = [min(np.nanmin(extra), 0.0), *levels, most]
    shades = [(0.0, 0.45, 0.7, alpha) for alpha in np.linspace(0.12, 0.55, len(bands) - 1)]
    # The edge of what is feasible lies somewhere in the next cell, so that is shaded too. Blank is then surely no plan.
    edge = maximum_filter(np.nan_to_num(extra, nan=-np.inf), 3)
    shaded = np.where(np.isnan(extra), np.where(np.isinf(edge), np.nan, edge), extra)
    axes.contourf(*survey.axes, shaded.T, levels=bands, colors=shades)
    beside_jump = maximum_filter(survey.cases, 2) != minimum_filter(survey.cases, 2)
    smooth = np.where(beside_jump, np.nan, extra).T
    lines = axes.contour(*survey.axes, smooth, levels=levels, colors=BLUE, linewidths=0.7)
    axes.clabel(lines, fmt="+%g", fontsize=8, colors="black")
