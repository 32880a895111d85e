"""Solves a linear model to a proven gap, or for as long as it may.

The tightened relaxation gives a bound. A dive, the model's own rounding and fix-and-optimise give a good plan, in
which limits may at first be broken at a high price. HiGHS's branch and bound then starts from that plan.
"""

from __future__ import annotations

import math
import time
from contextlib import suppress
from dataclasses import replace

import numpy as np

from formulations.errors import CheckError, InfeasibleError, TimeLimitError, UnboundedError
from formulations.local.settings import Settings
from formulations.modelling.cache import FormulationCache
from formulations.modelling.compiled import Array
from formulations.modelling.linear import Relaxed
from formulations.modelling.specification import Specification
from formulations.modelling.status import PlanStatus
from formulations.results.solution import Solution, relative_gap
from formulations.search.linear.conflicts import explain
from formulations.search.linear.dive import completed, dive
from formulations.search.linear.neighbourhoods import improved
from formulations.search.linear.plans import checked
from formulations.search.linear.program import NONE, Program
from formulations.search.linear.relaxation import Relaxation, tightening_of
from formulations.solvers.clock import Clock
from formulations.solvers.highs import Highs
from formulations.solvers.interface import Status

GAP, SECONDS = 1e-4, 30.0  # unless the user sets them
_PATIENCE = 4  # without a limit of the user's, a first plan may take this many times SECONDS
_RESOLVED = 1e-7  # HiGHS's tolerances cannot tell a smaller gap from 0
ROUNDS = 40  # of cuts
_PENALTY = 1e3  # times the mean cost per unit of a limit's terms
_ROUNDING, _IMPROVING = 0.3, 0.35  # shares of the time


def solve_linear(spec: Specification, settings: Settings, cache: FormulationCache, clock: Clock) -> Solution:
    clock.report("building")
    program = Program.of(spec, cache)
    clock.building += clock.elapsed
    return _Search(program, settings, clock).run()


