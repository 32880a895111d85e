"""Moves the first scan to where the plans are, when the guesses are only orders of magnitude.

A guess is more than a start. The scan is finest around it, and a cycle counts as endless by how far it has come from
it. So a guess that the model left open is set to the nearest valley, before anything is solved.
"""

from __future__ import annotations

import casadi as ca
import numpy as np

from formulations.modelling.compiled import Array, finite
from formulations.search.lines import Line, Valley
from formulations.search.scan import AXES, MANY, Scan

_MOVES = 4
_ROUGHLY = 1e-3  # the tolerance of plans that only serve as guesses
_NEAR = 5.0, 40.0  # a valley this many times a guess is near enough: for a cycle, and for any other decision
_SHORTER, _TENTHS = np.array([0.5, 0.25, 0.1, 0.02]), 0.1 ** np.arange(4)
_WIDE = 10 ** np.r_[np.arange(-10, -3, 0.5), np.arange(3.5, 10.1, 0.5)]
_DRAWN_IN, _STRETCHED = 10 ** -np.arange(0, 6.1, 0.5), np.array([1, 0.1, 1e-2, 1e-3, 10])
_ROOTS = np.r_[1, np.geomspace(1 / 30, 30, 24)]  # the factors on a cycle from which its equation is solved
_DRAWS = 96  # of random guesses, if the first has no plan


def centred(scan: Scan, depth: int) -> tuple[Scan, list[Line]]:
    """A scan whose centre has a valley near it along each axis that has one, and its lines."""
    scan = _among_own_variables(_shortened(at_cheapest_root(on_a_plan(scan))))
    for move in range(_MOVES):
        lines = scan.lines(scan.axes[:AXES], depth)
        far = [valley for line in lines if (valley := _far_valley(scan, line, not move))]
        if not far:
            return scan, lines
        best = min(far, key=lambda valley: valley.cost)
        scan = _guessing(scan, best.point, best.axis)
    return scan, scan.lines(scan.axes[:AXES], depth)


def _guessing(scan: Scan, point: Array, moved: int | None = None) -> Scan:
    """The scan around a plan, with its decisions as the guesses.

    One that is small may be on its way to 0, which tells nothing of its size. So a variable's entries count as its
    largest, and only a cycle or the decision that was `moved` may lower a guess by much.
    """
    formulation, values = scan.formulation, point[: scan.formulation.decisions]
    guesses = formulation.describe_variables(point)[2].copy()
    for slot in (formulation.slots[name] for name in formulation.variables):
        largest, old = np.abs(values[slot]).max(initial=0.0), np.abs(guesses[slot])
        trusted = scan.positive[slot] | (slot.start == moved == slot.stop - 1)
        guesses[slot] = np.where(
            trusted, values[slot], np.copysign(np.fmax(largest, old * 1e-2 * bool(largest)), guesses[slot])
        )
        guesses[slot] = np.where(guesses[slot], guesses[slot], old)
    return scan.around(formulation.guessing(point, guesses))


def _at_sensible_values(scan: Scan) -> Scan:
    """The middle of generous bounds is an absurd guess for a user's variable, and would size all else absurdly.

    So those guesses are drawn towards their lower bounds, until a plan costs about as little as any on that way.
    """
    formulation, spec, (lower, upper) = scan.formulation, scan.job.spec, scan.bounds
    if not (spec.variables and formulation.unguessed.any()):
        return scan
    slots = {name: formulation.slots[name] for name in spec.variables}
    least = np.where(np.isfinite(lower), lower, scan.centre[: len(lower)])
    values = (least + np.outer(_DRAWN_IN, scan.centre[: len(lower)] - least)).clip(lower, upper)
    values = np.where(values, values, formulation.describe_variables(scan.centre)[2])  # a guess is also a scale
    starts = [formulation.new_point(spec, {name: row[slot] for name, slot in slots.items()}) for row in values]
    points = np.vstack([_with_cycles(scan, start) for start in starts])
    found = scan.balances.price(points, _ROUGHLY)
    if np.isnan(found.cost).all():
        return scan
    least_cost, costs = np.nanmin(found.cost), np.nan_to_num(found.cost, nan=np.inf).reshape(len(starts), -1)
    terms, stated = formulation.results(scan.centre)[0], formulation.builder.costs
    overhead = sum(terms[name] for name in terms if not ca.depends_on(stated[name].sx, formulation.unknowns))
    first = np.argmax(costs.min(axis=1) <= least_cost + 0.2 * abs(least_cost - overhead))
    return scan.around(points.reshape(*costs.shape, -1)[first, costs[first].argmin()])


