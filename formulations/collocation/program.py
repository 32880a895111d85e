"""A transcription as a scaled NLP in CasADi, with its Jacobian and Hessian assembled from the kernels'.

Differentiating one point and placing the results by sparse products keeps the build small and linear in
the mesh. Scales are inputs, so one program serves every set of parameter values and units.
"""

from __future__ import annotations

from collections import OrderedDict
from collections.abc import Hashable
from typing import Any

import casadi as ca
import numpy as np

from formulations.collocation.fitting import Fit
from formulations.collocation.transcription import Terms, Transcription, layout
from formulations.modelling.compiled import Array, Buffered, pattern
from formulations.modelling.derivatives import hessian

_KEPT, _KEPT_VARIABLES = 8, 20_000  # the most programs that a formulation remembers, and their size beside the last


def program_for(fit: Fit) -> Program:
    """The program for a fit's mesh layout, built only if it is not among the formulation's most recent."""
    kept, key = fit.formulation.remember("programs", OrderedDict[Hashable, Program]), layout(fit)
    if key not in kept:
        while len(kept) >= _KEPT or sum(program.size for program in kept.values()) > _KEPT_VARIABLES:
            kept.popitem(last=False)
        kept[key] = Program(Transcription(fit))
    kept.move_to_end(key)
    return kept[key]


def _matrix(terms: Terms, rows: int, columns: int) -> ca.DM:
    row, column, value = terms.triplets()
    return ca.DM.triplet(row.tolist(), column.tolist(), ca.DM(value), rows, columns)


def _block_diagonal(side_by_side: ca.MX, block: ca.Sparsity, count: int) -> ca.MX:
    return ca.sparsity_cast(side_by_side, ca.kron(ca.Sparsity.diag(count), block))


