"""Prices many trial plans without a solver.

Each equation of a formulation, such as stock ending at 0, settles one decision. Those are found by Newton's
method around a forward pass, for all plans at once. The decisions left over are the ones to search.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import casadi as ca
import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import maximum_bipartite_matching, min_weight_full_bipartite_matching

from formulations.collocation.forward import ForwardPass
from formulations.modelling.compiled import Array, Bounds, Indices, finite, stack
from formulations.modelling.formulation import Formulation

_PASSES, _PATIENCE = 20, 4  # in all, and in a row that do not halve a plan's error
_IN_CYCLE, _IN_SCHEDULE = 160, 40  # the most equations that are solved together, unless each is alone
_NUDGE = 1e-7  # for finite differences
_DEAR = 30  # a plan that seems this many times the size of the first one's cost dearer is given up
_LANDS = 1e-7  # a step that leaves this share of a decision has reached 0, as a phase that is not needed does
_LAX = 0.03  # the loosest tolerance
_KNOWN = 0.2  # the error below which the first plan's cost may set the others' tolerance


@dataclass(frozen=True)
class Trials:
    """A row for each plan. The cost is NaN where a plan could not be priced."""

    points: Array
    cost: Array
    size: Array  # the sum of the cost terms' sizes
    noise: Array  # by how much the cost may be wrong
    gaps: Array  # of the constraints; 0 for the equations that were solved


class Balances:
    """The equations of a formulation, each matched to a decision that it settles. `axes` are the other decisions."""

    def __init__(
        self,
        formulation: Formulation,
        bounds: Bounds,
        centre: Array,
        pulse: Callable[[], None],
        *,
        dies_out: bool = False,
        loose: bool = False,
    ) -> None:
        """A decision is best settled if it is an event; or else if it is far from its bounds, and declared late.

        In a schedule, amounts are settled before times: between given ends, few lots would leave any plan.
        If demand `dies_out`, as it may in any cycle of a schedule, stock may rest just below 0. Otherwise that is a lot
        which has decayed before the end. If `loose`, only the model's physics is solved, and no imposed equation.
        """
        self.formulation, (self.lower, self.upper), self.pulse = formulation, bounds, pulse
        scheduled = formulation.builder.cycles is not None
        self._dies_out = dies_out or scheduled
        # Of its scale, the least size of a decision, for its relative step. A moment is no smaller for being near 0.
        self._least = np.full(formulation.decisions, 1e-3 if scheduled else 1e-9)
        for moment in formulation.builder.crossings:
            self._least[formulation.slots[moment]] = 1e-2
        free = np.flatnonzero(self.lower < self.upper)
        equations = np.flatnonzero((formulation.lower == formulation.upper) & ~(formulation.soft & loose))
        reads = formulation.remember("reads", lambda: _reads(formulation))[equations][:, free].tocsr()
        options = _options(formulation, reads, equations, free)
        matched = np.flatnonzero(maximum_bipartite_matching(options, perm_type="column") >= 0)
        self.scale = np.abs(formulation.describe_variables(centre)[3])
        room = finite(np.minimum(centre[free] - self.lower[free], self.upper[free] - centre[free]) / self.scale[free])
        declared = np.searchsorted([slot.stop for slot in formulation.slots.values()], free, side="right")
        is_time = timing(formulation)[free] if scheduled else 0
        cramped = (room < 1e-4) & np.isfinite(self.lower[free])
        rank = np.where(formulation.flags("event")[free], 1, 2 + is_time + 2 * cramped)
        reluctance = len(formulation.slots) * rank - declared + 1 / (2 + room.clip(0))
        reads, weights = reads[matched], options[matched].multiply(reluctance).tocsr()
        chosen = min_weight_full_bipartite_matching(weights)[1] if len(matched) else matched
        self.rows, self.settled, self.axes = equations[matched], free[chosen], np.delete(free, chosen)
        self.imposed = self.rows[formulation.soft[self.rows]]  # those that are no part of the model's physics
        self._reads = reads[:, chosen]
        self._separate = self._reads.nnz == len(chosen)
        self.solvable = self._separate or len(chosen) <= (_IN_SCHEDULE if scheduled else _IN_CYCLE)

    def price(self, points: Array, tolerance: float, *, against_first: bool = False) -> Trials:
        """With `against_first`, the further a plan's cost lies above the first plan's, the less exact it need be."""
        count, terms, points = len(points), len(self.formulation.builder.costs), points.copy()
        forward, plans = ForwardPass(self.formulation, count), np.arange(count)  # the plans still being worked on
        cost, sizes, noise = np.full((3, count), np.nan)
        gaps = np.zeros((count, len(self.formulation.lower)))
        before, idle = np.full((2, count), np.inf), np.zeros(count)  # two passes back, since Newton may oscillate
        first_cost, first_size = np.inf, 1.0
        for number in range(1, _PASSES + 1):
            self.pulse()
            forward.run(now := points[plans], plans)
            values = self._values(now)
            total, size = values[:, :terms].sum(axis=1), np.abs(values[:, :terms]).sum(axis=1) + 1e-300
            if against_first and plans[0] == 0:
                first_cost, first_size = total[0], size[0]
            dearer = (total - first_cost) / first_size
            allowed = np.fmin(np.fmax(1e-3 * dearer, tolerance), _LAX)

            # A Newton step and a finer mesh go together, so that neither is wasted on the other's error.
            step = self._newton(forward, now, values[:, terms + self.rows])
            moving = (np.abs(step) / self._sizes(now)).max(axis=1, initial=0.0)
            error = np.maximum(forward.refine(np.maximum(allowed, np.fmin(moving / 100, _LAX))), moving)
            if against_first and plans[0] == 0 and not error[0] < _KNOWN:  # no plan is dear against a wild figure
                allowed[:], dearer[:], first_cost = tolerance, 0.0, np.inf
            done = error <= (allowed if number < _PASSES else np.maximum(allowed, 1e-3))
            physical = ~forward.negative(dies_out=self._dies_out) & self._runs_forwards(now)
            cost[plans], sizes[plans] = np.where(done & physical, total, np.nan), size
            noise[plans], gaps[plans] = 3 * np.maximum(error, allowed) * size, values[:, terms:]
            share = self._room(now, step)
            moved = now[:, self.settled] + np.where(done[:, None], 0.0, share[:, None] * step)
            emptied = (self.lower[self.settled] == 0) & (np.abs(moved) <= _LANDS * np.abs(now[:, self.settled]))
            now[:, self.settled] = np.where(emptied, 0.0, moved)
            points[plans] = now

            # Give up on the plans that make no headway, and on those that are plainly far too dear.
            progress = np.where(share < 1, share * moving, error)  # a step that is cut short closes in on a limit
            idle[plans] = (idle[plans] + 1) * ((progress > before[:, plans].min(axis=0) / 2) | (progress < 1e-8))
            before[number % 2, plans] = progress
            dear = (dearer > _DEAR) & (moving < 0.5) & (number > 2)
            if not len(plans := plans[~done & ~dear & np.isfinite(error + total) & (idle[plans] < _PATIENCE)]):
                break
        gaps[:, self.rows] = 0.0
        return Trials(points, np.where(np.isfinite(cost + gaps.sum(axis=1)), cost, np.nan), sizes, noise, gaps)

    def _values(self, points: Array) -> Array:
        return self.formulation.evaluate("objective", lambda: self.formulation.objective_and_gaps, points)

    def lengths(self, points: Array) -> Array:
        """Of each phase, for each plan."""
        phases = self.formulation.phases
        return self.formulation.evaluate("lengths", lambda: stack((p.end - p.start).sx for p in phases), points)

    def _runs_forwards(self, points: Array) -> Array:
        lengths = self.lengths(points)
        return (lengths >= -1e-6 * np.abs(lengths).max(axis=1, initial=0.0, keepdims=True)).all(axis=1)

    def _sizes(self, points: Array) -> Array:
        values = np.abs(points[:, self.settled])
        return values + np.where(values, self._least[self.settled], 1e-3) * self.scale[self.settled] + 1e-300

    @cached_property
    def _colours(self) -> Indices:
        """For each settled decision, a group to be nudged with. No equation reads two of a group."""
        colours = np.zeros(len(self.settled), dtype=int)
        for at, meets in enumerate(() if self._separate else (self._reads.T @ self._reads).toarray() > 0):
            colours[at] = np.setdiff1d(np.arange(at + 1), colours[:at][meets[:at]])[0]
        return colours

    def _newton(self, forward: ForwardPass, points: Array, residuals: Array) -> Array:
        """The full step in the settled decisions, from finite differences."""
        if not (count := len(self.settled)):
            return residuals
        nudges, slopes = _NUDGE * self._sizes(points), []
        for group in (self._colours == colour for colour in range(self._colours.max() + 1)):
            nudged = points.copy()
            nudged[:, self.settled[group]] += nudges[:, group]
            forward.rerun(nudged)
            slopes.append(self._values(nudged)[:, len(self.formulation.builder.costs) + self.rows] - residuals)
        if self._separate:  # where an equation is flat, the step is long, and `_room` cuts it
            return -residuals * nudges / np.where(slopes[0] == 0, 1e-30 * residuals + 1e-300, slopes[0])
        jacobian = finite(np.stack(slopes, axis=-1))[..., self._colours] * self._reads.toarray()
        size = np.abs(jacobian).max(axis=2, keepdims=True) + 1e-300
        jacobian, residuals = jacobian / size + 1e-13 * np.eye(count), residuals[..., None] / size
        try:
            return -np.linalg.solve(jacobian, residuals)[..., 0] * nudges
        except np.linalg.LinAlgError:  # one singular plan must not spoil the rest
            return -(np.linalg.pinv(jacobian) @ residuals)[..., 0] * nudges

    def _room(self, points: Array, step: Array) -> Array:
        """The share of each plan's step that keeps it within its bounds, and no phase running backwards."""

        def margins(at: Array) -> Array:
            settled = at[:, self.settled]
            return np.hstack([settled - self.lower[self.settled], self.upper[self.settled] - settled, self.lengths(at)])

        moved = points.copy()
        moved[:, self.settled] += step
        before, after = margins(points), margins(moved)
        return np.where((after < -_LANDS * before) & (before > 0), 0.95 * before / (before - after), 1.0).min(
            axis=1, initial=1.0
        )


