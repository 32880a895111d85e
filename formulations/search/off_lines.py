"""Starts in which several decisions of a repeating cycle move at once, so that no line of a scan shows them."""

from __future__ import annotations

from collections.abc import Iterable
from itertools import islice

import numpy as np

from formulations.local import moves, switches
from formulations.local.candidate import Candidate, Cause, leader
from formulations.modelling.compiled import Array
from formulations.search.cases import Walk, in_allowed_cases
from formulations.search.combinations import Combinations
from formulations.search.descents import Descents
from formulations.search.scan import AXES, Scan
from formulations.search.starts import polish
from formulations.search.trade_offs import CORNERED, lasts, on_bounds, other_choices
from formulations.solvers.interface import Status

_SAMPLED = 8  # random plans, or unseen cases, to solve from
_CASES = 64  # up to so many, each is solved
_HOPEFUL = 0.02  # of the cost's size: a plan this near the best may win once all its decisions are free


def sample(scan: Scan, solved: Descents) -> None:
    """Solve from random plans that beat all that is known, or that lie in a case where no solve has started."""
    cloud, left = scan.cloud(128), _SAMPLED
    for at in (at for at in np.lexsort((cloud.cost, cloud.violation)) if np.isfinite(cloud.cost[at])):
        least = min((found.cost for found in solved.found if found.feasible), default=np.inf)
        cheaper = least == np.inf or (cloud.feasible[at] and cloud.cost[at] + cloud.noise[at] < least)
        new = cheaper or cloud.cases[at].tobytes() not in solved.cases
        if left > 0 and new and not moves.logical_breach(scan.formulation, cloud.points[at]):
            left -= 1 if solved.keep(solved.descend(cloud.points[at], scan.bounds, "far")).feasible else _SAMPLED // 2


def other_roots(scan: Scan, solved: Descents, near: float) -> None:
    """A scan follows one root of an imposed equation. With it left unsolved, lines cross the others."""
    if not (len(scan.balances.imposed) and scan.balances.solvable) or solved.enough:
        return
    centre = solved.optima[0].point if solved.optima else scan.centre
    loose = scan.around(centre, loose=True)
    roots = [
        valley
        for line in loose.lines(loose.axes[:AXES], 0)
        for valley in line.valleys()
        if valley.point[line.axis] not in (centre[line.axis], *line.values[loose.open_ends(line.axis)])
    ]
    for root in sorted(roots, key=lambda valley: valley.cost)[:_SAMPLED]:
        solved.keep(solved.descend(root.point, scan.bounds, "far"))
    if len(loose.axes) > 1:
        try_bounds(loose, solved, near)


def combine(scan: Scan, solved: Descents) -> bool:
    """Solve the best combinations of the variables' valleys, and again if one wins. Says whether a table ranked all."""
    ranked = False
    for _ in range(2 if solved.found and not solved.enough else 0):
        best = leader(solved.optima or solved.found)
        if best.status not in (Status.OPTIMAL, Status.INFEASIBLE):
            break
        for point in (combinations := Combinations(scan, best)).starts():
            solved.keep(solved.descend(point, scan.bounds, "near"))
        ranked = combinations.complete and combinations.uneven > 2
        scan.complete &= combinations.complete or combinations.uneven <= CORNERED
        if not solved.optima or solved.optima[0].same(best):
            break
    return ranked


def trade_off(scan: Scan, solved: Descents, near: float) -> None:
    """Solve other choices of the user's variables. Plans this much `near` the best, as a share, count as hopeful."""
    if solved.optima and not solved.enough:
        _set_free(other_choices(scan, solved.optima[0], solved.holding), solved, near)


def try_bounds(scan: Scan, solved: Descents, near: float) -> None:
    """Likewise, with each decision on its bounds. One that may vanish is then no run-off."""
    _set_free(on_bounds(scan, solved.optima[0].point if solved.optima else scan.centre, solved.holding), solved, near)
    if any(optimum.vanished for optimum in solved.optima):
        solved.found = [each for each in solved.found if each.cause is not Cause.SHRINKS or not lasts(scan, each.point)]


def _set_free(held: Iterable[Candidate], solved: Descents, near: float) -> None:
    for plan in (plan for plan in held if plan.feasible):
        if plan.vanished and plan.status == Status.OPTIMAL:  # it would only stay there
            solved.keep(plan)
        elif plan.cost < solved.least + (_HOPEFUL + near) * solved.size or _far_longer(plan, solved):
            solved.release(plan)


def _far_longer(plan: Candidate, solved: Descents) -> bool:
    """Than the best cycle, so that it may well lie in a valley of its own."""
    longer = plan.decisions > 2 * solved.optima[0].decisions
    return bool(longer[solved.formulation.flags("positive")].any())


def allowed_case(scan: Scan, solved: Descents) -> None:
    """Seek a first plan."""
    trials = in_allowed_cases(solved.job, scan.formulation, scan.centre, solved.bounds)
    while not solved.optima and (found := next(trials, None)):
        solved.keep(found)


def try_cases(scan: Scan, solved: Descents, seen: list[Array]) -> None:
    """Walk the cases if they are few, or a rule's. Else reverse each comparison that is alike in all those `seen`."""
    job, formulation, bounds = solved.job, solved.formulation, solved.bounds
    logical = len(formulation.logical_rows) > 0
    if not solved.optima or solved.enough:
        return
    best = solved.optima[0]
    if (few := moves.count(formulation, moves.linked(formulation, best.point)) <= _CASES) or logical or scan.switched:
        for plan in (walk := Walk(job, bounds, _CASES)).beyond(solved.optima):
            if plan.cost < solved.least - 1e-9 * solved.size:
                solved.keep(polish(job, formulation, plan.point, bounds, "near", selectors=plan.selectors))
        scan.complete &= few or walk.complete
        return
    met = np.vstack([*seen, switches.cases(formulation, np.array([each.point for each in solved.optima]))])
    for selectors in islice(moves.unseen(formulation, best.selectors, met), _SAMPLED):
        solved.keep(polish(job, formulation, best.point, bounds, "far", selectors=selectors))
