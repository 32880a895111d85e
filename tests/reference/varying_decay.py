"""Cycles under rates that vary with time, by an integrating factor.

With w = exp(integral of the decay rate), the stock obeys (w I)' = w (production - demand). The run
therefore stops when the w-weighted output equals the cycle's w-weighted demand, and integration by parts
turns the cost of carrying the stock into differences of running integrals.
"""

import numpy as np

from .quadrature import Integral

DECAY_PER_PANEL = 0.5


class Cycles:
    """Any cycle between two stockouts within `edges`. Without `production`, its lot arrives at once."""

    def __init__(self, edges, demand, production, decay, carrying):
        decayed = Integral(decay, edges)(edges)
        pieces = 1 + (np.diff(decayed) / DECAY_PER_PANEL).astype(int)
        edges = np.interp(np.arange(pieces.sum() + 1), np.append(0, np.cumsum(pieces)), edges)
        self._decayed = Integral(decay, edges)
        # Counted from the end, where 1/w is least, so that late cycles lose no digits.
        self._carried = Integral(lambda t: carrying(t) / self._weight(t), edges, from_end=True)
        self._sold, self._sold_carried = self._weighted(demand, edges)
        self._output = production and Integral(production, edges)
        if production:
            self._made, self._made_carried = self._weighted(production, edges)

    def __call__(self, start, end):
        """The stop time, lot size and carrying cost of the cycles from `start` to `end`."""
        needed = self._sold(end) - self._sold(start)
        carrying = self._sold_carried(end) - self._sold_carried(start)
        if not self._output:
            return start, needed / self._weight(start), carrying - needed * self._carried(start)
        stop = self._made.inverse(self._made(start) + np.maximum(needed, 0))
        lot = self._output(stop) - self._output(start)
        return stop, lot, carrying - (self._made_carried(stop) - self._made_carried(start))

    def _weight(self, time):
        return np.exp(self._decayed(time))

    def _weighted(self, rate, edges):
        return (
            Integral(lambda t: rate(t) * self._weight(t), edges),
            Integral(lambda t: rate(t) * (self._weight(t) * self._carried(t)), edges),
        )
