"""What is stated around a model's own equations: the user's swaps, and the constraints that a search loosens."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from formulations.errors import InputError, brief, suggestion
from formulations.modelling.algebra import Comparison, Expr, SizeError
from formulations.modelling.builder import Builder
from formulations.modelling.declarations import Constraint
from formulations.modelling.distributions import Density, Distribution
from formulations.modelling.laws import Law
from formulations.modelling.parameters import ParameterKind, kinds
from formulations.modelling.scope import Scope
from formulations.modelling.specification import Specification, fixing

GIVE = "give"  # the variable by which a relaxed constraint may be broken
LEEWAY = "leeway_of_"


def parameters(m: Builder, spec: Specification, inputs: Mapping[str, Expr]) -> Scope:
    """What the model reads as `p`: the inputs, the laws, and the variables that the user adds or sets free."""
    symbols = dict(inputs)
    for name, decision in spec.variables.items():
        lower, upper, guess = (symbols.pop(f"{name}.{part}") for part in ("lower", "upper", "guess"))
        size = len(guess) if guess.vector else None
        symbols[name] = m.variable(name, size=size, lower=lower, upper=upper, guess=guess, integer=decision.integer)
    for name, kind in kinds(spec.model.Parameters).items():
        if kind is ParameterKind.BY_PERIOD and name in symbols and symbols[name].vector:
            symbols[name].axes = (len(symbols[name]),)
    definitions: dict[str, object] = {**symbols}
    for name, definition in spec.values.definitions.items():
        number = getattr(spec.values.numbers, name)
        if isinstance(number, Distribution):
            definitions[name] = Density(name, number.distribution, symbols[name])
        elif isinstance(definition, Law) or name not in symbols:
            definitions[name] = definition
    plain = Scope(definitions, factors=symbols)
    lists = {n: len(v) for n, v in vars(spec.values.numbers).items() if isinstance(v, np.ndarray) and n not in symbols}
    return plain | {name: plain[name] + np.zeros(size) for name, size in lists.items()}


def swap(m: Builder, spec: Specification, q: Scope) -> None:
    """Add, replace and drop quantities, costs and constraints. The builder holds only the model's own so far."""
    replaced = {name for name in m.costs if spec.costs.get(name)} - m.quantities.keys()

    def note_misreading(rule: str) -> None:
        """A replacement may build on the term that it replaces. Any other rule may have meant the replacement."""
        m.warnings += [
            f"In {rule}, {term} is the model's own term, not yours. To read yours, drop {term} and use a new name."
            for term in sorted(q.newly_read() & replaced)
            if rule not in replaced
        ]

    for name in spec.quantities:
        if name in spec.constants or name in spec.values.definitions or name in m.costs:
            raise InputError(f"{name!r} already names a parameter, a constant or a cost. Choose another name.")
        m.quantity(name, q[name])
        note_misreading(name)
    for name, rule in spec.costs.items():
        if rule:
            m.cost(name, q[name] if q.names(rule) else rule.evaluate(q, q))
            note_misreading(name)
    for name, rule in spec.constraints.items():
        if rule:
            balance = name in m.constraints and m.constraints[name].balance
            m.constraint(name, rule.evaluate(q, q), balance=balance)
            note_misreading(name)
    for name in [name for name, rule in spec.costs.items() if rule is None]:
        m.costs.pop(name, None)
    for name in [name for name, rule in spec.constraints.items() if rule is None]:
        dropped = m.constraints.pop(name, None)
        unsigned = [v for phase in m.phases for state, v in phase.final.items() if state not in phase.signed]
        for part in dropped.parts if dropped and dropped.balance else ():
            if part.right.sx.is_zero() and any(part.left is final for final in unsigned):
                m.balance(f"{name}_floor", part.left >= 0)  # a stock that need not end empty still cannot owe


def fix(m: Builder, spec: Specification, fixed: Mapping[str, Expr]) -> None:
    """A fixed variable is held by its bounds; any other fixed quantity by a constraint."""
    for name, value in fixed.items():
        if name not in m.quantities:
            raise InputError(f"fix: unknown quantity {brief(name)}. {suggestion(name, m.quantities)}")
        if value.vector and len(value) != len(m.quantities[name]):
            raise SizeError(f"fix: {name} has {len(value)} entries. Give {len(m.quantities[name])}.")
        if name not in m.variables and not (name == "cycles" and spec.model.chooses_cycles):
            m.constraint(fixing(name), m.quantities[name] == value)


def relax(m: Builder, name: str) -> None:
    """Let a constraint be broken, and minimise by how much."""
    give = m.variable(GIVE, guess=1.0, scale=0.0)
    loose = [each for part in m.constraints[name].parts for each in _loosened(part, give)]
    m.constraints[name], m.costs = Constraint(tuple(loose)), {GIVE: give}


def excuse_unused_cycles(m: Builder) -> None:
    """A constraint on each cycle gets a big-M leeway in the cycles that do not happen. The solver sets it."""
    used = m.quantities["cycle_used"]
    for name, constraint in m.constraints.items():
        sizes = {max(len(part.left), len(part.right)) for part in constraint.parts}
        if not constraint.balance and sizes <= {len(used), len(used) - 1} and 1 not in sizes:
            leeway = m.variable(f"{LEEWAY}{name}", guess=0.0) * (1 - used)
            parts = [(part, max(len(part.left), len(part.right))) for part in constraint.parts]
            constraint.parts = tuple(each for part, size in parts for each in _loosened(part, leeway[-size:]))


def _loosened(part: Comparison, amount: Expr) -> list[Comparison]:
    left, sense, right = part
    return [Comparison(left, way, right + sign * amount) for way, sign in (("<=", 1), (">=", -1)) if sense[0] in way]
