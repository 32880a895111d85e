"""Solves the generated Pyomo model with pip alone: Pyomo writes it as .nl, and CasADi's IPOPT reads that.

The detour proves that the exported model is the problem: this route's plans pass the same check as any other's.
"""

from __future__ import annotations

import io
import tempfile
import time
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import casadi as ca
import numpy as np
import pyomo.environ as pyo
from pyomo.repn.plugins.nl_writer import NLWriter, NLWriterInfo

from formulations.modelling.compiled import Bounds, Indices
from formulations.modelling.derivatives import hessian, jacobian
from formulations.modelling.long_calls import interruptibly
from formulations.solvers import ipopt
from formulations.solvers.interface import SolverOutput, Status, Task, confirmed
from formulations.solvers.pyomo.model import PyomoModel

_REGENERATIONS = 10


def nl_text(model: pyo.ConcreteModel) -> tuple[str, NLWriterInfo]:
    """The .nl file, and Pyomo's record of the order of its `variables` and `constraints`."""
    text, options = (io.StringIO(), {"linear_presolve": False, "scale_model": False, "export_defined_variables": False})
    order = NLWriter().write(model, text, **options)
    return text.getvalue(), order


def _read(text: str) -> ca.NlpBuilder:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "model.nl")
        path.write_text(text, encoding="utf-8", newline="\n")
        nlp = ca.NlpBuilder()
        nlp.import_nl(str(path))
    return nlp


def _positions(written: Sequence[object], components: Sequence[object]) -> Indices:
    position = {id(component): index for index, component in enumerate(components)}
    return np.array([position[id(component)] for component in written], dtype=int)


def solve(task: Task) -> SolverOutput:
    """The model holds each branch as it was at the start, so generate it again if the solve crossed a kink."""
    iterations = 0
    for _ in range(_REGENERATIONS):
        result = _solve_generated(task)
        iterations += result.iterations
        if result.status != Status.OPTIMAL or confirmed(task, result).status == Status.OPTIMAL:
            break
        task = replace(task, start=result.x)
    return replace(result, iterations=iterations)


def _scaled(task: Task, text: str, columns: Indices, rows: Indices) -> tuple[ca.SX, ca.SX, ca.SX, Bounds]:
    """The variables, cost, rows and rows' bounds of an .nl file, in the task's scaling."""
    nlp = _read(text)
    read = ca.Function("read", [ca.vertcat(*nlp.x)], [nlp.f, ca.vertcat(ca.MX(0, 1), *nlp.g)]).expand()
    x, row_scale = ca.SX.sym("x", task.program.size), task.row_scale[rows]
    f, g = read(x[columns.tolist()] * ca.DM(task.x_scale[columns].tolist()))
    # An .nl file spells out each use of a shared term, so merge them again.
    f, g = ca.cse([ca.densify(f / task.cost_scale), ca.densify(g / ca.DM(row_scale.tolist()))])
    return x, f, g, (np.array(nlp.g_lb) / row_scale, np.array(nlp.g_ub) / row_scale)


def _derivatives(x: ca.SX, f: ca.SX, g: ca.SX, hubs: Sequence[int]) -> ipopt.Derivatives:
    """Those that CasADi would take minutes over, if many items share one variable."""
    p, weight, multipliers = ca.SX.sym("p", 0), ca.SX.sym("lam_f"), ca.SX.sym("lam_g", g.size1())
    bend = hessian(ca.gradient(weight * f + ca.dot(multipliers, g), x), x, hubs)
    return {
        "jac_g": ca.Function("nlp_jac_g", [x, p], [g, jacobian(g, x, hubs)]),
        "hess_lag": ca.Function("nlp_hess_l", [x, p, weight, multipliers], [ca.triu(bend)]),
    }


def _solve_generated(task: Task) -> SolverOutput:
    began = time.perf_counter()
    built = PyomoModel(task, with_quantities=False)
    text, order = nl_text(built.model)
    if not order.variables:
        return SolverOutput(
            Status.OPTIMAL, "nothing to choose", task.start, task.row_multipliers, task.bound_multipliers, 0
        )
    columns, rows = _positions(order.variables, built.variables), _positions(order.constraints, built.rows)
    x, f, g, bounds = interruptibly(partial(_scaled, task, text, columns, rows), long=task.may_stall)
    as_written = replace(task, row_multipliers=task.row_multipliers[rows], row_lower=bounds[0], row_upper=bounds[1])
    hubs = task.program.transcription.formulation.hubs
    derivatives = interruptibly(partial(_derivatives, x, f, g, hubs), long=task.may_stall)
    task.clock.building += time.perf_counter() - began
    solver = ipopt.build(task, {"x": x, "f": f, "g": g}, derivatives)
    result = ipopt.run(as_written, solver, np.empty(0))
    multipliers = np.zeros(task.program.rows)
    multipliers[rows] = result.row_multipliers
    return replace(result, row_multipliers=multipliers)
