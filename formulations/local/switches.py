"""Comparisons, `min` and `max` of decisions.

Each is a switch with several options. A solve holds every switch to one option by a selector and a guard, so that
its NLP is smooth. This reads which options are true at a point, and which a plan is about to change to.
"""

from __future__ import annotations

import math
from collections.abc import Collection, Hashable, Iterator

import casadi as ca
import numpy as np

from formulations.modelling.compiled import Array, stack
from formulations.modelling.formulation import Formulation

_MARGIN = 1e-9  # keeps a plan strictly on its side of a jump
_TIE = 1e-5
_REACH = 0.15  # by so much of its size, a coarse path may miss a break that it was priced with
_SINGLE_MOVES = 12
_HAIR = 1e-6  # how far to either side of a border a variable is tried, as a share of it

Row = tuple[int, int]  # a switch, and one of its rows
Change = tuple[int, int, int]  # those, and an option


def _tables(formulation: Formulation, values: Array) -> Iterator[Array]:
    """Values laid out like the selectors, as a writable table of rows by options for each switch."""
    offset = 0
    for switch in formulation.switches:
        rows, options = switch.selector.shape
        yield values[offset : (offset := offset + rows * options)].reshape(options, rows).T


def _values(formulation: Formulation, part: str, point: Array) -> Array:
    return formulation.evaluate(part, lambda: stack(ca.vec(getattr(s, part)) for s in formulation.switches), point)


def select(formulation: Formulation, point: Array, held: Array | None = None) -> Array:
    """The option that is true at the point. Of a `max`'s equal options, one that is `held` stays."""
    if not formulation.switches:
        return np.empty(0)
    ranks = _values(formulation, "ranks", point)
    if held is not None:
        ranks = ranks + held * 1e-8 * np.abs(ranks)
    selectors = np.zeros(len(ranks))
    for table, chosen in zip(_tables(formulation, ranks), _tables(formulation, selectors), strict=True):
        chosen[np.arange(len(table)), table.argmax(axis=1)] = 1.0
    return selectors


def cases(formulation: Formulation, points: Array) -> Array:
    """For each point, the true option in every row of every switch."""
    if not formulation.switches:
        return np.empty((len(points), 0), dtype=int)
    ranks, shapes = _values(formulation, "ranks", points), [switch.selector.shape for switch in formulation.switches]
    parts = np.split(ranks, np.cumsum(np.prod(shapes, axis=1))[:-1], axis=1)
    return np.hstack([part.reshape(-1, *shape[::-1]).argmax(axis=1) for part, shape in zip(parts, shapes, strict=True)])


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


def unseen(formulation: Formulation, selectors: Array, seen: Array) -> Iterator[Array]:
    """The selectors with one comparison reversed, for each that is the same in all the `seen` cases."""
    first = 0
    for which, switch in enumerate(formulation.switches):
        columns = seen[:, first : (first := first + switch.selector.size1())]
        for row in np.flatnonzero((columns == columns[0]).all(axis=0)) if switch.jump else ():
            table = list(_tables(formulation, flipped := selectors.copy()))[which]
            table[row] = table[row, ::-1]
            yield flipped


def guards(formulation: Formulation, points: Array, selectors: Array) -> Array:
    """By how much the selected option of its row leads each option, at one point or at several."""
    scores = _values(formulation, "scores", points)
    chosen = np.empty(len(selectors), dtype=int)
    places = (_tables(formulation, each) for each in (chosen, np.arange(len(selectors)), selectors))
    for table, own, selected in zip(*places, strict=True):
        table[:] = (own * selected).sum(axis=1, keepdims=True)
    return scores[..., chosen] - scores


def tied(formulation: Formulation, point: Array, selectors: Array) -> Array:
    """Which guards of comparisons are exactly 0, with the selected option true."""
    if not formulation.jumps:
        return np.zeros(len(selectors), dtype=bool)
    level = _of_jumps(formulation) & (selectors == 0) & (guards(formulation, point, selectors) == 0)
    return level & (select(formulation, point) == 0) if level.any() else level


def slipped(formulation: Formulation, point: Array, selectors: Array) -> Array:
    """Which options of comparisons are true at the point, although they were not selected."""
    if not formulation.jumps:
        return np.zeros(len(selectors), dtype=bool)
    return _of_jumps(formulation) & (select(formulation, point) > selectors)


def in_rows(formulation: Formulation, mask: Array) -> Array:
    """The mask, spread to every option of the same rows."""
    for table in _tables(formulation, mask := mask.copy()):
        table[:] = table.any(axis=1, keepdims=True)
    return mask


def _of_jumps(formulation: Formulation) -> Array:
    sizes = [switch.selector.numel() for switch in formulation.switches]
    return np.repeat([switch.jump for switch in formulation.switches], sizes).astype(bool)


def open_sided(formulation: Formulation, selectors: Array) -> Array:
    """Which guards keep to a case that does not include its border."""
    found = np.zeros(len(selectors), dtype=bool)
    for switch, table in zip(formulation.switches, _tables(formulation, found), strict=True):
        table[:, int(not switch.strict)] = switch.jump
    return found & (selectors == 0)


