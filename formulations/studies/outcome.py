"""One solve of a study, which ends in figures or in a reason and never in an exception.

A study must outlive its bad rows, so `attempt` turns each error into a status by its class. Mistakes that would
fail every row, such as an unknown method, are raised once beforehand.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import StrEnum
from typing import TYPE_CHECKING

from formulations.api import vetting
from formulations.errors import (
    EPQError,
    InfeasibleError,
    InputError,
    MethodError,
    UnboundedError,
    brief,
    suggestion,
)
from formulations.local.settings import Settings
from formulations.modelling.cache import ONE_AT_A_TIME
from formulations.modelling.status import PlanStatus
from formulations.results.solution import Policy
from formulations.solvers.registry import ROUTES, solver_named

if TYPE_CHECKING:
    from formulations.api.plan import Plan
    from formulations.api.problem import Problem

MAIN_QUANTITIES = ("cycles", "cycle_time", "run_time", "lot_size", "peak_stock", "max_backlog")


class Failure(StrEnum):
    """Why a row of a study has no plan to use. The values are what its `status` column shows."""

    SKIPPED = "skipped"  # the method does not apply to this problem
    INVALID = "invalid"  # the row's input is at fault
    INFEASIBLE = "infeasible"
    UNBOUNDED = "unbounded"
    FAILED = "failed"  # any other error
    VIOLATES = "violates"  # in a comparison: the plan does not hold in the exact model


_FAILURES = {
    MethodError: Failure.SKIPPED,
    InputError: Failure.INVALID,
    InfeasibleError: Failure.INFEASIBLE,
    UnboundedError: Failure.UNBOUNDED,
}


@dataclass(frozen=True)
class Outcome:
    """How one solve of a study ended, as plain data that a worker can send back.

    `note` holds a plan's warnings, or the reason why there is no plan.
    """

    status: PlanStatus | Failure
    note: str = ""
    cost: float | None = None
    costs: Mapping[str, float] = field(default_factory=dict)
    policy: Policy = field(default_factory=dict)

    @classmethod
    def of_plan(cls, plan: Plan) -> Outcome:
        return cls(PlanStatus(plan.status), join_lines(" ".join(plan.warnings)), plan.cost, plan.costs, plan.policy)

    @classmethod
    def of_error(cls, error: Exception) -> Outcome:
        status = next((status for kind, status in _FAILURES.items() if isinstance(error, kind)), Failure.FAILED)
        reason = str(error) if isinstance(error, EPQError) else f"{type(error).__name__}: {error}"
        return cls(status, join_lines(reason))


def join_lines(text: str) -> str:
    return " ".join(text.splitlines())


def attempt(problem: Problem, changes: Mapping[str, object], settings: Settings) -> Outcome:
    """Solve with these parameters changed. A procedure's plan must hold in the form that was asked for."""
    try:
        with ONE_AT_A_TIME:
            return Outcome.of_plan(problem.with_parameters(changes).solve_with(settings, price=problem.form == "exact"))
    except Exception as error:
        return Outcome.of_error(error)


def require_known(problem: Problem, method: object) -> None:
    if method not in problem.methods:
        hint = suggestion(str(method), problem.methods)
        raise MethodError(f"{problem.model.name} has no method {brief(method)}. {hint}")


def require_usable(problem: Problem, settings: Settings) -> None:
    """Raise now, and not in every row, if the method is unknown, not installed or unfit for the problem."""
    require_known(problem, settings.method)
    if problem.model.linear:
        from formulations.search.linear.program import Program

        with ONE_AT_A_TIME:
            Program.of(problem.spec, problem.cache)
        return
    if settings.method in ROUTES:
        solver_named(settings.method)
        return
    try:
        problem.solve_with(settings, price=False)
    except MethodError:
        raise
    except EPQError:
        pass  # other parameters may yet have an optimum


def result_names(problem: Problem) -> tuple[list[str], list[str]]:
    """The names of a plan's quantities, main ones first, and of its cost terms."""
    sample = vetting.sample(problem.spec, problem.cache) or vetting.bare(problem.spec, problem.cache)
    assert sample is not None
    stated = sample.builder
    quantities = [*(name for name in MAIN_QUANTITIES if name in stated.quantities), *stated.quantities]
    added = [name for name, rule in problem.spec.costs.items() if rule]
    terms = list(dict.fromkeys([*stated.costs, *added]))
    return [name for name in dict.fromkeys(quantities) if name not in sample.nil], terms
