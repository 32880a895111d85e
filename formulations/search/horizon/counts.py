"""Which numbers of cycles to solve.

Nothing here assumes that the cost is convex in the number of cycles. A number is skipped if its path shows it to
be infeasible or dearer. Where paths cannot show that, numbers are tried outwards until two on each side are dearer.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import filterfalse, groupby, islice, pairwise

import numpy as np

from formulations import limits
from formulations.errors import InputError
from formulations.local.candidate import Candidate, leader
from formulations.local.job import Job
from formulations.modelling.algebra import SizeError
from formulations.modelling.compiled import Bounds, Numbers
from formulations.modelling.model import Start
from formulations.search.horizon.blind_spots import blind_spots, is_unsure
from formulations.search.horizon.paths import Paths
from formulations.search.horizon.ranking import too_many_cycles
from formulations.search.horizon.variables import VariableScan
from formulations.search.integers import over_integers
from formulations.search.starts import Findings, from_hint, is_settled
from formulations.solvers.interface import Distance, Status

_PATIENCE = 2  # dearer neighbours to see on each side of the best number of cycles
_REACH = 6  # how far to step over infeasible numbers to see them
_OTHERS = 12  # further numbers to try because the paths cannot rule them out
_SHIFTED = 3  # the most rounds of solves from schedules beside the best one
_FEW = 60  # above this many cycles the cost is too flat in n for the paths to single any out
_LONG = 200  # above this many, what was built for each number takes too much memory to keep


def solve_count(job: Job, cycles: int, starts: list[tuple[Start, Distance]]) -> Findings:
    """The candidates that these starts lead to, with the user's integers at their best."""
    formulation = job.formulation(cycles)

    def within(bounds: Bounds) -> Findings:
        found: list[Candidate] = []
        for start, distance in starts:
            if not (job.any_plan and found and leader(found).feasible):
                found.append(from_hint(job, formulation, start, bounds, distance))
        return Findings(found)

    whole = [name for name, variable in formulation.variables.items() if variable.integer]
    scanned = all(name in job.spec.variables and not formulation.variables[name].symbol.vector for name in whole)
    return over_integers(job, formulation, within, scanned=scanned)


