"""Judges the plan of a linear model: by its model's own replay, if it has one, and by every row.

The replay works out what follows from the plan's decisions without the model's equations. Its figures replace the
solver's, and the user's rules are then tested on them.
"""

from __future__ import annotations

from types import SimpleNamespace

import numpy as np

from formulations.checking.verdict import BINDING, Check, Verdict
from formulations.modelling.compiled import Array, excess
from formulations.modelling.formulation import Formulation
from formulations.modelling.linear import Replay
from formulations.modelling.specification import Specification, fixing


def judge_linear(
    formulation: Formulation,
    spec: Specification,
    point: Array,
    claimed_cost: float,
    tolerance: float,
    scales: Array,
    least_size: float = 0.0,
) -> Verdict:
    """`scales` has the size of each row's terms, which is 0 for a row that reads no decision.

    The cost's error is a share of its terms, or of `least_size` if that is more.
    """
    point, played = point.copy(), _replayed(formulation, spec, point)
    for name in played.variables.keys() & formulation.variables.keys():
        point[formulation.slots[name]] = np.ravel(played.variables[name])
    stated, gaps, quantities = formulation.results(point)
    costs = {name: value if name in spec.costs else played.costs.get(name, value) for name, value in stated.items()}

    broken = excess(gaps, formulation.lower, formulation.upper)
    for rows in (formulation.rows[name] for name in spec.fixings.keys() & formulation.rows.keys()):
        broken[rows][np.isnan(broken[rows])] = -np.inf  # entries that are left free
    relative = broken.clip(0) / np.maximum(scales, np.maximum(broken, 1e-300))
    violations = {name: relative[rows].max(initial=0.0) for name, rows in formulation.rows.items()}
    for name in played.violations.keys() - spec.constraints.keys():
        violations[name] = max(violations.get(name, 0.0), played.violations[name])
    lower, upper, *_ = formulation.describe_variables(point)
    for name, variable in formulation.variables.items():
        values = point[slot := formulation.slots[name]]
        size = np.abs(values).max() + 1.0
        outside = np.r_[
            excess(values, lower[slot], upper[slot]) / size, variable.integer * np.abs(values - values.round())
        ]
        violations[f"the range of {name}"] = outside.max()
        if name in spec.fixed:
            violations[fixing(name)] = np.fmax.reduce(np.abs(values - np.ravel(spec.fixed[name])), initial=0.0) / size

    violations = {name: float(value) if value == value else np.inf for name, value in violations.items()}
    worst = max(violations, key=violations.__getitem__)
    differences = abs(sum(costs.values()) - claimed_cost), sum(abs(costs[name] - stated[name]) for name in costs)
    error = max(differences) / (max(sum(map(abs, costs.values())), least_size) or 1.0)
    check = Check(error if error == error else np.inf, violations[worst], tolerance, worst)
    slack, m = np.where(scales > 0, 0.0 - broken, np.inf), formulation.builder
    whole = tuple(name for name, variable in formulation.variables.items() if variable.integer)
    by_period = tuple(name for name, quantity in m.quantities.items() if len(quantity.axes) == 1)
    return Verdict(check, costs, quantities, slack, slack <= BINDING * scales, whole, by_period=by_period)


def replays(formulation: Formulation, spec: Specification) -> bool:
    """A replay knows the model's own physics, and so cannot judge a plan under swapped balances."""
    return spec.model.offers("replay") and not spec.constraints.keys() & formulation.own_balances


def _replayed(formulation: Formulation, spec: Specification, point: Array) -> Replay:
    if not replays(formulation, spec):
        return Replay()
    quantities = formulation.results(point)[2]
    values = spec.values_at({name: quantities[name] for name in spec.variables}) if spec.variables else spec.values
    played = spec.model.replay(values.numbers, SimpleNamespace(**quantities), spec.constraints.keys())
    return Replay(played.variables, dict(played.costs), dict(played.violations))
