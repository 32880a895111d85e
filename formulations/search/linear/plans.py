"""Turns the integers that the search has found into a checked plan, with shadow prices."""

from __future__ import annotations

import math

import numpy as np

from formulations.checking.linear import judge_linear, replays
from formulations.checking.verdict import Verdict
from formulations.errors import CheckError
from formulations.local.admissible import warnings_about
from formulations.local.settings import Settings
from formulations.modelling.compiled import Array
from formulations.modelling.status import PlanStatus
from formulations.results.solution import Solution, report_constraints
from formulations.search.linear.program import Program
from formulations.solvers.highs import Highs, Milp


def checked(program: Program, x: Array, settings: Settings) -> Solution:
    """The continuous decisions are solved for again, in the model as it was stated, so that no cut can taint them."""
    milp, spec, formulation = program.milp, program.spec, program.formulation
    whole = np.round(x[: len(milp.cost)])
    for _ in range(2):
        answer = Highs(milp.holding(milp.integer, whole).relaxed(), primal_feasibility_tolerance=1e-9).solve(math.inf)
        if answer.x is None:
            raise CheckError(
                "the solver's whole numbers leave no plan. Bring the sizes of the numbers closer together."
            )
        x = np.where(milp.integer, whole, np.where(np.abs(answer.x) < 1e-9, 0.0, answer.x.clip(milp.lower, milp.upper)))
        if np.array_equal(whole := _without_idle_binaries(milp, x), x):
            break
    verdict = judged(program, x, milp.value(x), settings.tolerance)
    if not verdict.check.passed:
        raise CheckError(f"the plan failed its check: {verdict.check}. Loosen the tolerance.")
    warnings = warnings_about(spec, verdict.quantities)
    if spec.model.offers("replay") and not replays(formulation, spec):
        warnings.append("A balance is swapped, so the plan is checked against its own equations, and not replayed.")
    reports = report_constraints(spec, formulation, verdict, -answer.duals)
    return Solution(spec, "highs", None, x + 0.0, verdict, reports, "", 0, PlanStatus.FEASIBLE, tuple(warnings))


def judged(program: Program, x: Array, claimed_cost: float, tolerance: float) -> Verdict:
    """A row is measured against its terms, with each variable at its largest entry."""
    formulation, typical = program.formulation, np.ones(len(x))
    for columns in program.columns.values():
        typical[columns] = np.abs(x[columns]).max() or 1.0
    scales = (abs(program.milp.matrix) @ typical)[: len(formulation.lower)]
    return judge_linear(formulation, program.spec, program.at(x), claimed_cost, tolerance, scales)


def _without_idle_binaries(milp: Milp, x: Array) -> Array:
    """A binary at 1 that no row needs, such as a free setup without a lot, is put to 0."""
    entries, used = milp.matrix.tocoo(), milp.matrix @ x
    after = used[entries.row] - entries.data
    breaks = (after > milp.row_upper[entries.row] + 1e-9) | (after < milp.row_lower[entries.row] - 1e-9)
    idle = milp.integer & (x == 1) & (milp.lower <= 0) & (milp.cost >= 0)
    idle[entries.col[breaks]] = False
    fewer = np.where(idle, 0.0, x)
    return fewer if (milp.broken(fewer) <= np.maximum(milp.broken(x), 0) + 1e-9).all() else x
