"""HiGHS, for linear programs with and without integers.

It runs on one thread and is limited by nodes wherever a limit could change the search's path, so a search repeats
exactly unless its time runs out.
"""

from __future__ import annotations

import math
import tempfile
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import highspy
import numpy as np
from scipy import sparse

from formulations.errors import SolverError
from formulations.modelling import long_calls
from formulations.modelling.compiled import Array, Indices, excess
from formulations.solvers import linear_units
from formulations.solvers.interface import Status

_STATUSES = {"kOptimal": Status.OPTIMAL, "kModelEmpty": Status.OPTIMAL, "kInfeasible": Status.INFEASIBLE}
_STATUSES |= dict.fromkeys(["kUnbounded", "kUnboundedOrInfeasible"], Status.UNBOUNDED)


@dataclass(frozen=True)
class Milp:
    """Minimise offset + cost @ x, with x and matrix @ x within their bounds, and x whole where `integer`."""

    cost: Array
    offset: float
    lower: Array
    upper: Array
    integer: Array
    matrix: sparse.csr_array
    row_lower: Array
    row_upper: Array

    def value(self, x: Array) -> float:
        return float(self.offset + self.cost @ x)

    def broken(self, x: Array) -> Array:
        """By how much each row is broken; negative where it has slack."""
        return excess(self.matrix @ x, self.row_lower, self.row_upper)

    def looseness(self, x: Array) -> Array:
        """Each row's slack as a share of the sizes of its terms; negative where it is broken."""
        return -self.broken(x) / (abs(self.matrix) @ np.abs(x) + 1e-6)

    def relaxed(self) -> Milp:
        return replace(self, integer=np.zeros_like(self.integer))

    def holding(self, held: Array, x: Array) -> Milp:
        """With the columns in a mask fixed at their values in x."""
        return replace(self, lower=np.where(held, x, self.lower), upper=np.where(held, x, self.upper))

    def with_rows(self, matrix: sparse.csr_array, lower: Array, upper: Array | float = math.inf) -> Milp:
        bounds = np.r_[self.row_lower, lower], np.r_[self.row_upper, np.broadcast_to(upper, len(lower))]
        return replace(
            self, matrix=sparse.vstack([self.matrix, matrix], "csr"), row_lower=bounds[0], row_upper=bounds[1]
        )

    def keeping(self, rows: Array | Indices) -> Milp:
        return replace(self, matrix=self.matrix[rows], row_lower=self.row_lower[rows], row_upper=self.row_upper[rows])

    def with_columns(self, upper: Array, entries: sparse.csr_array | None = None) -> Milp:
        """With more continuous columns, from 0 and at no cost."""
        entries = sparse.csr_array((len(self.row_lower), len(upper))) if entries is None else entries
        zeros = np.zeros(len(upper))
        added = {"cost": zeros, "lower": zeros, "upper": upper, "integer": zeros.astype(bool)}
        joined = {name: np.r_[getattr(self, name), values] for name, values in added.items()}
        return replace(self, matrix=sparse.hstack([self.matrix, entries], "csr"), **joined)

    def with_slack(self, rows: Indices) -> tuple[Milp, Indices]:
        """With a column, held at 0, by which each of these rows could pass each of its bounds; and the row of each."""
        above, below = (np.isfinite(bound[rows]) for bound in (self.row_upper, self.row_lower))
        owners, signs = np.r_[rows[above], rows[below]], np.repeat([-1.0, 1.0], [above.sum(), below.sum()])
        entries = sparse.csr_array((signs, (owners, np.arange(len(owners)))), (len(self.row_lower), len(owners)))
        return self.with_columns(np.zeros(len(owners)), entries), owners

    def part(self, free: Array, x: Array) -> Milp:
        """The problem in the `free` columns alone, with the others as in x."""
        rest, matrix = np.where(free, 0.0, x), self.matrix[:, free]
        used, rows = self.matrix @ rest, np.flatnonzero(np.diff(matrix.indptr))
        columns = self.cost[free], self.value(rest), self.lower[free], self.upper[free], self.integer[free]
        return Milp(*columns, matrix[rows], (self.row_lower - used)[rows], (self.row_upper - used)[rows])


@dataclass(frozen=True)
class Answer:
    """`x` is None if no feasible point is known. A status of FAILED says only that the solve was cut short."""

    status: Status
    x: Array | None
    bound: float
    duals: Array
    iterations: int


def _loaded(milp: Milp, **options: object) -> highspy.Highs:
    highs, matrix = highspy.Highs(), milp.matrix
    for name, value in {"output_flag": False, "threads": 1, "mip_abs_gap": 0.0, **options}.items():
        highs.setOptionValue(name, value)
    sizes = len(milp.cost), len(milp.row_lower), matrix.nnz, int(highspy.MatrixFormat.kRowwise), 1, milp.offset
    bounds = milp.lower, milp.upper, milp.row_lower, milp.row_upper
    _require(highs.passModel(*sizes, milp.cost, *bounds, matrix.indptr, matrix.indices, matrix.data, milp.integer * 1))
    return highs


