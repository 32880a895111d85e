"""A timeline model's own limits, restated as rules, so that the paths carry them as they do a user's."""

from __future__ import annotations

from dataclasses import dataclass

import casadi as ca
import numpy as np

from formulations.local.job import Job
from formulations.modelling.algebra import Expr, wrap
from formulations.modelling.model import Start
from formulations.modelling.scope import Scope, UnknownNameError
from formulations.search.starts import place


@dataclass(frozen=True, eq=False)
class OwnLimit:
    """An inequality that the model states with `m.constraint`. It is read as a user's formula is."""

    job: Job
    name: str
    shared: Start

    def evaluate(self, q: Scope, _: Scope) -> Expr:
        """For the schedule in `q`, which knows the unknowns of a cycle by their names."""
        whole = self.job.formulation(len(q.start_time))
        rows, values = whole.rows[self.name], ca.SX(place(self.job, whole, self.shared)[0])
        excess = Expr(whole.gaps[rows], vector=True) * np.where(np.isinf(whole.lower[rows]), 1, -1)
        for name, slot in whole.slots.items():
            if ca.depends_on(excess.sx, whole.point[slot]):
                if len(known := wrap(q[name])) != slot.stop - slot.start:
                    raise UnknownNameError(f"the paths do not know {name}")
                values[slot] = known.sx
        return Expr(ca.substitute(excess.sx, whole.point, values), vector=True) <= 0


def own_limits(job: Job, shared: Start) -> dict[str, OwnLimit]:
    """Those of a job without the user's rules."""
    three = job.formulation(3)
    names = (name for name, rows in three.soft_rows.items() if (three.lower < three.upper)[rows].all())
    return {name: OwnLimit(job, name, shared) for name in names}
