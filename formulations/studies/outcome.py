"""One solve of a study, which ends in figures or in a reason and never in an exception."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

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
from formulations.solvers.registry import ROUTES, solver_named

if TYPE_CHECKING:
    from formulations.api.plan import Plan
    from formulations.api.problem import Problem

MAIN_QUANTITIES = ("cycles", "cycle_time", "run_time", "lot_size", "peak_stock", "max_backlog")
_STATUSES = {
    MethodError: "skipped",
    InputError: "invalid",
    InfeasibleError: "infeasible",
    UnboundedError: "unbounded",
}


@dataclass(frozen=True)
class Outcome:
    """`note` holds a plan's warnings, or the reason why there is no plan."""

    status: str
    note: str = ""
    cost: float | None = None
    costs: Mapping[str, float] = field(default_factory=dict)
    policy: Mapping[str, Any] = field(default_factory=dict)

    @classmethod
    def of_plan(cls, plan: Plan) -> Outcome:
        return cls(plan.status, one_line(" ".join(plan.warnings)), plan.cost, plan.costs, plan.policy)

    @classmethod
    def of_error(cls, error: Exception) -> Outcome:
        status = next((status for kind, status in _STATUSES.items() if isinstance(error, kind)), "failed")
        reason = str(error) if isinstance(error, EPQError) else f"{type(error).__name__}: {error}"
        return cls(status, one_line(reason))


def one_line(text: str) -> str:
    return " ".join(text.splitlines())


def attempt(problem: Problem, changes: Mapping[str, Any], settings: Settings) -> Outcome:
    """Solve with these parameters changed. A procedure's plan must hold in the form that was asked for."""
    try:
        with ONE_AT_A_TIME:
            return Outcome.of_plan(problem.with_parameters(changes).solve_with(settings, price=problem.form == "exact"))
    except Exception as error:
        return Outcome.of_error(error)


def require_known(problem: Problem, method: Any) -> None:
    if method not in problem.methods:
        hint = suggestion(str(method), problem.methods)
        raise MethodError(f"{problem.model.name} has no method {brief(method)}. {hint}")


def require_usable(problem: Problem, settings: Settings) -> None:
    """Refuse once a method that every solve would refuse."""
    require_known(problem, settings.method)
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
    return [name for name in dict.fromkeys(quantities) if name != "end_stock"], list(
        dict.fromkeys([*stated.costs, *added])
    )
