"""Cheap paths through a grid of times, where a rule may tie each lot to the one before it."""

import numpy as np
from scipy.ndimage import minimum_filter1d


def cheap_paths(costs, ending, lots, growth=None):
    """The nodes of the cheapest path through each valley, cheapest first, each with its cost.

    `costs[i, j]` is that of the cycle from node i to node j, and `ending[j]` that of stopping at node j; either
    is infinite where forbidden. With `growth`, no lot exceeds that many times the one before. The state is the
    last cycle, and since a lot grows with its cycle, the cycles that may precede or follow one are a range.
    """
    size = len(costs)
    ahead, behind = costs.copy(), np.empty_like(costs)  # up to and including a cycle; after it
    for node in range(1, size - 1):
        allowed = np.searchsorted(-lots[:node, node], -lots[node] / growth, side="right") if growth else node
        ahead[node] += np.append(np.inf, np.minimum.accumulate(ahead[:node, node]))[allowed]
    for node in reversed(range(size)):
        later = slice(node + 1, None)
        allowed = np.searchsorted(lots[node, later], growth * lots[:, node], side="right") if growth else -1
        onward = np.append(ending[node], costs[node, later] + behind[node, later])
        behind[:, node] = np.minimum.accumulate(onward)[allowed]

    totals = ahead + behind
    through = totals.min(axis=0)
    valleys = np.flatnonzero(np.isfinite(through) & (through == minimum_filter1d(through, 5)))
    for node in valleys[np.argsort(through[valleys])]:
        path = [totals[:, node].argmin(), node]
        while path[0]:
            allowed = lots[:, path[0]] >= lots[path[0], path[1]] / growth if growth else True
            path.insert(0, np.where(allowed, ahead[:, path[0]], np.inf).argmin())
        while ending[path[-1]] > behind[path[-2], path[-1]]:
            allowed = lots[path[-1]] <= growth * lots[path[-2], path[-1]] if growth else True
            path.append(np.where(allowed, costs[path[-1]] + behind[path[-1]], np.inf).argmin())
        yield through[node], np.array(path)
