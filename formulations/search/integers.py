"""The integer decisions of one formulation: every combination if they are few, and else branch and bound.

A model's own vector of integers goes to the tables of `multiples.py` first, by way of `turns.py`.
"""

from __future__ import annotations

import math
from dataclasses import replace
from itertools import product, starmap

import numpy as np

from formulations import limits
from formulations.errors import LimitError
from formulations.local.job import Job
from formulations.modelling.compiled import Array, Bounds, excess, pattern
from formulations.modelling.formulation import Formulation
from formulations.modelling.model import Start
from formulations.search.cases import allowed_optimum
from formulations.search.item_tables import multiples_in
from formulations.search.starts import Findings, Within, better, from_hint, pinned, place
from formulations.search.turns import Turns
from formulations.solvers.interface import Status

_ENUMERATED, _FEW = 64, 8  # up to so many combinations, each is tried: as a rule, and where each search is long
_LISTED = 4096  # and up to so many are listed, to see how many of them the constraints allow
_WHOLE = 1e-5  # a relaxed value this near a whole one is taken for it
_BRANCHED, _WORK = 10, 8000  # for up to so many items and iterations, branch and bound tries to beat the turns

_EQUALITY = "The integers have too many values to try each, and == on one may hide a cheaper plan. Narrow their bounds."
_RELAXED = "Some whole values were ruled out by a search that was not complete, so a cheaper plan may exist."
_UNFINISHED = "There are too many multiples to rule out each, so a cheaper plan may exist. Fix what variables you can."


def over_integers(job: Job, formulation: Formulation, within: Within, *, scanned: bool = False) -> Findings:
    """The findings at the best values of the integers. Where they are `scanned`, a fraction may rule some out."""
    (point, (lower, upper)), whole = place(job, formulation, Start()), formulation.flags("integer")
    if not whole.any() or job.solver.branches:
        return within((lower, upper))
    combinations = _allowed(formulation, point, (lower, upper))
    if combinations is None or (count := len(combinations)) > _ENUMERATED:
        findings = _among_many(job, formulation, within, (lower, upper))
        findings.warnings += [_EQUALITY] * formulation.builder.tests_integers
        return findings
    others = np.count_nonzero((lower < upper) & ~whole) - np.count_nonzero(formulation.lower == formulation.upper)
    if scanned and count > _FEW and others > 1 and not formulation.builder.tests_integers:
        findings = _branch_and_bound(job, within, (lower, upper), whole)
        if findings.best.status == Status.OPTIMAL:  # else the fault may lie between the whole values
            return findings
    best, every = None, []
    for values in combinations:
        low, high = lower.copy(), upper.copy()
        low[whole] = high[whole] = values
        best = better(found := within((low, high)), best)
        every += found.candidates
    assert best is not None
    return replace(best, candidates=every) if formulation.builder.controls else best  # free ones may rank them anew


def _allowed(formulation: Formulation, point: Array, bounds: Bounds) -> Array | None:
    """The combinations that meet the constraints on integers alone, such as `sum(z) == 1`. None if too many to list.

    If there is no such combination, one serves to show why.
    """
    whole = np.flatnonzero(formulation.flags("integer"))
    ranges = list(zip(bounds[0][whole], bounds[1][whole] + 1, strict=True))
    if math.prod(high - low for low, high in ranges) > _LISTED:
        return None
    found = np.array(list(product(*starmap(np.arange, ranges))))
    rows, unknowns = pattern(formulation.gap_slopes.sparsity())
    if not len(own := np.setdiff1d(rows, rows[~np.isin(unknowns, whole)])):
        return found
    points = np.tile(point, (len(found), 1))
    points[:, whole] = found
    gaps = formulation.evaluate("own gaps", lambda: formulation.gaps[own.tolist()], points)
    broken = excess(gaps, formulation.lower[own], formulation.upper[own]) / (np.abs(gaps).max(axis=0) + 1)
    worst = broken.max(axis=1)
    return found[worst <= 1e-7] if (worst <= 1e-7).any() else found[[worst.argmin()]]


def _among_many(job: Job, formulation: Formulation, within: Within, bounds: Bounds) -> Findings:
    """Branch and bound settles the user's integers first, so that tables can pick any multiples at each leaf."""
    whole, multiples = formulation.flags("integer"), multiples_in(job, formulation)
    others, known = whole & ~np.isin(np.arange(len(whole)), multiples), dict[bytes, Findings]()

    def once(narrowed: Bounds) -> Findings:
        """The turns and the branches often come to the same bounds."""
        if (key := np.array(narrowed).tobytes()) not in known:
            known[key] = within(narrowed)
        return known[key]

    def node(narrowed: Bounds) -> Findings:
        untouched = len(multiples) and np.equal(narrowed, bounds)[:, multiples].all()
        ready = untouched and not (narrowed[0] < narrowed[1])[others].any()
        return (_as_multiples(job, formulation, once, narrowed) if ready else None) or once(narrowed)

    findings = _branch_and_bound(job, node, bounds, whole, first=others)
    if findings.whole and (names := {formulation.name_at(at): None for at in np.flatnonzero(others).tolist()}):
        findings.description += f" {', '.join(names)}: by branch and bound."
    return findings


