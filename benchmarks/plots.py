"""Error against time for each method, with a panel for each family."""

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter

from benchmarks.families import FAMILIES
from formulations.display.figures import PALETTE, dress

FLOOR = 1e-12  # smaller gaps are rounding
_MARKERS = "osD^vP*X<"


def error_against_time(results: pd.DataFrame) -> Figure:
    picture = Figure(figsize=(8, 7.4), layout="constrained")
    *panels, spare = picture.subplots(3, 2, sharex=True, sharey=True).flat
    spare.set_axis_off()
    panels[-2].tick_params(labelbottom=True)
    methods, handles = list(results["method"].unique()), {}
    for family, axes in zip(FAMILIES, panels, strict=True):
        own = results[results["family"] == family]
        for method, runs in own.dropna(subset="gap").groupby("method", sort=False):
            at = methods.index(method)
            style = {"marker": _MARKERS[at % len(_MARKERS)], "color": PALETTE[at % len(PALETTE)]}
            points = 1000 * runs["seconds"], runs["gap"].clip(lower=FLOOR)
            (handles[method],) = axes.loglog(*points, linestyle="", markersize=5, fillstyle="none", **style)
        _finish(axes, family, own)
    picture.supxlabel("milliseconds to build, solve and check", fontsize=10)
    picture.supylabel(f"relative gap to the best plan (floor {FLOOR:g})", fontsize=10)
    picture.legend(handles.values(), handles, loc="outside upper center", ncols=5, frameon=False, fontsize=9)
    return picture


def _finish(axes: Axes, family: str, runs: pd.DataFrame) -> None:
    dress(axes, family)
    axes.xaxis.set_major_formatter("{x:g}")
    axes.xaxis.set_minor_formatter(NullFormatter())
    axes.grid(color="#eeeeee")
    if missing := runs["gap"].isna().sum():
        axes.set_title(f"{missing} of {len(runs)} without a plan", loc="right", fontsize=8)
