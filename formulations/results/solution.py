"""What a solve hands on: a plan's figures, every one from the re-simulation."""

from __future__ import annotations

from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any

import numpy as np

from formulations.checking.verdict import Verdict
from formulations.modelling.cache import FormulationCache
from formulations.modelling.compiled import Array
from formulations.modelling.formulation import Formulation, Variant
from formulations.modelling.specification import Specification


class PlanStatus(StrEnum):
    OPTIMAL = "optimal"  # the best local optimum that the search found
    STATIONARY = "stationary"  # a paper's procedure ended on a saddle
    FEASIBLE = "feasible"  # checked, with no claim that it is best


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
    policy: dict[str, Any]


@dataclass(frozen=True)
class ExactPrice:
    """What a plan really costs in the exact model with the decisions named in `held` kept as they are."""

    cost: float | None
    held: tuple[str, ...]
    violation: float = 0.0  # of the exact model's constraints, relative
    note: str = ""


@dataclass(frozen=True)
class Solution:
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

    def located(self, cache: FormulationCache) -> tuple[Formulation, Array]:
        """The formulation, and a point with the plan's decisions. Hold ONE_AT_A_TIME to use them."""
        formulation = cache.formulation(self.spec, Variant(self.cycles))
        point = formulation.new_point(self.spec)
        point[: formulation.decisions] = self.decisions
        return formulation, point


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
