"""A trust region for the decisions that have no bound of their own. It tells when one runs off."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from formulations.modelling.compiled import Array
from formulations.modelling.formulation import Formulation
from formulations.solvers.job import Candidate

_BOX = 10.0  # in one solve, an unbounded decision may grow or shrink by this factor
_AT_BOX = 3.0  # past this factor, the box may have shaped the result
# A decision has run off once it is this many times its start, or its start is this many times it: for a
# model's own guess at a cycle, and for any other guess.
_LEVELLED = 500.0, 3e3  # with the cost levelling off
_ENDLESS = 3e6, 1e12  # with the cost still falling

Bounds = tuple[Array, Array]


class Box:
    def __init__(self, formulation: Formulation, bounds: Bounds) -> None:
        self.formulation, (self.lower, self.upper) = formulation, bounds
        self.positive = formulation.flags("positive") & (self.lower <= 0) & (self.lower < self.upper)
        self.size, self.origin = np.empty(0), np.empty(0)
        self.trail: list[Candidate] = []

    def around(self, point: Array, typical: Array) -> Bounds:
        self.size = np.maximum(typical[: len(self.lower)], np.abs(point[: len(self.lower)]))
        self.size[self.size == 0] = 1.0
        if not self.trail:
            self.origin = self.size
        lower = np.where(self.positive, self.size / _BOX, np.where(np.isinf(self.lower), -_BOX * self.size, self.lower))
        return lower, np.where(np.isinf(self.upper), _BOX * self.size, self.upper)

    def _factors(self, decisions: Array, size: Array) -> Array:
        grown = np.where(decisions > 0, np.isinf(self.upper), np.isinf(self.lower)) * np.abs(decisions) / size
        return np.where(self.positive & (decisions < size), size / decisions, grown)

    def follow(self, found: Candidate) -> bool:
        """Note a solution, and say whether it came near the box."""
        self.trail = [*self.trail, found] if found.feasible else []
        return bool((self._factors(found.decisions, self.size) > _AT_BOX).any())

    def stretched(self, found: Candidate) -> bool:
        """Whether a cycle has come near the top of the box."""
        return bool((self.positive & np.isinf(self.upper) & (found.decisions > _AT_BOX * self.size)).any())

    def runaway(self, *, settled: bool) -> Candidate | None:
        if len(self.trail) < 3:
            return None
        last, before = self.trail[-1], self.trail[-2]
        factors = self._factors(last.decisions, self.origin)
        level = abs(before.cost - last.cost) < 0.03 * abs(last.cost)
        limits = np.where(self.positive, *(_LEVELLED if level else _ENDLESS))
        if (settled and not level) or (factors < limits).all():
            return None
        culprit = int(np.argmax(factors * (1 + 1e3 * self.positive * (factors > _BOX))))
        way = "grows without end" if last.decisions[culprit] > 0 else "falls without end"
        if self.positive[culprit] and last.decisions[culprit] < self.origin[culprit]:
            way = "shrinks towards 0"
        cost = limit_of([each.cost for each in self.trail])
        return replace(last, status="runaway", cost=cost, message=f"{self.formulation.name_at(culprit)} {way}")


def limit_of(costs: list[float]) -> float:
    """Where falling costs are heading, if their steps shrink like a geometric series; else the last of them."""
    if len(costs) < 3:
        return costs[-1]
    earlier, step = costs[-3] - costs[-2], costs[-2] - costs[-1]
    return costs[-1] - (step**2 / (earlier - step) if 0 < step < earlier / 2 else 0.0)