def _as_multiples(job: Job, formulation: Formulation, within: Within, bounds: Bounds) -> Findings | None:
    """None where no multiples could be chosen."""
    # The relaxation only centres the tables, and a search through all its cases would take far longer than they do.
    centre = from_hint(job, formulation, Start(), bounds, "far") if formulation.switches else None
    if centre and centre.status != Status.OPTIMAL:
        centre = allowed_optimum(job, centre, bounds)
    if not centre:
        centre = within(bounds).best
        if centre.status not in (Status.OPTIMAL, Status.INFEASIBLE):  # the tables see plans that no slope leads to
            return None
    turns = Turns(job, centre, bounds)
    if turns.tabulate(centre, []):
        findings, how = Findings(turns.optima[:1]), "solved the best choices"
    elif found := turns.alternate(within):
        findings, how = found, "solved the best choices in turn with the other decisions"
        if not turns.covered and len(turns.whole) <= _BRANCHED:
            findings = _branch_and_bound(job, within, bounds, formulation.flags("integer"), known=found)
            how += ", and went on by branch and bound"
        elif not turns.covered:
            findings.warnings.append(_UNFINISHED)
    else:
        return None
    name = formulation.name_at(turns.whole[0])
    span = "".join(f", with {axis} from {min(ends):.3g} to {max(ends):.3g}" for axis, ends in turns.spans.items())
    start = f"Tabulated each {job.spec.model.row}'s cost by {name}{span}" if turns.tabulated else f"Rounded each {name}"
    return replace(findings, description=f"{start}; {how}.", whole=True)


def _branch_and_bound(
    job: Job, within: Within, bounds: Bounds, whole: Array, *, first: Array | None = None, known: Findings | None = None
) -> Findings:
    """Depth first, nearest side first. A node's bound is the best of a search, and so no proof.

    The integers in `first` are branched on before the rest. If a good plan is `known`, the work is limited.
    """
    pending, best, failure, last = [(-math.inf, bounds)], known, None, job.tally.iterations + _WORK
    doubts = list[str]()  # about the bounds
    for _ in range(limits.INTEGER_NODES):
        pending = [node for node in pending if best is None or node[0] < best.best.cost]
        if spent := bool(known and pending and job.tally.iterations > last):
            doubts.append(_UNFINISHED)
        if not pending or spent or (best and job.any_plan):
            return (
                replace(best, warnings=[*dict.fromkeys(best.warnings + doubts)]) if best else failure or within(bounds)
            )
        lower, upper = pending.pop()[1]
        found = within((lower, upper))
        top, loose = found.best, np.flatnonzero(whole & (lower < upper))
        if top.status == Status.FAILED and known:
            doubts.append(_UNFINISHED)
        elif top.status == Status.FAILED:
            return found  # a branch that cannot be solved cannot be ruled out
        elif not top.feasible:
            failure = found
        elif top.status == Status.UNBOUNDED or found.whole or not len(loose):
            best = better(found, best)
            doubts += [_UNFINISHED] * (_UNFINISHED in found.warnings)
        else:
            doubts += [_RELAXED] * bool(found.warnings)  # those speak of fractions, which are no plans
            off = np.abs(top.decisions - np.round(top.decisions))[loose]
            at = loose[np.argmax(off if first is None else off + first[loose])]
            value, nearest, bound = top.decisions[at], np.round(top.decisions[at]), top.cost + 1e-10 * abs(top.cost)
            sides = [(lower[at], nearest - 1), (nearest + 1, upper[at])][:: 1 if value > nearest else -1]
            for low, high in [*sides, (nearest, nearest)]:
                if low <= high:
                    child = lower.copy(), upper.copy()
                    child[0][at], child[1][at] = low, high
                    pending.append((bound, child))
            if len(loose) > 1 and off.max() < _WHOLE:  # all are whole, so this leaf should prune the rest
                pending.append((bound, pinned((lower, upper), loose, np.round(top.decisions[loose]))))
    raise LimitError(f"the integer search passed its limit of {limits.INTEGER_NODES} nodes. Try the method bonmin.")
