"""A phase's mesh: replicas cut into segments at the laws' breaks, and segments divided into elements.

Collocation is accurate only where the rates are smooth, and its error estimate is honest only where they hold no
surprise between its points. `cut` sees to both: it cuts at every jump and kink, and around every narrow feature.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from formulations.collocation.kernel import InnerCuts, Kernel
from formulations.collocation.rules import Rule
from formulations.modelling.compiled import Array, Indices, finite
from formulations.modelling.features import around
from formulations.modelling.phases import END, START
from formulations.modelling.roots import NEVER

_TOGETHER = 1e-2  # cuts this share of the crossing distance apart are crossed as one
_ANCHORED = 0.05  # an anchor is used if a feature lies this near it, relative to a phase's length


@dataclass(frozen=True, eq=False)
class Segments:
    """Stretches over which the laws are smooth. Times are indices into the phase's inputs, then `cuts`."""

    replica: Indices
    left: Indices
    right: Indices
    cuts: Array = field(default_factory=lambda: np.empty(0))
    # Pairs (later, earlier) that keep each end, and each break that moves, between its neighbours during a solve.
    guards: Indices = field(default_factory=lambda: np.empty((0, 2), dtype=np.intp))
    inner_cuts: InnerCuts = ()  # the kernel's, on which the NLP's structure depends too

    @cached_property
    def layout(self) -> Hashable:
        return self.left.tobytes(), self.right.tobytes(), self.guards.tobytes(), len(self.cuts), self.inner_cuts

    def times(self, table: Array) -> Array:
        return np.concatenate([table.ravel(), self.cuts])

    def unguarded(self, knots: Array, table: Array) -> Segments:
        """Without the guards at these knots, if they are all the guards that there are."""
        only_knots = (self.guards >= table.size).any(axis=1).all() and np.isin(self.cuts, knots).all()
        return replace(self, guards=self.guards[:0]) if only_knots else self

    def matches(self, other: Segments) -> bool:
        close = np.abs(self.cuts - other.cuts) <= 1e-12 * np.abs(self.cuts) if self.layout == other.layout else None
        return close is not None and bool(close.all())


