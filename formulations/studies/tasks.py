"""What travels to a worker process: a few sets of changes, and the base problem that they apply to.

Building a formulation costs more than a solve. A worker therefore unpickles the problem only once, and keeps it
with its formulations from one chunk to the next.
"""

from __future__ import annotations

import pickle
import time
import uuid
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

from formulations.errors import InputError
from formulations.files.ledger import files_read
from formulations.local.settings import Settings
from formulations.modelling.cache import ONE_AT_A_TIME
from formulations.studies.outcome import Outcome, attempt

if TYPE_CHECKING:
    from formulations.api.problem import Problem

_KEPT = 4  # a cluster's worker outlives a study, and may serve several at once
_unpacked: dict[str, Problem] = {}


class PickledProblem:
    """A problem that is pickled at most once here, and unpickled once in each worker that keeps it.

    Within one process, as on a pool of threads, it is not pickled at all.
    """

    def __init__(self, problem: Problem) -> None:
        self._problem: Problem | None = problem
        self._key = uuid.uuid4().hex

    @cached_property
    def packed(self) -> bytes:
        return pack(self._problem)

    def __getstate__(self) -> dict[str, object]:
        return {"_problem": None, "_key": self._key, "packed": self.packed}

    def open(self) -> Problem:
        if self._problem is not None:
            return self._problem
        with ONE_AT_A_TIME:
            _unpacked[self._key] = _unpacked.pop(self._key) if self._key in _unpacked else self._unpack()
            if len(_unpacked) > _KEPT:
                del _unpacked[next(iter(_unpacked))]
            return _unpacked[self._key]

    def _unpack(self) -> Problem:
        try:
            return pickle.loads(self.packed)
        except (ImportError, AttributeError) as error:
            raise InputError(
                f"a worker cannot load the problem ({error}). Put your own functions and models "
                "in a module that the workers can import."
            ) from None


def pack(value: object) -> bytes:
    """The pickled value, or an InputError that says how to make it picklable."""
    try:
        return pickle.dumps(value)
    except (pickle.PicklingError, AttributeError, TypeError) as error:
        raise InputError(
            f"the problem cannot be sent to another process ({error}). Write each lambda as an "
            "expression or as a function of a module, or use one job."
        ) from None


@dataclass(frozen=True, eq=False, repr=False)
class Chunk:
    """One task for a worker: several solves, sent together to spread the cost of sending."""

    pickled: PickledProblem
    settings: Settings
    changes: list[Mapping[str, object]]


def solve_chunk(chunk: Chunk) -> tuple[list[Outcome], float, list[Path]]:
    """The outcomes, the seconds that one took, and the files that were read."""
    problem, began = chunk.pickled.open(), time.perf_counter()
    outcomes = [attempt(problem, changes, chunk.settings) for changes in chunk.changes]
    return outcomes, (time.perf_counter() - began) / len(outcomes), files_read()
