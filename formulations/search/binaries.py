"""The number of cycles as a MINLP, for a solver that branches: each possible cycle has an on/off binary."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from formulations.collocation.fitting import Fit
from formulations.local import switches
from formulations.local.candidate import Candidate
from formulations.local.job import Job
from formulations.local.sizes import typical_sizes
from formulations.local.step import solve_once
from formulations.modelling.model import Start
from formulations.modelling.swaps import LEEWAY
from formulations.search.horizon.counts import solve_count
from formulations.search.horizon.paths import Paths
from formulations.search.horizon.shared import guesses
from formulations.search.starts import Findings, place
from formulations.solvers.interface import Status


def choose_cycles(job: Job) -> Findings:
    """One MINLP with a binary for each possible cycle; then that many cycles on a mesh fitted to the laws."""
    paths = Paths(job, guesses(job))
    most = job.settings.max_cycles or max(paths.first + 2, min(2 * paths.first, paths.first + 8))
    chosen = _solve_with_binaries(job, most)
    if chosen.status != Status.OPTIMAL:
        return Findings([chosen], "")
    slots = chosen.formulation.slots
    cycles = round(chosen.decisions[slots["cycle_used"]].sum())
    final = job.formulation(cycles)
    guess = {name: chosen.decisions[slots[name]][: len(variable.symbol)] for name, variable in final.variables.items()}
    found = solve_count(job, cycles, [(start, "near") for start in (Start(guess), paths.start(cycles))]).candidates
    warnings = [f"Bonmin ended at its upper bound of {most} cycles. Raise max_cycles to let it try more."]
    how = f"Bonmin chose n from 1 to {most} by on/off binaries in one solve; IPOPT finished at that n."
    return Findings(found, how, warnings * (cycles == most))


def _solve_with_binaries(job: Job, most: int) -> Candidate:
    formulation = job.formulation(most, optional_cycles=True)
    point, (lower, upper) = place(job, formulation, Start())
    # Cycles move and grow as others are switched off, so no guard may hold them between the laws' breaks.
    fit = Fit(formulation, point, replace(job.accuracy, follow_breaks=False, pieces=1, target=1e-7))
    sizes = typical_sizes(fit, (lower, upper))
    reach = np.abs(formulation.results(fit.point)[1]) + formulation.gap_scales(fit.point, sizes)
    for name, rows in formulation.rows.items():
        if slot := formulation.slots.get(LEEWAY + name):
            fit.point[slot] = lower[slot] = upper[slot] = 2 * reach[rows].max()
    return solve_once(job, fit, (lower, upper), sizes, switches.select(formulation, fit.point), "far")
