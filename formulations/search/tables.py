"""A table of what each value of each variable adds to a plan, and the MILP that picks the best values from it."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from formulations.modelling.compiled import Array, Indices
from formulations.modelling.formulation import Formulation
from formulations.search.lines import Line, basins

_EASED = 0.005  # of a constraint's gap when nothing is spent: by so much may a pick break it


@dataclass(frozen=True)
class Pick:
    """A valley for each variable, and a plan in them. It is interpolated from the table, unlike the `nearest` plan."""

    valleys: tuple[int, ...]
    point: Array
    cost: float
    nearest: Array
    nearest_cost: float


class Table:
    """The parts of the cost and of the constraints, along lines that all pass through `centre`."""

    def __init__(self, formulation: Formulation, centre: Array, lines: list[Line], like: Table | None = None) -> None:
        """It has the valleys of a table that it is `like`."""
        self.centre, self.lines, self._axes = centre, lines, [line.axis for line in lines]
        self.valleys: list[Indices] = [
            np.interp(line.values, like.lines[at].values, like.valleys[at]).round().astype(int)
            if like
            else _valleys(line)
            for at, line in enumerate(lines)
        ]
        middles = [np.searchsorted(line.values, centre[line.axis]) for line in lines]
        self.valleys_at_centre = tuple(int(each[at]) for each, at in zip(self.valleys, middles, strict=True))
        self._values = np.concatenate([line.values for line in lines])
        self._owner = np.repeat(np.arange(len(lines)), [len(line.values) for line in lines])

        rows = np.flatnonzero(formulation.soft)
        points = np.vstack([line.samples.points for line in lines])
        gaps = formulation.evaluate("objective", lambda: formulation.objective_and_gaps, points)
        costs = np.concatenate([line.samples.cost for line in lines])
        totals = np.c_[costs, gaps[:, len(formulation.builder.costs) + rows]]
        self._base, self._size = totals[middles[0]], lines[0].samples.size[middles[0]]
        self._parts = totals - self._base
        slack = _EASED * np.abs(self._base + self._parts[self._greatest(-np.abs(self._values))].sum(axis=0))[1:]
        lower, upper = formulation.lower[rows] - self._base[1:], formulation.upper[rows] - self._base[1:]
        self._limits = lower - slack, upper + slack

    def _greatest(self, scores: Array) -> Indices:
        """For each variable, its entry with the greatest score."""
        return np.array([np.where(self._owner == at, scores, -np.inf).argmax() for at in range(len(self.lines))])

    def picks(self) -> Iterator[Pick]:
        """The best valleys, then the next best, and so on. Each value has a weight, and each valley a binary."""
        from formulations.search.weighting import best_weights, weighting  # few solves need it

        valleys, group = np.unique([self._owner, np.concatenate(self.valleys)], axis=1, return_inverse=True)
        weights, binaries = len(self._owner), valleys.shape[1]
        whole = np.arange(weights + binaries) >= weights
        ties = sparse.block_array([[_sums(group.ravel()), -sparse.eye_array(binaries)], [None, _sums(valleys[0])]])
        totals = np.repeat([0.0, 1.0], [binaries, len(self.lines)])
        milp = weighting(self._parts, self._size, self._limits, whole, ties, totals)
        while (x := best_weights(milp, 1e-4)) is not None:
            (point, nearest), chosen, entries = np.tile(self.centre, (2, 1)), x > 0.5, self._greatest(x[:weights])
            nearest[self._axes] = heaviest = self._values[entries]
            shifts = (self._values - heaviest[self._owner]) * x[:weights] * chosen[whole][group.ravel()]
            point[self._axes] = heaviest + np.bincount(self._owner, shifts)  # so that a value on a border stays on it
            costs = self._base[0] + np.array([self._parts[:, 0] @ x[:weights], self._parts[entries, 0].sum()])
            yield Pick(tuple(valleys[1, chosen[whole]].tolist()), point, costs[0], nearest, costs[1])
            again = sparse.csr_array(1.0 * (chosen & whole)[None])
            milp = milp.with_rows(again, np.array([-np.inf]), np.array([len(self.lines) - 1.0]))


def _sums(groups: Indices) -> sparse.csr_array:
    """A row for each group, which adds up its members."""
    return sparse.csr_array((np.ones(len(groups)), (groups, np.arange(len(groups)))))


def _valleys(line: Line) -> Indices:
    s = line.samples
    return basins(line.values, s.cost, 10 * s.noise + 1e-5 * s.size, line.crossed > 0)
