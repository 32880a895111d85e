"""Looks before descending: prices many plans around one, without a solver.

Each free decision is moved over orders of magnitude while the others keep their ratio to the model's guess.
Points are then added where a switch changes option and where the cost may dip, until the valleys are plain.
"""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import replace
from functools import cached_property

import casadi as ca
import numpy as np

from formulations.collocation.balances import Balances
from formulations.errors import InputError
from formulations.local import switches
from formulations.local.admissible import warnings_about
from formulations.local.job import Job
from formulations.local.trust_region import LEVEL
from formulations.modelling.builder import CYCLE_END
from formulations.modelling.compiled import Array, Bounds, excess, finite
from formulations.modelling.formulation import Formulation
from formulations.search.lines import Line, Samples

AXES = 32  # the most decisions that are scanned one by one; the rest are only sampled
MANY = 100  # replicas, past which each plan is dear to price
_TOLERANCE = 1e-7
# Orders of magnitude from a decision's guess. A model's own guess is good, and a user's may be a mere 1.
_OUTWARDS = np.array([0.125, 0.25, 0.375, 0.5, 0.625, 0.75, 1, 1.25, 1.5, 2, 2.5, 3])
_OWN, _ADDED = np.r_[-_OUTWARDS[::-1], 0, _OUTWARDS], np.arange(-5, 7.1, 0.125)
_FURTHEST = 12  # orders of magnitude, for a cost that keeps falling
_FADED = 5  # and for a cycle under fading demand. Further out, a stock that is only rounding shows in the cost.
PLATEAU = 30  # past this many times its guess, ripples in a cycle's cost are not looked into
_ZOOMS = 6
_BUDGET = 60_000  # plans times replicas, in one pass


def spread(unit: float, low: float, high: float, orders: Array, evenly: int) -> Array:
    """Values at these orders of magnitude from `unit`, of either sign, and `evenly` more between finite bounds."""
    values = np.r_[0.0, unit * 10**orders, -unit * 10**orders, low, high]
    values = np.r_[values, np.linspace(low, high, evenly)] if np.isfinite(high - low) else values
    return np.unique(values[np.isfinite(values) & (low <= values) & (values <= high)])


