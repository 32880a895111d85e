"""The cost around a plan, as points that a picture can be drawn from.

`search/nearby.py` prices the points. These classes carry them to `display`, which may not.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Direction:
    """A free decision: a quantity, or one entry of it, and the range to look over."""

    name: str
    index: int | None
    value: float
    low: float
    high: float
    integer: bool = False

    @property
    def title(self) -> str:
        return self.name if self.index is None else f"{self.name}[{self.index}]"

    def values(self, steps: int) -> np.ndarray:
        """From `low` to `high` by way of the plan's own value."""
        stops = np.unique([self.low, self.value, self.high])
        found = np.interp(np.linspace(0, len(stops) - 1, steps + 1), range(len(stops)), stops)
        return np.unique(found.round() if self.integer else found)


@dataclass(frozen=True)
class Survey:
    """The cost on a grid along one free decision, or across two. A whole number comes last."""

    directions: Sequence[Direction]
    axes: Sequence[np.ndarray]  # the values of each decision
    costs: np.ndarray  # NaN where there is no plan
    cases: np.ndarray  # between points that differ in this, the cost may jump
