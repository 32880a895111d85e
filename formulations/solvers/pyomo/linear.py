"""A MILP as a Pyomo model with the formulation's names. What runs over items and periods has two indices."""

from __future__ import annotations

import math
from collections.abc import Mapping

import casadi as ca
import numpy as np
import pyomo.environ as pyo

from formulations.modelling.algebra import Expr
from formulations.modelling.compiled import Array, stack
from formulations.modelling.formulation import Formulation
from formulations.solvers.highs import Milp
from formulations.solvers.pyomo.algebra import Replay


def _indices(value: Expr) -> list[list[object]]:
    """The arguments that give a Pyomo component this value's shape."""
    return [list(np.ndindex(value.axes) if len(value.axes) == 2 else range(len(value)))] if value.vector else []


def linear_model(
    formulation: Formulation, point: Array, milp: Milp, rows: Mapping[str, slice]
) -> tuple[pyo.ConcreteModel, dict[str, tuple[str, str]]]:
    """The model, and each component's kind and our name for it. Rows past the named ones go to the block `cuts`."""
    model, m, names = pyo.ConcreteModel(), formulation.builder, dict[str, tuple[str, str]]()
    model.cuts, model.costs, model.cost = pyo.Block(), pyo.Expression(list(m.costs)), pyo.Objective(expr=0)

    def add(name: str, kind: str, component: pyo.Component) -> pyo.Component:
        free = name
        while hasattr(model, free):
            free += f"_{kind}"
        names[free] = kind, name
        model.add_component(free, component)
        return component

    x = [
        v for name, each in m.variables.items() for v in add(name, "variable", pyo.Var(*_indices(each.symbol))).values()
    ]
    model.cuts.auxiliary = pyo.Var(range(len(milp.cost) - len(x)))
    x += model.cuts.auxiliary.values()
    for variable, lower, upper, whole in zip(x, milp.lower.tolist(), milp.upper.tolist(), milp.integer, strict=True):
        variable.bounds, variable.domain = (lower, upper), pyo.Integers if whole else pyo.Reals

    quantities = {name: value for name, value in m.quantities.items() if name not in m.variables}
    stated = ca.densify(stack([formulation.terms, *(value.sx for value in quantities.values())]))
    inputs = [
        *zip(x[: formulation.size], [1.0] * formulation.size, strict=True),
        *((v, v) for v in point[formulation.size :].tolist()),
    ]
    terms = (term for term, _ in Replay(ca.Function("f", [formulation.point], [stated]))(inputs))
    for name in m.costs:
        model.costs[name] = next(terms)
    model.cost.set_value(sum(model.costs.values()))
    for name, value in quantities.items():
        expression = add(name, "quantity", pyo.Expression(*_indices(value)))
        for index in _indices(value)[0] if value.vector else [None]:
            expression[index] = next(terms)

    named = max((part.stop for part in rows.values()), default=0)
    model.cuts.rows = pyo.Constraint(range(len(milp.row_lower) - named))
    parts = [(add(name, "constraint", pyo.Constraint(range(r.stop - r.start))), r.start) for name, r in rows.items()]
    for constraint, first in [*parts, (model.cuts.rows, named)]:
        for index in constraint.index_set():
            entries = slice(*milp.matrix.indptr[first + index : first + index + 2])
            pairs = zip(milp.matrix.data[entries].tolist(), milp.matrix.indices[entries].tolist(), strict=True)
            body, bounds = sum(weight * x[at] for weight, at in pairs), (milp.row_lower, milp.row_upper)
            lower, upper = (
                None if math.isinf(bound[first + index]) else float(bound[first + index]) for bound in bounds
            )
            if entries.stop > entries.start and (lower, upper) != (None, None):
                constraint[index] = body == lower if lower == upper else (lower, body, upper)
    return model, names
