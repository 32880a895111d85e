"""Frees the controls of the best plans, which the search held constant.

Each phase with controls is cut into pieces, and solved again from the plan so far. The pieces in which a control
then changes most are cut further, which draws the knots to where a bound starts to bind. It ends when a probe
gains nothing: that halves every piece, and cuts ever closer to where a switch could hide beside a knot.
"""

from __future__ import annotations

from collections.abc import Callable, Collection
from dataclasses import replace

import numpy as np

from formulations import limits
from formulations.collocation.fitting import Fit
from formulations.collocation.profiles import Profile
from formulations.errors import SolverError
from formulations.local.candidate import Candidate, Cause, distinct, leader
from formulations.local.job import Job
from formulations.modelling.compiled import Array
from formulations.modelling.controls import CONTROL, ORDER, bernstein, coefficients_of, joints_of
from formulations.modelling.formulation import Formulation
from formulations.modelling.model import Start
from formulations.modelling.phases import END, START, Phase
from formulations.search.choices import Choices
from formulations.search.hinges import costly, overcharged, sides, with_epigraphs
from formulations.search.starts import Findings, place, polish, with_crossings
from formulations.solvers.interface import Distance, Status

_PLANS = 5  # of the search, to free
_COARSE, _RIVALS, _NEAR = 8, 3, 0.02  # for other choices: the pieces, how many are refined, and within what share
_ROUNDS, _MOST_PIECES = 16, 1500
_SETTLED = 3e-9  # a gain, as a share of the cost's terms
_JUMPED = 1e-6  # a loss, likewise. Finer pieces lose nothing, unless the solver leaves a variable's valley.
_CLOSER = 8.0 ** -np.arange(1, 4)  # shares of a piece. A cubic cannot see a switch within a fifth of its end.
_BESIDE = 1e-4  # of a phase: the least distance of a cut from a knot at which a kink is met
_JUMPS = 6  # the most knots inside a phase that are probed
_NODES = (1 - np.cos(np.pi * (np.arange(ORDER) + 0.5) / ORDER)) / 2  # at which a piece is read
_FROM_VALUES = np.linalg.inv(np.array(bernstein(_NODES)))

Shares = dict[str, Array]  # by phase, the knots from 0 to 1


def free_controls(job: Job, findings: Findings, with_cycles: Callable[[int], Candidate]) -> Findings:
    """`with_cycles` solves another number of cycles, which free controls may favour."""
    plans = distinct(each for each in findings.candidates if each.status == Status.OPTIMAL or each.cause is Cause.UNFINISHED)[:_PLANS]
    gains = dict(_refined(job, plan) for plan in plans or [findings.best])
    best, again = leader(gains), Findings([])
    improvable = best.status == Status.INFEASIBLE or (best.status == Status.OPTIMAL and not job.any_plan)
    if improvable and _has_choices(job, findings.best.formulation) and not job.relaxed:
        again = _chosen_again(job, best, findings.best)
        gains |= (_refined(job, rival) for rival in again.candidates)
        best = leader(gains)
    cycles = 0 if job.spec.cycles or job.any_plan else best.formulation.variant.cycles or 0
    for side in (1, -1) if cycles else ():
        for count in range(cycles + side, (job.settings.max_cycles or limits.CYCLES) + 1 if side > 0 else 0, side):
            found, gains[found] = _refined(job, with_cycles(count))
            if not found.beats(best):
                break
            best = found
    if best.status == Status.OPTIMAL and not (best.formulation.variant.knots or job.any_plan):
        raise SolverError(
            "the solver failed once the controls could vary. If the best plan may rest on a kink of a cost, such as"
            " max(stock, 0), square it. If a state may rest at 0, list it in `signed` and charge min(state, 0)^2."
        )
    pieces = sum(phase.replicas for phase in best.formulation.builder.controls)
    how = f" The controls were constant in that search, and then cubic on {pieces} pieces."
    how += f" The plot and plan.trajectory() show them. {again.description}".rstrip()
    warnings = findings.warnings + again.warnings
    if gains[best] > job.settings.tolerance and not job.any_plan:
        gain = f"; the last cut still gained {gains[best]:.1g} of the cost" * bool(np.isfinite(gains[best]))
        warnings.append(f"The controls could not be refined further{gain}. A cheaper plan may exist.")
    runaways = [found for found in findings.candidates if found.status == Status.UNBOUNDED]
    return Findings([*gains, *runaways], findings.description + how, warnings)


def _has_choices(job: Job, constant: Formulation) -> bool:
    whole = {name for name, variable in constant.variables.items() if variable.integer}
    return bool({*job.spec.variables, *whole} - job.spec.fixed.keys() or constant.switches)


def _chosen_again(job: Job, best: Candidate, constant: Candidate) -> Findings:
    """Other choices that come near the best plan, when all are priced on the same few pieces."""
    shares = {phase.name: _first(constant, phase, _COARSE) for phase in constant.formulation.builder.controls}
    coarse = _solved(job, best, shares)[1]
    findings = Choices(job, coarse).run()
    optima = distinct(each for each in findings.candidates if each.status == Status.OPTIMAL)
    dearest = optima[0].cost + _NEAR * optima[0].size if optima else np.inf
    rivals = [each for each in optima if each.cost <= dearest and not each.same(coarse)]
    return replace(findings, candidates=rivals[:_RIVALS])


