"""An NLP as a Pyomo model: the formulation's names, the user's units and the start's values.

The same model serves the `pyomo` route and `Problem.to_pyomo`, so what a user exports is what we solve.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial

import casadi as ca
import numpy as np
import pyomo.environ as pyo
from pyomo.core.base.constraint import ConstraintData
from pyomo.core.base.var import VarData

from formulations.modelling.compiled import stack
from formulations.solvers.interface import Task
from formulations.solvers.pyomo.algebra import Algebra, Replay, Term


class PyomoModel:
    """`variables` and `rows` hold the model's components in the NLP's order; a row set aside is None."""

    def __init__(self, task: Task, *, with_quantities: bool) -> None:
        self.task, self.transcription = task, task.program.transcription
        self.formulation = formulation = self.transcription.formulation
        self.model = model = pyo.ConcreteModel()
        self.names: dict[str, tuple[str, str]] = {}  # from a component's name to its kind and our name for it
        self.variables: list[VarData] = []
        self.rows: list[ConstraintData | None] = []
        self._start = (task.start * task.x_scale).tolist()
        model.collocation, model.costs, model.cost = (
            pyo.Block(),
            pyo.Expression(list(formulation.builder.costs)),
            pyo.Objective(expr=0),
        )
        self._add_variables()
        numbers = [
            (value, value)
            for value in task.inputs[: len(task.inputs) - task.program.size - task.program.rows - 1].tolist()
        ]
        inputs, variables = formulation.inputs.size1(), list(zip(self.variables, self._start, strict=True))
        self._point = variables[: formulation.size] + numbers[:inputs]

        for name, (term, _) in zip(model.costs, self._replay("terms", lambda: formulation.terms), strict=True):
            model.costs[name] = term
        model.cost.set_value(sum(model.costs.values()))
        if with_quantities:
            self._add_quantities()
        gaps = [gap for gap, _ in self._replay("rows", lambda: self.transcription.outer_rows)]
        for name, rows in formulation.rows.items():
            listed = rows.stop - rows.start != 1 or any(
                (p.left.vector or p.right.vector) for p in formulation.builder.constraints[name].parts
            )
            self._constrain(model, self._free_name(name, "constraint"), gaps[rows], listed=listed)
        self._constrain(model.collocation, "case_guards", gaps[len(formulation.lower) :])
        entries = variables + self._replay("inputs", lambda: self.transcription.phase_inputs) + numbers[inputs:]
        self._constrain(model.collocation, "equations", self._equations(entries))

    def _replay(self, key: str, values: Callable[[], ca.SX]) -> list[Term]:
        formulation = self.formulation
        replay = formulation.remember(
            ("pyomo", key), lambda: Replay(ca.Function("f", [formulation.point], [ca.densify(values())]))
        )
        return replay(self._point)

    def _free_name(self, name: str, kind: str) -> str:
        """Our name, unless Pyomo or another component has it."""
        free = name
        while hasattr(self.model, free):
            free += f"_{kind}"
        self.names[free] = kind, name
        return free

    def _add_variables(self) -> None:
        task = self.task
        for name, symbol in self.formulation.builder.unknowns().items():
            variable = pyo.Var(range(len(symbol))) if symbol.vector else pyo.Var()
            self.model.add_component(self._free_name(name, "variable"), variable)
            self.variables += variable.values()
        self.model.collocation.states = pyo.Var(range(task.program.size - len(self.variables)))
        self.variables += self.model.collocation.states.values()
        bounds = (task.lower * task.x_scale).tolist(), (task.upper * task.x_scale).tolist()
        for variable, value, lower, upper in zip(self.variables, self._start, *bounds, strict=True):
            variable.bounds = lower, upper
            variable.set_value(value, skip_validation=True)

    def _add_quantities(self) -> None:
        m = self.formulation.builder
        quantities = {name: value for name, value in (m.multiples() | m.quantities).items() if name not in m.variables}
        terms = iter(self._replay("quantities", lambda: stack(quantity.sx for quantity in quantities.values())))
        for name, quantity in quantities.items():
            expression = pyo.Expression(range(len(quantity))) if quantity.vector else pyo.Expression(expr=0)
            self.model.add_component(self._free_name(name, "quantity"), expression)
            for index in range(len(quantity)) if quantity.vector else (None,):
                expression[index] = next(terms)[0]

    def _equations(self, entries: list[Term]) -> list[Algebra]:
        transcription, increments = self.transcription, []
        for block in transcription.blocks:
            replay = self.formulation.remember(("pyomo", block.kernel), partial(Replay, block.kernel.increment))
            for reads in block.reads.tolist():
                self.task.clock.pulse()
                increments += replay([entries[entry] for entry in reads])
        sums: list[list[Algebra]] = [[] for _ in range(transcription.equations)]
        terms = entries + increments
        for row, column, weight in zip(*(part.tolist() for part in transcription.terms), strict=True):
            sums[row].append(weight * terms[column][0])
        return [sum(parts) for parts in sums]

    def _constrain(self, block: pyo.Block, name: str, bodies: list[Algebra], *, listed: bool = True) -> None:
        constraint, task = pyo.Constraint(range(len(bodies))) if listed else pyo.Constraint(), self.task
        block.add_component(name, constraint)
        for index, body in enumerate(bodies):
            row = len(self.rows)
            lower, upper = (float(bound[row] * task.row_scale[row]) for bound in (task.row_lower, task.row_upper))
            if isinstance(body, float | int) or (math.isinf(lower) and math.isinf(upper)):
                self.rows.append(None)
                continue
            key = index if listed else None
            constraint[key] = (
                body == lower
                if lower == upper
                else (lower if np.isfinite(lower) else None, body, upper if np.isfinite(upper) else None)
            )
            self.rows.append(constraint[key])
