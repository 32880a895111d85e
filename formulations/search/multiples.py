"""Whole numbers, one for each item, that share one other decision: the multiples of a basic period.

Branch and bound is slow here, because the items' choices multiply. But at a given period, each item adds its own part
to the cost and to every constraint. So those parts are tabulated along the period, and a knapsack picks the best
multiples between each two periods of the table. The table is then made finer wherever it may hide a better choice.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from formulations.local import switches
from formulations.local.job import Job
from formulations.modelling.compiled import Array
from formulations.search.item_tables import ItemTable
from formulations.search.knapsack import FINER, Knapsack, free_floor
from formulations.search.shared_cases import limits_one_item, passes_two_borders

_SPAN, _WELL_INSIDE = 4.0, 2.52  # the first table reaches this factor to either side; its best should lie within this
_SHIFTS = 5  # or else it moves on, so often at most
_OCTAVES = 2 ** np.arange(-1.5, 2)  # the middles of its parts
_CELLS, _ENTRIES = (6, 12, 24, 48), 187  # a part's cells, and the most cells times items for which it is made finer
_LADDER = 2 ** np.linspace(-3, 3, 19)  # its multiples, over those of the relaxation
_ALONG = 2 ** np.linspace(-0.5, 0.5, 61)  # more, to keep a lot within narrow limits from end to end of a part
_FEW = 60  # items, past which a table cannot afford those
_DENSE = 2 ** np.linspace(-5, 5, 461)  # fractions 1.5% apart, to see whether a period beyond the table could win
_STEPS = np.array([0, -1, 1, -2, 2, -3, 3, -6, 6, -12, 12])  # those of a finer table, from the best so far
_MARGINS = 1e-2, 2e-4, 2e-5, 2e-6  # a choice this much dearer than the best may yet win in the next finer table
_KEPT = 8  # cells of one table to look into; thrice as many where the cost has cases
_UNDERCUTTING = 72  # or up to so many, if their floors lie below the best cost
_EVERY = 24  # each multiple up to this is then tried too, since one far from the best may just reach a break
_FURTHER = 60  # and up to so many greater ones
_COUNTED = 1e-9  # the slack of a count, since the items' shares of it do not add up exactly
_CLOSED_IN = 1e-3  # a cell that is this share of its period wide has closed in on a break


@dataclass(frozen=True)
class Choice:
    """The best multiples between two periods, with their cost and period as interpolated."""

    cost: float
    floor: float  # the least that the cell may cost, where a price breaks inside it
    period: float
    cell: tuple[float, float]
    multiples: Array
    hoped: Array  # the multiples that give the floor


class Multiples:
    """Searches the periods and multiples of a table."""

    def __init__(self, job: Job, table: ItemTable) -> None:
        self.job, self.table, self._size, formulation = job, table, table.size, table.formulation
        lower, upper, guards = formulation.lower[table.rows], formulation.upper[table.rows], table.case.guards
        slack = _COUNTED * (counts := np.isin(table.rows, formulation.logical_rows))
        limits = np.r_[lower - slack, np.zeros(guards)], np.r_[upper + slack, np.full(guards, np.inf)]
        self._knapsack, self._cased, self._counts = Knapsack(limits, table.size), table.case.has_others, counts.any()
        self._broken = self._cased or table.kinked  # so that a cell may cost less than its ends suggest
        narrow = table.kinked or np.equal(lower, upper).any() or limits_one_item(formulation, table.items, table.rows)
        self._banded = narrow and len(table.whole) <= _FEW
        self._range = [bound[table.balances.axes].sum() for bound in table.bounds]  # of the period
        self.span = np.inf, 0.0  # of the periods that were tabulated

    def starts(self, choices: list[Choice]) -> Iterator[tuple[Array, Array | None]]:
        """Points to solve from. One that may lie just across the border of its case brings that case's selectors."""
        periods, multiples = np.array([c.period for c in choices]), np.array([c.multiples for c in choices])
        for point in self.table.plans(periods, multiples) if choices else ():
            yield point, self.table.case.selectors(point[None])[0] if self.table.case.guards else None
        least = min((c.cost for c in choices), default=np.inf) - _MARGINS[-1] * self._size
        for choice in (c for c in choices if c.floor < least and c.cell[1] < c.cell[0] * (1 + _CLOSED_IN)):
            ends = self.table.plans(np.array(choice.cell), np.tile(choice.hoped, (2, 1)))
            yield ends[0], switches.on_borders(self.table.formulation, *self.table.case.selectors(ends))

    def choices(self) -> Iterator[list[Choice]]:
        """The best choices in ever finer tables, the cheapest of each first."""
        found, middles, around = list[Choice](), [self.table.period], self.table.multiples
        for _ in range(_SHIFTS):
            octaves = [self._octave(middles[-1] * factor, np.maximum(around, 1) / factor) for factor in _OCTAVES]
            found = self._best_of(octaves, _MARGINS[0], found)
            leaders = found[:1] + sorted(found, key=lambda choice: choice.floor)[:1]
            outer = [c for c in leaders if not any(m / _WELL_INSIDE <= c.period <= m * _WELL_INSIDE for m in middles)]
            if outer:
                middles.append(outer[0].period)
                around = outer[0].multiples
            elif middle := self._beyond(self._to_beat(found)):
                middles.append(middle)
                around = self.table.multiples * self.table.period / middle
            else:
                break
        for margin in _MARGINS[1:] + _MARGINS[-1:] * 2 * self._broken:
            yield found
            found = self._best_of([(np.linspace(*c.cell, 5), c.multiples + _STEPS[:, None]) for c in found], margin, [])
        yield found

    def _beyond(self, best: float) -> float | None:
        """The middle of a table past the shortest or the longest period so far, if fractions would win there.

        Only cases and limits make whole multiples that much dearer: narrow bands may all fit a short period alone.
        A fraction under 1 stands for a still shorter period. Constraints that bar a period may allow one beyond it.
        """
        lower, upper = (bound[self.table.whole] for bound in self.table.bounds)
        for period, step, least in zip(self.span, (1 / _SPAN, _SPAN), (0 * lower, lower), strict=True):
            if (self._cased or self._banded) and self._range[0] < period < self._range[1]:
                fractions = self.table.multiples * self.table.period / period * _DENSE[:, None]
                plans = self.table.grid(np.array([period]), fractions.clip(least, upper))
                ends = self.table.shares(plans)[[0, 0], :-1]
                if self._cased:  # an item may gain on a border between two fractions
                    ends += self.table.gains(np.r_[plans[:, :-1], plans[:, 1:]], self._knapsack.worse)[0]
                relaxed = self._knapsack.choose(self._knapsack.admissible(ends), np.inf, _MARGINS[0])
                if (relaxed[0] if relaxed else free_floor(ends)) < best:
                    return period * step
        return None

    def _octave(self, middle: float, around: Array) -> tuple[Array, Array]:
        """Periods that span a factor of 2, with multiples to suit them.

        The periods lie closer if an item would otherwise step over a whole case, as over a narrow band of lots.
        """
        factors = np.r_[_LADDER, _ALONG] if self._banded else _LADDER
        options = self.table.options(np.c_[around[:, None] * factors, around - 1, around + 1].T.round())
        for cells in _CELLS:
            periods = middle * 2 ** np.linspace(-0.5, 0.5, cells + 1)
            if not self._cased or cells == _CELLS[-1] or cells * len(self.table.whole) > _ENTRIES:
                break
            if not passes_two_borders(self.table.formulation, self.table.items, self.table.grid(periods, options)):
                break
        return periods, options

    def _best_of(self, tables: list[tuple[Array, Array]], margin: float, found: list[Choice]) -> list[Choice]:
        """`found` with the choices of these tables, each some periods and options; only those that may yet win."""
        self.job.clock.report("tabulating the multiples")
        for cell, options, ends, least in sorted(self._cells(tables), key=lambda each: free_floor(each[3])):
            ceiling = self._to_beat(found) + margin * self._size
            if free_floor(least) >= ceiling or not (hope := self._knapsack.choose(least, ceiling, margin)):
                continue
            best = self._knapsack.choose(ends, ceiling, margin) if self._broken else hope
            cost, share, picks = best or (np.inf, *hope[1:])  # the only plans may lie between two breaks in the cell
            period, multiples = cell[0] + share * (cell[1] - cell[0]), options[[picks, hope[2]], np.arange(len(picks))]
            found = [*found, Choice(cost, min(cost, hope[0]), period, cell, *multiples)]
        found = sorted(found, key=lambda choice: choice.cost)
        hopeful = (choice for choice in found[1:] if choice.floor <= found[0].cost + margin * self._size)
        found = found[:1] + sorted(hopeful, key=lambda choice: choice.floor)
        undercut = sum(choice.floor < found[0].cost - margin * self._size / FINER < np.inf for choice in found)
        return found[: np.clip(undercut, _KEPT * (1 + 2 * self._broken), _UNDERCUTTING)]

    def _to_beat(self, found: list[Choice]) -> float:
        """The least cost so far. A lot from a list is only ever met between two periods, so the floors stand in."""
        least, floors = min((c.cost for c in found), default=np.inf), sorted(c.floor for c in found)
        stand_in = least == np.inf and len(floors) >= _KEPT and not self._counts  # a count's may mislead
        return floors[_KEPT - 1] if stand_in else least

    def _cells(self, tables: list[tuple[Array, Array]]) -> Iterator[tuple[tuple[float, float], Array, Array, Array]]:
        """Each two neighbouring periods, with the options and with values by end, option and item that add up.

        The values come twice: as they are, and with each as favourable as in any case that its item passes.
        """
        worse, admissible = self._knapsack.worse, self._knapsack.admissible
        for periods, near in tables:
            options = np.vstack([near, _towards_breaks(np.median(near, axis=0))]) if self._cased else near
            periods, options = np.unique(periods.clip(*self._range)), self.table.options(options)
            self.span = min(self.span[0], periods[0]), max(self.span[1], periods[-1])
            values = self.table.shares(plans := self.table.grid(periods, options))
            bends = self.table.bends(periods, options, values, worse) if self.table.kinked else ()
            for at in range(max(len(periods) - 1, 1)):
                both = [at, min(at + 1, len(periods) - 1)]
                gains = [*bends[at : at + 1], *([self.table.gains(plans[both], worse)] if self._cased else [])]
                ends = admissible(values[both])
                yield tuple(periods[both]), options, ends, admissible(sum(gains, values[both])) if gains else ends


def _towards_breaks(usual: Array) -> Array:
    """Rows of multiples: each small one, and on to thrice an item's usual one, as densely as the table can afford."""
    highest = np.maximum(3 * usual, _EVERY).round()
    further = np.geomspace(_EVERY, highest, int(min(highest.max() - _EVERY, _FURTHER)) + 1).round()
    return np.vstack([np.tile(np.arange(1, _EVERY)[:, None], len(usual)), further])
