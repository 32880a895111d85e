"""Walks from case to case with a solver, for the plans that no line through an optimum shows.

A case, such as "the first level runs, the second does not, and there is overtime", may be reached only by moving
several decisions at once.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from itertools import islice
from operator import attrgetter

from formulations.local import moves
from formulations.local.candidate import Candidate
from formulations.local.descent import within_case
from formulations.local.job import Job
from formulations.local.switches import select
from formulations.modelling.compiled import Array, Bounds
from formulations.modelling.formulation import Formulation
from formulations.search.starts import polish
from formulations.solvers.interface import Status

_cost = attrgetter("cost")
_ALLOWED = 32


def in_allowed_cases(job: Job, formulation: Formulation, point: Array, bounds: Bounds) -> Iterator[Candidate]:
    """Solves in the nearest cases that the logical constraints allow, if there are any. No slope leads there."""
    if len(formulation.logical_rows):
        for selectors in islice(moves.allowed_neighbours(formulation, point, select(formulation, point)), _ALLOWED):
            yield polish(job, formulation, point, bounds, "far", selectors=selectors)


def allowed_optimum(job: Job, failed: Candidate, bounds: Bounds) -> Candidate | None:
    """The first of those that succeeds."""
    trials = in_allowed_cases(job, failed.formulation, failed.point, bounds)
    return next((each for each in trials if each.status == Status.OPTIMAL), None)


class Walk:
    """Each case that holds a plan leads on to those next to it, the cheapest first, for up to `most` solves."""

    def __init__(self, job: Job, bounds: Bounds, most: int) -> None:
        self.job, self.bounds, self.most = job, bounds, most
        self.solves, self.complete = 0, True

    def beyond(self, optima: Iterable[Candidate]) -> list[Candidate]:
        """A plan in each case but the best optimum's, cheapest first. A dearer one may lie in the wrong valley."""
        waiting, found = sorted(optima, key=_cost), list[Candidate]()
        held, tried = {waiting[0].selectors.tobytes()}, set[bytes]()
        while waiting:
            waiting.remove(centre := min(waiting, key=_cost))
            for selectors in moves.allowed_neighbours(centre.formulation, centre.point, centre.selectors):
                if selectors.tobytes() in tried | held:
                    continue
                self.complete = self.solves < self.most
                if not self.complete:
                    return sorted(found, key=_cost)
                tried.add(selectors.tobytes())
                self.solves += 1
                other = within_case(self.job, centre.formulation, centre.point, self.bounds, selectors)
                if other.status in (Status.OPTIMAL, Status.GROWING) and other.selectors.tobytes() not in held:
                    held.add(other.selectors.tobytes())
                    waiting.append(other)
                    found.append(other)
        return sorted(found, key=_cost)
