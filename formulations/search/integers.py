"""The integer decisions of one formulation: every combination if they are few, and else branch and bound.

A model's own vector of integers goes to `multiples.py` first.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from itertools import product

import numpy as np

from formulations import limits
from formulations.errors import LimitError
from formulations.local.candidate import leader
from formulations.local.job import Job
from formulations.modelling.compiled import Array, Bounds
from formulations.modelling.formulation import Formulation
from formulations.modelling.model import Start
from formulations.search.multiples import Multiples, item_unknowns
from formulations.search.shared_cases import shared_cases
from formulations.search.starts import Findings, from_hint, place, polish
from formulations.solvers.interface import Status

_ENUMERATED, _FEW = 64, 8  # up to so many combinations, each is tried: as a rule, and where each search is long

_EQUALITY = "The integers have too many values to try each, and == on one may hide a cheaper plan. Narrow their bounds."

Within = Callable[[Bounds], Findings]  # searches between bounds, taking every decision to be continuous


def over_integers(job: Job, formulation: Formulation, within: Within, *, scanned: bool = False) -> Findings:
    """The findings at the best values of the integers. If they are `scanned`, several other decisions take long."""
    (lower, upper), whole = place(job, formulation, Start())[1], formulation.flags("integer")
    if not whole.any() or job.solver.branches:
        return within((lower, upper))
    ranges = list(zip(lower[whole], upper[whole], strict=True))
    if (count := math.prod(high - low + 1 for low, high in ranges)) > _ENUMERATED:
        tabulated = _as_multiples(job, formulation, within, (lower, upper))
        findings = tabulated or _branch_and_bound(within, (lower, upper), whole, job.any_plan)
        findings.warnings += [_EQUALITY] * formulation.builder.tests_integers
        return findings
    others = np.count_nonzero((lower < upper) & ~whole) - np.count_nonzero(formulation.lower == formulation.upper)
    if scanned and count > _FEW and others > 1 and not formulation.builder.tests_integers:
        findings = _branch_and_bound(within, (lower, upper), whole, job.any_plan)
        if findings.best.status == Status.OPTIMAL:  # else the fault may lie between the whole values
            return findings
    best, every = None, []
    for values in product(*(np.arange(low, high + 1) for low, high in ranges)):
        low, high = lower.copy(), upper.copy()
        low[whole] = high[whole] = values
        best = _better(found := within((low, high)), best)
        every += found.candidates
    assert best is not None
    return replace(best, candidates=every) if formulation.builder.controls else best  # free ones may rank them anew


def _as_multiples(job: Job, formulation: Formulation, within: Within, bounds: Bounds) -> Findings | None:
    name, *others = (name for name, variable in formulation.variables.items() if variable.integer)
    if (
        others
        or name in job.spec.variables
        or len(formulation.variables[name].symbol) < 2
        or formulation.variant.cycles
    ):
        return None
    # The relaxation only centres the tables, and a search through all its cases would take far longer than they do.
    centre = from_hint(job, formulation, Start(), bounds, "far") if formulation.switches else None
    if not centre or centre.status != Status.OPTIMAL:
        centre = (relaxation := within(bounds)).best
        if centre.status != Status.OPTIMAL:
            return relaxation
    searches = [Multiples(job, centre, bounds, case) for case in shared_cases(formulation, item_unknowns(formulation))]
    if not all(search.applies() for search in searches):
        return None
    by_case = [{choice.multiples.tobytes(): choice for choice in search.choices()[::-1]} for search in searches]
    if not (choices := [choice for distinct in by_case for choice in distinct.values()]):
        return None
    search, ends = searches[0], [end for each in searches for end in each.span]
    points = search.plans(np.array([c.period for c in choices]), np.array([c.multiples for c in choices]))
    best = leader(polish(job, formulation, point, search.pinned(point[search.whole]), "near") for point in points)
    if best.status != Status.OPTIMAL:
        return None
    span = "".join(
        f", with {formulation.name_at(at)} from {min(ends):.3g} to {max(ends):.3g}"
        for at in search.balances.axes.tolist()
    )
    return Findings(
        [best], f"Tabulated each {job.spec.model.row}'s cost by {name}{span}; solved the best choices.", whole=True
    )


def _better(first: Findings, second: Findings | None) -> Findings:
    return first if second is None or first.best.beats(second.best) else second


def _branch_and_bound(within: Within, bounds: Bounds, whole: Array, any_plan: bool) -> Findings:
    """Depth first, nearest side first. A node's bound is the best of a search, and so no proof."""
    pending = [(-math.inf, bounds)]
    best = failure = None
    doubts = list[str]()  # about the bounds
    for _ in range(limits.INTEGER_NODES):
        pending = [node for node in pending if best is None or node[0] < best.best.cost]
        if not pending or (best and any_plan):
            return (
                replace(best, warnings=[*dict.fromkeys(best.warnings + doubts)]) if best else failure or within(bounds)
            )
        lower, upper = pending.pop()[1]
        found = within((lower, upper))
        top, loose = found.best, np.flatnonzero(whole & (lower < upper))
        if top.status == Status.FAILED:
            return found  # a branch that cannot be solved cannot be ruled out
        if not top.feasible:
            failure = found
        elif top.status == Status.UNBOUNDED or not len(loose):
            best = _better(found, best)
        else:
            doubts += found.warnings
            at = loose[np.argmax(np.abs(top.decisions - np.round(top.decisions))[loose])]
            value, nearest = top.decisions[at], np.round(top.decisions[at])
            sides = [(lower[at], nearest - 1), (nearest + 1, upper[at])][:: 1 if value > nearest else -1]
            for low, high in [*sides, (nearest, nearest)]:
                if low <= high:
                    child = lower.copy(), upper.copy()
                    child[0][at], child[1][at] = low, high
                    pending.append((top.cost + 1e-10 * abs(top.cost), child))
    raise LimitError(f"the integer search passed its limit of {limits.INTEGER_NODES} nodes. Try the method bonmin.")
