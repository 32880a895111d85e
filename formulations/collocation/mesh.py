"""A phase's mesh: replicas cut into segments at the laws' breaks, and segments divided into elements."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from formulations.collocation.kernel import Kernel
from formulations.collocation.rules import Rule
from formulations.modelling.compiled import Array, Indices
from formulations.modelling.phases import END, START


@dataclass(frozen=True, eq=False)
class Segments:
    """Stretches over which the laws are smooth. Times are indices into the phase's inputs, then `cuts`."""

    replica: Indices
    left: Indices
    right: Indices
    cuts: Array = field(default_factory=lambda: np.empty(0))
    # Pairs (later, earlier) that keep each end of a replica between its neighbouring breaks during a solve.
    guards: Indices = field(default_factory=lambda: np.empty((0, 2), dtype=np.intp))

    @cached_property
    def layout(self) -> Hashable:
        return self.left.tobytes(), self.right.tobytes(), self.guards.tobytes(), len(self.cuts)

    def times(self, table: Array) -> Array:
        return np.concatenate([table.ravel(), self.cuts])

    def matches(self, other: Segments) -> bool:
        close = np.abs(self.cuts - other.cuts) <= 1e-12 * np.abs(self.cuts) if self.layout == other.layout else None
        return close is not None and bool(close.all())


@dataclass(frozen=True, eq=False)
class Mesh:
    """Elements in order of replica and time, each from `low` to `high` as shares of its segment."""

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
        return np.flatnonzero(np.diff(self.replica, prepend=-1))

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
    above, defined = values > 0, np.isfinite(values)
    row, cell, column = np.nonzero((above[:, 1:] != above[:, :-1]) & defined[:, 1:] & defined[:, :-1])
    low, high, side = grid[cell], grid[cell + 1], above[row, cell, column]
    for _ in range(50 if len(row) else 0):
        middle = (low + high) / 2
        same = (curves(row, middle)[np.arange(len(row)), column] > 0) == side
        low, high = np.where(same, middle, low), np.where(same, high, middle)
    return row, high


def _known_times(kernel: Kernel, table: Array, knots: Array, reach: float) -> tuple[Indices, Array]:
    """The replica and time of table knots and of roots of curved kinks, in and around each replica."""
    start, end, replicas = table[START], table[END], table.shape[1]
    first = np.maximum(np.searchsorted(knots, start) - 2, 0)
    counts = np.maximum(np.minimum(np.searchsorted(knots, end) + 2, len(knots)) - first, 0)
    replica = np.repeat(np.arange(replicas), counts)
    time = knots[np.arange(counts.sum()) + np.repeat(first - (np.cumsum(counts) - counts), counts)]
    if (kinks := kernel.fixed_kinks) is not None:
        low, span, arguments = start - reach, end - start + 2 * reach, table[kernel.phase.argument_columns].T

        def curves(row: Indices, share: Array) -> Array:
            zeros = np.zeros((len(row), 1 + kernel.states))
            return kinks(np.column_stack([low[row] + share * span[row], zeros, arguments[row]]))

        row, share = sign_changes(curves, replicas, max(257, 8192 // replicas))
        replica, time = np.r_[replica, row], np.r_[time, low[row] + share * span[row]]
    return replica, time


def cut(kernel: Kernel, table: Array, knots: Array, reach: float, crossing: Any = None) -> Segments:
    """Cut each replica at its breaks. An end within `crossing[START or END]` of a break counts as across it."""
    replicas, first_break = table.shape[1], kernel.phase.argument_columns.stop
    if len(table) == first_break and not len(knots) and kernel.fixed_kinks is None:
        return whole(replicas)
    known_replica, known = _known_times(kernel, table, knots, reach)
    symbolic = np.arange(first_break * replicas, table.size)
    index = np.r_[symbolic, table.size + np.arange(len(known))]
    replica, time = np.r_[symbolic % replicas, known_replica], np.r_[table.ravel()[symbolic], known]
    order = np.lexsort((time, replica))
    order = order[np.abs(time[order]) < 1e99]
    distinct = (np.diff(replica[order], prepend=-1) != 0) | (np.diff(time[order], prepend=0) > 1e-12 * reach)
    index, replica, time = (part[order[distinct]] for part in (index, replica, time))
    passed, guards = {}, []
    for end in (START, END):
        passed[end] = time <= table[end, replica]
        if crossing is not None:
            passed[end] ^= np.abs(time - table[end, replica]) < crossing[end][replica]
        same_replica = np.diff(replica) == 0
        before = passed[end] & ~np.r_[same_replica & passed[end][1:], False][: len(replica)]
        after = ~passed[end] & ~np.r_[False, same_replica & ~passed[end][:-1]][: len(replica)]
        guards += [
            np.c_[end * replicas + replica[before], index[before]],
            np.c_[index[after], end * replicas + replica[after]],
        ]
    inside, every = passed[END] & ~passed[START], np.arange(replicas)
    left = np.r_[START * replicas + every, index[inside]][np.argsort(np.r_[every, replica[inside]], kind="stable")]
    right = np.r_[index[inside], END * replicas + every][np.argsort(np.r_[replica[inside], every], kind="stable")]
    return _compact(np.sort(np.r_[every, replica[inside]]), left, right, np.concatenate(guards), table.size, known)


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
