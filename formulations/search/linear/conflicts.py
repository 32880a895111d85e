"""Says why a linear model has no plan: which limit fails first, when, for which items and by how much.

The first period is found by bisection, with the limits of later periods left out. Then each constraint is left out
in turn, to keep those that conflict. Only what a solve has proved counts as infeasible.
"""

from __future__ import annotations

import time
from bisect import bisect_left
from dataclasses import replace

import numpy as np

from formulations.errors import InfeasibleError, brief, first_of
from formulations.modelling.compiled import Array
from formulations.modelling.periods import listed
from formulations.search.linear.program import NONE, Program
from formulations.search.linear.relaxation import Relaxation, tightening_of
from formulations.solvers.highs import Answer, Highs
from formulations.solvers.interface import Status

_TRIALS = 12  # that share the time
_EARLIER = 1e3  # how much more it counts to break a limit before the period that fails


def explain(program: Program, seconds: float) -> InfeasibleError:
    trials, period = _Trials(program, seconds), program.row_places[1]
    rows = {name: np.isin(np.arange(len(period)), program.rows_of([name])) for name in program.soft}

    def kept(names: list[str], last: int) -> Array:
        return np.any([rows[name] for name in names] or [period < NONE], axis=0) & (period <= last)

    if trials.infeasible(kept([], NONE)):
        return InfeasibleError("no plan keeps the stock in balance within the variables' bounds. Widen the bounds.")
    # The last to be left out is blamed: a shared limit if it can be, and what the user fixed only if nothing else.
    shared = {name for name in rows if (program.row_places[0, rows[name]] == NONE).all()}
    conflict = sorted(rows, key=lambda n: (n not in program.spec.fixings, n in shared, n in program.spec.constraints))
    last = bisect_left(range(program.grid[1] - 1), True, key=lambda at: trials.infeasible(kept(conflict, at)))
    for name in conflict.copy():
        others = [other for other in conflict if other != name]
        conflict = others if others and trials.infeasible(kept(others, last)) else conflict
    blamed, others = conflict[-1], [name for name in rows if name in conflict[:-1]]
    prices = np.where(period < last, _EARLIER, 1.0)
    # With every other limit in force, if that can be. But mending one fixed lot must not seem to break the others.
    in_force = [conflict] if blamed in program.spec.fixings else [list(rows), conflict]
    amounts = (trials.least_breach(kept(names, last), kept([blamed], last), prices) for names in in_force)
    failing = next(filter(None, amounts), "cannot be met")
    remedy = program.spec.model.remedy(program.spec.values.numbers, conflict)
    message = f"no plan exists: {blamed} {failing}" + f", given {' and '.join(others)}" * bool(others)
    return InfeasibleError(f"{message}. {remedy or 'Relax it'}.", tuple(name for name in rows if name in conflict))


class _Trials:
    """Solves of the program with only some of its limits' rows, within a common time."""

    def __init__(self, program: Program, seconds: float) -> None:
        self.program, self.each = program, seconds / _TRIALS

    def _solve(self, kept: Array, yielding: Array, prices: Array) -> tuple[Relaxation, Answer]:
        program, deadline = self.program, time.perf_counter() + self.each * (1 + 2 * yielding.any())
        soft, milp = np.isin(np.arange(len(kept)), program.rows_of(program.soft)), program.milp
        lower, upper = np.where(soft & ~kept, -np.inf, milp.row_lower), np.where(soft & ~kept, np.inf, milp.row_upper)
        milp = replace(milp, cost=0 * milp.cost, offset=0.0, row_lower=lower, row_upper=upper)
        dropped = {name for name in program.soft if not (kept & ~yielding)[program.rows[name]].all()}
        tightening = tightening_of(program, dropped)
        relaxation = Relaxation(
            program, milp, tightening, np.flatnonzero(yielding), lambda: deadline - time.perf_counter()
        )
        relaxation.soften(prices)
        if (answer := relaxation.solve(8)).x is not None:
            whole = Highs(relaxation.milp, relaxation.typical).solve(deadline - time.perf_counter())
            answer = (
                replace(answer, status=Status.FAILED) if whole.x is None and whole.status == Status.FAILED else whole
            )
        return relaxation, answer

    def infeasible(self, kept: Array) -> bool:
        return self._solve(kept, kept & False, np.zeros(len(kept)))[1].status == Status.INFEASIBLE

    def least_breach(self, kept: Array, yielding: Array, prices: Array) -> str:
        """Words for the first period in which the `yielding` rows are broken, when they are broken least."""
        program, (relaxation, answer) = self.program, self._solve(kept, yielding, prices)
        if answer.x is None or not len(broken := np.flatnonzero(answer.x[relaxation.slack] > 1e-7)):
            return ""
        (item, period), values = program.row_places[:, relaxation.owners[broken]], program.spec.values
        first = broken[period == period.min()]
        amounts, item = answer.x[relaxation.slack[first]], item[period == period.min()]
        when = f" first {values.periods.when(period.min())}" if values.periods and period.min() != NONE else ""
        about = "" if answer.status == Status.OPTIMAL else "about "
        if (item != NONE).all():
            each = [
                f"{brief(values.labels[at])} by {about}{amount:.5g}" for at, amount in zip(item, amounts, strict=True)
            ]
            return f"fails{when}, for {first_of(each, 8)}"
        terms = np.abs(program.milp.matrix[relaxation.owners[first]].sum(axis=0) * answer.x[: len(program.item)])
        shares = np.bincount(program.item + 1, terms, len(values.labels) + 1)[1:]
        names = [values.labels[at] for at in np.argsort(-shares, kind="stable") if shares[at] > 1e-9 * shares.max()]
        unit = program.spec.stated.units.get(program.formulation.name_at(relaxation.owners[first[0]], program.rows), "")
        return f"fails{when}, by {about}{amounts.sum():.4g} {unit}".rstrip() + f", for {listed(names)}" * bool(names)