class Scan:
    """Plans around `centre`. `axes` are the decisions that remain free once the balances are solved.

    A problem is `rough`, and is scanned more closely, unless it is a model with broad valleys, under constant laws
    and without swaps.
    """

    def __init__(
        self,
        job: Job,
        formulation: Formulation,
        bounds: Bounds,
        centre: Array,
        skipped: Collection[str] = (),
        *,
        loose: bool = False,
    ) -> None:
        """The variables that are `skipped` are no axes, and follow the centre. `loose` is as for `Balances`."""
        self.job, self.formulation, self.bounds, self.centre, self._skipped = job, formulation, bounds, centre, skipped
        dies_out = any(hint.dies_out for hint in job.spec.hints)
        self.balances = Balances(formulation, bounds, centre, job.clock.pulse, dies_out=dies_out, loose=loose)
        self.axes = [axis for axis in self.balances.axes.tolist() if self.varies(axis)]
        self.added = [axis for axis in self.axes if formulation.name_at(axis) in job.spec.variables]  # by the user
        self.alone = len(self.balances.axes) == 1  # one line then shows every plan
        self.positive = formulation.flags("positive") & (bounds[0] <= 0)
        self.replicas = max((phase.replicas for phase in formulation.phases), default=1)
        self.timed, spec = any(phase.reads_time for phase in formulation.phases), job.spec
        scores = (switch.scores for switch in formulation.switches)
        self._nested = formulation.builder.has_cusps or formulation.remember(
            "nested", lambda: any(ca.depends_on(s, formulation.builder.frozen) for s in scores)
        )
        swapped = spec.variables or any(spec.costs.values()) or any(spec.constraints.values())
        self.rough = bool(self.timed or swapped or formulation.switches or not spec.model.broad_valleys)
        self.priced, self.complete = 0, True
        self.fading = next((axis for axis in self.axes if self.positive[axis] and dies_out), None)  # the cycle
        self._followed: list[Array] = []

    def around(self, centre: Array, *, loose: bool = False) -> Scan:
        return Scan(self.job, self.formulation, self.bounds, centre, self._skipped, loose=loose)

    @cached_property
    def switched(self) -> bool:
        """Whether an imposed equation that is solved has cases, of which a scan follows only some."""
        imposed = self.formulation.gaps[self.balances.imposed.tolist()]
        return any(ca.depends_on(imposed, ca.vec(switch.selector)) for switch in self.formulation.switches)

    def varies(self, at: int) -> bool:
        """Whether a decision is the scan's to move."""
        return self.formulation.name_at(at) not in self._skipped

    def affordable(self, count: int) -> int:
        """So many random plans, or fewer if each has many replicas."""
        return max(min(count, 4000 // self.replicas), 1)

    def price(self, given: Array, tolerance: float = _TOLERANCE) -> Samples:
        """A plan for each row of decisions, in which NaN stands for those that follow."""
        given = np.vstack([np.full((1, given.shape[1]), np.nan), given])
        if (axis := self.fading) is not None and (longer := given[:, axis] > self.centre[axis]).any():
            known = self._outwards(axis)
            for at in self.balances.settled:
                given[longer, at] = np.interp(given[longer, axis], known[:, axis], known[:, at])
        return self._from(given, tolerance)

    def has_plan(self) -> bool:
        """Whether the balances can be solved from the centre, whatever the other constraints say."""
        return bool(np.isfinite(self.balances.price(self.centre[None], _TOLERANCE).cost[0]))

    def _outwards(self, axis: int) -> Array:
        """Ever longer cycles, each settled from the one before.

        Once demand has faded, the lot no longer grows with the cycle. A lot that starts far from right only decays,
        until its balance is too flat to settle it.
        """
        if not self._followed:
            self._followed = [self.centre]
            for value in self.centre[axis] * 10**_OUTWARDS:
                given = np.full((2, len(self.positive)), np.nan)
                given[1, self.balances.settled], given[1, axis] = self._followed[-1][self.balances.settled], value
                found = self._from(given, _TOLERANCE)
                self._followed += list(found.points[np.isfinite(found.cost)])
        return np.array(self._followed)

    def _from(self, given: Array, tolerance: float) -> Samples:
        return self.settle(self.formulation.guessed(self.centre, given, self.bounds, in_proportion=True), tolerance)

    def settle(self, points: Array, tolerance: float = _TOLERANCE) -> Samples:
        """The plans that these points lead to once the balances are solved. The first only sets the scale."""
        formulation, found = self.formulation, self.balances.price(points, tolerance, against_first=True)
        self.priced += len(points) - 1
        typical = finite(np.abs(found.points[0, : formulation.size]))
        scales = formulation.gap_scales(found.points[0], typical)
        broken = excess(found.gaps, formulation.lower, formulation.upper) / np.where(scales > 0, scales, 1.0)
        violation = np.where(broken > 10 * tolerance, broken, 0.0).sum(axis=1)
        cases = switches.cases(formulation, found.points)
        return Samples(found.points, found.cost, found.size, found.noise, violation, cases)[1:]

    def _unit(self, axis: int) -> float:
        own = abs(self.centre[axis]) * self.positive[axis] or self.balances.scale[axis]
        return float(own or finite(self.bounds[1] - self.bounds[0])[axis] or 1.0)

    def _grid(self, axis: int) -> Array:
        orders = _OWN
        if added := self.job.spec.variables.get(self.formulation.name_at(axis)):
            # The guess may have been moved far down, and the line must still reach as high as it would have. A sum
            # of money, in whatever currency, may be as large as the cost.
            cost = finite(np.array(self.formulation.cost_size(self.centre)))
            highest = max(np.abs(added.guess).max(), 10 * cost / 10 ** _ADDED[-1])
            lowered = np.log10(np.clip(highest / self._unit(axis), 1, 10.0**_FURTHEST))
            orders = np.r_[_ADDED, _ADDED[-1] + np.arange(0.125, lowered + 0.1, 0.125)]
        if self.replicas > MANY:
            orders = orders[orders % 1 == 0] if self.rough else np.array([-3.0, -1, 0, 1, 2, 3])
        values = spread(self._unit(axis), self.bounds[0][axis], self.bounds[1][axis], orders, 25)
        if self.formulation.variant.lone_cycle:  # the decision may be a time, and laws may swing within the cycle
            start, end = (self.centre[self.formulation.slots[name]] for name in ("start_time", CYCLE_END))
            times = self.centre[axis] + (end - start) * np.linspace(-1, 1, 65)
            values = np.r_[values, times.clip(self.bounds[0][axis], self.bounds[1][axis])]
        return np.union1d(values[values > 0] if self.positive[axis] else values, self.centre[axis])

    def cloud(self, count: int) -> Samples:
        """Plans in which all the free decisions move at once. The draw is the same every time."""
        count, random = self.affordable(count), np.random.default_rng(0)
        given = np.full((count, len(self.positive)), np.nan)
        for axis in self.axes:
            grid = self._grid(axis)
            given[:, axis] = np.interp(random.beta(2, 2, len(given)), np.linspace(0, 1, len(grid)), grid)
        return self.price(given)

    def lines(self, axes: list[int], depth: int) -> list[Line]:
        """The cost along each of these axes. Gaps where it may dip are quartered up to `depth` times."""
        lines: dict[int, Line] = {}
        wanted, counts = {axis: self._grid(axis) for axis in axes}, dict.fromkeys(axes, 0)
        zoomed = np.where(self.positive, PLATEAU * self.formulation.describe_variables(self.centre)[2], np.inf)
        for zoom in range(_ZOOMS + 1):
            along = np.repeat(list(wanted), [len(values) for values in wanted.values()])
            if not len(along) or (zoom and len(along) * self.replicas > _BUDGET):
                self.complete &= not len(along)
                break
            given = np.full((len(along), len(self.positive)), np.nan)
            given[np.arange(len(along)), along] = np.concatenate(list(wanted.values()))
            found = self._cheaper_way(given, along)
            for axis in [axis for axis in axes if len(wanted[axis])]:
                samples = found[along == axis] + lines[axis].samples if zoom else found[along == axis]
                lines[axis] = line = self.admissible(Line(axis, self._unit(axis), samples))
                before, counts[axis] = counts[axis], sum(1 for _ in line.valleys())
                plain = counts[axis] <= max(before, 1) and zoom >= 2 * self.rough
                up_to = -np.inf if plain or zoom >= depth else zoomed[axis]
                edges = self.rough and self.positive[axis] and zoom < depth  # plans may last only for a while
                wanted[axis] = np.r_[line.between(4, up_to, nested=self._nested, edges=edges), self._beyond(line)]
        return list(lines.values())

    def _cheaper_way(self, given: Array, along: Array) -> Samples:
        """A longer cycle is also priced with the other decisions as they are, since a shortage need not grow."""
        if len(self.axes) == 1:
            return self.price(given)
        beyond = np.nanmax(given, axis=1) > (4 if self.timed else 1) * self.centre[along]
        longer = np.flatnonzero(self.positive[along] & beyond)
        held = given[longer]
        held[:, self.axes] = np.where(np.isnan(held[:, self.axes]), self.centre[self.axes], held[:, self.axes])
        found = self.price(np.vstack([given, held]))
        rows, others = np.arange(len(given)), len(given) + np.arange(len(longer))
        costs = np.where(found.feasible, found.cost, np.inf)
        wins = costs[others] < costs[longer]
        for axis in np.unique(along[longer]):  # once holding pays, it is not given up for a plan that failed to price
            own = along[longer] == axis
            wins[own] |= np.maximum.accumulate(wins[own]) & np.isnan(found.cost[others[own]])
        rows[longer] = np.where(wins, others, longer)
        return found[rows]

    def open_ends(self, axis: int) -> list[int]:
        """The ends of an axis, 0 and -1, at which it may run off."""
        below, above = self.positive[axis] or np.isinf(self.bounds[0][axis]), np.isinf(self.bounds[1][axis])
        return [end for end, is_open in ((0, below), (-1, above)) if is_open]

    def _beyond(self, line: Line) -> Array:
        """Values further out, where the cost is still falling steeply.

        A large constant cost can hide a valley that is yet to come. So any fall counts for a shrinking cycle, and
        for a decision other than a cycle, any fall that is greater than the one before.
        """
        found = [np.empty(0)]
        for end in self.open_ends(line.axis):
            tail, value = line.tail(end), line.values[end]
            furthest = _FADED if end and line.axis == self.fading else _FURTHEST
            if tail and line.values[tail[0]] == value and abs(np.log10(abs(value) / line.unit)) < furthest:
                first, before, last = tail[1]
                steps = np.arange(0.5, 3.1, 0.5) * (-1 if end == 0 and value > 0 else 1)
                any_fall = end == 0 if self.positive[line.axis] else before - last > first - before
                if before - last > (2 * line.samples.noise[tail[0]] if any_fall else LEVEL * abs(last)):
                    found.append(value * 10**steps)
        return np.concatenate(found)

    def loses(self, line: Line) -> bool:
        """Whether a line's prices give out before its top, where neither a constraint nor a law's range ends it."""
        s, priced = line.samples, np.flatnonzero(np.isfinite(line.samples.cost))
        return bool(len(priced) and np.isnan(s.cost[-1]) and s.feasible[priced[-1]]) and self.in_range(s.points[-1])

    def in_range(self, point: Array) -> bool:
        """Whether every law and parameter is valid in a plan."""
        try:
            warnings_about(self.job.spec, self.formulation.results(point)[2])
        except InputError:
            return False
        return True

    def admissible(self, line: Line) -> Line:
        """With no cost for the plans that are cheap only because a law or a parameter has left its range."""
        s = line.samples
        good = int(np.abs(line.values - self.centre[line.axis]).argmin())
        bad = int(np.where(s.feasible, s.cost, np.inf).argmin())
        if not self.rough or not s.feasible[bad] or self.in_range(s.points[bad]) or not self.in_range(s.points[good]):
            return line
        while abs(bad - good) > 1:
            middle = (good + bad) // 2
            good, bad = (middle, bad) if self.in_range(s.points[middle]) else (good, middle)
        beyond = np.arange(len(s.cost)) >= bad if good < bad else np.arange(len(s.cost)) <= bad
        return self.admissible(Line(line.axis, line.unit, replace(s, cost=np.where(beyond, np.nan, s.cost))))
