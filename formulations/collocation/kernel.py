"""A phase's rates at one collocation point, with their derivatives.

Every point of every replica uses the same small function, so it is built and differentiated once, whatever the mesh.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property, partial
from itertools import pairwise

import casadi as ca
import numpy as np

from formulations.collocation.rules import collocation_rule, tanh_sinh
from formulations.errors import InputError
from formulations.modelling.compiled import Array, Compiled, dense, if_else, nonzero, stack, times
from formulations.modelling.features import Features
from formulations.modelling.formulation import Formulation
from formulations.modelling.graph import Node, degrees, parse, past_look_ups, rewrite
from formulations.modelling.phases import END, INITIAL, START, Phase
from formulations.modelling.saturation import saturated
from formulations.modelling.tracing import Inner

_FORWARD = {"allow_reverse": False}  # forward mode keeps NaN in a branch not taken out of the derivative
_INSTANT = 1e-30  # the time at which a phase of no length reads its laws
_EXACT_BELOW = 16  # a piecewise polynomial of lower degree gets the few Gauss points that are exact for it
_MOST_INNER_CUTS = 100  # each adds a whole rule to every point; past this many, the check decides

InnerCuts = tuple[tuple[float, ...], ...]  # for each integral inside the rates; empty if none has any


def kernel_of(formulation: Formulation, phase: Phase, level: int, table: Array | None = None) -> Kernel:
    """Given the phase's inputs, it cuts the integrals inside the rates at their narrow features."""
    level = level if phase.inner else 0
    cuts = _inner_cuts(formulation, phase, table) if table is not None and any(phase.inner_features) else ()
    return formulation.remember(("kernel", phase, level, cuts), lambda: Kernel(formulation, phase, level, cuts))


def _inner_cuts(formulation: Formulation, phase: Phase, table: Array) -> InnerCuts:
    """The features that stay put, between the limits that each integral has at the initial states."""
    found, moving = [], kernel_of(formulation, phase, 0).moving_arguments.tolist()
    rest = table[INITIAL : phase.argument_columns.stop]
    points = np.vstack([np.vstack([table[end], 0 * table[end], rest]).T for end in (START, END)])
    for index, (inner, features) in enumerate(zip(phase.inner, phase.inner_features, strict=True)):
        edges = formulation.remember(("edges", phase, index), partial(Compiled, phase.point, inner.edges))(points)
        _, cuts = features.reading(moving)[1].cuts(edges[:, 0], edges[:, -1], points[:, 2 + len(phase.initial) :])
        found.append(tuple(np.unique(cuts)[:_MOST_INNER_CUTS].tolist()))
    return tuple(found) if any(found) else ()