def _require(status: highspy.HighsStatus) -> None:
    """HiGHS would go on without what it has refused."""
    if status == highspy.HighsStatus.kError:
        raise SolverError("HiGHS refused the problem's numbers. Bring them closer together in size.")


class Highs:
    """One problem in the solver, which keeps its basis while rows are added and bounds change."""

    def __init__(self, milp: Milp, typical: Array | None = None, **options: object) -> None:
        """The `typical` values of the columns set its units. A huge penalty is capped, which only lowers a bound."""
        self._typical, self._whole = np.ones(len(milp.cost)) if typical is None else typical, bool(milp.integer.any())
        self._columns, self._rows = linear_units.of_columns(self._typical), np.empty(0)
        self._money = linear_units.of_money(milp.cost * self._columns)
        most = np.where(milp.lower >= 0, linear_units.DEAREST, np.inf)
        costs = np.minimum(milp.cost * self._columns / self._money, most), milp.offset / self._money
        bounds = milp.lower / self._columns, milp.upper / self._columns
        rows = self._in_units(milp.matrix, milp.row_lower, milp.row_upper)
        self._highs = _loaded(Milp(*costs, *bounds, milp.integer, *rows), **options)

    def _in_units(self, matrix: sparse.csr_array, lower: Array, upper: Array) -> tuple[sparse.csr_array, Array, Array]:
        """Further rows as the solver gets them. Their units are kept."""
        units, scaled = linear_units.of_rows(matrix, self._typical), matrix.astype(float)
        scaled.data *= self._columns[matrix.indices] / np.repeat(units, np.diff(matrix.indptr))
        self._rows = np.r_[self._rows, units]
        return scaled, lower / units, upper / units

    def add_rows(self, matrix: sparse.csr_array, lower: Array, upper: Array) -> None:
        matrix, lower, upper = self._in_units(matrix, lower, upper)
        _require(self._highs.addRows(len(lower), lower, upper, matrix.nnz, matrix.indptr, matrix.indices, matrix.data))

    def delete_rows(self, rows: Indices) -> None:
        self._highs.deleteRows(len(rows), rows)
        self._rows = np.delete(self._rows, rows)

    def bound(self, columns: Indices, lower: Array, upper: Array) -> None:
        units = self._columns[columns]
        self._highs.changeColsBounds(len(columns), columns, lower / units, upper / units)

    def price(self, columns: Indices, costs: Array) -> None:
        self._highs.changeColsCost(len(columns), columns, costs * self._columns[columns] / self._money)

    def solve(
        self, seconds: float, start: Array | None = None, watch: Callable[[float, Array | None], bool] | None = None
    ) -> Answer:
        """`watch` hears the bound from time to time, and with it each better solution. It says whether to stop."""
        highs = self._highs
        highs.setOptionValue("time_limit", max(seconds, 1e-3) + (0.0 if self._whole else highs.getRunTime()))
        if start is not None:
            highs.setSolution(len(start), np.arange(len(start)), start / self._columns)

        def poll(event: highspy.HighsCallbackEvent) -> None:
            if long_calls.interrupted() or (watch and watch(event.data_out.mip_dual_bound * self._money, None)):
                event.interrupt()

        def improved(event: highspy.HighsCallbackEvent) -> None:
            if watch and not long_calls.interrupted():
                watch(-math.inf, np.array(event.data_out.mip_solution) * self._columns)

        if self._whole:
            highs.cbMipInterrupt.subscribe(poll)
        if watch:
            highs.cbMipImprovingSolution.subscribe(improved)
        long_calls.interruptibly(self._run)
        highs.cbMipInterrupt.clear()
        highs.cbMipImprovingSolution.clear()
        info, solution = highs.getInfo(), highs.getSolution()
        status = _STATUSES.get(highs.getModelStatus().name, Status.FAILED)
        found = status == Status.OPTIMAL or (self._whole and info.primal_solution_status == 2)
        bound = info.mip_dual_bound if self._whole else info.objective_function_value if found else -math.inf
        x = np.array(solution.col_value) * self._columns if found else None
        duals = np.array(solution.row_dual) * self._money / self._rows if solution.dual_valid else 0 * self._rows
        return Answer(status, x, bound * self._money, duals, max(info.simplex_iteration_count, 0))

    def _run(self) -> None:
        if self._highs.run() == highspy.HighsStatus.kError:  # HiGHS has run with more threads from this one
            highspy.Highs.resetGlobalScheduler(True)
            self._highs.run()
        if self._highs.getModelStatus() == highspy.HighsModelStatus.kUnknown:  # the last basis led it astray
            self._highs.clearSolver()
            self._highs.run()


def mps(milp: Milp, columns: Sequence[str], rows: Sequence[str]) -> str:
    """The problem in free MPS, under these names."""
    highs = _loaded(milp)
    for at, name in enumerate(columns):
        highs.passColName(at, name)
    for at, name in enumerate(rows):
        highs.passRowName(at, name)
    with tempfile.TemporaryDirectory() as folder:
        highs.writeModel(str(path := Path(folder, "model.mps")))
        return path.read_text(encoding="utf-8")
