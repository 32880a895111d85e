"""Runs one solve so that it can be watched and stopped.

A solve with a time limit runs in a worker process, which can be killed. Any other runs here and pays nothing
for that; `long_calls.py` says how Ctrl-C reaches it.
"""

from __future__ import annotations

import sys
from contextlib import nullcontext
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, TypeAlias

from formulations.api import methods, progress
from formulations.local.candidate import Candidate
from formulations.local.settings import Settings
from formulations.modelling.cache import ONE_AT_A_TIME, FormulationCache
from formulations.modelling.long_calls import wait_for_interrupted
from formulations.modelling.specification import Specification
from formulations.results.solution import PlanStatus, Solution
from formulations.solvers.clock import Clock

if TYPE_CHECKING:
    from formulations.api.worker import RemoteOptimum

Optimum: TypeAlias = "Candidate | RemoteOptimum"

_CAN_FORK = sys.platform == "linux"  # Windows has no fork, and the system libraries of macOS do not survive one


def solve(
    spec: Specification, settings: Settings, cache: FormulationCache, clock: Clock, warm: Optimum | None, *, price: bool
) -> tuple[Solution, Optimum | None]:
    """A checked solution, and the optimum from which a similar problem can start."""
    with ONE_AT_A_TIME:
        clock.restart()  # waiting for another thread's solve is not this one's time
        with nullcontext() if settings.verbose else progress.shown(clock):
            wait_for_interrupted(partial(_waiting, clock))
            if _CAN_FORK and settings.time_limit is not None:
                from formulations.api import worker
                from formulations.solvers.forking import NoForkError

                try:
                    return worker.solve(spec, settings, cache, clock, warm, price=price)
                except NoForkError:
                    pass  # the clock is still read between iterations
            here = warm if isinstance(warm, Candidate) else None
            return methods.solve(spec, settings, cache, clock, here, price=price)


def _waiting(clock: Clock) -> None:
    clock.report("waiting for the end of a call that Ctrl-C could not stop")
    clock.pulse()


def best_so_far(clock: Clock) -> Solution | None:
    """The incumbent of a solve whose time ran out, claiming no more than that it passed its check."""
    if clock.incumbent is None:
        return None
    if clock.incumbent.bound is not None:  # it says so itself
        return replace(clock.incumbent, seconds=clock.seconds)
    warning = f"The time limit of {clock.limit:g} s ended the search, so a cheaper plan may exist."
    return replace(
        clock.incumbent,
        status=PlanStatus.FEASIBLE,
        search="The best plan that had been checked when the time ran out.",
        warnings=(warning, *clock.incumbent.warnings),
        seconds=clock.seconds,
    )
