"""Integrals of functions that may kink or jump at places not known beforehand.

The papers integrate laws by hand, but a user's law can be any expression. `resolve` halves panels until a
polynomial matches the function on each, or raises an error. `gauss` and `RunningIntegral` then integrate on those
panels.
"""

from collections.abc import Callable

import numpy as np
from numpy.polynomial import chebyshev, legendre

from formulations.errors import SolverError

Function = Callable[[np.ndarray], np.ndarray]

_DEGREE = 18
_TAIL = 4  # a panel is resolved when this many of its last Chebyshev coefficients are negligible
_MOST_PANELS = 50_000
_MOST_HALVINGS = 200

# The nodes all but touch the panel's ends, so that no jump can hide between an end and a node.
_NODES = chebyshev.chebpts2(_DEGREE + 1) * (1 - 2e-15)
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(_NODES, _DEGREE)).T
_TO_INTEGRAL = chebyshev.chebint(np.eye(_DEGREE + 1), lbnd=-1).T
_ORDERS = np.arange(_DEGREE + 2)
_GAUSS_NODES, _GAUSS_WEIGHTS = legendre.leggauss(16)


def _place(nodes: np.ndarray, left: np.ndarray, right: np.ndarray) -> np.ndarray:
    return left[..., None] + (right - left)[..., None] * (nodes + 1) / 2


def gauss(edges: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Gauss-Legendre nodes and weights, a row for each panel between consecutive edges."""
    nodes = _place(_GAUSS_NODES, edges[..., :-1], edges[..., 1:])
    return nodes, np.diff(edges)[..., None] * _GAUSS_WEIGHTS / 2


def resolve(function: Function, edges: np.ndarray, name: str, tolerance: float = 1e-14) -> np.ndarray:
    """The edges, with panels halved until a polynomial matches the function on each.

    `function` may stack several results along a first axis. A panel's error is measured against the
    whole integral, so a jump ends up inside a panel too narrow to matter.
    """
    found, left, right, settled = edges, edges[:-1], edges[1:], 0.0
    for _ in range(_MOST_HALVINGS):
        values = function(_place(_NODES, left, right)).reshape(-1, left.size, _NODES.size)
        if not np.isfinite(values).all():
            raise SolverError(f"Cannot integrate {name}: a value is not finite. Check the expression.")
        size = np.abs(values).mean(axis=-1) * (right - left)
        error = np.abs(values @ _TO_SERIES[:, -_TAIL:]).max(axis=-1) * (right - left)
        middle = (left + right) / 2
        rough = (error > tolerance * (settled + size.sum(axis=1, keepdims=True))).any(axis=0)
        rough &= (left < middle) & (middle < right)
        if not rough.any():
            return np.unique(found)
        settled += size[:, ~rough].sum(axis=1, keepdims=True)
        found = np.append(found, middle[rough])
        if found.size > _MOST_PANELS:
            break
        left, right = np.append(left[rough], middle[rough]), np.append(middle[rough], right[rough])
    raise SolverError(f"Cannot integrate {name}: it varies too fast. Smooth it, or use the method 'ipopt'.")


class RunningIntegral:
    """A function and its integral from the first edge, tabulated once as a polynomial on each panel.

    The function may stack several results along a first axis.
    """

    def __init__(self, function: Function, edges: np.ndarray) -> None:
        self.edges = edges
        self._half_widths = np.diff(edges) / 2
        series = function(_place(_NODES, edges[:-1], edges[1:])) @ _TO_SERIES
        integral = series @ _TO_INTEGRAL * self._half_widths[:, None]
        self.at_edges = np.insert(integral.sum(axis=-1).cumsum(axis=-1), 0, 0.0, axis=-1)
        integral[..., 0] += self.at_edges[..., :-1]
        self._series = np.stack([integral, np.insert(series, _DEGREE + 1, 0.0, axis=-1)])

    def __call__(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The integral up to each point and the function there. Both are held constant past the ends."""
        panel = self.edges[1:-1].searchsorted(points)
        position = (points - self.edges[panel]) / self._half_widths[panel] - 1
        angle = np.arccos(np.minimum(np.maximum(position, -1.0), 1.0))
        integral, value = np.vecdot(self._series.take(panel, axis=-2), np.cos(angle[..., None] * _ORDERS))
        return integral, value
