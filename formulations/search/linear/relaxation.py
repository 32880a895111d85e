"""The linear relaxation of a program, tightened with the inequalities that its model offers.

Most rows never bind. So the solver holds only the equations and the rows that join items, and is given any other
row, of the program or of the model's families, once a solution breaks it.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Set
from dataclasses import replace

import numpy as np
from scipy import sparse

from formulations.modelling.compiled import Array
from formulations.modelling.linear import Inequalities, Tightening
from formulations.search.linear.program import NONE, Program, groups_of, places
from formulations.search.linear.sizes import typical_values
from formulations.solvers.highs import Answer, Highs, Milp
from formulations.solvers.interface import Status

_SLACK = 1e-7  # a share of a row's terms
_NEGLIGIBLE = 1e-8  # of its greatest term
_SETTLED = 3e-5  # three rounds that raise the bound by less than this share are the last


def tightening_of(program: Program, dropped: Set[str] = frozenset(), added: bool = False) -> Tightening:
    """The model's inequalities, as far as the user's swaps leave them valid, and perhaps with more swaps."""
    spec, formulation = program.spec, program.formulation
    swapped = spec.constraints.keys() & formulation.own_names["constraints"]
    if swapped & formulation.own_balances or spec.decided_parameters or not spec.model.offers("tightening"):
        return Tightening()
    added |= bool(any(spec.constraints.values()) or any(spec.costs.values()) or spec.fixed)
    return spec.model.tightening(spec.values.numbers, swapped | dropped, added) or Tightening()


class Relaxation:
    """`milp` is the problem with every cut found so far. It begins with the rows and columns that it was given.

    `item` and `period` run over its columns. Among them is a `slack` for each of the `yielding` rows, which is held
    at 0 until `soften`.
    """

    def __init__(
        self, program: Program, milp: Milp, tightening: Tightening, yielding: Array, seconds: Callable[[], float]
    ) -> None:
        """`milp` has the program's rows and columns. `seconds` gives the time that is left."""
        self._tightening, self._seconds, self.columns = tightening, seconds, dict(program.columns)
        milp, self.owners = milp.with_slack(yielding)
        self.slack = np.arange(len(program.item), len(milp.cost))
        beside = [np.full(len(self.slack), NONE), program.row_places[1, self.owners]]
        where = np.hstack([[program.item, program.period], beside])
        for name, upper in tightening.auxiliary.items():
            self.columns[name] = len(milp.cost) + np.arange(upper.size).reshape(upper.shape)
            milp = milp.with_columns(upper.ravel())
            where = np.hstack([where, places(upper.size, upper.shape, program.grid)])
        self.item, self.period = where
        self.milp, self.typical = milp, typical_values(milp, groups_of(self.columns.values(), self.item))
        self.milp = milp = milp.with_rows(*self._matrix(tightening.always(self.columns)))
        self.stated, self.iterations = len(milp.row_lower), 0
        self._held = np.union1d(np.flatnonzero(milp.row_lower == milp.row_upper), program.joining)  # by the solver
        self.solver = Highs(milp.keeping(self._held).relaxed(), self.typical, simplex_dual_edge_weight_strategy=1)

    def soften(self, prices: Array) -> None:
        """Let the yielding rows be broken, each at its entry of these prices for the program's rows."""
        cost, upper = self.milp.cost.copy(), self.milp.upper.copy()
        cost[self.slack], upper[self.slack] = prices[self.owners], np.inf
        self.milp = replace(self.milp, cost=cost, upper=upper)
        self.solver.price(self.slack, cost[self.slack])
        self.solver.bound(self.slack, 0 * cost[self.slack], upper[self.slack])

    def broken_periods(self, x: Array) -> Array:
        """The period of each yielding row that x breaks."""
        return self.period[self.slack[x[self.slack] > 1e-7]]

    def solve(self, rounds: int) -> Answer:
        """The optimum under all rows so far, after up to so many rounds of new cuts.

        If time runs out, the answer has no `x`, and the last bound that was reached.
        """
        bounds = [-np.inf] * 3
        while True:
            answer = self.solver.solve(self._seconds())
            self.iterations += answer.iterations
            if answer.status == Status.UNBOUNDED and len(self._held) < len(self.milp.row_lower):
                self._hold(np.setdiff1d(np.arange(len(self.milp.row_lower)), self._held))
                continue
            if answer.x is None:
                return Answer(answer.status, None, bounds[-1], answer.duals, 0)
            bounds.append(answer.bound)
            duals = np.bincount(self._held, answer.duals, len(self.milp.row_lower))
            looseness = self.milp.looseness(answer.x)
            broken = np.setdiff1d(np.flatnonzero(looseness < -_SLACK), self._held)
            if len(bounds) - 3 <= rounds and not bounds[-1] - bounds[-4] < _SETTLED * abs(answer.bound):
                self._release(looseness > _SLACK)
                cuts, lower = self._matrix(self._tightening.violated(self.columns, answer.x))
                broken = np.r_[broken[broken < self.stated], len(looseness) + np.arange(len(lower))]
                self.milp = self.milp.with_rows(cuts, lower)
            if not len(broken):
                return replace(answer, duals=duals)
            self._hold(broken)

    def _matrix(self, families: Iterable[Inequalities]) -> tuple[sparse.csr_array, Array]:
        """Each row is scaled to a largest coefficient of about its smallest one's inverse.

        A row that asks for next to nothing is left out. In the others, a negligible term of a column that cannot be
        negative is raised, which leaves the row valid.
        """
        blocks, lowers = [sparse.csr_array((0, width := len(self.typical)))], [np.empty(0)]
        for family in families:
            terms = np.abs(family.coefficients) * self.typical[family.columns]
            least = _NEGLIGIBLE * terms.max(axis=1)
            asked = np.maximum(np.abs(family.lower), (terms * self.milp.integer[family.columns]).max(axis=1))
            columns, stated, lower, least = (each[(asked > least) | (asked == 0)] for each in (*family, least))
            least = least[:, None] / self.typical[columns]
            negligible = (np.abs(stated) < least) & (self.milp.lower[columns] >= 0)
            sizes = np.abs(coefficients := np.where(negligible, least * (stated > 0), stated))
            kept = sizes > 0
            scale = np.sqrt(sizes.max(axis=1) * np.where(kept, sizes, np.inf).min(axis=1, initial=1e300))
            scale = np.where(kept.any(axis=1), scale, 1.0)
            entries = (coefficients / scale[:, None])[kept], (np.nonzero(kept)[0], columns[kept])
            blocks.append(sparse.csr_array(entries, shape=(len(lower), width)))
            lowers.append(lower / scale)
        return sparse.vstack(blocks, "csr"), np.concatenate(lowers)

    def _hold(self, rows: Array) -> None:
        self.solver.add_rows(self.milp.matrix[rows], self.milp.row_lower[rows], self.milp.row_upper[rows])
        self._held = np.r_[self._held, rows]

    def _release(self, slack: Array) -> None:
        """Take the slack cuts out of the solver."""
        gone = np.flatnonzero(slack[self._held] & (self._held >= self.stated))
        self.solver.delete_rows(gone)
        self._held = np.delete(self._held, gone)

    def binding(self, x: Array) -> Milp:
        """The problem with only the cuts that bind at x."""
        return self.milp.keeping(
            (self.milp.looseness(x) <= _SLACK) | (np.arange(len(self.milp.row_lower)) < self.stated)
        )
