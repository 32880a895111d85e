"""The cost and quantities of one cycle of `time-varying` between any two times, from running integrals.

With Θ the integral of the deterioration rate, a unit at time t counts as e^Θ(t) units at time 0, and a run
stops when it has made as many of those as the cycle sells. This only guides the search.
"""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from formulations.modelling.compiled import Array, Indices, finite
from formulations.modelling.cycle_formula import CycleFormula, Landmarks, Named
from formulations.modelling.laws import laws_of
from formulations.modelling.parameters import ParameterValues
from formulations.modelling.ranges import sample_times
from formulations.models import horizons

_MOST_DECAY = 1200.0  # e^(Θ/2) must fit in a float


class BaiCycles(CycleFormula):
    def __init__(self, p: ParameterValues, form: str) -> None:
        self.p, self.form, self.horizon, self.power = p, form, p.horizon, -math.log2(p.forgetting_rate)
        laws = [law for law in laws_of(p).values() if law.constant is None]
        self.times = sample_times(p.horizon, *laws)
        tables, self.opening = horizons.tables_of(p), horizons.opening(p)
        self.first_start, prices = self.opening.lasts, tables.get("unit_cost")
        steps = (
            np.arange(prices.period, p.horizon, prices.period) if prices and prices.spread == "flat" else np.empty(0)
        )
        self.landmarks = Landmarks(laws, self.times, steps)
        if self.first_start and not p.opening_stock:
            early = np.r_[np.linspace(0, self.first_start, 8, endpoint=False), self.landmarks.jumps * (1 - 1e-9)]
            self.early_starts = np.unique(early[early < self.first_start * (1 - 1e-6)])[:24]
        # The classical EPQ, read at each moment, says how often to produce.
        middle = (self.times[1:] + self.times[:-1]) / 2
        demand, price, decay = p.demand_rate(middle), p.unit_cost(middle), p.deterioration_rate(middle)
        load = 0.0 if p.production_rate is None else demand / (p.production_rate(middle) + 1e-300)
        carrying = (p.holding_cost(middle) + decay * (price + p.deterioration_cost)) * (1 - load)
        self._pull = pull = demand * (carrying - _slopes(price, middle[1] - middle[0]))
        rises, least, most = pull[1:] - pull[:-1], pull.min(), pull.max()
        rising = rises[np.abs(rises) > 1e-9 * max(most, -least)] > 0
        turns = np.count_nonzero(rising[1:] != rising[:-1])
        periods = max((p.horizon / table.period for table in tables.values()), default=0)
        self.rough = bool(turns > 1 or self.landmarks or periods or least < 0 or most > 5 * pull.sum() / len(pull))
        self.cells = int(max(min(8 * periods, 6000), 4 * periods, 400)) if self.rough else 48
        self._integrals: Integrals | None = None

    @cached_property
    def _frequency(self) -> Array:
        return np.sqrt(finite(self._pull).clip(0) / 2)

    @cached_property
    def _progress(self) -> Array:
        return running(self._frequency + 0.4 * (self._frequency.mean() or 1.0))

    @cached_property
    def cycles(self) -> float:  # type: ignore[override]
        total, setup = float(self._frequency.mean() * self.horizon), self.p.setup_cost
        ratio = total / math.sqrt(setup) if setup else math.inf if total else 1.0
        return ratio ** (2 / (2 + self.power))

    def grid(self, cells: int) -> Array:
        progress = np.linspace(np.interp(self.first_start, self.times, self._progress), self._progress[-1], cells + 1)
        nodes = np.interp(progress, self._progress, self.times)
        nodes[[0, -1]] = self.first_start, self.horizon
        return self.landmarks.added_to(nodes)

    def count_costs(self, most: int) -> Named:
        count, power = np.arange(most + 1.0), self.power
        sums = running(count[1:] ** power) if self.form == "exact" else count ** (power + 1) / (power + 1)
        opening = {"holding": self.opening.holding, "deterioration": self.p.deterioration_cost * self.opening.spoilt}
        return {"setup": self.p.setup_cost * sums} | {
            name: np.full(most + 1, cost) for name, cost in opening.items() if cost
        }

    def integrals(self, nodes: int) -> Integrals:
        """The first grid's number of nodes says how fine their cells must be."""
        if self._integrals is None:
            cells = 4 * max(len(self.times) - 1, nodes) if self.rough else max(len(self.times) - 1, 16 * nodes)
            edges, marks = np.linspace(0, self.horizon, cells + 1), np.r_[0, self.landmarks.times, self.horizon]
            if self.landmarks:  # 16 cells from each to the next
                edges = np.union1d(edges, np.interp(np.arange(16 * len(marks)) / 16, np.arange(len(marks)), marks))
            self._integrals = Integrals(self.p, edges)
        return self._integrals

    def price(self, times: Array, first: Indices, last: Indices, everything: bool) -> tuple[Named, Named]:
        found = self.integrals(len(times)).between(times, first, last, everything)
        production = self.p.unit_cost(times)[first] * found["lot_size"]
        deterioration = self.p.deterioration_cost * found["deteriorated"]
        return {"production": production, "holding": found.pop("holding"), "deterioration": deterioration}, found

    def follow(self, start: Array, end: Array, at: Array) -> Named:
        assert self._integrals is not None  # a cycle is priced first
        return self._integrals.within(start, end, at)


