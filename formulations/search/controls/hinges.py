"""What the refinement of controls must know about their hinges: which ones only cost, and where they are overcharged.

`modelling/hinges.py` says what a hinge and its epigraph are.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import casadi as ca
import numpy as np
from scipy import sparse

from formulations.collocation.fitting import Fit
from formulations.local.candidate import Candidate, Cause
from formulations.local.job import Job
from formulations.modelling.compiled import Array, Compiled, Indices, finite, pattern, stack
from formulations.modelling.declarations import Hinges
from formulations.modelling.formulation import Formulation
from formulations.modelling.hinges import EPIGRAPH_ORDER, Hinge, hinged
from formulations.modelling.phases import Phase
from formulations.modelling.yardsticks import OFF, least_sizes
from formulations.search.starts import as_they_are
from formulations.solvers.interface import Status

NOT_CONVEX = "A cost or rule with min, max or abs is not convex in the controls"
_SHARES = np.linspace(0.005, 0.995, 34)  # of a phase, at which slopes are read
_HAIRS = 1e-6  # of the cost's size
_RESTING = 1e-6  # of an epigraph's scale: a gap this small is on the kink
_PASSED_ON = (0.01, 0.99)  # the slope of an outer hinge, on either side of its kink


def costly(plan: Candidate) -> Hinges:
    """The extremes whose hinge, if it were raised in this plan, would do some harm and no good."""
    if plan.formulation.variant.pieces.knots:
        return plan.formulation.variant.pieces.hinges
    found = {}
    for phase in plan.formulation.builder.controls:
        chosen = (hinge for hinge, harm in _effects(plan, phase) if harm.min() >= 0 and harm.any())
        found[phase.name] = tuple(sorted(number for hinge in chosen for number in hinge.numbers))
    return tuple((name, numbers) for name, numbers in found.items() if numbers)


def rewarded(plan: Candidate) -> bool:
    """Whether raising some hinge would do good. The problem is then not convex, and a control jumps across the kink."""
    return any(harm.min() < 0 for phase in plan.formulation.builder.controls for _, harm in _effects(plan, phase))


def _effects(plan: Candidate, phase: Phase) -> Iterator[tuple[Hinge, Array]]:
    """Each hinge that the controls move, with samples of the harm in raising it. One that moves a state is left out."""
    formulation, heard, rates = plan.formulation, phase.heard, phase.unresolved_rates
    if phase.inner or not heard.extremes:
        return
    steered = stack([phase.states, phase.argument_symbols[phase.control_arguments, 0]])
    used = ((number, each) for number, each in enumerate(heard.extremes) if ca.depends_on(rates, each.symbol))
    stand_ins, hinges = hinged(heard, [number for number, each in used if ca.depends_on(each.gap, steered)])
    if not hinges:
        return
    points = np.concatenate(phase.points(formulation.phase_table(phase, plan.point), _SHARES))
    by_output = _harm(formulation, plan.point)[:, formulation.output_slot(phase)][:, : rates.size1() * phase.replicas]
    by_replica = sparse.vstack([sparse.identity(phase.replicas)] * rates.size1())
    for hinge, slopes in zip(hinges, _slopes(heard.resolved(rates, stand_ins), hinges), strict=True):
        read = finite(Compiled(phase.point, slopes)(points)).reshape(len(_SHARES), phase.replicas, -1, rates.size1())
        if not read[..., : len(phase.initial)].any():
            samples = read.transpose(0, 2, 3, 1).reshape(-1, rates.size1() * phase.replicas)
            harm = (by_output.multiply(sample) @ by_replica for sample in samples)
            yield hinge, np.concatenate([[0.0], *(each.data for each in harm)])


def _slopes(rates: ca.SX, hinges: list[Hinge]) -> list[ca.SX]:
    """For each hinge, the rates' slopes by it at its kink: one set for each side of the hinges that it lies in."""
    symbols, count = stack(hinge.symbol for hinge in hinges), len(hinges)
    direct, nested = ca.jacobian(rates, symbols), ca.jacobian(stack(hinge.gap for hinge in hinges), symbols)
    slopes = ca.vertcat(*(direct @ ca.inv(ca.SX.eye(count) - share * nested) for share in _PASSED_ON))
    return ca.horzsplit(ca.substitute(slopes, symbols, ca.SX.zeros(count)))


