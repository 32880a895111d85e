"""Turns a hint into a starting point, and a starting point into a candidate."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from formulations.collocation.balances import Balances, Trials, settling
from formulations.collocation.fitting import Fit
from formulations.errors import InputError, brief
from formulations.local.candidate import Candidate, leader
from formulations.local.descent import descend
from formulations.local.job import Job
from formulations.local.moves import within_reach
from formulations.local.snapping import snapped
from formulations.modelling.compiled import Array, Bounds, Indices
from formulations.modelling.formulation import Formulation
from formulations.modelling.model import Start
from formulations.solvers.interface import Distance, Status

_WARM_REACH = 0.1  # an earlier optimum this close to a start, in the variables' scales, lends its mesh and multipliers
_TRIED, _ROUNDS = 17, 3  # moments at once, for a crossing. Put where a state rests, one would hold it at the level.


@dataclass
class Findings:
    """Where a search's local solves ended, and in plain words what it covered and what it could not."""

    candidates: list[Candidate]
    description: str = ""
    warnings: list[str] = field(default_factory=list)
    whole: bool = False  # the description covers the integers too

    @property
    def best(self) -> Candidate:
        return leader(self.candidates)


def better(first: Findings, second: Findings | None) -> Findings:
    return first if second is None or first.best.beats(second.best) else second


Within = Callable[[Bounds], Findings]  # searches between bounds, taking every decision to be continuous


def place(job: Job, formulation: Formulation, start: Start, bounds: Bounds | None = None) -> tuple[Array, Bounds]:
    """A start as a point, and the decisions' bounds with the user's fixed values."""
    point = formulation.new_point(job.spec)
    lower, upper = bounds or _fixed(job, formulation, *formulation.describe_variables(point)[:2])
    given = {**start.guess, **job.guess}
    for name in formulation.variables:
        slot = formulation.slots[name]
        value = given.get(name)
        if value is None:
            value = formulation.describe_variables(point)[2, slot] * start.stretch.get(name, 1)
        if name in start.skip:
            value = np.where(start.skip[name], 0.0, value / np.mean(~start.skip[name]))
        point[slot] = np.minimum(np.maximum(value, lower[slot]), upper[slot])
    return point, (lower, upper)


def _fixed(job: Job, formulation: Formulation, lower: Array, upper: Array) -> Bounds:
    for name in job.fixed.keys() & formulation.variables.keys():
        slot, value, variable = formulation.slots[name], job.fixed[name], formulation.variables[name]
        positive = variable.positive and not variable.may_vanish
        wrong = (value < lower[slot]) | (value > upper[slot]) | (positive & (value <= 0))
        if wrong.any():
            at = int(np.argmax(wrong))
            key, low, high = (name + (f"[{at}]" if variable.symbol.vector else ""), lower[slot][at], upper[slot][at])
            allowed = f"be {low:g}" if low == high else "be above 0" if positive else f"lie from {low:g} to {high:g}"
            raise InputError(f"fix: {key} = {np.broadcast_to(value, wrong.shape)[at]:g}, but it must {allowed}.")
        if variable.integer and np.any(value != np.round(value)):
            raise InputError(f"fix: {name} = {brief(value)}, but it must be a whole number.")
        lower[slot] = upper[slot] = value
    for slot in (formulation.slots[name] for name, variable in formulation.variables.items() if variable.integer):
        lower[slot], upper[slot] = np.ceil(lower[slot]), np.floor(upper[slot])
    return lower, upper


def is_settled(job: Job, found: Candidate) -> bool:
    """Whether equations leave an optimum no freedom, as equal lots do. Other starts would only crawl back to it."""
    if found.status != Status.OPTIMAL or not (job.spec.constraints or job.spec.fixed.keys() - {"cycles"}):
        return False
    return bool(settling(found.formulation, place(job, found.formulation, Start())[1], found.point, job.clock.pulse))


def polish(
    job: Job,
    formulation: Formulation,
    point: Array,
    bounds: Bounds,
    start: Distance | Candidate,
    *,
    pause: bool = False,
    selectors: Array | None = None,
) -> Candidate:
    """The local optimum that a point leads to."""
    found = snapped(job, descend(job, formulation, point, bounds, start, pause=pause, selectors=selectors), bounds)
    if found.status == Status.OPTIMAL:
        job.on_optimum(found)
    return found


