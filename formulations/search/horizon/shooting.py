"""Schedules in which an equation ties each cycle to the next, as equal lots do.

The last start then settles all the others, so no path through a grid comes near such a schedule, and its cost is
jagged in the number of cycles. This shoots back from the horizon, for all numbers at once.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np

from formulations.modelling.compiled import Array
from formulations.modelling.cycle_formula import Named
from formulations.search.horizon.arcs import Arcs, Pricing
from formulations.search.horizon.terms import Term

_ROUNDS, _SECTIONS = 4, np.linspace(0, 1, 9)  # how often a bracket is cut, and where
_LENGTHS = np.geomspace(1e-5, 1, 12)  # at which a cycle is first tried, as shares of the time before its end
_LAST = np.geomspace(1e-5, 1, 64)  # and the last cycle
_MET, _EXACT, _NOISE = 0.05, 3e-4, 1e-9  # gaps in the equation, as shares of its terms
_ASIDE = np.array([[-0.1, -0.2], [0.1, 0.2]])  # moves of a start, as shares of the shorter cycle beside it


class AmbiguousError(Exception):
    """The equation lets a cycle start at several times."""


class Shooting:
    """For schedules with these numbers of cycles, whose first starts at `origin`."""

    def __init__(
        self, pricing: Pricing, equation: Term, origin: float, numbers: range, pulse: Callable[[], None]
    ) -> None:
        self.pricing, self.equation, self.origin, self.numbers, self.pulse = pricing, equation, origin, numbers, pulse
        even = np.linspace(origin, pricing.formula.horizon, numbers[-1] + 1)
        self._noise = _NOISE * self._gaps(even[:-2], even[1:-1], even[2:])[1].max()

    def schedules(self) -> Iterator[Array]:
        """The starts and the horizon of each schedule that meets the equation."""
        last = self.origin + (self.pricing.formula.horizon - self.origin) * (1 - _LAST)
        fits = np.isfinite(self._back(last)[:, self.numbers])
        at, which = np.nonzero(fits[1:] != fits[:-1])  # where a first start passes the origin
        cycles, each = np.array(self.numbers)[which], np.arange(len(at))
        inside, outside = last[at + fits[at + 1, which]], last[at + fits[at, which]]
        for _ in range(_ROUNDS * bool(len(at))):
            last = inside[:, None] + np.outer(outside - inside, _SECTIONS)
            distinct, index = np.unique(last[:, :-1], return_inverse=True)
            times = self._back(distinct)[index.reshape(len(at), -1)]
            at = np.isfinite(times[each, :, cycles]).cumprod(axis=1).sum(axis=1) - 1
            inside, outside = last[each, at], last[each, at + 1]
        for row, count in enumerate(cycles):
            if self._holds(found := np.r_[self.origin, times[row, at[row], count - 1 :: -1]]):
                yield found

    def _back(self, last: Array) -> Array:
        """For each last start, the horizon and then the starts in falling order. NaN once the origin is passed."""
        times = np.full((len(last), self.numbers[-1] + 1), np.nan)
        times[:, 0], times[:, 1] = self.pricing.formula.horizon, last
        for at in range(2, times.shape[1]):
            self.pulse()
            if (going := times[:, at - 1] > self.origin).any():
                times[going, at] = self._start_before(times[going, at - 1 : at], times[going, at - 2 : at - 1])
        return times

    def _start_before(self, start: Array, end: Array) -> Array:
        """Where the cycle before each of these starts. It is bracketed, as a lot may not change over idle days."""
        later, each = self._values(start, end), np.arange(len(start))
        tried = start - (start - self.origin) * _LENGTHS
        for finer in range(_ROUNDS):
            gaps = np.broadcast_to(sum(self._summands(self._values(tried, start), later)), tried.shape)
            crosses = np.diff(gaps > self._noise)
            if not finer and (crosses.sum(axis=1) > 1).any():
                raise AmbiguousError
            ends = crosses.argmax(axis=1) + np.array([[0], [1]])
            (near, far), (before, after) = tried[each, ends], gaps[each, ends] - self._noise
            tried = near[:, None] + np.outer(far - near, _SECTIONS)
        return np.where(crosses.any(axis=1), near + (far - near) * before / (before - after), np.nan)

    def _holds(self, times: Array) -> bool:
        """Whether a schedule meets the equation. Without decay, a start may still be free to move over idle days."""
        before, start, end = times[:-2], times[1:-1], times[2:]
        gaps, size = self._gaps(before, start, end)
        if (np.abs(gaps) > _MET * size).any():
            return False
        for shares in _ASIDE:
            near, far = (self._gaps(before, start + s * np.fmin(start - before, end - start), end)[0] for s in shares)
            if ((np.abs(near) <= _EXACT * size) & (np.abs(far - near) <= _NOISE * size)).any():
                raise AmbiguousError
        return True

    def _gaps(self, before: Array, start: Array, end: Array) -> tuple[Array, Array]:
        """The equation's gap between the two cycles that meet at each start, and the size of its terms."""
        earlier, later = self._values(before[:, None], start[:, None]), self._values(start[:, None], end[:, None])
        summands = np.array(np.broadcast_arrays(*self._summands(earlier, later)))
        return summands.sum(axis=0), np.abs(summands).max(axis=0)

    def _summands(self, earlier: Named, later: Named) -> Iterator[Array]:
        return self.equation.summands(lambda cycle, name: (later if cycle else earlier)[name])

    def _values(self, starts: Array, ends: Array) -> Named:
        """The quantities of the cycles from each row of starts to that row's end."""
        times = np.hstack([starts, ends])
        index = np.arange(times.size).reshape(times.shape)
        return Arcs(self.pricing, times.ravel(), np.zeros(times.size), index[:, :-1], index[:, -1:]).values
