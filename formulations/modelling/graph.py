"""A CasADi expression as a graph of operations, to read its structure or to rewrite parts of it.

CasADi substitutes only for symbols, and says little about how an expression is put together. Finding a law's
narrow features, and keeping its derivatives finite, need both.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import casadi as ca

from formulations.modelling.compiled import stack

OPAQUE = -1  # the operation of a look-up in a table, or of another call that is not looked into
POWERS = (ca.OP_POW, ca.OP_CONSTPOW)
COMPARISONS = (ca.OP_LT, ca.OP_LE)


@dataclass(frozen=True, eq=False)
class Node:
    """One operation, with the hashes of all the symbols that its value depends on."""

    sx: ca.SX
    operation: int
    operands: tuple[Node, ...]
    symbols: frozenset[int]


def parse(values: ca.SX) -> list[Node]:
    """The node of each entry of a column. What the entries share in CasADi, they share here."""
    entries, made = ca.vertsplit(ca.densify(values)), dict[int, Node]()
    pending: list[tuple[ca.SX, list[ca.SX] | None]] = [(entry, None) for entry in entries]
    while pending:
        sx, parts = pending.pop()
        if (key := sx.element_hash()) in made:
            continue
        operation = sx.op()
        if parts is not None:
            operands = tuple(made[part.element_hash()] for part in parts)
            made[key] = Node(sx, operation, operands, frozenset().union(*(each.symbols for each in operands)))
        elif operation in (ca.OP_CONST, ca.OP_PARAMETER):
            made[key] = Node(sx, operation, (), frozenset([key] if operation == ca.OP_PARAMETER else []))
        elif operation in (OPAQUE, ca.OP_CALL, ca.OP_FLOOR):
            made[key] = Node(sx, OPAQUE, (), frozenset(symbol.element_hash() for symbol in ca.symvar(sx)))
        else:
            parts = [sx.dep(index) for index in range(sx.n_dep())]
            pending += [(sx, parts), *((part, None) for part in parts)]
    return [made[entry.element_hash()] for entry in entries]


def below(roots: Iterable[Node], enter: Callable[[Node], bool] = lambda _: True) -> list[Node]:
    """The roots and what they are made of, each once and after its operands. Only nodes that pass are entered."""
    found: dict[Node, None] = {}
    pending = [(root, False) for root in roots]
    while pending:
        node, entered = pending.pop()
        if entered or not enter(node):
            found[node] = None
        elif node not in found:
            pending += [(node, True), *((operand, False) for operand in node.operands)]
    return list(found)


def rewrite(roots: list[Node], change: Callable[[Node, list[ca.SX], ca.SX], ca.SX]) -> ca.SX:
    """The roots as a column, with `change(node, its new operands, its new value)` in the place of each node."""
    new: dict[Node, ca.SX] = {}
    for node in below(roots):
        operands, value = [new[operand] for operand in node.operands], node.sx
        if any(now is not operand.sx for now, operand in zip(operands, node.operands, strict=True)):
            value = (ca.SX.unary if len(operands) == 1 else ca.SX.binary)(node.operation, *operands)
        new[node] = change(node, operands, value)
    return stack(new[root] for root in roots)
