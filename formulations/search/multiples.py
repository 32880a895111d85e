"""Whole numbers, one for each item, that share one other decision: the multiples of a basic period.

Branch and bound is slow here, because the items' choices multiply. But at a given period, each item adds its own part
to the cost and to every constraint. So those parts are tabulated along the period, and a small MILP picks the best
multiples between each two periods of the table. The table is then made finer wherever it may hide a better choice.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product

import numpy as np

from formulations.collocation.balances import Balances
from formulations.local import moves, switches
from formulations.local.candidate import Candidate
from formulations.local.job import Job
from formulations.modelling.compiled import Array, Bounds, Indices
from formulations.modelling.formulation import Formulation
from formulations.search.knapsack import Knapsack, free_floor
from formulations.search.shared_cases import SharedCase, item_selectors, limits_one_item, passes_two_borders
from formulations.search.starts import pinned

_TOLERANCE = 1e-9
_SPAN, _WELL_INSIDE = 4.0, 2.52  # the first table reaches this factor to either side; its best should lie within this
_SHIFTS = 5  # or else it moves on, so often at most
_OCTAVES = 2 ** np.arange(-1.5, 2)  # the middles of its parts
_CELLS, _ENTRIES = (6, 12, 24, 48), 187  # a part's cells, and the most cells times items for which it is made finer
_LADDER = 2 ** np.linspace(-3, 3, 19)  # its multiples, over those of the relaxation
_ALONG = 2 ** np.linspace(-0.5, 0.5, 61)  # more, to keep a lot within narrow limits from end to end of a part
_FEW = 60  # items, past which a table cannot afford those
_DENSE = 2 ** np.linspace(-5, 5, 461)  # fractions 1.5% apart, likewise
_STEPS = np.array([0, -1, 1, -2, 2, -3, 3, -6, 6, -12, 12])  # those of a finer table, from the best so far
_MARGINS = 1e-2, 2e-4, 2e-5, 2e-6  # a choice this much dearer than the best may yet win in the next finer table
_KEPT = 8  # cells of one table to look into; thrice as many where the cost has cases
_UNDERCUTTING = 72  # or up to so many, if their floors lie below the best cost
_EVERY = 24  # each multiple up to this is then tried too, since one far from the best may just reach a break
_FURTHER = 60  # and up to so many greater ones
_CLOSED_IN = 1e-3  # a cell that is this share of its period wide has closed in on a break
_AT_ONCE = 200_000  # numbers in the mixed plans that are valued together


@dataclass(frozen=True)
class Choice:
    """The best multiples between two periods, with their cost and period as interpolated."""

    cost: float
    floor: float  # the least that the cell may cost, where a price breaks inside it
    period: float
    cell: tuple[float, float]
    multiples: Array
    hoped: Array  # the multiples that give the floor


def multiples_in(job: Job, formulation: Formulation) -> Indices:
    """The model's own integers, if they are one list in a repeating cycle."""
    own = [name for name, each in formulation.variables.items() if each.integer and name not in job.spec.variables]
    if len(own) != 1 or len(formulation.variables[own[0]].symbol) < 2 or formulation.variant.cycles:
        return np.empty(0, np.intp)
    return np.arange(formulation.decisions)[formulation.slots[own[0]]]


def item_unknowns(formulation: Formulation, count: int) -> Indices:
    """A row for each of so many items."""
    vectors = [slot for slot in formulation.slots.values() if slot.stop - slot.start == count]
    return np.array([np.arange(slot.start, slot.stop) for slot in vectors]).T


