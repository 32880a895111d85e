"""The clock that bounds a solve, and through which the search says how far it has come.

Every loop looks at the clock, so a time limit ends the whole search and not just one NLP. A native call
cannot look, which is why `api/worker.py` also enforces the limit from outside.
"""

from __future__ import annotations

import math
import time
from typing import TYPE_CHECKING

from formulations.errors import TimeLimitError
from formulations.solvers import signals

if TYPE_CHECKING:
    from formulations.results.solution import Solution


class Clock:
    """Counts down the time limit, and keeps the search's last report and its best checked plan, the incumbent."""

    def __init__(self, limit: float | None) -> None:
        self.limit, self.began = limit, time.perf_counter()
        self.building = 0.0  # the seconds spent on symbols and derivatives
        self.wants_incumbents = limit is not None  # checking costs time, so `offer` only when this is set
        self.enforced = False  # another process ends this one at the limit, so a solver need not be told of it
        self.last_report = ""
        self.incumbent: Solution | None = None

    @property
    def elapsed(self) -> float:
        return time.perf_counter() - self.began

    @property
    def seconds(self) -> dict[str, float]:
        """The time so far, as a plan reports it."""
        return {"build": self.building, "solve": self.elapsed - self.building}

    @property
    def best_cost(self) -> float | None:
        return None if self.incumbent is None else _cost(self.incumbent)

    def restart(self) -> None:
        self.began = time.perf_counter()

    def aside(self) -> Clock:
        """A clock with the same deadline, for solving another problem whose plans are no incumbents of this one."""
        other = Clock(self.limit)
        other.began, other.enforced, other.wants_incumbents = self.began, self.enforced, False
        return other

    def remaining(self) -> float:
        """The seconds left. Raises when there are none."""
        left = math.inf if self.limit is None else self.limit - self.elapsed
        if left <= 0:
            raise self.expired()
        return left

    def expired(self) -> TimeLimitError:
        return TimeLimitError(f"no checked plan within the time limit of {self.limit:g} s. Allow more time.")

    def pulse(self) -> None:
        """Raise if the solve must stop: its time is up, or a library has swallowed a Ctrl-C."""
        signals.check()
        self.remaining()

    def report(self, text: str) -> None:
        """Say in a few words, such as "n = 12", what the search is working on."""
        self.last_report = text

    def offer(self, solution: Solution) -> None:
        """Keep a checked plan, unless a cheaper one is known. It is what the user gets if time runs out."""
        if self.incumbent is None or _cost(solution) <= _cost(self.incumbent):
            self.incumbent = solution


def _cost(solution: Solution) -> float:
    return sum(solution.verdict.costs.values())
