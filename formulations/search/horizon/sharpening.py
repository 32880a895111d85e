"""Sharpens the path for one number of cycles, far below the grid's spacing, before any solver is called.

This lays corridors on the network, and says how many cells they get and how long they are refined.
"""

from __future__ import annotations

from dataclasses import replace
from itertools import islice
from operator import itemgetter

import numpy as np

from formulations.modelling.compiled import Array
from formulations.search.horizon.arcs import Pricing, room_to_move
from formulations.search.horizon.corridor import SHORT, Corridor
from formulations.search.horizon.network import FEW, Network
from formulations.search.horizon.terms import Layout

DISTINCT = 0.1  # of a mean cycle: starts on the grid that differ by more may lie in different valleys
_FINEST = 1e-4  # of a mean cycle
_ACCURACY = 2e-3  # of a start from shooting, as a share of its cycles
_NARROWEST = 12  # cells for a start
_ARCS, _PAIRS = 220_000, 2_200_000  # in a corridor with rules, unless the schedule is very short or very long
_VALLEYS, _SIDE = 8, 8  # how many valleys get corridors of their own, and the cells to each side of a start in these


def sharpest(network: Network, layout: Layout, ceiling: float, error: float) -> Corridor:
    """The sharpened corridor with the cheapest path. `error` is by how much the grid may overrate one.

    Under a rule on neighbours, a path needs a chain of cells that fit each other, and one that only seems feasible can
    crowd the others out. So each valley that could win is also sharpened alone.
    """
    formula, cycles = network.pricing.formula, len(layout.cycles)
    fast, count = formula.fast, max(formula.choices, 16 * layout.jumps)
    if fast and network.pricing.rules.sampled and not formula.rough:  # arcs are dear, and valleys few
        count = 24
    elif fast:
        count = int(np.clip(np.cbrt(_PAIRS / cycles), 24, 48)) if layout.pairs else 42
    coarse = around(network, layout, count)
    if network.sketch and not layout.pairs:  # the solver will move the variables, and the starts with them
        return _sharpened(coarse, ceiling, blunt=True)
    best = _sharpened(coarse, ceiling)
    if fast and not layout.pairs and cycles <= FEW and _crowded(coarse, min(best.total, ceiling) + error):
        wider = _sharpened(around(network, layout, 3 * count), min(best.total, ceiling))
        best = min(best, wider, key=lambda each: (each.closes, each.total))
    if not (fast and layout.pairs and cycles <= 2 * SHORT):
        return best
    found, ceiling = [best], min(ceiling, best.to_beat)
    for path in islice(coarse.rivals(ceiling + error, DISTINCT), _VALLEYS):
        found.append(_sharpened(_along(network, layout, path), ceiling))
    best = leading(found)
    best.dead_ends = [each.best for each in found if each.closes]
    return best


def leading(found: list[Corridor]) -> Corridor:
    """The best, which then knows the others' paths."""
    best, *others = sorted(found, key=lambda each: (each.closes, each.total))
    best.others = sorted([*best.others, *((other.total, other.best) for other in others)], key=itemgetter(0))
    return best


def _crowded(coarse: Corridor, ceiling: float) -> bool:
    """Whether leeway flattered so many nodes of some start that others, whose paths could win, found no place."""
    limited = bool(coarse.pricing.rules.constraints) and coarse.pricing.formula.rough
    return limited and bool((coarse.through[1:-1].max(axis=1) < ceiling).any())


def around(network: Network, layout: Layout, count: int) -> Corridor:
    """With the nodes through which the cheapest paths pass."""
    nodes = network.best_nodes(layout, count)
    return Corridor(network.pricing, layout, network.times[nodes], network.reach[nodes])


def only(pricing: Pricing, layout: Layout, times: Array) -> Corridor:
    """With one path, which meets the equations on neighbours."""
    others = tuple(tuple(term for term in terms if not (term.equation and term.pair)) for terms in layout.cycles)
    reach = _ACCURACY * room_to_move(times)
    return Corridor(pricing, replace(layout, cycles=others), times[:, None], reach[:, None])


def _along(network: Network, layout: Layout, path: Array) -> Corridor:
    """With the nodes beside one path."""
    nodes = (network.times.searchsorted(path)[:, None] + np.arange(-_SIDE, _SIDE + 1)).clip(0, network.size)
    nodes[0], nodes[-1] = nodes[0].clip(0, len(network.pricing.formula.early_starts)), network.size
    return Corridor(network.pricing, layout, network.times[nodes], network.reach[nodes])


def _sharpened(corridor: Corridor, ceiling: float, *, blunt: bool = False) -> Corridor:
    """The last corridor with a feasible path, as the cells shrink.

    It is given up once twice its latest changes would leave it above `ceiling`. Over many cycles without rules, the
    cells' errors average out, and such a corridor narrows as it goes.
    """
    layout, rules, fast = corridor.layout, corridor.pricing.rules, corridor.pricing.formula.fast
    cycles, most, changes = len(layout.cycles), corridor.times.shape[1], [np.inf]
    blunt |= rules.sampled  # integrals are dear, and too rough to repay finer cells or more of them
    finest = _FINEST * corridor.times[-1, 0] / cycles * (20 if blunt else 1)
    if layout.pairs:
        most = max(most, min(most * 3 // 2, 24))
    elif fast and not (rules.empty or blunt):
        most = int(np.clip(np.sqrt(_ARCS / cycles), most, 2.5 * most))
    for _ in range(14 if fast else 4):
        if (corridor.leading_reach <= finest).all():
            break
        most = max(2 * most // 3, _NARROWEST) if corridor.averaging else most
        finer = corridor.split(finest, most)
        if not finer.feasible:
            corridor.closes = True
            break
        changes.append(abs(finer.total - corridor.total))
        finer.earlier, corridor = [corridor.best, *corridor.earlier], finer
        if corridor.total - 2 * max(changes[-1 if corridor.averaging else -2 :]) > ceiling:
            break
    return corridor.earned() if layout.jumps else corridor
