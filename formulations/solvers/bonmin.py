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

from formulations.collocation.fitting import Fit
from formulations.modelling.compiled import Array
from formulations.modelling.formulation import LEEWAY
from formulations.modelling.model import Start
from formulations.solvers import ipopt, switches
from formulations.solvers.backend import Result, Status, Task
from formulations.solvers.job import Candidate, Job
from formulations.solvers.search import Findings, seeds_for
from formulations.solvers.sizes import typical_sizes
from formulations.solvers.starts import explore, leader, place
from formulations.solvers.step import solve_once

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


def solve(task: Task) -> Result:
    """Bonmin returns no multipliers, so IPOPT finishes from its plan with the integers held.

    Without an integer left to choose, branch and bound is that one IPOPT solve.
    """
    if task.integer is None or not (whole := task.integer & (task.lower < task.upper)).any():
        return ipopt.solve(task)
    status, x = _branch(task, whole)
    if status != "SUCCESS":
        outcome: Status = "infeasible" if status == "INFEASIBLE" else "failed"
        return Result(outcome, f"Bonmin: {status.lower()}", task.start, task.row_multipliers, task.bound_multipliers, 0)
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


def choose_cycles(job: Job) -> Findings:
    """One MINLP with a binary for each possible cycle; then that many cycles on a mesh fitted to the laws."""
    seeds = seeds_for(job.spec)
    most = job.settings.max_cycles or max(seeds.first + 2, min(2 * seeds.first, seeds.first + 8))
    chosen = _solve_with_binaries(job, most)
    if chosen.status != "optimal":
        return Findings([chosen], "")
    slots = chosen.formulation.slots
    cycles = round(chosen.decisions[slots["cycle_used"]].sum())
    final = job.formulation(cycles)
    guess = {name: chosen.decisions[slots[name]][: len(variable.symbol)] for name, variable in final.variables.items()}
    found, warnings = explore(job, final, [Start(guess), *seeds.starts(cycles)], "near"), []
    if cycles == most:
        warnings.append(f"Bonmin ended at its upper bound of {most} cycles. Raise max_cycles to let it try more.")
    if cycles != seeds.first <= most and -math.inf < seeds.floor(seeds.first) < leader(found).cost:
        rival = leader(explore(job, job.formulation(seeds.first), seeds.starts(seeds.first), "near"))
        if rival.status == "optimal" and rival.beats(leader(found)):
            warnings.append(
                f"Bonmin's plan is only a local optimum: n = {seeds.first} costs {rival.cost:.8g}. Use ipopt."
            )
    how = f"Bonmin chose n from 1 to {most} by on/off binaries in one solve; IPOPT finished at that n."
    return Findings(found, how, warnings)


def _solve_with_binaries(job: Job, most: int) -> Candidate:
    formulation = job.formulation(most, optional_cycles=True)
    point, (lower, upper) = place(job, formulation, Start())
    # Cycles move and grow as others are switched off, so no fence may hold them between the laws' breaks.
    fit = Fit(formulation, point, replace(job.accuracy, follow_breaks=False, pieces=1, target=1e-7))
    sizes = typical_sizes(fit, (lower, upper))
    reach = np.abs(formulation.results(fit.point)[1]) + formulation.scales(
        "gaps", lambda: formulation.gaps, fit.point, sizes
    )
    for name, rows in formulation.rows.items():
        if slot := formulation.slots.get(LEEWAY + name):
            fit.point[slot] = lower[slot] = upper[slot] = 2 * reach[rows].max()
    return solve_once(job, fit, (lower, upper), sizes, switches.select(formulation, fit.point), "far")
