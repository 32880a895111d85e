"""A linear formulation as matrices, with the item and the period of each row and column."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property

import casadi as ca
import numpy as np
from scipy import sparse

from formulations.errors import InputError, MethodError
from formulations.modelling.axes import Axes
from formulations.modelling.cache import FormulationCache
from formulations.modelling.compiled import Array, Compiled, Indices, pattern, stack
from formulations.modelling.formulation import Formulation, Variant
from formulations.modelling.specification import Specification, fixing
from formulations.search.linear.sizes import typical_values
from formulations.solvers.highs import Milp

NONE = -1  # the item or period of what has none


def places(length: int, axes: Axes, whole: Axes) -> Indices:
    """Rows with the item and the period of each entry. A slice has no known place along the axis that was cut."""
    found = np.full((2, length), NONE)
    for axis in range(-len(axes), 0):
        found[axis] = np.indices(axes)[axis].ravel() if axes[axis] == whole[axis] else NONE
    return found


def groups_of(variables: Iterable[Indices], item: Indices) -> Indices:
    """Given each variable's columns and every column's item, a number for each pair. Other columns have their own."""
    variable = np.arange(len(item))
    for columns in variables:
        variable[columns] = columns.min(initial=len(item))
    return np.unique(variable * (item.max(initial=0) + 2) + item, return_inverse=True)[1]


class Program:
    """`milp` has the formulation's rows, and then one for each fixed entry of a variable.

    `rows` says where each constraint lies. `item` and `period` run over the columns.
    """

    def __init__(self, formulation: Formulation, spec: Specification) -> None:
        self.formulation, self.spec, self.point = formulation, spec, formulation.new_point(spec)
        slopes, rows, columns = formulation.remember("linear", lambda: _slopes(formulation, spec))
        terms, size = len(formulation.builder.costs), formulation.size
        values = formulation.evaluate("objective", lambda: formulation.objective_and_gaps, self.point)
        matrix = sparse.csr_array((slopes(self.point), (rows, columns)), shape=(len(values), size))
        matrix.eliminate_zeros()
        lower, upper, *_ = formulation.describe_variables(self.point)
        cost, constant = matrix[:terms].sum(axis=0), values[terms:]
        self.milp = Milp(
            *(cost, float(values[:terms].sum()), lower, upper, formulation.flags("integer").astype(bool)),
            *(matrix[terms:], formulation.lower - constant, formulation.upper - constant),
        )
        self.rows, self.row_axes = dict(formulation.rows), dict(formulation.row_axes)
        self._pin()
        self._require_finite()
        periods = spec.values.periods
        self.grid = (len(spec.values.labels), periods.count if periods else 0)
        symbols = {name: variable.symbol for name, variable in formulation.variables.items()}
        self.columns = {n: np.arange(size)[formulation.slots[n]].reshape(s.axes or -1) for n, s in symbols.items()}
        self.item, self.period = np.hstack([places(len(s), s.axes, self.grid) for s in symbols.values()])
        self.soft = [name for name in self.rows if name in formulation.soft_rows or name not in formulation.rows]

    @classmethod
    def of(cls, spec: Specification, cache: FormulationCache) -> Program:
        """Hold ONE_AT_A_TIME to use it."""
        return cls(cache.formulation(spec, Variant()), spec)

    def _pin(self) -> None:
        """Fixed variables are rows, so that a conflict can name them. A NaN leaves its entry free."""
        formulation, identity = self.formulation, sparse.eye_array(self.formulation.size, format="csr")
        for name in (name for name in self.spec.fixed if name in formulation.variables):
            symbol, first = formulation.variables[name].symbol, len(self.milp.row_lower)
            values = np.broadcast_to(np.ravel(self.spec.fixed[name]), len(symbol))
            self.milp = self.milp.with_rows(identity[formulation.slots[name]], values, values)
            self.rows[fixing(name)] = slice(first, first + len(symbol))
            self.row_axes[fixing(name)] = [(len(symbol), symbol.axes)]
        lower, upper = self.milp.row_lower.copy(), self.milp.row_upper.copy()
        for rows in (self.rows[name] for name in self.spec.fixings):
            free = np.isnan(lower[rows])
            lower[rows][free], upper[rows][free] = -math.inf, math.inf
        self.milp = replace(self.milp, row_lower=lower, row_upper=upper)

    def _require_finite(self) -> None:
        milp = self.milp
        if not np.isfinite(np.r_[milp.cost, milp.offset]).all():
            raise InputError("a cost is undefined. Look for a division by zero, or a price that an item lacks.")
        sizes = np.abs(milp.matrix).sum(axis=1)
        for row in np.flatnonzero(~(sizes < 1e15) | np.isnan(milp.row_lower) | np.isnan(milp.row_upper))[:1]:
            name = self.formulation.name_at(row, self.rows)
            raise InputError(f"constraint {name!r} is undefined or too large. Look for a division by zero.")

    def rows_of(self, names: Iterable[str]) -> Indices:
        return np.concatenate(
            [np.empty(0, dtype=int), *(np.arange(len(self.milp.row_lower))[self.rows[n]] for n in names)]
        )

    @cached_property
    def typical(self) -> Array:
        return typical_values(self.milp, groups_of(self.columns.values(), self.item))

    @cached_property
    def row_places(self) -> Indices:
        """The item and the period of each row. One without a period of its own has the last that it reads."""
        parts = [places(*part, self.grid) for name in self.rows for part in self.row_axes[name]]
        item, period = np.hstack([np.empty((2, 0), dtype=int), *parts])
        return np.array([item, np.where(period == NONE, self._greatest(self.period), period)])

    @cached_property
    def joining(self) -> Indices:
        """The rows that read the columns of more than one item."""
        backwards = np.where(self.item == NONE, NONE, self.grid[0] - self.item)
        return np.flatnonzero(self._greatest(self.item) > self.grid[0] - self._greatest(backwards))

    def _greatest(self, values: Indices) -> Indices:
        """For each row, the greatest of some values over the columns that it reads."""
        entries, found = self.milp.matrix.tocoo(), np.full(len(self.milp.row_lower), NONE)
        np.maximum.at(found, entries.row, values[entries.col])
        return found

    def at(self, x: Array) -> Array:
        """The formulation's point with these decisions."""
        return np.r_[x[: self.formulation.size], self.point[self.formulation.size :]]


