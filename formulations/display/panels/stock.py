"""The panel of stock, or any other state, over time.

One item is one curve, with its runs and shortages shaded and its backlog below zero. Several items get a curve
each, up to the number of colours.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib import dates
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.patches import Patch

from formulations.display.figures import BLUE, GREEN, GREY, PALETTE, RED, dress, is_narrow, label, legend, literal
from formulations.modelling.compiled import Array
from formulations.results.result import Result

if TYPE_CHECKING:
    from pandas import DataFrame

_SHADES = {"run": GREEN, "shortage": RED}
_SHADE = 0.16
# By the distance between ticks: years, months, days, hours, minutes, seconds.
_DATES = ["%Y", "%b", "%d %b", "%H:%M", "%H:%M", "%H:%M:%S"]
_ROUND_DATES = ["%Y", "%Y", "%d %b", "%d %b", "%H:%M", "%H:%M"]
_OFFSETS = ["", "%Y", "%Y", "%Y", "%d %b %Y", "%d %b %Y"]
_WEEKS, _NAMED = 20, 0.004  # the most weeks with weekdays on the axis; the least share of a cycle that is named
_REPEATS = 12  # of a cycle, on the time axis of an overloaded machine


def curves(frame: DataFrame) -> dict[str, Array]:
    """Each state of a trajectory. Backlog counts as stock below zero."""
    states = frame.columns[frame.columns.get_loc("date" if "date" in frame else "time") + 1 :]
    found = {name: frame[name].to_numpy() for name in states}
    if "backlog" in found:
        found = {"stock": found.pop("stock", 0) - found.pop("backlog"), **found}
    return found


def draw_state(axes: Axes, plan: Result, frame: DataFrame, name: str, values: Array) -> None:
    how = " if no breakdown comes" * ("breakdown_chance" in plan)
    title = label(name.replace("_", " ")).capitalize()
    dress(axes, f"{title} over time{how}{', in the exact model' * (plan.form != 'exact')}")
    axes.set_ylabel(label(name) + " (backlog below 0)" * bool(name == "stock" and values.min() < 0))
    literal([axes.yaxis.label])
    axes.axhline(0, color=GREY, linewidth=0.6)
    axes.margins(x=0)
    axes.set_xlabel("" if "date" in frame else time_label(plan))
    if "date" in frame:
        date_axis(axes, plan)
    if frame.columns[0] == "phase" or plan.over_horizon or frame[plan.row].nunique() == 1:
        _single_curve(axes, frame, values, plan.curves if name == "stock" else {})
    else:
        _curve_per_item(axes, plan, frame, values)
    if values.min() >= 0:
        axes.set_ylim(bottom=0)


def date_axis(axes: Axes, plan: Result) -> None:
    """A few weeks of days are marked by weekday, on each day or on each Monday."""
    table = plan.forecast
    if table and table.unit == "day" and 3 <= len(table.figures) <= _WEEKS * 7:
        mondays = dates.WeekdayLocator(0, math.ceil(len(table.figures) / (28 if is_narrow(axes) else 70)), tz="UTC")
        axes.xaxis.set_major_locator(dates.DayLocator(tz="UTC") if len(table.figures) <= 8 else mondays)
        axes.xaxis.set_minor_locator(dates.DayLocator(tz="UTC"))
        axes.xaxis.set_major_formatter(dates.DateFormatter("%a\n%d %b", "UTC"))
        return
    axes.xaxis.set_major_locator(locator := dates.AutoDateLocator(minticks=4, tz="UTC"))
    axes.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator, "UTC", _DATES, _OFFSETS, _ROUND_DATES))


def _single_curve(axes: Axes, frame: DataFrame, values: Array, others: Mapping[str, tuple[Array, Array]]) -> None:
    times = frame["time"].to_numpy()
    if "date" in frame:
        times = dates.date2num(frame["date"].to_numpy())
    order = np.argsort(frame["time"].to_numpy(), kind="stable") if frame.columns[0] == "phase" else slice(None)
    line, shown = axes.plot(times[order], values[order], color=BLUE, linewidth=1.6)[0], dict[str, Artist]()
    for (name, curve), colour in zip(others.items(), PALETTE[1:], strict=False):
        shown |= {"all stock": line, name: axes.plot(*curve, color=colour, linewidth=1.3)[0]}
    axes.fill_between(times[order], np.minimum(values[order], 0), color=RED, alpha=0.35, linewidth=0)
    phases = frame.assign(at=times).groupby(list(dict.fromkeys([frame.columns[0], "phase", "kind"])))["at"]
    spans = phases.agg(["min", "max"]).reset_index()
    for kind, colour in _SHADES.items():
        chosen = spans[spans["kind"] == kind]
        if len(chosen):
            style: dict[str, Any] = {"facecolor": colour, "alpha": _SHADE, "linewidth": 0}
            bars = list(zip(chosen["min"], chosen["max"] - chosen["min"], strict=True))
            limits = axes.get_ylim()
            axes.broken_barh(bars, (0, 1), transform=axes.get_xaxis_transform(), zorder=0, **style)
            axes.set_ylim(limits)
            shown[kind] = Patch(**style)
    runs = spans[(spans["kind"] == "run") & (spans["max"] - spans["min"] > _NAMED * np.ptp(times))]
    if frame.columns[0] == "phase" and frame["phase"].str.contains(r"_\d+$").any():
        _name_stages(axes, runs)
    legend(axes, shown)


def _name_stages(axes: Axes, runs: DataFrame) -> None:
    """Where a run goes through numbered states or levels, each is named and set apart."""
    for name, start, end in runs[["phase", "min", "max"]].itertuples(index=False):
        place: dict[str, Any] = {"transform": axes.get_xaxis_transform(), "ha": "center", "va": "top"}
        literal([axes.text((start + end) / 2, 0.98, label(name.replace("_", " ")), rotation=90, size=8, **place)])
        axes.vlines([start, end], 0, 1, GREEN, linewidth=0.5, transform=place["transform"])


def _curve_per_item(axes: Axes, plan: Result, frame: DataFrame, values: Array) -> None:
    """The items that peak highest, each shaded while it runs. Cycles that share a period repeat."""
    replicas = frame.assign(shown=values).groupby(plan.row, sort=False)
    peaks = replicas["shown"].max()
    chosen = peaks.index[peaks.index.isin(peaks.nlargest(len(PALETTE)).index)]
    if len(chosen) < len(peaks):
        dress(axes, f"{axes.get_title('left')}: the highest {len(chosen)} of {len(peaks):,}")
    periods, end = {}, None
    if has_machine(plan) or "basic_period" in plan:
        periods = dict(zip(plan.items, np.broadcast_to(plan["cycle_time"], len(plan.items)), strict=True))
        longest = max(periods[name] for name in chosen)
        end = min(max(longest, machine_span(plan) if has_machine(plan) else 0), _REPEATS * longest)
    lines = {}
    for name, colour in zip(chosen, PALETTE, strict=False):
        replica = replicas.get_group(name)
        times, shown, running = replica["time"].to_numpy(), replica["shown"].to_numpy(), replica["kind"] == "run"
        if end and end / (period := periods[name]) < _REPEATS**2:
            shifts = period * (np.arange(-1, math.ceil(end / period)) - times[0] // period)
            times = np.add.outer(shifts, times).ravel()
            shown, running = np.tile(shown, len(shifts)), np.tile(running, len(shifts))
        lines[str(name)] = axes.plot(times, shown, color=colour, linewidth=1.6)[0]
        axes.fill_between(times, shown, where=running, color=colour, alpha=_SHADE, linewidth=0)
    if end:
        axes.set_xlim(0, end)
    legend(axes, lines, beside=True)


def has_machine(plan: Result) -> bool:
    """Whether items take turns within one cycle or basic period."""
    turns = all(np.shape(plan.policy.get(name, 0)) == (len(plan.items),) for name in ("start_time", "stop_time"))
    return turns and isinstance(plan.policy.get(machine_period(plan)), float)


def machine_period(plan: Result) -> str:
    """The name of the time in which every item's run must fit."""
    return "basic_period" if "basic_period" in plan else "cycle_time"


def time_label(plan: Result) -> str:
    return f"time ({plan.time_unit}s)" if plan.time_unit else "time"


def machine_span(plan: Result) -> float:
    """How long the machine is needed: the cycle, or longer if the runs overrun it."""
    return max(plan[machine_period(plan)], plan["stop_time"].max())
