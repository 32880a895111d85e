"""The collocation equations of one phase, solved for given inputs: a start for IPOPT, and its mesh error.

With the inputs given, the states follow from the equations alone. Solving them here, without an optimiser, lets a
mesh be judged and refined before any NLP is built on it.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from formulations.collocation.kernel import Kernel
from formulations.collocation.mesh import Mesh
from formulations.collocation.rules import Rule, collocation_rule, transfer
from formulations.modelling.compiled import Array, Indices, finite
from formulations.modelling.features import Features
from formulations.modelling.phases import INITIAL
from formulations.modelling.yardsticks import least_sizes

_NEWTON_STEPS, _DAMPED_STEPS = 25, 12
_LAST_STEP = 1e-9  # relative; what it leaves is about its square


def _solved(matrices: Array, sources: Array) -> Array:
    try:
        return np.linalg.solve(matrices, sources)
    except np.linalg.LinAlgError:  # an absurd trial plan, whose large error will give it away
        return np.linalg.pinv(matrices) @ sources


class Profile:
    """The states and integrals of one phase on one mesh, for each replica in a table of inputs.

    Arrays run over elements, then collocation points, then states (and, after those, integrals).
    """

    def __init__(self, kernel: Kernel, mesh: Mesh, table: Array, near: Array | None = None, least: float = 0.0) -> None:
        """`near` are states at the points from which Newton's method may begin.

        In `errors`, a size counts as at least the share `least` of the largest replica's.
        """
        rule, self._least = mesh.rule, least
        self.kernel, self.mesh, self.rule, self.table = kernel, mesh, rule, table
        times = mesh.segments.times(table)
        self._left = times[mesh.segments.left[mesh.segment]]
        self._span = times[mesh.segments.right[mesh.segment]] - self._left
        self.length = self._span * (mesh.high - mesh.low)
        self._arguments = table[kernel.phase.argument_columns].T[mesh.replica]
        self._initial = table[INITIAL : INITIAL + kernel.states].T
        self.starts = self._initial[mesh.replica]
        begin = np.repeat(self.starts[:, None], rule.degree, axis=1) if near is None or kernel.linear else near
        self.points, self.increments = self._solve(rule, begin, chained=True, cold=near is None)
        self.ends = self.starts + self.increments[:, : kernel.states]
        reach = np.maximum(np.abs(self.points).max(axis=1), np.maximum(np.abs(self.starts), np.abs(self.ends)))
        gains = np.abs(self.increments)
        if stated := kernel.as_stated:  # just at a level an integral is all rounding error, so size it a little way off
            for factor in (0.9, 1.1):
                inputs = self._inputs(slice(None), rule.nodes, factor * self.points)
                rates = finite(stated(inputs.reshape(-1, inputs.shape[-1]))).reshape(*inputs.shape[:2], -1)
                gains = np.maximum(gains, np.abs(rule.weights @ rates * self.length[:, None]))
        totals = np.add.reduceat(gains[:, kernel.states :], mesh.firsts)
        self.sizes = np.hstack([np.maximum.reduceat(reach, mesh.firsts), totals])  # by replica
        if kernel.phase.controls:
            self.sizes = np.maximum(self.sizes, least_sizes(kernel.phase, table))

    def _inputs(self, elements: Indices | slice, shares: Array, states: Array) -> Array:
        """The kernel's inputs at shares of elements."""
        mesh, count = self.mesh, self.kernel.states
        low, high = mesh.low[elements, None], mesh.high[elements, None]
        inputs = np.empty((*states.shape[:2], 2 + count + self._arguments.shape[1]))
        inputs[..., 0] = self._left[elements, None]
        inputs[..., 1] = self._span[elements, None] * (low + (high - low) * shares)
        inputs[..., 2 : 2 + count] = states
        inputs[..., 2 + count :] = self._arguments[elements, None]
        return inputs

    def _solve(self, rule: Rule, points: Array, *, chained: bool, cold: bool = False) -> tuple[Array, Array]:
        """Newton's method on all elements at once. Unless `chained`, each keeps the start that it has.

        The first step from `cold` lets no state feed its own growth. One that does so only at first, as experience does
        along a learning curve, would be thrown far out of range.
        """
        kernel, (elements, degree, count) = self.kernel, points.shape
        inputs = self._inputs(slice(None), rule.nodes, points)
        rows, length = inputs.reshape(elements * degree, -1), self.length[:, None, None]
        for step in range(_NEWTON_STEPS if count else 0):
            found = finite(kernel.linearised(rows).reshape(elements, degree, -1) * length)
            slopes = found[..., count:].reshape(elements, degree, count, count).swapaxes(2, 3)
            if cold and not (step or kernel.linear):
                slopes = slopes - np.eye(count) * slopes.clip(0)
            forcing = found[..., :count, None] - slopes @ points[..., None]
            # The rates at the points are affine in the element's start: [by start | constant].
            coupling = (rule.matrix[:, None, :, None] * slopes[:, :, :, None]).reshape(elements, degree * count, -1)
            sources = np.concatenate([slopes, forcing], axis=-1).reshape(elements, degree * count, -1)
            rates = _solved(np.eye(degree * count) - coupling, sources)
            rates *= sources.any(axis=-1, keepdims=True)  # else a state at rest picks up the others' rounding
            rates = rates.reshape(elements, degree, count, -1)
            if chained and elements > len(self._initial):
                self._chain(np.einsum("p,epsk->esk", rule.weights, rates))
            rates = np.einsum("epsk,ek->eps", rates[..., :count], self.starts) + rates[..., count]
            previous, points = points, self.starts[:, None] + rule.matrix @ rates
            if not kernel.linear and step < _DAMPED_STEPS:
                points = self._damped(inputs, previous, points)
            inputs[..., 2 : 2 + count] = points
            if kernel.linear or np.all(np.abs(points - previous) <= _LAST_STEP * np.abs(points).max(axis=(0, 1))):
                break
        increments = rule.weights @ (kernel.values(rows).reshape(elements, degree, -1) * length)
        increments[self.length == 0] = 0.0  # even if a law is infinite there, as a Weibull rate is at its start
        return points, increments

    def _damped(self, inputs: Array, previous: Array, points: Array) -> Array:
        """A state that would rise from 0 cannot pass it. A step that says so, as under a root of it, stops short."""
        passing = (points < 0) & (previous > 0)
        for state in np.flatnonzero(passing.any(axis=(0, 1))):
            at_zero = inputs[where := passing[..., state].copy()]
            at_zero[:, 2 + state] = 0.0
            passing[where, state] = self.kernel.values(at_zero)[:, state] > 0
        return np.where(passing, previous / 10, points)

    def _chain(self, gains: Array) -> None:
        """Start each element where the one before it ends.

        An element's end is affine in its start. Composing these maps by doubling takes log n array operations.
        """
        count, place = self.kernel.states, np.arange(len(gains)) - self.mesh.firsts[self.mesh.replica]
        maps = np.tile(np.eye(count + 1), (len(gains), 1, 1))
        maps[:, :count] += gains
        for step in 2 ** np.arange(int(place.max() - 1).bit_length()):
            later = np.flatnonzero(place >= step)
            maps[later] = maps[later] @ maps[later - step]
        later = np.flatnonzero(place)
        before, first = maps[later - 1, :count], self._initial[self.mesh.replica[later], :, None]
        self.starts[later] = (before[..., :count] @ first)[..., 0] + before[..., count]

    def _known(self, elements: Indices | slice = slice(None)) -> Array:
        return np.concatenate([self.starts[elements, None], self.points[elements]], axis=1)

    def inputs_at(self, elements: Indices, shares: Array) -> Array:
        """The kernel's inputs at one share of each of these elements."""
        states = self.rule.interpolation(shares)[:, None] @ self._known(elements)
        return self._inputs(elements, shares[:, None], states)[:, 0]

    @cached_property
    def errors(self) -> Array:
        """Each element's error against a rule of higher degree, relative to its replica's sizes.

        It is at least 1 where both rules might step over a narrow feature that no cut can hold in place.
        """
        finer = collocation_rule("legendre", self.rule.degree + 3)
        _, increments = self._solve(finer, transfer(self.rule, finer) @ self._known(), chained=False)
        sizes = np.maximum(self.sizes, self._least * self.sizes.max(axis=0)) if self._least else self.sizes
        errors = (np.abs(increments - self.increments) / (sizes[self.mesh.replica] + 1e-300)).max(axis=1)
        for features, values in self._wandering():
            crowded = features.crowded(self.mesh.replica, values, self.table[self.kernel.phase.argument_columns].T)
            errors[crowded] = np.fmax(errors[crowded], 1.0)
        return errors

    def _wandering(self) -> Iterator[tuple[Features, Array]]:
        """The features that move with the plan, each with the values that its variable takes in each element."""
        if self.kernel.wandering_features:
            shares = np.column_stack([self.mesh.low, self.mesh.high])
            yield self.kernel.wandering_features, self._left[:, None] + self._span[:, None] * shares
        for state, features in self.kernel.phase.state_features.items():
            yield features, np.column_stack([self.starts[:, state], self.points[..., state], self.ends[:, state]])

    def node_states(self) -> Array:
        """The states at the mesh's nodes."""
        states = np.empty((len(self.ends) + len(self._initial), self.kernel.states))
        states[self.mesh.nodes] = self.starts
        states[self.mesh.nodes + 1] = self.ends
        return states