def outside(formulation: Formulation, selectors: Array, scaled: Array) -> Array:
    """Which of these guards' values lie outside the selected case."""
    return np.where(open_sided(formulation, selectors), scaled <= 0, scaled < -_MARGIN) & (selectors == 0)


def guard_bounds(formulation: Formulation, selectors: Array, stuck: Array) -> Array:
    """The least that each guard may be, in scaled units. A tie that is `stuck` may rest on any `min` or `max`."""
    margins = _MARGIN * (_of_jumps(formulation) | stuck.any())
    return np.where((selectors > 0) | stuck, -np.inf, margins)


def _nearby(formulation: Formulation, point: Array, selectors: Array, sizes: Array, tie: float) -> Iterator[Change]:
    """The switch, row and option of each that trails the chosen one by under this share of what `sizes` move it."""
    scores = _values(formulation, "scores", point)
    reach = formulation.scales(
        "scores", lambda: formulation.sensitivity(stack(ca.vec(s.scores) for s in formulation.switches)), point, sizes
    )
    tables = [_tables(formulation, values) for values in (scores, reach, selectors)]
    for which, (score, size, chosen) in enumerate(zip(*tables, strict=True)):
        lead = (score * chosen).sum(axis=1, keepdims=True) - score
        for row, option in np.argwhere((lead < tie * size.max(axis=1, keepdims=True)) & (chosen == 0)).tolist():
            yield which, row, option


def _changed(formulation: Formulation, selectors: Array, *changes: Change) -> Array:
    tables = list(_tables(formulation, selectors := selectors.copy()))
    for which, row, option in changes:
        tables[which][row] = np.eye(1, tables[which].shape[1], option)
    return selectors


def linked(formulation: Formulation, point: Array) -> list[list[Row]]:
    """The rows, grouped where they share one border, as `lot_size < 400` and `max(lot_size - 400, 0)` do.

    Their gaps are then equally large, even once the point is shaken.
    """
    shaken, size, groups = point.copy(), formulation.size, dict[Hashable, list[Row]]()
    shaken[:size] += 1e-3 * np.random.default_rng(0).uniform(1, 2, size) * np.where(point[:size], point[:size], 1.0)
    for which, table in enumerate(_tables(formulation, _values(formulation, "scores", shaken))):
        for row, scores in enumerate(table):
            shared = len(scores) == 2 and 0 < np.ptp(scores) < np.inf
            groups.setdefault(f"{np.ptp(scores):.11g}" if shared else (which, row), []).append((which, row))
    return list(groups.values())


def count(formulation: Formulation, groups: list[list[Row]]) -> int:
    """How many cases there are, if none contradicts itself."""
    return math.prod(formulation.switches[which].selector.size2() for (which, _), *_ in groups)


def neighbours(formulation: Formulation, selectors: Array, groups: list[list[Row]]) -> Iterator[Array]:
    """The selectors with one group of rows on another option."""
    tables = list(_tables(formulation, selectors))
    for group in groups:
        others = ([(*row, option) for option in np.flatnonzero(tables[row[0]][row[1]] == 0)] for row in group)
        for changes in zip(*others, strict=True):
            yield _changed(formulation, selectors, *changes)


def moves(formulation: Formulation, point: Array, selectors: Array, typical: Array, free: Array) -> list[Array]:
    """Other selectors that the point is on the verge of: first all changes at once, then one at a time."""
    changes = list(_nearby(formulation, point, selectors, typical * free, _TIE)) if formulation.switches else []
    steps = _together(formulation, point, selectors, changes) if len(changes) > 1 else [changes] * len(changes)
    singles = [_changed(formulation, selectors, *step) for step in steps[:_SINGLE_MOVES]]
    return [_changed(formulation, selectors, *changes), *singles] if steps and steps[0] != changes else singles


def _together(formulation: Formulation, point: Array, selectors: Array, changes: list[Change]) -> list[list[Change]]:
    """Rows that share a border change as one. A comparison also changes alone, if the border is then a case itself."""
    first = {row: group[0] for group in linked(formulation, point) if len(group) > 1 for row in group}
    steps, alone = dict[Hashable, list[Change]](), []
    for change in changes:
        steps.setdefault(first.get(change[:2], change), []).append(change)
    for step in (step for step in steps.values() if len(step) > 1):
        for change in (change for change in step if formulation.switches[change[0]].jump):
            excluded = list(_tables(formulation, open_sided(formulation, _changed(formulation, selectors, change))))
            alone += [[change]] * (not any(excluded[which][row].any() for which, row, _ in step))
    return [*steps.values(), *alone]


def within_reach(formulation: Formulation, point: Array) -> Array | None:
    """The selectors that earn every price break which the point just misses, if it misses any."""
    selectors = select(formulation, point)

    def cost(chosen: Array) -> float:
        return sum(formulation.results(np.r_[point[: -len(chosen) - 1], 1.0, chosen])[0].values())

    near, stated = _nearby(formulation, point, selectors, np.abs(point), _REACH), cost(selectors)
    jumps = (change for change in near if formulation.switches[change[0]].jump)
    gains = [change for change in jumps if cost(_changed(formulation, selectors, change)) < stated]
    return _changed(formulation, selectors, *gains) if gains else None
