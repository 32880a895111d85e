"""IPOPT as CasADi ships it: the default route, and the solver of every auxiliary problem.

Building a solver costs about as much as a small solve, so each is kept with its program. However IPOPT ends,
the caller gets a status; only Ctrl-C and the time limit raise.
"""

from __future__ import annotations

import contextlib
import io
import time
from collections.abc import Callable, Hashable, Mapping
from functools import cache, partial
from typing import TypeAlias

import casadi as ca

from formulations.collocation.program import Program
from formulations.modelling import long_calls
from formulations.modelling.compiled import Array, Buffered
from formulations.solvers import signals
from formulations.solvers.interface import SolverOutput, Status, Task, ipopt_options

Nlp: TypeAlias = "ca.Function | dict[str, ca.SX]"
Derivatives: TypeAlias = Mapping[str, ca.Function]

_STATUS: dict[str, Status] = {
    "Solve_Succeeded": Status.OPTIMAL,
    "Solved_To_Acceptable_Level": Status.OPTIMAL,
    "Feasible_Point_Found": Status.OPTIMAL,  # a square problem, with nothing left to choose
    "Infeasible_Problem_Detected": Status.INFEASIBLE,
}
_LARGE = 5000  # variables, from which on building a solver may keep Ctrl-C waiting
QUIET = {
    "print_time": False,
    "show_eval_warnings": False,
    "calc_lam_p": False,
    "no_nlp_grad": True,
    "error_on_fail": False,
}


class _Stopper(ca.Callback):
    """Ends IPOPT at the next iteration after Ctrl-C, which CasADi itself sees in the main thread alone."""

    def get_n_in(self) -> int:
        return int(ca.nlpsol_n_out())

    def get_sparsity_in(self, _: int) -> ca.Sparsity:
        return ca.Sparsity(0, 0)

    def eval(self, _: object) -> list[int]:
        return [int(long_calls.interrupted())]


@cache
def _stopper() -> _Stopper:
    stopper = _Stopper()
    stopper.construct("stopper", {})
    return stopper


def derivatives(program: Program) -> Derivatives:
    return {"grad_f": program.gradient, "jac_g": program.jacobian, "hess_lag": program.hessian}


def build(task: Task, nlp: Nlp, derivatives: Derivatives) -> Buffered:
    """A solver for the task's options. CasADi derives whatever `derivatives` lacks."""
    began, options = time.perf_counter(), ipopt_options(task.distance, task.verbose)
    if _keeps_time(task):
        options["max_wall_time"] = task.clock.remaining()
    heeding = {"iteration_callback": _stopper()} if task.may_stall else {}
    make = partial(ca.nlpsol, "ipopt", "ipopt", nlp, {**heeding, **QUIET, **derivatives, "ipopt": options})
    function = long_calls.interruptibly(make, long=len(task.start) >= _LARGE)
    function.release(0)  # the IPOPT that CasADi keeps for direct calls. The buffer would otherwise set up a second.
    solver = Buffered(function)
    task.clock.building += time.perf_counter() - began
    return solver


def kept(task: Task, name: Hashable, problem: Callable[[], tuple[Nlp, Derivatives]]) -> Buffered:
    """As `build`, but once for each program and set of options."""
    if _keeps_time(task):  # the time that is left is an option too
        return build(task, *problem())
    solvers, key = task.program.solvers, (name, task.distance, task.verbose)
    if key not in solvers:
        solvers[key] = build(task, *problem())
    return solvers[key]


def _keeps_time(task: Task) -> bool:
    return task.clock.limit is not None and not task.clock.enforced


def run(task: Task, solver: Buffered, inputs: Array) -> SolverOutput:
    """CasADi reports Ctrl-C and any foreign C++ exception by the same status. Only the guard can tell which."""
    task.clock.pulse()
    bounds = task.lower, task.upper, task.row_lower, task.row_upper
    call = partial(solver, task.start, inputs, *bounds, task.bound_multipliers, task.row_multipliers)
    with signals.guarded(), contextlib.nullcontext() if task.verbose else contextlib.redirect_stderr(io.StringIO()):
        x, _, _, by_bounds, by_rows, _ = long_calls.interruptibly(call, long=task.may_stall)
    stats = solver.buffer.stats()
    status = stats["return_status"]
    if status == "Maximum_WallTime_Exceeded":
        raise task.clock.expired()
    message = "an error inside IPOPT" if status == "NonIpopt_Exception_Thrown" else status.replace("_", " ").lower()
    return SolverOutput(_STATUS.get(status, Status.FAILED), message, x, by_rows, by_bounds, stats["iter_count"])


def solve(task: Task) -> SolverOutput:
    return run(task, kept(task, "ipopt", lambda: (task.program.nlp, derivatives(task.program))), task.inputs)
