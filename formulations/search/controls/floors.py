"""Which states the controls must be made to keep at 0 or above.

Most need no floor: a backlog only rises, and the stock of a lot only falls until its phase ends. One would cost them
time, and leave the solver no room in a phase that hardly lasts.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from itertools import product

import numpy as np

from formulations.local.candidate import Candidate
from formulations.modelling.compiled import Array, finite
from formulations.modelling.controls import ORDER, floor_of
from formulations.modelling.declarations import Floors
from formulations.modelling.phases import Phase

_SHARES = np.linspace(0.005, 0.995, 100)  # of a phase, at which rates are read
_RESTING = 1e-6  # of its greatest value: a state this low is on its floor
_FAR = 1e3  # times its size, a control stands for an open bound


def floors(plan: Candidate) -> Floors:
    """Each phase and state that may fall through 0, unless it only falls and an event then ends the phase."""
    formulation = plan.formulation
    if formulation.variant.pieces.knots:
        return formulation.variant.pieces.floors
    found = []
    for phase in formulation.builder.controls:
        for column, state in enumerate(phase.initial):
            if state not in phase.signed and state in phase.entries:  # else it is followed by a root
                rates = _rates_at_zero(plan, phase, column)
                found += [(phase.name, state)] * bool(rates.min() < 0 and (rates.max() > 0 or state not in phase.until))
    return tuple(found)


def _rates_at_zero(plan: Candidate, phase: Phase, column: int) -> Array:
    """Of one state when it is 0, through the phase, with each control as it is and at either bound."""
    if phase.inner:
        return np.array([-1.0, 1.0])
    formulation, (lower, upper, _, usual) = plan.formulation, plan.formulation.describe_variables(plan.point)
    slots, far, found = formulation.control_slots(phase), _FAR * np.abs(usual), []
    for sides in product((np.fmax(lower, -far), plan.decisions, np.fmin(upper, far)), repeat=len(slots)):
        point = plan.point.copy()
        for slot, side in zip(slots, sides, strict=True):
            point[slot] = side[slot]
        points = np.concatenate(phase.points(formulation.phase_table(phase, point), _SHARES))
        points[:, 2 + column] = 0.0
        found.append(finite(phase.stated(points)[:, column]))
    return np.concatenate(found)


def _floored(plan: Candidate, phase: Phase) -> Iterator[tuple[Array, Array]]:
    """For each state with a floor, the inner coefficients of its quartics and their prices: by cycle or item, piece."""
    formulation, shape = plan.formulation, (ORDER - 1, phase.replicas // phase.pieces, phase.pieces)
    for state in (state for name, state in formulation.variant.pieces.floors if name == phase.name):
        rows = formulation.rows[floor_of(phase, state)].start + np.arange(math.prod(shape)).reshape(shape)
        yield formulation.results(plan.point)[1][rows], np.abs(plan.multipliers[rows])


def resting(plan: Candidate, phase: Phase) -> Iterator[Array]:
    """For each state with a floor, whether it lies on it throughout each piece of each cycle or item."""
    for heights, _ in _floored(plan, phase):
        yield heights.max(axis=0) <= _RESTING * heights.max()


def held_up(plan: Candidate, phase: Phase) -> Array:
    """By piece, roughly the share of the cost that is lost where a coefficient is at 0 but the state is above it."""
    lost = (prices.max(axis=0) * heights.sum(axis=0) for heights, prices in _floored(plan, phase))
    return sum((each.sum(axis=0) for each in lost), np.zeros(phase.pieces)) / plan.size
