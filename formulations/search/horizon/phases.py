"""Prices a cycle between two times from a model's own phases, for models that offer no formula.

The model is stated for one lone cycle. Its balances settle most of that cycle's decisions, and any others,
such as when a shortage ends, are moved to the bottom of a parabola through three prices.
"""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping
from contextlib import suppress
from copy import copy
from dataclasses import replace
from itertools import compress

import casadi as ca
import numpy as np
from scipy.interpolate import CubicSpline
from scipy.spatial import KDTree

from formulations.collocation.balances import Balances
from formulations.collocation.fitting import Accuracy, Fit
from formulations.errors import InputError
from formulations.local.job import Job
from formulations.modelling.algebra import SizeError
from formulations.modelling.builder import CYCLE_END
from formulations.modelling.compiled import Array, Indices, Numbers, excess, finite, stack
from formulations.modelling.cycle_formula import CycleFormula, Landmarks, Named
from formulations.modelling.declarations import Variant
from formulations.modelling.formulation import Formulation
from formulations.modelling.laws import laws_of
from formulations.modelling.model import Start
from formulations.modelling.ranges import sample_times
from formulations.modelling.specification import Specification
from formulations.search.starts import place

_TOLERANCE = 1e-5
_STEP, _ROUNDS = 0.25, 5  # of the search for a free decision: its relative step, and the most parabolas
_SPREAD = np.array([0.1, 0.3, 0.6, 0.9, 1.2, 1.5])  # the factors on its guess that are tried first, under a rule
_WORK = 16_000  # integrations of a phase, for the arcs of one grid under rough laws
_COUNTS = np.unique(np.round(1.5 ** np.arange(16)))  # the schedules on which the costs of the count alone are read


