"""Every method on one problem, each plan priced by the same evaluator in the exact model.

A paper's procedure optimises an approximation, so the methods' own costs cannot be set side by side. Here each
plan's decisions are held and simulated in the exact model. Only a plan that is feasible there has a gap to the
best.
"""

from __future__ import annotations

import copy
import time
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from formulations.api import inputs
from formulations.api.methods import exact_price, published_form_note
from formulations.api.pins import pinned
from formulations.api.plan import Plan
from formulations.api.vetting import bare
from formulations.errors import InfeasibleError, InputError, MethodError, brief
from formulations.local.settings import Settings
from formulations.modelling.algebra import Relation
from formulations.modelling.cache import FormulationCache
from formulations.modelling.compiled import Numbers
from formulations.modelling.scope import Scope
from formulations.modelling.specification import fixing
from formulations.modelling.status import PlanStatus
from formulations.results.solution import ExactPrice, Policy
from formulations.solvers.registry import ROUTES, solver_named
from formulations.studies.outcome import Failure, Outcome, join_lines, require_known

if TYPE_CHECKING:
    from formulations.api.problem import Problem

Method = Callable[["Problem"], Plan | Mapping[str, object]]  # a user's own: gives a plan, or its decisions
Entry = dict[str, str | float | None]  # a method's row, by column

FEASIBLE = 1e-6  # the largest relative violation of a plan that may be the best
_FIGURES = ("cost", "gap", "violation", "iterations", "build_seconds", "solve_seconds")
_WORTH_REPEATING = 10.0  # seconds; in a longer solve, first imports are lost anyway
_warmed: set[tuple[str, str]] = set()


def compare(
    problem: Problem,
    methods: str | Mapping[str, Method] | Iterable[str | Mapping[str, Method]] | None = None,
    *,
    tolerance: float = 1e-8,
    time_limit: float | None = None,
    gap: float | None = None,
) -> pd.DataFrame:
    """A row for each method, whether it solved, failed or was skipped.

    `methods` is by default all of `problem.methods`. `{"mine": function}` adds your own to them; a
    list of names and such mappings runs just those. The function takes the problem, and returns a
    plan or a mapping of the decisions in `problem.model.held`. `gap` is a fraction of the best cost.
    """
    settings, evaluator = Settings(tolerance=tolerance, time_limit=time_limit, gap=gap), FormulationCache()
    entries = []
    for name, function in _chosen(problem, methods).items():
        entry: Entry = {"method": name, "form": ""}
        try:
            if function is None:
                entry["form"] = problem.form if name in (*ROUTES, "highs") else "published"
                found: Plan | Mapping[str, object] = _run_built_in(problem, replace(settings, method=name))
            else:
                found = _run_users(problem, function, entry)
            entry = _reported(found) | entry | ({"form": found.form} if isinstance(found, Plan) else {})
            entry |= _evaluated(problem, found, entry, evaluator)
        except Exception as error:
            outcome = Outcome.of_error(error)
            # The problem itself is valid, so bad input here is the method's own failure.
            status = Failure.FAILED if outcome.status is Failure.INVALID else outcome.status
            entry |= {"status": status.value, "note": outcome.note}
        entries.append(entry)
    table = pd.DataFrame(entries, columns=["method", "form", "status", *_FIGURES, "note"])
    table = table.astype(dict.fromkeys(_FIGURES, float) | {"iterations": "Int64"})
    feasible = table["cost"].where(table["violation"] <= FEASIBLE)
    table.attrs["cost_basis"] = problem.spec.cost_basis
    return table.assign(gap=(feasible - feasible.min()) / (abs(feasible.min()) or 1.0), **problem.spec.unit_column)


def _chosen(problem: Problem, methods: object) -> dict[str, Method | None]:
    if methods is None or isinstance(methods, Mapping):
        methods = [*problem.methods, methods or {}]
    chosen: dict[str, Method | None] = {}
    for entry in methods if isinstance(methods, Iterable) and not isinstance(methods, str) else [methods]:
        if isinstance(entry, str):
            require_known(problem, entry)
            chosen[entry] = None
            continue
        if not isinstance(entry, Mapping) or not all(map(callable, entry.values())):
            raise InputError(f"{brief(entry)} is no method. Give a name, or your own as {{'mine': function}}.")
        for name in entry.keys() & {*problem.methods, *chosen}:
            raise InputError(f"there is a method named {brief(name)} already. Give yours another name.")
        chosen |= {str(name): function for name, function in entry.items()}
    return chosen


