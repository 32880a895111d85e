"""What a paper's procedure hands back.

It is a claim, not yet a plan: `api/methods.py` checks the decisions and the cost as it would a solver's.
"""

from dataclasses import dataclass

import numpy as np

from formulations.errors import SolverError
from formulations.modelling.status import PlanStatus


@dataclass(frozen=True)
class ProcedureResult:
    """A procedure's decisions, its own value of the published cost there, and how it got there.

    The decisions and the cost are finite, or making one raises a SolverError.
    """

    decisions: dict[str, float | np.ndarray]
    cost: float
    iterates: tuple[dict[str, float], ...]
    summary: str
    warnings: tuple[str, ...] = ()
    status: PlanStatus = PlanStatus.OPTIMAL  # STATIONARY for a point that fails the second-order test

    def __post_init__(self) -> None:
        if not all(np.isfinite(value).all() for value in (self.cost, *self.decisions.values())):
            raise SolverError(
                "The procedure's arithmetic overflowed. State the problem in units nearer to its own size."
            )
