"""The keys by which a study changes parameters, and the values behind them.

A key names a parameter, a constant or a part of one: `setup_cost`, `unit_cost[0]`, `repair_time.rate`. A percentage
can change only a number, a list or a law that is not 0; for anything else the error says what to do instead.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from formulations.api.changes import changed, value_of, worked_out
from formulations.errors import InputError, brief, suggestion
from formulations.modelling.compiled import Numbers
from formulations.modelling.distributions import Distribution
from formulations.modelling.expressions import Formula
from formulations.modelling.laws import Law
from formulations.modelling.periods import Timetable, Weekly
from formulations.tables.headers import stem

if TYPE_CHECKING:
    from formulations.api.problem import Problem


def require_key(problem: Problem, key: object) -> None:
    """Refuse what is neither a parameter, a constant nor a part of one."""
    if not isinstance(key, str):
        raise InputError(f"{brief(key)} cannot name a parameter. Give its name as text.")
    if stem(key) in problem.spec.variables:
        raise InputError(f"{stem(key)} is a decision variable here. Remove it from the variables to set it.")
    value_of(problem.spec, key)
    name, dot, part = key.partition(".")
    if dot and "[" not in name:
        if isinstance(whole := value_of(problem.spec, name), Weekly):
            Weekly.of(name, {**whole, part: 0.0})
        elif part not in Distribution.model_fields:
            raise InputError(f"{name} has no part {brief(part)}. {suggestion(part, Distribution.model_fields)}")


def scalable_keys(problem: Problem) -> list[str]:
    """Every parameter and constant that a percentage changes; a distribution by its parts."""
    keys: list[str] = []
    for name, value in problem.parameters.items():
        keys += (
            [f"{name}.{part}" for part in value]
            if isinstance(value, Mapping) and not isinstance(value, Weekly)
            else [name]
        )
    return [key for key in keys if _why_unscalable(current_value(problem, key)) is None]


def scalable_value(problem: Problem, key: str) -> Numbers | Law:
    """The value that a percentage multiplies."""
    value = current_value(problem, key)
    if why := _why_unscalable(value):
        raise InputError(f"{key} cannot be changed by a percentage: {why}.")
    return value


def current_value(problem: Problem, key: str) -> Any:
    """The value, worked out if it is an expression of other numbers and no variable can move it."""
    spec, name = problem.spec, stem(key)
    if isinstance(value_of(spec, name), Formula | list) and not spec.variables:
        spec = changed(spec, {name: worked_out(spec, name)})
    return value_of(spec, key)


def _why_unscalable(value: object) -> str | None:
    if isinstance(value, Weekly | Timetable):
        return None
    if isinstance(value, Law | float | np.ndarray):
        return None if np.any(value.factor if isinstance(value, Law) else value) else "it is 0. List its values instead"
    if isinstance(value, Mapping):
        return f"it has parts. Name one, such as .{list(value)[-1]}"
    if isinstance(value, Formula | list):
        return "it is an expression. Vary a constant in it, or list its values"
    return f"it is {'absent' if value is None else 'not a number'}. List its values instead"


def plain(value: object) -> object:
    """A parameter's value as a number, a list or text."""
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, Weekly):
        return ", ".join(f"{day} = {figure:g}" for day, figure in value.items())
    if isinstance(value, list | tuple):
        return [plain(entry) for entry in value]
    if callable(value):
        return getattr(value, "__name__", "a function")
    return value if isinstance(value, int | float | None) else str(value)