def settling(formulation: Formulation, bounds: Bounds, centre: Array, pulse: Callable[[], None]) -> Balances | None:
    """The balances, if they leave no decision free. Counting the equations rules most problems out at once."""
    if np.count_nonzero(formulation.lower == formulation.upper) < np.count_nonzero(bounds[0] < bounds[1]):
        return None
    return None if len((balances := Balances(formulation, bounds, centre, pulse)).axes) else balances


def idle_equations(formulation: Formulation, equal: Array, free: Array) -> Indices:
    """Those of the constraint rows in a mask that read none of the decisions in another."""
    moved = formulation.remember("reads", lambda: _reads(formulation)) @ free[: formulation.decisions].astype(float)
    return np.flatnonzero(equal[: len(moved)] & (moved == 0))


def timing(formulation: Formulation) -> Array:
    """Which decisions say when a phase starts or ends."""

    def find() -> Array:
        limits = stack(limit.sx for phase in formulation.phases for limit in (phase.start, phase.end))
        return np.array(ca.which_depends(limits, formulation.point[: formulation.decisions], 1, False), dtype=int)

    return formulation.remember("timing", find)


def _options(formulation: Formulation, reads: sparse.csr_array, equations: Indices, free: Indices) -> sparse.csr_array:
    """Which decisions each equation may settle.

    A crossing and a stand-in each go with their own, though a crossing's reads the whole cycle to size itself.
    """
    if not (pairs := formulation.builder.crossings | formulation.builder.foreseen):
        return reads
    by_row, by_column = np.zeros(len(formulation.lower)), np.zeros(formulation.decisions)
    for number, (name, balance) in enumerate(pairs.items(), 1):
        by_row[formulation.rows[balance]] = by_column[formulation.slots[name]] = number
    row, column = reads.nonzero()
    own = by_row[equations[row]] == by_column[free[column]]
    return sparse.csr_array((np.ones(own.sum()), (row[own], column[own])), shape=reads.shape)


def _reads(formulation: Formulation) -> sparse.csr_array:
    """Which decisions each constraint row depends on, directly or through the phases, and not just by a comparison."""

    def matrix(rows: Indices, columns: Indices, height: int) -> sparse.csr_array:
        return sparse.csr_array((np.ones(len(rows)), (rows, columns)), shape=(height, formulation.size))

    through = sparse.eye_array(formulation.decisions, format="csr")  # a row for each unknown so far
    for phase in formulation.phases:
        inputs, unknowns = formulation.input_pattern(phase, smoothly=True)
        states, totals = (
            matrix(inputs[some] % phase.replicas, unknowns[some], phase.replicas)[:, : through.shape[0]] @ through
            for some in (np.isin(inputs // phase.replicas, phase.steering_columns), slice(None))
        )
        outputs = [states] * len(phase.final) + [totals] * len(phase.total) + [states] * len(phase.peaks)
        through = sparse.vstack([through, *outputs], format="csr")
    return (matrix(*formulation.smooth_pattern, len(formulation.lower)) @ through).sign()
