"""Restates a plan on other knots, and solves it there."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from formulations.collocation.fitting import Fit
from formulations.collocation.profiles import Profile
from formulations.local.candidate import Candidate
from formulations.local.job import Job
from formulations.modelling.compiled import Array
from formulations.modelling.controls import CONTROL, ORDER, bernstein, coefficients_of, joints_of
from formulations.modelling.declarations import Pieces
from formulations.modelling.model import Start
from formulations.modelling.phases import Phase
from formulations.modelling.yardsticks import OFF, least_sizes
from formulations.search.controls.floors import floors
from formulations.search.controls.hinges import costly, pressed_down, with_epigraphs
from formulations.search.starts import place, polish, with_crossings
from formulations.solvers.interface import Distance

_ALIKE = 3e-3  # a relative difference in decisions or controls
_STEERED = 0.01  # a state's least size, as a share of what the controls could make of it
NODES = (1 - np.cos(np.pi * (np.arange(ORDER) + 0.5) / ORDER)) / 2  # at which a piece is read
_FROM_VALUES = np.linalg.inv(np.array(bernstein(NODES)))
Shares = dict[str, Array]  # by phase, the knots from 0 to 1


def knots_of(plan: Candidate) -> Shares:
    """Empty while the controls are constant."""
    return {name: np.array(knots) for name, knots in plan.formulation.variant.pieces.knots}


def alike(plan: Candidate, other: Candidate) -> bool:
    """Whether two plans with free controls are nearly one, whatever their knots."""
    ours, theirs = plan.formulation.variant, other.formulation.variant
    if not theirs.pieces.knots or ours.cycles != theirs.cycles or not np.array_equal(plan.selectors, other.selectors):
        return False
    pairs = zip(_outline(plan), _outline(other), strict=True)
    return all(np.abs(one - two).sum() <= _ALIKE * np.abs(two).sum() for one, two in pairs)


def _outline(plan: Candidate) -> list[Array]:
    """The decisions that a plan reports, and its controls on even knots."""
    formulation, m, knots, even = plan.formulation, plan.formulation.builder, knots_of(plan), np.linspace(0, 1, 33)
    values = [plan.point[formulation.slots[name]] for name in m.variables if name in m.quantities]
    for phase in m.controls:
        values += [on_knots(plan.point[slot], knots[phase.name], even) for slot in formulation.control_slots(phase)]
    return values


def solved_on(job: Job, plan: Candidate, shares: Shares, held: Collection[str] = ()) -> Candidate:
    """The optimum on these knots that a plan leads to, while the `held` variables stay."""
    old = plan.formulation
    knots = tuple((name, tuple(each.tolist())) for name, each in shares.items())
    new = job.formulation(old.variant.cycles, pieces=Pieces(knots, costly(plan), floors(plan)))
    usual = old.describe_variables(plan.point)[2]
    derived = {*old.builder.crossings, *(name for name, variable in old.variables.items() if variable.epigraph)}
    values = {name: plan.point[old.slots[name]] for name in old.variables if name not in derived}
    sizes = {name: usual[old.slots[name]] for name in values}
    for phase, controls in old.builder.controls.items():
        before, after = knots_of(plan).get(phase.name, np.array([0.0, 1.0])), shares[phase.name]
        states = _states(profile_of(plan, phase), before, after[1:-1])
        restated = {joints_of(phase, state): states[:, at] for at, state in enumerate(phase.initial)}
        for name in (coefficients_of(phase, control) for control in controls):
            restated[name] = on_knots(values[name].repeat(1 if old.variant.pieces.knots else ORDER), before, after)
        idle = all(np.abs(values[n]).max() < 1e-6 * np.abs(sizes[n]).max() for n in restated if CONTROL in n)
        values |= restated
        for name in restated:  # controls at 0 say nothing of how large they or the states are
            largest, usually = np.abs(values[name]).max(), np.max(sizes.get(name, 1.0))
            sizes[name] = max(largest, usually) if idle else largest or usually
        reach = least_sizes(phase, old.phase_table(phase, plan.point)).max(axis=0) / OFF
        for state, most in zip(phase.initial, reach, strict=False):  # a constant rate may just match demand
            sizes[joints_of(phase, state)] = max(sizes[joints_of(phase, state)], _STEERED * most)
    point, (lower, upper) = place(replace(job, guess={}), new, Start(values))
    guesses = np.concatenate([np.resize(sizes.get(name, 1.0), len(v.symbol)) for name, v in new.variables.items()])
    point = with_epigraphs(job, new, with_crossings(job, new, new.guessing(point, guesses)))
    whole = new.flags("integer")
    lower[whole] = upper[whole] = np.round(point[: new.decisions][whole])
    for slot in (new.slots[name] for name in held):
        lower[slot] = upper[slot] = point[slot]
    # A plan on the edge of a case, as at a price break, must not be rounded into the next.
    same = plan.feasible and [s.selector.shape for s in old.switches] == [s.selector.shape for s in new.switches]
    distance: Distance = "near" if plan.feasible else "far"
    found = polish(job, new, point, (lower, upper), distance, selectors=plan.selectors if same else None)
    return pressed_down(found)


def profile_of(plan: Candidate, phase: Phase) -> Profile:
    """Of the plan itself. Its `fit` is of where the solve began."""
    return Fit(plan.formulation, plan.point, plan.fit.accuracy, plan.fit).profiles[plan.formulation.phases.index(phase)]


def _locate(knots: Array, shares: Array) -> tuple[Array, Array]:
    """The piece in which each share of a phase lies, and the share of that piece."""
    piece = (np.searchsorted(knots, shares, side="right") - 1).clip(0, len(knots) - 2)
    return piece, (shares - knots[piece]) / np.diff(knots)[piece]


def on_knots(coefficients: Array, before: Array, after: Array) -> Array:
    """A control's coefficients on other knots. That is exact if they include those before."""
    piece, within = _locate(before, after[:-1, None] + np.diff(after)[:, None] * NODES)
    terms = coefficients.reshape(-1, len(before) - 1, ORDER)[:, piece] * np.stack(bernstein(within), axis=-1)
    return (terms.sum(axis=-1) @ _FROM_VALUES).ravel()


def _states(profile: Profile, before: Array, shares: Array) -> Array:
    """A row of states for each cycle or item, and within it for each of these shares of the phase."""
    phase, mesh = profile.kernel.phase, profile.mesh
    piece, within = _locate(before, shares)
    wanted = (np.arange(0, phase.replicas, phase.pieces)[:, None] + piece + within).ravel()
    totals = np.add.reduceat(profile.length, mesh.firsts)[mesh.replica]
    widths = np.where(
        totals > 0, profile.length / np.where(totals > 0, totals, 1), 1 / np.bincount(mesh.replica)[mesh.replica]
    )
    element, share = _locate(np.r_[0, np.cumsum(widths)], wanted)  # each replica takes up one unit
    return profile.inputs_at(element, np.nan_to_num(share))[:, 2 : 2 + len(phase.initial)]
