"""IPOPT through the official cyipopt package, with CasADi's sparse Jacobian and Hessian.

cyipopt keeps the interpreter's lock while IPOPT runs, so Ctrl-C can leave a hang only by killing the process. Where
it may stall, IPOPT therefore runs in a fork, which asks this process for the NLP's values at each point.

cyipopt swallows an exception in a Hessian callback, or crashes on it, so none may be raised there. An error, and
whatever a signal handler raises, waits for the end of the iteration, which then stops the solve.
"""

from __future__ import annotations

import sys
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from types import ModuleType

import numpy as np

from formulations.errors import MethodError
from formulations.modelling.compiled import Array, Buffered, Indices, pattern
from formulations.modelling.long_calls import hears_signals
from formulations.solvers import signals
from formulations.solvers.forking import NoForkError
from formulations.solvers.interface import SolverOutput, Status, Task, ipopt_options
from formulations.solvers.standby import Evaluate, Standby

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


@dataclass(frozen=True)
class _Outline:
    """A task without its functions, which take longer to send to another process than to solve."""

    start: Array
    bounds: tuple[Array, ...]  # lower and upper, of the variables and then of the rows
    row_multipliers: Array
    bound_multipliers: Array
    options: dict[str, str | float]
    jacobian_pattern: tuple[Indices, Indices]
    hessian_pattern: tuple[Indices, Indices]


def solve(task: Task) -> SolverOutput:
    require()  # before a fork, which then has it too
    program = task.program
    if "cyipopt" not in program.solvers:
        above, right = pattern(program.hessian.sparsity_out(0))
        program.solvers["cyipopt"] = Buffered(program.hessian), (right, above)  # IPOPT asks for the lower triangle
    hessian, triangle = program.solvers["cyipopt"]
    bounds = tuple(np.clip(bound, -1e20, 1e20) for bound in (task.lower, task.upper, task.row_lower, task.row_upper))
    multipliers, options = (task.row_multipliers, task.bound_multipliers), ipopt_options(task.distance, task.verbose)
    outline = _Outline(task.start, bounds, *multipliers, options, program.pattern, triangle)
    evaluate = partial(_evaluate, task, hessian)
    if sys.platform == "linux" and task.may_stall and hears_signals():
        with suppress(NoForkError):
            # The log is written from C, to wherever standard output led at the fork.
            return (Standby(_solve) if task.verbose else _standby).call(outline, evaluate)
    return _solve(outline, evaluate)


def _evaluate(task: Task, hessian: Buffered, at: Array) -> Array:
    """At x: the cost, its gradient, the rows and their slopes. At x and all multipliers: the Hessian."""
    size = task.program.size
    if len(at) > size:
        return hessian(at[:size], task.inputs, at[size], at[size + 1 :])[0]
    task.clock.pulse()  # IPOPT 3.11 has no limit on wall time
    return np.concatenate(task.program.linearised(at, task.inputs))


class _Callbacks:
    """The NLP under the names that cyipopt calls."""

    def __init__(self, outline: _Outline, evaluate: Evaluate) -> None:
        self.outline, self.iterations = outline, 0
        self.error: Exception | None = None
        self._evaluate, self._at, self._values = evaluate, b"", np.empty(0)
        self._rows = slice(1 + len(outline.start), 1 + len(outline.start) + len(outline.row_multipliers))

    def _linearised(self, x: Array) -> Array:
        if (at := x.tobytes()) != self._at:
            self._values, self._at = self._evaluate(x), at
        return self._values

    def objective(self, x: Array) -> float:
        return float(self._linearised(x)[0])

    def gradient(self, x: Array) -> Array:
        return self._linearised(x)[1 : self._rows.start]

    def constraints(self, x: Array) -> Array:
        return self._linearised(x)[self._rows]

    def jacobian(self, x: Array) -> Array:
        return self._linearised(x)[self._rows.stop :]

    def jacobianstructure(self) -> tuple[Indices, Indices]:
        return self.outline.jacobian_pattern

    def hessian(self, x: Array, multipliers: Array, cost_multiplier: float) -> Array:
        try:
            return self._evaluate(np.concatenate([x, [cost_multiplier], multipliers]))
        except Exception as error:
            self.error = error
            return np.zeros(len(self.outline.hessian_pattern[0]))

    def hessianstructure(self) -> tuple[Indices, Indices]:
        return self.outline.hessian_pattern

    def intermediate(self, mode: int, iteration: int, *progress: float) -> bool:
        self.iterations = iteration
        return self.error is None and not signals.interrupted()


def _solve(outline: _Outline, evaluate: Evaluate) -> SolverOutput:
    callbacks, by_rows = _Callbacks(outline, evaluate), outline.row_multipliers
    at_lower, at_upper = np.maximum(-outline.bound_multipliers, 0), np.maximum(outline.bound_multipliers, 0)
    with signals.deferred():
        problem = require().Problem(len(outline.start), len(by_rows), callbacks, *outline.bounds)
        for name, value in outline.options.items():
            problem.add_option(name, value)
        x, info = problem.solve(outline.start.copy(), by_rows.tolist(), at_lower.tolist(), at_upper.tolist())
    if callbacks.error is not None:
        raise callbacks.error
    message = info["status_msg"].decode().split(".")[0].lower()
    by_bounds = info["mult_x_U"] - info["mult_x_L"]
    return SolverOutput(
        _STATUS.get(info["status"], Status.FAILED), message, x, info["mult_g"], by_bounds, callbacks.iterations
    )


_standby = Standby(_solve)
