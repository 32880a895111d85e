"""A phase's rates at one collocation point, with their derivatives."""

from __future__ import annotations

from functools import cached_property
from itertools import pairwise

import casadi as ca
import numpy as np

from formulations.collocation.rules import tanh_sinh
from formulations.errors import InputError
from formulations.modelling.compiled import Compiled, pattern, stack
from formulations.modelling.formulation import Formulation
from formulations.modelling.phases import Inner, Phase

_FORWARD = {"allow_reverse": False}  # forward mode keeps NaN in a branch not taken out of the derivative


def kernel_of(formulation: Formulation, phase: Phase, level: int) -> Kernel:
    level = level if phase.inner else 0
    return formulation.remember(("kernel", phase, level), lambda: Kernel(formulation, phase, level))


def _quadrature(inner: Inner, point: ca.SX, level: int) -> ca.SX:
    nodes, weights = (ca.DM(part.tolist()) for part in tanh_sinh(level))
    integrand = ca.Function("integrand", [inner.variable, point], [inner.integrand])
    edges, total = ca.vertsplit(inner.edges), ca.SX(0)
    for low, high in pairwise(edges):
        total += (high - low) * (integrand((low + (high - low) * nodes).T, point) @ weights)
    return total


class Kernel:
    def __init__(self, formulation: Formulation, phase: Phase, level: int) -> None:
        """`level` is the fineness of the rule for integrals inside the rates."""
        self.phase, self.states, self.outputs = phase, len(phase.initial), phase.rates.size1()
        self.rates, gaps = phase.rates, stack(gap for gap, _ in phase.curved)
        if phase.inner:
            symbols = stack(inner.symbol for inner in phase.inner)
            values = stack(_quadrature(inner, phase.point, level) for inner in phase.inner)
            self.rates, gaps = ca.substitute([self.rates, gaps], [symbols], [values])
            self.rates = ca.cse(self.rates)
        slopes = ca.jacobian(self.rates[: self.states, 0], phase.states, _FORWARD)
        self.linear = not self.states or not ca.depends_on(slopes, phase.states)
        self.values = Compiled(phase.point, self.rates)
        self.linearised = Compiled(phase.point, ca.vertcat(self.rates[: self.states, 0], ca.vec(slopes.T)))
        inputs = formulation.phase_inputs[formulation.phases.index(phase)]
        self.reads = pattern(formulation.sensitivity(inputs).sparsity())  # which unknowns move which inputs
        moving = np.zeros(inputs.size1(), dtype=bool)
        moving[self.reads[0]] = True
        self.moving_arguments = np.flatnonzero(moving.reshape(-1, phase.replicas)[phase.argument_columns].any(axis=1))
        self._sort_kinks(ca.vertsplit(gaps) if phase.curved else [])

    def _sort_kinks(self, gaps: list[ca.SX]) -> None:
        """A kink in time alone stays put during a solve; one that depends on the plan wanders."""
        phase, fixed, wandering = self.phase, [], []
        moving = ca.vertcat(phase.states, phase.argument_symbols[self.moving_arguments.tolist(), 0]) if gaps else None
        for gap, (_, jump) in zip(gaps, phase.curved, strict=True):
            if not ca.depends_on(gap, moving):
                fixed.append(gap)
            elif jump:
                raise InputError(
                    f"a law in phase {phase.name!r} jumps at a moment that depends on the stock or the plan. "
                    "Make the change gradual with min and max, or give each regime a phase of its own."
                )
            else:
                wandering.append(gap)
        self.fixed_kinks = Compiled(phase.point, stack(fixed)) if fixed else None
        self.wandering_kinks = Compiled(phase.point, stack(wandering)) if wandering else None

    @cached_property
    def increment(self) -> ca.Function:
        """The rates times the element's length.

        Its input is the ends of the point's segment, the states and the arguments; then the point's
        position and the element's width, both as shares of the segment.
        """
        phase = self.phase
        left, right, position, width = (ca.SX.sym(name) for name in ("left", "right", "position", "width"))
        span = right - left
        rates = ca.substitute(self.rates, ca.vertcat(phase.base, phase.offset), ca.vertcat(left, position * span))
        inputs = ca.vertcat(left, right, phase.states, phase.argument_symbols, position, width)
        return ca.Function("increment", [inputs], [ca.densify(width * span * rates)])

    @cached_property
    def varying(self) -> list[int]:
        """The entries of `increment`'s input that change during a solve."""
        return [*range(2 + self.states), *(2 + self.states + self.moving_arguments).tolist()]

    @cached_property
    def derivatives(self) -> tuple[ca.Function, ca.Function]:
        """The Jacobian of `increment`, and the Hessian of its outputs weighted by multipliers."""
        inputs, multipliers = self.increment.sx_in(0), ca.SX.sym("multiplier", self.outputs)
        varying = inputs[self.varying]
        slopes = ca.jacobian(self.increment(inputs), varying, _FORWARD)
        curvature = ca.jacobian(slopes.T @ multipliers, varying, _FORWARD)
        return ca.Function("slopes", [inputs], [slopes]), ca.Function("curvature", [inputs, multipliers], [curvature])
