"""The tornado plot of a sweep: which parameters move a result most.

Each parameter has a bar for its lowest and its highest effect, in percent of the base plan's figure. Changes that
left no plan are counted beside its name.
"""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, NamedTuple

from matplotlib.figure import Figure
from matplotlib.patches import Patch

from formulations.display.studies import CHANGE, change_labels, plain_rows
from formulations.display.wording import one_line, worded
from formulations.errors import InputError, brief, suggestion

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from pandas import DataFrame

_COLOURS = {"parameter lowered": "#0072B2", "parameter raised": "#E69F00", "other value": "#999999"}
_MOST = 30
_BAR = 0.38


class Bar(NamedTuple):
    label: str
    percent: float | None  # the change in the parameter
    effect: float  # the change in what is drawn; NaN without a plan


def tornado(table: DataFrame, of: str = "cost") -> Figure:
    """For each parameter, the changes that move `of` furthest down and up; the widest swing on top."""
    drawable = [name.removesuffix(CHANGE) for name in table if name.endswith(CHANGE)]
    if of not in drawable:
        raise InputError(f"the sweep has no column {brief(of)} to draw. {suggestion(str(of), drawable)}")
    if table[of + CHANGE].isna().all():
        raise InputError(f"there is no change in {of} to draw: the base problem has no plan, or its {of} is 0.")
    groups: dict[str, list[Bar]] = {}
    rows = zip(plain_rows(table[["parameter", "percent"]]), change_labels(table), table[of + CHANGE], strict=True)
    for (name, percent), label, effect in rows:
        if label:
            groups.setdefault(name, []).append(Bar(label, percent, effect))
    names = sorted(groups, key=lambda name: -_swing(groups[name]))[:_MOST]
    figure = Figure(figsize=(8, 1.7 + 0.45 * len(names)), layout="constrained")
    axes, kinds = figure.subplots(), set()
    for row, name in enumerate(names):
        kinds |= _draw(axes, row, groups[name])
    axes.set_yticks(range(len(names)), [_named(name, groups[name]) for name in names], parse_math=False)
    axes.set_ylim(len(names) - 0.4, -0.6)
    axes.use_sticky_edges = False
    axes.margins(x=0.16)
    axes.axvline(0, color="black", linewidth=0.8)
    axes.set_xlabel(f"change in {of} from {worded(float(table[of].iloc[0]))}, %", parse_math=False)
    axes.spines[["top", "right", "left"]].set_visible(False)
    axes.tick_params(left=False)
    if len(groups) > _MOST:
        axes.set_title(f"The {_MOST} of {len(groups)} parameters that matter most")
    key = [Patch(color=colour, label=kind) for kind, colour in _COLOURS.items() if kind in kinds]
    figure.legend(handles=key, loc="outside upper center", ncols=3, frameon=False)
    return figure


def _swing(bars: list[Bar]) -> float:
    effects = [0.0, *(bar.effect for bar in bars if not math.isnan(bar.effect))]
    return max(effects) - min(effects)


def _named(name: str, bars: list[Bar]) -> str:
    missing = sum(math.isnan(bar.effect) for bar in bars)
    return one_line(name) + (f"\n(no plan at {missing} of {len(bars)})" if missing else "")


def _draw(axes: Axes, row: int, bars: list[Bar]) -> set[str]:
    """Two bars on one side of zero share the row's height. Gives the kinds of bar drawn."""
    solved = sorted((bar for bar in bars if not math.isnan(bar.effect)), key=lambda bar: bar.effect)
    ends = solved if len(solved) < 2 else [solved[0], solved[-1]]
    shared = len(ends) == 2 and ends[0].effect * ends[1].effect >= 0
    kinds = set()
    for place, (label, percent, effect) in enumerate(ends):
        kind = list(_COLOURS)[2 if percent is None else percent > 0]
        at = row + (place - 0.5) * _BAR * shared
        bar = axes.barh(at, effect, _BAR if shared else 2 * _BAR, color=_COLOURS[kind])
        short = label if len(label) <= 24 else label[:21] + "..."
        if not math.isclose(effect, 0, abs_tol=1e-7):
            axes.bar_label(bar, [short], padding=3, fontsize=8, parse_math=False)
        kinds.add(kind)
    return kinds
