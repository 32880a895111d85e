"""A problem by its names, for `repr(problem)`.

It lists the variables, constraints, costs and quantities, so that a user can see what a swap may refer to or
replace.
"""

from __future__ import annotations

import textwrap
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING

import numpy as np

from formulations.display.wording import listed, one_line

if TYPE_CHECKING:
    from formulations.modelling.compiled import Numbers
    from formulations.modelling.expressions import Formula
    from formulations.modelling.formulation import Formulation
    from formulations.modelling.specification import Specification

_WIDTH, _MARGIN = 80, 15


def outline(spec: Specification, formulation: Formulation | None) -> str:
    """The model's own names run on in a line. Each thing that the user stated has a line to itself.

    Without a formulation, only the user's part is known.
    """
    variables: list[str] = []
    controls: list[str] = []
    balances: list[str] = []
    limits: list[str] = []
    costs: list[str] = []
    quantities: list[str] = []
    if formulation is not None:
        m = formulation.builder
        variables = ["cycles"] * spec.model.chooses_cycles
        variables += [n + _size(spec, formulation, n) for n in m.variables if n in m.quantities.keys() - spec.variables]
        controls = list(dict.fromkeys(name for names in m.controls.values() for name in names))
        own = [name for name in formulation.own_names["constraints"] if name not in spec.constraints]
        balances = [name for name in own if m.constraints[name].balance]
        limits = [name for name in own if name not in balances]
        costs = [name for name in m.costs if name not in spec.costs]
        stated = {*m.variables, *variables, *spec.quantities}
        quantities = [n + _size(spec, formulation, n) for n in m.quantities if n not in stated]
    dropped = [name for rules in (spec.constraints, spec.costs) for name in rules if rules[name] is None]
    groups = {
        "variables": [", ".join(variables), *(_decision(name, spec) for name in spec.variables)],
        "controls": [", ".join(controls)],
        "fixed": _values(spec.fixed),
        "constants": _values(spec.constants),
        "constraints": [", ".join(limits), *_rules(spec.constraints)],
        "balances": [", ".join(balances)],
        "costs": [", ".join(costs), *_rules(spec.costs)],
        "dropped": [", ".join(dropped)],
        "quantities": [", ".join(quantities), *_rules(spec.quantities)],
    }
    count = len(spec.values.labels)
    items = f", {count:,} {spec.model.row}{'s' * (count > 1)}" if count else ""
    title = one_line(f"Problem: {spec.model.name}, {spec.form} form{items}")
    return "\n".join([title, *(line for label, texts in groups.items() for line in _lines(label, texts))])


def _size(spec: Specification, formulation: Formulation, name: str) -> str:
    """The length of a vector, in terms of `cycles` while their number is open."""
    value = formulation.builder.quantities[name]
    if not value.vector:
        return ""
    if value.axes:
        return f"[{','.join(map(str, value.axes))}]"
    if spec.model.chooses_cycles and not spec.cycles:
        return "[cycles]" if len(value) == formulation.variant.cycles else "[...]"
    return f"[{len(value)}]"


def _decision(name: str, spec: Specification) -> str:
    decision = spec.variables[name]
    size = f"[{np.size(decision.guess)}]" if np.ndim(decision.guess) else ""
    lower, upper = (listed(np.min(b) if np.min(b) == np.max(b) else b) for b in (decision.lower, decision.upper))
    return f"{name}{size}: {'whole, ' * decision.integer}from {lower} to {upper}"


def _values(values: Mapping[str, Numbers]) -> list[str]:
    return [f"{name} = {listed(value)}" for name, value in values.items()]


def _rules(rules: Mapping[str, Formula | None]) -> list[str]:
    return [f"{name}: {' '.join(str(rule).split())}" for name, rule in rules.items() if rule is not None]


def _lines(label: str, texts: Iterable[str]) -> list[str]:
    room = _WIDTH - _MARGIN
    lines = [line for text in texts for line in textwrap.wrap(one_line(text), room, break_on_hyphens=False)]
    return [f"  {'' if number else label}".ljust(_MARGIN) + line for number, line in enumerate(lines)]
