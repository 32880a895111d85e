"""Which of many variables to use, where each pays only past a threshold and they compete for a budget or a cycle.

A line shows one such variable's valleys, but not the best valley of each when all move. With the cycle held, each adds
its own part to the cost and to every constraint. So those parts are tabulated, and a small MILP picks a value for each.
"""

from __future__ import annotations

from itertools import islice, pairwise

import numpy as np

from formulations.local.candidate import Candidate
from formulations.modelling.compiled import Array
from formulations.search.lines import Line
from formulations.search.scan import Scan, spread
from formulations.search.starts import added_axes, pinned
from formulations.search.tables import Pick, Table

_ORDERS = np.arange(-3, 5.1, 0.25)  # of a variable's size
_STEP, _ZOOMS = 0.05, 4  # a gap is quartered, so often at most, while it holds this share of what its variable can save
_RIVALS = 6  # picks from the table at the plan's own cycle
_STRIDE, _STRIDES, _CLOSE = 2**0.5, 6, 1.03  # between cycles: the ratio, how many to each side, and the least ratio
_HOPEFUL, _HOPELESS = 0.02, 0.15  # of the cost's size, above the plan's
_BUDGET = 1_000_000  # plans times replicas


class Combinations:
    """`uneven` counts the variables with several valleys. `complete` says whether the tables could rank them all."""

    def __init__(self, scan: Scan, best: Candidate) -> None:
        job, formulation = scan.job, scan.formulation
        own = [] if job.spec.model.broad_valleys else [axis for axis in scan.axes if not scan.positive[axis]]
        added = added_axes(job, formulation, scan.bounds)
        self.axes = [at for at in sorted({*own, *added}) if scan.varies(at) and not formulation.flags("integer")[at]]
        self.scan, self.best, self.uneven, self.complete, self._priced = scan, best, 0, True, 0

    def starts(self) -> list[Array]:
        """Plans with other valleys than the best one's, which may beat it. The most promising come first."""
        if len(self.axes) < 2:
            return []
        bounds = pinned(self.scan.bounds, self.axes, self.best.point[self.axes])
        self._held = Scan(self.scan.job, self.scan.formulation, bounds, self.best.point)
        table = self._table(self.best.point, None)
        self.uneven = sum(bool(valleys.any()) for valleys in table.valleys) if table else 0
        if not table or self.uneven < 2:
            return []
        picks = list(islice(table.picks(), _RIVALS))
        picks += self._at_other_cycles(table, picks[0] if picks else None)
        picks = sorted((pick for pick in picks if self._within(pick, _HOPEFUL)), key=lambda pick: pick.cost)
        distinct = {pick.valleys: pick for pick in reversed(picks)}
        distinct.pop(table.valleys_at_centre if self.best.feasible else (), None)
        chosen = sorted(distinct.values(), key=lambda pick: pick.cost)[: 2 * _RIVALS]
        self.complete &= all(self._adds_up(pick) for pick in picks[:_RIVALS])
        return list(self._held.settle(np.array([self.best.point, *(pick.point for pick in chosen)])).points)

    def _within(self, pick: Pick | None, share: float) -> bool:
        return pick is not None and (pick.cost < self.best.cost + share * self.best.size or not self.best.feasible)

    def _adds_up(self, pick: Pick) -> bool:
        found = self._held.settle(np.array([self.best.point, pick.nearest]))
        return bool(abs(found.cost[0] - pick.nearest_cost) < 1e-4 * self.best.size)

    def _at_other_cycles(self, own: Table, first: Pick | None) -> list[Pick]:
        """The best picks for ever shorter and longer cycles, and between each two good ones that differ.

        `first` is the best pick from the plan's `own` table.
        """
        held, formulation = self._held, self.scan.formulation
        cycle = next((axis for axis in held.axes if held.positive[axis]), None)
        if cycle is None:
            return []

        def pick(length: float) -> Pick | None:
            given = np.where(np.arange(formulation.decisions) == cycle, length, np.nan)
            table = self._table(held.price(given[None]).points[0], own)
            return next(table.picks(), None) if table else None

        picks = {self.best.point[cycle]: first}
        for side in (1, -1):
            for length in self.best.point[cycle] * _STRIDE ** (side * np.arange(1, _STRIDES + 1)):
                if not self._within(picks.setdefault(length, pick(length)), _HOPELESS):
                    break
        while between := [
            np.sqrt(low * high)
            for (low, one), (high, other) in pairwise(sorted(picks.items(), key=lambda item: item[0]))
            if one and other and high > _CLOSE * low and np.not_equal(one.valleys, other.valleys).sum() > 1
            if self._within(one, _HOPEFUL) or self._within(other, _HOPEFUL)
        ]:
            picks |= {length: pick(length) for length in between}
        return [each for each in picks.values() if each]

    def _table(self, centre: Array, like: Table | None) -> Table | None:
        """At the values of the table that it is `like`, or else at values that show each variable's saving closely."""
        scale, (lower, upper) = self.scan.balances.scale, self.scan.bounds
        wanted = [line.values for line in like.lines] if like else []
        wanted = wanted or [spread(scale[axis] or 1.0, lower[axis], upper[axis], _ORDERS, 17) for axis in self.axes]
        wanted = [np.r_[values, centre[axis]] for axis, values in zip(self.axes, wanted, strict=True)]
        lines: list[Line] = []
        for _ in range(1 if like else 1 + _ZOOMS):
            along = np.repeat(self.axes, [len(values) for values in wanted])
            self._priced += len(along) * self.scan.replicas
            if self._priced > _BUDGET:
                self.complete = False
                return None
            points = np.tile(centre, (1 + len(along), 1))
            points[1 + np.arange(len(along)), along] = np.concatenate(wanted)
            found = self._held.settle(points)
            samples = [found[along == axis] for axis in self.axes]
            samples = [new + line.samples for new, line in zip(samples, lines, strict=True)] if lines else samples
            lines = [Line(axis, scale[axis], each) for axis, each in zip(self.axes, samples, strict=True)]
            lines = [self._useful(self._held.admissible(line), centre[line.axis]) for line in lines]
            if not all(centre[line.axis] in line.values for line in lines):
                return None
            wanted = [_between(line) for line in lines]
            if not any(map(len, wanted)):
                break
        return Table(self.scan.formulation, centre, lines, like)

    def _useful(self, line: Line, middle: float) -> Line:
        """Without the plans that cost far more than the one at the middle."""
        s = line.samples
        kept = s.cost < np.interp(middle, line.values, s.cost) + self.best.size
        return Line(line.axis, line.unit, s[np.flatnonzero(kept)])


def _between(line: Line) -> Array:
    """More values where the cost changes much, unless it has risen above where it began, and where a case changes."""
    x, cost = line.values, line.samples.cost
    saving = np.ptp(np.minimum(cost, cost[0])) or np.ptp(cost)
    steep = (np.abs(np.diff(cost)) > _STEP * saving + line.samples.noise[1:]) & (np.fmin(cost[1:], cost[:-1]) < cost[0])
    wanted = steep | (line.crossed > 0)
    return (x[:-1][wanted, None] + np.diff(x)[wanted, None] * np.arange(1, 4) / 4).ravel()
