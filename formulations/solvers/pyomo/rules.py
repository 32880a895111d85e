"""A Pyomo expression as a constraint or cost of ours.

It is copied into a tree of plain tuples that refers to quantities by name. The tree holds nothing of the Pyomo
model, so it can be evaluated on any mesh, compared, hashed and pickled.
"""

from __future__ import annotations

import operator
from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce
from typing import Any, TypeAlias

import pyomo.core.expr as nodes
import pyomo.environ as pyo
from pyomo.core.expr.numvalue import NumericValue, is_potentially_variable

from formulations.errors import InputError
from formulations.modelling.algebra import for_numpy, wrap
from formulations.modelling.expressions import Formula

# A number, a rule of ours, ("name", quantity, index), or an operation's name followed by its operands.
Tree: TypeAlias = float | Formula | tuple[Any, ...]

_OPERATIONS = {
    nodes.SumExpression: "sum",
    nodes.ProductExpression: "multiply",
    nodes.DivisionExpression: "divide",
    nodes.PowExpression: "power",
    nodes.NegationExpression: "negative",
    nodes.AbsExpression: "absolute",
    nodes.Expr_ifExpression: "where",
    nodes.InequalityExpression: "less_equal",
}


@dataclass(frozen=True)
class Translated:
    """A Pyomo expression as nested tuples, callable as a rule of ours."""

    tree: Tree
    text: str

    def __str__(self) -> str:
        return self.text

    def __call__(self, q: Any) -> Any:
        def walk(tree: Tree) -> Any:
            if isinstance(tree, float):
                return wrap(tree)
            if isinstance(tree, Formula):
                return tree.evaluate(q, q)
            head, *rest = tree
            if head == "name":
                return q[rest[0]] if rest[1] is None else q[rest[0]][rest[1]]
            parts = [walk(part) for part in rest]
            if head in ("all", "sum"):
                return parts if head == "all" else reduce(operator.add, parts)
            return for_numpy(head)(*parts)

        return walk(self.tree)


def formula(key: str, tree: Tree, text: object) -> Formula:
    return Formula(key, Translated(tree, str(text)[:200]))


def tree_of(node: NumericValue, named: Callable[[NumericValue], Tree]) -> Tree:
    """`named` gives the tree of a variable or a named expression."""
    if not is_potentially_variable(node):
        return float(pyo.value(node))
    if node.is_variable_type() or node.is_named_expression_type():
        return named(node)
    head = next((name for kind, name in _OPERATIONS.items() if isinstance(node, kind)), None)
    if head is None and not isinstance(node, nodes.UnaryFunctionExpression):
        raise InputError(f"Pyomo's {type(node).__name__} is not supported here. Write it with plain comparisons.")
    return head or node.getname(), *(tree_of(part, named) for part in node.args)


def within(body: Tree, low: float | None, high: float | None) -> list[Tree]:
    """The trees of the comparisons that keep `body` between its bounds."""
    if low is not None and low == high:
        return [("equal", body, float(low))]
    sides = ("greater_equal", low), ("less_equal", high)
    return [(sense, body, float(bound)) for sense, bound in sides if bound is not None]
