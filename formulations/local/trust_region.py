"""A trust region for the decisions that have no bound of their own.

A mesh and a scaling hold only near the plan that they were fitted to, so one solve may not go far. A decision that
reaches the edge solve after solve, with the cost still falling, has run off.
"""

from __future__ import annotations

from dataclasses import replace

import casadi as ca
import numpy as np

from formulations.local.candidate import Candidate, Cause
from formulations.modelling.compiled import Array, Bounds
from formulations.modelling.formulation import Formulation
from formulations.solvers.interface import Status

_RADIUS = 10.0  # in one solve, an unbounded decision may grow or shrink by this factor
_AT_EDGE = 3.0  # past this factor, the region may have shaped the result
# A decision has run off once it is this many times its start, or its start is this many times it: for a
# model's own guess at a cycle, and for any other guess.
_LEVELLED = 500.0, 3e3  # with the cost levelling off, or plunging until the solver fails
_ENDLESS = 3e6, 1e12  # with the cost still falling
_DOUBT = 10  # times its last steps: by so much may a cost that levels off fall below its limit
LEVEL = 0.03  # a cost that falls by less than this share in a step is levelling off


class TrustRegion:
    def __init__(self, formulation: Formulation, bounds: Bounds, to_beat: float = np.inf) -> None:
        """A run-off ends early if its cost levels off well above the one `to_beat`."""
        self.formulation, (self.lower, self.upper), self.to_beat = formulation, bounds, to_beat
        self.positive = formulation.flags("positive") & (self.lower <= 0) & (self.lower < self.upper)
        self.size, self.origin = np.empty(0), np.empty(0)
        self.trail: list[Candidate] = []

    def around(self, point: Array, typical: Array) -> Bounds:
        self.size = np.maximum(typical[: len(self.lower)], np.abs(point[: len(self.lower)]))
        if (epigraph := self.formulation.flags("epigraph")).any():  # one that costs nothing floats up in any region
            self.size[epigraph] = self.formulation.describe_variables(point)[3, epigraph]
        self.size[self.size == 0] = 1.0
        if not self.trail:
            self.origin, self.positive = self.size, self.positive & ~self.formulation.vanished(point)
        lower = np.where(
            self.positive, self.size / _RADIUS, np.where(np.isinf(self.lower), -_RADIUS * self.size, self.lower)
        )
        return lower, np.where(np.isinf(self.upper), _RADIUS * self.size, self.upper)

    def _factors(self, decisions: Array, size: Array) -> Array:
        grown = np.where(decisions > 0, np.isinf(self.upper), np.isinf(self.lower)) * np.abs(decisions) / size
        grown[self.formulation.flags("epigraph")] = 0.0
        return np.where(self.positive & (decisions < size), size / decisions, grown)

    def follow(self, found: Candidate) -> bool:
        """Note a solution, and say whether it came near the region."""
        self.trail = [*self.trail, found] if found.feasible else []
        return bool((self._factors(found.decisions, self.size) > _AT_EDGE).any())

    def stretched(self, found: Candidate) -> bool:
        """Whether a cycle has come near the top of the region."""
        return bool((self.positive & np.isinf(self.upper) & (found.decisions > _AT_EDGE * self.size)).any())

    def runaway(self, *, settled: bool, failed: bool = False) -> Candidate | None:
        """A solver that has `failed` may have lost its digits to a cost that plunges."""
        if len(self.trail) < 3:
            return None
        last, before = self.trail[-1], self.trail[-2]
        factors = self._factors(last.decisions, self.origin)
        open_ = np.full((1, len(factors)), np.nan)
        guesses = self.formulation.guessed(last.point, open_, (self.lower, self.upper))[0, : len(factors)]
        factors = np.fmin(factors, self._factors(last.decisions, np.abs(guesses)))  # it may be on its way home
        level = abs(before.cost - last.cost) < LEVEL * abs(last.cost)
        falls = -np.diff([each.cost for each in self.trail[-4:]])
        plunges = len(falls) == 3 and 0 < 4 * falls[0] < 2 * falls[1] < falls[2]
        ended = level or (failed and plunges)
        limits = np.where(self.positive, *(_LEVELLED if ended else _ENDLESS))
        cost = limit_of([each.cost for each in self.trail])
        outdone = not settled and cost < last.cost and cost - _DOUBT * (before.cost - cost) > self.to_beat
        if not outdone and ((settled and not ended) or (factors < limits).all()):
            return None
        culprit = int(np.argmax(factors * (1 + 1e3 * self.positive * (factors > _RADIUS))))
        if abs(self.trail[-3].cost - last.cost) < 1e-8 * last.size and self._is_slack(culprit):
            return self.trail[-3]  # the barrier has only pushed it away from its constraint
        way = "grows without end" if last.decisions[culprit] > 0 else "falls without end"
        if self.positive[culprit] and last.decisions[culprit] < self.origin[culprit]:
            way, last = "shrinks towards 0", replace(last, cause=Cause.SHRINKS)
        elif outdone or plunges:
            last = replace(last, cause=Cause.OUTDONE if outdone else Cause.PLUNGES)
        return replace(last, status=Status.UNBOUNDED, cost=cost, message=f"{self.formulation.name_at(culprit)} {way}")

    def _is_slack(self, at: int) -> bool:
        """Whether only constraints read a decision."""
        formulation = self.formulation
        return not ca.depends_on(ca.vertcat(formulation.terms, formulation.all_phase_inputs), formulation.unknowns[at])


def limit_of(costs: list[float]) -> float:
    """Where falling costs are heading, if their steps shrink like a geometric series; else the last of them."""
    if len(costs) < 3:
        return costs[-1]
    earlier, step = costs[-3] - costs[-2], costs[-2] - costs[-1]
    return costs[-1] - (step**2 / (earlier - step) if 0 < step < earlier / 2 else 0.0)
