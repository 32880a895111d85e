"""Comparisons, `min` and `max` that read several items at once, as a rent on `max(sum(lot_size) - 4000, 0)` does.

Such a cost is no sum of the items' parts. Within each of its cases it is, and so is the guard that keeps a plan there.
"""

from __future__ import annotations

import math
from itertools import product

import numpy as np

from formulations.local import moves, switches
from formulations.modelling.compiled import Array, Indices, pattern
from formulations.modelling.formulation import Formulation

_MOST = 16


class SharedCase:
    """An option for each shared row. The rows that read one item alone keep their true options."""

    def __init__(self, formulation: Formulation, rows: list[Indices], chosen: tuple[int, ...]) -> None:
        """`rows` hold the places of their options among the selectors, and `chosen` one place from each."""
        self.formulation = formulation
        self._shared = np.concatenate([np.empty(0, np.intp), *rows])
        self._on = np.isin(self._shared, chosen)
        self._leaders = np.repeat(np.array(chosen, np.intp), [len(row) - 1 for row in rows])
        self.guards, self.has_others = len(self._leaders), len(rows) < len(_places(formulation))

    def selectors(self, points: Array) -> Array:
        """A row for each plan, which holds it to this case."""
        selectors = switches.select(self.formulation, points)
        selectors[:, self._shared] = self._on
        return selectors

    def values(self, points: Array, selectors: Array | None = None) -> tuple[Array, Array]:
        """For each plan, the cost terms and the constraints' gaps; and the guards, which must not be negative."""
        formulation, guards = self.formulation, np.empty((len(points), 0))
        if self.guards or selectors is not None:
            points = switches.frozen(points, self.selectors(points) if selectors is None else selectors)
        if self.guards:
            scores = switches.values_of(formulation, "scores", points)
            guards = scores[:, self._leaders] - scores[:, self._shared[~self._on]]
        return formulation.evaluate("objective", lambda: formulation.objective_and_gaps, points), guards


def shared_cases(formulation: Formulation, items: Indices) -> list[SharedCase]:
    """Given a row of unknowns for each item. There is one case if nothing is shared, and none if there are too many."""
    if not formulation.switches:
        return [SharedCase(formulation, [], ())]
    rows = [row for row, read in zip(_places(formulation), _readers(formulation, items), strict=True) if len(read) > 1]
    few = math.prod(map(len, rows)) <= _MOST
    return [SharedCase(formulation, rows, chosen) for chosen in product(*rows)] if few else []


def passes_two_borders(formulation: Formulation, items: Indices, plans: Array) -> bool:
    """Whether an item does so between two neighbours along the first axis of these plans, skipping a case."""
    first = np.cumsum([0, *(switch.selector.size1() for switch in formulation.switches)])
    heads = (group[0] for group in moves.linked(formulation, plans[len(plans) // 2, 0]))
    readers, by_item = _readers(formulation, items), np.zeros((first[-1], len(items)))
    for row in (first[which] + row for which, row in heads if formulation.switches[which].jump):
        by_item[row, list(readers[row])] = len(readers[row]) == 1
    cases = switches.cases(formulation, plans.reshape(-1, plans.shape[-1])).reshape(*plans.shape[:2], -1)
    priced = np.isfinite(plans[1:, :, 0] + plans[:-1, :, 0])
    return bool(((cases[1:] != cases[:-1])[priced] @ by_item > 1).any())


def item_selectors(formulation: Formulation, items: Indices) -> Array:
    """A mask of the selectors for each item that they alone read, and a last one of those that read no item."""
    masks = np.zeros((len(items) + 1, sum(map(len, places := _places(formulation)))), dtype=bool)
    for row, read in zip(places, _readers(formulation, items) if places else (), strict=True):
        masks[min(read, default=-1), row] = len(read) < 2
    return masks


def limits_one_item(formulation: Formulation, items: Indices, rows: Indices) -> bool:
    """Whether any of these constraint rows reads one item alone, as a least lot does."""
    row, unknown = formulation.smooth_pattern
    pairs = np.unique(np.c_[row, _owners(formulation, items)[unknown]][np.isin(row, rows)], axis=0)
    return bool((np.bincount(pairs[pairs[:, 1] >= 0, 0]) == 1).any())


def _owners(formulation: Formulation, items: Indices) -> Indices:
    """The item of each unknown, or -1."""
    owners = np.full(formulation.size, -1)
    owners[items] = np.arange(len(items))[:, None]
    return owners


def _readers(formulation: Formulation, items: Indices) -> list[set[int]]:
    """For each row of each switch, the items that it reads."""

    def find() -> list[set[int]]:
        owner = _owners(formulation, items)
        score, unknown = pattern(switches.score_slopes(formulation).sparsity())
        return [set(owner[unknown[np.isin(score, row)]].tolist()) - {-1} for row in _places(formulation)]

    return formulation.remember("readers", find)


def _places(formulation: Formulation) -> list[Indices]:
    """For each row of each switch, where its options lie among the selectors."""
    count = sum(switch.selector.numel() for switch in formulation.switches)
    return [row for table in switches.tables_of(formulation, np.arange(count)) for row in table]
