"""Bonmin, as CasADi ships it: integer decisions, and the number of cycles, inside one solve."""

from __future__ import annotations

import contextlib
import io
import math
import time
from dataclasses import replace

import casadi as ca
import numpy as np

from formulations.collocation.fitting import Fit
from formulations.modelling.compiled import Buffered
from formulations.modelling.model import Start
from formulations.solvers import ipopt, switches
from formulations.solvers.backend import Result, Task
from formulations.solvers.job import Job
from formulations.solvers.local import typical_sizes
from formulations.solvers.search import Findings, seeds_for
from formulations.solvers.starts import explore, place
from formulations.solvers.step import solve_once

_SILENT = ("bb", "nlp", "oa", "milp", "fp", "lp")


def solve(task: Task) -> Result:
    """Bonmin returns no multipliers, so IPOPT finishes from its plan with the integers held."""
    whole = np.zeros(len(task.start), dtype=bool) if task.integer is None else task.integer
    found = _branch(task, whole)
    if found.status != "optimal":
        return found
    x = np.where(whole, np.round(found.x), found.x)
    held = replace(
        task,
        start=x,
        lower=np.where(whole, x, task.lower),
        upper=np.where(whole, x, task.upper),
        distance="near",
    )
    return replace(ipopt.solve(held), held=whole)


def _branch(task: Task, whole: np.ndarray) -> Result:
    began, program = time.perf_counter(), task.program
    options = {f"{part}_log_level": int(task.verbose and part == "bb") for part in _SILENT}
    options |= {
        "algorithm": "B-BB",
        "sb": "yes",
        "print_level": 0,
        "tol": 1e-9,
        "max_iter": 300,
        "option_file_name": "",
    }  # type: ignore[dict-item]
    options |= {"bound_relax_factor": 1e-10, "cutoff_decr": 1e-9, "nlp_failure_behavior": "fathom"}  # type: ignore[dict-item]
    if math.isfinite(left := task.clock.remaining()):
        options["time_limit"] = left  # type: ignore[assignment]
    described = {
        **ipopt.QUIET,
        **ipopt.derivatives(program),
        "discrete": whole.tolist(),
        "calc_multipliers": False,
        "bonmin": options,
    }
    solver = Buffered(ca.nlpsol("bonmin", "bonmin", program.nlp, described))
    task.clock.building += time.perf_counter() - began
    bounds = task.lower, task.upper, task.row_lower, task.row_upper
    with contextlib.nullcontext() if task.verbose else contextlib.redirect_stdout(io.StringIO()):
        x = solver(task.start, task.inputs, *bounds, 0.0, 0.0)[0]
    status = solver.buffer.stats()["return_status"]
    task.clock.pulse()
    if status == "USER_INTERRUPT":
        raise KeyboardInterrupt
    known = {"SUCCESS": "optimal", "INFEASIBLE": "infeasible"}.get(status, "failed")
    x = x if known == "optimal" else task.start
    return Result(known, f"Bonmin: {status.lower()}", x, task.row_multipliers, task.bound_multipliers, 0)  # type: ignore[arg-type]


def choose_cycles(job: Job) -> Findings:
    """One MINLP with a binary for each possible cycle; then that many cycles on a mesh fitted to the laws."""
    seeds = seeds_for(job.spec)
    most = job.settings.max_cycles or max(seeds.first + 2, min(2 * seeds.first, seeds.first + 8))
    formulation = job.formulation(most, optional_cycles=True)
    point, bounds = place(job, formulation, Start())
    # Cycles grow as others are switched off, so every lane gets the mesh of a longer cycle, without fences.
    accuracy = replace(job.accuracy, follow_breaks=False, pieces=1, target=1e-7)
    fit = Fit(formulation, point, accuracy)
    sizes = typical_sizes(fit, bounds)
    chosen = solve_once(
        job, fit, bounds, np.where(sizes > 0, sizes, 1.0), switches.select(formulation, fit.point), "far"
    )
    if chosen.status != "optimal":
        return Findings([chosen], "")
    cycles = round(chosen.decisions[formulation.slots["cycle_used"]].sum())
    final = job.formulation(cycles)
    guess = {
        name: chosen.decisions[formulation.slots[name]][: len(variable.symbol)]
        for name, variable in final.variables.items()
    }
    found = explore(job, final, [Start(guess), *seeds.starts(cycles)], "near")
    warnings = [f"Bonmin ended at its upper bound of {most} cycles. Raise max_cycles to let it try more."] * (
        cycles == most
    )
    return Findings(
        found,
        f"Bonmin chose n from 1 to {most} by on/off binaries in one solve; IPOPT finished at that n.",
        warnings,
    )