def pinned(bounds: Bounds, held: Sequence[int] | Indices, values: Array) -> Bounds:
    """With the bounds of some decisions closed on these values."""
    lower, upper = (bound.copy() for bound in bounds)
    lower[held] = upper[held] = values
    return lower, upper


def added_axes(job: Job, formulation: Formulation, bounds: Bounds) -> list[int]:
    """The decisions that the user added, and that the bounds leave free."""
    free = np.flatnonzero(bounds[0] < bounds[1]).tolist()
    return [at for at in free if formulation.name_at(at) in job.spec.variables]


def holding(job: Job, formulation: Formulation, point: Array, bounds: Bounds, held: Sequence[int]) -> Candidate:
    """The best that the other decisions make of a point, at one try."""
    return descend(replace(job, retry=False), formulation, point, pinned(bounds, held, point[held]), "far")


def as_they_are(job: Job, formulation: Formulation, point: Array) -> Callable[[Array], Trials]:
    """Roughly prices plans like this one, and settles none of their decisions."""
    decisions = point[: formulation.decisions]
    return partial(Balances(formulation, (decisions, decisions), point, job.clock.pulse).price, tolerance=1e-5)


def with_crossings(job: Job, formulation: Formulation, point: Array) -> Array:
    """With each moment at which a state passes a level put where it does, since no hint knows these.

    Each is bracketed, as Newton's method goes astray where the state hardly moves. Its equation rises with the moment.
    """
    if not formulation.builder.crossings:
        return point
    priced = as_they_are(job, formulation, point)
    for moment, balance in formulation.builder.crossings.items():
        slot, point = formulation.slots[moment], priced(point[None]).points[0]
        middle, length = formulation.describe_variables(point)[2:, slot]
        low, high, each = middle - length, middle + length, np.arange(len(middle))
        for _ in range(_ROUNDS):
            points = np.tile(point, (_TRIED, 1))
            points[:, slot] = times = np.linspace(low, high, _TRIED)
            gaps = priced(points).gaps[:, formulation.rows[balance]]
            cell = np.count_nonzero(gaps[1:-1] < 0, axis=0)
            (low, high), (below, above) = (values[[cell, cell + 1], each] for values in (times, gaps))
        found = low - below * (high - low) / (above - below)
        point[slot] = np.where(np.isfinite(found), found, middle)
    return point


def _in_its_case(job: Job, formulation: Formulation, point: Array, bounds: Bounds) -> Array:
    """Where equations settle the plan, only one case holds it, and a lot may miss a price break by a hair."""
    balances = settling(formulation, bounds, point, job.clock.pulse) if formulation.switches else None
    found = balances.price(point[None], 1e-10) if balances and balances.solvable else None
    return found.points[0] if found and np.isfinite(found.cost[0]) else point


def from_hint(job: Job, formulation: Formulation, start: Start, bounds: Bounds, distance: Distance) -> Candidate:
    """The local optimum that a hint leads to. Entries that it skips stay on their bound for a first solve."""
    point, held = with_crossings(job, formulation, place(job, formulation, start, bounds)[0]), bounds[1].copy()
    point = _in_its_case(job, formulation, point, bounds)
    for name, mask in start.skip.items():
        slot = formulation.slots[name]
        held[slot] = np.where(mask, bounds[0][slot], held[slot])
    if (held < bounds[1]).any():
        first = descend(job, formulation, point, (bounds[0], held), distance)
        if first.status != Status.OPTIMAL:
            return first
        point, distance = first.point, "near"
    warm = job.warm
    if distance == "near" and warm and warm.formulation is formulation and warm.fit.accuracy == job.accuracy:
        scale = np.abs(formulation.describe_variables(point)[3])
        if (np.abs(warm.decisions - point[: len(scale)]) <= _WARM_REACH * scale).all():
            return polish(job, formulation, point, bounds, warm)
    found = polish(job, formulation, point, bounds, distance)
    if distance == "near" and formulation.jumps:
        earning = within_reach(formulation, Fit(formulation, point, job.accuracy).point)
        if earning is not None:
            return leader([found, polish(job, formulation, point, bounds, distance, selectors=earning)])
    return found
