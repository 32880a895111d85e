"""The cost around a plan, as points that a picture can be drawn from.

Pricing the points takes solves, which `search/nearby.py` does. These classes carry them to `display`, which may not
solve.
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

    def at(self, share: float) -> float:
        """From `low` at 0 to `high` at 1, by way of the plan's own value."""
        stops = np.unique([self.low, self.value, self.high])
        found = float(np.interp(share, np.linspace(0, 1, len(stops)), stops))
        return float(round(found)) if self.integer else found


@dataclass(frozen=True)
class Survey:
    """The cost at points along one free decision, or across two."""

    directions: Sequence[Direction]
    points: np.ndarray  # a row of the decisions' values for each cost
    costs: np.ndarray  # NaN where no plan was found
