"""What the reference pricers and optimisers return."""

from dataclasses import dataclass, field
from math import inf
from typing import NamedTuple

import numpy as np

ROUNDING = 1e-11


class Plan(NamedTuple):
    """A priced policy. Arrays of decisions give arrays of costs and quantities."""

    cost: float
    policy: dict


@dataclass(frozen=True)
class Optimum:
    """The global optimum. When "unbounded", `cost` is the infimum; when "infeasible", it is None."""

    outcome: str
    cost: float | None = None
    policy: dict = field(default_factory=dict)


def conclude(best, endless_cost=inf):
    """The best finite plan is the optimum only if it beats the cost that an endless cycle tends to."""
    if best.cost >= endless_cost * (1 - ROUNDING):
        return Optimum("unbounded", float(endless_cost))
    policy = {name: np.asarray(value).tolist() for name, value in best.policy.items()}
    return Optimum("optimal", float(best.cost), policy)