class Program:
    """The NLP of one mesh layout: minimise f(x, p) with g(x, p) within bounds.

    It offers the exact gradient, Jacobian and Hessian of the Lagrangian as CasADi functions. `x` is scaled; `p`,
    made by `inputs`, carries the parameters, the mesh's numbers and the scales.
    """

    def __init__(self, transcription: Transcription) -> None:
        self.transcription = t = transcription
        self.solvers: dict[Hashable, Any] = {}  # each backend keeps here what it builds from this program
        formulation, outer = t.formulation, t.outer_rows.size1()
        self.size, self.rows = t.size, outer + t.equations
        values, slopes, curvature = formulation.remember("outer", lambda: _outer_functions(t))
        numbers = t.entries - t.size - t.phase_inputs.size1()
        edges = np.cumsum([0, formulation.inputs.size1(), numbers, self.size, self.rows, 1]).tolist()
        x, p = ca.MX.sym("x", self.size), ca.MX.sym("p", edges[-1])
        inputs, mesh, x_scale, row_weight, cost_weight = ca.vertsplit(p, edges)
        variables = x * x_scale
        unknowns = variables[: formulation.size]
        cost, gaps, phase_inputs = values(unknowns, inputs)
        gradient, gap_slopes, input_slopes = slopes(unknowns, inputs)

        def widened(matrix: ca.MX) -> ca.MX:
            return ca.horzcat(matrix, ca.MX(matrix.size1(), self.size - formulation.size))

        entries = ca.vertcat(variables, phase_inputs, mesh)
        scaling = ca.diag(x_scale)
        entry_slopes = ca.vertcat(scaling, widened(input_slopes) @ scaling, ca.MX(numbers, self.size))
        by_entry = _matrix(t.by_entry, t.equations, t.entries)
        by_increment = _matrix(t.by_increment, t.equations, t.increments)
        cost_multiplier, multipliers = ca.MX.sym("lam_f"), ca.MX.sym("lam_g", self.rows)
        gap_weights, equation_weights = ca.vertsplit(multipliers * row_weight, [0, outer, self.rows])
        increments, first, second, select = self._points(entries, by_increment.T @ equation_weights)

        point_slopes = select @ entry_slopes
        f, g = (cost * cost_weight, ca.vertcat(gaps, by_entry @ entries + by_increment @ increments) * row_weight)
        equation_slopes = by_entry @ entry_slopes + by_increment @ (first @ point_slopes)
        jacobian = ca.diag(row_weight) @ ca.vertcat(widened(gap_slopes) @ scaling, equation_slopes)
        entry_weights = by_entry.T @ equation_weights + select.T @ (first.T @ (by_increment.T @ equation_weights))
        input_weights = entry_weights[self.size : self.size + t.phase_inputs.size1(), 0]
        bend = curvature(unknowns, inputs, ca.vertcat(cost_multiplier * cost_weight, gap_weights, input_weights))
        bend = scaling @ widened(widened(bend).T) @ scaling + point_slopes.T @ (second @ point_slopes)

        self.nlp = ca.Function("nlp", [x, p], [f, ca.densify(g)], ["x", "p"], ["f", "g"])
        slope = ca.densify(widened(gradient).T * x_scale * cost_weight)
        self.gradient = ca.Function("nlp_grad_f", [x, p], [f, slope])
        self.jacobian = ca.Function("nlp_jac_g", [x, p], [ca.densify(g), jacobian])
        self.hessian = ca.Function("nlp_hess_l", [x, p, cost_multiplier, multipliers], [ca.triu(bend)])
        self.pattern = pattern(jacobian.sparsity())
        self._linearised = Buffered(ca.Function("linearised", [x, p], [f, slope, ca.densify(g), jacobian]))

    def _points(self, entries: ca.MX, weights: ca.MX) -> tuple[ca.MX, ca.MX, ca.MX, ca.DM]:
        """Over all points: the increments, their Jacobian and weighted Hessian, and the entries these are by."""
        increments, first, second, varying = [ca.MX(0, 1)], [ca.MX(0, 0)], [ca.MX(0, 0)], [np.empty(0, int)]
        for block in self.transcription.blocks:
            kernel, count = block.kernel, len(block.reads)
            slopes, curvature = kernel.derivatives
            inputs = ca.reshape(entries.nz[block.reads.ravel().tolist()], -1, count)
            increments.append(ca.vec(kernel.increment.map(count)(inputs)))
            first.append(_block_diagonal(slopes.map(count)(inputs), slopes.sparsity_out(0), count))
            bends = curvature.map(count)(inputs, ca.reshape(weights[block.increments], -1, count))
            second.append(_block_diagonal(bends, curvature.sparsity_out(0), count))
            varying.append(block.reads[:, kernel.varying].ravel())
        picks, columns = Terms(), np.concatenate(varying)
        picks.add(np.arange(len(columns)), columns, 1.0)
        select = _matrix(picks, len(columns), self.transcription.entries)
        return ca.vertcat(*increments), ca.diagcat(*first), ca.diagcat(*second), select

    def inputs(self, point: Array, mesh: Array, x_scale: Array, row_scale: Array, cost_scale: float) -> Array:
        return np.concatenate(
            [point[self.transcription.formulation.size :], mesh, x_scale, 1 / row_scale, [1 / cost_scale]]
        )

    def linearised(self, x: Array, p: Array) -> list[Array]:
        """f, its gradient, g, and the nonzeros of g's Jacobian in the order of `pattern`."""
        return self._linearised(x, p)


def _outer_functions(t: Transcription) -> tuple[ca.Function, ca.Function, ca.Function]:
    """What lies outside the phases: the cost, the constraints and the phases' inputs, with derivatives."""
    formulation = t.formulation
    arguments = [formulation.unknowns, formulation.inputs]
    parts = [ca.densify(part) for part in (ca.sum1(formulation.terms), t.outer_rows, t.phase_inputs)]
    everything = ca.vertcat(*parts)
    weights = ca.SX.sym("weight", everything.size1())
    bend = hessian(ca.dot(weights, everything), formulation.unknowns, formulation.hubs)
    slopes = [ca.gradient(parts[0], formulation.unknowns).T, *map(formulation.sensitivity, parts[1:])]
    return (
        ca.Function("outer", arguments, parts),
        ca.Function("outer_slopes", arguments, slopes),
        ca.Function("outer_curvature", [*arguments, weights], [bend]),
    )
