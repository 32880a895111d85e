"""Bonmin, as CasADi ships it: integer decisions, and the number of cycles, inside one solve.

Its branch and bound is exact only on convex problems. It runs in a process of its own (`bonmin_process.py`),
which ends with this one.

Bonmin throws when IPOPT fails at one node, as it does where a square root meets an unused cycle's lot of 0. Its
option `nlp_failure_behavior = fathom` does not cover such a failure, and would drop other branches unseen. So
the failure is raised as a `BranchingError`, on which the problem is searched without Bonmin.
"""

from __future__ import annotations

import math
import os
import pickle
import subprocess
import sys
import tempfile
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from formulations.modelling.compiled import Array
from formulations.solvers import ipopt
from formulations.solvers.interface import BranchingError, SolverOutput, Status, Task
from formulations.solvers.processes import ending

BRANCHES = True
_LOGS = ("bb", "nlp", "oa", "milp", "fp", "lp")
_OPTIONS: dict[str, str | float] = {
    "algorithm": "B-BB",  # the only one that does not assume convexity in its cuts
    "sb": "yes",
    "print_level": 0,
    "tol": 1e-9,
    "max_iter": 300,
    "bound_relax_factor": 1e-10,
    "cutoff_decr": 1e-9,
}


def solve(task: Task) -> SolverOutput:
    """Bonmin returns no multipliers, so IPOPT finishes from its plan with the integers held.

    Without an integer left to choose, branch and bound is that one IPOPT solve.
    """
    if task.integer is None or not (whole := task.integer & (task.lower < task.upper)).any():
        return ipopt.solve(task)
    status, x = _branch(task, whole)
    if status != "SUCCESS":
        outcome: Status = Status.INFEASIBLE if status == "INFEASIBLE" else Status.FAILED
        return SolverOutput(
            outcome, f"Bonmin: {status.lower()}", task.start, task.row_multipliers, task.bound_multipliers, 0
        )
    x = np.where(whole, np.round(x), x)
    lower, upper = np.where(whole, x, task.lower), np.where(whole, x, task.upper)
    return replace(ipopt.solve(replace(task, start=x, lower=lower, upper=upper, distance="near")), held=whole)


def _branch(task: Task, whole: Array) -> tuple[str, Array]:
    logs = {f"{part}_log_level": int(task.verbose and part == "bb") for part in _LOGS}
    options = {**ipopt.QUIET, **ipopt.derivatives(task.program), "calc_multipliers": False}
    options |= {"discrete": whole.tolist(), "bonmin": _OPTIONS | logs}
    values = task.start, task.inputs, task.lower, task.upper, task.row_lower, task.row_upper
    arguments = dict(zip(("x0", "p", "lbx", "ubx", "lbg", "ubg"), values, strict=True))
    status, x = _exchange(task, pickle.dumps((task.program.nlp, options, arguments)))
    if status is None:
        raise BranchingError("Bonmin gave up when IPOPT failed at one of its nodes.")
    return status, np.array(x)


def _exchange(task: Task, request: bytes) -> tuple[str | None, list[float]]:
    script = Path(__file__).with_name("bonmin_process.py")
    command = [sys.executable, "-P", "-u", str(script), str(os.getpid())]
    log = 1 if task.verbose else subprocess.DEVNULL
    with tempfile.TemporaryFile() as answer:  # it has no name, so a kill leaves nothing behind
        # Not in the user's folder, because Bonmin reads any bonmin.opt that it finds.
        process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=answer, stderr=log, cwd=script.parent)
        assert process.stdin is not None
        try:
            with suppress(BrokenPipeError):  # its exit code will tell
                process.stdin.write(b"%d\n%b" % (len(request), request))
                process.stdin.flush()
            left = task.clock.remaining()
            code = process.wait(left if math.isfinite(left) else None)
        except subprocess.TimeoutExpired:
            raise task.clock.expired() from None
        finally:
            process.kill()
            process.wait()
            with suppress(BrokenPipeError):
                process.stdin.close()
        answer.seek(0)
        if code or not (data := answer.read()):
            raise BranchingError(f"Bonmin's process died ({ending(code)}).")
    return pickle.loads(data)
