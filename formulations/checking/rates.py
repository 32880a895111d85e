"""A phase's rates as the check reads them, with each integral inside them taken by QUADPACK.

Where QUADPACK cannot reach the accuracy asked of it, its own estimate of the error is passed on, not dropped.
"""

from __future__ import annotations

from itertools import pairwise

import casadi as ca
import numpy as np
from scipy.integrate import quad

from formulations.modelling.compiled import Array, Buffered, Compiled, stack
from formulations.modelling.features import Features
from formulations.modelling.phases import Phase
from formulations.modelling.tracing import Inner

_NEAR_START = np.array([1e-4, 1e-2])  # shares of an interval, where a density may be sharp


class _Integral:
    """One integral inside the rates, taken piece by piece between its kinks and narrow features."""

    def __init__(self, phase: Phase, inner: Inner, features: Features) -> None:
        self._edges, self._features = Compiled(phase.point, inner.edges), features
        self._integrand = ca.Function("integrand", [stack([inner.variable, phase.point])], [inner.integrand])
        self._first_argument = 2 + len(phase.initial)

    def __call__(self, point: Array, tolerance: float) -> tuple[float, float]:
        """The value, and its estimated error if that is above the tolerance."""
        bound, edges = Buffered(self._integrand), self._edges(point)
        arguments, value, run = bound.inputs[0], bound.outputs[0], bound.run
        arguments[1:] = point

        def at(variable: float) -> float:
            arguments[0] = variable
            run()
            return value[0]

        cuts = np.empty(0)
        if self._features:
            cuts = self._features.within(edges.min(), edges.max(), point[self._first_argument :])
        total = error = 0.0
        for low, high in pairwise(edges):
            if low != high:
                points = np.concatenate([low + (high - low) * _NEAR_START, cuts])  # QUADPACK skips those outside
                part, estimate, *_ = quad(
                    at, low, high, epsabs=0, epsrel=tolerance, limit=200 + 4 * len(cuts), points=points, full_output=1
                )
                total, error = total + part, error + estimate
        return total, 0.0 if error <= tolerance * abs(total) else error


class Rates:
    """A phase's rates for many points, one in each row."""

    def __init__(self, phase: Phase) -> None:
        self.timed = phase.reads_time or bool(phase.inner)
        # Between breaks, polynomials in time that are linear in the states have no bump and no singular start.
        rough = phase.features or phase.state_features or phase.curved or phase.inner or phase.heard.levels
        self.plain = not (rough or phase.epigraphs) and ca.is_linear(phase.stated_rates, phase.states)
        self._rates = Compiled(stack([phase.point, *(inner.symbol for inner in phase.inner)]), phase.stated_rates)
        self._inner = [_Integral(phase, *each) for each in zip(phase.inner, phase.inner_features, strict=True)]

    def __call__(self, points: Array, tolerance: float) -> tuple[Array, Array | None]:
        """The rates; and, if an integral fell short of the tolerance, how far each rate may be off."""
        if not self._inner:
            return self._rates(points), None
        found = np.array([[integral(point, tolerance) for integral in self._inner] for point in points])
        values, errors = found[..., 0], found[..., 1]
        rates = self._rates(np.hstack([points, values]))
        if not errors.any():
            return rates, None
        moved = (self._rates(np.hstack([points, values + errors * one])) for one in np.eye(len(self._inner)))
        return rates, np.sum([np.abs(each - rates) for each in moved], axis=0)
