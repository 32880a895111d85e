"""The collocation equations as index arrays, from which each solver route builds its own model.

The NLP's variables are the formulation's unknowns, then the states inside the phases. `entries` stacks
those variables, the phases' inputs and the meshes' numbers. Each equation is a linear combination of
entries and of the increments that the kernels compute from entries.
"""

from __future__ import annotations

import math
from collections.abc import Hashable
from dataclasses import dataclass

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from formulations.collocation.fitting import Fit
from formulations.collocation.kernel import Kernel
from formulations.collocation.profiles import Profile
from formulations.modelling.compiled import Array, Indices, stack
from formulations.modelling.formulation import Formulation
from formulations.modelling.phases import INITIAL


class Terms:
    """A sparse matrix, gathered block by block."""

    def __init__(self) -> None:
        self.blocks = [np.empty((3, 0))]

    def add(self, rows: ArrayLike, columns: ArrayLike, values: ArrayLike) -> None:
        block = np.empty((3, *np.broadcast(rows, columns, values).shape))
        block[0], block[1], block[2] = rows, columns, values
        self.blocks.append(block.reshape(3, -1))


@dataclass(frozen=True)
class Block:
    """One phase's collocation points."""

    kernel: Kernel
    reads: Indices  # for each point, the entries that are the input of `Kernel.increment`
    increments: slice


def layout(fit: Fit) -> Hashable:
    """Equal for fits that share a transcription."""
    return fit.accuracy.level, *(profile.mesh.layout for profile in fit.profiles)


def _inner_states(profile: Profile) -> Array:
    """The states at the collocation points, then at the joints between elements."""
    return np.concatenate([profile.points.ravel(), np.delete(profile.ends, profile.mesh.lasts, axis=0).ravel()])


def start_of(fit: Fit) -> Array:
    """The NLP's variables at the fit."""
    return np.concatenate([fit.point[: fit.formulation.size], *map(_inner_states, fit.profiles)])


def mesh_numbers(fit: Fit) -> Array:
    """For each phase: the cuts, each point's position in its segment, and each element's width."""
    numbers = [np.empty(0)]
    for profile in fit.profiles:
        mesh = profile.mesh
        width = mesh.high - mesh.low
        numbers += [mesh.segments.cuts, (mesh.low[:, None] + width[:, None] * profile.rule.nodes).ravel(), width]
    return np.concatenate(numbers)