class _Search:
    """`best` holds the cheapest solution that breaks no limit, and `plan` the cheapest that has been checked."""

    def __init__(self, program: Program, settings: Settings, clock: Clock) -> None:
        self.program, self.settings, self.clock = program, settings, clock
        self.gap, self.limit = GAP if settings.gap is None else settings.gap, settings.time_limit or SECONDS
        self.best: Array | None = None
        self.plan: Solution | None = None
        self.cost, self.bound, self.iterations = math.inf, -math.inf, 0
        self._checking, self._checked_at = 0.0, -math.inf  # how long a check takes, and when the last one was
        self._checked: Array | None = None
        self._steps: list[str] = []
        self._exhausted = False  # HiGHS has finished, so any gap is owed to its tolerances

    def seconds(self) -> float:
        """The time left for searching, which is none once the gap is closed."""
        if self.closed:
            return 0.0
        patience = _PATIENCE if self.plan is None and self.settings.time_limit is None else 1
        return patience * self.limit - self.clock.elapsed - 2 * self._checking - 0.01 * self.limit

    @property
    def closed(self) -> bool:
        return relative_gap(self.cost, self.bound) <= max(0.99 * self.gap, 1e-10)

    def run(self) -> Solution:
        program, spec = self.program, self.program.spec
        theirs = program.rows_of(name for name in program.soft if name in (*spec.constraints, *spec.fixings))
        limits = program.rows_of(program.soft)
        yielding = np.union1d(theirs, limits[program.row_places[0, limits] == NONE])  # the user's, and the plant's
        self.clock.report("tightening the relaxation")
        self.tightening = tightening_of(program)
        self.relaxation = relaxation = Relaxation(program, program.milp, self.tightening, yielding, self.seconds)
        root = relaxation.solve(ROUNDS)
        self.bound = root.bound
        if root.status == Status.UNBOUNDED:
            raise UnboundedError("the cost falls without end. Check the signs of your costs, and bound your variables.")
        if root.status == Status.INFEASIBLE:
            raise self._conflict()
        if root.x is not None:
            tight, prices = relaxation.binding(root.x), {n: root.duals[r] for n, r in program.rows.items()}
            self._steps.append(f"{len(tight.row_lower) - len(program.milp.row_lower):,} rows tightened the relaxation")
            self._find_a_plan(root.x, prices)
            if self.seconds() > 0:
                self._steps.append("HiGHS branched and bounded")
                solver = Highs(
                    tight, relaxation.typical, mip_rel_gap=0.98 * self.gap, output_flag=self.settings.verbose
                )
                answer = solver.solve(self.seconds(), self.best, self._hear)
                if answer.status in (Status.INFEASIBLE, Status.UNBOUNDED) and self.best is None:
                    raise self._conflict()
                self.iterations, self._exhausted = self.iterations + answer.iterations, answer.status == Status.OPTIMAL
                self._hear(answer.bound, answer.x)
        return self._finished()

    def _find_a_plan(self, relaxed: Array, shadow_prices: dict[str, Array]) -> None:
        program, relaxation = self.program, self.relaxation
        terms = abs(program.milp.matrix) @ np.abs(relaxed[: len(program.item)])
        size, prices = np.abs(relaxation.milp.cost * relaxed).sum() or 1.0, np.zeros(len(terms))
        for rows in program.rows.values():
            prices[rows] = _PENALTY * size / (terms[rows].sum() or 1.0)
        relaxation.soften(prices)
        self.clock.report("looking for a first plan")
        if (x := dive(relaxation, relaxed)) is None:
            return
        variables = {name: x[columns] for name, columns in program.columns.items()}
        offered = Relaxed(variables, shadow_prices, program.spec.fixed, _ROUNDING * self.limit, self.seconds)
        found = [self._keep(completed(relaxation, x, {}))]
        found += [self._keep(completed(relaxation, x, values)) for values in self.tightening.rounded(offered)]
        if (start := min((x for x in found if x is not None), key=relaxation.milp.value, default=None)) is not None:
            self._steps.append("a dive and fix-and-optimise gave a start")
            for better in improved(relaxation, relaxed, start, _IMPROVING * self.limit, self.seconds):
                self._keep(better)

    def _hear(self, bound: float, x: Array | None) -> bool:
        """Keep up with HiGHS, which may be killed at the time limit before it returns. Says whether to stop."""
        self.bound = max(self.bound, bound) if math.isfinite(bound) else self.bound
        self._keep(x)
        self._show()
        return self.seconds() <= 0

    def _show(self) -> None:
        """Pass on the best plan and the gap, if they have changed. Checking takes time, so it is done now and then."""
        if self.best is None:
            return
        if self.best is not self._checked and self.clock.elapsed - self._checked_at > max(20 * self._checking, 0.5):
            with suppress(CheckError):
                self._check()
        if (text := f"gap {relative_gap(self.cost, self.bound):.2%}") != self.clock.last_report:
            self.clock.report(text)
            if self.plan:
                self.clock.offer(self._described(self.plan))

    def _keep(self, x: Array | None) -> Array | None:
        """Note a solution, and return it."""
        if x is None or len(self.relaxation.broken_periods(x)):
            return x
        if (cost := self.program.milp.value(x[: len(self.program.item)])) < self.cost:
            self.best, self.cost = x, cost
            self._show()
        return x

    def _check(self) -> None:
        assert self.best is not None
        began, self._checked = time.perf_counter(), self.best
        try:
            self.plan = checked(self.program, self.best, self.settings)
        finally:
            self._checking, self._checked_at = time.perf_counter() - began, self.clock.elapsed
        self.clock.offer(self._described(self.plan))

    def _finished(self) -> Solution:
        if self.best is None:
            raise TimeLimitError(
                f"no plan was found in {self.clock.elapsed:.0f} s, nor a proof that there is none. Allow more time."
                f" {self.program.spec.model.remedy(self.program.spec.values.numbers, self.program.soft)}".strip()
            )
        try:
            self._check()
        except CheckError:
            if self.plan is None:
                raise
        assert self.plan is not None
        return self._described(self.plan)

    def _described(self, plan: Solution) -> Solution:
        cost = sum(plan.verdict.costs.values())
        bound = min(self.bound, cost)
        proved = (gap := relative_gap(cost, bound)) <= max(self.gap, _RESOLVED)
        steps = "; ".join(self._steps)
        search = f"{steps}. No plan costs less than {bound:.8g}: a gap of {gap:.2%}."
        advice = "Smaller numbers, as for a big M, may" if self._exhausted else "A longer time limit may"
        warning = f"The search stopped at a gap of {gap:.2%}, so a cheaper plan may exist. {advice} close it."
        return replace(
            plan,
            bound=bound,
            search=search,
            iterations=self.iterations + self.relaxation.iterations,
            status=PlanStatus.OPTIMAL if proved else PlanStatus.FEASIBLE,
            warnings=plan.warnings if proved else (warning, *plan.warnings),
        )

    def _conflict(self) -> InfeasibleError:
        self.clock.report("finding the limit that fails")
        return explain(self.program, min(0.8 * self.seconds(), 0.8 * self.limit))
