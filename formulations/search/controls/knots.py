"""Chooses where to cut each controlled phase next.

The pieces in which a control changed most are cut further, which draws the knots to where a bound starts to bind. A
probe halves every piece instead, and cuts ever closer to where a switch could hide beside a knot.
"""

from __future__ import annotations

import numpy as np

from formulations.local.candidate import Candidate
from formulations.modelling.compiled import Array, Numbers
from formulations.modelling.controls import ORDER, bernstein
from formulations.modelling.phases import END, START, Phase
from formulations.search.controls.floors import held_up, resting
from formulations.search.controls.hinges import overcharged, sides
from formulations.search.controls.restating import NODES, Shares, knots_of, on_knots, profile_of

MOST_PIECES = 1500
_CLOSER = 8.0 ** -np.arange(1, 4)  # shares of a piece. A cubic cannot see a switch within a fifth of its end.
_BESIDE = 1e-4  # of a phase: the least distance of a cut from a knot at which a kink is met
_TELLING = 0.03  # of the greatest change or overcharge: the least for which a piece is cut
_SLIGHT = 3e-10  # of the cost: an overcharge that may stay
_DIP, _HALVED = 0.2, 32  # of the tolerance, how far a state may dip; and by what factor less, in half a piece
_JUMPS = 6  # the most knots inside a phase that are probed


def first_knots(plan: Candidate, phase: Phase, pieces: int = 4) -> Array:
    """Even pieces, cut again where a law breaks, since a control may jump there."""
    profile = profile_of(plan, phase)
    segments, (start, end) = profile.mesh.segments, profile.table[[START, END], 0]
    breaks = (segments.times(profile.table)[segments.left[segments.replica == 0]] - start) / (end - start or 1.0)
    breaks = breaks[(breaks > 1e-6) & (breaks < 1 - 1e-6) & (phase.replicas == 1)]
    even = np.linspace(0, 1, pieces + 1)
    return np.union1d(even[np.abs(even[:, None] - breaks).min(axis=1, initial=1) > 1e-6], breaks[:MOST_PIECES])


def dipping(found: Candidate, tolerance: float) -> Shares:
    """Cuts in the pieces where a state lies further under its floor than the check allows, as its quartic does not."""
    cuts, floors = dict[str, Array](), found.formulation.variant.pieces.floors
    for phase in (phase for phase in found.formulation.phases if phase.name in dict(floors)):
        profile, knots = profile_of(found, phase), knots_of(found)[phase.name]
        columns = [column for column, state in enumerate(phase.initial) if (phase.name, state) in floors]
        lowest = np.minimum.reduceat(profile.points.min(axis=1), profile.mesh.firsts)
        dips = [-lowest[:, column] / (phase.pooled(profile.sizes[:, column]) + 1e-300) for column in columns]
        excess = np.reshape(dips, (-1, phase.pieces)).max(axis=0) / (_DIP * tolerance)
        if excess.max() > 1:
            cuts[phase.name] = np.r_[_quarters(knots, excess > _HALVED), (knots[1:] + knots[:-1])[excess > 1] / 2]
    return cuts


def next_knots(found: Candidate, before: Shares, *, probing: bool) -> Shares:
    """For a plan that was solved from one on the knots `before`."""
    shares, floored = knots_of(found), dict(found.formulation.variant.pieces.floors)
    finer = _probing(found, shares) if probing else _where_changed(found, before, shares)
    kinked = (phase for phase in found.formulation.phases if phase.epigraphs or phase.name in floored)
    beside = _CLOSER if probing else 0.25
    return with_cuts(finer, {phase.name: _around_kinks(found, phase, shares[phase.name], beside) for phase in kinked})


def with_cuts(shares: Shares, cuts: Shares) -> Shares:
    """A cut that is a knot already, but for rounding, is left out."""
    joined = dict(shares)
    for name, places in cuts.items():
        new = np.unique(places.round(12))
        joined[name] = np.union1d(shares[name], new[np.abs(new[:, None] - shares[name]).min(axis=1) > 1e-10])
    return joined