class PhaseCycles(CycleFormula):
    cycles, fast = 4.0, False

    def __init__(self, job: Job, shared: Mapping[str, Numbers]) -> None:
        """`shared` holds the decisions that all cycles have in common."""
        bare = job.spec.without_rules().but(constraints=dict.fromkeys(job.spec.constraints))
        self.job, self.shared = replace(job, spec=bare, relaxed=None, guess={}), Start(shared)
        self.lone = lone = self._lone_cycle(bare)
        three, self.like, (lower, upper) = self.job.formulation(3), *place(self.job, lone, self.shared)
        self.first_start, self.horizon = _span(lone, self.like)
        laws = laws_of(job.spec.numbers_at(shared)).values()
        self.landmarks = Landmarks([law for law in laws if law.law.arguments == ("t",)], sample_times(self.horizon))
        if upper[lone.slots["start_time"].start] == self.first_start > 0:
            self.early_starts = np.linspace(0, self.first_start, 4, endpoint=False)
        common = [
            n
            for n, v in lone.variables.items()
            if n in three.variables and len(three.variables[n].symbol) == len(v.symbol)
        ]
        self.names = [
            n for n, q in three.builder.quantities.items() if len(q) == 3 and len(lone.builder.quantities[n]) == 1
        ]
        own = stack(unknown.sx for name, unknown in lone.builder.unknowns().items() if name not in common)
        self.on_count = [name for name, cost in lone.builder.costs.items() if not ca.depends_on(cost.sx, own)]
        self._terms = [name for name in lone.builder.costs if name not in self.on_count]
        self.ends = [lone.slots[name].start for name in ("start_time", CYCLE_END)]
        for slot in (lone.slots[name] for name in (*common, "start_time", CYCLE_END)):
            lower[slot] = upper[slot] = self.like[slot]
        self.balances = Balances(lone, (lower.copy(), upper.copy()), self.like, job.clock.pulse)
        lower[self.ends], upper[self.ends] = -np.inf, np.inf
        self.bounds, self._known = (lower, upper), dict[complex, Array]()
        self._survey()
        self.faithful = set(common) <= set(shared) and self._adds_up()

    def _lone_cycle(self, spec: Specification) -> Formulation:
        """Without the constraints that span several cycles."""
        stated = (self.job.cache.formulation(spec, variant) for variant in (Variant(1, lone_cycle=True), Variant(3)))
        lone, three = ({name: rows.stop - rows.start for name, rows in each.rows.items()} for each in stated)
        spanning = dict.fromkeys(name for name, size in lone.items() if three.get(name) != 3 * size)
        return self.job.cache.formulation(
            spec.but(constraints={**spec.constraints, **spanning}), Variant(1, lone_cycle=True)
        )

    def obeying(self, spec: Specification, names: Collection[str]) -> PhaseCycles:
        """With a cycle's free decisions heeding those of these rules that speak of each cycle alone.

        They then only come near their best values. Nothing changes if no usual cycle can be made to comply.
        """
        if self.obeyed or not names:
            return self
        constraints = {name: rule if name in names else None for name, rule in spec.constraints.items()}
        costs = {name: rule for name, rule in spec.costs.items() if name in names}
        for kept in [costs] * bool(costs) + [{}]:  # a cost may not be a sum over the cycles
            stated = self.job.spec.but(constraints=constraints, costs=kept, quantities=spec.quantities)
            with suppress(InputError, LookupError):  # a rule names a second cycle, or a cost that is not kept
                if (other := copy(self)).heed(stated):
                    return other
        return self

    def heed(self, spec: Specification) -> bool:
        """Price cycles under this specification's rules, and say whether that works. Only a copy should be asked."""
        lone = self._lone_cycle(spec)
        obeyed = spec.costs.keys() | (lone.rows.keys() & {name for name, rule in spec.constraints.items() if rule})
        if not obeyed or lone.size != self.lone.size:  # a rule adds unknowns
            return False
        self.job, self.lone, self.obeyed, self._known = replace(self.job, spec=spec), lone, frozenset(obeyed), {}
        self.like = place(self.job, lone, self.shared)[0]
        self.on_count = [name for name in self.on_count if name not in obeyed]
        self._terms = [name for name in lone.builder.costs if name not in self.on_count]
        self.balances = Balances(lone, (self.balances.lower, self.balances.upper), self.like, self.job.clock.pulse)
        times = super().grid(max(int(self.cycles), 4))
        return bool(np.isfinite(self._settled(times[:-1], times[1:])).any()) and (not spec.costs or self._adds_up())

    def _adds_up(self) -> bool:
        """Whether a schedule of priced cycles is balanced, and costs their sum. If not, cycles affect each other."""
        count = int(np.clip(self.cycles, 4, 32))
        times, whole = super().grid(count), self.job.formulation(count)
        costs, found = self.price(times, np.arange(count), np.arange(1, count + 1), True)
        if np.isnan(parts := sum(cost.sum() for cost in costs.values())):
            return False
        point = Fit(
            whole, place(self.job, whole, Start({**self.shared.guess, **found}))[0], Accuracy(target=1e-6)
        ).point
        terms, gaps, _ = whole.results(point)
        balanced = np.abs(gaps[whole.lower == whole.upper]) <= 1e-3 * np.abs(point[: whole.size]).max()
        return bool(balanced.all()) and math.isclose(sum(terms[name] for name in costs), parts, rel_tol=1e-3)

    def _survey(self) -> None:
        """How many cycles there will be, and how rough the laws are."""
        counts = 2 ** np.arange(11)
        span = self.horizon - self.first_start
        lengths = span / counts[:, None]
        start = self.first_start + (span - lengths) * np.linspace(0, 1, 5)
        edges = np.array([start, start + lengths / 2, start + lengths])
        points = self._settled(edges[[0, 0, 1]].ravel(), edges[[2, 1, 2]].ravel())
        whole, *halves = self._costs(points).reshape(edges.shape)
        by_count = sum(self.count_costs(2 * counts[-1]).values(), np.zeros(2 * counts[-1] + 1))
        saved = counts * np.ma.masked_invalid(whole - sum(halves)).mean(axis=1).filled(np.nan) - (
            by_count[2 * counts] - by_count[counts]
        )
        enough = (saved <= 0) | np.isnan(saved).all()  # doubling does not improve on it, or no cycle has a price
        best = int(np.argmax(np.r_[enough[:-1], True]))
        self.cycles = float(counts[best])
        length = span / max(self.cycles, 4)
        start = np.linspace(self.first_start, self.horizon - length, 64)
        costs = self._costs(points := self._settled(start, start + length))
        for axis in self.balances.axes:
            moved = points.copy()
            moved[:, axis] *= 1 - _STEP
            before = self._values(points)
            shifts = np.abs(self._values(self._priced(moved)) - before) > 0.01 * finite(np.abs(before)).mean(axis=0)
            self.pliable |= frozenset(compress([*self._terms, *self.names], shifts.mean(axis=0) > 0.2))
        rises = np.diff(costs)[np.abs(np.diff(costs)) > 1e-4 * np.abs(costs).mean()]
        turns = np.count_nonzero(np.diff(rises > 0))
        broken = self.landmarks or any(phase.breaks for phase in self.lone.phases)
        self.rough = bool(turns > 1 or np.isnan(costs).any() or broken)
        effort = len(self.lone.phases) * (1 + 3 * len(self.balances.axes)) * (1 + len(self.balances.rows))
        affordable = np.sqrt(_WORK / max(effort, 1) * max(self.cycles, 6) / 3)
        self.cells = int(max(affordable, 6 * turns, 48)) if self.rough else 48 if turns else 16

    def grid(self, cells: int) -> Array:
        return self.landmarks.added_to(super().grid(cells))

    def _costs(self, points: Array) -> Array:
        varying = [name not in self.on_count for name in self.lone.builder.costs]
        return self.lone.evaluate("terms", lambda: self.lone.terms, points)[:, varying].sum(axis=1) + 0 * points[:, 0]

    def _priced(self, points: Array) -> Array:
        """With the balances solved; NaN where that fails, or a constraint of the model is broken."""
        found = self.balances.price(points, _TOLERANCE)
        broken = excess(found.gaps, self.lone.lower, self.lone.upper) > 1e-7 * np.abs(
            found.points[:, : self.lone.size]
        ).max(axis=1, keepdims=True)
        return np.where((np.isnan(found.cost) | broken.any(axis=1))[:, None], np.nan, found.points)

    def _settled(self, start: Array, end: Array) -> Array:
        """These cycles, priced. Their free decisions begin as in the most similar cycle that is known."""
        given, axes = np.full((len(start), self.lone.decisions), np.nan), self.balances.axes
        given[:, self.ends] = np.c_[start, end]
        guess = self.lone.guessed(self.like, given, self.bounds)
        known = np.array([point for point in self._known.values() if not np.isnan(point[0])] if len(axes) else [])
        if len(known):
            near = known[KDTree(known[:, self.ends]).query(given[:, self.ends])[1]]
            given[:, axes] = guess[:, axes] * near[:, axes] / self.lone.describe_variables(near)[:, 2, axes]
            guess = self.lone.guessed(self.like, given, self.bounds)
        points, moving = self._priced(guess), np.arange(len(start))
        for axis in axes.tolist() if self.obeyed else ():  # a rule may give a cycle several valleys
            points = self._across(points, guess, axis)
        for _ in range(2 * bool(len(axes))):  # a phase guessed too long may leave no room for the others
            if len(failed := np.flatnonzero(np.isnan(points[:, 0]))):
                given[failed[:, None], axes] = guess[failed[:, None], axes] / 5
                guess[failed] = self.lone.guessed(self.like, given[failed], self.bounds)
                points[failed] = self._priced(guess[failed])
        for _ in range(_ROUNDS * bool(len(axes))):
            before = points[moving]
            for axis in axes.tolist():
                points[moving] = self._improved(points[moving], guess[moving], axis)
            if not len(
                moving := moving[(np.abs(points[moving][:, axes] / before[:, axes] - 1) > _STEP / 2).any(axis=1)]
            ):
                break
        self._known |= zip((start + 1j * end).tolist(), points, strict=True)
        return points

    def _across(self, points: Array, guess: Array, axis: int) -> Array:
        """The cheapest of each plan and some others that are spread along one decision."""
        given = np.full((len(_SPREAD), len(points), self.lone.decisions), np.nan)
        given[..., self.ends] = guess[:, self.ends]
        given[..., axis] = _SPREAD[:, None] * self.lone.describe_variables(guess)[:, 2, axis]
        spread = self._priced(self.lone.guessed(self.like, given.reshape(-1, given.shape[-1]), self.bounds))
        options = np.vstack([points, spread])
        costs = np.nan_to_num(self._costs(options), nan=np.inf).reshape(-1, len(points))
        return options.reshape(*costs.shape, -1)[costs.argmin(axis=0), np.arange(len(points))]

    def _improved(self, points: Array, guess: Array, axis: int) -> Array:
        """The cheapest of each plan, a step to either side along one decision, and the bottom of their parabola."""
        low, high = (bound[axis] for bound in self.bounds)
        sides = np.array([np.where(np.isnan(points), guess, points)] * 2)
        sides[..., axis] = (sides[..., axis] * [[1 - _STEP], [1 + _STEP]]).clip(low, high)
        below, above = self._priced(sides.reshape(-1, sides.shape[-1])).reshape(sides.shape)
        less, same, more = (self._costs(each) for each in (below, points, above))
        at = ((less - more) / (2 * np.abs(less - 2 * same + more))).clip(-0.7 / _STEP, 2 / _STEP)[:, None]
        bottom = points + at * (above - below) / 2
        bottom = np.where(np.isnan(more)[:, None], (2 * points + below) / 3, bottom)  # a longer phase would not fit
        bottom[:, : self.lone.decisions] = bottom[:, : self.lone.decisions].clip(*self.bounds)
        options = np.array([points, below, above, bottom := self._priced(bottom)])
        costs = np.nan_to_num([same, less, more, self._costs(bottom)], nan=np.inf)
        return options[costs.argmin(axis=0), np.arange(len(points))]

    def price(self, times: Array, first: Indices, last: Indices, everything: bool) -> tuple[Named, Named]:
        spans = times[first] + 1j * times[last]  # a pair of times as one key
        keys, inverse = np.unique(spans, return_inverse=True)
        new = np.array([key for key in keys.tolist() if key.real < key.imag and key not in self._known])
        for batch in (new[::8], np.delete(new, slice(None, None, 8))) if len(new) > 500 else (new,):
            if len(batch):  # the first few tell the rest where to begin
                self._settled(batch.real, batch.imag)
        points = np.array([self._known.get(key, np.nan * self.like) for key in keys.tolist()])
        columns = list(self._values(points).T[:, inverse.reshape(spans.shape)])
        costs, quantities = columns[: len(self._terms)], columns[len(self._terms) :]
        return dict(zip(self._terms, costs, strict=True)), dict(zip(self.names, quantities, strict=True))

    def _values(self, points: Array) -> Array:
        """Each cycle's cost terms, then its quantities."""
        m = self.lone.builder
        parts = [*(m.costs[name] for name in self._terms), *(m.quantities[name] for name in self.names)]
        return self.lone.evaluate("cycle", lambda: stack(part.sx for part in parts), points) + 0 * points[:, :1]

    def count_costs(self, most: int) -> Named:
        """Exact at some numbers of cycles, a spline between them, and linear beyond."""
        counts, numbers = _COUNTS[: np.searchsorted(_COUNTS, max(3 * self.cycles, 16)) + 1], np.arange(most + 1)
        built = [self.job.formulation(int(count)) for count in counts]
        read, found = [each.results(place(self.job, each, self.shared)[0])[0] for each in built], {}
        for name in self.on_count:
            values = np.array([costs[name] for costs in read])
            within = numbers.clip(1, counts[-1])
            beyond = (numbers - within) * (values[-1] - values[-2]) / (counts[-1] - counts[-2])
            found[name] = within * CubicSpline(np.log(counts), values / counts)(np.log(within)) + beyond
        return found


