"""What a timeline model may offer the search: a fast price for a cycle between any two times."""

from __future__ import annotations

from typing import Protocol

from formulations.modelling.compiled import Array, Indices


class Arcs(Protocol):
    """The cycles between the nodes of one grid of start times."""

    nodes: Array
    faithful: bool  # the prices are good enough to rule plans out

    def between(self, first: Indices, last: Indices, *, everything: bool = False) -> dict[str, Array]:
        """The cycles' cost terms and decisions by name; with `everything`, all their quantities too."""


class CycleFormula(Protocol):
    horizon: float
    cycles: float  # about how many the best plan has
    rough: bool  # the laws may give one number of cycles several local optima
    tabled: bool  # a law is a forecast

    def nodes(self, count: int) -> Array:
        """About this many start times, closest where cycles are shortest."""

    def arcs(self, nodes: Array, split: int) -> Arcs:
        """`split` says into how many cells the time between two nodes is cut for integrals."""

    def setups(self, most: int) -> Array:
        """The setup cost of each number of cycles from 0 to `most`."""
