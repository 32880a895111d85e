"""Sensitivity analysis: one parameter at a time is changed, and the problem is solved again.

Each row is a new optimum, not the old plan at new prices. Rows come in the order asked for, however many workers
solve them.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from concurrent.futures import Executor
from contextlib import closing
from dataclasses import dataclass
from itertools import islice
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from formulations import limits
from formulations.errors import InputError, LimitError, brief
from formulations.local.settings import Settings
from formulations.studies import keys, measures
from formulations.studies.dispatch import solve_all
from formulations.studies.outcome import Outcome, require_usable, result_names
from formulations.studies.progress import progress_bar
from formulations.studies.workers import open_workers

if TYPE_CHECKING:
    from formulations.api.problem import Problem

BASE = "(base)"
PERCENT = (-20.0, -10.0, 10.0, 20.0)
_ROUNDING = 1e-12  # a base this small beside the other rows is 0, and no percentage can be taken of it


@dataclass(frozen=True)
class _Point:
    """One change to one parameter. `listed` says that its value was given, not a percentage."""

    parameter: str
    percent: float
    value: object
    listed: bool = False


def sweep(
    problem: Problem,
    parameters: str | Iterable[str] | Mapping[str, Iterable[object] | None] | None = None,
    *,
    percent: float | Iterable[float] = PERCENT,
    quantities: str | Iterable[str] | None = None,
    jobs: int | None = None,
    executor: Executor | None = None,
    scheduler: str | None = None,
    progress: bool = True,
    method: str | None = None,
    tolerance: float = 1e-8,
    time_limit: float | None = None,
    gap: float | None = None,
) -> pd.DataFrame:
    """A row for the problem as it is, then one for each change to one parameter.

    `parameters` are names, by default all, each changed by every `percent`; or a mapping from names
    to listed values, in which None stands for the percentages. The cost and each of the `quantities`
    has a column of values, and one that ends in `_percent` of changes from the first row.
    """
    settings, points = (
        Settings(problem.method_or_default(method), tolerance, time_limit, gap=gap),
        _points(problem, parameters, percent),
    )
    chosen = None if quantities is None else _listed(quantities)
    for text in chosen or ():
        measures.require_measure(text, result_names(problem)[0])
    require_usable(problem, settings)
    scenarios = enumerate([{}, *({point.parameter: point.value} for point in points)])
    finished = {}
    with (
        open_workers(jobs, executor, scheduler) as workers,
        progress_bar(len(points) + 1, wanted=progress) as advance,
        closing(solve_all(problem, scenarios, settings, workers)) as solving,
    ):
        for index, outcome in solving:
            finished[index] = outcome
            advance()
    outcomes = [finished[index] for index in sorted(finished)]
    policies = [outcome.policy for outcome in outcomes]
    if chosen is None:
        chosen = measures.main_measures(policies, list(problem.spec.variables))
    table = _results_frame([_Point(BASE, 0.0, None), *points], outcomes, measures.spelled_out(chosen, policies))
    table.attrs["cost_basis"] = problem.spec.cost_basis
    return table.assign(**problem.spec.unit_column)


def _listed(given: object) -> list[Any]:
    """A lone value as a list of one. The entries are still to be validated."""
    if not isinstance(given, Iterable) or isinstance(given, str | Mapping):
        return [given]
    _require_size(len(entries := list(islice(given, limits.SWEEP_POINTS + 1))))
    return entries


def _require_size(points: int) -> None:
    if points > limits.SWEEP_POINTS:
        raise LimitError(
            f"the sweep has more than the limit of {limits.SWEEP_POINTS:,} points, all of which it would keep in"
            " memory. Use fewer, or put them in a table and run it as a batch."
        )


def _points(problem: Problem, parameters: object, percent: object) -> list[_Point]:
    steps = _listed(percent)
    if not steps or not all(isinstance(step, Real) and math.isfinite(step) for step in steps):
        raise InputError(f"percent = {brief(percent)}: give one or more finite numbers, such as -10, 10.")
    if not isinstance(parameters, Mapping):
        names = keys.scalable_keys(problem) if parameters is None else _listed(parameters)
        parameters = {str(name): None for name in names}
    points = []
    for key, values in parameters.items():
        keys.require_key(problem, key)
        if values is None:
            base = keys.scalable_value(problem, key)
            points += [_Point(key, float(step), base * (1 + float(step) / 100)) for step in steps]
        else:
            base = keys.current_value(problem, key)
            points += [_Point(key, _change(value, base), value, listed=True) for value in _listed(values)]
        _require_size(len(points))
    if not points:
        raise InputError("there is nothing to sweep. Name a parameter, with one value or more.")
    return points


def _change(value: object, base: object) -> float:
    """In percent of the base's size, so that a rise is positive. NaN unless both are numbers."""
    if not (isinstance(value, Real) and isinstance(base, float) and base):
        return math.nan
    return 100 * (float(value) - base) / abs(base)


def _results_frame(points: list[_Point], outcomes: list[Outcome], reported: list[str]) -> pd.DataFrame:
    figures = {"cost": [math.nan if outcome.cost is None else outcome.cost for outcome in outcomes]}
    figures |= {text: [measures.measure(text, outcome.policy) for outcome in outcomes] for text in reported}
    columns: dict[str, object] = {
        "parameter": [point.parameter for point in points],
        "percent": [point.percent for point in points],
        "value": pd.Series([keys.plain(point.value) for point in points], dtype=object),
        "status": [outcome.status for outcome in outcomes],
    }
    for text, values in figures.items():
        name = f"plan.{text}" if text in (*columns, "note") else text
        negligible = abs(values[0]) <= _ROUNDING * np.fmax.reduce(np.abs(values))
        columns[name] = pd.array(values, "Int64") if text == "cycles" else values
        columns[f"{name}_percent"] = [math.nan if negligible else _change(v, values[0]) for v in values]
    table = pd.DataFrame(columns | {"note": [outcome.note for outcome in outcomes]})
    table.attrs["listed"] = sorted({point.parameter for point in points if point.listed})
    return table
