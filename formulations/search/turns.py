"""Solves the multiples that the tables pick. Where other decisions are free too, the two are improved in turn.

The tables then hold those decisions, and so overprice a choice that would pay once they adjust. The solver therefore
also tries the choices of the coarser tables and, if items have decisions of their own or share a limit, each multiple
one up and down.
"""

from __future__ import annotations

from collections.abc import Iterator
from itertools import product

import numpy as np

from formulations.local import switches
from formulations.local.candidate import Candidate, distinct
from formulations.local.descent import settle
from formulations.local.job import Job
from formulations.modelling.compiled import Array, Bounds
from formulations.search.item_tables import ItemTable, item_unknowns, multiples_in
from formulations.search.multiples import Multiples
from formulations.search.shared_cases import SharedCase, shared_cases
from formulations.search.starts import Findings, Within, added_axes, holding, pinned, polish
from formulations.solvers.interface import Status

_CENTRES, _NEAR = 7, 0.005  # plans to tabulate around, and within what share of the best
_OTHER_PERIODS = 0.6, 0.8, 1.25
_TURNS = 8
_STEPPED = 100  # the most items whose steps are tried


class Turns:
    """Keeps the optimum for each set of multiples that was solved, and for each case that it was solved from."""

    def __init__(self, job: Job, relaxed: Candidate, bounds: Bounds) -> None:
        self.job, self.formulation, self.relaxed, self.bounds = job, relaxed.formulation, relaxed, bounds
        self.whole = multiples_in(job, self.formulation)
        self._items = item_unknowns(self.formulation, len(self.whole))
        self.solved: dict[bytes, Candidate] = {}
        self.spans: dict[str, list[float]] = {}  # the periods that were tabulated
        self.tabulated = False
        self._centres: list[Candidate] = []
        self.covered = False  # whether the turns leave no doubt that branch and bound could settle

    @property
    def optima(self) -> list[Candidate]:
        return sorted((each for each in self.solved.values() if each.status == Status.OPTIMAL), key=lambda c: c.cost)

    def tabulate(self, centre: Candidate, held: list[int]) -> bool:
        """Solve the best choices of the tables around a plan. Says whether they apply, and there is an optimum."""
        self._centres.append(centre)
        bounds = pinned(self.bounds, held, centre.point[held])
        cases = shared_cases(self.formulation, self._items)
        tables = [ItemTable(self.job, self._inside(case, centre, bounds), bounds, case) for case in cases]
        if not tables or not all(table.applies() for table in tables):
            return False
        for search in (Multiples(self.job, table) for table in tables):
            rounds = list(search.choices())[0 if held else -1 :]
            choices = [each for found in reversed(rounds) for each in found]  # of repeats, the first is solved
            for point, selectors in search.starts(choices):
                if not np.isnan(point[0]):
                    self._solve(point, selectors)
            for at in search.table.balances.axes.tolist():
                self.spans.setdefault(self.formulation.name_at(at), []).extend(search.span)
        self.tabulated |= bool(self.optima)
        return bool(self.optima)

    def _inside(self, case: SharedCase, centre: Candidate, bounds: Bounds) -> Candidate:
        """The relaxed optimum in another case than the centre's, which may lie far from it."""
        if not case.guards or np.array_equal(selectors := case.selectors(centre.point[None])[0], centre.selectors):
            return centre
        found = settle(self.job, self.formulation, centre.point, bounds, "far", selectors=selectors)
        return found if found.status == Status.OPTIMAL else centre

    def alternate(self, within: Within) -> Findings | None:
        """The best plan that the turns reach, if any. `within` searches all the other decisions for its multiples.

        Where no table applies, it starts from the rounded relaxation, unless there are other integers.
        """
        held, few = added_axes(self.job, self.formulation, self.bounds), len(self.whole) <= _STEPPED
        alone = np.count_nonzero(self.formulation.flags("integer")) == len(self.whole)
        if not (held and self.tabulate(self.relaxed, held)) and alone:
            rounded = self.relaxed.point.copy()
            rounded[self.whole] = rounded[self.whole].round()
            self._solve(rounded)
        limited = bool(self.formulation.soft_rows)  # the held decisions may then bar a choice that they could allow
        stepped = limited or not self.tabulated or np.isin(held, self._items).any()
        for relaxed in self._at_other_periods() if self.tabulated and limited and not self.job.any_plan else ():
            self.tabulate(relaxed, held)
        for _ in range(_TURNS if self.optima and not self.job.any_plan else 0):
            multiples = (best := self.optima[0]).point[self.whole]
            found = (findings := within(pinned(self.bounds, self.whole, multiples))).best
            if found.status == Status.UNBOUNDED:
                self.covered = True
                return findings
            if found.status == Status.OPTIMAL and _gains(found, best):  # all the others lie in a worse valley
                best, self.solved, self._centres = found, {self._key(found.point): found}, []
            while self.tabulated and (centre := self._next_centre()):
                self.tabulate(centre, held)
            while stepped and few and self._step(self.optima[0]):
                pass
            if not _gains(self.optima[0], best):
                valleys = distinct(each for each in findings.candidates if each.feasible)
                uneven = len(valleys) > 1 or bool(self.formulation.switches) or limited
                self.covered = self.tabulated and (few or not stepped) and not uneven
                return Findings([best], warnings=findings.warnings)
        return Findings(self.optima[:1]) if self.optima else None

    def _at_other_periods(self) -> Iterator[Candidate]:
        """Relaxed optima, whose other decisions suit a shorter or a longer period."""
        for name, factor in product(list(self.spans), _OTHER_PERIODS):
            point, slot = self.relaxed.point.copy(), self.formulation.slots[name]
            point[slot] = np.clip(point[slot] * factor, self.bounds[0][slot], self.bounds[1][slot])
            found = holding(self.job, self.formulation, point, self.bounds, [slot.start])
            if found.status == Status.OPTIMAL:
                yield found

    def _next_centre(self) -> Candidate | None:
        """The best plan that has not been one, if it is the best of all, or nearly as good while there is room."""
        best, *others = self.optima
        near = [each for each in others if len(self._centres) < _CENTRES and each.cost < best.cost + _NEAR * best.size]
        return next((each for each in (best, *near) if not any(each.same(other) for other in self._centres)), None)

    def _step(self, plan: Candidate) -> bool:
        """Solve each multiple one up and one down, and then all the steps that gain together. Says whether any did."""
        together = plan.point.copy()
        for at, step in product(self.whole, (-1, 1)):
            point = plan.point.copy()
            point[at] += step
            if self.bounds[0][at] <= point[at] <= self.bounds[1][at] and self._solve(point).beats(plan):
                together[at] = point[at]
        self._solve(together)
        return _gains(self.optima[0], plan)

    def _solve(self, point: Array, selectors: Array | None = None) -> Candidate:
        if (key := self._key(point, selectors)) not in self.solved:
            bounds = pinned(self.bounds, self.whole, point[self.whole])
            self.solved[key] = polish(self.job, self.formulation, point, bounds, "near", selectors=selectors)
        return self.solved[key]

    def _key(self, point: Array, selectors: Array | None = None) -> bytes:
        case = switches.select(self.formulation, point) if selectors is None else selectors
        return point[self.whole].tobytes() + case.tobytes()


def _gains(found: Candidate, plan: Candidate) -> bool:
    return found.cost < plan.cost - 1e-9 * plan.size
