"""A CasADi expression as a graph of operations, to read its structure or to rewrite parts of it.

CasADi substitutes only for symbols, and says little about how an expression is put together. Finding a law's
narrow features, and keeping its derivatives finite, need both.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

import casadi as ca
import numpy as np

from formulations.modelling.compiled import stack

OPAQUE = -1  # the operation of a look-up in a table, or of another call that is not looked into
POWERS = (ca.OP_POW, ca.OP_CONSTPOW)
COMPARISONS = (ca.OP_LT, ca.OP_LE)
_LINEAR = (ca.OP_ADD, ca.OP_SUB, ca.OP_NEG, ca.OP_TWICE)


@dataclass(frozen=True, eq=False)
class Node:
    """One operation, with the hashes of all the symbols that its value depends on."""

    sx: ca.SX
    operation: int
    operands: tuple[Node, ...]
    symbols: frozenset[int]


def parse(*columns: ca.SX) -> list[Node]:
    """The node of each entry of some columns. Equal operations on equal operands become one node."""
    entries = [(entry, entry.element_hash()) for column in columns for entry in column.elements()]
    made: dict[int, Node] = {}
    equal: dict[tuple[int | Node, ...], Node] = {}
    pending: list[tuple[ca.SX, int, list[int] | None]] = [(entry, key, None) for entry, key in entries]
    while pending:
        sx, key, parts = pending.pop()
        if key in made:
            continue
        operation = sx.op()
        if parts is not None:
            operands = tuple(made[part] for part in parts)
            node = Node(sx, operation, operands, operands[0].symbols | operands[-1].symbols)
            made[key] = equal.setdefault((operation, *operands), node)
        elif operation in (ca.OP_CONST, ca.OP_PARAMETER):
            made[key] = Node(sx, operation, (), frozenset([key] if operation == ca.OP_PARAMETER else []))
        elif operation in (OPAQUE, ca.OP_CALL, ca.OP_FLOOR):
            made[key] = Node(sx, OPAQUE, (), frozenset(symbol.element_hash() for symbol in ca.symvar(sx)))
        else:
            first = [(part := sx.dep(index), part.element_hash(), None) for index in range(sx.n_dep())]
            pending += [(sx, key, [hashed for _, hashed, _ in first]), *first]
    return [made[key] for _, key in entries]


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


def degrees(roots: Iterable[Node], symbols: frozenset[int], *, piecewise: bool = False) -> dict[Node, float]:
    """Each node's degree as a polynomial in some symbols. It is infinite for what is no polynomial.

    `piecewise` gives the degree between the places at which a comparison changes.
    """
    found: dict[Node, float] = {}
    for node in below(roots):
        operands = [found[operand] for operand in node.operands]
        if not node.symbols & symbols or (piecewise and node.operation in (*COMPARISONS, ca.OP_NOT)):
            found[node] = 0.0
        elif node.operation == ca.OP_PARAMETER:
            found[node] = 1.0
        elif node.operation in (ca.OP_MUL, ca.OP_SQ) or (piecewise and node.operation == ca.OP_IF_ELSE_ZERO):
            found[node] = operands[0] + operands[-1]
        elif node.operation in _LINEAR or (node.operation == ca.OP_DIV and not operands[1]):
            found[node] = max(operands)
        else:
            found[node] = math.inf
    return found


def rewrite(roots: list[Node], change: Callable[[Node, list[ca.SX], ca.SX], ca.SX]) -> ca.SX:
    """The roots as a column, with `change(node, its new operands, its new value)` in the place of each node."""
    new: dict[Node, ca.SX] = {}
    for node in below(roots):
        operands, value = [new[operand] for operand in node.operands], node.sx
        if any(now is not operand.sx for now, operand in zip(operands, node.operands, strict=True)):
            value = (ca.SX.unary if len(operands) == 1 else ca.SX.binary)(node.operation, *operands)
        new[node] = change(node, operands, value)
    return stack(new[root] for root in roots)


def past_look_ups(derive: Callable[[ca.SX], list[ca.SX]], values: ca.SX) -> list[ca.SX]:
    """Derivatives of the values, taken while a symbol stands for each entry that is read from a row of a table.

    An entry has no slope, but CasADi would call the table again for every derivative to find that out.
    """
    symbols, entries = [], []

    def hidden(node: Node, _: list[ca.SX], value: ca.SX) -> ca.SX:
        if not (node.operation == OPAQUE and node.sx.is_output() and node.sx.dep(0).dep(0).is_op(ca.OP_FLOOR)):
            return value
        symbols.append(ca.SX.sym("entry"))
        entries.append(node.sx)
        return symbols[-1]

    derived = derive(rewrite(parse(values), hidden))
    return ca.substitute(derived, symbols, entries) if symbols else derived


def summands(value: ca.SX) -> Iterator[ca.SX]:
    """The parts of a sum, with constant factors multiplied out."""
    return (factor * part for factor, part in weighted_summands(value))


def weighted_summands(value: ca.SX) -> Iterator[tuple[float, ca.SX]]:
    """Likewise, with each factor apart."""
    pending = [(1.0, value)]
    while pending:
        factor, node = pending.pop()
        parts = [node.dep(index) for index in range(node.n_dep())]
        if node.is_op(ca.OP_ADD) or node.is_op(ca.OP_SUB):
            pending += [(factor, parts[0]), (factor if node.is_op(ca.OP_ADD) else -factor, parts[1])]
        elif node.is_op(ca.OP_NEG) or node.is_op(ca.OP_TWICE):
            pending.append((factor * (-1 if node.is_op(ca.OP_NEG) else 2), parts[0]))
        elif node.is_op(ca.OP_DIV) and parts[1].is_constant():
            pending.append((float(np.divide(factor, float(parts[1]))), parts[0]))
        elif node.is_op(ca.OP_MUL) and any(part.is_constant() for part in parts):
            number, other = parts if parts[0].is_constant() else parts[::-1]
            pending.append((factor * float(number), other))
        else:
            yield factor, node
