"""The panel of a forecast's demand, under the stock and on the same axis of time."""

from __future__ import annotations

import numpy as np
from matplotlib import dates
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from formulations.display.figures import AMBER, GREY, dress, legend
from formulations.display.panels.stock import date_axis, time_label
from formulations.modelling.forecast import Forecast
from formulations.results.result import Result


def draw_demand(axes: Axes, plan: Result, table: Forecast, horizon: float) -> None:
    """Saturdays and Sundays have a colour of their own."""
    dress(axes, f"Demand each {table.unit or 'period'}")
    edges, figures = np.arange(len(table.figures) + 1) * table.period, np.array(table.figures) * table.period
    limits, weekend = np.array([0.0, horizon]), np.zeros(len(figures), bool)
    if table.dates:
        edges, limits = (dates.date2num(table.calendar(times)) for times in (edges, limits))
        weekend = np.array([table.unit == "day" and date.weekday() > 4 for date in table.dates])
        date_axis(axes, plan)
    shown: dict[str, Artist] = {"weekday": axes.stairs(figures * ~weekend, edges, fill=True, color=GREY, alpha=0.6)}
    if weekend.any():
        shown["weekend"] = axes.stairs(figures * weekend, edges, fill=True, color=AMBER)
        legend(axes, shown)
    axes.set(xlim=limits, xlabel="" if table.dates else time_label(plan), ylabel="demand")
