"""Cases that hold only at a tie, as the one without a fee on `backlog > 0` does.

A guard keeps a solve strictly inside its case, and such a case has no inside. So the decisions that would break the tie
stay on their bounds, and its guard is eased.
"""

from __future__ import annotations

import numpy as np

from formulations.collocation.forward import ForwardPass
from formulations.local import switches
from formulations.modelling.compiled import Array, Bounds
from formulations.modelling.formulation import Formulation

_OFF, _HAIR = 1e-7, 1e-11  # of its size, the step of a decision on a bound, and of any other
_TRIED = 100  # the most decisions that are tried on their bounds


def stuck(formulation: Formulation, point: Array, bounds: Bounds, selectors: Array) -> tuple[Array, Array]:
    """Which guards are at a tie that no small step leads inwards from, and which decisions must stay for that."""
    tied, stay = switches.tied(formulation, point, selectors), np.zeros(formulation.decisions, dtype=bool)
    if not tied.any():
        return tied, stay
    (lower, upper), values = bounds, point[: formulation.decisions]
    sizes = np.abs(values) + np.abs(formulation.describe_variables(point)[3]) + 1e-20
    inwards = 1.0 * (values == lower) - (values == upper)
    ends = np.flatnonzero(inwards)
    points = np.tile(point, (1 + len(ends), 1))
    points[0, : len(values)] += _HAIR * sizes * np.linspace(1, 2, len(values)) * ((lower < values) & (values < upper))
    points[1 + np.arange(len(ends)), ends] += _OFF * (sizes * inwards)[ends]
    others, *_ = guards = switches.guards(formulation, _integrated(formulation, points), selectors)
    tied &= (others == 0) & (guards <= 0).all(axis=0)
    stay[ends] = (guards[1:, tied] < 0).any(axis=1)
    return tied, stay


def possible(formulation: Formulation, point: Array, lower: Array) -> Array | None:
    """The selectors in which every comparison that may be stuck at a tie is, or None if they are so already."""
    if not formulation.jumps:
        return None
    empty = point.copy()
    empty[: len(lower)] = np.where(_restful(formulation, lower), lower, point[: len(lower)])
    empty[len(lower) : formulation.size] = 0.0
    now, then = (switches.select(formulation, each) for each in (point, empty))
    wanted = switches.in_rows(formulation, switches.tied(formulation, empty, then))
    return np.where(wanted, then, now) if (wanted & (then != now)).any() else None


def reached(formulation: Formulation, point: Array, bounds: Bounds, selectors: Array) -> Array:
    """The point with each decision on its lower bound that thereby brings it to a tie in the selected case."""
    tried = np.flatnonzero(_restful(formulation, bounds[0]) & (bounds[0] < point[: formulation.decisions]))
    outside = switches.guards(formulation, point, selectors) < 0
    if not (outside.any() and 0 < len(tried) <= _TRIED) or possible(formulation, point, bounds[0]) is None:
        return point
    points, point = np.tile(point, (len(tried), 1)), point.copy()
    points[np.arange(len(tried)), tried] = bounds[0][tried]
    ties = np.array([switches.tied(formulation, each, selectors) for each in _integrated(formulation, points)])
    moved = tried[ties.argmax(axis=0)[outside & ties.any(axis=0)]]
    point[moved] = bounds[0][moved]
    return point


def _restful(formulation: Formulation, lower: Array) -> Array:
    return np.isfinite(lower) & ~formulation.flags("positive")


def _integrated(formulation: Formulation, points: Array) -> Array:
    ForwardPass(formulation, len(points)).run(points, np.arange(len(points)))
    return points
