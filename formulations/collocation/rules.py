"""Collocation and quadrature rules on [0, 1].

Collocation replaces a differential equation, on each element of a mesh, by a polynomial that satisfies it at a few
points. A rule gives those points, Gauss-Legendre or Radau, and the weights that turn rates there into states.
Tanh-sinh quadrature serves the integrals nested inside a phase's rates.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.polynomial import legendre

from formulations.modelling.compiled import Array

SCHEMES = ("legendre", "radau")
_INSIDE = 1 - 1e-12  # Radau's last point reads a law just short of a jump at the element's end


def _lagrange(nodes: Array) -> Array:
    """Each node's Lagrange polynomial as a column of Legendre coefficients, well conditioned at any degree."""
    return np.linalg.inv(legendre.legvander(2 * nodes - 1, len(nodes) - 1))


@dataclass(frozen=True, eq=False)
class Rule:
    """An implicit Runge-Kutta tableau: a point's state is the start's plus `matrix` times the rates."""

    nodes: Array
    weights: Array
    matrix: Array
    _basis: Array

    @property
    def degree(self) -> int:
        return len(self.nodes)

    def interpolation(self, at: Array) -> Array:
        """The weights, on the state at the start and at each point, of the state at these positions."""
        return legendre.legvander(2 * at - 1, self.degree) @ self._basis


@cache
def collocation_rule(scheme: str, degree: int) -> Rule:
    if scheme == "radau":
        roots = np.sort(legendre.legroots([0.0] * (degree - 1) + [1.0, -1.0]).real)
    else:
        roots = legendre.leggauss(degree)[0]
    nodes = (roots + 1) / 2
    areas = legendre.legint(_lagrange(nodes), lbnd=-1) / 2
    matrix, weights = legendre.legval(roots, areas).T, np.asarray(legendre.legval(1.0, areas))
    return Rule(np.minimum(nodes, _INSIDE), weights, matrix, _lagrange(np.r_[0.0, nodes]))


@cache
def tanh_sinh(level: int) -> tuple[Array, Array]:
    """Nodes and weights that converge quickly even with a singularity or a narrow peak at an end.

    Each level also comes closer to 0, where a steep singularity keeps much of its integral.
    """
    step = 1 / (12 * 2**level)
    u = step * np.arange(-round((3.1 + 0.7 * level) / step), round(3.1 / step) + 1)
    stretch = np.pi * np.sinh(u)
    return 1 / (1 + np.exp(-stretch)), step * np.pi * np.cosh(u) / (2 + 2 * np.cosh(stretch))


@cache
def transfer(coarse: Rule, fine: Rule) -> Array:
    """Interpolation from one rule's polynomial to another rule's points."""
    return coarse.interpolation(fine.nodes)
