"""The clock that bounds a solve. Every loop looks at it, so that a time limit ends the whole search."""

from __future__ import annotations

import math
import time

from formulations.errors import TimeLimitError


class Clock:
    """Counts down the time limit, and keeps apart the time spent on building."""

    def __init__(self, limit: float | None) -> None:
        self.limit, self.began, self.building = limit, time.perf_counter(), 0.0

    @property
    def elapsed(self) -> float:
        return time.perf_counter() - self.began

    def remaining(self) -> float:
        """The seconds left. Raises when there are none."""
        left = math.inf if self.limit is None else self.limit - self.elapsed
        if left <= 0:
            raise self.expired()
        return left

    def expired(self) -> TimeLimitError:
        return TimeLimitError(f"no checked plan within the time limit of {self.limit:g} s. Allow more time.")

    def pulse(self) -> None:
        self.remaining()