def _run_built_in(problem: Problem, settings: Settings) -> Plan:
    """Solve a copy, which has no cached formulations, so that each method's time includes its build.

    A method's first solve in a process also loads libraries, so a short one is run again for the timing.
    """
    if settings.method in ROUTES:
        try:
            solver_named(settings.method)
        except ImportError as error:
            raise MethodError(f"{settings.method} cannot be loaded ({error}). Reinstall it.") from None
    plan, key = copy.copy(problem).solve_with(settings, price=False), (problem.model.name, settings.method)
    if key not in _warmed and sum(plan.seconds.values()) < _WORTH_REPEATING:
        plan = copy.copy(problem).solve_with(settings, price=False)
    _warmed.add(key)
    return plan


def _run_users(problem: Problem, function: Method, entry: Entry) -> Plan | Mapping[str, object]:
    fresh, began = copy.copy(problem), time.perf_counter()
    found = function(fresh)
    seconds = time.perf_counter() - began
    if not isinstance(found, Plan | Mapping):
        held = ", ".join([*problem.model.held, *problem.spec.variables]) or "the decisions"
        raise InputError(f"the function returned {brief(found)}. Return a plan, or a mapping of {held}.")
    building = found.seconds.get("build", 0.0) if isinstance(found, Plan) else 0.0
    entry["solve_seconds"] = seconds - building if building < seconds else seconds
    return found


def _reported(found: Plan | Mapping[str, object]) -> Entry:
    """The columns that a method reports for itself."""
    if not isinstance(found, Plan):
        return {"status": PlanStatus.FEASIBLE.value, "note": ""}
    warnings = [text for text in found.warnings if text != published_form_note(found.method)]
    seconds = {f"{part}_seconds": value for part, value in found.seconds.items()}
    return {"status": found.status, "iterations": found.iterations, "note": join_lines(" ".join(warnings)), **seconds}


def _evaluated(
    problem: Problem, found: Plan | Mapping[str, object], entry: Entry, evaluator: FormulationCache
) -> Entry:
    """The columns that pricing the method's decisions in the exact model gives."""
    if isinstance(found, Plan):
        own = found.problem.spec is problem.spec and found.form == "exact"
        if own and bare(problem.spec, evaluator).builder.controls:  # no quantity holds a control, so keep its check
            return {"cost": found.cost, "violation": found.check.violation}
        policy = found.policy
    else:
        known = [name for name in found if name in (*problem.model.held, *problem.spec.variables)]
        policy = {
            name: pinned(name, found[name], problem.spec.parameters, problem.spec.stated)
            for name in (known if problem.model.held else found)
        }
    price = _price(problem, policy, evaluator)
    if price.cost is not None and price.violation <= FEASIBLE:
        return {"cost": price.cost, "violation": price.violation}
    violation = None if price.cost is None else price.violation
    note = f"The plan {price.note} {entry['note']}".strip()
    return {"status": Failure.VIOLATES.value, "cost": price.cost, "violation": violation, "note": note}


def _price(problem: Problem, policy: Policy, evaluator: FormulationCache) -> ExactPrice:
    """The evaluator sets aside what the user has fixed, so here that is restated as constraints."""
    spec = problem.spec
    if spec.model.linear:
        return _price_linear(problem, policy)
    if spec.cycles and (cycles := np.size(policy.get("start_time", spec.cycles * [0]))) != spec.cycles:
        price = exact_price(spec, policy, evaluator)
        violation = max(price.violation, abs(cycles - spec.cycles) / max(cycles, spec.cycles))
        return replace(price, violation=violation, note=f"has {cycles} cycles, not the fixed {spec.cycles}.")
    pins = {
        fixing(name): inputs.rule("constraint", name, partial(_pinned, name, value))
        for name, value in spec.fixed.items()
        if name != "cycles"
    }
    return exact_price(spec.but(constraints={**spec.constraints, **pins}), policy, evaluator)


def _price_linear(problem: Problem, policy: Policy) -> ExactPrice:
    held = {name: policy[name] for name in problem.model.held or policy if name in policy}
    if not held:
        raise InputError(f"to price a plan of {problem.model.name}, give {', '.join(problem.model.held)}.")
    try:
        return ExactPrice(problem.fix(**held).solve().cost, tuple(held))
    except InfeasibleError as error:
        return ExactPrice(None, tuple(held), note=f"cannot be run, since {error}")


def _pinned(name: str, value: Numbers, quantities: Scope) -> Relation:
    return getattr(quantities, name) == value
