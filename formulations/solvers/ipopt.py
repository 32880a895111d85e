"""IPOPT as CasADi ships it."""

from __future__ import annotations

import contextlib
import io
import math
import time
from typing import Any

import casadi as ca

from formulations.collocation.program import Program
from formulations.modelling.compiled import Buffered
from formulations.solvers.interface import SolverOutput, Status, Task, ipopt_options

_STATUS: dict[str, Status] = {
    "Solve_Succeeded": Status.OPTIMAL,
    "Solved_To_Acceptable_Level": Status.OPTIMAL,
    "Feasible_Point_Found": Status.OPTIMAL,  # a square problem, with nothing left to choose
    "Infeasible_Problem_Detected": Status.INFEASIBLE,
}
QUIET = {
    "print_time": False,
    "show_eval_warnings": False,
    "calc_lam_p": False,
    "no_nlp_grad": True,
    "error_on_fail": False,
}


def derivatives(program: Program) -> dict[str, Any]:
    return {"grad_f": program.gradient, "jac_g": program.jacobian, "hess_lag": program.hessian}


def build(task: Task, nlp: Any, options: dict[str, Any]) -> Buffered:
    began, ipopt = time.perf_counter(), ipopt_options(task.distance, task.verbose)
    if math.isfinite(left := task.clock.remaining()):
        ipopt["max_wall_time"] = left
    solver = Buffered(ca.nlpsol("ipopt", "ipopt", nlp, {**QUIET, **options, "ipopt": ipopt}))
    task.clock.building += time.perf_counter() - began
    return solver


def run(task: Task, solver: Buffered, inputs: Any) -> SolverOutput:
    bounds = task.lower, task.upper, task.row_lower, task.row_upper
    with contextlib.nullcontext() if task.verbose else contextlib.redirect_stderr(io.StringIO()):
        x, _, _, by_bounds, by_rows, _ = solver(
            task.start, inputs, *bounds, task.bound_multipliers, task.row_multipliers
        )
    stats = solver.buffer.stats()
    status = stats["return_status"]
    if status in ("NonIpopt_Exception_Thrown", "User_Requested_Stop"):
        raise KeyboardInterrupt  # CasADi turns Ctrl-C into a status
    if status == "Maximum_WallTime_Exceeded":
        raise task.clock.expired()
    return SolverOutput(
        _STATUS.get(status, Status.FAILED), status.replace("_", " ").lower(), x, by_rows, by_bounds, stats["iter_count"]
    )


def solve(task: Task) -> SolverOutput:
    program, key = task.program, ("ipopt", task.distance, task.verbose)
    solver = program.solvers.get(key) if task.clock.limit is None else None
    if solver is None:
        solver = build(task, program.nlp, derivatives(program))
        if task.clock.limit is None:
            program.solvers[key] = solver
    return run(task, solver, task.inputs)
