"""Whole numbers, one for each item, that share one other decision: the multiples of a basic period.

Branch and bound is slow here, because the items' choices multiply. But at a given period, each item adds its own part
to the cost and to every constraint. So those parts are tabulated along the period, and a small MILP picks the best
multiples between each two periods of the table. The table is then made finer wherever it may hide a better choice.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from formulations.collocation.balances import Balances
from formulations.local import moves
from formulations.local.candidate import Candidate
from formulations.local.job import Job
from formulations.modelling.compiled import Array, Bounds, Indices, excess
from formulations.modelling.formulation import Formulation
from formulations.search.shared_cases import SharedCase, has_bands, passes_two_borders
from formulations.search.starts import pinned

_TOLERANCE = 1e-9
_SPAN, _WELL_INSIDE = 4.0, 2.52  # the first table reaches this factor to either side; its best should lie within this
_SHIFTS = 5  # or else it moves on, so often at most
_OCTAVES = 2 ** np.arange(-1.5, 2)  # the middles of its parts
_CELLS, _ENTRIES = (6, 12, 24, 48), 187  # a part's cells, and the most cells times items for which it is made finer
_LADDER = 2 ** np.linspace(-3, 3, 19)  # its multiples, over those of the relaxation
_ALONG = 2 ** np.linspace(-0.5, 0.5, 61)  # more, to keep a lot within narrow limits from end to end of a part
_DENSE = 2 ** np.linspace(-5, 5, 461)  # fractions 1.5% apart, likewise
_STEPS = np.array([0, -1, 1, -2, 2, -3, 3, -6, 6, -12, 12])  # those of a finer table, from the best so far
_MARGINS = 1e-2, 2e-4, 2e-5, 2e-6  # a choice this much dearer than the best may yet win in the next finer table
_KEPT = 8  # cells of one table to look into; thrice as many where the cost has cases
_EVERY = 24  # each multiple up to this is then tried too, since one far from the best may just reach a break
_FURTHER = 60  # and up to so many greater ones
_NUDGE = 1e-5  # of a period, for the slopes there
_DEAR = 10  # an option that adds so many times the cost gets no tangent, which decay would send far astray
_AT_ONCE = 200_000  # numbers in the mixed plans that are valued together


@dataclass(frozen=True)
class Choice:
    """The best multiples between two periods, with their cost and period as interpolated."""

    cost: float
    floor: float  # the least that the cell may cost, where a price breaks inside it
    period: float
    cell: tuple[float, float]
    multiples: Array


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
        lower, upper = self.formulation.lower[self.rows], self.formulation.upper[self.rows]
        self._limits = np.r_[lower, np.zeros(case.guards)], np.r_[upper, np.full(case.guards, np.inf)]
        logical = np.isin(self.rows, moves.logical_rows(self.formulation))
        self._counts = np.r_[False, logical, np.zeros(case.guards, dtype=bool)]  # values that rounding must not tip
        self._case, self._items, self._size = case, item_unknowns(self.formulation, len(self.whole)), relaxed.size
        self.span, self._cased = (np.inf, 0.0), case.has_others
        self._banded = np.equal(lower, upper).any() or has_bands(self.formulation, self._items, self.rows)
        self._range = [bound[self.balances.axes].sum() for bound in bounds]  # of the period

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

    def _values(self, points: Array, like: Array | None = None) -> Array:
        """The cost, then the gaps of the constraints that are not solved for, then the case's guards."""
        (found, guards), terms = self._case.values(points, like), len(self.formulation.builder.costs)
        return np.c_[found[:, :terms].sum(axis=1), found[:, terms + self.rows], guards]

    def _table(self, *plans: Array) -> tuple[Array, Array]:
        """The values of one plan, and by option and item, what it adds to them to give that item that option.

        There is a plan for each option. A second set of plans gives the cases, if they are not to be the true ones.
        """
        base, found = np.isnan(plans[0][:, 0]).argmin(), []
        for at in range(0, len(plans[0]), step := _AT_ONCE // (len(self.whole) * plans[0].shape[1]) + 1):
            self.job.clock.pulse()
            found.append(self._values(*(self._mixed(each[base], each[at : at + step]) for each in plans)))
        values = np.vstack(found).reshape(len(plans[0]), len(self.whole), -1)
        return values[base, 0], values - values[base, 0]

    def _mixed(self, base: Array, others: Array) -> Array:
        """For each of the other plans and each item, the base with that item's part of that plan."""
        mixed = np.tile(base, (len(others), len(self.whole), 1))
        np.put_along_axis(mixed, self._items[None], others[:, self._items], axis=2)
        return mixed.reshape(-1, len(base))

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
            elif middle := self._beyond(min((c.cost for c in found), default=np.inf)):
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
        for period, step, least in zip(self.span, (1 / _SPAN, _SPAN), (0, self.bounds[0][self.whole]), strict=True):
            if (self._cased or self._banded) and self._range[0] < period < self._range[1]:
                fractions = self.centre[self.whole] * self._period / period * _DENSE[:, None]
                plans = self._grid(np.array([period]), fractions.clip(least, self.bounds[1][self.whole]))
                relaxed = self._choose(self._admissible(ends := self._shares(plans)[[0, 0]]), np.inf, _MARGINS[0])
                if (relaxed[0] if relaxed else _floor(ends)) < best:
                    return period * step
        return None

    def _octave(self, middle: float, around: Array) -> tuple[Array, Array]:
        """Periods that span a factor of 2, with multiples to suit them.

        The periods lie closer if an item would otherwise step over a whole case, as over a narrow band of lots.
        """
        factors = np.r_[_LADDER, _ALONG] if self._banded else _LADDER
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
        for cell, options, ends, least in sorted(self._cells(tables), key=lambda each: _floor(each[3])):
            ceiling = min((choice.cost for choice in found), default=np.inf) + margin * self._size
            if _floor(least) >= ceiling:
                continue
            hope = self._choose(least, ceiling, margin) if self._cased else None
            best = self._choose(ends, ceiling, margin)
            if chosen := best or hope:  # the only plans may lie between two breaks inside the cell
                (cost, share, picks), floor = chosen, min(each[0] for each in (best, hope) if each)
                cost = cost if best else np.inf
                period, multiples = cell[0] + share * (cell[1] - cell[0]), options[picks, np.arange(len(picks))]
                found = [*found, Choice(cost, floor, period, cell, multiples)]
        found = sorted(found, key=lambda choice: choice.cost)
        hopeful = (choice for choice in found[1:] if choice.floor <= found[0].cost + margin * self._size)
        return (found[:1] + sorted(hopeful, key=lambda choice: choice.floor))[: _KEPT * (1 + 2 * self._cased)]

    def _cells(self, tables: list[tuple[Array, Array]]) -> Iterator[tuple[tuple[float, float], Array, Array, Array]]:
        """Each two neighbouring periods, with the options and with values by end, option and item that add up.

        The values come twice: as they are, and with each as favourable as in the other end's case.
        """
        for periods, near in tables:
            options = np.vstack([near, _towards_breaks(np.median(near, axis=0))]) if self._cased else near
            periods, options = np.unique(periods.clip(*self._range)), self._options(options)
            self.span = min(self.span[0], periods[0]), max(self.span[1], periods[-1])
            values = self._shares(plans := self._grid(periods, options))
            nudges = periods * np.where(periods < self._range[1], _NUDGE, -_NUDGE)
            rises = self._shares(self._grid(periods + nudges, options), plans) - values if self._cased else values
            for at in range(max(len(periods) - 1, 1)):
                both = np.array([at, min(at + 1, len(periods) - 1)])
                ends, steps = values[both], (periods[both[::-1]] - periods[both]) / nudges[both]
                least = self._at_best(ends, rises[both] * steps[:, None, None, None]) if self._cased else ends
                yield tuple(periods[both]), options, self._admissible(ends), self._admissible(least)

    def _at_best(self, ends: Array, across: Array) -> Array:
        """Each value, or the other end's tangent there if that is better. A tangent rises by `across` in the cell.

        If the plan that a table is built on passes a break, that shifts all of an item's options alike.
        """
        above = ends[..., :1] - np.fmin.reduce(ends[..., :1], axis=1, keepdims=True)
        across = np.where((above > _DEAR * self._size).all(axis=0), np.nan, across)
        jumps = np.ma.masked_invalid(ends[1] - ends[0] - (across[0] - across[1]) / 2)
        shift = np.ma.median(jumps, axis=0).filled(0.0)
        ends = np.array([ends[0], ends[1] - shift + shift.mean(axis=0)])
        worse = np.r_[1, 1.0 * np.isfinite(self._limits[1]) - np.isfinite(self._limits[0])]
        tangents = (ends + across)[::-1]
        return np.where(worse * tangents < worse * ends, tangents, ends)

    def _grid(self, periods: Array, options: Array) -> Array:
        """Plans by period and option."""
        plans = self.plans(np.repeat(periods, len(options)), np.tile(options, (len(periods), 1)))
        return plans.reshape(len(periods), len(options), -1)

    def _shares(self, *grids: Array) -> Array:
        """Values by period, option and item, which add up to a plan's. A second grid gives the cases."""
        return np.array([base / len(self.whole) + parts for base, parts in map(self._table, *grids)])

    def _admissible(self, ends: Array) -> Array:
        """Without the options that break a constraint at both ends, whatever the other items do."""
        broken, ends = np.zeros(ends.shape[1:3], dtype=bool), np.where(self._counts, ends.round(9), ends)
        for side, limits in zip((-1, 1), self._limits, strict=True):
            gaps = side * ends[..., 1:]
            least = np.fmin.reduce(gaps, axis=1, keepdims=True)
            over = gaps - least + least.sum(axis=2, keepdims=True) - side * limits
            broken |= (over > 1e-7 * np.abs(least).sum(axis=2, keepdims=True)).all(axis=0).any(axis=-1)
        return np.where(broken[..., None], np.nan, ends)

    def _choose(self, ends: Array, ceiling: float, margin: float) -> tuple[float, float, Array] | None:
        """The least cost within a cell, the share of the cell at which it lies, and each item's option.

        Under constraints the cost is exact to a small part of the `margin`, and none is sought above the `ceiling`.
        """
        usable = np.isfinite(ends.sum(axis=(0, 3)))
        if not usable.any(axis=0).all():
            return None
        costs, items = np.where(usable, ends[..., 0], np.inf), np.arange(len(self.whole))
        end = int(costs.min(axis=1).sum(axis=1).argmin())
        picks = costs[end].argmin(axis=0)
        values = ends[end, picks, items].sum(axis=0)
        if (excess(values[1:], *self._limits) <= 0).all():
            return float(values[0]), float(end), picks
        return _knapsack(ends, usable, self._limits, self._size, ceiling, margin / 20)


def _towards_breaks(usual: Array) -> Array:
    """Rows of multiples: each small one, and on to thrice an item's usual one, as densely as the table can afford."""
    highest = np.maximum(3 * usual, _EVERY).round()
    further = np.geomspace(_EVERY, highest, int(min(highest.max() - _EVERY, _FURTHER)) + 1).round()
    return np.vstack([np.tile(np.arange(1, _EVERY)[:, None], len(usual)), further])


def _floor(ends: Array) -> float:
    """The least cost within a cell, if no constraint binds."""
    return float(np.nan_to_num(ends[..., 0], nan=np.inf, posinf=np.inf).min(axis=1).sum(axis=1).min())


def _knapsack(
    ends: Array, usable: Array, limits: Bounds, size: float, ceiling: float, gap: float
) -> tuple[float, float, Array] | None:
    """As `_choose`. The variables are each option's weight at either end, a binary for their sum, and the share."""
    from formulations.solvers.highs import Highs, Milp  # few solves need to load it

    option, item = np.nonzero(usable)
    values = np.vstack([ends[0, option, item], ends[1, option, item], np.zeros((len(item) + 1, ends.shape[-1]))])
    same, by_item = sparse.eye_array(len(item)), sparse.csr_array((np.ones(len(item)), (item, np.arange(len(item)))))
    scale, column = np.abs(values[:, 1:]).max(axis=0) + 1e-300, np.ones((usable.shape[1], 1))
    weights = sparse.block_array(
        [[same, same, -same, None], [by_item, None, None, column], [None, by_item, None, -column]]
    )
    totals = np.r_[np.zeros(len(item)), column[:, 0], 0 * column[:, 0]]
    whole = np.repeat([False, True, False], [2 * len(item), len(item), 1])
    columns = 1e4 * values[:, 0] / size, 0.0, np.zeros(len(whole)), np.ones(len(whole)), whole
    milp = Milp(*columns, sparse.csr_array(weights), totals, totals)
    milp = milp.with_rows(sparse.csr_array((values[:, 1:] / scale).T), *(limits / scale))
    if (x := Highs(milp.relaxed()).solve(np.inf).x) is not None and values[:, 0] @ x < ceiling:
        x = Highs(milp, mip_rel_gap=gap, mip_max_nodes=5000, mip_allow_restart=False).solve(np.inf).x
    if x is None or values[:, 0] @ x >= ceiling:
        return None
    chosen = x[whole] > 0.5
    return float(values[:, 0] @ x), float(x[-1]), option[chosen][np.argsort(item[chosen])]
