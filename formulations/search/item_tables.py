"""What each item adds to the cost and to the constraints, by basic period and by multiple. No solver is needed."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from formulations.collocation.balances import Balances
from formulations.local import switches
from formulations.local.candidate import Candidate
from formulations.local.job import Job
from formulations.modelling.compiled import Array, Bounds, Indices
from formulations.modelling.formulation import Formulation
from formulations.search.shared_cases import SharedCase, item_selectors
from formulations.search.starts import pinned

_TOLERANCE, _NUDGE = 1e-9, 1e-5
_AT_ONCE = 200_000  # numbers in the mixed plans that are valued together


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


class ItemTable:
    """Prices a formulation in one case, around the `period` and `multiples` of its relaxed optimum.

    An option is a row of multiples, from which each item may take its own.
    """

    def __init__(self, job: Job, relaxed: Candidate, bounds: Bounds, case: SharedCase) -> None:
        self.formulation, self.centre, self.size = relaxed.formulation, relaxed.point, relaxed.size
        self.bounds, self.case, self.whole = bounds, case, multiples_in(job, self.formulation)
        self.multiples, self.items = self.centre[self.whole], item_unknowns(self.formulation, len(self.whole))
        held = pinned(bounds, self.whole, self.multiples)
        self.balances = Balances(self.formulation, held, self.centre, job.clock.pulse)
        if len(self.balances.imposed) and not len(self.balances.axes):  # the table then shows each root in the period
            self.balances = Balances(self.formulation, held, self.centre, job.clock.pulse, loose=True)
        self.period = float(self.centre[self.balances.axes].sum())
        self.rows = np.setdiff1d(np.arange(len(self.formulation.lower)), self.balances.rows)  # that are not solved for
        self.kinked = any(phase.breaks or phase.curved for phase in self.formulation.phases)
        self._own = item_selectors(self.formulation, self.items)

    def applies(self) -> bool:
        """Whether one other decision at most is free, and a mixed plan is the sum of its items' parts."""
        axes = self.balances.axes
        if len(axes) > 1 or not self.balances.solvable or not self.formulation.flags("positive")[axes].all():
            return False
        options = self._within(np.round(self.multiples) + np.arange(-1, 3)[:, None])
        picks, items = np.random.default_rng(0).integers(4, size=(8, len(self.whole))), np.arange(len(self.whole))
        base, parts = self._table(self.plans(np.full(len(options), self.period), options))
        found = self._values(self.plans(np.full(8, self.period), options[picks, items]))
        return bool(np.allclose(base + parts[picks, items].sum(axis=1), found, 1e-6, 1e-9 * np.abs(found).max(axis=0)))

    def _within(self, multiples: Array) -> Array:
        return multiples.clip(*(bound[self.whole] for bound in self.bounds))

    def options(self, multiples: Array) -> Array:
        """The distinct rows, once they are within bounds."""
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
        factors[:, self.items] = (np.maximum(multiples, 1) / np.maximum(self.multiples, 1))[..., None]
        return factors

    def _values(self, points: Array, selectors: Array | None = None) -> Array:
        """The cost, then the gaps of the constraints that are not solved for, then the case's guards."""
        (found, guards), terms = self.case.values(points, selectors), len(self.formulation.builder.costs)
        return np.c_[found[:, :terms].sum(axis=1), found[:, terms + self.rows], guards]

    def _table(self, plans: Array) -> tuple[Array, Array]:
        """The values of one plan, and by option and item, what it adds to them to give that item that plan's part."""
        base, found = np.isnan(plans[:, 0]).argmin(), []
        for some in self._batches(plans):
            mixed = np.tile(plans[base], (len(plans[some]), len(self.whole), 1))
            np.put_along_axis(mixed, self.items[None], plans[some][:, self.items], axis=2)
            found.append(self._values(mixed.reshape(-1, plans.shape[1])))
        values = np.vstack(found).reshape(len(plans), len(self.whole), -1)
        return values[base, 0], values - values[base, 0]

    def _batches(self, plans: Array) -> Iterator[slice]:
        """Of plans that each give rise to one for each item."""
        for at in range(0, len(plans), step := _AT_ONCE // (len(self.whole) * plans.shape[1]) + 1):
            self.balances.pulse()
            yield slice(at, at + step)

    def gains(self, plans: Array, worse: Array) -> Array:
        """By end, option and item, the most that each value gains in the other end's case, or on the borders between.

        A border is a case of its own where a full truck earns its discount and needs no second truck.
        `worse` is 1 for each value whose rise is for the worse, and -1 if its fall is.
        """
        own = self.case.selectors(plans.reshape(-1, plans.shape[-1])).reshape(*plans.shape[:2], -1)
        gains = np.zeros((*plans.shape[:2], len(self._own), len(worse)))
        borders = switches.on_borders(self.formulation, *own)
        for end in (0, 1):
            for some in self._batches(plans[end]):
                points, before, after = plans[end, some], own[end, some], np.array([own[1 - end, some], borders[some]])
                other, option, item = np.nonzero((before != after) @ self._own.T)
                if len(option):
                    selectors = np.where(self._own[item], after[other, option], before[option])
                    change = self._values(points[option], selectors) - self._values(points, before)[option]
                    np.fmin.at(gains[end, some], (option, item), worse * change)
        return worse * (gains[..., :-1, :] + gains[..., -1:, :] / len(self.whole))

    def bends(self, periods: Array, options: Array, values: Array, worse: Array) -> Array:
        """By cell, end, option and item, what each of the `values` gains along the milder of the two ends' tangents.

        A kink inside a phase, as at an age past which stock is charged, is no case. A chord would overrate the plans
        just short of it.
        """
        steps = np.diff(periods)[:, None, None, None]
        slopes = (self.shares(self.grid(periods * (1 + _NUDGE), options)) - values) / _NUDGE
        slopes /= periods[:, None, None, None]
        rise, forwards = np.diff(values, axis=0), np.abs(slopes[:-1]) <= np.abs(slopes[1:])
        gains = np.stack([(rise - slopes[1:] * steps) * ~forwards, (slopes[:-1] * steps - rise) * forwards], axis=1)
        return worse * np.fmin(worse * gains, 0.0)

    def grid(self, periods: Array, options: Array) -> Array:
        """Plans by period and option."""
        plans = self.plans(np.repeat(periods, len(options)), np.tile(options, (len(periods), 1)))
        return plans.reshape(len(periods), len(options), -1)

    def shares(self, grid: Array) -> Array:
        """Values by period, option and item, which add up to a plan's."""
        return np.array([base / len(self.whole) + parts for base, parts in map(self._table, grid)])
