"""A problem as a Pyomo model that a user can edit, and the way back to a checked plan."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyomo.environ as pyo

from formulations import vetting
from formulations.checking.verdict import judge
from formulations.collocation.fitting import Fit
from formulations.errors import CheckError, InputError, NoOptimumError, SolverError
from formulations.modelling.formulation import Variant
from formulations.modelling.model import Start
from formulations.plan import Plan
from formulations.problem import Problem
from formulations.solvers import ipopt, switches
from formulations.solvers.job import Job
from formulations.solvers.methods import ONE_AT_A_TIME
from formulations.solvers.pyomo_edits import Edits, snapshot
from formulations.solvers.pyomo_model import PyomoModel
from formulations.solvers.review import review
from formulations.solvers.routes import optimise
from formulations.solvers.search import seeds_for
from formulations.solvers.settings import Clock, Settings
from formulations.solvers.sizes import typical_sizes
from formulations.solvers.solution import Solution, report_constraints
from formulations.solvers.starts import place
from formulations.solvers.step import scaled_task


@dataclass(frozen=True)
class _Origin:
    """Rides on an exported model, and on its clones."""

    problem: Problem
    cycles: int | None
    names: dict[str, tuple[str, str]]
    before: dict[str, Any]

    def __deepcopy__(self, memo: Any) -> _Origin:
        return self


def export(problem: Problem) -> Any:
    settings = Settings()
    job = Job(problem._spec, settings, settings.accuracy, ipopt.solve, problem._workshop, Clock(None))
    with ONE_AT_A_TIME, np.errstate(all="ignore"):
        try:
            best = optimise(job)[1]
            formulation, point, held = best.formulation, best.point, best.selectors
        except (NoOptimumError, SolverError):  # the user may mean to mend it in Pyomo
            formulation = job.formulation(
                job.spec.cycles or (seeds_for(job.spec).first if job.spec.model.chooses_cycles else None)
            )
            point, held = place(job, formulation, Start())[0], None
        bounds = place(job, formulation, Start())[1]
        # Finer than the optimum needs, so that the mesh still serves when the user's edits move it.
        fit = Fit(formulation, point, replace(job.accuracy, pieces=2))
        sizes = typical_sizes(fit, bounds)
        task = scaled_task(job, fit, bounds, sizes, switches.select(formulation, fit.point, held), "near")[0]
        built = PyomoModel(task, with_quantities=True)
    for variable, value, lower, upper, whole in zip(
        built.variables, point, *bounds, formulation.flags("integer"), strict=False
    ):
        variable.bounds, variable.domain = (float(lower), float(upper)), pyo.Integers if whole else pyo.Reals
        variable.set_value(round(value) if whole else float(value), skip_validation=True)
        variable.fixed = bool(lower == upper)
    built.model.name = job.spec.model.name
    built.model._origin = _Origin(problem, formulation.variant.cycles, built.names, snapshot(built.model, built.names))
    return built.model


def _edited(model: Any) -> tuple[Problem, dict[str, list[Any]]]:
    """The problem that the model now states, and the Pyomo variables behind each of its decisions."""
    origin = getattr(model, "_origin", None)
    if not isinstance(origin, _Origin):
        raise InputError("this is not a model made by problem.to_pyomo(). Start from one that is.")
    problem = origin.problem.fix(cycles=origin.cycles) if origin.cycles else origin.problem
    exported = vetting.sample(problem._spec, problem._workshop)
    assert exported is not None
    edits = Edits(model, origin.names, origin.before, problem._spec, exported)
    edited = problem._derive(edits.specification())
    ours = {
        name: list(model.component(key).values()) for key, (kind, name) in origin.names.items() if kind == "variable"
    }
    return edited, ours | {name: [variable] for name, variable in edits.added.items()}


def solve_pyomo(model: Any, **options: Any) -> Plan:
    """Solve a model from `problem.to_pyomo()` as edited, with no solver but ours, and load the decisions into it.

    The mesh is refined as for any solve. `options` are those of `Problem.solve`.
    """
    problem, variables = _edited(model)
    plan = problem.solve(**{"method": "pyomo", **options})
    optimum = problem._optimum[0]
    for name, slot in optimum.formulation.slots.items():
        for variable, value in zip(variables.get(name, ()), optimum.point[slot], strict=False):
            variable.set_value(variable.value if variable.fixed else float(value), skip_validation=True)
    return plan


def plan_from_pyomo(model: Any, *, tolerance: float = 1e-6) -> Plan:
    """Check the values that your own solver left in a model from `problem.to_pyomo()`.

    The check cannot tell whether they are optimal, so the plan's status is "feasible".
    """
    problem, variables = _edited(model)
    spec, cycles = problem._spec, problem._spec.cycles
    objective = next(model.component_data_objects(pyo.Objective, active=True))
    with ONE_AT_A_TIME, np.errstate(all="ignore"):
        formulation = problem._workshop.formulation(spec, Variant(cycles))
        point = formulation.new_point(spec)
        for name in formulation.variables:
            point[formulation.slots[name]] = [np.nan if v.value is None else v.value for v in variables[name]]
        claimed = pyo.value(objective, exception=False)
        verdict = judge(
            formulation,
            point,
            np.nan if claimed is None else claimed * objective.sense,
            Settings(tolerance=tolerance).tolerance,
        )
    if not verdict.check.passed:
        raise CheckError(
            f"the Pyomo model's values failed the check: {verdict.check}. "
            "fm.solve_pyomo(model) solves it on a mesh that fits."
        )
    reports = report_constraints(spec, formulation, verdict, None)
    decisions, warnings = point[: formulation.decisions], tuple(review(spec, verdict.quantities))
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
            "feasible",
            warnings,
        ),
    )