def _slopes(values: Array, step: float) -> Array:
    """By central differences, carried on in a straight line to both ends."""
    inner = (values[2:] - values[:-2]) / (2 * step)
    return np.concatenate([2 * inner[:1] - inner[1:2], inner, 2 * inner[-1:] - inner[-2:-1]])


def running(values: Array) -> Array:
    totals = np.zeros((*values.shape[:-1], values.shape[-1] + 1))
    np.add.accumulate(values, axis=-1, out=totals[..., 1:])
    return totals


class Integrals:
    """Running integrals by the midpoint rule, on the cells between `edges`."""

    def __init__(self, p: ParameterValues, edges: Array) -> None:
        self.edges, width = edges, np.diff(edges)
        self.middle = middle = edges[:-1] + width / 2
        decay = p.deterioration_rate(middle) * width
        self.exponent = running(decay * min(1.0, _MOST_DECAY / (decay.sum() or 1.0)))
        self.exponent -= self.exponent[-1] / 2
        growth = np.exp((self.exponent[1:] + self.exponent[:-1]) / 2)
        # What a unit at time 0 goes on to add up to, from each edge to the horizon: stock, holding cost, spoilage.
        per_cell = np.array([width, p.holding_cost(middle) * width, decay]) / growth
        self.ahead = running(per_cell[:, ::-1])[:, ::-1]
        self.demand = p.demand_rate(middle)
        self.sold = self._flow(self.demand * width * growth)
        self.made = None
        if p.production_rate is not None:
            units = p.production_rate(middle) * width
            self.units, self.made = running(units), self._flow(units * growth)

    def _flow(self, amounts: Array) -> Array:
        """Rows: the running total of a flow, then of each thing that it goes on to add up to."""
        return running(np.vstack([amounts, amounts * (self.ahead[:, 1:] + self.ahead[:, :-1]) / 2]))

    def _read(self, flow: Array, cell: Indices, share: Array, rows: range) -> list[Array]:
        """A flow's total at a share of each cell, then the chosen rows of what it adds up to."""
        before, half = flow[0][cell], share / 2
        part, mean = share * (flow[0][1:][cell] - before), (_along(self.ahead[row], cell, half) for row in rows)
        return [
            before + part,
            *(flow[row + 1][cell] + part * ahead for row, ahead in zip(rows, mean, strict=True)),
        ]

    def between(self, times: Array, first: Indices, last: Indices, everything: bool) -> Named:
        rows, place = range(not everything, 3), _locate(self.edges, times)
        need, *sold = (values[last] - values[first] for values in self._read(self.sold, *place, rows))
        start = times[first] + 0 * need
        if self.made is None:
            lot = peak = need * np.exp(-_along(self.exponent, *place))[first]
            stop, carried = start, [need * _along(self.ahead[row], *place)[first] for row in rows]
        else:
            before = [values[first] for values in self._read(self.made, *place, rows)]
            at = _locate(self.made[0], before[0] + need)
            carried = [after - was for after, was in zip(self._read(self.made, *at, rows), before, strict=True)][1:]
            stop, lot = _along(self.edges, *at), _along(self.units, *at) - _along(self.units, *place)[first]
            if everything:
                left = _along(self.sold[0], *place)[last] - _along(self.sold[0], *at)
                peak = left * np.exp(-_along(self.exponent, *at))
        *held, holding, spoilt = (total - gone for total, gone in zip(carried, sold, strict=True))
        found = {"stop_time": stop, "lot_size": lot, "deteriorated": spoilt, "holding": holding}
        if everything:
            length = times[last] - start
            found |= {"run_time": stop - start, "peak_stock": peak}
            found |= {"average_stock": held[0] / length, "utilisation": (stop - start) / length}
        return found

    def within(self, start: Array, end: Array, at: Array) -> Named:
        """The stock is what the cycle has yet to sell or, while that is more, what its run has built up."""
        place = _locate(self.edges, at)
        stock = np.interp(end, self.edges, self.sold[0]) - _along(self.sold[0], *place)
        if self.made is not None:
            surplus = self.made[0] - self.sold[0]
            stock = np.minimum(stock, _along(surplus, *place) - np.interp(start, self.edges, surplus))
        stock *= np.exp(-_along(self.exponent, *place))
        return {"stock": stock, "demand": np.interp(at, self.middle, self.demand)}


def _locate(edges: Array, values: Array) -> tuple[Indices, Array]:
    """The cell in which each value lies, and the share of the cell before it."""
    low, high = np.searchsorted(edges, [values.min(), values.max()], side="right")  # a short search is far faster
    low, high = min(max(low, 1), len(edges) - 1), min(high, len(edges) - 1)  # the outermost cells reach on outwards
    cell = edges[low:high].searchsorted(values, side="right") + (low - 1)
    before = edges[cell]
    return cell, finite((values - before) / (edges[1:][cell] - before))


def _along(values: Array, cell: Indices, share: Array) -> Array:
    before = values[cell]
    return before + share * (values[1:][cell] - before)
