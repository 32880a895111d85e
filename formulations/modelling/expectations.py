"""The mean of something over a random parameter, in whichever way the check can vouch for.

Inside a phase's rates it is an inner integral. Plain algebra becomes a phase over the parameter's range. Where the
parameter drives phases of its own, they run for a few scenarios: the nodes of two Gauss rules, which must agree.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import casadi as ca

from formulations.modelling import functions as f
from formulations.modelling.algebra import Expr, Operand, Operation, combine, recorder
from formulations.modelling.distributions import SCENARIOS, Density
from formulations.modelling.phasing import Phasing


def mean(m: Phasing, parameter: Density, function: Callable[[Expr], Any]) -> Any:
    """`function` returns a value or a dict of them, and the mean comes back in the same form."""
    low, high, *_ = parameter.numbers
    if recorder().inside_phase:
        return f.integral(lambda value: function(value) * parameter.at(value), low, high)
    table = m.scenarios.setdefault(parameter.name, Expr(ca.SX.sym("scenario", 3 * SCENARIOS), vector=True))
    nodes, fine, coarse = (table[row * SCENARIOS : (row + 1) * SCENARIOS] for row in range(3))
    phases, variables = len(m.phases), len(m.variables)
    found = function(nodes)
    if (len(m.phases), len(m.variables)) == (phases, variables):

        def weighted(value: Expr) -> dict[str, Expr]:
            return {name: each * parameter.at(value) for name, each in _named(function(value)).items()}

        over = m.phase(f"expectation_{phases}", weighted, start=low, duration=high - low, kind=None)
        means = {name: over.total[name].made(Operation.STATE, f.sum(each)) for name, each in _named(found).items()}
    else:
        for phase in (phase for phase in m.phases[phases:] if phase.vector):
            phase.scenarios = fine
        for name in (name for name in list(m.variables)[variables:] if m.variables[name].symbol.vector):
            m.quantities.pop(name, None)  # a value for each scenario is no part of the plan
        means = {name: f.sum(fine * each) for name, each in _named(found).items()}
        for name, each in _named(found).items():
            doubt = f.ratio(f.sum((fine - coarse) * each), f.sum(fine * combine(ca.fabs, each)))
            m.doubts[f"the accuracy of {name}, as an expectation over {parameter.name}"] = doubt
    return means if isinstance(found, dict) else means["the mean"]


def _named(found: dict[str, Operand] | Operand) -> dict[str, Any]:
    return found if isinstance(found, dict) else {"the mean": found}
