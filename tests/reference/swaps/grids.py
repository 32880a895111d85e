"""Global minimisation of a cost with jumps and kinks: a dense grid, then ever finer ones round its valleys."""

import numpy as np
from scipy.ndimage import minimum_filter

VALLEYS = 12
OFFSETS = np.array([0, -1, 1, -2, 2])  # the centre comes first, so that it wins a tie
FINEST = 1e-8  # of the grid's spacing
MOST_ROUNDS = 150


def minimise(cost, axes, whole=False):
    """The cheapest point in the box that the axes span. Put a node on every jump.

    `cost` takes one array for each axis and broadcasts them. With `whole`, the first axis keeps to its nodes.
    """
    with np.errstate(all="ignore"):
        heights = _finite(cost(*np.ix_(*axes)))
        lowest = minimum_filter(heights, size=[1 if whole else 3] + [3] * (len(axes) - 1), mode="nearest")
        valleys = np.argwhere(np.isfinite(heights) & (heights == lowest))
        valleys = valleys[np.argsort(heights[tuple(valleys.T)])[:VALLEYS]]
        points = np.array([axis[nodes] for axis, nodes in zip(axes, valleys.T, strict=True)])
        steps = np.array([_spacing(axis)[nodes] / 2 for axis, nodes in zip(axes, valleys.T, strict=True)])
        steps[0] *= not whole
        return _zoom(cost, axes, points, steps)


def _zoom(cost, axes, points, steps):
    """Move each point to the best of a stencil, which grows after a long move and otherwise shrinks."""
    size, count = points.shape
    scale, heights, valley = np.ones(count), np.full(count, np.inf), np.arange(count)
    shapes = [(count, *(-1 if other == axis else 1 for other in range(size))) for axis in range(size)]
    low, high = (np.array([axis[end] for axis in axes])[:, None, None] for end in (0, -1))
    for _ in range(MOST_ROUNDS):
        nodes = np.clip(points[..., None] + (steps * scale)[..., None] * OFFSETS, low, high)
        around = _finite(cost(*map(np.reshape, nodes, shapes))).reshape(count, -1)
        picks = np.array(np.unravel_index(around.argmin(axis=1), [len(OFFSETS)] * size))
        points = nodes[np.arange(size)[:, None], valley, picks]
        heights = around.min(axis=1)
        far = (np.abs(OFFSETS[picks]) == 2).any(axis=0) & (around[:, 0] - heights > 1e-14 * np.abs(heights))
        scale *= np.where(far, 1.3, 0.4)
        if scale.max() < FINEST:
            break
    return points[:, heights.argmin()]


def _spacing(axis):
    return np.gradient(axis) if len(axis) > 1 else np.zeros(1)


def _finite(heights):
    return np.where(np.isfinite(heights), heights, np.inf)