class HorizonSearch:
    def __init__(self, job: Job) -> None:
        self.job, self.hints = job, [hint for hint in job.spec.hints if hint != Start()]
        self.variables = VariableScan(job)
        self.free = self.variables.free
        self.solved: dict[int, list[Candidate]] = {}
        self.misfit: SizeError | None = None

    def run(self) -> Findings:
        for paths in (valleys := self.variables.valleys(self._descended)):
            self._walk(paths, rival=paths is not valleys[0])
        for paths in filter(self._was_left, valleys):
            self._hold(paths)
        if self.free and not (self.job.any_plan or is_settled(self.job, self._leader())):
            least = best.cost if (best := self._leader()).feasible else math.inf
            for sketch in (each for each in self.variables.rivals(least) if each.first <= self.most):
                with suppress(SizeError):
                    found = solve_count(self.job, sketch.first, [(sketch.start(sketch.first), "near")])
                    self.solved.setdefault(sketch.first, []).extend(found.candidates)
        for _ in range(2 * bool(self.free) * (not self.job.any_plan)):  # the best values may favour other paths
            before = self._leader()
            if before.status == Status.OPTIMAL:
                with suppress(InputError):
                    self._walk(Paths(self.job, self._shared(before), like=self.paths))
            if not self._leader().beats(before):
                break
        best = self._leader()
        dead_ends = self.paths.dead_ends(best.cost if best.feasible else math.inf)
        if dead_ends and not (self.job.any_plan and best.feasible):
            self._walk(Paths(self.job, self.paths.shared, dead_ends=dead_ends, like=self.paths))
        if not self.job.any_plan:
            self._look_beside()
        return self._with_far_valley(self._findings())

    def _with_far_valley(self, near: Findings) -> Findings:
        """Many more cycles are a search of their own, on another grid and perhaps at other values of the variables."""
        job, margin = self.job, self.paths.at_stake * (1 if self.free else 0.25)
        if job.spec.cycles or (job.any_plan and near.best.feasible) or not (fewest := self.paths.far_valley(margin)):
            return near
        far = HorizonSearch(replace(job, fewest_cycles=fewest)).run()
        warnings = list(dict.fromkeys(near.warnings + far.warnings))
        return Findings(near.candidates + far.candidates, f"{near.description} {far.description}", warnings)

    def _shared(self, plan: Candidate) -> dict[str, Numbers]:
        quantities = plan.formulation.results(plan.point)[2]
        return self.variables.guesses | {name: quantities[name] for name in self.free}

    def _descended(self, sketch: Paths) -> Paths:
        """The solver moves the variables, and a sketch there the number of cycles, until that stays."""
        tried = set[int]()
        with suppress(InputError):
            while (cycles := sketch.first) not in tried and cycles <= (self.job.settings.max_cycles or _LONG):
                tried.add(cycles)
                found = solve_count(self.job, cycles, [(sketch.start(cycles), "near")]).best
                if found.status != Status.OPTIMAL:
                    break
                self.solved.setdefault(cycles, []).append(found)
                moved = Paths(self.job, self._shared(found), sketch=True, like=sketch)
                sketch = min(moved, sketch, key=lambda each: each.least)
        return sketch

    def _was_left(self, paths: Paths) -> bool:
        """Whether these paths promise to beat a best plan that lies elsewhere.

        Where leeway flatters their number of cycles, the solver escapes to other values, as past a fee on a store.
        """
        best, job = self._leader(), self.job
        if not self.free or job.relaxed or job.any_plan or best.status != Status.OPTIMAL:
            return False
        promising = paths.least < best.cost and not paths.lacks_costs
        return promising and not self.variables.alike(paths.shared, self._shared(best)) and not is_settled(job, best)

    def _hold(self, paths: Paths) -> None:
        """Search with the variables held at these paths' values, and then set them free."""
        held = self.job.held | {name: float(paths.shared[name]) for name in self.free}
        with suppress(InputError):
            if (found := HorizonSearch(replace(self.job, held=held)).run().best).status == Status.OPTIMAL:
                formulation, cycles = found.formulation, found.formulation.variant.cycles or 1
                start = Start({name: found.point[formulation.slots[name]] for name in formulation.variables})
                freed = solve_count(self.job, cycles, [(start, "near")]).candidates
                self.solved.setdefault(cycles, []).extend([found, *freed])

    def _look_beside(self) -> None:
        """Solve from schedules beside the best one, and beside a solve that failed at a lower cost."""
        for stalled in self._stalled()[:1]:
            self._solve_beside(stalled)
        for _ in range(_SHIFTED):
            if (best := self._leader()).status == Status.OPTIMAL:
                self._solve_beside(best)
            if self._leader().same(best):
                break

    def _solve_beside(self, centre: Candidate) -> None:
        starts = self.paths.beside(times := np.ravel(centre.formulation.results(centre.point)[2]["start_time"]))
        if starts and not is_settled(self.job, centre):
            found = solve_count(self.job, len(times), [(start, "near") for start in starts]).candidates
            self.solved[len(times)] += [each for each in found if each.status == Status.OPTIMAL]

    def _stalled(self) -> list[Candidate]:
        """The solves that failed at a cost below the best plan's, cheapest first."""
        least = (best := self._leader()).cost - 1e-7 * abs(best.cost)
        failed = (each for found in self.solved.values() for each in found if each.status == Status.FAILED)
        return sorted((each for each in failed if best.feasible and each.cost < least), key=lambda each: each.cost)

    def _leader(self) -> Candidate:
        if not self.solved:
            assert self.misfit is not None
            raise self.misfit
        return leader(candidate for found in self.solved.values() for candidate in found)

    def _walk(self, paths: Paths, *, rival: bool = False) -> None:
        """Find the best number of cycles for these paths. A `rival` is left if it slides into the leader's valley."""
        known = self._leader() if rival and self.solved else None
        self.paths, self.tried, self.best = paths, dict[int, Candidate | None](), 0
        self.most = self.job.settings.max_cycles or (max(_FEW, 3 * paths.first) if self.job.relaxed else limits.CYCLES)
        if self.job.spec.cycles:
            self._attempt(self.job.spec.cycles)
            return
        if not any(self._attempt(cycles) and self._top.feasible for cycles in self._outwards()):
            self._attempt(min(paths.first, self.most))  # to learn why there is no plan
        if not (self.best and self._top.feasible) or self.job.any_plan:
            return
        if not (known and known.beats(self._top) and self.variables.alike(*map(self._shared, (known, self._top)))):
            self._improve()

    @property
    def _top(self) -> Candidate:
        top = self.tried[self.best]
        assert top is not None
        return top

    def _attempt(self, cycles: int) -> bool:
        """Solve with this many cycles, and say whether that is the best so far."""
        if cycles in self.tried:
            return False
        self.job.clock.report(f"n = {cycles}")
        job, paths, self.tried[cycles] = self.job, self.paths, None
        try:
            even = [Start(paths.shared)] * (is_unsure(paths, cycles, self.free) and paths.feasible(cycles))
            starts: list[tuple[Start, Distance]] = [(paths.start(cycles), "near")]
            starts += [(start, "near") for start in paths.level(cycles)]
            if paths.is_sharp(cycles) and job.solver.reads_tables and not self.hints:
                job = replace(job, accuracy=replace(job.accuracy, guard_tables=False))
            found = solve_count(job, cycles, starts + [(hint, "far") for hint in (*even, *self.hints)])
        except SizeError as error:  # a user's rule names a cycle that this schedule lacks
            self.misfit = self.misfit or error
            return False
        if found.best.status == Status.OPTIMAL:
            paths.learn(cycles, found.best.cost)
        if not (self.job.any_plan and found.best.feasible) and not is_settled(job, found.best):
            costs = [each.cost for each in (found.best, *self.tried.values()) if each and each.feasible]
            for rival in paths.rivals(cycles, min(costs, default=math.inf)):
                found.candidates += solve_count(job, cycles, [(rival, "near")]).candidates
        self.solved[cycles] = [*self.solved.get(cycles, ()), *found.candidates]
        self.tried[cycles] = found.best
        if found.best.status == Status.OPTIMAL:
            paths.learn(cycles, found.best.cost)
        if cycles > _LONG and not job.spec.cycles:
            found.best.formulation.forget()
        if self.best and not found.best.beats(self._top):
            return False
        self.best = cycles
        return True

    def _doubted(self, cycles: int) -> bool:
        """Whether this number is worth little of a solver's time: its sharp paths close, and others have failed."""
        failed = sum(not found.feasible for found in self.tried.values() if found)
        return failed >= _PATIENCE and self.paths.doubtful(cycles)

    def _outwards(self) -> Iterator[int]:
        """Numbers of cycles to try until one is feasible: the paths' favourites, then ever further out."""
        paths, first = self.paths, min(self.paths.first, self.most)
        ranked = list(islice((n for n in paths.favourites() if n <= self.most and not paths.hopeless(n)), 2 * _OTHERS))
        yield from islice(filterfalse(self._doubted, ranked[:3] + ranked[3::3]), 3)
        hasty = self._doubted(first)
        step, top = 0, min(self.most, 3 * first if hasty else max(2 * _FEW, 8 * first))
        while step <= top:
            for side, cycles in ((1, min(first + step, top)), (-1, max(first - step, 1))):
                if not self._receding(side) and not paths.hopeless(cycles):
                    yield cycles
            step += 1 + step if hasty else 1 + step // 8 if step < 32 else step // 2

    def _receding(self, side: int) -> bool:
        """Whether the last numbers tried on this side of the best each missed feasibility by more."""
        tried = sorted(
            (side * n, found.violation) for n, found in self.tried.items() if found and side * (n - self.best) >= 0
        )
        misses = [violation for _, violation in tried[-_REACH:]]
        return len(misses) == _REACH and all(nearer < further for nearer, further in pairwise(misses))

    def _promising(self, cycles: int) -> bool:
        if not 1 <= cycles <= self.most or cycles in self.tried or not self.paths.may_beat(cycles, self._top.cost):
            return False
        between = (self.tried.get(n) for n in range(min(cycles, self.best), max(cycles, self.best)))
        return not (any(found and not found.feasible for found in between) and self.paths.doubtful(cycles))

    def _neighbours(self) -> Iterator[int]:
        for side in (1, -1):
            dearer = 0
            for cycles in range(self.best + side, self.best + side * (_REACH + 1), side):
                if self._promising(cycles):
                    yield cycles
                dearer += cycles not in self.tried or bool((found := self.tried[cycles]) and found.feasible)
                if dearer >= _PATIENCE:
                    break

    def _improve(self) -> None:
        others = [n for n in self.paths.ranked() if self.paths.floor(n) > -math.inf]
        others = others[: 2 * _OTHERS if self.best <= _FEW else _OTHERS // 2 * self.paths.formula.rough]
        while cycles := min(self._neighbours(), key=lambda n: abs(n - self.best), default=0) or next(
            filter(self._promising, others), 0
        ):
            stride = cycles - self.best
            while self._attempt(cycles) and self._promising(cycles := min(max(self.best + stride, 1), self.most)):
                stride *= 2

    def _findings(self) -> Findings:
        best, paths, warnings = self._leader(), self.paths, self.variables.warnings.copy()
        cycles = best.formulation.variant.cycles or 0
        if cycles == self.most and best.feasible and not self.job.relaxed and not self.job.spec.cycles:
            if not self.job.settings.max_cycles:
                raise too_many_cycles(self.job.spec)
            warnings.append(f"The plan has max_cycles = {self.most} cycles. More may cost less.")
        ended = {status: [n for n, found in self.solved.items() if leader(found).status == status] for status in Status}
        if failed := {*ended[Status.FAILED], *(each.formulation.variant.cycles or 0 for each in self._stalled())}:
            warnings.append(f"The solver failed at n = {_ranges(failed)}, which may hide a cheaper plan.")
        warnings += islice(blind_spots(paths, best, self.free), 1)
        if not paths.ranked() and not paths.formula.faithful:
            return Findings(self.solved[cycles], f"Solved n = {_ranges(self.solved)} from even starts.", warnings)
        ranked = (
            f"n = {cycles} is fixed; started from" if self.job.spec.cycles else f"Ranked n = {_ranges(paths.totals)} by"
        )
        grid = f"shortest paths through a grid of {paths.network.size + 1} start times"
        grid = "shooting back from the horizon" if paths.shot else grid
        spans, left_out = self.variables.spans, ", ".join(sorted(paths.rules.left_out))
        scope = "".join([f", without {left_out}"] * bool(left_out) + [f", for {' and '.join(spans)}"] * bool(spans))
        infeasible = f" (infeasible: {_ranges(ended[Status.INFEASIBLE])})" if ended[Status.INFEASIBLE] else ""
        solved = "" if self.job.spec.cycles else f"; solved n = {_ranges(self.solved)}{infeasible}"
        return Findings(self.solved[cycles], f"{ranked} {grid}{scope}{solved}.", warnings)


def _ranges(numbers: Iterable[int]) -> str:
    runs = [[n for _, n in run] for _, run in groupby(enumerate(sorted(numbers)), lambda pair: pair[1] - pair[0])]
    return ", ".join(f"{run[0]} to {run[-1]}" if len(run) > 2 else ", ".join(map(str, run)) for run in runs)