def _probing(found: Candidate, shares: Shares) -> Shares:
    """With every piece halved, and with cuts that close in on a control that meets a bound at an end, or jumps."""
    formulation, finer = found.formulation, {}
    for phase in formulation.builder.controls:
        knots, jumps = shares[phase.name], np.zeros(len(shares[phase.name]))
        for slot in formulation.control_slots(phase):
            values, size = found.point[slot].reshape(-1, phase.pieces, ORDER), np.abs(found.point[slot]).max() or 1.0
            held = _held(found, slot).reshape(values.shape)
            steps = np.abs(values[:, 1:, 0] - values[:, :-1, -1]) / size * (held[:, 1:, 0] | held[:, :-1, -1])
            jumps = np.fmax(jumps, np.r_[2 * held[:, 0, 0].any(), steps.max(axis=0), 2 * held[:, -1, -1].any()])
        widths, cuts = np.diff(knots), [(knots[1:] + knots[:-1]) / 2]
        for at in (at for at in np.argsort(-jumps)[: _JUMPS + 2] if jumps[at] > 1e-3):
            around = [-widths[at - 1]] * bool(at) + [*widths[at : at + 1]]
            cuts += [knots[at] + side * _CLOSER[abs(side) * _CLOSER > 2e-5] for side in around]
        if any(result.doubts for result in formulation.builder.results if result.phase is phase):
            cuts.append(1 - widths[-1] * _CLOSER[:1])  # a state at its limit may leave it just before the end
        finer[phase.name] = np.union1d(knots, np.concatenate(cuts))
    return finer


def _where_changed(found: Candidate, before: Shares, shares: Shares) -> Shares:
    """With the pieces quartered in which a control lies furthest from any that the knots `before` allowed."""
    changes = {name: np.zeros(len(knots) - 1) for name, knots in shares.items()}
    for phase in found.formulation.builder.controls:
        coarse, fine = before[phase.name], shares[phase.name]
        for values in (found.point[slot] for slot in found.formulation.control_slots(phase)):
            surplus = (values - on_knots(on_knots(values, fine, coarse), coarse, fine)) / (np.abs(values).max() or 1.0)
            at_nodes = surplus.reshape(-1, phase.pieces, ORDER) @ np.array(bernstein(NODES))
            changes[phase.name] += (at_nodes**2).sum(axis=(0, 2)) * np.diff(fine)
    least = _TELLING * max(change.max() for change in changes.values())
    return {name: np.union1d(knots, _quarters(knots, changes[name] > least)) for name, knots in shares.items()}


def _quarters(knots: Array, chosen: Array) -> Array:
    """The cuts that quarter the chosen pieces."""
    return (knots[:-1][chosen] + np.outer([0.25, 0.5, 0.75], np.diff(knots)[chosen])).ravel()


def _around_kinks(found: Candidate, phase: Phase, knots: Array, beside: Numbers) -> Array:
    """Cuts in the pieces that a hinge overcharges, and `beside` each end, and each knot where a kink or a bound is met.

    An epigraph is exact only if that happens at a knot, so the plan clings to one until there is a better one near.
    """
    slots, widths = found.formulation.control_slots(phase), np.diff(knots)
    loose = overcharged(found, phase) + held_up(found, phase)
    held = [_held(found, slot).reshape(-1, phase.pieces, ORDER).all(axis=2) for slot in slots]
    meets = np.r_[
        True, np.diff(np.vstack([*held, *sides(found, phase), *resting(found, phase)]), axis=1).any(axis=0), True
    ]
    steps = np.outer(beside, np.r_[-widths * meets[1:], widths * meets[:-1]])
    quarters = _quarters(knots, loose > max(_TELLING * loose.max(), _SLIGHT))
    return np.r_[(np.r_[knots[1:], knots[:-1]] + steps)[np.abs(steps) > _BESIDE], quarters]


def _held(found: Candidate, slot: slice) -> Array:
    """Which coefficients of a control lie on a bound."""
    values, bounds = found.point[slot], found.formulation.describe_variables(found.point)[:2, slot]
    return np.abs(values - bounds).min(axis=0) < 1e-3 * (np.abs(values).max() or 1.0) + 1e-6
