"""A Monte Carlo of a plan, set beside the cost that was solved for.

The usual check re-simulates a model's own equations, so it cannot find a wrongly derived expectation. Drawing
random cycles can. It works for any model that offers `draw_cycles`, as `breakdown` does.
"""

from __future__ import annotations

import math
from dataclasses import asdict, dataclass
from functools import partial
from numbers import Real

from formulations.api.plan import Plan
from formulations.checking.monte_carlo import long_run_cost
from formulations.errors import InputError, brief
from formulations.modelling.parameters import QuantityValues
from formulations.modelling.specification import Specification

AGREEMENT = 4.0  # standard errors; a right cost lies further off once in 16,000 seeds
_RANGES = {"cycles": (1_000, 10**9), "seed": (0, 2**64)}


@dataclass(frozen=True)
class Simulation:
    """`cost` is simulated. `deviation` is how far it lies above `solved_cost`, in standard errors."""

    cost: float
    standard_error: float
    solved_cost: float
    deviation: float
    cycles: int
    seed: int
    time_unit: str | None = None

    @property
    def agrees(self) -> bool:
        return abs(self.deviation) <= AGREEMENT

    def to_dict(self) -> dict[str, float | str]:
        return {key: value for key, value in asdict(self).items() if value is not None} | {"agrees": self.agrees}

    def __str__(self) -> str:
        per = f" per {self.time_unit}" if self.time_unit else ""
        verdict = "They agree" if self.agrees else "They disagree"
        return (
            f"Simulated cost  {self.cost:.7g}{per}, standard error {self.standard_error:.2g} "
            f"({self.cycles:,} cycles, seed {self.seed})\n"
            f"Solved cost     {self.solved_cost:.7g}{per}, in the exact model\n"
            f"{verdict}: {abs(self.deviation):.1f} standard errors apart."
        )


def simulate(plan: Plan, cycles: int = 1_000_000, seed: int = 0) -> Simulation:
    """Run the plan through random breakdowns and repairs. A published plan is held to its exact cost."""
    if not isinstance(plan, Plan):
        raise InputError(f"simulate takes a plan, not a {type(plan).__name__}. Pass problem.solve().")
    spec = plan.problem.spec
    require_simulable(spec, cycles, seed)
    solved = plan.cost if plan.form == "exact" else getattr(plan.exact, "cost", None)
    if solved is None:
        raise InputError("the plan has no cost in the exact model, which is what is simulated. Solve that form.")
    numbers = spec.values_at({name: plan[name] * 1.0 for name in spec.variables}).numbers
    draw = partial(spec.model.draw_cycles, numbers, QuantityValues(**plan.policy))
    estimate = long_run_cost(draw, int(cycles), int(seed))
    # Without breakdowns nothing is random, and the solver's tolerance is the only error left.
    spread = math.hypot(estimate.standard_error, plan.check.tolerance * solved) or 1.0
    deviation = (estimate.cost - solved) / spread
    return Simulation(estimate.cost, estimate.standard_error, solved, deviation, int(cycles), int(seed), plan.time_unit)


def require_simulable(spec: Specification, cycles: object, seed: object) -> None:
    if not spec.model.offers("draw_cycles"):
        raise InputError(
            f"only breakdown plans, and those of a model with draw_cycles, can be simulated. "
            f"Every {spec.model.name} plan is re-simulated "
            "when it is solved: see its check."
        )
    if spec.costs:
        raise InputError(
            f"the simulation knows only the model's own costs, and cannot honour {', '.join(spec.costs)}. "
            "Simulate the problem without its swapped costs."
        )
    for (name, (low, high)), value in zip(_RANGES.items(), (cycles, seed), strict=True):
        if not (isinstance(value, Real) and low <= float(value) <= high and float(value).is_integer()):
            raise InputError(f"{name} = {brief(value)}: it must be a whole number from {low:,} to {high:,}.")
