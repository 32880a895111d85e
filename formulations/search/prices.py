"""The multipliers behind shadow prices."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from formulations.local.candidate import Candidate
from formulations.local.descent import descend
from formulations.local.job import Job, Tally
from formulations.modelling.compiled import Array
from formulations.modelling.model import Start
from formulations.search.starts import place
from formulations.solvers.interface import Status
from formulations.solvers.registry import IPOPT

_EASE = 1e-5


def multipliers_of(job: Job, best: Candidate, binding: Array) -> Array:
    """The multiplier of each constraint row.

    Where a constraint binds just where a bound or a break does, as `max_backlog <= 0` does, the solver may split the
    multiplier between them at will. So it may if more rows bind than there are decisions. The price of loosening the
    constraint is then read a little way inside.
    """
    formulation, stated = best.formulation, len(best.formulation.lower)
    found = best.multipliers[:stated]
    pressed = binding & (formulation.lower < formulation.upper)
    rows = [each for each in formulation.soft_rows.values() if pressed[each].any()]
    if not rows:
        return found
    whole = formulation.flags("integer")
    lower, upper = (np.where(whole, best.decisions, bound) for bound in place(job, formulation, Start())[1])
    at_bound = (lower < upper) & ((best.decisions == lower) | (best.decisions == upper))
    crowded = np.count_nonzero(binding) > np.count_nonzero(lower < upper)
    if not (crowded or at_bound.any() or any(len(profile.mesh.segments.guards) for profile in best.fit.profiles)):
        return found
    inside = descend(
        replace(job, eased=_EASE, solver=IPOPT, tally=Tally()), formulation, best.point, (lower, upper), "near"
    )
    eased = inside.multipliers[:stated]
    agree = all(np.isclose(eased[each].sum(), found[each].sum(), rtol=1e-2, atol=0) for each in rows)
    return found if agree or inside.status != Status.OPTIMAL else eased
