"""Moves the first scan to where the plans are, when the guesses are only orders of magnitude.

A guess is more than a start. The scan is finest around it, and a cycle counts as endless by how far it has come from
it. So a guess that the model left open is set to the nearest valley, before anything is solved.
"""

from __future__ import annotations

import numpy as np

from formulations.modelling.compiled import Array
from formulations.search.lines import Line, Valley
from formulations.search.scan import AXES, Scan

_MOVES = 4
_NEAR = 5.0, 40.0  # a valley this many times a guess is near enough: for a cycle, and for any other decision
_DRAWS = 96  # of random guesses, if the first has no plan


def centred(scan: Scan, depth: int) -> tuple[Scan, list[Line]]:
    """A scan whose centre has a valley near it along each axis that has one, and its lines."""
    scan = _among_own_variables(_on_a_plan(scan))
    for _ in range(_MOVES):
        lines = scan.lines(scan.axes[:AXES], depth)
        far = [valley for line in lines if (valley := _far_valley(scan, line))]
        if not far:
            return scan, lines
        scan = _guessing(scan, min(far, key=lambda valley: valley.cost).point)
    return scan, scan.lines(scan.axes[:AXES], depth)


def _guessing(scan: Scan, point: Array) -> Scan:
    """The scan around a plan, with its decisions as the guesses. One that is next to 0 tells nothing of its size."""
    formulation, old = scan.formulation, scan.formulation.describe_variables(point)[2]
    values = point[: len(old)]
    sized = (np.abs(values) > 1e-6 * np.abs(old)) | scan.positive
    return scan.around(formulation.guessing(point, np.where(sized, values, old)))


def _on_a_plan(scan: Scan) -> Scan:
    """Guesses that no equation can be solved from give way to the least change of them that can."""
    open_ = scan.formulation.unguessed & (scan.bounds[0] < scan.bounds[1])
    if not open_.any():
        return scan
    given = np.full((1, len(open_)), np.nan)
    if np.isnan((found := scan.price(given)).cost[0]):
        slots, count = list(scan.formulation.slots.values())[: len(scan.formulation.variables)], scan.affordable(_DRAWS)
        orders = np.random.default_rng(0).normal(size=(count, len(slots))) * np.geomspace(0.3, 3, count)[:, None]
        factors = np.repeat(10**orders, [slot.stop - slot.start for slot in slots], axis=1)
        found = scan.price(np.where(open_, factors * scan.centre[: len(open_)], np.nan))
    priced = np.flatnonzero(np.isfinite(found.cost))
    return _guessing(scan, found.points[priced[0]]) if len(priced) else scan


def _far_valley(scan: Scan, line: Line) -> Valley | None:
    """The nearest valley between the ends of a line, if the guess was left open and that is far from it."""
    priced, centre = line.values[np.isfinite(line.samples.cost)], scan.centre[line.axis]
    if not scan.formulation.unguessed[line.axis] or not len(priced) or not centre:
        return None
    ends = priced[[0, *([-1] if -1 in scan.open_ends(line.axis) else [])]]
    inner = [v for v in line.valleys(heed_constraints=False) if v.point[line.axis] not in ends and not v.spills]
    inner = [v for v in inner if v.point[line.axis] / centre > 0 and line.is_deep(v)]
    distances = [abs(np.log(valley.point[line.axis] / centre)) for valley in inner]
    if not inner or min(distances) < np.log(_NEAR[not scan.positive[line.axis]]):
        return None
    return inner[int(np.argmin(distances))]


def _among_own_variables(scan: Scan) -> Scan:
    """With several variables of the user's, move to the best valley a few times. Their guesses may be far out."""
    added = [axis for axis in scan.axes if scan.formulation.name_at(axis) in scan.job.spec.variables]
    for _ in range(3 if 1 < len(added) <= AXES else 0):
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
