"""One solve's shared state, and the formulations that a family of problems has built."""

from __future__ import annotations

import time
from collections import OrderedDict
from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import Any

from formulations.collocation.fitting import Accuracy, Fit
from formulations.modelling.compiled import Array
from formulations.modelling.formulation import Formulation, Variant
from formulations.modelling.specification import Specification
from formulations.solvers.backend import Backend, Status
from formulations.solvers.settings import Clock, Settings

_KEPT = 48


class Workshop:
    """Problems derived from one another share one, so that a change of numbers needs no rebuild."""

    def __init__(self) -> None:
        self._built: OrderedDict[Hashable, Formulation] = OrderedDict()
        self.builds = 0

    def formulation(self, spec: Specification, variant: Variant) -> Formulation:
        key = spec.structure, variant
        found = self._built.pop(key, None)
        if found is None:
            found, self.builds = Formulation(spec, variant), self.builds + 1
        self._built[key] = found
        if len(self._built) > _KEPT:
            self._built.popitem(last=False)
        return found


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
    tentative: bool = False
    runs_off: str | None = None  # the decision that grows without end

    @property
    def formulation(self) -> Formulation:
        return self.fit.formulation

    @property
    def feasible(self) -> bool:
        return self.status in ("optimal", "runaway")

    @property
    def decisions(self) -> Array:
        return self.point[: self.formulation.decisions]

    def beats(self, other: Candidate | None) -> bool:
        if other is None or self.feasible != other.feasible:
            return other is None or self.feasible
        if not self.feasible:
            return (self.status == "failed", self.violation) < (other.status == "failed", other.violation * (1 - 1e-6))
        return self.cost < other.cost - 1e-11 * abs(other.cost)


@dataclass
class Tally:
    iterations: int = 0


@dataclass(frozen=True)
class Job:
    spec: Specification
    settings: Settings
    accuracy: Accuracy
    backend: Backend
    workshop: Workshop
    clock: Clock
    warm: Candidate | None = None  # the optimum of the problem that this one was derived from
    relaxed: str | None = None
    guess: dict[str, Any] = field(default_factory=dict)  # for every start
    any_plan: bool = False  # the first feasible plan will do
    stops_growing: bool = False  # a cycle that outgrows its box ends the solve, to be priced step by step
    eased: float = 0.0  # by how much every inequality is loosened, in scaled units
    tally: Tally = field(default_factory=Tally)

    def formulation(self, cycles: int | None, *, optional_cycles: bool = False) -> Formulation:
        began = time.perf_counter()
        self.clock.pulse()
        found = self.workshop.formulation(self.spec, Variant(cycles, optional_cycles, self.relaxed))
        self.clock.building += time.perf_counter() - began
        return found