def _refined(job: Job, plan: Candidate) -> tuple[Candidate, float]:
    """The plan with free controls, and what the last cut gained."""
    phases, given = plan.formulation.builder.controls, plan.formulation.variant.knots
    shares = {name: np.array(knots) for name, knots in given} or {phase.name: _first(plan, phase) for phase in phases}
    gain, everywhere = np.inf, False
    counts = {phase.name: phase.replicas // phase.pieces for phase in phases}
    for number in range(_ROUNDS if plan.status in (Status.OPTIMAL, Status.INFEASIBLE) or plan.cause is Cause.UNFINISHED else 0):
        if number and sum(counts[name] * (len(knots) - 1) for name, knots in shares.items()) > _MOST_PIECES:
            break
        job.clock.report(f"refining the controls, round {number + 1}")
        start, found = _solved(job, plan, shares)
        if job.spec.variables and plan.feasible and found.feasible and found.cost > plan.cost + _JUMPED * plan.size:
            found = leader([found, _solved(job, plan, shares, held=job.spec.variables)[1]])
        if found.status == Status.UNBOUNDED or (found.feasible and job.any_plan):
            return found, 0.0
        if found.status != Status.OPTIMAL and (plan.feasible or number > 1):
            break
        gain = abs(plan.cost - found.cost) / found.size if plan.feasible else np.inf
        if gain < _SETTLED and everywhere:
            break
        before = {name: np.array(knots) for name, knots in plan.formulation.variant.knots}
        plan, everywhere = found, gain < 30 * _SETTLED or not number or not found.feasible
        finer = _probing(found, shares) if everywhere else _where_changed(found, start, before, shares)
        for phase in (phase for phase in found.formulation.phases if phase.epigraphs):
            finer[phase.name] = _merged(finer[phase.name], _around_kinks(found, phase, shares[phase.name]))
        shares = finer
    return plan, gain


def _first(plan: Candidate, phase: Phase, pieces: int = 4) -> Array:
    """Even pieces, cut again where a law breaks, since a control may jump there."""
    profile = _profile(plan, phase)
    segments, (start, end) = profile.mesh.segments, profile.table[[START, END], 0]
    breaks = (segments.times(profile.table)[segments.left[segments.replica == 0]] - start) / (end - start or 1.0)
    breaks = breaks[(breaks > 1e-6) & (breaks < 1 - 1e-6) & (phase.replicas == 1)]
    even = np.linspace(0, 1, pieces + 1)
    return np.union1d(even[np.abs(even[:, None] - breaks).min(axis=1, initial=1) > 1e-6], breaks[:_MOST_PIECES])


def _probing(found: Candidate, shares: Shares) -> Shares:
    """With every piece halved, and with cuts that close in on a control that meets a bound at an end, or jumps."""
    formulation, finer = found.formulation, {}
    for phase, controls in formulation.builder.controls.items():
        knots, jumps = shares[phase.name], np.zeros(len(shares[phase.name]))
        for slot in (formulation.slots[coefficients_of(phase, control)] for control in controls):
            values, size = found.point[slot].reshape(-1, phase.pieces, ORDER), np.abs(found.point[slot]).max() or 1.0
            held = _held(found, slot).reshape(values.shape)
            steps = np.abs(values[:, 1:, 0] - values[:, :-1, -1]) / size * (held[:, 1:, 0] | held[:, :-1, -1])
            jumps = np.fmax(jumps, np.r_[2 * held[:, 0, 0].any(), steps.max(axis=0), 2 * held[:, -1, -1].any()])
        widths, cuts = np.diff(knots), [(knots[1:] + knots[:-1]) / 2]
        for at in (at for at in np.argsort(-jumps)[: _JUMPS + 2] if jumps[at] > 1e-3):
            sides = [-widths[at - 1]] * bool(at) + [*widths[at : at + 1]]
            cuts += [knots[at] + side * _CLOSER[abs(side) * _CLOSER > 2e-5] for side in sides]
        if any(result.doubts for result in formulation.builder.results if result.phase is phase):
            cuts.append(1 - widths[-1] * _CLOSER[:1])  # a state at its limit may leave it just before the end
        finer[phase.name] = np.union1d(knots, np.concatenate(cuts))
    return finer


def _held(found: Candidate, slot: slice) -> Array:
    """Which coefficients of a control lie on a bound."""
    values, bounds = found.point[slot], found.formulation.describe_variables(found.point)[:2, slot]
    return np.abs(values - bounds).min(axis=0) < 1e-3 * (np.abs(values).max() or 1.0) + 1e-6


def _around_kinks(found: Candidate, phase: Phase, knots: Array) -> Array:
    """Cuts in the pieces that a hinge overcharges, and beside each knot at which the plan meets a kink or a bound.

    An epigraph is exact only if that happens at a knot, so the plan clings to one until there is a better one near.
    """
    formulation, widths, loose = found.formulation, np.diff(knots), overcharged(found, phase)
    slots = (formulation.slots[coefficients_of(phase, control)] for control in formulation.builder.controls[phase])
    held = [_held(found, slot).reshape(-1, phase.pieces, ORDER).all(axis=2) for slot in slots]
    meets = np.r_[True, np.diff(np.vstack([*held, *sides(found, phase)]), axis=1).any(axis=0), True]
    steps = np.r_[-widths * meets[1:], widths * meets[:-1]] / 4
    chosen = loose > max(0.03 * loose.max(), _SETTLED / 10)
    quarters = knots[:-1][chosen] + np.outer([0.25, 0.5, 0.75], widths[chosen])
    return np.r_[(np.r_[knots[1:], knots[:-1]] + steps)[np.abs(steps) > _BESIDE], quarters.ravel()]


def _merged(knots: Array, cuts: Array) -> Array:
    """Without the cuts that only rounding parts from a knot."""
    cuts = np.unique(cuts.round(12))
    return np.union1d(knots, cuts[np.abs(cuts[:, None] - knots).min(axis=1) > 1e-10])


def _where_changed(found: Candidate, start: Array, before: Shares, shares: Shares) -> Shares:
    """With the new pieces quartered in which the solver moved a control furthest from its `start`."""
    changes = {name: np.zeros(len(knots) - 1) for name, knots in shares.items()}
    for phase, controls in found.formulation.builder.controls.items():
        for slot in (found.formulation.slots[coefficients_of(phase, control)] for control in controls):
            moved = (found.point[slot] - start[slot]).reshape(-1, phase.pieces, ORDER) @ np.array(bernstein(_NODES))
            size = np.abs(found.point[slot]).max() or 1.0
            changes[phase.name] += ((moved / size) ** 2).sum(axis=(0, 2)) * np.diff(shares[phase.name])
    for name, knots in before.items():  # a piece that was not cut has only followed the others
        kept = np.isin(shares[name], knots)
        changes[name][kept[1:] & kept[:-1]] = 0.0
    most, finer = max(change.max() for change in changes.values()), {}
    for name, knots in shares.items():
        chosen = changes[name] > 0.03 * most
        finer[name] = np.union1d(knots, knots[:-1][chosen] + np.outer([0.25, 0.5, 0.75], np.diff(knots)[chosen]))
    return finer


def _solved(job: Job, plan: Candidate, shares: Shares, held: Collection[str] = ()) -> tuple[Array, Candidate]:
    """The plan restated on these knots, and the optimum that it leads to while the `held` variables stay."""
    old = plan.formulation
    knots = tuple((name, tuple(each.tolist())) for name, each in shares.items())
    new = job.formulation(old.variant.cycles, knots=knots, hinges=costly(plan))
    usual = old.describe_variables(plan.point)[2]
    derived = {*old.builder.crossings, *(name for name, variable in old.variables.items() if variable.epigraph)}
    values = {name: plan.point[old.slots[name]] for name in old.variables if name not in derived}
    sizes = {name: usual[old.slots[name]] for name in values}
    for phase, controls in old.builder.controls.items():
        before, after = np.array(dict(old.variant.knots).get(phase.name, (0.0, 1.0))), shares[phase.name]
        states = _states(_profile(plan, phase), before, after[1:-1])
        restated = {joints_of(phase, state): states[:, at] for at, state in enumerate(phase.initial)}
        for name in (coefficients_of(phase, control) for control in controls):
            restated[name] = _on_knots(values[name], phase, before, after)
        idle = all(np.abs(values[n]).max() < 1e-6 * np.abs(sizes[n]).max() for n in restated if CONTROL in n)
        values |= restated
        for name in restated:  # controls at 0 say nothing of how large they or the states are
            largest, usually = np.abs(values[name]).max(), np.max(sizes.get(name, 1.0))
            sizes[name] = max(largest, usually) if idle else largest or usually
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
    return point, polish(job, new, point, (lower, upper), distance, selectors=plan.selectors if same else None)


def _profile(plan: Candidate, phase: Phase) -> Profile:
    """Of the plan itself. Its `fit` is of where the solve began."""
    return Fit(plan.formulation, plan.point, plan.fit.accuracy, plan.fit).profiles[plan.formulation.phases.index(phase)]


def _locate(knots: Array, shares: Array) -> tuple[Array, Array]:
    """The piece in which each share of a phase lies, and the share of that piece."""
    piece = (np.searchsorted(knots, shares, side="right") - 1).clip(0, len(knots) - 2)
    return piece, (shares - knots[piece]) / np.diff(knots)[piece]


def _on_knots(coefficients: Array, phase: Phase, before: Array, after: Array) -> Array:
    """A control's coefficients on more knots. A constant has one for each cycle or item."""
    if phase.pieces == 1:
        return np.repeat(coefficients, ORDER * (len(after) - 1))
    piece, within = _locate(before, after[:-1, None] + np.diff(after)[:, None] * _NODES)
    values = (coefficients.reshape(-1, phase.pieces, ORDER)[:, piece] * np.stack(bernstein(within), axis=-1)).sum(
        axis=-1
    )
    return (values @ _FROM_VALUES).ravel()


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
