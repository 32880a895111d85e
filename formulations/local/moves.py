"""From one case to the next: the selectors that differ from a plan's in a switch or a few."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterator
from heapq import heappop, heappush

import numpy as np

from formulations.local.switches import frozen, in_rows, open_sided, score_slopes, select, slipped, tables_of, values_of
from formulations.modelling.compiled import Array, Bounds, excess, pattern, stack
from formulations.modelling.formulation import Formulation

_TIE, _INSIDE, _ROUNDING = 1e-5, 1e-7, 1e-9
_REACH = 0.15  # by so much of its size, a coarse path may miss a break that it was priced with
_SINGLE_MOVES = 12
_DETOURS = 64  # cases that break a logical constraint, through which to look for others

Row = tuple[int, int]  # a switch, and one of its rows
Change = tuple[int, int, int]  # those, and an option


def linked(formulation: Formulation, point: Array) -> list[list[Row]]:
    """The rows, grouped where they share one border, as `lot_size < 400` and `max(lot_size - 400, 0)` do.

    Their gaps are then equally large, even once the point is shaken.
    """
    shaken, size, groups = point.copy(), formulation.size, dict[Hashable, list[Row]]()
    shaken[:size] += 1e-3 * np.random.default_rng(0).uniform(1, 2, size) * np.where(point[:size], point[:size], 1.0)
    for which, table in enumerate(tables_of(formulation, values_of(formulation, "scores", shaken))):
        for row, scores in enumerate(table):
            shared = len(scores) == 2 and 0 < np.ptp(scores) < np.inf
            groups.setdefault(f"{np.ptp(scores):.11g}" if shared else (which, row), []).append((which, row))
    return list(groups.values())


def count(formulation: Formulation, groups: list[list[Row]]) -> int:
    """How many cases there are, if none contradicts itself."""
    return math.prod(formulation.switches[which].selector.size2() for (which, _), *_ in groups)


def _neighbours(formulation: Formulation, selectors: Array, groups: list[list[Row]]) -> Iterator[Array]:
    """The selectors with one group of rows on another option."""
    tables = list(tables_of(formulation, selectors))
    for group in groups:
        others = ([(*row, option) for option in np.flatnonzero(tables[row[0]][row[1]] == 0)] for row in group)
        for changes in zip(*others, strict=True):
            yield _changed(formulation, selectors, *changes)


def allowed_neighbours(formulation: Formulation, point: Array, selectors: Array) -> Iterator[Array]:
    """The cases next to this one that meet the logical constraints. One that does not leads on to those beyond it."""
    groups, barred, met = linked(formulation, point), [(0.0, 0, selectors)], {selectors.tobytes()}
    for _ in range(_DETOURS):
        for other in _neighbours(formulation, heappop(barred)[-1], groups) if barred else ():
            if other.tobytes() in met:
                continue
            met.add(other.tobytes())
            if breach := logical_breach(formulation, point, other):
                heappush(barred, (breach, len(met), other))
            else:
                yield other


def logical_breach(formulation: Formulation, point: Array, selectors: Array | None = None) -> float:
    """By how much every plan in a case, or in the point's own, breaks the logical constraints."""
    if not len(rows := formulation.logical_rows):
        return 0.0
    gaps = formulation.results(point if selectors is None else frozen(point, selectors))[1]
    excesses = excess(gaps, formulation.lower, formulation.upper)[rows]
    return float(excesses[excesses > _ROUNDING].sum())


def unseen(formulation: Formulation, selectors: Array, seen: Array) -> Iterator[Array]:
    """The selectors with one comparison reversed, for each that is the same in all the `seen` cases."""
    first = 0
    for which, switch in enumerate(formulation.switches):
        columns = seen[:, first : (first := first + switch.selector.size1())]
        for row in np.flatnonzero((columns == columns[0]).all(axis=0)) if switch.jump else ():
            table = list(tables_of(formulation, flipped := selectors.copy()))[which]
            table[row] = table[row, ::-1]
            yield flipped


def on_the_verge(formulation: Formulation, point: Array, selectors: Array, typical: Array, free: Array) -> list[Array]:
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
            excluded = list(tables_of(formulation, open_sided(formulation, _changed(formulation, selectors, change))))
            alone += [[change]] * (not any(excluded[which][row].any() for which, row, _ in step))
    return [*steps.values(), *alone]


def within_reach(formulation: Formulation, point: Array) -> Array | None:
    """The selectors that meet the logical constraints and earn each price break, if the point just misses any."""
    selectors = own = select(formulation, point)
    breach = logical_breach(formulation, point)
    for reach in _REACH * np.logspace(-4, 0, 9) if breach else ():  # the nearest borders first
        for change in _nearby(formulation, point, selectors, np.abs(point), reach):
            if (less := logical_breach(formulation, point, other := _changed(formulation, selectors, change))) < breach:
                selectors, breach = other, less

    def cost(chosen: Array) -> float:
        return formulation.cost_at(frozen(point, chosen))

    near, stated = _nearby(formulation, point, selectors, np.abs(point), _REACH), cost(selectors)
    jumps = (change for change in near if formulation.switches[change[0]].jump)
    gains = [change for change in jumps if cost(_changed(formulation, selectors, change)) < stated]
    return _changed(formulation, selectors, *gains) if gains or selectors is not own else None


def stepped_inside(formulation: Formulation, point: Array, selectors: Array, bounds: Bounds) -> Array:
    """With each decision that a comparison reads alone put inside the selected case, if it lies outside.

    A solve keeps each time within its period, so it could not get from 7 into `start_time < 7`.
    """
    if not (outside := in_rows(formulation, slipped(formulation, point, selectors))).any():
        return formulation.clipped(point.copy(), bounds)
    slopes = score_slopes(formulation)
    (rows, columns), point = pattern(slopes.sparsity()), point.copy()
    slope = formulation.evaluate("score entries", lambda: stack(slopes.nonzeros()), point)
    side, margin = 2 * selectors[rows] - 1, _INSIDE * np.abs(slope * point[columns])
    short = margin - side * values_of(formulation, "scores", point)[rows]
    moved = (np.bincount(rows)[rows] == 1) & outside[rows] & (short > 0) & (slope != 0)
    point[columns[moved]] += (side * short)[moved] / slope[moved]
    return formulation.clipped(point, bounds)


def _nearby(formulation: Formulation, point: Array, selectors: Array, sizes: Array, tie: float) -> Iterator[Change]:
    """The switch, row and option of each that trails the chosen one by under this share of what `sizes` move it."""
    scores = values_of(formulation, "scores", point)
    reach = formulation.scales("scores", lambda: score_slopes(formulation), point, sizes)
    tables = [tables_of(formulation, values) for values in (scores, reach, selectors)]
    for which, (score, size, chosen) in enumerate(zip(*tables, strict=True)):
        lead = (score * chosen).sum(axis=1, keepdims=True) - score
        for row, option in np.argwhere((lead < tie * size.max(axis=1, keepdims=True)) & (chosen == 0)).tolist():
            yield which, row, option


def _changed(formulation: Formulation, selectors: Array, *changes: Change) -> Array:
    tables = list(tables_of(formulation, selectors := selectors.copy()))
    for which, row, option in changes:
        tables[which][row] = np.eye(1, tables[which].shape[1], option)
    return selectors
