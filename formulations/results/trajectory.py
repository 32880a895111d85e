"""A plan's stock, backlog, other states and controls over time, as a table.

The plan's decisions are simulated again with the integrator of the check. The curves therefore follow the
differential equations, not the solver's polynomials.
"""

from __future__ import annotations

import numpy as np
import pandas as pd

from formulations.checking.simulation import Course, simulate
from formulations.modelling.compiled import Array, Compiled, stack
from formulations.modelling.formulation import Formulation
from formulations.modelling.phases import ORIGIN, Phase
from formulations.results.result import Result


def trajectory(plan: Result, formulation: Formulation, point: Array, samples: int) -> pd.DataFrame:
    """Columns: the item or cycle if there are several, phase, kind, time, a date if known, and each state and control.

    Under an expectation, it follows the parameter's mean. A state whose name begins with `_` is left out.
    """
    point, courses = simulate(formulation, point, 1e-10, lambda: None, samples)
    shown = [(phase, course) for phase, course in zip(formulation.phases, courses, strict=True) if phase.kind]
    frames = [_frame(p, course, formulation.phase_table(p, point), samples) for p, course in shown if course.times]
    if not frames:
        return pd.DataFrame(columns=["phase", "kind", "time"])
    frame = pd.concat(frames).fillna(0.0).sort_values("replica", kind="stable").reset_index(drop=True)
    replicas = frame.pop("replica").to_numpy()
    if any(each.vector for each in formulation.builder.results if each.phase.scenarios is None):
        frame.insert(0, plan.row, np.array(plan.items, dtype=object)[replicas] if plan.items else replicas + 1)
    if plan.items and "start_time" in plan:
        frame["time"] += plan["start_time"][replicas]  # each item's clock starts with its own run
    if dates := plan.date_of(frame["time"]):
        frame.insert(frame.columns.get_loc("time") + 1, "date", dates)
    return frame


def _frame(phase: Phase, course: Course, table: Array, samples: int) -> pd.DataFrame:
    times, names = np.array(course.times), [name for name in phase.readings if not name.startswith("_")]
    arguments = np.broadcast_to(table[phase.argument_columns].T, (*times.shape, len(phase.arguments)))
    points = np.dstack([0 * times, times, np.array(course.states), arguments]).reshape(times.size, -1)
    read = Compiled(phase.point, stack(phase.readings[name].sx for name in names))(points).reshape(*times.shape, -1)
    values = {"time": times + table[ORIGIN]} | {name: read[..., at] for at, name in enumerate(names)}
    values |= {name: values[name].clip(0) for name in names if name in phase.initial and name not in phase.signed}
    values |= {phase.along: times} if phase.along else {}
    replica = np.broadcast_to(np.arange(phase.replicas) // phase.pieces, times.shape)
    stretches = times.reshape(-1, samples, phase.replicas)
    kept = np.repeat(stretches[:, -1] > stretches[:, 0], samples, axis=0) & ((phase.scenarios is None) | (replica == 0))
    columns = {"replica": replica, **values}
    frame = pd.DataFrame({name: column.T[kept.T] for name, column in columns.items()})
    frame.insert(1, "phase", phase.name)
    frame.insert(2, "kind", phase.kind)
    return frame.sort_values("time", kind="stable")
