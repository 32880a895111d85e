"""The tornado plot of a sweep: which parameters move a result most.

Each parameter has a bar for its lowest and its highest effect, in percent of the base plan's figure. Changes that
left no plan are counted beside its name.
"""

from __future__ import annotations

import math
from statistics import mode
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

    @property
    def kind(self) -> str:
        return list(_COLOURS)[2 if self.percent is None else self.percent > 0]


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
    axes, drawn = figure.subplots(), [_extremes(groups[name]) for name in names]
    labels = {kind: [bar.label for bars in drawn for bar in bars if bar.kind == kind] for kind in _COLOURS}
    usual = {kind: mode(found) for kind, found in labels.items() if found}
    for row, bars in enumerate(drawn):
        _draw(axes, row, bars, usual)
    axes.set_yticks(range(len(names)), [_named(name, groups[name]) for name in names], parse_math=False)
    axes.set_ylim(len(names) - 0.4, -0.6)
    axes.use_sticky_edges = False
    axes.margins(x=0.16 if all(len(set(found)) < 2 for found in labels.values()) else 0.5)
    axes.xaxis.set_major_formatter("{x:g}%")
    axes.axvline(0, color="black", linewidth=0.8)
    axes.set_xlabel(f"change in {of} from {worded(float(table[of].iloc[0]))}", parse_math=False)
    axes.spines[["top", "right", "left"]].set_visible(False)
    axes.tick_params(left=False)
    if len(groups) > _MOST:
        axes.set_title(f"The {_MOST} of {len(groups)} parameters that matter most")
    key = [
        Patch(
            color=_COLOURS[kind], label=f"parameter {_short(label)}" + ", or as marked" * (len(set(labels[kind])) > 1)
        )
        for kind, label in usual.items()
    ]
    for text in figure.legend(handles=key, loc="outside upper center", ncols=3, frameon=False).get_texts():
        text.set_parse_math(False)
    return figure


def _swing(bars: list[Bar]) -> float:
    effects = [0.0, *(bar.effect for bar in bars if not math.isnan(bar.effect))]
    return max(effects) - min(effects)


def _named(name: str, bars: list[Bar]) -> str:
    missing = sum(math.isnan(bar.effect) for bar in bars)
    return one_line(name) + (f"\n(no plan at {missing} of {len(bars)})" if missing else "")


def _extremes(bars: list[Bar]) -> list[Bar]:
    solved = sorted((bar for bar in bars if not math.isnan(bar.effect)), key=lambda bar: bar.effect)
    return solved if len(solved) < 2 else [solved[0], solved[-1]]


def _short(label: str) -> str:
    return label if len(label) <= 24 else label[:21] + "..."


def _draw(axes: Axes, row: int, bars: list[Bar], usual: dict[str, str]) -> None:
    """Each bar is labelled with its own length. Its cause follows, unless the legend gives that.

    Two bars on one side of zero share the row's height.
    """
    shared = len(bars) == 2 and bars[0].effect * bars[1].effect >= 0
    for place, bar in enumerate(bars):
        at = row + (place - 0.5) * _BAR * shared
        patch = axes.barh(at, bar.effect, _BAR if shared else 2 * _BAR, color=_COLOURS[bar.kind])
        cause = f" (parameter {_short(bar.label)})" * (bar.label != usual[bar.kind])
        if not math.isclose(bar.effect, 0, abs_tol=1e-7):
            axes.bar_label(patch, [f"{bar.effect:+.3g}%{cause}"], padding=3, fontsize=8, parse_math=False)
