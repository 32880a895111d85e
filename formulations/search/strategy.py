"""The whole search for a problem's best plan, and the words for what was searched."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import groupby, pairwise

import numpy as np

from formulations import limits
from formulations.local.candidate import Candidate, leader
from formulations.local.job import Job
from formulations.modelling.algebra import SizeError
from formulations.modelling.model import Start
from formulations.modelling.specification import Specification
from formulations.search.seeds import Seeds, formula_of
from formulations.search.shortest_path import ShortestPath, too_many_cycles
from formulations.search.starts import explore
from formulations.solvers.interface import Status

_PATIENCE = 2  # dearer neighbours to see on each side of the best number of cycles
_REACH = 6  # how far to step over infeasible numbers to see them
_OTHERS = 8  # further numbers to try because the seeds cannot rule them out
_CLOSE = 0.25  # the relative change in every parameter up to which an optimum is a good start
_FEW = 60  # above this many cycles the cost is too flat in n for the seeds to single any out


@dataclass
class Findings:
    candidates: list[Candidate]  # from each start, at the best number of cycles
    description: str
    warnings: list[str] = field(default_factory=list)

    @property
    def best(self) -> Candidate:
        return leader(self.candidates)


def search(job: Job) -> Findings:
    spec = job.spec
    if (warm := job.warm) is not None and _still_close(job, warm):
        start = Start({name: warm.point[warm.formulation.slots[name]] for name in warm.formulation.variables})
        found = explore(job, warm.formulation, [start], "near")
        if found[0].status == Status.OPTIMAL:
            return Findings(found, f"n = {spec.cycles} is fixed; started from the previous optimum.")
    if spec.model.chooses_cycles:
        return _CycleSearch(job).run()
    starts = list(spec.model.starts(spec.values.numbers, spec.form))
    starts += [replace(starts[-1], guess={**starts[-1].guess, **guess}, tentative=True) for guess in _ends(spec)]
    count = "one start" if len(starts) == 1 else f"{len(starts)} starts"
    what = (
        ", which choose the entries of " + next(iter(starts[0].skip)) + " that are 0"
        if len(starts) > 1 and starts[0].skip
        else ""
    )
    return Findings(explore(job, job.formulation(None), starts, "far"), f"Local solves from {count}{what}.")


def _ends(spec: Specification) -> list[dict[str, float]]:
    """A guess near each end of the range of a user's first few variables, in which the cost need not be convex."""
    ranges = {
        name: (variable.lower, variable.upper)
        for name, variable in spec.variables.items()
        if not (variable.integer or np.ndim(variable.guess) or name in spec.fixed)
        and 0 < variable.upper - variable.lower < np.inf
    }
    return [
        {name: low + share * (high - low)} for name, (low, high) in list(ranges.items())[:3] for share in (0.05, 0.95)
    ]


def _still_close(job: Job, warm: Candidate) -> bool:
    """Whether a schedule of fixed length changed only a little, under laws too tame to give it a second optimum."""
    spec = job.spec
    plain = set(spec.fixed) == {"cycles"} and not (spec.constraints or spec.costs or spec.variables)
    if not plain or warm.formulation is not job.formulation(spec.cycles) or not (formula := formula_of(spec)):
        return False
    before, now = (point[warm.formulation.size :] for point in (warm.point, warm.formulation.new_point(spec)))
    return bool((np.abs(now - before) <= _CLOSE * np.abs(before)).all()) and not formula.rough


def seeds_for(spec: Specification, relaxed: str | None = None) -> Seeds:
    if "start_time" not in spec.fixed and (formula := formula_of(spec)):
        return ShortestPath(spec, formula, relaxed)
    return Seeds(spec)


