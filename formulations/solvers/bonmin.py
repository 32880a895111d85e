"""Bonmin, as CasADi ships it: integer decisions, and the number of cycles, inside one solve."""

from __future__ import annotations

import math
import pickle
import subprocess
import sys
import tempfile
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from formulations.modelling.compiled import Array
from formulations.solvers import ipopt
from formulations.solvers.interface import SolverOutput, Status, Task

BRANCHES = True
_LOGS = ("bb", "nlp", "oa", "milp", "fp", "lp")
_OPTIONS: dict[str, Any] = {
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
    left, log = task.clock.remaining(), None if task.verbose else subprocess.DEVNULL
    with tempfile.TemporaryDirectory() as folder:
        exchange = Path(folder, "exchange")
        exchange.write_bytes(pickle.dumps((task.program.nlp, options, arguments)))
        # In an empty folder, because Bonmin reads any bonmin.opt that it finds.
        command = [sys.executable, "-P", "-u", str(Path(__file__).with_name("bonmin_process.py")), str(exchange)]
        try:
            ended = subprocess.run(
                command, stdout=log, stderr=log, timeout=left if math.isfinite(left) else None, cwd=folder
            )
        except subprocess.TimeoutExpired:
            raise task.clock.expired() from None
        status, x = ("CRASHED", []) if ended.returncode else pickle.loads(exchange.read_bytes())
    return status, np.array(x)
