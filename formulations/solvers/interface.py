"""What every NLP solver is given and gives back, and the IPOPT options that all routes share.

A solver is a function from a `Task` to a `SolverOutput`. It sees a scaled NLP and nothing of the model. Its
word is not taken for success: `confirmed` recomputes the first-order conditions, so all routes meet one standard.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from enum import Enum, auto
from typing import Literal

import numpy as np

from formulations.collocation.program import Program
from formulations.errors import SolverError
from formulations.modelling.compiled import Array, excess
from formulations.solvers.clock import Clock

Distance = Literal["warm", "near", "far", "lost"]  # of the start from the optimum

_BARRIER = {"warm": 1e-11, "near": 1e-6, "far": 1e-4, "lost": 1e-5}
TOLERANCE = 1e-10  # the optimality error at which a solve ends
_ACCEPTED = 1e-8  # the optimality error at which a solve that stalled in rounding still counts
_SMALL = 400  # variables and rows


class Status(Enum):
    """How a solve ended. Solvers give the first three, and the layers above them add the rest."""

    OPTIMAL = auto()  # a local optimum
    INFEASIBLE = auto()
    FAILED = auto()
    GROWING = auto()  # stopped early, because a cycle was outgrowing its trust region
    UNBOUNDED = auto()  # the cost falls as a decision runs off
    INVALID = auto()  # the cost is owed to a law or a state outside its range


class BranchingError(SolverError):
    """A solver that chooses integers abandoned its tree, or missed the best plan in it."""


@dataclass(frozen=True)
class Task:
    """One scaled NLP: minimise the program's cost over x within its bounds, with each row within its own.

    The solver's x times `x_scale` is in the user's units, and likewise for the rows and the cost.
    """

    program: Program
    inputs: Array
    start: Array
    lower: Array
    upper: Array
    row_lower: Array
    row_upper: Array
    x_scale: Array
    row_scale: Array
    cost_scale: float
    distance: Distance
    clock: Clock
    verbose: bool
    row_multipliers: Array
    bound_multipliers: Array
    integer: Array | None = None  # a mask, for a MINLP solver

    @property
    def may_stall(self) -> bool:
        """Whether one iteration could keep Ctrl-C waiting.

        On a badly scaled matrix, MUMPS delays its pivots until the factors are dense, and does so again for every
        correction of the inertia. That can take half a minute on 2,000 variables, and a tenth of a second on 200.
        """
        return len(self.start) + len(self.row_lower) >= _SMALL

    def excess(self, rows: Array) -> Array:
        """How far each row lies outside its bounds."""
        return excess(rows, self.row_lower, self.row_upper)

    def excess_at(self, x: Array) -> Array:
        return self.excess(self.program.linearised(x, self.inputs)[2])


@dataclass(frozen=True)
class SolverOutput:
    """Multipliers follow L = f + λ·g + ν·x: positive at an upper bound and negative at a lower one."""

    status: Status
    message: str
    x: Array
    row_multipliers: Array
    bound_multipliers: Array
    iterations: int
    held: Array | bool = False  # a mask of the integers, which need not be stationary


@dataclass(frozen=True)
class Solver:
    """All that the layers above know of a solver."""

    solve: Callable[[Task], SolverOutput]
    branches: bool = False  # chooses the values of `Task.integer` itself
    reads_tables: bool = False  # at any time, and not only in the period in which a solve starts


def ipopt_options(distance: Distance, verbose: bool) -> dict[str, str | float]:
    """Options that IPOPT 3.11 and 3.14 both know. Leave check_derivatives_for_naninf off: 3.14 can crash in it."""
    push = max(_BARRIER[distance] * 10, 1e-8)
    options: dict[str, str | float] = {
        "print_level": 5 if verbose else 0,
        "sb": "yes",
        "option_file_name": "",  # a stray ipopt.opt must not change the plan
        "tol": TOLERANCE,
        "acceptable_tol": _ACCEPTED,
        "acceptable_iter": 4,
        "max_iter": 400 if distance == "lost" else 100,
        "bound_relax_factor": 0.0,  # laws may be undefined just outside the bounds
        "nlp_scaling_method": "none",
        "mu_init": _BARRIER[distance],
        "mu_superlinear_decrease_power": 1.85 if distance == "near" else 1.5,  # from near, one cut reaches `tol`
        "mumps_pivot_order": 6,  # QAMD, which sets aside dense rows such as the machine's
        "mumps_permuting_scaling": 0,
        "mumps_scaling": 0 if distance != "lost" else 77,
        # Slopes are about 1, so more means that IPOPT has strayed. Without its scaling, MUMPS then fills in and crawls.
        "max_hessian_perturbation": 1e8 if distance != "lost" else 1e20,
        "mumps_mem_percent": 100,
        "min_refinement_steps": 0,
    }
    pushes: tuple[str, ...] = ("bound_push", "bound_frac", "slack_bound_push", "slack_bound_frac")
    if distance == "warm":
        pushes = tuple(f"warm_start_{name}" for name in (*pushes, "mult_bound_push"))
        options["warm_start_init_point"] = "yes"
    else:
        options["bound_mult_init_method"] = "mu-based"
    return options | dict.fromkeys(pushes, push)


def confirmed(task: Task, result: SolverOutput) -> SolverOutput:
    """The result, called optimal only if the first-order conditions hold when we recompute them.

    IPOPT may call a merely acceptable point a success, and may report failure when it is stuck in rounding.
    """
    x, multipliers = result.x, result.row_multipliers
    _, gradient, rows, slopes = task.program.linearised(x, task.inputs)
    row, column = task.program.pattern
    free = (task.lower < task.upper) & ~np.asarray(result.held)
    pull = gradient + np.bincount(column, slopes * multipliers[row], len(x))
    size = max(1.0, np.abs(multipliers).max(initial=0.0) / 100)

    def idle(force: Array, value: Array, lower: Array, upper: Array) -> Array:
        """A force that no nearby bound explains."""
        return np.abs(force) * np.minimum(np.abs(np.where(force > 0, upper - value, value - lower)), 1.0)

    errors = [
        idle(-pull, x, task.lower, task.upper)[free] / size,
        idle(multipliers, rows, task.row_lower, task.row_upper) / size,
        task.excess(rows),
    ]
    if np.concatenate(errors).max(initial=0.0) <= _ACCEPTED * (10 if result.status == Status.OPTIMAL else 1):
        return result if result.status == Status.OPTIMAL else replace(result, status=Status.OPTIMAL)
    return replace(result, status=Status.FAILED) if result.status == Status.OPTIMAL else result