class _CycleSearch:
    """Nothing here assumes that the cost is convex in the number of cycles."""

    def __init__(self, job: Job) -> None:
        self.job, self.seeds = job, seeds_for(job.spec, job.relaxed)
        self.most = job.settings.max_cycles or (max(_FEW, 3 * self.seeds.first) if job.relaxed else limits.CYCLES)
        self.tried: dict[int, list[Candidate]] = {}
        self.misfit: SizeError | None = None
        self.best = 0

    def run(self) -> Findings:
        if pinned := self.job.spec.cycles:
            self._attempt(pinned)
            given = "start_time" in self.job.spec.fixed
            how = "The start times are fixed." if given else f"n = {pinned} is fixed; seeded by {self.seeds.origin}."
            return Findings(self._result(), how)
        if (
            any(self._attempt(cycles) and self._leader.feasible for cycles in self._outwards())
            and not self.job.any_plan
        ):
            self._improve()
        candidates, warnings = self._result(), []
        if self.best == self.most and self._leader.feasible and not self.job.relaxed:
            if not self.job.settings.max_cycles:
                raise too_many_cycles(self.job.spec)
            warnings.append(f"The plan has max_cycles = {self.most} cycles. More may cost less.")
        by_status = {
            s: [n for n, found in self.tried.items() if found and leader(found).status == s]
            for s in (Status.INFEASIBLE, Status.FAILED)
        }
        if by_status[Status.FAILED]:
            warnings.append(
                f"The solver failed at n = {_ranges(by_status[Status.FAILED])}, which may hide a cheaper plan."
            )
        infeasible = f" (infeasible: {_ranges(by_status[Status.INFEASIBLE])})" if by_status[Status.INFEASIBLE] else ""
        ranked = self.seeds.ranked()
        ranking = f"Ranked n = {_ranges(ranked)} by" if len(ranked) > 1 else "Seeded by"
        return Findings(
            candidates, f"{ranking} {self.seeds.origin}; solved n = {_ranges(list(self.tried))}{infeasible}.", warnings
        )

    @property
    def _leader(self) -> Candidate:
        return leader(self.tried[self.best])

    def _result(self) -> list[Candidate]:
        if not self.best:
            assert self.misfit is not None
            raise self.misfit
        return self.tried[self.best]

    def _attempt(self, cycles: int) -> bool:
        """Solve with this many cycles, and say whether that is the best so far."""
        if cycles in self.tried:
            return False
        try:
            formulation = self.job.formulation(cycles)
        except SizeError as error:  # a user's rule names a cycle that this schedule lacks
            self.tried[cycles], self.misfit = [], self.misfit or error
            return False
        self.tried[cycles] = found = explore(self.job, formulation, self.seeds.starts(cycles), self.seeds.distance)
        if leader(found).status == Status.OPTIMAL:
            self.seeds.learn(cycles, leader(found).cost)
        if self.best and not leader(found).beats(self._leader):
            return False
        self.best = cycles
        return True

    def _outwards(self) -> Iterator[int]:
        """Numbers of cycles to try until one is feasible: the seeds' favourites, then ever further out."""
        first = min(self.seeds.first, self.most)
        yield from [first, *(n for n in self.seeds.ranked()[:3] if n <= self.most)]
        step, top = 1, min(self.most, max(2 * _FEW, 8 * first))
        while step <= top:
            for side, cycles in ((1, min(first + step, top)), (-1, max(first - step, 1))):
                if not self.seeds.hopeless(cycles) and not self._receding(side):
                    yield cycles
            step += 1 + step // 8 if step < 32 else step // 2

    def _receding(self, side: int) -> bool:
        """Whether the outermost numbers tried on one side are ever further from feasible."""
        tried = sorted(
            (n for n, found in self.tried.items() if found and side * (n - self.best) >= 0), reverse=side < 0
        )
        misses = [leader(self.tried[n]).violation for n in tried[-_REACH:]]
        return len(misses) == _REACH and all(nearer < further for nearer, further in pairwise(misses))

    def _promising(self, cycles: int) -> bool:
        return (
            1 <= cycles <= self.most
            and cycles not in self.tried
            and self.seeds.floor(cycles) < self._leader.cost
            and not self.seeds.hopeless(cycles)
        )

    def _neighbours(self) -> Iterator[int]:
        for side in (1, -1):
            dearer = 0
            for cycles in range(self.best + side, self.best + side * (_REACH + 1), side):
                if self._promising(cycles):
                    yield cycles
                found = self.tried.get(cycles)
                dearer += found is None or (bool(found) and leader(found).feasible)
                if dearer >= _PATIENCE:
                    break

    def _improve(self) -> None:
        spare = _OTHERS if self.best <= _FEW else 0
        while True:
            cycles = min(self._neighbours(), key=lambda n: abs(n - self.best), default=None)
            if cycles is None and spare:
                spare, ranked = spare - 1, self.seeds.ranked()
                cycles = next((n for n in ranked if self._promising(n) and self.seeds.floor(n) > -float("inf")), None)
            if cycles is None:
                return
            stride = cycles - self.best
            while self._attempt(cycles) and self._promising(cycles := min(max(self.best + stride, 1), self.most)):
                stride *= 2


def _ranges(numbers: list[int]) -> str:
    runs = [[n for _, n in run] for _, run in groupby(enumerate(sorted(numbers)), lambda pair: pair[1] - pair[0])]
    return ", ".join(f"{run[0]} to {run[-1]}" if len(run) > 2 else ", ".join(map(str, run)) for run in runs)
