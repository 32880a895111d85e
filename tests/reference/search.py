"""Global minimisation over a few durations: a dense grid, then a polish of each of its valleys."""

import numpy as np
from scipy.ndimage import minimum_filter
from scipy.optimize import minimize

REACH = 1e4
GRID_POINTS = {1: 600, 2: 40, 3: 16, 4: 10}
VALLEYS = 3
STEP = 1e-5


def minimise(cost, bounds, scale):
    """The cheapest durations within `bounds`, as (cost, durations).

    `cost` takes one array per duration. The grid is logarithmic down to `scale / REACH` and linear
    below that, so a duration can be exactly 0.
    """
    unit = scale / REACH
    box = np.arcsinh(np.array(bounds, dtype=float) / unit)

    def surface(points):
        with np.errstate(divide="ignore"):
            return cost(*(unit * np.sinh(points)))

    axes = [np.linspace(low, high, GRID_POINTS[len(box)]) for low, high in box]
    points = np.array(np.meshgrid(*axes, indexing="ij"))
    heights = surface(points)
    valleys = np.isfinite(heights) & (heights == minimum_filter(heights, size=3, mode="nearest"))
    starts = points[:, valleys].T[np.argsort(heights[valleys])[:VALLEYS]]
    height, point = min((_polish(surface, start, box) for start in starts), key=lambda found: found[0])
    return height, unit * np.sinh(point)


def _polish(surface, start, box):
    size = len(start)
    stencil = STEP * np.hstack([np.zeros((size, 1)), np.eye(size), -np.eye(size)])
    level = surface(start[:, None])[0]

    def height_and_slope(point):
        points = np.clip(point[:, None] + stencil, box[:, :1], box[:, 1:])
        # The logarithm tames the walls of a valley; the cap covers the cycle of no length.
        heights = 1e3 * np.log(np.minimum(surface(points) / level, 1e30))
        ahead, behind = slice(1, size + 1), slice(size + 1, None)
        return heights[0], (heights[ahead] - heights[behind]) / np.diag(points[:, ahead] - points[:, behind])

    options = {"ftol": 1e-13, "gtol": 1e-8, "maxiter": 200}
    point = minimize(height_and_slope, start, jac=True, method="L-BFGS-B", bounds=box, options=options).x
    return surface(point[:, None])[0], point
