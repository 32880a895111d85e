"""What is claimed for a plan that has passed its check.

A solve that ends without such a plan raises an error, so no status here means failure.
"""

from enum import StrEnum


class PlanStatus(StrEnum):
    OPTIMAL = "optimal"  # the best local optimum that the search found; for a MILP, proved within the gap
    STATIONARY = "stationary"  # a paper's procedure ended on a saddle
    FEASIBLE = "feasible"  # checked, with no claim that it is best
