"""Runs a method by name, a solver route or a paper's procedure, and prices plans in the exact model.

Whatever the method, its plan has passed the same check before it is returned. A plan for a published form is also
run in the exact model, which tells what the paper's approximation costs. All of it happens in the calling process;
`supervision.py` decides which process that is.
"""

from __future__ import annotations

import copy
from collections.abc import Callable, Mapping
from dataclasses import replace
from importlib import import_module
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any

import casadi as ca
import numpy as np

from formulations.checking.verdict import judge
from formulations.errors import (
    CheckError,
    InputError,
    MethodError,
    NoOptimumError,
    SolverError,
    TimeLimitError,
    brief,
    suggestion,
)
from formulations.local.admissible import warnings_about
from formulations.local.candidate import Candidate
from formulations.local.job import Job
from formulations.local.settings import Settings
from formulations.modelling.cache import ONE_AT_A_TIME, FormulationCache
from formulations.modelling.formulation import Formulation, Variant
from formulations.modelling.laws import laws_of
from formulations.modelling.model import Model
from formulations.modelling.specification import Specification
from formulations.results.solution import ExactPrice, PlanStatus, Solution, report_constraints
from formulations.search.horizon.paths import formula_of
from formulations.search.optimise import optimise
from formulations.solvers.clock import Clock
from formulations.solvers.interface import BranchingError
from formulations.solvers.registry import IPOPT, ROUTES, solver_named

if TYPE_CHECKING:
    from formulations.procedures import ProcedureResult


def procedures_for(model: Model) -> dict[str, Callable[..., ProcedureResult]]:
    from formulations.procedures import PROCEDURES

    return PROCEDURES.get(model.name, {}) if type(model).__module__.startswith("formulations.") else {}


def methods_for(model: Model) -> tuple[str, ...]:
    """The default comes first."""
    return ("highs",) if model.linear else (*ROUTES, *procedures_for(model))


def load(spec: Specification, settings: Settings) -> None:
    """Load the libraries that a solve will need."""
    if spec.model.linear:
        import_module("formulations.search.linear.search")
        return
    ca.has_nlpsol("ipopt")
    if settings.method in ROUTES:
        solver_named(settings.method)
    else:
        procedures_for(spec.model)


def solve(
    spec: Specification,
    settings: Settings,
    cache: FormulationCache,
    clock: Clock,
    warm: Candidate | None = None,
    *,
    price: bool = True,
) -> tuple[Solution, Candidate | None]:
    """A checked solution, and the optimum from which a similar problem can start."""
    routed = settings.method in ROUTES and not spec.model.linear  # asked first, so that procedures load only if used
    if not routed and settings.method not in (known := methods_for(spec.model)):
        raise MethodError(
            f"{spec.model.name} has no method {brief(settings.method)}. {suggestion(str(settings.method), known)}"
        )
    if settings.gap is not None and not spec.model.linear:
        raise MethodError(f"{settings.method} proves no bound, so it takes no gap. Leave that out.")
    with ONE_AT_A_TIME, np.errstate(all="ignore"):
        if spec.model.linear:
            from formulations.search.linear.search import solve_linear

            found = solve_linear(spec, settings, cache, clock)
            return replace(found, seconds=clock.seconds), None
        job = Job.of(spec, cache, settings, clock, warm)
        solution, best = _by_route(job) if settings.method in ROUTES else (_by_procedure(job), None)
        seconds = clock.seconds
        exact = None
        if price and solution.spec.form == "published":
            if spec.form == "published" and clock.wants_incumbents:
                clock.offer(solution)  # time may yet run out in pricing it
            exact = exact_price(spec, solution.verdict.quantities, cache, clock.aside())
            if spec.form == "exact" and exact.violation > 1e-6:
                raise MethodError(f"{settings.method} solves the published form, and its plan {exact.note} Use ipopt.")
        return replace(solution, exact=exact, seconds=seconds), best


def _by_route(job: Job) -> tuple[Solution, Candidate]:
    """If a solver's branch and bound fails, the search chooses the integers itself, and the plan says so."""
    try:
        return optimise(job)
    except BranchingError as error:
        warning = f"{error} This plan is from the method ipopt."
    solution, best = optimise(replace(job, solver=IPOPT, settings=replace(job.settings, method="ipopt")))
    return replace(solution, warnings=(warning, *solution.warnings)), best


def _timed(numbers: SimpleNamespace, clock: Clock) -> SimpleNamespace:
    """The parameters, with laws that look at the clock whenever a procedure reads them."""
    timed = SimpleNamespace(**{name: copy.copy(value) for name, value in vars(numbers).items()})
    for law in laws_of(timed).values():
        law.pulse = clock.pulse
    return timed


