"""Comparisons, `min` and `max` of decisions.

Each is a switch with several options. A solve holds every switch to one option by a selector and a guard, so that
its NLP is smooth. This reads which options are true at a point. `moves.py` says which to try next.
"""

from __future__ import annotations

from collections.abc import Collection, Iterator

import casadi as ca
import numpy as np

from formulations.modelling.compiled import Array, Indices, pattern, stack
from formulations.modelling.formulation import Formulation

_MARGIN = 1e-9  # keeps a plan strictly on its side of a jump
_HAIR = 1e-6  # how far to either side of a border a variable is tried, as a share of it


def tables_of(formulation: Formulation, values: Array) -> Iterator[Array]:
    """Values laid out like the selectors, as a writable table of rows by options for each switch, and each point."""
    offset = 0
    for switch in formulation.switches:
        rows, options = switch.selector.shape
        own = values[..., offset : (offset := offset + rows * options)]
        yield own.reshape(*own.shape[:-1], options, rows).swapaxes(-1, -2)


def stacked(formulation: Formulation, part: str) -> ca.SX:
    """One part of every switch, such as its `scores`, laid out like the selectors."""
    return stack(ca.vec(getattr(switch, part)) for switch in formulation.switches)


def values_of(formulation: Formulation, part: str, point: Array) -> Array:
    return formulation.evaluate(part, lambda: stacked(formulation, part), point)


def score_slopes(formulation: Formulation) -> ca.SX:
    """The Jacobian of the scores by the unknowns."""
    return formulation.remember("score slopes", lambda: formulation.sensitivity(stacked(formulation, "scores")))


def frozen(points: Array, selectors: Array) -> Array:
    """One point or several, with every switch held to its selector."""
    points, count = points.copy(), selectors.shape[-1]
    points[..., -count - 1], points[..., points.shape[-1] - count :] = 1.0, selectors
    return points


def select(formulation: Formulation, point: Array, held: Array | None = None, forced: Array | None = None) -> Array:
    """The option that is true at each point, unless one is `forced`. Of a `max`'s equal options, a `held` one stays."""
    if not formulation.switches:
        return np.empty((*point.shape[:-1], 0))
    ranks = values_of(formulation, "ranks", point)
    if held is not None:
        ranks = ranks + held * 1e-8 * np.abs(ranks)
    if forced is not None:
        ranks = np.where(forced, np.inf, ranks)
    selectors = np.zeros(ranks.shape)
    for table, chosen in zip(tables_of(formulation, ranks), tables_of(formulation, selectors), strict=True):
        chosen[:] = np.arange(table.shape[-1]) == table.argmax(axis=-1, keepdims=True)
    return selectors


def cases(formulation: Formulation, points: Array) -> Array:
    """For each point, the true option in every row of every switch."""
    if not formulation.switches:
        return np.empty((len(points), 0), dtype=int)
    ranks = values_of(formulation, "ranks", points)
    return np.hstack([table.argmax(axis=-1) for table in tables_of(formulation, ranks)])


def borders(formulation: Formulation, point: Array, name: str, values: Array, known: Collection[str]) -> Array:
    """Each border and its two sides, between a variable's `values`, for the cases that read only the `known` ones."""
    point = point.copy()
    point[formulation.decisions : formulation.size] = np.nan
    for other in formulation.variables.keys() - known:
        point[formulation.slots[other]] = np.nan

    def cases_at(places: Array) -> Array:
        points = np.tile(point, (len(places), 1))
        points[:, formulation.slots[name]] = places[:, None]
        return cases(formulation, points)

    gap, row = np.nonzero(np.diff(found := cases_at(values), axis=0))
    low, high = values[gap], values[gap + 1]
    for _ in range(30 * bool(len(gap))):
        same = cases_at(middle := (low + high) / 2)[np.arange(len(gap)), row] == found[gap, row]
        low, high = np.where(same, middle, low), np.where(same, high, middle)
    on = [float(f"{place:.7g}") for place in high]  # a border is usually a round number
    return np.r_[on, low - _HAIR * np.abs(low), high + _HAIR * np.abs(high)].clip(values[0], values[-1])


def guards(formulation: Formulation, points: Array, selectors: Array) -> Array:
    """By how much the selected option of its row leads each option, at one point or at several."""
    scores = values_of(formulation, "scores", points)
    chosen = np.empty(len(selectors), dtype=int)
    places = (tables_of(formulation, each) for each in (chosen, np.arange(len(selectors)), selectors))
    for table, own, selected in zip(*places, strict=True):
        table[:] = (own * selected).sum(axis=1, keepdims=True)
    return scores[..., chosen] - scores


def tied(formulation: Formulation, point: Array, selectors: Array) -> Array:
    """Which guards of comparisons are exactly 0, with the selected option true."""
    if not formulation.jumps:
        return np.zeros(len(selectors), dtype=bool)
    level = of_jumps(formulation) & (selectors == 0) & (guards(formulation, point, selectors) == 0)
    return level & (select(formulation, point) == 0) if level.any() else level


def slipped(formulation: Formulation, point: Array, selectors: Array) -> Array:
    """Which options of comparisons are true at the point, although they were not selected."""
    if not formulation.jumps:
        return np.zeros(len(selectors), dtype=bool)
    return of_jumps(formulation) & (select(formulation, point) > selectors)


def in_rows(formulation: Formulation, mask: Array) -> Array:
    """The mask, spread to every option of the same rows."""
    for table in tables_of(formulation, mask := mask.copy()):
        table[:] = table.any(axis=-1, keepdims=True)
    return mask


def of_jumps(formulation: Formulation) -> Array:
    sizes = [switch.selector.numel() for switch in formulation.switches]
    return np.repeat([switch.jump for switch in formulation.switches], sizes).astype(bool)


def open_sided(formulation: Formulation, selectors: Array) -> Array:
    """Which guards keep to a case that does not include its border."""
    found = np.zeros(selectors.shape, dtype=bool)
    for switch, table in zip(formulation.switches, tables_of(formulation, found), strict=True):
        table[..., int(not switch.strict)] = switch.jump
    return found & (selectors == 0)


def on_borders(formulation: Formulation, one: Array, other: Array) -> Array:
    """Of two sets of selectors, in each row where they differ, the option that includes its border."""
    return np.where(in_rows(formulation, open_sided(formulation, one)), other, one)


def outside(formulation: Formulation, selectors: Array, scaled: Array) -> Array:
    """Which of these guards' values lie outside the selected case."""
    return np.where(open_sided(formulation, selectors), scaled <= 0, scaled < -_MARGIN) & (selectors == 0)


def guard_bounds(formulation: Formulation, selectors: Array, stuck: Array) -> Array:
    """The least that each guard may be, in scaled units. A `min` or `max` keeps a margin only under a `stuck` tie."""
    margins = _MARGIN * (of_jumps(formulation) | (stuck.any() and _read_by(formulation, stuck)))
    return np.where((selectors > 0) | stuck, -np.inf, margins)


def _read_by(formulation: Formulation, mask: Array) -> Array:
    """The options of every row that these options' rows read, or may read through a phase."""

    def find() -> tuple[Indices, Indices]:
        readers = stack([stacked(formulation, "scores"), formulation.all_phase_inputs])
        return pattern(ca.jacobian_sparsity(readers, stacked(formulation, "selector")))

    reader, option = formulation.remember("nesting", find)
    reads = np.append(in_rows(formulation, mask), True)[reader.clip(max=len(mask))]
    return in_rows(formulation, np.isin(np.arange(len(mask)), option[reads]))
