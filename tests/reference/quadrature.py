"""Gauss-Legendre quadrature on panels, within each of which the integrand must be smooth."""

import numpy as np
from numpy.polynomial import legendre, polynomial

NODES, WEIGHTS = legendre.leggauss(10)
TO_POWERS = np.linalg.inv(polynomial.polyvander(NODES, len(NODES) - 1))


def graded_edges(first, end, kinks=(), ratio=1.3):
    """Panel edges from 0 to `end` that widen geometrically from `first` on, and include the kinks."""
    count = int(np.log(end / first) / np.log(ratio)) + 2
    return np.unique([0, *np.geomspace(first, end, count), *(kink for kink in kinks if 0 < kink < end)])


def gauss_rule(edges):
    """Nodes and weights, shaped (..., panel, node), for edges along the last axis."""
    half = np.diff(edges)[..., None] / 2
    return edges[..., :-1, None] + half * (1 + NODES), half * WEIGHTS


class Integral:
    """The integral of a function from the first edge to any time, or with `from_end` from the last."""

    def __init__(self, integrand, edges, from_end=False):
        nodes, weights = gauss_rule(edges)
        values = integrand(nodes)
        panels = (values * weights).sum(axis=1)
        self._edges, self._half = edges, np.diff(edges) / 2
        # Taking the level out first keeps the ill-conditioned change of basis from blurring it.
        level = values[:, 0]
        self._slope = TO_POWERS @ (values.T - level)
        self._slope[0] += level
        self._slope *= self._half
        self._rise = polynomial.polyint(self._slope, lbnd=-1)
        if from_end:
            self._at_edges = np.append(-np.cumsum(panels[::-1])[::-1], 0)
        else:
            self._at_edges = np.append(0, np.cumsum(panels))

    def __call__(self, time):
        panel = self._panel(self._edges, time)
        place = (time - self._edges[panel]) / self._half[panel] - 1
        return self._at_edges[panel] + _horner(self._rise, panel, place)

    def inverse(self, value):
        """The time at which the integral of a positive function reaches `value`, by Newton's method."""
        panel = self._panel(self._at_edges, value)
        rise = value - self._at_edges[panel]
        place = 2 * rise / np.diff(self._at_edges)[panel] - 1
        for _ in range(8):
            step = (_horner(self._rise, panel, place) - rise) / _horner(self._slope, panel, place)
            place = place - step
            if np.all(np.abs(step) < 1e-7):
                break
        return self._edges[panel] + self._half[panel] * (1 + place)

    @staticmethod
    def _panel(bounds, value):
        return np.searchsorted(bounds[1:-1], value, side="right")


def _horner(coefficients, panel, place):
    total = 0
    for row in coefficients[::-1]:
        total = total * place + row[panel]
    return total
