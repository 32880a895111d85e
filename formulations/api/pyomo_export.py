"""A problem as a Pyomo model that a user can edit.

An NLP starts at our optimum. The model remembers what it first said, so that `pyomo_bridge` can tell the edits.
"""

from __future__ import annotations

from copy import deepcopy
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pyomo.environ as pyo

from formulations.collocation.fitting import Fit
from formulations.errors import NoOptimumError, SolverError
from formulations.local import switches
from formulations.local.job import Job
from formulations.local.sizes import typical_sizes
from formulations.local.step import scaled_task
from formulations.modelling.cache import ONE_AT_A_TIME
from formulations.modelling.formulation import Variant
from formulations.modelling.model import Start
from formulations.search.horizon.paths import Paths
from formulations.search.horizon.shared import guesses
from formulations.search.optimise import optimise
from formulations.search.starts import place
from formulations.solvers.pyomo.edits import snapshot
from formulations.solvers.pyomo.model import PyomoModel

if TYPE_CHECKING:
    from formulations.api.problem import Problem

Exported = tuple[pyo.ConcreteModel, Variant, dict[str, tuple[str, str]]]


@dataclass(frozen=True)
class Origin:
    """Rides on an exported model, and on its clones."""

    problem: Problem
    variant: Variant
    names: dict[str, tuple[str, str]]
    before: dict[str, Any]

    def __deepcopy__(self, memo: dict[int, object]) -> Origin:
        return replace(self, before=deepcopy(self.before, memo))  # so that it refers to the clone's expressions


def export(problem: Problem) -> pyo.ConcreteModel:
    model, variant, names = _linear(problem) if problem.model.linear else _nonlinear(problem)
    model.name, model.epq_origin = problem.model.name, Origin(problem, variant, names, snapshot(model, names))
    return model


def _linear(problem: Problem) -> Exported:
    """It has no start, and only such cuts as hold whatever limits are added or taken away."""
    from formulations.api.linear_export import tightened
    from formulations.search.linear.program import Program
    from formulations.solvers.pyomo.linear import linear_model

    with ONE_AT_A_TIME, np.errstate(all="ignore"):
        program = Program.of(problem.spec, problem.cache)
        milp = tightened(program, set(program.soft), added=True)[1]
        model, names = linear_model(program.formulation, program.point, milp, program.rows)
    return model, Variant(), names


def _nonlinear(problem: Problem) -> Exported:
    job = Job.of(problem.spec, problem.cache)
    with ONE_AT_A_TIME, np.errstate(all="ignore"):
        try:
            best = optimise(job)[1]
            formulation, point, held = best.formulation, best.point, best.selectors
        except (NoOptimumError, SolverError):  # the user may mean to mend it in Pyomo
            formulation = job.formulation(
                job.spec.cycles or (Paths(job, guesses(job)).first if job.spec.model.chooses_cycles else None)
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
    return built.model, formulation.variant, built.names
