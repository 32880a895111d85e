"""Events inside a phase: a state passes a level at which a law jumps, or a state runs out ever more slowly.

Both are restated so that the NLP stays smooth. The moment of a jump becomes a decision, which an equation settles.
A state that only touches 0 is replaced by a root of it, which crosses 0.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import casadi as ca

from formulations.modelling import functions as f
from formulations.modelling.algebra import Expr, Operation, combine
from formulations.modelling.declarations import Declarations
from formulations.modelling.graph import parse, rewrite
from formulations.modelling.phases import Phase
from formulations.modelling.tracing import Level

_FAINT = 1e-100, 1e-120  # two states at which a rate's lowest power is all that is left of it
_AT_REST = 1e-6  # a gap that moves this slowly counts as falling, or rounding would choose in an empty cycle
_STEEPEST = 0.95  # at a power of 1, a state never runs out


def timed(m: Declarations, phase: Phase, level: Level, name: str, span: Expr) -> ca.SX:
    """Whether the level's comparison holds, as a function of time. Its gap must only rise or only fall.

    The gap at the event is its value at the start plus its change until then, and must be 0. Outside the phase it is
    continued as a straight line, so that a level which is not reached has a time too, within about `span`.
    """
    start, length, initial = phase.start, phase.end - phase.start, list(phase.initial.values())
    slope = ca.jacobian(level.gap, phase.offset) + ca.jacobian(level.gap, phase.states) @ phase.changes
    first, speed = phase.read(level.gap, start, initial), phase.read(slope, start + 0.37 * length, initial)
    size, middle = phase.replicas if phase.vector else None, start + length / 2
    event = m.helper_variable(name, size=size, lower=-math.inf, guess=middle, scale=span)
    before = phase.state(lambda: phase.time < event)
    change = phase.integrate(f"{name}_change", phase.state(lambda: Expr(slope, local=True) * before), length)
    inside = phase.integrate(f"{name}_time", before, length)
    usual = phase.read(level.gap, start, [state / 2 for state in initial])  # in case the plan rests at the level
    pace = f.sqrt(speed**2 + f.ratio(first, span) ** 2 + f.ratio(usual, span) ** 2)
    rising = combine(ca.gt, speed, _AT_REST * pace)
    m.crossings[name] = f"{name}_met"
    m.balance(m.crossings[name], (2 * rising - 1) * (first + change) + pace * (event - start - inside) == 0)
    rises = Expr(phase.heard.capture(rising), local=True)  # one argument, so that the rates do not read the `span`
    return phase.state(lambda: rises + (1 - 2 * rises) * before).sx


@dataclass(frozen=True)
class Root:
    """A state that is followed as its power `exponent`."""

    state: str
    exponent: Expr

    def undone(self, root: Expr) -> Expr:
        """The state itself."""
        value = combine(
            lambda u, e: ca.if_else(ca.eq(u, 0), 0, ca.sign(u) * ca.fabs(u) ** (1 / e)), root, self.exponent
        )
        value.root = root
        return value.made(Operation.SUM, root)


def straightened(phase: Phase, state: str, end: Expr) -> Root | None:
    """If the state's rate is 0 where the state is, follow the power of it whose rate is not.

    With x' = -a x^b, that is u = x^(1 - b), and u' = -a (1 - b). The power b is read from the rate itself.
    """
    at, symbol = list(phase.initial).index(state), phase.readings[state].sx
    rate = phase.changes[at]
    if not _powers_of_zero_dropped(ca.substitute(rate, symbol, ca.SX(0))).is_zero():
        return None
    time, others = phase.start + 0.37 * (end - phase.start), list(phase.initial.values())
    rates = (phase.read(rate, time, [*others[:at], faint, *others[at + 1 :]]) for faint in _FAINT)

    def one_less_power(upper: ca.SX, lower: ca.SX) -> ca.SX:
        power = ca.log(upper / lower) / math.log(_FAINT[0] / _FAINT[1])
        return 1 - ca.floor(1e9 * ca.fmin(ca.fmax(power, 0), _STEEPEST) + 0.5) / 1e9  # rounded, so it has no slope

    exponent = combine(one_less_power, *rates)
    inside = phase.heard.capture(exponent)  # one argument, which all plans share
    value = ca.fmax(ca.fabs(symbol) ** (1 / inside), _FAINT[0])
    phase.substitute(symbol, value)
    first = (f.positive(others[at]) ** exponent).made(Operation.SUM, others[at])
    phase.restate(state, f"root_of_{state}", first, inside * phase.changes[at] * value ** (inside - 1))
    return Root(state, exponent)


def _powers_of_zero_dropped(value: ca.SX) -> ca.SX:
    """CasADi keeps 0^b if b is a parameter. Should b prove to be 0, the root is just the state."""
    if value.is_constant():
        return value
    return rewrite(
        parse(value), lambda node, args, kept: ca.SX(0) if node.operation == ca.OP_POW and args[0].is_zero() else kept
    )
