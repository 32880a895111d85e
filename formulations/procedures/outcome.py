"""What a paper's procedure hands back."""

from dataclasses import dataclass

import numpy as np

from formulations.errors import SolverError


@dataclass(frozen=True)
class Outcome:
    """A procedure's decisions, its own value of the published cost there, and how it got there.

    `status` is "optimal", or "stationary" for a point that fails the second-order test.
    """

    decisions: dict[str, float | np.ndarray]
    cost: float
    iterates: tuple[dict[str, float], ...]
    summary: str
    warnings: tuple[str, ...] = ()
    status: str = "optimal"

    def __post_init__(self) -> None:
        if not all(np.isfinite(value).all() for value in (self.cost, *self.decisions.values())):
            raise SolverError(
                "The procedure's arithmetic overflowed. State the problem in units nearer to its own size."
            )
