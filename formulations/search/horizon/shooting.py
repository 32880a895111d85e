"""Schedules in which an equation ties each cycle to the next, as equal lots do.

The last start then settles all the others, so no path through a grid comes near such a schedule, and its cost is
jagged in the number of cycles. This shoots back from the horizon, for all numbers at once.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from formulations.modelling.compiled import Array
from formulations.modelling.cycle_formula import Named
from formulations.search.horizon.arcs import Arcs, Pricing
from formulations.search.horizon.rules import Term

_SECTIONS = np.linspace(0, 1, 9)  # of a bracket, in each round
_LENGTHS = np.geomspace(1e-5, 1, 12)  # at which a cycle is first tried, as shares of the time before its end
_LAST = np.geomspace(1e-5, 1, 64)  # and the last cycle
_MET = 0.05  # the share of its terms by which the first cycle may miss the equation


class AmbiguousError(Exception):
    """The equation lets a cycle start at several times."""


@dataclass(frozen=True)
class Shooting:
    """For schedules whose first cycle starts at `origin`."""

    pricing: Pricing
    equation: Term
    origin: float
    pulse: Callable[[], None]

    def schedules(self, numbers: range) -> Iterator[Array]:
        """The starts and the horizon of each schedule that meets the equation with one of these numbers of cycles."""
        horizon = self.pricing.formula.horizon
        last = self.origin + (horizon - self.origin) * (1 - _LAST)
        fits = np.isfinite(self._back(last, numbers[-1])[:, numbers])
        at, which = np.nonzero(fits[1:] != fits[:-1])  # where a first start passes the origin
        cycles, each = np.array(numbers)[which], np.arange(len(at))
        inside, outside = last[at + fits[at + 1, which]], last[at + fits[at, which]]
        for _ in range(4 * bool(len(at))):
            last = inside[:, None] + np.outer(outside - inside, _SECTIONS)
            distinct, index = np.unique(last[:, :-1], return_inverse=True)
            times = self._back(distinct, numbers[-1])[index.reshape(len(at), -1)]
            at = np.isfinite(times[each, :, cycles]).cumprod(axis=1).sum(axis=1) - 1
            inside, outside = last[each, at], last[each, at + 1]
        for row, count in enumerate(cycles):
            if self._begins_well(found := np.r_[self.origin, times[row, at[row], count - 1 :: -1]]):
                yield found

    def _back(self, last: Array, cycles: int) -> Array:
        """For each last start, the horizon and then the starts in falling order. NaN once the origin is passed."""
        times = np.full((len(last), cycles + 1), np.nan)
        times[:, 0], times[:, 1] = self.pricing.formula.horizon, last
        for at in range(2, cycles + 1):
            self.pulse()
            if (going := times[:, at - 1] > self.origin).any():
                times[going, at] = self._start_before(times[going, at - 1 : at], times[going, at - 2 : at - 1])
        return times

    def _start_before(self, start: Array, end: Array) -> Array:
        """Where the cycle before each of these starts. It is bracketed, as a lot may not change over idle days."""
        later, each = self._values(start, end), np.arange(len(start))
        tried = start - (start - self.origin) * _LENGTHS
        for _ in range(4):
            gaps = np.broadcast_to(sum(self._summands(self._values(tried, start), later)), tried.shape)
            crosses = np.diff(gaps > 1e-9 * np.abs(gaps).max(axis=1, keepdims=True))  # a lot of 0 is noisy
            if tried.shape[1] == len(_LENGTHS) and (crosses.sum(axis=1) > 1).any():
                raise AmbiguousError
            ends = crosses.argmax(axis=1) + np.array([[0], [1]])
            (near, far), (before, after) = tried[each, ends], gaps[each, ends]
            tried = near[:, None] + np.outer(far - near, _SECTIONS)
        return np.where(crosses.any(axis=1), near + (far - near) * before / (before - after), np.nan)

    def _begins_well(self, times: Array) -> bool:
        first, second = (self._values(times[None, at : at + 1], times[None, at + 1 : at + 2]) for at in (0, 1))
        summands = [each.item() for each in self._summands(first, second)]
        return abs(sum(summands)) <= _MET * max(map(abs, summands))

    def _summands(self, earlier: Named, later: Named) -> Iterator[Array]:
        return self.equation.summands(lambda cycle, name: (later if cycle else earlier)[name])

    def _values(self, starts: Array, ends: Array) -> Named:
        """The quantities of the cycles from each row of starts to that row's end."""
        times = np.hstack([starts, ends])
        index = np.arange(times.size).reshape(times.shape)
        return Arcs(self.pricing, times.ravel(), np.zeros(times.size), index[:, :-1], index[:, -1:]).values