@dataclass(frozen=True, eq=False)
class Mesh:
    """Elements in order of replica and time, each from `low` to `high` as shares of its segment.

    Being shares, they stretch with a segment whose ends are decisions, so one mesh serves a whole solve.
    """

    segments: Segments
    rule: Rule
    segment: Indices
    low: Array
    high: Array
    marks: Array = field(default_factory=lambda: np.empty(0))  # wandering kinks, as segment + share
    peaks: Indices = field(default_factory=lambda: np.empty(0, dtype=np.intp))  # nodes; see `nodes`

    @classmethod
    def even(cls, segments: Segments, rule: Rule, pieces: int) -> Mesh:
        index = np.arange(len(segments.replica) * pieces)
        return cls(segments, rule, index // pieces, index % pieces / pieces, (index % pieces + 1) / pieces)

    @cached_property
    def replica(self) -> Indices:
        return self.segments.replica[self.segment]

    @cached_property
    def firsts(self) -> Indices:
        """Each replica's first element."""
        return self.replica.searchsorted(np.arange(self.replica[-1] + 1))

    @cached_property
    def lasts(self) -> Indices:
        return np.append(self.firsts[1:], len(self.replica)) - 1

    @cached_property
    def nodes(self) -> Indices:
        """The node at which each element starts; it ends at the next. A replica has a node more than elements."""
        return np.arange(len(self.replica)) + self.replica

    @cached_property
    def layout(self) -> Hashable:
        """Equal for meshes that give NLPs of one structure."""
        return self.segments.layout, self.rule, self.segment.tobytes(), self.peaks.tobytes()

    def split(self, elements: Indices, at: Array) -> Mesh:
        """With a new boundary in each of these elements, at these shares of their segments."""
        segment, low = np.r_[self.segment, self.segment[elements]], np.r_[self.low, at]
        order = np.lexsort((low, segment))
        segment, low = segment[order], low[order]
        high = np.where(np.diff(segment, append=-1) == 0, np.roll(low, -1), 1.0)
        return replace(self, segment=segment[high > low], low=low[high > low], high=high[high > low])


def sign_changes(curves: Callable[[Indices, Array], Array], count: int, samples: int) -> tuple[Indices, Array]:
    """Where any column of `curves(row, share)` changes sign, for `count` rows and shares from 0 to 1."""
    grid = np.linspace(0, 1, samples)
    values = curves(np.repeat(np.arange(count), samples), np.tile(grid, count)).reshape(count, samples, -1)
    above, defined, sizes = values > 0, np.isfinite(values), np.abs(finite(values))
    resting = sizes < 1e-13 * sizes.max(axis=(0, 1), initial=0.0)  # as stock does on a level: the sign is rounding
    changes = (above[:, 1:] != above[:, :-1]) & ~(resting[:, 1:] & resting[:, :-1])
    row, cell, column = np.nonzero(changes & defined[:, 1:] & defined[:, :-1])
    low, high, side = grid[cell], grid[cell + 1], above[row, cell, column]
    for _ in range(50 if len(row) else 0):
        middle = (low + high) / 2
        same = (curves(row, middle)[np.arange(len(row)), column] > 0) == side
        low, high = np.where(same, middle, low), np.where(same, high, middle)
    return row, high


def _known_times(kernel: Kernel, table: Array, knots: Array, reach: float) -> tuple[Indices, Array]:
    """The replica and time of table knots, curved kinks and narrow features, in and around each replica."""
    start, end = table[START], table[END]
    replica, time = around(knots, start, end)
    if kernel.fixed_features:
        row, at = kernel.fixed_features.cuts(start, end, table[kernel.phase.argument_columns].T, reach)
        replica, time = np.r_[replica, row], np.r_[time, at]
    return replica, time


def _stated_times(kernel: Kernel, table: Array, reach: float) -> Indices:
    """The inputs that are breaks, or anchors of features that are narrow. A cut there moves with the feature."""
    phase, replicas = kernel.phase, table.shape[1]
    breaks = np.arange(phase.break_columns.start * replicas, phase.break_columns.stop * replicas)
    anchors = np.arange(phase.break_columns.stop * replicas, table.size)
    anchors = anchors[np.abs(table.ravel()[anchors] - table[START, anchors % replicas]) < 1e3 * reach]
    if len(anchors):
        near = table.ravel()[anchors, None] + _ANCHORED * reach * np.array([-1, 1])
        arguments = table[phase.argument_columns].T
        anchors = anchors[kernel.wandering_features.crowded(anchors % replicas, near, arguments, reach)]
    return np.concatenate([breaks, anchors])


def cut(kernel: Kernel, table: Array, knots: Array, reach: float, crossing: Array | None = None) -> Segments:
    """Cut each replica of the table at its breaks, and around its narrow features.

    `reach` is a usual length of the phase. `crossing` has the table's shape: an end counts as across the nearest
    cut if that is closer than the entry of either.
    """
    replicas, uncut = table.shape[1], whole(table.shape[1])
    if kernel.inner_cuts:
        uncut = replace(uncut, inner_cuts=kernel.inner_cuts)
    if len(table) == kernel.phase.argument_columns.stop and not len(knots) and not kernel.fixed_features:
        return uncut
    known_replica, known = _known_times(kernel, table, knots, reach)
    symbolic = _stated_times(kernel, table, reach)
    if not len(known) and not len(symbolic):
        return uncut
    index = np.r_[symbolic, table.size + np.arange(len(known))]
    replica, time = np.r_[symbolic % replicas, known_replica], np.r_[table.ravel()[symbolic], known]
    order = np.lexsort((time, replica))
    order = order[np.abs(time[order]) < NEVER / 10]
    distinct = (np.diff(replica[order], prepend=-1) != 0) | (np.diff(time[order], prepend=0) > 1e-12 * reach)
    kept = np.minimum.reduceat(order, np.flatnonzero(distinct))  # of equal times, a stated one is exact
    index, replica, time = index[kept], replica[kept], time[kept]
    if crossing is not None:
        order = _stepped_over(replica, time, np.r_[crossing.ravel(), np.zeros(len(known))][index])
        index, replica, time = index[order], replica[order], time[order]
    passed, guards = {}, []
    for end in (START, END):
        passed[end] = time <= table[end, replica]
        if crossing is not None:
            within = np.maximum(crossing[end, replica], np.r_[crossing.ravel(), np.zeros(len(known))][index])
            passed[end] ^= _crossed(replica, time - table[end, replica], within)
        same_replica = np.diff(replica) == 0
        before = passed[end] & ~np.r_[same_replica & passed[end][1:], False][: len(replica)]
        after = ~passed[end] & ~np.r_[False, same_replica & ~passed[end][:-1]][: len(replica)]
        guards += [
            np.c_[end * replicas + replica[before], index[before]],
            np.c_[index[after], end * replicas + replica[after]],
        ]
    inside, every = passed[END] & ~passed[START], np.arange(replicas)
    moves = np.isin(index, kernel.reads[0])
    beside = np.flatnonzero(inside[1:] & inside[:-1] & (np.diff(replica) == 0) & (moves[1:] | moves[:-1]))
    guards.append(np.c_[index[beside + 1], index[beside]])
    left = np.r_[START * replicas + every, index[inside]][np.argsort(np.r_[every, replica[inside]], kind="stable")]
    right = np.r_[index[inside], END * replicas + every][np.argsort(np.r_[replica[inside], every], kind="stable")]
    found = _compact(np.sort(np.r_[every, replica[inside]]), left, right, np.concatenate(guards), table.size, known)
    return replace(found, inner_cuts=kernel.inner_cuts)


def _stepped_over(replica: Indices, time: Array, within: Array) -> Indices:
    """An order of the cuts in which each break that moves has changed places with a cut that it touches."""
    touching = (np.diff(replica) == 0) & (np.diff(time) < np.maximum(within[1:], within[:-1]))
    first, order = np.flatnonzero(touching & ~np.r_[False, touching[:-1]]), np.arange(len(time))
    order[first], order[first + 1] = first + 1, first
    return order


def _crossed(replica: Indices, ahead: Array, within: Array) -> Array:
    """The cut that each replica's end touches, with those so close behind it that a step to them would gain nothing."""
    distance = np.where(np.abs(ahead) < within, np.abs(ahead), np.inf)
    order = np.lexsort((distance, replica))
    nearest = order[np.searchsorted(replica, replica)]
    return ((ahead > 0) == (ahead[nearest] > 0)) & (distance < distance[nearest] + _TOGETHER * within)


def _compact(replica: Indices, left: Indices, right: Indices, guards: Indices, inputs: int, known: Array) -> Segments:
    """Keep only the known times that are used, so that equal meshes are laid out alike."""
    used = np.unique(np.r_[left, guards.ravel()])
    used = used[used >= inputs]

    def renumber(index: Indices) -> Indices:
        return np.where(index < inputs, index, inputs + np.searchsorted(used, index))

    return Segments(replica, renumber(left), renumber(right), known[used - inputs], renumber(guards))


def whole(replicas: int) -> Segments:
    """Each replica as one segment."""
    every = np.arange(replicas)
    return Segments(every, START * replicas + every, END * replicas + every)
