"""A plan's stock over time, as a table."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from formulations.checking.simulation import simulate
from formulations.errors import InputError
from formulations.modelling.phases import ORIGIN
from formulations.solvers.methods import ONE_AT_A_TIME, held_in_exact_model

if TYPE_CHECKING:
    from formulations.plan import Plan


def trajectory(plan: Plan, samples: int) -> pd.DataFrame:
    """Columns: the item or cycle if there are several, phase, kind, time, a date if known, and each state.

    A published form is algebra without a trajectory, so its plan is run in the exact model.
    """
    if not isinstance(samples, int) or not 2 <= samples <= 10_000:
        raise InputError(f"samples = {samples!r}: it must be a whole number from 2 to 10000.")
    run = plan if plan.form == "exact" else _in_exact_model(plan)
    solution, frames = run._solution, []
    with ONE_AT_A_TIME:
        formulation, point = run._solved()
        point, courses = simulate(formulation, point, 1e-10, lambda: None, samples)
        origins = [formulation.phase_table(phase, point)[ORIGIN] for phase in formulation.phases]
    for phase, course, origin in zip(formulation.phases, courses, origins, strict=True):
        if phase.kind is None or not course.times:
            continue
        times, states = np.array(course.times), np.array(course.states)
        stretches = times.reshape(-1, samples, phase.lanes)
        lasts = np.repeat(stretches[:, -1] > stretches[:, 0], samples, axis=0)
        lane = np.broadcast_to(np.arange(phase.lanes), times.shape)
        values = {"time": times + origin} | {name: states[..., i].clip(0) for i, name in enumerate(phase.initial)}
        values |= {phase.along: times} if phase.along else {}
        columns = {"lane": lane[lasts], "phase": phase.name, "kind": phase.kind}
        frame = pd.DataFrame(columns | {name: value[lasts] for name, value in values.items()})
        frames.append(frame.sort_values("time", kind="stable"))
    if not frames:
        return pd.DataFrame(columns=["phase", "kind", "time"])
    frame = pd.concat(frames).fillna(0.0).sort_values("lane", kind="stable").reset_index(drop=True)
    lanes = frame.pop("lane").to_numpy()
    if any(phase.vector for phase in formulation.phases):
        frame.insert(0, solution.spec.model.row, np.array(plan.items, dtype=object)[lanes] if plan.items else lanes + 1)
    if plan.items and "start_time" in run:
        frame["time"] += run["start_time"][lanes]  # each item's clock starts with its own run
    if dates := plan.date_of(frame["time"]):
        frame.insert(frame.columns.get_loc("time") + 1, "date", dates)
    return frame


def _in_exact_model(plan: Plan) -> Plan:
    problem = plan.problem
    return problem._derive(held_in_exact_model(problem._spec, plan.policy, problem._workshop)[0]).solve()