def _with_cycles(scan: Scan, start: Array) -> Array:
    """The plan that the guesses of a point give, and the same with other lengths of its cycle."""
    open_ = np.full((1, len(scan.positive)), np.nan)
    guess = scan.formulation.guessed(start, open_, scan.bounds)[0, : len(scan.positive)]
    return scan.formulation.guessed(start, np.where(scan.positive, _STRETCHED[:, None] * guess, np.nan), scan.bounds)


def on_a_plan(scan: Scan) -> Scan:
    """Guesses that no equation can be solved from give way to some that can: shorter parts first, then any."""
    scan = _at_sensible_values(scan)
    open_ = scan.formulation.unguessed & (scan.bounds[0] < scan.bounds[1])
    slots, count = list(scan.formulation.slots.values())[: len(scan.formulation.variables)], scan.affordable(_DRAWS)
    orders = np.random.default_rng(0).normal(size=(count, len(slots))) * np.geomspace(0.3, 3, count)[:, None]
    drawn = np.repeat(10**orders, [slot.stop - slot.start for slot in slots], axis=1)
    for factors in (np.ones((1, 1)), np.where(scan.positive, 1, _SHORTER[:, None]), drawn) if open_.any() else ():
        found = scan.price(np.where(open_, factors * scan.centre[: len(open_)], np.nan), _ROUGHLY)
        if len(priced := np.flatnonzero(np.isfinite(found.cost))):
            return _guessing(scan, found.points[priced[0]])
    return scan


def at_cheapest_root(scan: Scan) -> Scan:
    """An equation or a fixed value of the user's may be met at several lengths, as a peak is under seasons."""
    balances = scan.balances
    cycle = np.isin(np.arange(len(scan.positive)), balances.settled) & scan.positive
    imposed = len(balances.imposed) or scan.job.spec.fixed
    if not (scan.rough and cycle.any() and imposed) or scan.replicas > MANY:
        return scan
    centre = scan.centre[: len(cycle)]  # the other decisions start in proportion, and also as they are
    found = scan.price(np.vstack([np.where(cycle, _ROOTS[:, None] * centre, others) for others in (np.nan, centre)]))
    costs = np.where(found.feasible, found.cost + found.noise, np.inf)
    costs[0] -= 2 * finite(found.noise)[0]  # of equals, the centre stays
    return scan.around(found.points[best]) if (best := costs.argmin()) else scan


def _shortened(scan: Scan) -> Scan:
    """With many items, an open guess of the cycle is cut while that pays. Long cycles are the dearest to scan."""
    cycle = scan.positive & scan.formulation.unguessed & (scan.bounds[0] < scan.bounds[1])
    if scan.replicas <= MANY or not cycle.any():
        return scan
    found = scan.price(np.where(cycle, _TENTHS[:, None] * scan.centre[: len(cycle)], np.nan), _ROUGHLY)
    pays = np.cumprod((np.diff(found.cost) < 0) & (np.diff(found.violation) <= 0)).sum()
    return _guessing(scan, found.points[pays]) if 0 < pays < len(_TENTHS) - 1 else scan


def _far_valley(scan: Scan, line: Line, anywhere: bool) -> Valley | None:
    """The nearest valley of a line, if the guess was left open and that is far from it.

    With `anywhere`, a cycle whose line has none is priced over many more orders of magnitude.
    """
    axis, centre = line.axis, scan.centre[line.axis]
    if not scan.formulation.unguessed[axis] or not centre:
        return None
    inner = [v for v in line.valleys(heed_constraints=False) if v.point[axis] / centre > 0 and line.is_deep(v)]
    if not inner and anywhere and scan.positive[axis]:
        given = np.full((len(_WIDE), len(scan.positive)), np.nan)
        given[:, axis] = centre * _WIDE
        return _far_valley(scan, Line(axis, line.unit, line.samples + scan.price(given)), False)
    distances = [abs(np.log(valley.point[axis] / centre)) for valley in inner]
    if not inner or min(distances) < np.log(_NEAR[not scan.positive[axis]]):
        return None
    return inner[int(np.argmin(distances))]


def _among_own_variables(scan: Scan) -> Scan:
    """With several variables of the user's, move to the best valley a few times. Their guesses may be far out."""
    for _ in range(3 if 1 < len(added := scan.added) <= AXES else 0):
        inner = [
            valley
            for line in scan.lines(added, 0)
            for valley in line.valleys()
            if not valley.violation and valley.point[line.axis] < line.values[-1]
        ]
        best = min(inner, key=lambda valley: valley.cost, default=None)
        if best is None or np.array_equal(best.point[added], scan.centre[added]):
            break
        scan = scan.around(best.point)
    return scan
