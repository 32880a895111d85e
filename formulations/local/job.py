"""What one solve shares among its stages.

A job is immutable. A stage that needs a variant, such as a trial with a constraint dropped, makes a changed copy.
"""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field, replace

from formulations.collocation.fitting import Accuracy
from formulations.local.candidate import Candidate
from formulations.local.settings import Settings
from formulations.modelling.cache import FormulationCache
from formulations.modelling.compiled import Numbers
from formulations.modelling.declarations import Pieces
from formulations.modelling.formulation import Formulation, Variant
from formulations.modelling.specification import Specification
from formulations.solvers.clock import Clock
from formulations.solvers.interface import Solver
from formulations.solvers.registry import IPOPT, ROUTES, solver_named


@dataclass
class Tally:
    iterations: int = 0
    smooth_counts: set[Hashable] = field(default_factory=set)  # models whose costs have no step in the number of cycles
    ends: dict[Hashable, list[float]] = field(default_factory=dict)  # costs or violations that no crossing lowers


@dataclass(frozen=True)
class Job:
    """What every stage of one solve needs: the problem, how finely and by whom it is solved, and the clock."""

    spec: Specification
    settings: Settings
    accuracy: Accuracy
    solver: Solver
    cache: FormulationCache
    clock: Clock
    warm: Candidate | None = None  # the optimum of the problem that this one was derived from
    relaxed: str | None = None  # minimise by how much this constraint is broken, instead of the cost
    guess: dict[str, Numbers] = field(default_factory=dict)  # for every start
    held: dict[str, float] = field(default_factory=dict)  # variables that this part of the search takes as fixed
    fewest_cycles: int = 1  # that this part of the search looks at
    any_plan: bool = False  # the first feasible plan will do
    eased: float = 0.0  # by how much every inequality is loosened, in scaled units
    retry: bool = True  # whether a failed solve is tried again
    to_beat: float = math.inf  # the cost of a known plan
    on_optimum: Callable[[Candidate], None] = lambda _: None  # hears of each local optimum as it is found
    tally: Tally = field(default_factory=Tally)

    @classmethod
    def of(
        cls,
        spec: Specification,
        cache: FormulationCache,
        settings: Settings | None = None,
        clock: Clock | None = None,
        warm: Candidate | None = None,
    ) -> Job:
        """A job whose clock starts now, unless one is given. A paper's procedure gets IPOPT for pricing."""
        settings = settings or Settings()
        clock = clock or Clock(settings.time_limit)
        solver = solver_named(settings.method) if settings.method in ROUTES else IPOPT
        return cls(spec, settings, settings.accuracy(clock.pulse), solver, cache, clock, warm)

    @property
    def fixed(self) -> dict[str, Numbers]:
        return {**self.spec.fixed, **self.held}

    def without_rules(self) -> Job:
        """For the model alone, with the user's parameters and variables."""
        return replace(self, spec=self.spec.without_rules(), relaxed=None, guess={})

    def formulation(
        self, cycles: int | None, *, optional_cycles: bool = False, pieces: Pieces | None = None
    ) -> Formulation:
        began = time.perf_counter()
        self.clock.pulse()
        variant = Variant(cycles, optional_cycles, relaxed=self.relaxed, pieces=pieces or Pieces())
        found = self.cache.formulation(self.spec, variant)
        self.clock.building += time.perf_counter() - began
        return found
