"""Where a local solve ended, and how two such ends compare.

A candidate is not yet a plan: the search ranks candidates, and only the check makes a plan of the best.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from enum import Enum, auto

import numpy as np

from formulations.collocation.fitting import Fit
from formulations.modelling.compiled import Array
from formulations.modelling.formulation import Formulation
from formulations.solvers.interface import Status


class Cause(Enum):
    """Why a solve gave no optimum, where a caller acts on the reason."""

    UNDEFINED_START = auto()  # a law, cost or constraint is not a number at the start
    UNFINISHED = auto()  # a scan priced this plan, but no solve matched it
    INFLATED = auto()  # the epigraph of a kink ended well above it
    NEGATIVE = auto()  # a state is far below 0
    GROWS = auto()  # a decision that must be positive, such as a cycle time, grows without end
    PLUNGES = auto()  # a decision runs off, and the cost falls ever faster
    OUTDONE = auto()  # a decision runs off, and the cost levels off above that of a known plan
    SHRINKS = auto()  # a decision that must be positive runs towards 0


@dataclass(frozen=True, eq=False)
class Candidate:
    """Where a local solve ended. Costs and multipliers are in the user's units."""

    status: Status
    message: str
    cost: float
    fit: Fit
    point: Array
    multipliers: Array
    bound_multipliers: Array
    selectors: Array  # which option each switch was held to
    violation: float = 0.0
    forced: Array | None = None  # which other options are true wherever the fixed values and the equations hold
    cause: Cause | None = None
    origin: Candidate | None = None  # the optimum of another problem, if this one was followed from there

    @property
    def formulation(self) -> Formulation:
        return self.fit.formulation

    @property
    def feasible(self) -> bool:
        return self.status in (Status.OPTIMAL, Status.UNBOUNDED)

    @property
    def decisions(self) -> Array:
        return self.point[: self.formulation.decisions]

    @property
    def reached(self) -> float:
        """What the point itself costs. A run-off's `cost` is where it is heading."""
        return self.formulation.cost_at(self.point)

    @property
    def size(self) -> float:
        return self.formulation.cost_size(self.point)

    @property
    def vanished(self) -> bool:
        return bool(self.formulation.vanished(self.point).any())

    def same(self, other: Candidate) -> bool:
        """Whether the two ended alike, and on one plan to a thousandth."""
        if self.status != other.status or self.formulation is not other.formulation:
            return False
        scale = np.abs(self.decisions) + np.abs(self.formulation.describe_variables(self.point)[3])
        return bool((np.abs(self.decisions - other.decisions) <= 1e-3 * scale).all())

    def beats(self, other: Candidate | None) -> bool:
        if other is None or self.feasible != other.feasible:
            return other is None or self.feasible
        if not self.feasible:
            return (self.status == Status.FAILED, self.violation) < (
                other.status == Status.FAILED,
                other.violation * (1 - 1e-6),
            )
        return self.cost < other.cost - 1e-11 * abs(other.cost)


def distinct(candidates: Iterable[Candidate]) -> list[Candidate]:
    """Cheapest first, and each plan once."""
    ranked = sorted(candidates, key=lambda each: each.cost)
    return [each for at, each in enumerate(ranked) if not any(each.same(other) for other in ranked[:at])]


def leader(candidates: Iterable[Candidate]) -> Candidate:
    best = None
    for candidate in candidates:
        best = candidate if candidate.beats(best) else best
    assert best is not None
    return best