def _quadrature(inner: Inner, point: ca.SX, level: int, cuts: tuple[float, ...]) -> ca.SX:
    (root,), variable = parse(inner.integrand), frozenset([inner.variable.element_hash()])
    degree = np.inf if inner.curved else degrees([root], variable, piecewise=True)[root]
    exact = collocation_rule("legendre", int(degree) // 2 + 1) if degree < _EXACT_BELOW and not level else None
    nodes, weights = (ca.DM(part.tolist()) for part in ((exact.nodes, exact.weights) if exact else tanh_sinh(level)))
    value = saturated(inner.integrand, inner.variable) if cuts else inner.integrand
    integrand = ca.Function("integrand", [inner.variable, point], [value])
    edges, total = ca.vertsplit(inner.edges), ca.SX(0)
    for cut in cuts:  # each goes to its place in the order
        between = [ca.if_else(cut < low, low, ca.if_else(cut < high, cut, high)) for low, high in pairwise(edges)]
        edges = [edges[0], *between, edges[-1]]
    for low, high in pairwise(edges):
        total += (high - low) * (integrand((low + (high - low) * nodes).T, point) @ weights)
    return total


def _aged_from_start(phase: Phase) -> ca.SX:
    """The rates, in which `t - start` has no slope in the start while an element is measured from there.

    The two slopes would cancel, but not in rounding if a law of age is infinite at 0, as a Weibull rate can be.
    """
    captured = phase.heard.captured.get(id(phase.start))
    start = captured[0] if captured else phase.start.sx
    if not (phase.reads_time and start.is_scalar()) or start.is_constant():
        return phase.rates

    def guarded(node: Node, operands: list[ca.SX], value: ca.SX) -> ca.SX:
        since = node.operation == ca.OP_SUB and ca.is_equal(operands[0], phase.base) and ca.is_equal(operands[1], start)
        return if_else(nonzero(value), value) if since else value

    return rewrite(parse(phase.rates), guarded)


class Kernel:
    """One phase's rates, compiled, and its features sorted by whether a solve moves them.

    Integrals inside the rates become fixed sums, so that a solver sees a smooth function of plain arithmetic.
    """

    def __init__(self, formulation: Formulation, phase: Phase, level: int, inner_cuts: InnerCuts = ()) -> None:
        """`level` is the fineness of the rule for integrals inside the rates."""
        self.phase, self.states, self.outputs = phase, len(phase.initial), phase.rates.size1()
        self.rates, self.inner_cuts = _aged_from_start(phase) if phase.features else phase.rates, inner_cuts
        gaps = stack(gap for gap, _ in phase.curved)
        self._tabled = bool(len(formulation.builder.table_knots))
        self._vanishes = phase.reads_time and bool(formulation.flags("may_vanish").any())
        if phase.features or phase.state_features:
            self.rates = saturated(self.rates, ca.vertcat(phase.offset, phase.states))
        if phase.inner:
            symbols = stack(inner.symbol for inner in phase.inner)
            cuts = zip(phase.inner, inner_cuts or [()] * len(phase.inner), strict=True)
            values = stack(_quadrature(inner, phase.point, level, at) for inner, at in cuts)
            self.rates, gaps = ca.substitute([self.rates, gaps], [symbols], [values])
            self.rates = ca.cse(self.rates)
        changes = self.rates[: self.states, 0]
        (slopes,) = self._derived(lambda values: [ca.jacobian(values, phase.states, _FORWARD)], changes)
        self.linear = not self.states or not ca.depends_on(slopes, phase.states)
        self.values = Compiled(phase.point, self.rates)
        self.as_stated = phase.stated if phase.heard.levels and not phase.inner else None
        self.linearised = Compiled(phase.point, ca.horzcat(changes, slopes))  # column by column
        self.chased = [list(phase.initial).index(s) for s, peak in phase.peaks.items() if formulation.reads(peak.sx)]
        self.reads = formulation.input_pattern(phase)
        moving = np.zeros(formulation.phase_inputs[formulation.phases.index(phase)].size1(), dtype=bool)
        moving[self.reads[0]] = True
        self.moving_arguments = np.flatnonzero(moving.reshape(-1, phase.replicas)[phase.argument_columns].any(axis=1))
        self._sort_kinks(ca.vertsplit(gaps) if phase.curved else [])
        rough = phase.breaks or phase.curved or phase.features or phase.state_features or phase.inner or self._tabled
        self.smooth = self.linear and not (rough or self.chased)  # no plan needs a cut or a mark

    def _derived(self, derive: Callable[[ca.SX], list[ca.SX]], values: ca.SX) -> list[ca.SX]:
        return past_look_ups(derive, values) if self._tabled else derive(values)

    def _sort_kinks(self, gaps: list[ca.SX]) -> None:
        """A kink or a feature in time alone stays put during a solve; one that depends on the plan wanders."""
        phase, integrated, wandering = self.phase, [], []
        self.wandering_features, self.fixed_features = phase.features.reading(self.moving_arguments.tolist())
        moving = ca.vertcat(phase.states, phase.argument_symbols[self.moving_arguments.tolist(), 0]) if gaps else None
        for gap, (stated, jump) in zip(gaps, phase.curved, strict=True):
            if not ca.depends_on(gap, moving):
                if any(ca.depends_on(stated, inner.symbol) for inner in phase.inner):
                    integrated.append(ca.substitute(gap, phase.base, ca.SX(0)))
            elif jump:
                raise InputError(
                    f"a law in phase {phase.name!r} jumps at a moment that depends on the stock or the plan. "
                    "Make the change gradual with min and max, or give each regime a phase of its own."
                )
            else:
                wandering.append(gap)
        if integrated:  # the phase cannot place these, since it has no value for an integral
            more = Features.of(stack([]), integrated, phase.offset, phase.argument_symbols.elements())
            self.fixed_features = Features(self.fixed_features.groups + more.groups)
        for inner, cuts in zip(phase.inner, self.inner_cuts, strict=False):  # a limit passes a feature
            limits = [limit for limit in (inner.edges[0], inner.edges[-1]) if not limit.is_constant()]
            wandering += [cut - limit for cut in cuts for limit in limits]
        self.wandering_kinks = Compiled(phase.point, stack(wandering)) if wandering else None

    @cached_property
    def _increment(self) -> tuple[ca.SX, ca.SX]:
        phase = self.phase
        right, position, width = ca.SX.sym("right"), ca.SX.sym("position"), ca.SX.sym("width")
        span = right - phase.base
        inputs = stack([phase.base, right, phase.states, phase.argument_symbols, position, width])
        offset = times(position, span)
        if self._vanishes:  # a Weibull rate is infinite at its very start, which would leave the slopes undefined
            offset += _INSTANT * ca.eq(span, 0)
        return inputs, dense(times(times(width, span), ca.substitute(self.rates, phase.offset, offset)))

    @cached_property
    def increment(self) -> ca.Function:
        """The rates times the element's length.

        Its input is the ends of the point's segment, the states and the arguments; then the point's
        position and the element's width, both as shares of the segment.
        """
        inputs, increment = self._increment
        return ca.Function("increment", [inputs], [increment])

    @cached_property
    def varying(self) -> list[int]:
        """The entries of `increment`'s input that change during a solve."""
        return [*range(2 + self.states), *(2 + self.states + self.moving_arguments).tolist()]

    @cached_property
    def derivatives(self) -> tuple[ca.Function, ca.Function]:
        """The transposed Jacobian of `increment`, and the Hessian of its outputs weighted by multipliers."""
        (inputs, increment), multipliers = self._increment, ca.SX.sym("multiplier", self.outputs)
        varying = inputs[self.varying]

        def both(values: ca.SX) -> list[ca.SX]:
            slopes = ca.jacobian(values, varying, _FORWARD).T
            return [slopes, ca.jacobian(slopes @ multipliers, varying, _FORWARD)]

        slopes, curvature = self._derived(both, increment)
        return ca.Function("slopes", [inputs], [slopes]), ca.Function("curvature", [inputs, multipliers], [curvature])
