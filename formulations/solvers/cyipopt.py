"""IPOPT through the official cyipopt package, with CasADi's sparse Jacobian and Hessian.

cyipopt swallows an exception in a Hessian callback, or crashes on it, so none may be raised there. An error, and
whatever a signal handler raises, waits for the end of the iteration, which then stops the solve.
"""

from __future__ import annotations

import sys
from contextlib import suppress
from types import ModuleType

import numpy as np

from formulations.collocation.program import Program
from formulations.errors import MethodError
from formulations.modelling.compiled import Array, Buffered, Indices, pattern
from formulations.modelling.long_calls import may_be_long
from formulations.solvers import signals
from formulations.solvers.forking import Fork, NoForkError
from formulations.solvers.interface import SolverOutput, Status, Task, ipopt_options

_STATUS: dict[int, Status] = {0: Status.OPTIMAL, 1: Status.OPTIMAL, 6: Status.OPTIMAL, 2: Status.INFEASIBLE}


def require() -> ModuleType:
    try:
        import cyipopt
    except ImportError:
        raise MethodError(
            "the method cyipopt needs the cyipopt package, which is built against an installed IPOPT. On Debian "
            "or Ubuntu: apt-get install coinor-libipopt-dev liblapack-dev libblas-dev pkg-config g++, then "
            'pip install ".[cyipopt]" in this project\'s folder. With conda: conda install -c conda-forge cyipopt.'
        ) from None
    return cyipopt


class _Callbacks:
    """The NLP under the names that cyipopt calls."""

    def __init__(self, task: Task) -> None:
        self.task, self.iterations = task, 0
        self.error: Exception | None = None
        self._values, self._hessian = _bind(task.program)

    def objective(self, x: Array) -> float:
        return float(self._values(x, self.task.inputs)[0][0])

    def constraints(self, x: Array) -> Array:
        return self._values(x, self.task.inputs)[1]

    def gradient(self, x: Array) -> Array:
        return self.task.program.linearised(x, self.task.inputs)[1]

    def jacobian(self, x: Array) -> Array:
        return self.task.program.linearised(x, self.task.inputs)[3]

    def jacobianstructure(self) -> tuple[Indices, Indices]:
        return self.task.program.pattern

    def hessian(self, x: Array, multipliers: Array, cost_multiplier: float) -> Array:
        try:
            return self._hessian(x, self.task.inputs, cost_multiplier, multipliers)[0]
        except Exception as error:
            self.error = error
            return np.zeros_like(self._hessian.outputs[0])

    def hessianstructure(self) -> tuple[Indices, Indices]:
        rows, columns = pattern(self.task.program.hessian.sparsity_out(0))
        return columns, rows  # CasADi keeps the upper triangle, and IPOPT asks for the lower

    def intermediate(self, mode: int, iteration: int, *progress: float) -> bool:
        self.iterations = iteration
        clock = self.task.clock
        in_time = clock.limit is None or clock.elapsed < clock.limit  # IPOPT 3.11 has no limit on wall time
        return in_time and self.error is None and not signals.interrupted()


def _bind(program: Program) -> tuple[Buffered, Buffered]:
    if "cyipopt" not in program.solvers:
        program.solvers["cyipopt"] = Buffered(program.nlp), Buffered(program.hessian)
    return program.solvers["cyipopt"]


def solve(task: Task) -> SolverOutput:
    """cyipopt keeps the interpreter's lock, so Ctrl-C can leave a long factorisation only by killing its process."""
    if sys.platform != "linux" or not may_be_long(task.program.size):
        return _solve(task)
    with suppress(NoForkError, EOFError):  # whatever stopped the fork will show here too
        fork = Fork(lambda connection: connection.send(_solve(task)))
        try:
            return fork.connection.recv()
        finally:
            fork.kill()
    return _solve(task)


def _solve(task: Task) -> SolverOutput:
    callbacks = _Callbacks(task)
    bounds = [np.clip(bound, -1e20, 1e20) for bound in (task.lower, task.upper, task.row_lower, task.row_upper)]
    at_lower, at_upper = np.maximum(-task.bound_multipliers, 0), np.maximum(task.bound_multipliers, 0)
    with signals.deferred():
        problem = require().Problem(task.program.size, task.program.rows, callbacks, *bounds)
        for name, value in ipopt_options(task.distance, task.verbose).items():
            problem.add_option(name, value)
        x, info = problem.solve(task.start.copy(), task.row_multipliers.tolist(), at_lower.tolist(), at_upper.tolist())
    if callbacks.error is not None:
        raise callbacks.error
    task.clock.pulse()
    message = info["status_msg"].decode().split(".")[0].lower()
    by_bounds = info["mult_x_U"] - info["mult_x_L"]
    return SolverOutput(
        _STATUS.get(info["status"], Status.FAILED), message, x, info["mult_g"], by_bounds, callbacks.iterations
    )
