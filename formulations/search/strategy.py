"""Chooses the search that suits a problem: a scan for a cycle that repeats, and shortest paths for a horizon."""

from __future__ import annotations

from formulations.local.continuation import is_close
from formulations.local.job import Job
from formulations.modelling.model import Start
from formulations.search.controls.refinement import free_controls
from formulations.search.horizon.counts import HorizonSearch, solve_count
from formulations.search.horizon.fixed import FixedSchedule
from formulations.search.horizon.paths import formula_of
from formulations.search.horizon.whole_values import over_whole_values
from formulations.search.integers import over_integers
from formulations.search.repeating import RepeatingSearch
from formulations.search.starts import Findings, place, polish
from formulations.solvers.interface import Status


def search(job: Job) -> Findings:
    findings = _with_constant_controls(job)
    if not findings.best.formulation.builder.controls:
        return findings
    return free_controls(job, findings, lambda cycles: solve_count(job, cycles, [(Start(), "far")]).best)


def _with_constant_controls(job: Job) -> Findings:
    spec = job.spec
    if spec.model.chooses_cycles and "start_time" not in spec.fixed:
        return _from_last_optimum(job) or over_whole_values(job) or HorizonSearch(job).run()
    if spec.model.chooses_cycles:
        schedule = job.formulation(spec.cycles or 1)
        return over_integers(job, schedule, lambda bounds: FixedSchedule(job, schedule, bounds).run())
    formulation = job.formulation(None)
    near = float(bool(formulation.builder.controls))  # free controls may put any valley ahead
    return over_integers(
        job, formulation, lambda bounds: RepeatingSearch(job, formulation, bounds, near=near).run(), scanned=True
    )


def _from_last_optimum(job: Job) -> Findings | None:
    """A schedule of fixed length that changed only a little needs no search, if its laws allow one optimum only."""
    spec, warm = job.spec, job.warm
    plain = set(spec.fixed) == {"cycles"} and not (spec.constraints or spec.costs or spec.variables)
    if not plain or warm is None or warm.formulation is not job.formulation(spec.cycles):
        return None
    formulation = warm.formulation
    start = Start({name: warm.point[formulation.slots[name]] for name in formulation.variables})
    point, bounds = place(job, formulation, start)
    if not is_close(warm, point) or not (formula := formula_of(spec)) or formula.rough:
        return None
    found = polish(job, formulation, point, bounds, warm if warm.fit.accuracy == job.accuracy else "near")
    by = ", and followed it by Newton's method" if found.origin else ""
    how = f"n = {spec.cycles} is fixed; started from the previous optimum{by}."
    return Findings([found], how) if found.status == Status.OPTIMAL else None
