"""Choices that pay only together: with each other, with another length of the cycle, or as the rest adjusts.

No line along one decision shows these. So a solver is asked, with part of the choice held.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from itertools import combinations, pairwise, product

import numpy as np

from formulations.local.candidate import Candidate
from formulations.modelling.compiled import Array, Bounds
from formulations.search.scan import PLATEAU, Scan

CORNERED = 4  # up to so many variables on a bound, every corner is tried
_BOUNDED = 12  # and up to so many decisions, each is tried on its bounds
_OFF = 1e-4  # of its size: a decision further from a bound is off it
_REACH, _CLOSE = 8.0, 1.05  # the ratios of cycles: from the best to the furthest, and between the nearest two
_LONGER, _STRETCHES = np.geomspace(2, 500, 24), 3  # times the best cycle; and how often the longest is sought
_HUGE = 1e4  # times the best plan's terms: a solver labours over such a plan
_LENGTHS = 14  # the most that are tried
_ALIKE = 0.3  # of its size: a variable that moves less has made no other choice

Hold = Callable[[Array, Sequence[int]], Candidate]  # solves from a point, with some of its decisions held


def corners(values: Array, bounds: Bounds, sizes: Array) -> Iterator[dict[int, float]]:
    """Each way to move some of the values that lie on a bound to their other bound, as new values by position.

    Among many, they only all rise or all fall.
    """
    lower, upper = bounds
    low, high = (np.isfinite(upper - lower) & (np.abs(values - bound) <= _OFF * sizes) for bound in bounds)
    ends, other = np.flatnonzero(low | high).tolist(), np.where(low, upper, lower)
    groups = [np.flatnonzero(side).tolist() for side in (low, high) if side.any()]
    if len(ends) <= CORNERED:
        groups = [list(some) for count in range(len(ends)) for some in combinations(ends, count + 1)]
    return ({at: float(other[at] if at in some else values[at]) for at in ends} for some in groups)


def other_choices(scan: Scan, best: Candidate, hold: Hold) -> Iterator[Candidate]:
    """Optima with the user's variables held at such choices."""
    added, (lower, upper) = np.array(scan.added, dtype=int), scan.bounds
    for corner in corners(best.point[added], (lower[added], upper[added]), scan.balances.scale[added]):
        point, held = best.point.copy(), added[list(corner)].tolist()
        point[held] = list(corner.values())
        yield hold(point, held)
    if scan.added and (cycle := next((axis for axis in scan.axes if scan.positive[axis]), None)) is not None:
        yield from _at_other_cycles(scan, best, cycle, hold)
        yield from _at_longest_cycle(scan, best, cycle, hold)


def on_bounds(scan: Scan, plan: Array, hold: Hold) -> Iterator[Candidate]:
    """Optima with one decision held on a bound that it is off: no advertising, say, or no stock at all.

    An entry that an equation settles counts too, if its list is scanned.
    """
    formulation, free = scan.formulation, scan.bounds[0] < scan.bounds[1]
    scanned = {formulation.name_at(axis) for axis in scan.axes if len(scan.axes) > 1}
    moved = [at for at in np.flatnonzero(free & ~scan.positive).tolist() if formulation.name_at(at) in scanned]
    vanishing = np.flatnonzero(free & formulation.flags("may_vanish")).tolist()
    for at, bound in product(vanishing + moved * (len(moved) <= _BOUNDED), scan.bounds):
        if (0 if at in vanishing else _OFF * scan.balances.scale[at]) < abs(plan[at] - bound[at]) < np.inf:
            point, held = plan.copy(), [at]
            point[at] = bound[at]
            if at in vanishing:
                held += _emptied(scan, point)
                point[held] = 0.0
            if lasts(scan, (found := hold(point, held)).point):
                yield found


def _emptied(scan: Scan, point: Array) -> list[int]:
    """The decisions that a phase of no length leaves at 0, as it does the lot. A solver would stop a hair short."""
    if not len(settled := scan.balances.settled[scan.bounds[0][scan.balances.settled] == 0]):
        return []
    trials = np.tile(point, (len(settled), 1))
    trials[own := (np.arange(len(settled)), settled)] = 0.0
    found = scan.balances.price(trials, 1e-7)
    return list(settled[(found.points[own] == 0) & np.isfinite(found.cost)].tolist())


def lasts(scan: Scan, plan: Array) -> bool:
    """Whether the phases of a plan still make up a cycle, as they do not if all shrink for want of a setup cost."""
    mine, usual = scan.balances.lengths(np.array([plan, scan.centre])).sum(axis=1)
    return bool(mine >= _OFF * usual)


def _at_other_cycles(scan: Scan, best: Candidate, cycle: int, hold: Hold) -> Iterator[Candidate]:
    """The choices that suit a shorter or a longer cycle. More lengths are tried between two whose choices differ."""
    formulation, added = scan.formulation, scan.added
    sizes = np.maximum(np.abs(best.point[added]), scan.balances.scale[added])

    def differ(first: Array, second: Array) -> bool:
        return bool((np.abs(first - second) > _ALIKE * sizes).any())

    choices = {best.point[cycle]: best.point[added]}
    lengths = [best.point[cycle] / _REACH, best.point[cycle] * _REACH]
    while lengths and len(choices) <= _LENGTHS:
        given = np.where(np.arange(formulation.decisions) == cycle, length := lengths.pop(), np.nan)
        found = hold(formulation.guessed(best.point, given[None], scan.bounds, in_proportion=True)[0], [cycle])
        if all(differ(found.point[added], known) for known in choices.values()):
            yield hold(found.point, added)
        choices[length] = found.point[added]
        gaps = [(high / low, low) for low, high in pairwise(sorted(choices)) if differ(choices[low], choices[high])]
        if not lengths and (widest := max(gaps, default=(1.0, 0.0)))[0] > _CLOSE:
            lengths = [widest[1] * np.sqrt(widest[0])]


def _at_longest_cycle(scan: Scan, best: Candidate, cycle: int, hold: Hold) -> Iterator[Candidate]:
    """The choices that suit about the longest cycle allowed, as a full store may pay only at a high price.

    Under those choices, a yet longer one may be allowed.
    """
    found, own = best, [axis for axis in scan.axes if axis not in scan.added]
    most = PLATEAU if scan.timed else np.inf  # many seasons would need a huge mesh
    lengths = best.point[cycle] * _LONGER[most >= _LONGER]
    given = np.full((len(lengths), len(scan.positive)), np.nan)
    given[:, own], given[:, cycle] = best.point[own], lengths
    for _ in range(_STRETCHES):
        if not len(given := given[given[:, cycle] > 1.01 * found.point[cycle]]):
            break
        longer = scan.around(found.point).price(given)
        sound = longer.points[longer.feasible & (longer.size < _HUGE * best.size)]
        if not (len(sound) and (further := hold(sound[-1], own)).feasible):
            break
        if (found := further).beats(best):
            yield found
            return
        if not longer.violation.any():
            break
    if found is not best:
        yield hold(found.point, scan.added)
