"""The papers' own algorithms for their published forms, computed with NumPy and SciPy only.

They reproduce the papers, and give the solver routes something independent to be compared with. Each takes a
model's validated parameters, and cannot honour a user's swaps. `PROCEDURES` lists them by model and method.
"""

from collections.abc import Callable

from formulations.modelling.parameters import ParameterValues
from formulations.procedures import breakdown, common_cycle, multi_state, three_level, time_varying
from formulations.procedures.result import ProcedureResult

PROCEDURES: dict[str, dict[str, Callable[[ParameterValues], ProcedureResult]]] = {
    "common-cycle": {"bisection": common_cycle.bisection, "newton": common_cycle.newton},
    "time-varying": {"shooting": time_varying.shooting},
    "multi-state": {"newton": multi_state.newton},
    "three-level": {"closed-form": three_level.closed_form},
    "breakdown": {"newton": breakdown.newton, "bisection": breakdown.bisection},
}

__all__ = ["PROCEDURES", "ProcedureResult"]
