"""The order of magnitude of each decision, read from the model's own equations.

A modeller sizes a problem by setting terms equal: setups cost about as much as holding, and a lot is about demand
times the cycle. In logarithms these are linear equations, which this solves by robust least squares. A change of
units shifts all the logarithms alike, so the answer is the same in any units.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import combinations

import casadi as ca
import numpy as np

from formulations.modelling.algebra import Expr, Operation, Relation
from formulations.modelling.builder import Builder
from formulations.modelling.compiled import Array, Compiled, stack

# How much each kind of equation counts: physics, a pair of cost terms, and any two terms that are added or compared.
_FIRM, _COSTS, _LOOSE = 3.0, 1.0, 0.3
_HEEDS = 0.01, 0.01, 0.01, 1.0, 1.0  # how much the loose ones count in each round
_NEGLIGIBLE = 9.0  # the logarithm of how far below the largest a cost term counts half

Form = Array | None  # the logarithm of a size, as factors on the unknown logarithms and on 1; None for 0


class Magnitudes:
    """Made once for a formulation, and then called with the numbers of its `inputs`."""

    def __init__(self, m: Builder, inputs: ca.SX, scales: Sequence[tuple[Expr, Expr]]) -> None:
        """`scales` pairs each variable whose scale the model gave with that scale."""
        self._pairs = [*_pairs(m), *((symbol, scale, _FIRM) for symbol, scale in scales)]
        self._costs = list(m.costs.values())[:12]
        sides = [*(side for *pair, _ in self._pairs for side in pair), *self._costs]
        self._variables = {name: id(variable.symbol) for name, variable in m.variables.items()}
        self._unknowns = {key: column for column, key in enumerate(self._variables.values())}
        self._steps: list[Expr] = []
        known: dict[int, Expr] = {}  # values that the parameters settle
        given = {symbol.element_hash() for symbol in inputs.elements()}
        for value in _in_order(sides):
            how, operands = value.source
            if how is Operation.STATE and not operands:
                self._unknowns[id(value)] = len(self._unknowns)
            elif id(value) in self._unknowns:
                continue
            elif how is not Operation.STATE and all(id(o) in known for o in operands) and _is_given(value, given):
                known[id(value)] = value
            else:
                self._steps.append(value)
        read = {id(each) for each in (*sides, *(operand for step in self._steps for operand in step.source[1]))}
        self._leaves = [value for key, value in known.items() if key in read]
        self._numbers = Compiled(inputs, stack(leaf.sx for leaf in self._leaves))

    def __call__(self, inputs: Array) -> dict[str, float]:
        """Later rounds take each sum to be its largest term, and count little what is plainly negligible.

        Loose equations only break ties at first, so that a tiny parameter cannot drag the answer to its own scale.
        """
        unit = np.eye(len(self._unknowns) + 1)
        forms: dict[int, Form] = {key: unit[column] for key, column in self._unknowns.items()}
        entries = np.split(self._numbers(inputs), np.cumsum([len(leaf) for leaf in self._leaves])[:-1])
        numbers = {id(leaf): v[np.isfinite(v) & (v != 0)] for leaf, v in zip(self._leaves, entries, strict=False)}
        forms |= {key: unit[-1] * np.log(np.abs(v)).mean() if len(v) else None for key, v in numbers.items()}
        logs = None
        for heed in _HEEDS:
            equations: list[tuple[Form, Form, float]] = []
            for step in self._steps:
                forms[id(step)] = _form(step, forms, numbers, logs, equations, 0 * unit[0])
            equations += [(forms[id(left)], forms[id(right)], weight) for left, right, weight in self._pairs]
            equations += _balanced([forms[id(cost)] for cost in self._costs], logs)
            kept = [(a - b, weight) for a, b, weight in equations if a is not None and b is not None]
            rows, weights = np.array([row for row, _ in kept]).reshape(-1, len(unit)), np.array([w for _, w in kept])
            misfit = 0.0 if logs is None else rows @ logs
            rows *= np.where(weights == _LOOSE, heed * weights / np.hypot(1, misfit / 2), weights)[:, None]
            logs = np.r_[np.linalg.lstsq(rows[:, :-1], -rows[:, -1])[0], 1.0]
        assert logs is not None
        return {name: float(np.exp(logs[self._unknowns[key]].clip(-200, 200))) for name, key in self._variables.items()}


def _balanced(costs: list[Form], logs: Array | None) -> list[tuple[Form, Form, float]]:
    """The cost terms in pairs, of which the large count most. One that no decision changes says nothing."""
    terms = [form for form in costs if form is not None and form[:-1].any()]
    sizes = np.array([0.0 if logs is None else form @ logs for form in terms])
    counts = 1 / (1 + ((sizes.max(initial=-np.inf) - sizes) / _NEGLIGIBLE) ** 4)
    pairs = [(terms[a], terms[b], counts[a] * counts[b]) for a, b in combinations(range(len(terms)), 2)]
    most = max((weight for *_, weight in pairs), default=1.0)
    return [(left, right, _COSTS * weight / most) for left, right, weight in pairs]


def _pairs(m: Builder) -> Iterator[tuple[Expr, Expr, float]]:
    yield from ((left, right, _FIRM) for left, right in m.alike)
    for constraint in m.constraints.values():
        yield from ((p.left, p.right, _FIRM if p.sense == "==" else _LOOSE) for p in constraint.parts)
    for v in m.variables.values():
        yield from ((v.symbol, bound, _LOOSE) for bound in (v.lower, v.upper))


def _in_order(values: Sequence[Expr]) -> Iterator[Expr]:
    """Each value once, after its operands."""
    seen, pending = set[int](), [(value, False) for value in values]
    while pending:
        value, ready = pending.pop()
        if ready:
            yield value
        elif id(value) not in seen:
            seen.add(id(value))
            pending += [(value, True), *((operand, False) for operand in value.source[1])]


def _is_given(value: Expr, inputs: set[int]) -> bool:
    """Whether a value whose operands are all settled by the parameters is so too."""
    if value.local or isinstance(value, Relation):
        return False
    return all(symbol.element_hash() in inputs for symbol in ca.symvar(value.sx))


def _form(
    value: Expr,
    forms: dict[int, Form],
    numbers: dict[int, Array],
    logs: Array | None,
    equations: list[tuple[Form, Form, float]],
    one: Array,
) -> Form:
    """The size of a value from those of its operands. What it says of them is added to `equations`."""
    how, operands = value.source
    parts = [forms[id(operand)] for operand in operands]
    sized = [part for part in parts if part is not None]
    if how in (Operation.SUM, Operation.TRUTH):
        equations += [(sized[0], other, _LOOSE) for other in sized[1:8]]
        if how is Operation.TRUTH or not sized:
            return one if how is Operation.TRUTH else None
        return sum(sized, one) / len(sized) if logs is None else max(sized, key=logs.dot)
    if how is Operation.PURE:
        equations.append((parts[0], one, _LOOSE))
        return one
    if how is Operation.POWER:
        exponent = numbers.get(id(operands[1]))
        return (
            one if exponent is None or not len(exponent) else None if parts[0] is None else parts[0] * exponent.mean()
        )
    if how is Operation.OTHER or len(sized) < len(parts):
        return None
    return sized[0] - sized[1] if how is Operation.QUOTIENT else sum(sized, one)
