"""Explains a search that found no plan.

It searches again with constraints left out, to find a smallest set that cannot hold together, and then by how much
each of them must be loosened. If a plan exists after all, the fault is the solver's, and the error says so.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import replace
from itertools import combinations
from types import SimpleNamespace

import numpy as np

from formulations.errors import EPQError, InfeasibleError, InputError, SolverError
from formulations.local.candidate import Candidate, Cause
from formulations.local.job import Job
from formulations.modelling.algebra import SizeError
from formulations.modelling.compiled import excess
from formulations.modelling.formulation import Formulation
from formulations.modelling.specification import fixing
from formulations.modelling.swaps import GIVE
from formulations.search.strategy import search
from formulations.solvers.interface import Status
from formulations.solvers.registry import IPOPT

_EXHAUSTIVE = 6  # up to this many constraints, subsets are tried in order of size
EQUALITY = (
    "`==` is used as a number, and holds at one exact value, which the search cannot meet. "
    "Use a band, as abs(lot_size - 900) <= 1, or a whole-number variable."
)


def explain(job: Job, failure: Candidate, *, covered: bool) -> EPQError:
    """`covered` says that the search had no warning."""
    if failure.cause is Cause.UNDEFINED_START:
        return InputError(f"{failure.message}. Guard it with max(...), or give the variables in it a guess.")
    stalled = SolverError(
        f"the solver stopped short of an optimum ({failure.message}). "
        "Look for very rough laws or costs, bound any variables of your own, or try another method."
    )
    names = list(failure.formulation.soft_rows)
    names += [name for name in job.spec.fixings if name not in names]
    by_ipopt = replace(job, solver=IPOPT, settings=replace(job.settings, method="ipopt"), warm=None)
    trials = _Trials(by_ipopt, names, failure if job.settings.method == "ipopt" else None)
    if trials.solve(names).feasible:
        return SolverError(f"{job.settings.method} found no plan ({failure.message}), but there is one. Use ipopt.")
    if not trials.solve(()).feasible:
        if trials.solve(()).status == Status.FAILED:
            return stalled
        return InfeasibleError(
            "no plan keeps the stock in balance within the variables' bounds. Widen the bounds or, in a model of your"
            " own, check that each phase can reach its event."
        )
    conflict = trials.smallest()
    if failure.formulation.builder.tests_equality:
        return InfeasibleError(
            f"no plan was found that meets {' and '.join(map(repr, conflict))}. {EQUALITY}", conflict
        )
    gives = {name: trials.give(name, conflict) for name in conflict[-3:]}
    if trials.solve(conflict).status == Status.FAILED and not any(gives.values()):
        return stalled
    covered &= not _counts_of_cycles(failure.formulation)  # ties are unseen
    doubt = (
        "" if covered else "\nThe search could not cover all plans, so one may exist. Try `fix` on one that you know."
    )
    return InfeasibleError(_message(job, conflict, gives, trials) + doubt, conflict)


def _counts_of_cycles(formulation: Formulation) -> list[int]:
    return formulation.logical_rows.tolist() if formulation.variant.cycles else []


class _Trials:
    def __init__(self, job: Job, names: list[str], failure: Candidate | None) -> None:
        self.job, self.names = job, names
        self._solved = {frozenset(names): failure} if failure else {}

    def _with_only(self, kept: Iterable[str]) -> Job:
        spec, dropped = self.job.spec, set(self.names) - set(kept)
        fixed = {name: value for name, value in spec.fixed.items() if fixing(name) not in dropped}
        if spec.cycles and any(np.ndim(value) for value in fixed.values()):
            fixed["cycles"] = float(spec.cycles)
        constraints = {**spec.constraints, **dict.fromkeys(dropped - spec.fixings.keys())}
        return replace(self.job, spec=spec.but(constraints=constraints, fixed=fixed))

    def solve(self, kept: Iterable[str]) -> Candidate:
        key = frozenset(kept)
        if key not in self._solved:
            self._solved[key] = search(replace(self._with_only(key), any_plan=True)).best
        return self._solved[key]

    def smallest(self) -> tuple[str, ...]:
        conflict = list(self.names)
        for name in self.names if len(conflict) > _EXHAUSTIVE else ():
            if not self.solve(rest := [other for other in conflict if other != name]).feasible:
                conflict = rest
        if len(conflict) > _EXHAUSTIVE:
            return tuple(conflict)
        subsets = (subset for size in range(1, len(conflict) + 1) for subset in combinations(conflict, size))
        return next(subset for subset in subsets if not self.solve(subset).feasible)

    def give(self, name: str, conflict: tuple[str, ...]) -> float | None:
        """The least by which one constraint must be loosened for the others to hold, if there is a least."""
        job, free = self._with_only(conflict), self.solve(other for other in conflict if other != name)
        if not free.feasible:
            return None
        try:
            formulation = job.formulation(job.spec.cycles or free.formulation.variant.cycles)
        except SizeError:  # the rule names a cycle that the plan without it lacks
            return None
        if name not in formulation.rows or formulation.size != free.formulation.size:
            return None
        point, rows = formulation.new_point(job.spec), formulation.rows[name]
        point[: formulation.size] = free.point[: formulation.size]
        if rows.start in _counts_of_cycles(formulation):
            return None  # nothing would lead the search to the least
        gaps = formulation.results(point)[1][rows]
        guess = float(excess(gaps, formulation.lower[rows], formulation.upper[rows]).max())
        guess = guess if 0 < guess < np.inf else 1.0
        found = search(replace(job, relaxed=name, guess={GIVE: guess})).best
        whole = found.decisions[found.formulation.flags("integer")]  # a run-off may leave them fractional
        is_plan = found.feasible and found.cause is not Cause.SHRINKS and np.allclose(whole, whole.round(), 0, 1e-6)
        return found.cost if is_plan and found.cost > 1e-7 * guess else None


def _enough(give: float) -> float:
    """Rounded up to four digits with a little to spare, so that following the advice gives a plan."""
    unit = 10.0 ** (math.floor(math.log10(give)) - 3)
    return math.ceil(give * 1.0002 / unit) * unit


def _message(job: Job, conflict: tuple[str, ...], gives: dict[str, float | None], trials: _Trials) -> str:
    def shown(name: str) -> str:
        if name in job.spec.fixings:
            return f"the fixed {job.spec.fixings[name]}"
        return f"'{name}' ({rule})" if (rule := job.spec.constraints.get(name)) else f"'{name}'"

    listed = " and ".join(map(shown, conflict))
    lines = [f"no plan meets {listed}{' together' if len(conflict) > 1 else ''}."]
    if amounts := [f"{shown(name).split(' (')[0]} by {_enough(give):.4g}" for name, give in gives.items() if give]:
        lines.append(f"Loosen {', or '.join(amounts)}.")
    without = trials.solve(conflict[1:])
    if without.status == Status.OPTIMAL:
        q = SimpleNamespace(**without.formulation.results(without.point)[2])
        remarks = job.spec.model.review(job.spec.values.numbers, q)
        lines += [f"Without {shown(conflict[0])}: {remark[0].lower()}{remark[1:]}" for remark in remarks]
    return "\n".join([*lines, *([f"Loosen or drop {'one of them' if conflict[1:] else 'it'}."] if not amounts else [])])
