"""A plan's stock, backlog and other states over time, as a table.

The plan's decisions are simulated again with the integrator of the check. The curves therefore follow the
differential equations, not the solver's polynomials.
"""

from __future__ import annotations

import numpy as np
import pandas as pd

from formulations.checking.simulation import simulate
from formulations.modelling.compiled import Array
from formulations.modelling.formulation import Formulation
from formulations.modelling.phases import ORIGIN
from formulations.results.result import Result


def trajectory(plan: Result, formulation: Formulation, point: Array, samples: int) -> pd.DataFrame:
    """Columns: the item or cycle if there are several, phase, kind, time, a date if known, and each state."""
    point, courses = simulate(formulation, point, 1e-10, lambda: None, samples)
    origins, frames = [formulation.phase_table(phase, point)[ORIGIN] for phase in formulation.phases], []
    for phase, course, origin in zip(formulation.phases, courses, origins, strict=True):
        if phase.kind is None or not course.times:
            continue
        times, states = np.array(course.times), np.array(course.states)
        stretches = times.reshape(-1, samples, phase.replicas)
        lasts = np.repeat(stretches[:, -1] > stretches[:, 0], samples, axis=0)
        replica = np.broadcast_to(np.arange(phase.replicas), times.shape)
        values = {"time": times + origin} | {name: states[..., i].clip(0) for i, name in enumerate(phase.initial)}
        values |= {phase.along: times} if phase.along else {}
        columns = {"replica": replica[lasts], "phase": phase.name, "kind": phase.kind}
        frame = pd.DataFrame(columns | {name: value[lasts] for name, value in values.items()})
        frames.append(frame.sort_values("time", kind="stable"))
    if not frames:
        return pd.DataFrame(columns=["phase", "kind", "time"])
    frame = pd.concat(frames).fillna(0.0).sort_values("replica", kind="stable").reset_index(drop=True)
    replicas = frame.pop("replica").to_numpy()
    if any(phase.vector for phase in formulation.phases):
        frame.insert(0, plan.row, np.array(plan.items, dtype=object)[replicas] if plan.items else replicas + 1)
    if plan.items and "start_time" in plan:
        frame["time"] += plan["start_time"][replicas]  # each item's clock starts with its own run
    if dates := plan.date_of(frame["time"]):
        frame.insert(frame.columns.get_loc("time") + 1, "date", dates)
    return frame