class Transcription:
    """Direct collocation of a formulation on one mesh layout, in a form that belongs to no solver.

    The rows are the formulation's constraints, then the guards that hold each switch to its case, then `equations`
    rows from the phases. The last are a matrix times the entries and the increments: the collocation equations, and
    the guards that keep breaks in order. `terms` has the row, the column and the value of each of its nonzeros.
    """

    def __init__(self, fit: Fit) -> None:
        self.formulation = formulation = fit.formulation
        self.size = len(start_of(fit))
        self.phase_inputs = formulation.all_phase_inputs
        self.outer_rows = outer_rows(formulation)
        self._by_entry, self._by_increment = Terms(), Terms()
        self.blocks: list[Block] = []
        self.equations = self.increments = 0
        self._state, self._input = formulation.size, self.size
        self.entries = self.size + self.phase_inputs.size1()
        self._scaled_like, self._is_guard = [np.arange(formulation.size)], [np.zeros(0, dtype=bool)]
        for profile in fit.profiles:
            self._add_phase(profile)
        self.scaled_like = np.concatenate(self._scaled_like)  # the unknown whose size each variable shares
        guarded = np.r_[np.ones(self.outer_rows.size1() - len(formulation.lower), dtype=bool), *self._is_guard]
        self.lower = np.r_[formulation.lower, np.zeros(len(guarded))]
        self.upper = np.r_[formulation.upper, np.where(guarded, np.inf, 0.0)]
        by_increment = np.hstack(self._by_increment.blocks) + np.array([[0], [self.entries], [0]])
        rows, columns, values = np.hstack([*self._by_entry.blocks, by_increment])
        self.terms = rows.astype(np.intp), columns.astype(np.intp), values

    def _rows(self, *shape: int, guard: bool = False) -> Indices:
        rows = self.equations + np.arange(math.prod(shape)).reshape(shape)
        self.equations += rows.size
        self._is_guard.append(np.full(rows.size, guard))
        return rows

    def _states(self, like: Indices) -> Indices:
        index = self._state + np.arange(like.size).reshape(like.shape)
        self._state += like.size
        self._scaled_like.append(like.ravel())
        return index

    def _numbers(self, *shape: int) -> Indices:
        index = self.entries + np.arange(math.prod(shape)).reshape(shape)
        self.entries += index.size
        return index

    def _add_phase(self, profile: Profile) -> None:
        kernel, mesh, rule, phase = profile.kernel, profile.mesh, profile.rule, profile.kernel.phase
        (elements, degree, count), replica = profile.points.shape, mesh.replica
        inputs = self._input + np.arange(profile.table.size).reshape(profile.table.shape)
        self._input += inputs.size
        slot = self.formulation.output_slot(phase)
        finals, totals, peaks = np.split(
            np.arange(slot.start, slot.stop).reshape(-1, phase.replicas), [count, kernel.outputs]
        )

        points = self._states(np.broadcast_to(finals.T[replica, None], profile.points.shape))
        nodes = np.empty((elements + phase.replicas, count), dtype=np.intp)
        nodes[mesh.nodes[mesh.firsts]] = inputs[INITIAL : INITIAL + count].T
        nodes[mesh.nodes[mesh.lasts] + 1] = finals.T
        joints = np.delete(np.arange(elements), mesh.lasts)
        nodes[mesh.nodes[joints] + 1] = self._states(finals.T[replica[joints]])

        times = np.r_[inputs.ravel(), self._numbers(len(mesh.segments.cuts))]
        reads = np.empty((elements, degree, 4 + count + len(phase.arguments)), dtype=np.intp)
        reads[..., 0] = times[mesh.segments.left[mesh.segment], None]
        reads[..., 1] = times[mesh.segments.right[mesh.segment], None]
        reads[..., 2 : 2 + count] = points
        reads[..., 2 + count : -2] = inputs[phase.argument_columns].T[replica, None]
        reads[..., -2], reads[..., -1] = self._numbers(elements, degree), self._numbers(elements, 1)
        gains = self.increments + np.arange(elements * degree * kernel.outputs).reshape(elements, degree, -1)
        self.blocks.append(Block(kernel, reads.reshape(elements * degree, -1), slice(self.increments, gains.max() + 1)))
        self.increments += gains.size

        # A state, at each point and at the element's end, is its start plus the weighted increments.
        rows, tableau = self._rows(elements, degree + 1, count), np.vstack([rule.matrix, rule.weights])
        self._by_entry.add(rows, np.concatenate([points, nodes[mesh.nodes + 1, None]], axis=1), 1.0)
        self._by_entry.add(rows, nodes[mesh.nodes, None], -1.0)
        self._by_increment.add(rows[:, :, None], gains[:, None, :, :count], -tableau[:, :, None])
        rows = self._rows(*totals.shape)
        self._by_entry.add(rows, totals, 1.0)
        self._by_increment.add(rows.T[replica, None], gains[..., count:], -rule.weights[:, None])
        rows = self._rows(*peaks.shape)
        columns = np.array([list(phase.initial).index(state) for state in phase.peaks], dtype=np.intp)
        self._by_entry.add(rows, peaks, 1.0)
        self._by_entry.add(rows, nodes[mesh.peaks.reshape(peaks.shape), columns[:, None]], -1.0)
        self._by_entry.add(
            self._rows(len(mesh.segments.guards), 1, guard=True), times[mesh.segments.guards], [1.0, -1.0]
        )


def outer_rows(formulation: Formulation, *, margins: bool = True) -> ca.SX:
    """The constraints' gaps, then the guards: the chosen option's score less each option's.

    The chosen option's own row is 0, and is set free. With `margins`, the case that lacks its border lies past what
    counts as equal.
    """
    rows = [formulation.gaps]
    for switch in formulation.switches:
        guards = ca.sum2(switch.selector * switch.scores) - switch.scores
        guards[:, int(not switch.strict)] -= switch.level if margins else 0.0
        rows.append(ca.vec(guards))
    return stack(rows)
