"""The cheapest way to cut a horizon into cycles: shortest paths over a grid, then over finer ones."""

import numpy as np
from scipy.ndimage import minimum_filter1d

CORRIDOR = np.arange(-5, 6)
MOST_RIVALS = 24


def cheapest_schedule(cycle_cost, setup_cost, grid, cycles=None):
    """The times that bound the cycles, from `grid[0]` to `grid[-1]`.

    `cycle_cost(start, end)` takes arrays; `setup_cost(n)` is the total for n cycles. The grid can rank
    two valleys wrongly, so every schedule that comes within its error of the best is refined.
    """
    arcs = _arcs(cycle_cost, grid, grid)
    ahead, totals = [arcs[0]], {1: arcs[0, -1] + setup_cost(1)}
    while len(ahead) < (cycles or 1.5 * min(totals, key=totals.get) + 5):
        ahead.append((ahead[-1][:, None] + arcs).min(axis=0))
        totals[len(ahead)] = ahead[-1][-1] + setup_cost(len(ahead))
    behind = [arcs[:, -1]]
    while len(behind) < len(ahead):
        behind.append((arcs + behind[-1]).min(axis=1))

    counts = [cycles] if cycles else totals
    best = min(counts, key=totals.get)
    ceiling = totals[best] + _grid_error(arcs, _path(arcs, ahead, behind, best, best - 1, len(grid) - 1))
    rivals = {}
    for count in counts:
        for cost, cycle, node in _valleys(ahead, behind, count, ceiling - setup_cost(count)):
            rivals[_path(arcs, ahead, behind, count, cycle, node)] = cost + setup_cost(count)
    spacing = np.gradient(grid)
    refined = [_refine(cycle_cost, grid[path], spacing[path]) for path in _distinct(rivals)]
    return min(refined, key=lambda times: cycle_cost(times[:-1], times[1:]).sum() + setup_cost(len(times) - 1))


def _arcs(cycle_cost, starts, ends):
    starts, ends = starts[..., :, None], ends[..., None, :]
    return np.where(starts < ends, cycle_cost(starts, ends), np.inf)


def _grid_error(arcs, path):
    """About four times what rounding each start time to the grid can cost."""
    error = 1e-12 * arcs[path[:-1], path[1:]].sum()
    for before, node, after in zip(path, path[1:], path[2:], strict=False):
        near = arcs[before, node - 1 : node + 2] + arcs[node - 1 : node + 2, after]
        error += near[np.isfinite(near)].max() - near[1]
    return error


def _valleys(ahead, behind, count, ceiling):
    """Each (cost, cycle, node) where ending that cycle at that node is locally best and cheap enough."""
    if ahead[count - 1][-1] <= ceiling:
        yield ahead[count - 1][-1], count - 1, len(ahead[0]) - 1
    for cycle in range(count - 1):
        through = ahead[cycle] + behind[count - cycle - 2]
        for node in np.flatnonzero((through <= ceiling) & (through == minimum_filter1d(through, 5))):
            yield through[node], cycle, node


def _path(arcs, ahead, behind, count, cycle, node):
    """The nodes of the cheapest path of `count` cycles on which `cycle` ends at `node`."""
    path = [node]
    for costs in reversed(ahead[:cycle]):
        path.insert(0, np.argmin(costs + arcs[:, path[0]]))
    if cycle < count - 1:
        for costs in reversed(behind[: count - cycle - 2]):
            path.append(np.argmin(arcs[path[-1]] + costs))
        path.append(len(arcs) - 1)
    return (0, *path)


def _distinct(rivals):
    """The cheapest paths, less those that lie inside the corridor of a cheaper one."""
    kept = []
    for path in map(np.array, sorted(rivals, key=rivals.get)):
        if not any(len(other) == len(path) and np.abs(other - path).max() <= 2 for other in kept):
            kept.append(path)
    return kept[:MOST_RIVALS]


def _refine(cycle_cost, times, spacing):
    """Take the shortest path through a corridor round the times, and narrow it once it has settled."""
    spacing = np.concatenate([[0], spacing[1:-1], [0]])
    for _ in range(60):
        nodes = np.clip(times[:, None] + spacing[:, None] * CORRIDOR, times[0], times[-1])
        costs, choices = np.zeros(len(CORRIDOR)), []
        for arcs in _arcs(cycle_cost, nodes[:-1], nodes[1:]):
            through = costs[:, None] + arcs
            costs = through.min(axis=0)
            choices.append(through.argmin(axis=0))
        picks = [0]
        for choice in reversed(choices):
            picks.insert(0, choice[picks[0]])
        times = nodes[np.arange(len(times)), picks]
        if spacing.max() < 1e-8 * times[-1]:
            break
        if np.all(np.abs(CORRIDOR[picks[1:-1]]) < CORRIDOR[-1]):
            spacing = spacing / 3
    return times
