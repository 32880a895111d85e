"""The cycle formula of a model that offers none: its cycles are priced from its own phases, by `lone.py`."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping
from contextlib import suppress
from copy import copy
from dataclasses import replace
from itertools import compress

import numpy as np

from formulations.collocation.fitting import Accuracy, Fit
from formulations.errors import InputError
from formulations.local import switches
from formulations.local.job import Job
from formulations.modelling.algebra import Expr, SizeError
from formulations.modelling.compiled import Array, Indices, Numbers, finite, stack
from formulations.modelling.cycle_formula import CycleFormula, Landmarks, Named
from formulations.modelling.formulation import Formulation
from formulations.modelling.laws import laws_of
from formulations.modelling.model import Start
from formulations.modelling.ranges import sample_times
from formulations.modelling.specification import Specification
from formulations.search.horizon.count_costs import CountCosts
from formulations.search.horizon.lone import STEP, LoneCycles, common_to_all, lone_cycle, varying_costs
from formulations.search.horizon.own_limits import own_limits
from formulations.search.starts import place, with_crossings

_WORK = 16_000  # integrations of a phase, for the arcs of one grid under rough laws
_SPANNED = 32  # the most cycles for which a grid also holds far longer ones


class PhaseCycles(CycleFormula):
    cycles, fast = 4.0, False

    def __init__(self, job: Job, shared: Mapping[str, Numbers]) -> None:
        """`shared` holds the decisions that all cycles have in common."""
        bare = job.spec.without_rules().but(constraints=dict.fromkeys(job.spec.constraints))
        stated, self.shared = replace(job, spec=bare, relaxed=None, guess={}), Start(shared)
        self.limits = own_limits(stated, self.shared)  # cycles are priced without these
        self.job = replace(stated, spec=bare.but(constraints={**bare.constraints, **dict.fromkeys(self.limits)}))
        lone, three = lone_cycle(self.job), self.job.formulation(3)
        common = common_to_all(self.job, lone)
        self.lone = LoneCycles(self.job, lone, self.shared, common)
        self.first_start, self.horizon = _span(lone, self.lone.like)
        laws = laws_of(job.spec.numbers_at(shared)).values()
        self.landmarks = Landmarks([law for law in laws if law.law.arguments == ("t",)], sample_times(self.horizon))
        if self.lone.latest_start == self.first_start > 0:
            self.early_starts = np.linspace(0, self.first_start, 4, endpoint=False)
        each, single = _readable(three, bool(self.limits)), _readable(lone, True)
        self.names = [name for name, value in each.items() if len(value) == 3 and len(single.get(name, ())) == 1]
        self._terms = varying_costs(lone, common)
        self._by_count = CountCosts(self.job, self.lone, self.shared, self._terms)
        self.dropped = frozenset(
            name
            for name, rows in three.rows.items()
            if name not in lone.rows and (three.lower < three.upper)[rows].any()
        )
        times = np.linspace(self.first_start, self.horizon, 1025)
        self._borders = switches.borders(lone, self.lone.like, "start_time", times, [*common, "start_time"])
        self._survey()
        self.faithful = set(common) <= set(shared) and self._adds_up()

    def obeying(self, spec: Specification, names: Collection[str]) -> PhaseCycles:
        """With a cycle's free decisions heeding those of these rules that speak of each cycle alone.

        They then only come near their best values. Nothing changes if no usual cycle can be made to comply.
        """
        if self.obeyed or not names:
            return self
        constraints = {name: rule if name in names else None for name, rule in spec.constraints.items()}
        constraints |= dict.fromkeys(name for name in self.limits if name not in names)
        costs = {name: rule for name, rule in spec.costs.items() if name in names}
        for kept in [costs] * bool(costs) + [{}]:  # a cost may not be a sum over the cycles
            stated = self.job.spec.but(constraints=constraints, costs=kept, quantities=spec.quantities)
            with suppress(InputError, LookupError):  # a rule names a second cycle, or a cost that is not kept
                if (other := copy(self)).heed(stated):
                    return other
        return self

    def heed(self, spec: Specification) -> bool:
        """Price cycles under this specification's rules, and say whether that works. Only a copy should be asked."""
        lone = lone_cycle(job := replace(self.job, spec=spec))
        obeyed = spec.costs.keys() | (lone.rows.keys() & {*self.limits, *spec.constraints})
        if not obeyed or lone.size != self.lone.formulation.size:  # a rule adds unknowns
            return False
        self.job, self.obeyed = job, frozenset(obeyed)
        # A rule may make several valleys.
        self.lone = LoneCycles(job, lone, self.shared, self.lone.common, scanned=True)
        self._terms = [name for name in lone.builder.costs if name in (*self._terms, *obeyed)]
        self._by_count = CountCosts(job, self.lone, self.shared, self._terms)
        times = super().grid(max(int(self.cycles), 4))
        priced = np.isfinite(self.lone.between(times[:-1], times[1:])).any()
        return bool(priced) and (not spec.costs or self._adds_up())

    def _adds_up(self) -> bool:
        """Whether a schedule of priced cycles is balanced, and costs their sum. If not, cycles affect each other."""
        count = int(np.clip(self.cycles, 4, 32))
        costs, found = self.price(super().grid(count), np.arange(count), np.arange(1, count + 1), True)
        if np.isnan(parts := sum(cost.sum() for cost in costs.values())):
            return False
        rests, whole = self.count_costs(count), self.job.formulation(count)
        parts += sum(rests[name][count] for name in costs if name in rests and name not in self.obeyed)
        point = with_crossings(self.job, whole, place(self.job, whole, Start({**self.shared.guess, **found}))[0])
        point = Fit(whole, point, Accuracy(target=1e-6)).point
        terms, gaps, _ = whole.results(point)
        balanced = np.abs(gaps[whole.lower == whole.upper]) <= 1e-3 * np.abs(point[: whole.size]).max()
        alike = math.isclose(sum(terms[name] for name in costs), parts, rel_tol=1e-3)
        return bool(balanced.all()) and alike and self._by_count.additive

    def _survey(self) -> None:
        """How many cycles there will be, and how rough the laws are."""
        counts = 2 ** np.arange(11)
        span = self.horizon - self.first_start
        lengths = span / counts[:, None]
        start = self.first_start + (span - lengths) * np.linspace(0, 1, 5)
        edges = np.array([start, start + lengths / 2, start + lengths])
        points = self.lone.between(edges[[0, 0, 1]].ravel(), edges[[2, 1, 2]].ravel())
        whole, *halves = self._costs(points).reshape(edges.shape)
        by_count = sum(self.count_costs(2 * counts[-1]).values(), np.zeros(2 * counts[-1] + 1))
        saved = counts * np.ma.masked_invalid(whole - sum(halves)).mean(axis=1).filled(np.nan) - (
            by_count[2 * counts] - by_count[counts]
        )
        valleys = counts[_hopeful_valleys(saved)]
        self.cycles = float(valleys[0] if len(valleys) == 1 else 1.5 * valleys[-1])
        length = span / max(self.cycles, 4)
        start = np.linspace(self.first_start, self.horizon - length, 64)
        costs = self._costs(points := self.lone.between(start, start + length))
        before = self._values(points)
        for axis in self.lone.axes:
            moved = points.copy()
            moved[:, axis] *= 1 - STEP
            shifts = np.abs(self._values(self.lone.priced(moved)) - before) > 0.01 * finite(np.abs(before)).mean(axis=0)
            self.pliable |= frozenset(compress([*self._terms, *self.names], shifts.mean(axis=0) > 0.2))
        self.span = max(4 if self.pliable else self.span, math.ceil(min(2 / valleys[0], 1) * self.cycles))
        longer = min(2 * length, span)
        start = np.linspace(self.first_start, self.horizon - longer, min(int(2 * max(self.cycles, 4)), 64))
        self.rippled = self.lone.has_valleys(start, start + longer)
        if self.rippled:  # the plans known so far may lie in the wrong valleys
            self.lone = LoneCycles(self.job, self.lone.formulation, self.shared, self.lone.common, scanned=True)
        rises = np.diff(costs)[np.abs(np.diff(costs)) > 1e-4 * np.abs(costs).mean()]
        turns = np.count_nonzero(np.diff(rises > 0))
        phases = self.lone.formulation.phases
        broken = self.landmarks or len(self._borders) or any(phase.breaks for phase in phases)
        self.rough = bool(turns > 1 or np.isnan(costs).any() or broken or self.rippled)
        effort = len(phases) * (1 + 3 * len(self.lone.axes)) * (1 + len(self.lone.balances.rows))
        affordable = np.sqrt(_WORK / max(effort, 1) * max(self.cycles, 6) / 3)
        self.cells = int(max(affordable, 6 * turns, 48)) if self.rough else 48 if turns else 16

    def grid(self, cells: int) -> Array:
        """With both sides of each start time at which a cost or a constraint of the model changes its case."""
        return np.union1d(self.landmarks.added_to(super().grid(cells)), self._borders)

    def _costs(self, points: Array) -> Array:
        return self._values(points)[:, : len(self._terms)].sum(axis=1)

    def price(self, times: Array, first: Indices, last: Indices, everything: bool) -> tuple[Named, Named]:
        start, end = np.broadcast_arrays(times[first], times[last])
        columns = list(self._values(self.lone.between(start.ravel(), end.ravel())).T.reshape(-1, *start.shape))
        costs, quantities = columns[: len(self._terms)], columns[len(self._terms) :]
        return dict(zip(self._terms, costs, strict=True)), dict(zip(self.names, quantities, strict=True))

    def _values(self, points: Array) -> Array:
        """Each cycle's cost terms, then its quantities."""
        lone = self.lone.formulation
        known, key = _readable(lone, True), f"cycle {self.names}"
        parts = [*(lone.builder.costs[name] for name in self._terms), *(known[name] for name in self.names)]
        return lone.evaluate(key, lambda: stack(part.sx for part in parts), points) + 0 * points[:, :1]

    def count_costs(self, most: int) -> Named:
        return self._by_count.up_to(most, self.cycles)


