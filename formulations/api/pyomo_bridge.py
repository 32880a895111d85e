"""The way back from an edited Pyomo model to a checked plan.

Edits become swaps on the problem that was exported, so the plan gets the same search and check as any other.
"""

from __future__ import annotations

from typing import Any

import numpy as np
import pyomo.environ as pyo

from formulations.api import vetting
from formulations.api.plan import Plan
from formulations.api.problem import Problem
from formulations.api.pyomo_export import Origin
from formulations.checking.verdict import judge
from formulations.errors import CheckError, InputError
from formulations.local.admissible import warnings_about
from formulations.local.settings import Settings
from formulations.modelling.cache import ONE_AT_A_TIME
from formulations.modelling.formulation import Variant
from formulations.results.solution import PlanStatus, Solution, report_constraints
from formulations.solvers.pyomo.edits import Edits, on_knots


def _edited(model: pyo.ConcreteModel) -> tuple[Problem, dict[str, list[pyo.Var]]]:
    """The problem that the model now states, and the Pyomo variables behind each of its decisions."""
    origin = getattr(model, "epq_origin", None)
    if not isinstance(origin, Origin):
        raise InputError("this is not a model made by problem.to_pyomo(). Start from one that is.")
    cycles = origin.variant.cycles
    problem = origin.problem.fix(cycles=cycles) if cycles else origin.problem
    exported = vetting.sample(problem.spec, problem.cache)
    assert exported is not None
    edits = Edits(model, origin.names, origin.before, problem.spec, exported)
    edited = problem.derive(edits.specification())
    ours = {
        name: list(model.component(key).values()) for key, (kind, name) in origin.names.items() if kind == "variable"
    }
    return edited, ours | {name: [variable] for name, variable in edits.added.items()}


def solve_pyomo(model: pyo.ConcreteModel, **options: Any) -> Plan:
    """Solve a model from `problem.to_pyomo()` as edited, with no solver but ours, and load the decisions into it.

    The mesh is refined as for any solve. `options` are those of `Problem.solve`.
    """
    problem, variables = _edited(model)
    plan = problem.solve(**{"method": None if problem.model.linear else "pyomo", **options})
    found: dict[str, Any] = plan.policy
    if optimum := problem.optimum:
        formulation = optimum.formulation
        moved = on_knots(formulation) if formulation.variant.pieces != model.epq_origin.variant.pieces else ()
        found = {name: optimum.point[slot] for name, slot in formulation.slots.items() if name not in moved}
    for name, values in found.items():
        for variable, value in zip(variables.get(name, ()), np.ravel(values), strict=False):
            variable.set_value(variable.value if variable.fixed else float(value), skip_validation=True)
    return plan


def plan_from_pyomo(model: pyo.ConcreteModel, *, tolerance: float = 1e-6) -> Plan:
    """Check the values that your own solver left in a model from `problem.to_pyomo()`.

    The check cannot tell whether they are optimal, so the plan's status is "feasible".
    """
    problem, variables = _edited(model)
    spec, cycles, exported = problem.spec, problem.spec.cycles, model.epq_origin.variant
    objective = next(model.component_data_objects(pyo.Objective, active=True))
    with ONE_AT_A_TIME, np.errstate(all="ignore"):
        formulation = problem.cache.formulation(spec, Variant(cycles, pieces=exported.pieces))
        point = formulation.new_point(spec)
        for name in formulation.variables:
            point[formulation.slots[name]] = [np.nan if v.value is None else v.value for v in variables[name]]
        claimed = pyo.value(objective, exception=False)
        claimed, tolerance = (
            np.nan if claimed is None else claimed * objective.sense,
            Settings(tolerance=tolerance).tolerance,
        )
        if spec.model.linear:
            from formulations.search.linear.plans import judged
            from formulations.search.linear.program import Program

            verdict = judged(Program.of(spec, problem.cache), point[: formulation.size], claimed, tolerance)
        else:
            verdict = judge(formulation, point, claimed, tolerance)
    if not verdict.check.passed:
        raise CheckError(
            f"the Pyomo model's values failed the check: {verdict.check}. fm.solve_pyomo(model) solves it as edited."
        )
    reports = report_constraints(spec, formulation, verdict, None)
    decisions, warnings = point[: formulation.decisions], tuple(warnings_about(spec, verdict.quantities))
    return Plan(
        problem,
        Solution(
            spec,
            "pyomo",
            cycles,
            decisions,
            verdict,
            reports,
            "The values in the Pyomo model.",
            0,
            PlanStatus.FEASIBLE,
            warnings,
            pieces=exported.pieces,
        ),
    )
