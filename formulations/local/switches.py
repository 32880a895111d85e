"""Comparisons, `min` and `max` of decisions.

Each is a switch with several options. A solve holds every switch to one option by a selector and a guard, so that
its NLP is smooth. This reads which options are true at a point, and which a plan is about to change to.
"""

from __future__ import annotations

from collections.abc import Iterator

import casadi as ca
import numpy as np

from formulations.modelling.compiled import Array, stack
from formulations.modelling.formulation import Formulation

_MARGIN = 1e-9  # keeps a plan strictly on its side of a jump
_TIE = 1e-5
_SINGLE_MOVES = 12


def _tables(formulation: Formulation, values: Array) -> Iterator[Array]:
    """Values laid out like the selectors, as a writable table of rows by options for each switch."""
    offset = 0
    for switch in formulation.switches:
        rows, options = switch.selector.shape
        yield values[offset : (offset := offset + rows * options)].reshape(options, rows).T


def _values(formulation: Formulation, part: str, point: Array) -> Array:
    return formulation.evaluate(part, lambda: stack(ca.vec(getattr(s, part)) for s in formulation.switches), point)


def select(formulation: Formulation, point: Array, held: Array | None = None) -> Array:
    """The option that is true at the point. Of a `max`'s equal options, one that is `held` stays."""
    if not formulation.switches:
        return np.empty(0)
    ranks = _values(formulation, "ranks", point)
    if held is not None:
        ranks = ranks + held * 1e-8 * np.abs(ranks)
    selectors = np.zeros(len(ranks))
    for table, chosen in zip(_tables(formulation, ranks), _tables(formulation, selectors), strict=True):
        chosen[np.arange(len(table)), table.argmax(axis=1)] = 1.0
    return selectors


def cases(formulation: Formulation, points: Array) -> Array:
    """For each point, the true option in every row of every switch."""
    if not formulation.switches:
        return np.empty((len(points), 0), dtype=int)
    ranks, shapes = _values(formulation, "ranks", points), [switch.selector.shape for switch in formulation.switches]
    parts = np.split(ranks, np.cumsum(np.prod(shapes, axis=1))[:-1], axis=1)
    return np.hstack([part.reshape(-1, *shape[::-1]).argmax(axis=1) for part, shape in zip(parts, shapes, strict=True)])


def unseen(formulation: Formulation, selectors: Array, seen: Array) -> Iterator[Array]:
    """The selectors with one comparison reversed, for each that is the same in all the `seen` cases."""
    first = 0
    for which, switch in enumerate(formulation.switches):
        columns = seen[:, first : (first := first + switch.selector.size1())]
        for row in np.flatnonzero((columns == columns[0]).all(axis=0)) if switch.jump else ():
            table = list(_tables(formulation, flipped := selectors.copy()))[which]
            table[row] = table[row, ::-1]
            yield flipped


def guard_bounds(formulation: Formulation, selectors: Array) -> Array:
    """The least that each switch's guard may be, in scaled units."""
    margins = np.repeat(
        [_MARGIN * s.jump for s in formulation.switches], [s.selector.numel() for s in formulation.switches]
    )
    return np.where(selectors > 0, -np.inf, margins)


def moves(formulation: Formulation, point: Array, selectors: Array, typical: Array, free: Array) -> list[Array]:
    """Other selectors that the point is on the verge of: first all changes at once, then one at a time."""
    if not formulation.switches:
        return []
    scores = _values(formulation, "scores", point)
    reach = formulation.scales(
        "scores",
        lambda: formulation.sensitivity(stack(ca.vec(s.scores) for s in formulation.switches)),
        point,
        typical * free,
    )
    together, singles = selectors.copy(), []
    tables = [_tables(formulation, values) for values in (scores, reach, selectors, together)]
    for which, (score, size, chosen, target) in enumerate(zip(*tables, strict=True)):
        lead = (score * chosen).sum(axis=1, keepdims=True) - score
        for row, option in zip(
            *np.nonzero((lead < _TIE * size.max(axis=1, keepdims=True)) & (chosen == 0)), strict=True
        ):
            target[row] = np.eye(1, score.shape[1], option)
            singles.append(selectors.copy())
            list(_tables(formulation, singles[-1]))[which][row] = target[row]
    return [together, *singles[:_SINGLE_MOVES]] if len(singles) > 1 else singles
