"""Newton's method on the optimality conditions, with the matrix of an optimum nearby: the chord method.

When the parameters move a little and the same constraints stay active, a few back-substitutions reach the new optimum,
in less time than IPOPT takes to start. The steps must contract, as they do while the matrix changes little.
Anything else fails, and is left to IPOPT.
"""

from __future__ import annotations

import casadi as ca
import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from formulations.modelling.compiled import Array, Buffered, pattern, sparse_matrix
from formulations.solvers.interface import TOLERANCE, SolverOutput, Status, Task

_ACTIVE = 1e-6  # the least scaled multiplier of an inequality or a bound that is held
_CONTRACTION = 0.3  # each step must leave at most this share of the residual


class Chord:
    """Steps with the KKT matrix at the start of a task that is already solved, multipliers included.

    Making one raises a RuntimeError if that matrix is singular.
    """

    def __init__(self, task: Task) -> None:
        program, by_bounds, by_rows = task.program, task.bound_multipliers, task.row_multipliers
        self._free = (task.lower < task.upper) & (np.abs(by_bounds) < _ACTIVE)
        active = (task.row_lower == task.row_upper) | (np.abs(by_rows) >= _ACTIVE)
        self._at_upper, self._multipliers, moving = by_bounds > 0, by_rows * active, np.r_[self._free, active]
        levels = np.where(active, np.where(by_rows > 0, task.row_upper, task.row_lower), 0.0)

        unknowns, inputs = ca.MX.sym("unknowns", len(moving)), ca.MX.sym("inputs", len(task.inputs))
        x, multipliers = unknowns[: program.size], unknowns[program.size :, 0]
        (_, gradient), (rows, jacobian) = program.gradient(x, inputs), program.jacobian(x, inputs)
        pull = gradient + (multipliers.T @ jacobian).T
        residual = ca.vertcat(pull, rows - levels.tolist()) * moving.astype(float).tolist()
        following = unknowns - _solution(_kkt_matrix(task, moving), residual)
        self._step = Buffered(ca.Function("chord", [unknowns, inputs], [following, ca.norm_inf(residual), pull]))

    def solve(self, task: Task) -> SolverOutput:
        """For the same task with other inputs and bounds. `confirmed` must tell whether the active set still holds."""
        start = np.where(self._free, task.start, np.where(self._at_upper, task.upper, task.lower))
        unknowns, (before,), pull = self._step(np.concatenate([start, self._multipliers]), task.inputs)
        steps, left = 1, before
        while left > TOLERANCE:
            unknowns, (error,), pull = self._step(unknowns, task.inputs)
            if not error < _CONTRACTION * before:
                break
            steps, before, left = steps + 1, error, error**2 / before  # if this step contracted like the last
        x, by_rows = unknowns[: len(pull)], unknowns[len(pull) :]
        status = Status.OPTIMAL if left <= TOLERANCE else Status.FAILED
        return SolverOutput(status, "Newton's method", x, by_rows, np.where(self._free, 0.0, -pull), steps)


def _kkt_matrix(task: Task, moving: Array) -> sparse.csc_array:
    """Over the variables, then the multipliers. Those that are not `moving` get a row of the identity."""
    program, held = task.program, np.flatnonzero(~moving)
    (row, column), (above, right) = program.pattern, pattern(program.hessian.sparsity_out(0))
    slopes = program.linearised(task.start, task.inputs)[3]
    bends = Buffered(program.hessian)(task.start, task.inputs, 1.0, task.row_multipliers)[0]
    rows, columns = np.r_[above, program.size + row], np.r_[right, column]  # one triangle
    rows, columns = np.r_[rows, columns], np.r_[columns, rows]
    values, kept = np.r_[bends, slopes, bends * (above != right), slopes], moving[rows] & moving[columns]
    places = np.r_[rows[kept], held], np.r_[columns[kept], held]
    return sparse.csc_array((np.r_[values[kept], np.ones(len(held))], places), shape=(len(moving),) * 2)


def _solution(matrix: sparse.csc_array, right: ca.MX) -> ca.MX:
    """SuperLU factorises, and CasADi substitutes, so that a whole step is one native call."""
    factors = splu(matrix)
    lower, upper = (sparse_matrix(m.row, m.col, m.data, m.shape) for m in (factors.L.tocoo(), factors.U.tocoo()))
    return ca.solve(upper, ca.solve(lower, right[np.argsort(factors.perm_r).tolist()]))[factors.perm_c.tolist()]
