"""Finds a start that meets the inequality constraints, or shows that none is near.

IPOPT can spend hundreds of iterations before it admits that a problem is infeasible. This is the elastic mode of
SQP codes: every inequality that is not part of the physics may be broken by one shared amount, at a price. That
problem always has a solution, and the amount left at it gives the answer.
"""

from __future__ import annotations

from dataclasses import replace

import casadi as ca
import numpy as np

from formulations.collocation.program import Program
from formulations.modelling.compiled import Array
from formulations.solvers import ipopt
from formulations.solvers.interface import SolverOutput, Status, Task

_PRICES = (100.0, 1e7)  # of the amount, against the scaled cost: first beside the cost, then all but alone
_MET = 1e-7
UNMET = "the constraints cannot be met"


def signs(program: Program) -> Array:
    """For each row, the way in which the shared amount eases it."""
    formulation, ways = program.transcription.formulation, np.zeros(program.rows)
    for rows in formulation.soft_rows.values():
        ways[rows] = np.isinf(formulation.upper[rows]) * 1.0 - np.isinf(formulation.lower[rows])
    return ways


def shortfall(task: Task) -> float:
    """By how much the start breaks an inequality, in scaled units."""
    ways = signs(task.program)
    return float(task.excess_at(task.start)[ways != 0].max()) if ways.any() else 0.0


def _elastic_program(program: Program) -> tuple[ca.Function, ipopt.Derivatives]:
    """The program with the amount as its last variable, and the amount's price as its last input."""
    x, p = ca.MX.sym("x", program.size + 1), ca.MX.sym("p", program.nlp.size1_in(1) + 1)
    ways, inner = ca.sparsify(ca.DM(signs(program).tolist())), (x[:-1], p[:-1])
    (f, g), (cost, gradient), (rows, jacobian) = (
        program.nlp(*inner),
        program.gradient(*inner),
        program.jacobian(*inner),
    )
    weights = [ca.MX.sym("lam_f"), ca.MX.sym("lam_g", program.rows)]
    derivatives = {
        "grad_f": ca.Function("nlp_grad_f", [x, p], [cost + p[-1] * x[-1], ca.vertcat(gradient, p[-1])]),
        "jac_g": ca.Function("nlp_jac_g", [x, p], [rows + ways * x[-1], ca.horzcat(jacobian, ways)]),
        "hess_lag": ca.Function(
            "nlp_hess_l", [x, p, *weights], [ca.diagcat(program.hessian(*inner, *weights), ca.MX(1, 1))]
        ),
    }
    return ca.Function("nlp", [x, p], [f + p[-1] * x[-1], g + ways * x[-1]], ["x", "p"], ["f", "g"]), derivatives


def restore(task: Task) -> SolverOutput:
    """The status is Status.OPTIMAL with a feasible x, Status.INFEASIBLE with the least violation, or Status.FAILED."""
    x, iterations = np.append(task.start, max(shortfall(task), 0.0) + 0.01), 0
    wider = replace(
        task, lower=np.append(task.lower, 0.0), upper=np.append(task.upper, np.inf), bound_multipliers=np.zeros(len(x))
    )
    wider = replace(wider, distance="near" if task.distance == "near" else "far")
    solver = ipopt.kept(wider, "elastic", lambda: _elastic_program(task.program))
    for price in _PRICES[task.distance == "lost" :]:
        weight = min(1.0, _PRICES[0] / price)  # scale the whole objective down, not the price up
        inputs = np.r_[task.inputs[:-1], task.inputs[-1] * weight, price * weight]
        found = ipopt.run(replace(wider, start=x), solver, inputs)
        iterations += found.iterations
        if found.status == Status.OPTIMAL:
            x = found.x
            if x[-1] < _MET:
                break
    if found.status == Status.OPTIMAL and x[-1] >= _MET:
        found = replace(found, status=Status.INFEASIBLE, message=UNMET)
    return replace(found, x=found.x[:-1], bound_multipliers=found.bound_multipliers[:-1], iterations=iterations)
