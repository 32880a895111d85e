"""The network for rules on neighbours. A path must remember its last cycle, so its states are arcs and not nodes."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from formulations.modelling.compiled import Array, Indices
from formulations.search.horizon.arcs import IN_CACHE
from formulations.search.horizon.network import Layer, Network
from formulations.search.horizon.terms import Layout, Term

_PAIRS = 4e6  # of arcs that meet at a node, in the whole grid
_LONGEST = 5  # mean cycles in an arc


class NeighbourNetwork(Network):
    """A layer has a cost for each arc. At each node, a table holds what each arc in and each arc out cost together."""

    def _cells(self, expected: float, sketch: bool) -> float:
        layout = self.pricing.rules.layout(max(round(expected), 3))
        tables = len({_on_pairs(terms) for terms in layout.cycles} - {()}) if layout else 1
        affordable = (_PAIRS / max(tables, 1) / (1 + 15 * sketch) * max(expected / _LONGEST, 1) ** 2) ** (1 / 3)
        return min(super()._cells(expected, sketch), max(affordable, 4 * expected))

    def _longest(self) -> int:
        return int(_LONGEST * self.step) + self._early

    @cached_property
    def _leaving(self) -> Indices:
        """For each node, its arcs out from the shortest on, as flat indices. Past the horizon, a missing arc."""
        spans = np.arange(1, self.longest + 1)
        ends = np.arange(self.size + 1)[:, None] + spans
        return np.where(ends <= self.size, ends * self.longest + self.longest - spans, 0)

    @cached_property
    def _tables(self) -> dict[tuple[Term, ...], Array]:
        return {(): np.zeros((self.size + 1, 1, 1))}

    def _batches(self, nodes: Indices) -> list[Indices]:
        return np.array_split(nodes, min(len(nodes) * self.longest**2 // IN_CACHE + 1, max(len(nodes), 1)))

    def _together(self, terms: tuple[Term, ...]) -> Array:
        """By node, arc in and arc out."""
        if (terms := _on_pairs(terms)) not in self._tables:
            number = (np.cumsum(self._first >= 0) - 1).reshape(self._first.shape)  # among `arcs`
            table = self._tables[terms] = np.empty((self.size + 1, self.longest, self.longest))
            for nodes in self._batches(np.arange(self.size + 1)):
                now, before = number.flat[self._leaving[nodes, None]], number[nodes, :, None]
                table[nodes] = sum(self.arcs.charge(term, (now,), (before,)) for term in terms)
        return self._tables[terms]

    def _advance(self, last: Layer, terms: tuple[Term, ...], low: int, high: int) -> Array:
        costs, found = last.costs.reshape(len(last.costs), -1, 1), np.full(self._first.shape, np.inf)
        for rows in self._batches(np.flatnonzero(costs.min(axis=(1, 2)) < np.inf)):
            nodes = last.low + rows
            found.ravel()[self._leaving[nodes]] = (costs[rows] + self._together(terms)[nodes]).min(axis=1)
        return found[low:high] + self._weight(terms)[low:high]

    def back(self, last: Layer, layer: Layer, terms: tuple[Term, ...], node: int, after: Array) -> tuple[int, Array]:
        start = int(self._first[node, (layer.costs[node - layer.low] + after).argmin()])
        table = self._together(terms)[start]
        return start, table[:, (node - start - 1) % table.shape[1]]

    def best_nodes(self, layout: Layout, count: int) -> Indices:
        found, ahead = [np.full(count, self.size)], np.full(self._first.shape, np.inf)
        ahead[-1] = 0.0
        for layer, terms in zip(self._layers(layout)[-2::-1], layout.cycles[::-1], strict=True):
            nodes = layer.low + np.arange(len(layer.costs))
            onward, ahead = (ahead + self._weight(terms)).ravel()[self._leaving], np.full(ahead.shape, np.inf)
            for some in self._batches(nodes[onward[nodes].min(axis=1) < np.inf]):
                ahead[some] = (self._together(terms)[some] + onward[some, None]).min(axis=2)
            through = (layer.costs.reshape(len(nodes), -1) + ahead[nodes]).min(axis=1)
            nodes = nodes[np.argsort(through)]
            ahead[nodes[4 * count :]] = np.inf
            found.append(np.resize(nodes[: np.isfinite(through).sum()], count))
        return np.array(found[::-1])


def _on_pairs(terms: tuple[Term, ...]) -> tuple[Term, ...]:
    return tuple(term for term in terms if term.pair)
