"""A transcription as a scaled NLP in CasADi, with its Jacobian and Hessian assembled from the kernels'.

Differentiating one point and placing the results by sparse products keeps the build small and linear in
the mesh. Scales are inputs, so one program serves every set of parameter values and units.
"""

from __future__ import annotations

from collections import OrderedDict
from collections.abc import Hashable
from itertools import accumulate, pairwise
from typing import Any

import casadi as ca
import numpy as np

from formulations.collocation.fitting import Fit
from formulations.collocation.transcription import Transcription, layout, outer_rows
from formulations.modelling.compiled import Array, Buffered, dense, pattern, sparse_matrix, times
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


def _columns(vector: ca.MX, count: int) -> ca.MX:
    return ca.MX(ca.Sparsity.dense(vector.numel() // count, count), dense(vector))


def _block_diagonal(function: ca.Function, count: int, *inputs: ca.MX) -> ca.MX:
    """With the function's value at each column of the inputs as a block."""
    diagonal = ca.kron(ca.Sparsity.diag(count), function.sparsity_out(0))
    return ca.sparsity_cast(function.map(count)(*inputs), diagonal)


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
        edges = list(accumulate([0, formulation.inputs.size1(), numbers, self.size, self.rows, 1]))
        x, p = ca.MX.sym("x", self.size), ca.MX.sym("p", edges[-1])
        inputs, mesh, x_scale, row_weight, cost_weight = (p[low:high, 0] for low, high in pairwise(edges))
        cost_multiplier, multipliers = ca.MX.sym("lam_f"), ca.MX.sym("lam_g", self.rows)

        # Every row is a linear combination of the entries, the increments and the gaps outside the phases.
        variables = times(x, x_scale)
        outside = [variables[: formulation.size], inputs]
        cost, gaps, phase_inputs = values.call(outside)
        entries, inner = ca.vertcat(variables, phase_inputs, mesh), t.entries + t.increments
        (equation, entry, weight), own = t.terms, np.arange(outer)
        places = np.concatenate([entry, inner + own]), np.concatenate([outer + equation, own])
        terms = ca.MX(sparse_matrix(*places, np.concatenate([weight, np.ones(outer)]), (inner + outer, self.rows)))
        pulls = terms @ times(multipliers, row_weight)  # the multiplier of each entry, increment and gap
        increments, first, second, select = self._points(entries, pulls[t.entries : inner, 0])
        f = times(cost, cost_weight)
        g = dense(times(terms.T @ ca.vvcat([entries, *increments, gaps]), row_weight))

        # Slopes have a column for each value and a row for each x, since CasADi joins columns far faster than rows.
        scaling = ca.diag(x_scale)
        unknown_slopes = scaling[:, : formulation.size]
        gradient, gap_slopes, input_slopes = (unknown_slopes @ part for part in slopes.call(outside))
        entry_slopes = ca.horzcat(scaling, input_slopes, ca.MX(self.size, numbers))
        point_slopes = entry_slopes @ select
        every_slope = ca.horzcat(entry_slopes, point_slopes @ first, gap_slopes)
        jacobian = ca.mtimes([every_slope, terms, ca.diag(row_weight)]).T
        gradient = dense(times(gradient, cost_weight))

        weights = [times(cost_multiplier, cost_weight), pulls[inner:, 0], ca.MX(t.phase_inputs.size1(), 1)]
        if curvature.nnz_in(4):
            entry_weights = pulls[: t.entries, 0] + select @ (first @ pulls[t.entries : inner, 0])
            weights[2] = entry_weights[self.size : t.entries - numbers, 0]
        through = ca.horzcat(unknown_slopes, point_slopes)
        bend = ca.mtimes([through, ca.diagcat(*curvature.call([*outside, *weights]), *second), through.T])

        self.nlp = ca.Function("nlp", [x, p], [f, g], ["x", "p"], ["f", "g"])
        self.gradient = ca.Function("nlp_grad_f", [x, p], [f, gradient])
        self.jacobian = ca.Function("nlp_jac_g", [x, p], [g, jacobian])
        self.hessian = ca.Function("nlp_hess_l", [x, p, cost_multiplier, multipliers], [ca.triu(bend)])
        self.pattern = pattern(jacobian.sparsity())
        self._cost, self._rows = Buffered(self.gradient), Buffered(self.jacobian)
        self._last: tuple[bytes, list[Array]] = b"", []

    def _points(self, entries: ca.MX, weights: ca.MX) -> tuple[list[ca.MX], ca.MX, list[ca.MX], ca.DM]:
        """Over all points: the increments, their slopes and weighted Hessians, and the entries these are by."""
        increments, first, second, varying = [], [], [], [np.empty(0, int)]
        for block in self.transcription.blocks:
            kernel, count = block.kernel, len(block.reads)
            slopes, curvature = kernel.derivatives
            inputs = _columns(entries.nz[block.reads.ravel().tolist()], count)
            increments.append(kernel.increment.map(count)(inputs))
            first.append(_block_diagonal(slopes, count, inputs))
            second.append(_block_diagonal(curvature, count, inputs, _columns(weights[block.increments], count)))
            varying.append(block.reads[:, kernel.varying].ravel())
        columns = np.concatenate(varying).tolist()
        picks = ca.Sparsity(self.transcription.entries, len(columns), range(len(columns) + 1), columns)
        return increments, ca.diagcat(ca.MX(0, 0), *first), second, ca.DM(picks, 1.0)

    def inputs(self, point: Array, mesh: Array, x_scale: Array, row_scale: Array, cost_scale: float) -> Array:
        return np.concatenate(
            [point[self.transcription.formulation.size :], mesh, x_scale, 1 / row_scale, [1 / cost_scale]]
        )

    def linearised(self, x: Array, p: Array) -> list[Array]:
        """f, its gradient, g, and the nonzeros of g's Jacobian in the order of `pattern`. Do not change them."""
        if (at := x.tobytes() + p.tobytes()) != self._last[0]:
            self._last = at, [*self._cost(x, p), *self._rows(x, p)]
        return self._last[1]


def _outer_functions(t: Transcription) -> tuple[ca.Function, ca.Function, ca.Function]:
    """What lies outside the phases: the cost, the constraints and the phases' inputs, with derivatives.

    The Hessian takes weights for each of the three. It has no use for those of a part that is plainly linear.
    """
    formulation, unknowns = t.formulation, t.formulation.unknowns
    arguments = [unknowns, formulation.inputs]
    cost, *parts = map(dense, (ca.sum1(formulation.terms), t.outer_rows, t.phase_inputs))
    smooth = [cost, *parts]
    if formulation.switches:  # comparisons and margins add no curvature, but on a total they would fill the Hessian
        smooth[1] = dense(outer_rows(formulation, margins=False))
        smooth = ca.substitute(smooth, [formulation.builder.frozen], [ca.SX(1)])
    gradient = ca.gradient(smooth[0], unknowns)
    row_slopes = formulation.sensitivity(t.outer_rows) if formulation.switches else formulation.gap_slopes
    slopes = row_slopes, formulation.input_slopes
    weights = [ca.SX.sym("cost_weight")]
    pull = times(weights[0], gradient)
    for part, slope in zip(smooth[1:], slopes, strict=True):
        weights.append(ca.SX(part.size1(), 1) if slope.is_constant() else ca.SX.sym("weight", part.size1()))
        if weights[-1].nnz():
            pull += ca.gradient(ca.dot(weights[-1], part), unknowns)
    return (
        ca.Function("outer", arguments, [cost, *parts]),
        ca.Function("outer_slopes", arguments, [gradient, *(slope.T for slope in slopes)]),
        ca.Function("outer_curvature", [*arguments, *weights], [hessian(pull, unknowns, formulation.hubs)]),
    )
