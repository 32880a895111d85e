"""Chooses the cycles whose limits are waived. A path then remembers how much of each allowance it has left."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import combinations, product

import numpy as np

from formulations.search.horizon.network import Layer, Network
from formulations.search.horizon.terms import Layout, Term, Waiver

Left = tuple[float, ...]  # of each allowance
Way = tuple[Left, tuple[Term, ...], Layer]  # what was left before a cycle, the terms that it keeps, and the costs
Barred = frozenset[tuple[int, Waiver]]  # each in one cycle
_RIVALS, _TRIES = 8, 30  # the most runners-up, and about the most allotments to price in search of them


def allotted(network: Network, layout: Layout, barred: Barred = frozenset()) -> Layout:
    """The layout without the limits that its cheapest path waives."""

    def weight(waivers: Iterable[Waiver]) -> Left:
        return tuple(
            sum(each.weight for each in waivers if each.rule == rule) for rule in range(len(layout.allowances))
        )

    if (least := min(layout.allowances)) < 0:  # there are too few cycles
        cycles = tuple(tuple(term for term in terms if not term.waiver) for terms in layout.cycles)
        return Layout(cycles, layout.on_count, layout.constant + network.pricing.penalty * (1 - least))
    ahead = np.sum([weight(_waivers(terms)) for terms in layout.cycles], axis=0)
    layers, stages = {layout.allowances: network.origin}, []
    for cycle, terms in enumerate(layout.cycles):
        ahead, ways = ahead - weight(_waivers(terms)), defaultdict[Left, list[Way]](list)
        choices = _subsets([waiver for waiver in _waivers(terms) if (cycle, waiver) not in barred])
        for waived, (before, last) in product(choices, layers.items()):
            if (left := np.minimum(np.subtract(before, weight(waived)), ahead).round(9)).min() >= 0:
                kept = tuple(term for term in terms if term.waiver not in waived)
                ways[tuple(left)].append((before, kept, network.following(last, kept, cycle + 1)))
        stages.append((layers, ways))
        layers = {left: each[0][2].or_else(frozenset(way[2] for way in each[1:])) for left, each in ways.items()}
    ((state, end),), chosen = layers.items(), []  # with nothing ahead, what is left makes no difference
    if np.isinf(network.at_horizon(end)):
        return replace(layout, allowances=())
    node, after = network.size, np.zeros(1)
    for layers, ways in reversed(stages):
        state, kept, layer = min(ways[state], key=lambda way: (way[2].costs[node - way[2].low] + after).min())
        node, after = network.back(layers[state], layer, kept, node, after)
        chosen.append(kept)
    return replace(layout, cycles=tuple(chosen[::-1]), allowances=())


def runners_up(network: Network, layout: Layout, best: Layout) -> Iterator[Layout]:
    """Other allotments with paths of their own, cheapest first. Each does without a waiver of an earlier one."""
    waiting, tried, seen = {Barred(): best}, set[Barred](), {network.path(best).tobytes()}
    while waiting and len(seen) <= _RIVALS:
        barred = min(waiting, key=lambda each: network.total(waiting[each]))
        if np.isinf(network.total(found := waiting.pop(barred))):
            return
        if (path := network.path(found).tobytes()) not in seen:
            seen.add(path)
            yield found
        if len(tried) < _TRIES:
            branches = [more for each in _used(layout, found) if (more := barred | {each}) not in tried]
            waiting |= {more: allotted(network, layout, more) for more in branches}
            tried.update(branches)


def _used(layout: Layout, allotment: Layout) -> Iterator[tuple[int, Waiver]]:
    for cycle, (terms, kept) in enumerate(zip(layout.cycles, allotment.cycles, strict=True)):
        yield from ((cycle, waiver) for waiver in _waivers(term for term in terms if term not in kept))


def _waivers(terms: Iterable[Term]) -> list[Waiver]:
    return list(dict.fromkeys(term.waiver for term in terms if term.waiver))


def _subsets(waivers: list[Waiver]) -> Iterator[tuple[Waiver, ...]]:
    return (subset for size in range(len(waivers), -1, -1) for subset in combinations(waivers, size))
