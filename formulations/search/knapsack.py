"""Picks one option for each item, and a place within a cell, at the least cost under some limits.

A cell is given by its `ends`: values by end, option and item, which add up over the items and are interpolated in
between. The values are the cost, and then one for each limit.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from formulations.modelling.compiled import Array, Bounds, excess

FINER = 20  # a MILP's gap is this many times finer than the margin that is asked for
_ROUNDING = 1e-9
_LIKELIEST = 8  # options for each item, on average, in a first MILP
Picks = tuple[float, float, Array]  # the cost, the share of the cell at which it lies, and each item's option


def free_floor(ends: Array) -> float:
    """The least cost within a cell, if no limit binds."""
    return float(np.nan_to_num(ends[..., 0], nan=np.inf, posinf=np.inf).min(axis=1).sum(axis=1).min())


@dataclass(frozen=True)
class Knapsack:
    limits: Bounds
    size: float  # of the cost

    @property
    def worse(self) -> Array:
        """For each value, 1 if a rise is for the worse, -1 if a fall is, and 0 if both are."""
        return np.r_[1, 1.0 * np.isfinite(self.limits[1]) - np.isfinite(self.limits[0])]

    def admissible(self, ends: Array) -> Array:
        """Without the options that break a limit at both ends, whatever the other items do."""
        broken = np.zeros(ends.shape[1:3], dtype=bool)
        for side, limits in zip((-1, 1), self.limits, strict=True):
            gaps = side * ends[..., 1:]
            least = np.fmin.reduce(gaps, axis=1, keepdims=True)
            over = gaps - least + least.sum(axis=2, keepdims=True) - side * limits
            broken |= (over > 1e-7 * np.abs(least).sum(axis=2, keepdims=True)).all(axis=0).any(axis=-1)
        return np.where(broken[..., None], np.nan, ends)

    def choose(self, ends: Array, ceiling: float, margin: float) -> Picks | None:
        """None unless it costs under `ceiling`. If a shared limit binds, it is exact to a small part of `margin`."""
        usable = np.isfinite(ends.sum(axis=(0, 3)))
        if not usable.any(axis=0).all():
            return None
        first, last, shared = self._open(np.where(usable[..., None], ends[..., 1:], np.nan))
        usable &= first <= last
        shares = np.unique(np.r_[0.0, 1.0, first[usable], last[usable]])[:, None, None]
        costs = (1 - shares) * ends[0, ..., 0] + shares * ends[1, ..., 0]
        costs[~usable | (shares < first) | (shares > last)] = np.inf
        at = (totals := costs.min(axis=1).sum(axis=1)).argmin()
        if not totals[at] < ceiling:
            return None
        share, picks = shares[at].item(), costs[at].argmin(axis=0)
        values = [1 - share, share] @ ends[:, picks, np.arange(len(picks))].sum(axis=1)
        if (excess(values[1:], *self.limits)[shared] <= 0).all():
            return float(totals[at]), share, picks
        return self._by_milp(ends, usable, ceiling, margin / FINER)

    def _open(self, gaps: Array) -> tuple[Array, Array, Array]:
        """By option and item, from and to what share of the cell it meets the limits that no other item moves.

        With them comes a mask of the other limits.
        """
        least = np.fmin.reduce(gaps, axis=1)
        moves = (np.fmax.reduce(gaps, axis=1) > least).any(axis=0)
        own = np.flatnonzero(moves.sum(axis=0) <= 1)
        item, (options, items) = moves.argmax(axis=0)[own], gaps.shape[1:3]
        first, last = np.zeros((items, options)), np.ones((items, options))
        totals = gaps[:, :, item, own] + (least.sum(axis=1)[:, own] - least[:, item, own])[:, None]
        for side, limits in zip((-1, 1), self.limits, strict=True):
            before, after = side * (totals - limits[own]) - _ROUNDING * np.fmax.reduce(np.abs(totals), axis=(0, 1))
            met = before / (before - after)
            np.maximum.at(first, item, np.where(before > 0, np.where(after > 0, np.inf, met), 0.0).T)
            np.minimum.at(last, item, np.where((after > 0) & (before <= 0), met, 1.0).T)
        return first.T, last.T, moves.sum(axis=0) > 1

    def _by_milp(self, ends: Array, usable: Array, ceiling: float, gap: float) -> Picks | None:
        """The variables are each option's weight at either end, a binary for their sum, and the share.

        Reduced costs rule out most options, once the likeliest have given a cost to beat.
        """
        from formulations.search.weighting import UNITS, best_weights, reduced_costs, weighting  # few solves need it

        option, item = np.nonzero(usable)
        count, column = len(item), np.ones((usable.shape[1], 1))
        same, by_item = sparse.eye_array(count), sparse.csr_array((np.ones(count), (item, np.arange(count))))
        ties = sparse.block_array(
            [[same, same, -same, None], [by_item, None, None, column], [None, by_item, None, -column]]
        )
        totals = np.r_[np.zeros(count), column[:, 0], 0 * column[:, 0]]
        whole = np.repeat([False, True, False], [2 * count, count, 1])
        milp = weighting(np.vstack([*ends[:, option, item]]), self.size, self.limits, whole, ties, totals)
        floor, reduced = reduced_costs(milp)
        first, last, binary = reduced[:-1].reshape(3, -1)
        dearer, ceiling, best = np.minimum(first, last) + binary, UNITS * ceiling / self.size, None
        covered = 0.0  # options that are dearer by less have been tried
        for reach in (*np.sort(dearer)[_LIKELIEST * len(column) :][:1], np.inf):
            if floor + covered >= ceiling:
                break
            milp.upper[whole], covered = dearer < min(reach, ceiling - floor), reach
            if (x := best_weights(milp, gap)) is not None and (cost := milp.value(x)) < ceiling:
                chosen, ceiling = x[whole] > 0.5, cost - gap * abs(cost)
                best = cost * self.size / UNITS, float(x[-1]), option[chosen][np.argsort(item[chosen])]
        return best