def _harm(formulation: Formulation, point: Array) -> sparse.csc_matrix:
    """Slopes of what had better not rise: the cost, each limit, and with both signs whatever must stay put."""

    def compiled() -> tuple[Compiled, tuple[Indices, Indices], tuple[int, int]]:
        stated = np.ones(len(formulation.lower), dtype=bool)
        for balance in formulation.builder.crossings.values():
            stated[formulation.rows[balance]] = False
        above, below = (np.flatnonzero(stated & np.isfinite(side)) for side in (formulation.upper, formulation.lower))
        gaps, inputs = formulation.gaps, formulation.all_phase_inputs
        rows = stack([ca.sum1(formulation.terms), gaps[above.tolist(), 0], -gaps[below.tolist(), 0], inputs, -inputs])
        slopes = formulation.sensitivity(rows)
        return Compiled(formulation.point, ca.vec(slopes.nz[:])), pattern(slopes.sparsity()), slopes.shape

    nonzeros, places, shape = formulation.remember("harm", compiled)
    return sparse.csc_matrix((finite(nonzeros(point)), places), shape)


def _gaps(formulation: Formulation, phase: Phase, name: str, point: Array) -> Array:
    """The coefficients of a hinge's gap, a row for each piece."""
    return point[formulation.output_slot(phase)].reshape(-1, phase.replicas)[phase.epigraphs[name].totals].T


def with_epigraphs(job: Job, formulation: Formulation, point: Array) -> Array:
    """With each epigraph on its hinge. It is scaled by what the controls and states could make of the gap."""
    for phase in formulation.builder.controls:
        for name, epigraph in phase.epigraphs.items():
            point, slot = as_they_are(job, formulation, point)(point[None]).points[0], formulation.slots[name]
            gaps, guesses = finite(_gaps(formulation, phase, name, point)), formulation.describe_variables(point)[2]
            reach = least_sizes(phase, formulation.phase_table(phase, point))[:, epigraph.totals] / OFF
            point[slot] = gaps.clip(0).ravel()
            guesses[slot] = max(np.abs(gaps).max(), np.median(reach.min(axis=1))) or 1.0
            point = formulation.guessing(point, guesses)
    return point


def pressed_down(plan: Candidate) -> Candidate:
    """With each epigraph on its hinge. The barrier leaves it a hair above, and thousands of hairs add up.

    If that changes the cost by more, the solver had raised one to earn a reward that the hinge itself does not.
    """
    formulation, point = plan.formulation, plan.point.copy()
    if plan.status != Status.OPTIMAL or not formulation.variant.pieces.hinges:
        return plan
    for phase in formulation.builder.controls:
        for name in phase.epigraphs:
            point[formulation.slots[name]] = _gaps(formulation, phase, name, point).clip(0).ravel()
            point = Fit(formulation, point, plan.fit.accuracy, plan.fit).point
    cost = formulation.cost_at(point)
    if abs(plan.cost - cost) > _HAIRS * plan.size:
        return replace(plan, status=Status.FAILED, cause=Cause.INFLATED, message=NOT_CONVEX.lower())
    return replace(plan, point=point, cost=cost)


def sides(plan: Candidate, phase: Phase) -> Iterator[Array]:
    """For each hinge, whether each piece of each cycle or item gets above the kink; and whether below."""
    for name in phase.epigraphs:
        gaps = _gaps(plan.formulation, phase, name, plan.point).reshape(-1, phase.pieces, EPIGRAPH_ORDER)
        resting = _RESTING * plan.formulation.describe_variables(plan.point)[3, plan.formulation.slots[name].start]
        yield from (gaps.max(axis=2) > resting, gaps.min(axis=2) < -resting)


def overcharged(plan: Candidate, phase: Phase) -> Array:
    """By piece, roughly the share of the cost by which the epigraphs lie above their hinges."""
    formulation, found = plan.formulation, np.zeros(phase.pieces)
    for name in phase.epigraphs:
        gaps = _gaps(formulation, phase, name, plan.point)
        prices = np.abs(plan.multipliers[formulation.rows[f"{name}_above"]]).reshape(-1, phase.replicas).max(axis=0)
        mixed = np.minimum(gaps.clip(0).sum(axis=1), (-gaps).clip(0).sum(axis=1))
        found += (prices * mixed).reshape(-1, phase.pieces).sum(axis=0)
    return found / plan.size
