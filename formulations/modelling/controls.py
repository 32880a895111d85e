"""Decisions that are functions of time.

At first a control is one constant, which the search scans like any other decision. Then its phase is cut at knots
into pieces, on each of which the control is a cubic. Written in Bernstein's basis, a cubic stays between the bounds
of its coefficients. The pieces are replicas of the phase, joined by balances, which keeps the NLP sparse.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence

import casadi as ca
import numpy as np

from formulations.modelling.algebra import Expr, Operand, Operation, wrap
from formulations.modelling.compiled import Array
from formulations.modelling.declarations import Declarations
from formulations.modelling.phases import Phase

ORDER = 4  # coefficients of a piece
CONTROL = "_control_"  # in the name of a control's variable
_MEET, _FLOOR = "_meet", "_floor"  # in those of the balances between pieces, and under them


def bernstein(share: ca.SX | Array, order: int = ORDER) -> list[ca.SX | Array]:
    """The basis, at a share of a piece."""
    return [math.comb(order - 1, k) * share**k * (1 - share) ** (order - 1 - k) for k in range(order)]


def hull_weights(phase: Phase) -> list[Expr]:
    """Functions of time by which a state integrates to the coefficients of the quartic that fits its piece.

    A limit on these holds throughout the piece. Unlike one on the peak, it is smooth where a control
    keeps the state at the limit.
    """
    nodes, weights = np.polynomial.legendre.leggauss(ORDER + 1)
    values = np.array(bernstein((nodes + 1) / 2, ORDER + 1))
    dual = np.linalg.inv(values * weights / 2 @ values.T)
    basis = ca.vertcat(*bernstein((phase.time - phase.start).sx * phase.control_pace, ORDER + 1))
    return [Expr(weight * phase.control_pace, local=True) for weight in ca.vertsplit(ca.DM(dual) @ basis)]


def coefficients_of(phase: Phase, control: str) -> str:
    """The variable that holds a control: by cycle or item, then piece, then coefficient."""
    return phase.name + CONTROL + control


def joints_of(phase: Phase, state: str) -> str:
    """The variable that holds a state at the knots between pieces."""
    return f"{phase.name}_joints_{state}"


def floor_of(phase: Phase, state: str) -> str:
    """The balance that keeps a state at 0 or above: by coefficient, then piece."""
    return joints_of(phase, state) + _FLOOR


def piecewise(phase: Phase, controls: Iterable[str]) -> set[str]:
    """The names of the unknowns and balances whose entries follow the phase's knots."""
    joints = [joints_of(phase, state) + ending for state in phase.initial for ending in ("", _MEET, _FLOOR)]
    epigraphs = [name + ending for name in phase.epigraphs for ending in ("", "_above")]
    return {*joints, *epigraphs, *phase.outputs(), *(coefficients_of(phase, control) for control in controls)}


def parametrise(m: Declarations, phase: Phase, controls: Mapping[str, tuple[Operand, Operand]]) -> None:
    """Give each control its variable, and cut the phase into pieces if the formulation has knots for it."""
    knots, count = dict(m.variant.pieces.knots).get(phase.name), phase.replicas
    if knots:
        _cut(m, phase, np.array(knots))
        phase.control_pace = phase.heard.capture(_ratio(phase))
    for name, bounds in controls.items():
        each = ORDER * phase.pieces if knots else 1
        lower, upper = (_repeat(wrap(bound), each) for bound in bounds)
        size = count * each if phase.vector else None
        variable = m.helper_variable(coefficients_of(phase, name), size=size, lower=lower, upper=upper)
        phase.readings[name].made(Operation.STATE, variable)
        phase.controls.append(variable)

        def value(variable: Expr = variable) -> Operand:
            if not knots:
                return variable
            basis = bernstein((phase.time - phase.start).sx * phase.control_pace)
            return sum(Expr(term, local=True) * variable[k::ORDER] for k, term in enumerate(basis))

        phase.substitute(phase.readings[name].sx, phase.state(value).sx)


def _ratio(phase: Phase) -> Expr:
    length = (phase.end - phase.start).sx
    return Expr(ca.if_else(ca.eq(length, 0), 0, 1 / length), vector=True)


def _repeat(value: Expr, times: int) -> Expr:
    return Expr(ca.vec(ca.repmat(value.sx.T, times, 1)), vector=True) if value.vector else value


def _cut(m: Declarations, phase: Phase, knots: Array) -> None:
    count, start, length = phase.replicas, phase.start, phase.end - phase.start
    phase.pieces, phase.replicas, phase.vector = len(knots) - 1, count * (len(knots) - 1), True
    phase.start, phase.end = (
        phase.spread(start) + phase.spread(length) * np.tile(shares, count) for shares in (knots[:-1], knots[1:])
    )
    phase.origin = phase.spread(phase.origin)
    for state, first in phase.initial.items():
        joints = m.helper_variable(joints_of(phase, state), size=phase.replicas - count, lower=-math.inf)
        by_piece = ca.vertcat((first + np.zeros(count)).sx.T, ca.reshape(joints.sx, -1, count))
        phase.initial[state] = Expr(ca.vec(by_piece), vector=True).made(Operation.SUM, first, joints)


def floor(m: Declarations, phase: Phase, state: str, hull: Sequence[Expr], *, ends: bool) -> None:
    """Keep the quartics that fit a state at 0 or above. If it `ends` the phase, an equation has its last value."""
    *inner, final = hull
    rows = [*inner, Expr(final.sx[_inner_pieces(phase), 0], vector=True) if ends else final]
    m.balance(floor_of(phase, state), [each >= 0 for each in rows])


def _inner_pieces(phase: Phase) -> list[int]:
    """Those that another follows."""
    return [piece for piece in range(phase.replicas) if (piece + 1) % phase.pieces]


def join(m: Declarations, phase: Phase) -> None:
    """Each piece starts where the one before it ends."""
    inner = _inner_pieces(phase)
    for state, final in phase.final.items() if inner else ():
        name = joints_of(phase, state)
        m.balance(name + _MEET, Expr(final.sx[inner, 0], vector=True) == m.variables[name].symbol)
