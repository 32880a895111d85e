"""Turns the integers that the search has found into a checked plan, with shadow prices."""

from __future__ import annotations

import math
from dataclasses import replace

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

_EXACT = {"primal_feasibility_tolerance": 1e-9}
_LAX = {"primal_feasibility_tolerance": 1e-6}  # the search's, which may overlook a speck of demand. The check decides.


def checked(program: Program, x: Array, settings: Settings) -> Solution:
    """The continuous decisions are solved for again, in the model as it was stated, so that no cut can taint them."""
    milp, spec, formulation = program.milp, program.spec, program.formulation
    whole = np.round(x[: len(milp.cost)])
    for _ in range(2):
        held = milp.holding(milp.integer, whole).relaxed()
        for options in (_EXACT, _LAX):
            if (answer := Highs(held, program.typical, **options).solve(math.inf)).x is not None:
                break
        if answer.x is None:
            raise CheckError(
                "the solver's whole numbers leave no plan. Use a smaller big M, or numbers closer in size."
            )
        x = _sparing(program, held, answer.x, answer.duals).clip(milp.lower, milp.upper)
        x = np.where(milp.integer, whole, np.where(np.abs(x) < 1e-9, 0.0, x))
        if np.array_equal(whole := _without_idle_binaries(milp, x), x):
            break
    verdict = judged(program, x, milp.value(x), settings.tolerance)
    if not verdict.check.passed:
        raise CheckError(f"the plan failed its check: {verdict.check}. Loosen the tolerance.")
    warnings = warnings_about(spec, verdict.quantities) + formulation.builder.warnings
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
    # A plan that costs nothing is replayed with rounding, which must be measured against something.
    least_size = 0.0 if claimed_cost else 1e-6 * np.abs(program.milp.cost).max() * typical.max()
    return judge_linear(formulation, program.spec, program.at(x), claimed_cost, tolerance, scales, least_size)


def _sparing(program: Program, lp: Milp, x: Array, duals: Array) -> Array:
    """Of the optimal solutions, which are those that keep every row and bound with a price, the one that spares most.

    Where waste costs nothing, a solver might as well make far too much.
    """
    spared = np.zeros(len(x))
    for name in program.columns.keys() & {*program.spec.model.spared}:
        spared[program.columns[name]] = 1.0
    reduced, used = lp.cost - lp.matrix.T @ duals, lp.matrix @ x
    priced = np.abs(reduced) > 1e-11 * (np.abs(lp.cost) + abs(lp.matrix.T) @ np.abs(duals))
    rows = {name: np.where(np.abs(duals) > 1e-12, used, getattr(lp, name)) for name in ("row_lower", "row_upper")}
    face = replace(lp.holding(priced, x), cost=spared, offset=0.0, **rows)
    found = Highs(face, program.typical, **_EXACT).solve(math.inf).x if spared.any() else None
    return x if found is None or lp.value(found) > lp.value(x) + 1e-10 * abs(lp.value(x)) else found


def _without_idle_binaries(milp: Milp, x: Array) -> Array:
    """A binary at 1 that no row needs, such as a free setup without a lot, is put to 0."""
    entries, used = milp.matrix.tocoo(), milp.matrix @ x
    after = used[entries.row] - entries.data
    breaks = (after > milp.row_upper[entries.row] + 1e-9) | (after < milp.row_lower[entries.row] - 1e-9)
    idle = milp.integer & (x == 1) & (milp.lower <= 0) & (milp.cost >= 0)
    idle[entries.col[breaks]] = False
    fewer = np.where(idle, 0.0, x)
    return fewer if (milp.broken(fewer) <= np.maximum(milp.broken(x), 0) + 1e-9).all() else x