def _readable(formulation: Formulation, with_unknowns: bool) -> dict[str, Expr]:
    """What a rule may read. A model's own may read any unknown."""
    return (formulation.builder.unknowns() if with_unknowns else {}) | formulation.builder.quantities


def _hopeful_valleys(saved: Array) -> Indices:
    """Of some numbers of cycles, given what doubling each saves: those that may lie nearest to the best.

    There may be several, as where one long cycle sells nothing. Past `_SPANNED`, a grid can serve only the cheapest.
    """
    if np.isnan(saved).all():
        return np.zeros(1, dtype=np.intp)
    stops = np.r_[saved[:-1] <= 0, True]
    costs = np.r_[0, -np.cumsum(finite(saved[:-1]))]
    found = np.flatnonzero(stops & np.r_[True, ~stops[:-1]])
    found = found[(found == found[0]) | (saved[found - 1] > 0)]  # not the end of a stretch without prices
    depths = np.abs(finite(saved))[found] + np.abs(finite(saved))[(found - 1).clip(0)]
    hopeful = found[costs[found] - depths / 2 <= costs[found].min()]
    return hopeful if 2 ** hopeful[-1] <= _SPANNED else found[[costs[found].argmin()]]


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
        bare = job.without_rules()
        formulation = bare.formulation(job.spec.cycles or 8)
        return Unpriced(*_span(formulation, place(bare, formulation, Start(shared))[0]))


def _span(formulation: Formulation, point: Array) -> list[float]:
    """The first start, and the horizon."""
    if (horizon := formulation.builder.horizon) is None:
        raise InputError("a model that sets chooses_cycles = True must call m.timeline.")
    return formulation.evaluate(
        "horizon", lambda: stack([formulation.builder.first_start.sx, horizon.sx]), point
    ).tolist()