def published_form_note(method: str) -> str:
    return f"{method} solves the published form, so this plan is for that form."


def _by_procedure(job: Job) -> Solution:
    method, spec = job.settings.method, job.spec.but(form="published")
    keywords = {"cycles": spec.cycles} if spec.cycles and set(spec.fixed) == {"cycles"} else {}
    swaps = [*spec.costs, *spec.variables, *(() if keywords else spec.fixed)]
    swaps += [name for name, rule in spec.constraints.items() if rule or name != "machine"]
    if swaps:
        raise MethodError(f"{method} is the paper's own procedure and cannot honour {', '.join(swaps)}. Use ipopt.")
    outcome = procedures_for(spec.model)[method](_timed(spec.values.numbers, job.clock), **keywords)
    notes = [published_form_note(method)] * (job.spec.form == "exact")
    if (formula := formula_of(spec)) and formula.rough:
        notes.append("These laws may give several local optima, and shooting need not find the best. Compare ipopt.")
    job = replace(job, spec=spec)
    cycles = np.size(outcome.decisions["start_time"]) if spec.model.chooses_cycles else None
    formulation = job.formulation(cycles)
    point, decided = formulation.new_point(spec), {"shortage_time": 0.0, **outcome.decisions}
    decided["build_time"] = np.sum(decided.get("level_time", 0.0))
    for name in formulation.variables:
        point[formulation.slots[name]] = decided[name]
    verdict = judge(formulation, point, outcome.cost, job.settings.tolerance, job.clock.pulse)
    if not verdict.check.passed:
        raise CheckError(f"the plan from {method} failed its check: {verdict.check}. Use ipopt.")
    return Solution(
        spec=spec,
        method=method,
        cycles=cycles,
        decisions=point[: formulation.decisions],
        verdict=verdict,
        constraints=report_constraints(spec, formulation, verdict, None),
        search=outcome.summary,
        iterations=len(outcome.iterates),
        status=PlanStatus(outcome.status),
        warnings=(*notes, *outcome.warnings, *warnings_about(spec, verdict.quantities)),
        iterates=outcome.iterates,
    )


def held_in_exact_model(
    spec: Specification, policy: Mapping[str, Any], cache: FormulationCache
) -> tuple[Specification, Formulation]:
    """The exact problem with a plan's decisions fixed and nothing to stop it; and its formulation as it was."""
    spec = spec.but(form="exact", fixed={})
    cycles = np.size(policy.get("start_time", 0)) if spec.model.chooses_cycles else None
    with ONE_AT_A_TIME:
        formulation = cache.formulation(spec, Variant(cycles))
    stated = formulation.builder
    names = [name for name in (*(spec.model.held or stated.variables), *spec.variables) if name in stated.quantities]
    if getattr(spec.values.numbers, "shortage_cost", 0) is None:
        names = [name for name in names if name != "shortage_time"]
    if missing := [name for name in names if name not in policy]:
        raise InputError(f"to price a plan of {spec.model.name}, give {', '.join(missing)}.")
    held = {name: np.array(policy[name], float) if np.ndim(policy[name]) else float(policy[name]) for name in names}
    soft = formulation.soft_rows
    kept = {name: rule for name, rule in spec.constraints.items() if name not in soft}
    dropped = dict.fromkeys(name for name in soft if name in formulation.own_names["constraints"])
    return spec.but(constraints=kept | dropped, fixed=held), formulation


def exact_price(
    spec: Specification, policy: Mapping[str, Any], cache: FormulationCache, clock: Clock | None = None
) -> ExactPrice:
    """The neutral evaluator: holds a plan's decisions, lets the exact model settle the rest, and checks it."""
    loose, formulation = held_in_exact_model(spec, policy, cache)
    settings, held = Settings(), tuple(loose.fixed)
    with ONE_AT_A_TIME, np.errstate(all="ignore"):
        try:
            _, best = optimise(Job.of(loose, cache, settings, clock))
        except TimeLimitError:
            raise
        except (NoOptimumError, SolverError, InputError):
            return ExactPrice(None, held, note="cannot be run in the exact model.")
        if best.formulation.variant.pieces.knots:  # controls are not held, and have been cut into pieces
            formulation = cache.formulation(spec.but(form="exact", fixed={}), best.formulation.variant)
        point = formulation.new_point(loose)
        point[: formulation.decisions] = best.decisions
        verdict = judge(formulation, point, best.cost, settings.tolerance)
    note = "" if verdict.check.passed else f"breaks '{verdict.check.worst}' in the exact model."
    return ExactPrice(sum(verdict.costs.values()), held, verdict.check.violation, note)
