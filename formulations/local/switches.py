"""Comparisons, `min` and `max` of decisions. A solve holds each to one option, so that its NLP is smooth."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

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


def guard_bounds(formulation: Formulation, selectors: Array) -> Array:
    """The least that each switch's guard may be, in scaled units."""
    margins = np.repeat(
        [_MARGIN * s.jump for s in formulation.switches], [s.selector.numel() for s in formulation.switches]
    )
    return np.where(selectors > 0, -np.inf, margins)


def moves(formulation: Formulation, point: Array, selectors: Array, typical: Array, free: Any) -> list[Array]:
    """Other selectors that the point is on the verge of: first all changes at once, then one at a time."""
    if not formulation.switches:
        return []
    scores = _values(formulation, "scores", point)
    reach = formulation.scales(
        "scores", lambda: stack(ca.vec(s.scores) for s in formulation.switches), point, typical * free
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


def reversals(formulation: Formulation, selectors: Array) -> Iterator[tuple[Array, Array]]:
    """For each of a few comparisons: selectors with it reversed, however far off that is, and its own guards."""
    places = _tables(formulation, np.arange(len(selectors)))
    pairs = [pair for switch, table in zip(formulation.switches, places, strict=True) if switch.jump for pair in table]
    for pair in pairs if len(pairs) <= _SINGLE_MOVES else ():
        own = np.isin(np.arange(len(selectors)), pair)
        yield np.where(own, 1 - selectors, selectors), own
