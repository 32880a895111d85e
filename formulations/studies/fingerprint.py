"""A short hash that is the same, in any process, for the same problem, method and table.

Each line of a batch's results ends with it, so that resuming cannot mix the rows of different batches. Dataclasses
are hashed by the order of their fields, and a user's functions by their code and the data that they read.
"""

from __future__ import annotations

import dataclasses
import hashlib
import json
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from types import CodeType, FunctionType
from typing import TYPE_CHECKING

import numpy as np

from formulations.local.settings import Settings
from formulations.modelling.model import Model
from formulations.studies.captured import captured, is_users
from formulations.tables.rows import BatchRow

if TYPE_CHECKING:
    from formulations.api.problem import Problem

_DATA = int | float | str | np.ndarray


def fingerprints(
    problem: Problem, settings: Settings, rows: Iterable[BatchRow], scales: Mapping[str, object]
) -> tuple[str, str]:
    """The batch's fingerprint, and the one that format 1 gave it, which sees only a function's plain numbers and text.

    `scales` say how the table's columns are converted. The time limit is left out, so that a batch can be resumed
    with another.
    """
    stated = [problem.spec, dataclasses.replace(settings, time_limit=None), *filter(None, [scales])]
    digests = [hashlib.sha256(_canonical(stated, describe)) for describe in (_describe_fully, _describe)]
    for row in rows:
        line = _canonical([row.values, row.error is None], _describe)
        for digest in digests:
            digest.update(line)
    full, shallow = ("b" + digest.hexdigest()[:11] for digest in digests)  # the letter keeps it from being a number
    return full, shallow


def _canonical(value: object, describe: Callable[[object], object]) -> bytes:
    return json.dumps(value, sort_keys=True, default=describe).encode()


def _describe_fully(value: object) -> object:
    if isinstance(value, Model):
        return [value.name, captured(type(value))] if is_users(type(value)) else value.name
    ours = dataclasses.is_dataclass(value) and not is_users(type(value))
    return captured(value) if callable(value) and not ours else _describe(value)


def _counts(value: object, field: dataclasses.Field[object]) -> bool:
    """A field that format 1 lacks counts only once it is set."""
    default = field.default if field.default_factory is dataclasses.MISSING else field.default_factory()
    return field.compare and not (field.metadata.get("added") and getattr(value, field.name) == default)


def _describe(value: object) -> object:
    if isinstance(value, Model):
        return value.name
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, Mapping):
        return dict(value)
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        return [getattr(value, field.name) for field in dataclasses.fields(value) if _counts(value, field)]
    if isinstance(value, partial):
        return [value.func, value.args, value.keywords]
    if isinstance(value, FunctionType):
        used = [cell.cell_contents for cell in value.__closure__ or ()]
        used += [value.__globals__.get(name) for name in value.__code__.co_names]
        return [value.__code__, value.__defaults__, [entry for entry in used if isinstance(entry, _DATA)]]
    if isinstance(value, CodeType):
        return [value.co_code.hex(), value.co_consts, value.co_names]
    return value.isoformat() if hasattr(value, "isoformat") else type(value).__qualname__