class Multiples:
    """Searches the multiples of a formulation in one case, around the optimum of its relaxation."""

    def __init__(self, job: Job, relaxed: Candidate, bounds: Bounds, case: SharedCase) -> None:
        self.job, self.formulation, self.centre, self.bounds = job, relaxed.formulation, relaxed.point, bounds
        self.whole = multiples_in(job, self.formulation)
        held = pinned(bounds, self.whole, self.centre[self.whole])
        self.balances = Balances(self.formulation, held, self.centre, job.clock.pulse)
        if len(self.balances.imposed) and not len(self.balances.axes):  # the table then shows each root in the period
            self.balances = Balances(self.formulation, held, self.centre, job.clock.pulse, loose=True)
        self.rows = np.setdiff1d(np.arange(len(self.formulation.lower)), self.balances.rows)
        self._case, self._items, self._size = case, item_unknowns(self.formulation, len(self.whole)), relaxed.size
        lower, upper = self.formulation.lower[self.rows], self.formulation.upper[self.rows]
        limits = np.r_[lower, np.zeros(case.guards)], np.r_[upper, np.full(case.guards, np.inf)]
        counts = 1 + np.flatnonzero(np.isin(self.rows, moves.logical_rows(self.formulation)))
        self._knapsack = Knapsack(limits, counts, self._size)
        self._cased, self._own = case.has_others, item_selectors(self.formulation, self._items)
        self._banded = np.equal(lower, upper).any() or limits_one_item(self.formulation, self._items, self.rows)
        self._range = [bound[self.balances.axes].sum() for bound in bounds]  # of the period
        self.span = np.inf, 0.0  # of the periods that were tabulated

    def applies(self) -> bool:
        """Whether one other decision at most is free, and a mixed plan is the sum of its items' parts."""
        axes = self.balances.axes
        if len(axes) > 1 or not self.balances.solvable or not self.formulation.flags("positive")[axes].all():
            return False
        options = self._within(np.round(self.centre[self.whole]) + np.arange(-1, 3)[:, None])
        picks, items = np.random.default_rng(0).integers(4, size=(8, len(self.whole))), np.arange(len(self.whole))
        base, parts = self._table(self.plans(np.full(len(options), self._period), options))
        found = self._values(self.plans(np.full(8, self._period), options[picks, items]))
        return bool(np.allclose(base + parts[picks, items].sum(axis=1), found, 1e-6, 1e-9 * np.abs(found).max(axis=0)))

    @property
    def _period(self) -> float:
        return float(self.centre[self.balances.axes].sum())

    def _within(self, multiples: Array) -> Array:
        return multiples.clip(*(bound[self.whole] for bound in self.bounds))

    def _options(self, multiples: Array) -> Array:
        return np.unique(self._within(multiples), axis=0)

    def plans(self, periods: Array, multiples: Array) -> Array:
        """A point for each period and row of multiples; NaN where it cannot be priced."""
        given = np.full((len(periods), self.formulation.decisions), np.nan)
        given[:, self.balances.axes], given[:, self.whole] = periods[:, None], multiples
        lower = self.bounds[0].copy()
        lower[self.whole] = -np.inf  # a fraction may be under 1
        points = self.formulation.guessed(self.centre, given, (lower, self.bounds[1]), in_proportion=True)
        points[:, self.balances.settled] *= self._following(multiples)[:, self.balances.settled]
        found = self.balances.price(points, _TOLERANCE)
        return np.where(np.isnan(found.cost)[:, None], np.nan, found.points)

    def _following(self, multiples: Array) -> Array:
        """Factors on the guesses: an item's times and stocks start in proportion to its multiple."""
        factors = np.ones((len(multiples), self.formulation.size))
        factors[:, self._items] = (np.maximum(multiples, 1) / np.maximum(self.centre[self.whole], 1))[..., None]
        return factors

    def _values(self, points: Array, selectors: Array | None = None) -> Array:
        """The cost, then the gaps of the constraints that are not solved for, then the case's guards."""
        (found, guards), terms = self._case.values(points, selectors), len(self.formulation.builder.costs)
        return np.c_[found[:, :terms].sum(axis=1), found[:, terms + self.rows], guards]

    def _table(self, plans: Array) -> tuple[Array, Array]:
        """The values of one plan, and by option and item, what it adds to them to give that item that plan's part."""
        base, found = np.isnan(plans[:, 0]).argmin(), []
        for some in self._batches(plans):
            mixed = np.tile(plans[base], (len(plans[some]), len(self.whole), 1))
            np.put_along_axis(mixed, self._items[None], plans[some][:, self._items], axis=2)
            found.append(self._values(mixed.reshape(-1, plans.shape[1])))
        values = np.vstack(found).reshape(len(plans), len(self.whole), -1)
        return values[base, 0], values - values[base, 0]

    def _batches(self, plans: Array) -> Iterator[slice]:
        """Of plans that each give rise to one for each item."""
        for at in range(0, len(plans), step := _AT_ONCE // (len(self.whole) * plans.shape[1]) + 1):
            self.job.clock.pulse()
            yield slice(at, at + step)

    def starts(self, choices: list[Choice]) -> Iterator[tuple[Array, Array | None]]:
        """Points to solve from. One that may lie just across the border of its case brings that case's selectors."""
        periods, multiples = np.array([c.period for c in choices]), np.array([c.multiples for c in choices])
        for point in self.plans(periods, multiples) if choices else ():
            yield point, self._case.selectors(point[None])[0] if self._case.guards else None
        least = min((c.cost for c in choices), default=np.inf) - _MARGINS[-1] * self._size
        for choice in (c for c in choices if c.floor < least and c.cell[1] < c.cell[0] * (1 + _CLOSED_IN)):
            ends = self.plans(np.array(choice.cell), np.tile(choice.hoped, (2, 1)))
            yield ends[0], switches.on_borders(self.formulation, *self._case.selectors(ends))

    def choices(self) -> Iterator[list[Choice]]:
        """The best choices in ever finer tables, the cheapest of each first."""
        found, middles, around = list[Choice](), [self._period], self.centre[self.whole]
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
                around = self.centre[self.whole] * self._period / middle
            else:
                break
        for margin in _MARGINS[1:] + _MARGINS[-1:] * 2 * self._cased:
            yield found
            found = self._best_of([(np.linspace(*c.cell, 5), c.multiples + _STEPS[:, None]) for c in found], margin, [])
        yield found

    def _beyond(self, best: float) -> float | None:
        """The middle of a table past the shortest or the longest period so far, if fractions would win there.

        Only cases and bands make whole multiples that much dearer: narrow bands may all fit a short period alone.
        A fraction under 1 stands for a still shorter period. Constraints that bar a period may allow one beyond it.
        """
        lower, upper = (bound[self.whole] for bound in self.bounds)
        for period, step, least in zip(self.span, (1 / _SPAN, _SPAN), (0 * lower, lower), strict=True):
            if (self._cased or (self._banded and len(lower) <= _FEW)) and self._range[0] < period < self._range[1]:
                fractions = self.centre[self.whole] * self._period / period * _DENSE[:, None]
                plans = self._grid(np.array([period]), fractions.clip(least, upper))
                ends = self._shares(plans)[[0, 0]]
                relaxed = self._knapsack.choose(self._knapsack.admissible(ends), np.inf, _MARGINS[0])
                if (relaxed[0] if relaxed else free_floor(ends)) < best:
                    return period * step
        return None

    def _octave(self, middle: float, around: Array) -> tuple[Array, Array]:
        """Periods that span a factor of 2, with multiples to suit them.

        The periods lie closer if an item would otherwise step over a whole case, as over a narrow band of lots.
        """
        factors = np.r_[_LADDER, _ALONG] if self._banded and len(around) <= _FEW else _LADDER
        options = self._options(np.c_[around[:, None] * factors, around - 1, around + 1].T.round())
        for cells in _CELLS:
            periods = middle * 2 ** np.linspace(-0.5, 0.5, cells + 1)
            if not self._cased or cells == _CELLS[-1] or cells * len(self.whole) > _ENTRIES:
                break
            if not passes_two_borders(self.formulation, self._items, self._grid(periods, options)):
                break
        return periods, options

    def _best_of(self, tables: list[tuple[Array, Array]], margin: float, found: list[Choice]) -> list[Choice]:
        """`found` with the choices of these tables, each some periods and options; only those that may yet win."""
        self.job.clock.report("tabulating the multiples")
        for cell, options, ends, least in sorted(self._cells(tables), key=lambda each: free_floor(each[3])):
            ceiling = self._to_beat(found) + margin * self._size
            if free_floor(least) >= ceiling or not (hope := self._knapsack.choose(least, ceiling, margin)):
                continue
            best = self._knapsack.choose(ends, ceiling, margin) if self._cased else hope
            cost, share, picks = best or (np.inf, *hope[1:])  # the only plans may lie between two breaks in the cell
            period, multiples = cell[0] + share * (cell[1] - cell[0]), options[[picks, hope[2]], np.arange(len(picks))]
            found = [*found, Choice(cost, min(cost, hope[0]), period, cell, *multiples)]
        found = sorted(found, key=lambda choice: choice.cost)
        hopeful = (choice for choice in found[1:] if choice.floor <= found[0].cost + margin * self._size)
        found = found[:1] + sorted(hopeful, key=lambda choice: choice.floor)
        undercut = sum(choice.floor < found[0].cost - margin * self._size / 20 < np.inf for choice in found)
        return found[: np.clip(undercut, _KEPT * (1 + 2 * self._cased), _UNDERCUTTING)]

    def _to_beat(self, found: list[Choice]) -> float:
        """The least cost so far. A lot from a list is only ever met between two periods, so the floors stand in."""
        least, floors = min((c.cost for c in found), default=np.inf), sorted(c.floor for c in found)
        stand_in = least == np.inf and len(floors) >= _KEPT and not len(self._knapsack.counts)  # a count's may mislead
        return floors[_KEPT - 1] if stand_in else least

    def _cells(self, tables: list[tuple[Array, Array]]) -> Iterator[tuple[tuple[float, float], Array, Array, Array]]:
        """Each two neighbouring periods, with the options and with values by end, option and item that add up.

        The values come twice: as they are, and with each as favourable as in any case that its item passes.
        """
        for periods, near in tables:
            options = np.vstack([near, _towards_breaks(np.median(near, axis=0))]) if self._cased else near
            periods, options = np.unique(periods.clip(*self._range)), self._options(options)
            self.span = min(self.span[0], periods[0]), max(self.span[1], periods[-1])
            values = self._shares(plans := self._grid(periods, options))
            for at in range(max(len(periods) - 1, 1)):
                both = [at, min(at + 1, len(periods) - 1)]
                ends = self._knapsack.admissible(values[both])
                least = self._knapsack.admissible(values[both] + self._gains(plans[both])) if self._cased else ends
                yield tuple(periods[both]), options, ends, least

    def _gains(self, plans: Array) -> Array:
        """By end, option and item, the most that each value gains in the other end's case, or on the borders between.

        A border is a case of its own where a full truck earns its discount and needs no second truck.
        """
        own, worse = self._case.selectors(plans.reshape(-1, plans.shape[-1])), self._knapsack.worse
        own = own.reshape(*plans.shape[:2], -1)
        gains = np.zeros((*plans.shape[:2], len(self._own), len(worse)))
        borders = np.broadcast_to(switches.on_borders(self.formulation, *own), own.shape)
        for end, other in product((0, 1), (own[::-1], borders)):
            for some in self._batches(plans[end]):
                points, before, after = plans[end, some], own[end, some], other[end, some]
                option, item = np.nonzero((before != after) @ self._own.T)
                if len(option):
                    changed = self._values(points[option], np.where(self._own[item], after[option], before[option]))
                    at = end, some.start + option, item
                    gains[at] = np.fmin(gains[at], worse * (changed - self._values(points, before)[option]))
        return worse * (gains[..., :-1, :] + gains[..., -1:, :] / len(self.whole))

    def _grid(self, periods: Array, options: Array) -> Array:
        """Plans by period and option."""
        plans = self.plans(np.repeat(periods, len(options)), np.tile(options, (len(periods), 1)))
        return plans.reshape(len(periods), len(options), -1)

    def _shares(self, grid: Array) -> Array:
        """Values by period, option and item, which add up to a plan's."""
        return np.array([base / len(self.whole) + parts for base, parts in map(self._table, grid)])


def _towards_breaks(usual: Array) -> Array:
    """Rows of multiples: each small one, and on to thrice an item's usual one, as densely as the table can afford."""
    highest = np.maximum(3 * usual, _EVERY).round()
    further = np.geomspace(_EVERY, highest, int(min(highest.max() - _EVERY, _FURTHER)) + 1).round()
    return np.vstack([np.tile(np.arange(1, _EVERY)[:, None], len(usual)), further])
