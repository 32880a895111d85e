"""The cycle formula of `time-varying` with shortages. This only guides the search.

A cycle owes from its start until its backlog is cleared, and from then on is a cycle without shortages. That moment is
scanned, since a price or a cost that swings gives it several valleys.
"""

from __future__ import annotations

import numpy as np
from scipy.integrate import cumulative_trapezoid

from formulations.modelling.compiled import Array, Indices, finite
from formulations.modelling.cycle_formula import Named
from formulations.modelling.laws import laws_of
from formulations.modelling.parameters import ParameterValues
from formulations.models.time_varying_cycles import BaiCycles, running

_MOMENTS, _AT_ONCE = (100, 800), 2000  # in a scan, of one valley or of several; and the cycles that share it
_CHOICES = 400  # cells for all the starts of a schedule
_ZOOMS, _AROUND = 3, np.array([0, -2, -1, 1, 2]) / 3  # later scans of each cycle, in steps of the one before
_SUPPLIED, _SLIGHT = {"lot_size", "run_time", "utilisation"}, 0.4  # under so little decay, waiting hardly moves these


class BackloggedCycles(BaiCycles):
    fast = False

    def __init__(self, p: ParameterValues, form: str) -> None:
        super().__init__(p, form)
        self._pull *= p.shortage_cost / ((p.shortage_cost + p.holding_cost(self.times).mean()) or 1.0)
        self.cells = max(self.cells // 4, 48)
        self.rippled = any(law.constant is None for name, law in laws_of(p).items() if name != "demand_rate")
        self._moments = _MOMENTS[self.rippled]
        if self.rough:
            self.span, self.choices = 12 if self.rippled else 8, int(np.clip(_CHOICES / max(self.cycles, 1), 9, 30))
        self._tables = tables = self.integrals(self.cells)
        self._sold = _Total(tables.edges, running(tables.demand * np.diff(tables.edges)))
        self._made = None if tables.made is None else _Total(tables.edges, tables.units)
        costs, quantities = self._cycles(self.times[:1], self.times[1:2], self.times[2:3], everything=True)
        decay = p.deterioration_rate(self.times).mean() * self.horizon / max(self.cycles, 1)  # in a cycle
        self.pliable = frozenset(costs | quantities) - (_SUPPLIED if decay < _SLIGHT else set())

    def price(self, times: Array, first: Indices, last: Indices, everything: bool) -> tuple[Named, Named]:
        start, end = np.broadcast_arrays(times[first], times[last])
        cleared = self._best(start.ravel(), np.maximum(start, end).ravel()).reshape(start.shape)
        return self._cycles(start, cleared, end, everything)

    def follow(self, start: Array, end: Array, at: Array) -> Named:
        return {"demand": super().follow(start, end, at)["demand"]}

    def _best(self, start: Array, end: Array) -> Array:
        """When each cycle's backlog is best cleared. Cycles that end near each other are scanned together."""
        cleared, longest = start.copy(), (end - start).max() or self.horizon
        for stretch in np.unique(stretches := end // longest):
            alike = np.flatnonzero(stretches == stretch)
            for some in np.array_split(alike, -(-len(alike) // _AT_ONCE)):
                cleared[some] = self._scanned(start[some], end[some])
        for zoom in range(_ZOOMS):
            tried = (cleared + _AROUND[:, None] * 2 * longest / self._moments / 3**zoom).clip(start, end)
            totals = sum(self._cycles(start, tried, end, everything=False)[0].values(), 0 * tried)
            cleared = tried[totals.argmin(axis=0), np.arange(len(start))]
        return cleared

    def _scanned(self, start: Array, end: Array) -> Array:
        """Each half of a cycle is priced once, for all the cycles that have it."""
        (starts, row), (ends, column) = (np.unique(times, return_inverse=True) for times in (start, end))
        moments = np.linspace(starts[0], ends[-1], self._moments)
        moments = np.union1d(self.landmarks.added_to(moments) if self.rippled else moments, np.r_[starts, ends])
        supplied, owed, shortage = self._owing(starts[:, None], moments)
        price, (costs, stocked) = self._unit_cost(supplied), self._stocked(moments, ends[:, None], everything=False)
        before = np.where(moments < starts[:, None], np.inf, price * owed + shortage)
        after = np.where(moments > ends[:, None], np.inf, sum(costs.values()))
        return moments[(before[row] + price[row] * stocked["lot_size"][column] + after[column]).argmin(axis=1)]

    def _unit_cost(self, times: Array) -> Array:
        return self.p.unit_cost(times.ravel()).reshape(times.shape)

    def _owing(self, start: Array, cleared: Array) -> tuple[Array, Array, Array]:
        """When supply must begin, the units that it owes, and the cost of their wait."""
        owed, waited = self._sold.since(start, cleared)
        if self._made is None:
            return cleared + 0 * start, owed, self.p.shortage_cost * waited
        supplied = np.maximum(self._made.before(cleared, owed), start)
        return supplied, owed, self.p.shortage_cost * (waited - self._made.since(supplied, cleared)[1])

    def _stocked(self, cleared: Array, end: Array, everything: bool) -> tuple[Named, Named]:
        """The costs of the stock, and its quantities."""
        first, last = np.arange(cleared.size).reshape(cleared.shape), np.arange(end.size).reshape(end.shape)
        found = self._tables.between(np.r_[cleared.ravel(), end.ravel()], first, cleared.size + last, everything)
        costs = {"holding": found.pop("holding"), "deterioration": self.p.deterioration_cost * found["deteriorated"]}
        return costs, found

    def _cycles(self, start: Array, cleared: Array, end: Array, everything: bool) -> tuple[Named, Named]:
        supplied, owed, shortage = self._owing(start, cleared)
        costs, found = self._stocked(cleared, end, everything)
        found["lot_size"] = found["lot_size"] + owed
        if everything:
            length, run = end - start, found["stop_time"] - supplied
            found |= {"waiting_time": supplied - start, "supply_time": supplied, "run_time": run}
            found |= {"max_backlog": self._sold.since(start, supplied)[0], "utilisation": run / length}
            found["average_stock"] = finite(found["average_stock"]) * (end - cleared) / length
        if everything and self._made is not None:
            found |= {"clearing_time": cleared - supplied, "build_time": found["stop_time"] - cleared}
        return {"production": self._unit_cost(supplied) * found["lot_size"], **costs, "shortage": shortage}, found


class _Total:
    """The running total of a flow, at the `edges`."""

    def __init__(self, edges: Array, totals: Array) -> None:
        self._edges, self._totals, self._areas = edges, totals, cumulative_trapezoid(totals, edges, initial=0)

    def since(self, start: Array, end: Array) -> tuple[Array, Array]:
        """What flows from `start` to `end`, and the area under that as it grows."""
        (before, after), (low, high) = (
            [np.interp(times, self._edges, values) for times in (start, end)] for values in (self._totals, self._areas)
        )
        return after - before, high - low - before * (end - start)

    def before(self, end: Array, amount: Array) -> Array:
        """From when this amount flows until `end`."""
        return np.interp(np.interp(end, self._edges, self._totals) - amount, self._totals, self._edges)
