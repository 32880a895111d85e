"""The `min`, `max` and `abs` in a controlled phase, stated so that a plan can rest on their kinks.

Each is a smooth part and a hinge, `max(gap, 0)`. An overtime premium holds production at its threshold for a while,
and a backlog charge holds stock at 0, where no solver finds a slope. So a hinge that only ever costs becomes a
decision, its epigraph: on each piece, a quartic whose Bernstein coefficients are at least 0, and at least those of the
gap. The cost presses it down onto the hinge. That overcharges only the pieces in which the gap changes sign, which the
search cuts finer. The check reads the hinge itself.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import casadi as ca
import numpy as np

from formulations.modelling.algebra import Expr, recording
from formulations.modelling.compiled import Compiled, stack
from formulations.modelling.controls import ORDER, bernstein, hull_weights
from formulations.modelling.declarations import Declarations
from formulations.modelling.graph import parse, rewrite
from formulations.modelling.phases import Epigraph, Phase
from formulations.modelling.tracing import Trace

EPIGRAPH_ORDER = ORDER + 1  # coefficients of a piece
_RATIONAL = ca.OP_CONST, ca.OP_ADD, ca.OP_SUB, ca.OP_NEG, ca.OP_TWICE, ca.OP_MUL, ca.OP_DIV, ca.OP_SQ


@dataclass
class Hinge:
    """Stands for every `min` and `max` whose gap is a multiple of this one."""

    symbol: ca.SX
    gap: ca.SX  # which may read the symbols of earlier hinges
    numbers: list[int]  # of those extremes, among the phase's


def hinged(heard: Trace, numbers: Sequence[int]) -> tuple[dict[int, ca.SX], list[Hinge]]:
    """Each of these extremes in terms of the hinges' symbols, and the hinges.

    `10*min(rate, 35) + 15*max(rate - 35, 0)` has one hinge, and only the two terms together say whether it costs.
    """
    stand_ins, hinges = dict[int, ca.SX](), list[Hinge]()
    for number in numbers:
        extreme, gaps = heard.extremes[number], [heard.extremes[each.numbers[0]].gap for each in hinges]
        multiples = zip(hinges, (_multiple(heard.resolved(extreme.gap / gap)) for gap in gaps), strict=True)
        hinge, multiple = next(((each, multiple) for each, multiple in multiples if multiple), (None, 1.0))
        if hinge is None:
            hinges.append(hinge := Hinge(ca.SX.sym("hinge"), heard.resolved(extreme.gap, stand_ins), []))
        hinge.numbers.append(number)
        beyond = abs(multiple) * hinge.symbol + min(multiple, 0.0) * hinge.gap  # max(-gap, 0) = max(gap, 0) - gap
        stand_ins[number] = heard.resolved(extreme.other, stand_ins) + extreme.sign * beyond
    return stand_ins, hinges


def _multiple(ratio: ca.SX) -> float:
    """The ratio of two gaps if it is constant, or else 0. Random values show that, however the gaps are written.

    They could miss a spike or a step, so all that is not plain arithmetic gets a random value of its own.
    """
    plain = rewrite(parse(ratio), lambda node, _, value: value if node.operation in _RATIONAL else ca.SX.sym("other"))
    symbols = stack(ca.symvar(plain))
    first, *others = Compiled(symbols, plain)(np.random.default_rng(0).uniform(0.5, 2, (8, symbols.numel())))[:, 0]
    return float(f"{first:.12g}") if np.isfinite(first) and np.allclose(others, first, 1e-9, 0) else 0.0


def state_epigraphs(m: Declarations, phase: Phase) -> None:
    """Give a variable to each hinge that the variant names, and let the solver's rates read that instead."""
    numbers = [number for number in phase.heard.hinged if number < len(phase.heard.extremes)]
    if not numbers:
        return
    stand_ins, hinges = hinged(phase.heard, numbers)
    with recording(phase.heard):
        basis = bernstein((phase.time - phase.start).sx * phase.control_pace, EPIGRAPH_ORDER)
        weights = hull_weights(phase)
    symbols, epigraphs = stack([]), stack([])
    for hinge in hinges:
        name, gap = f"{phase.name}_hinge_{hinge.numbers[0]}", ca.substitute(hinge.gap, symbols, epigraphs)
        variable = m.helper_variable(name, size=phase.replicas * EPIGRAPH_ORDER)
        m.variables[name].epigraph = True
        coefficients = [variable[k::EPIGRAPH_ORDER] for k in range(EPIGRAPH_ORDER)]
        first = len(phase.initial) + len(phase.total)
        phase.epigraphs[name] = Epigraph(variable, slice(first, first + EPIGRAPH_ORDER))
        of_gap = [  # the coefficients of the quartic that fits it
            phase.integrate(f"hinge_{hinge.numbers[0]}_{k}", Expr(gap, local=True) * weight, phase.end - phase.start)
            for k, weight in enumerate(weights)
        ]
        m.balance(f"{name}_above", [ours >= theirs for ours, theirs in zip(coefficients, of_gap, strict=True)])
        epigraph = sum(term * phase.heard.capture(each) for term, each in zip(basis, coefficients, strict=True))
        symbols, epigraphs = ca.vertcat(symbols, hinge.symbol), ca.vertcat(epigraphs, epigraph)
    phase.heard.stand_ins = {number: ca.substitute(each, symbols, epigraphs) for number, each in stand_ins.items()}
