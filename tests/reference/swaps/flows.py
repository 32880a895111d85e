"""Stock and backlog between two times, under varying demand and constant rates of production and decay."""

import numpy as np
from scipy.interpolate import BPoly

from ..laws import Law
from ..quadrature import Integral

PANELS = 200


class Flows:
    """`demand` is an expression or a figure for each period. Without `production`, lots arrive at once."""

    def __init__(self, demand, end, production=None, decay=None):
        self._production, self._decay = production or np.inf, decay or 0.0
        tabled = isinstance(demand, list)
        rate, edges = (_spread(demand), np.arange(end + 1.0)) if tabled else (Law(demand), np.linspace(0, end, PANELS))
        self.sold, self._moment = Integral(rate, edges), Integral(lambda t: t * rate(t), edges)
        self._weighted = Integral(lambda t: rate(t) * np.exp(self._decay * t), edges)

    def stock(self, start, end):
        """The lot that lasts from `start` to `end`, its run's length, and the area under its stock."""
        sold, decay, production = self.sold(end) - self.sold(start), self._decay, self._production
        if not decay:
            held = self._moment(end) - self._moment(start) - start * sold - sold**2 / (2 * production)
            return sold, sold / production, held
        lot = np.maximum(self._weighted(end) - self._weighted(start), 0) * np.exp(-decay * start)
        if production < np.inf:
            lot = production * np.log1p(decay * lot / production) / decay
        return lot, lot / production, (lot - sold) / decay

    def backlog(self, start, end):
        """The units owed from `start` and all delivered by `end`, and the area under their backlog."""
        owed = self.sold(end) - self.sold(start)
        return owed, end * owed - (self._moment(end) - self._moment(start)) - owed**2 / (2 * self._production)


def _spread(figures):
    """The rate that a forecast stands for: a quartic in each period, which averages to the period's figure.

    Where two periods meet, the rate is their mean but at most 1.2 times the smaller figure, and its slope is
    their difference but at most 0.4 times the smaller figure.
    """
    pairs = np.lib.stride_tricks.sliding_window_view(np.pad(np.array(figures, dtype=float), 1, mode="edge"), 2)
    least = pairs.min(axis=1)
    level, slope = np.minimum(pairs.mean(axis=1), 1.2 * least), np.clip(np.diff(pairs)[:, 0], -0.4 * least, 0.4 * least)
    controls = np.array([level[:-1], (level + slope / 4)[:-1], 0 * level[1:], (level - slope / 4)[1:], level[1:]])
    controls[2] = 5 * np.array(figures) - controls.sum(axis=0)
    return BPoly(controls, np.arange(len(figures) + 1))