class Unpriced(CycleFormula):
    """For a model that cannot be stated for one lone cycle. It gives no paths, so solves start evenly spaced."""

    cycles, cells, faithful, fast = 4.0, 1, False, False

    def __init__(self, first_start: float, horizon: float) -> None:
        self.first_start, self.horizon = first_start, horizon

    def price(self, times: Array, first: Indices, last: Indices, everything: bool) -> tuple[Named, Named]:
        return {"all": np.nan * (times[last] - times[first])}, {}


def from_phases(job: Job, shared: Mapping[str, Numbers]) -> CycleFormula:
    try:
        return PhaseCycles(job, shared)
    except (SizeError, LookupError):  # the model names a second cycle
        bare = replace(job, spec=job.spec.without_rules(), relaxed=None, guess={})
        formulation = bare.formulation(job.spec.cycles or 8)
        return Unpriced(*_span(formulation, place(bare, formulation, Start(shared))[0]))


def _span(formulation: Formulation, point: Array) -> list[float]:
    """The first start, and the horizon."""
    if (horizon := formulation.builder.horizon) is None:
        raise InputError("a model that sets chooses_cycles = True must call m.timeline.")
    return formulation.evaluate(
        "horizon", lambda: stack([formulation.builder.first_start.sx, horizon.sx]), point
    ).tolist()