def _slopes(formulation: Formulation, spec: Specification) -> tuple[Compiled, Indices, Indices]:
    """The coefficients of the costs and rows as a function of the parameters, and where each belongs."""
    if formulation.phases:
        raise MethodError(f"{spec.model.name} has phases, so it is not linear. Remove `linear` from its class.")
    values = formulation.objective_and_gaps
    parts = formulation.terms, *(formulation.gaps[rows] for rows in formulation.rows.values() if rows.stop > rows.start)
    slopes = ca.vcat([formulation.sensitivity(part) for part in parts])  # apart, each takes few sweeps
    moving = stack([formulation.unknowns, *(ca.vec(switch.selector) for switch in formulation.switches)])
    entries = stack([ca.vec(slopes.nz[:])])
    if formulation.switches or ca.depends_on(entries, moving):
        costs = {f"cost {name}": slice(at, at + 1) for at, name in enumerate(formulation.builder.costs)}
        rows = {
            f"constraint {n}": slice(r.start + len(costs), r.stop + len(costs)) for n, r in formulation.rows.items()
        }
        selectors = moving[formulation.size :, 0] if formulation.switches else ca.SX(0, 1)
        for name, part in reversed((costs | rows).items()):
            if ca.depends_on(slopes[part, :], moving) or (selectors.numel() and ca.depends_on(values[part], selectors)):
                raise MethodError(
                    f"{name} is not linear, and {spec.model.name} is solved as a MILP. Use sums of decisions times"
                    " numbers. For a min, a max or a comparison, add a variable and bound it by constraints."
                    + " Whether an item is made is `setup`."
                    * ("setup" in formulation.variables)
                )
    return Compiled(formulation.point, entries), *pattern(slopes.sparsity())
