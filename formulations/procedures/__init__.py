"""The papers' own algorithms for their published forms, in NumPy and SciPy only.

Each takes one object whose attributes are a model's validated parameters.
"""

from collections.abc import Callable
from typing import Any

from formulations.procedures import breakdown, common_cycle, multi_state, three_level, time_varying
from formulations.procedures.outcome import Outcome

PROCEDURES: dict[str, dict[str, Callable[[Any], Outcome]]] = {
    "common-cycle": {"bisection": common_cycle.bisection, "newton": common_cycle.newton},
    "time-varying": {"shooting": time_varying.shooting},
    "multi-state": {"newton": multi_state.newton},
    "three-level": {"closed-form": three_level.closed_form},
    "breakdown": {"newton": breakdown.newton, "bisection": breakdown.bisection},
}

__all__ = ["PROCEDURES", "Outcome"]
