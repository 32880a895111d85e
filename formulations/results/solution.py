"""What a solve hands on: a plan's figures, every one from the re-simulation that checked it.

The solver routes, the papers' procedures and the Pyomo bridge all end in a `Solution`. Nothing above this layer
needs to know which of them made it.
"""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from formulations.checking.verdict import Verdict
from formulations.modelling.cache import FormulationCache
from formulations.modelling.compiled import Array, Numbers
from formulations.modelling.declarations import Pieces
from formulations.modelling.formulation import Formulation, Variant
from formulations.modelling.specification import Specification
from formulations.modelling.status import PlanStatus

Policy = dict[str, Numbers]  # a plan's quantities by name


@dataclass(frozen=True)
class ConstraintReport:
    """One constraint at the plan. `slack` is the least over its entries, in the constraint's own units."""

    slack: float
    shadow_price: float | None  # None from a method that has no multipliers
    binding: bool
    expression: str | None = None  # as the user wrote it


@dataclass(frozen=True)
class Alternative:
    """Another local optimum, checked like the plan itself."""

    cost: float
    policy: Policy


@dataclass(frozen=True)
class ExactPrice:
    """What a plan really costs in the exact model with the decisions named in `held` kept as they are."""

    cost: float | None
    held: tuple[str, ...]
    violation: float = 0.0  # of the exact model's constraints, relative
    note: str = ""


@dataclass(frozen=True)
class Solution:
    """A plan that has passed its check, with the problem that it solves and an account of the search.

    `decisions` are the values of the formulation's variables, in order. `verdict` holds the costs and quantities
    that simulating them gave.
    """

    spec: Specification
    method: str
    cycles: int | None
    decisions: Array
    verdict: Verdict
    constraints: dict[str, ConstraintReport]
    search: str
    iterations: int
    status: PlanStatus = PlanStatus.OPTIMAL
    warnings: tuple[str, ...] = ()
    alternatives: tuple[Alternative, ...] = ()
    iterates: tuple[dict[str, float], ...] = ()
    exact: ExactPrice | None = None
    seconds: dict[str, float] = field(default_factory=dict)
    pieces: Pieces = field(default_factory=Pieces)
    bound: float | None = None  # that no plan's cost is below, from a method that proves one

    def located(self, cache: FormulationCache) -> tuple[Formulation, Array]:
        """The formulation, and a point with the plan's decisions. Hold ONE_AT_A_TIME to use them."""
        formulation = cache.formulation(self.spec, Variant(self.cycles, pieces=self.pieces))
        point = formulation.new_point(self.spec)
        point[: formulation.decisions] = self.decisions
        return formulation, point


def relative_gap(cost: float, bound: float) -> float:
    """By what share of its size a cost lies above a bound."""
    if cost - bound <= 1e-9:
        return 0.0
    return (cost - bound) / abs(cost) if cost and np.isfinite(cost) else np.inf


def report_constraints(
    spec: Specification, formulation: Formulation, verdict: Verdict, multipliers: Array | None
) -> dict[str, ConstraintReport]:
    """A row is its left side less its right, so a unit more on the right changes the cost by minus its multiplier."""
    slack, binding = verdict.slack, verdict.binding
    reports = {}
    for name, rows in formulation.rows.items():
        rule = spec.constraints.get(name)
        fixed = name in spec.fixings and name not in spec.constraints
        if rule or not (fixed or formulation.builder.constraints[name].balance):
            price = None if multipliers is None else 0.0 - float(multipliers[rows][binding[rows]].sum())
            least = float(np.where(binding[rows], 0.0, slack[rows]).min(initial=np.inf))
            reports[name] = ConstraintReport(least, price, bool(binding[rows].any()), str(rule) if rule else None)
    return reports
