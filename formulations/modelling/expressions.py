"""Users' expressions, as text or as Python functions.

Text is parsed, held to plain mathematics within limits of length and depth, and evaluated by walking its tree. It
is never run as Python, so an instance file cannot execute code. Each error names the key under which the expression
was given.
"""

from __future__ import annotations

import ast
import inspect
import math
import operator
import re
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import reduce
from typing import Any

from formulations import limits
from formulations.errors import EPQError, InputError, LimitError, brief, suggestion
from formulations.modelling import functions
from formulations.modelling.algebra import Expr, wrap

Lookup = Callable[[str], object]  # what a name stands for: a number, a symbol or a law

FUNCTIONS: dict[str, Callable[..., object]] = {
    name: getattr(functions, name) for name in ("exp", "log", "sqrt", "sin", "cos", "min", "max", "sum")
} | {"abs": abs}
# Format 1 lacks these, so a user may have the same names for constants or laws, and those come first.
_UNRESERVED: dict[str, Callable[..., object]] = {
    name: getattr(functions, name) for name in ("integral", "tiers", "incremental")
}
_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: operator.pow,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
    ast.Eq: operator.eq,
}
_NODES = (ast.BinOp, ast.UnaryOp, ast.Compare, ast.Call, ast.Name, ast.Constant, ast.Subscript, ast.Slice, ast.List)
_GRAMMAR = (
    f"Use numbers (decimal point, no , or %), names, + - * / ^, comparisons and {', '.join(FUNCTIONS | _UNRESERVED)}."
)
_QUOTED = re.compile(r"""("[^"]*"|'[^']*')""")


@dataclass(frozen=True)
class Formula:
    """A user's expression, parsed once and then evaluated on numbers or on symbols.

    Two are equal if their key and source are, so a formula can be part of the key under which a formulation is
    cached.
    """

    key: str
    source: str | Callable[..., object]
    names: tuple[str, ...] = field(default=(), compare=False)  # that it refers to
    tree: ast.expr | None = field(default=None, compare=False, repr=False)

    @classmethod
    def parse(cls, key: str, source: object, arguments: Sequence[str] | None = None) -> Formula:
        """Parse text, or adopt a function. A law's function names what it needs; a rule's takes `q`."""
        if callable(source):
            return cls(key, source, () if arguments is None else _signature(key, source, arguments))
        if not isinstance(source, str):
            raise InputError(f"{key} = {brief(source)}: write an expression in quotes, or a Python function.")
        try:
            tree = _parse(source)
        except InputError as error:
            raise type(error)(f"{key} = {brief(source)}: {error}") from None
        called = {node.func for node in ast.walk(tree) if isinstance(node, ast.Call)}
        names = [node for node in ast.walk(tree) if isinstance(node, ast.Name)]
        found = {node.id for node in names if not (node in called and node.id in _UNRESERVED)}
        return cls(key, source, tuple(sorted(found - {"pi", *FUNCTIONS})), tree)

    def __str__(self) -> str:
        return self.source if isinstance(self.source, str) else getattr(self.source, "__name__", str(self.source))

    def evaluate(self, lookup: Lookup, *namespace: object) -> Any:
        """The value, given the value of each name. A rule's function is passed the `namespace`."""
        try:
            if self.tree is not None:
                return _evaluate(self.tree, lookup)
            assert callable(self.source)
            value = self.source(*namespace, *map(lookup, self.names))
            if value is None or isinstance(value, str | bytes | dict | set | complex):
                raise InputError(f"the function returned {brief(value)}. Return a number or an expression.")
            return value
        except EPQError as error:
            raise type(error)(f"{self.key} = {brief(str(self))}: {error}") from None
        except Exception as error:
            if self.tree is None:
                cause = f"the function raised {type(error).__name__}: {error}"
            elif isinstance(error, OverflowError):
                cause = "a number in it is too large. Keep values below 1e308."
            elif isinstance(error, ArithmeticError | ValueError):
                cause = "it is undefined. Look for a division by zero, or a root or log of a negative number."
            else:
                cause = "a function or index in it has the wrong number or kind of arguments."
            raise InputError(f"{self.key} = {brief(str(self))}: {cause}") from error


def _signature(key: str, function: Callable[..., object], arguments: Sequence[str]) -> tuple[str, ...]:
    try:
        declared = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        raise InputError(f"{key}: the function's arguments cannot be read. Wrap it in a lambda.") from None
    names = [p.name for p in declared if p.default is p.empty and p.kind <= p.POSITIONAL_OR_KEYWORD]
    if arguments and names and len(names[0]) == 1 and not set(names) & set(arguments):
        names[0] = arguments[0]  # `lambda x: ...` means the law's first argument
    return tuple(names)


def _parse(text: str) -> ast.expr:
    if len(text) > limits.EXPRESSION_LENGTH:
        raise LimitError(f"too long: the limit is {limits.EXPRESSION_LENGTH} characters. Use a table instead.")
    parts = _QUOTED.split(text)
    parts[::2] = [re.sub(r"\s", " ", part).replace("^", "**").replace("#", "?") for part in parts[::2]]
    too_deep = LimitError(f"too deep: the limit is {limits.EXPRESSION_DEPTH} nested operations. Simplify it.")
    try:
        with warnings.catch_warnings(action="ignore"):
            tree = ast.parse("".join(parts).strip(), mode="eval").body
    except (RecursionError, MemoryError):
        raise too_deep from None
    except (SyntaxError, ValueError) as error:
        if "nested" in str(error):  # Python's parser has no error class for this
            raise too_deep from None
        raise InputError(
            f"not an expression (write products as 2*t, equality as ==, items in quotes). {_GRAMMAR}"
        ) from None
    pending: list[tuple[ast.AST, ast.AST | None, int]] = [(tree, None, 1)]
    while pending:
        node, parent, depth = pending.pop()
        if depth > limits.EXPRESSION_DEPTH:
            raise too_deep
        if not _allowed(node, parent):
            raise InputError(f"this is not plain mathematics. {_GRAMMAR}")
        pending += [(child, node, depth + 1) for child in ast.iter_child_nodes(node)]
    return tree


def _allowed(node: ast.AST, parent: ast.AST | None) -> bool:
    is_index = isinstance(parent, ast.Tuple) or (isinstance(parent, ast.Subscript) and node is parent.slice)
    if isinstance(node, ast.Constant):
        is_axis = isinstance(parent, ast.Call) and getattr(parent.func, "id", "") == "sum" and node in parent.args[1:]
        return type(node.value) in (int, float) or (isinstance(node.value, str) and (is_index or is_axis))
    if isinstance(node, ast.Tuple):
        return isinstance(parent, ast.Subscript) and is_index
    if isinstance(node, ast.Call):
        return isinstance(node.func, ast.Name)
    return isinstance(node, (*_NODES, ast.Load, *_OPERATORS))


def _evaluate(root: ast.expr, lookup: Lookup) -> object:
    def walk(node: ast.expr) -> Any:
        value = step(node)
        if isinstance(value, complex):
            raise ValueError
        if isinstance(value, float) and (math.isnan(value) or (node is root and math.isinf(value))):
            raise OverflowError  # a part may overflow, as in 1 / (1 + exp(1000))
        return value

    def step(node: ast.expr) -> Any:
        match node:
            case ast.Constant(value=value):
                return value if isinstance(value, str) else float(value)  # type: ignore[arg-type]
            case ast.Name(id=name):
                if name in FUNCTIONS:
                    raise InputError(f"{name} is a function: write {name}(...).")
                return math.pi if name == "pi" else lookup(name)
            case ast.BinOp(left, op, right):
                return _OPERATORS[type(op)](walk(left), walk(right))
            case ast.UnaryOp(op, operand):
                return _OPERATORS[type(op)](walk(operand))
            case ast.Compare(left, ops, comparators):
                return _chain([wrap(walk(side)) for side in (left, *comparators)], ops)
            case ast.Call(ast.Name(id="integral"), [inside]) if _callee("integral", lookup) is functions.integral:
                return functions.along_plan(lambda names: wrap(_evaluate(inside, reading(names, lookup))))
            case ast.Call(ast.Name(id="integral")) if _callee("integral", lookup) is functions.integral:
                raise InputError("integral takes one expression. For a part of the cycle, multiply by (t < delay).")
            case ast.Call(ast.Name(id=name), args):
                return _callee(name, lookup)(*map(walk, args))
            case ast.List(elts):
                return wrap([walk(entry) for entry in elts])
            case ast.Slice(lower, upper, stride):
                return slice(*(None if end is None else int(walk(end)) for end in (lower, upper, stride)))
            case ast.Tuple(elts):
                return tuple(map(walk, elts))
            case ast.Subscript(value, index):
                return wrap(walk(value))[walk(index)]

    return walk(root)


def reading(given: Mapping[str, Expr], lookup: Lookup) -> Lookup:
    """Names at one moment: the `given` ones come first, and a law that is named without arguments is read at them."""

    def inner(name: str) -> object:
        if name in given:
            return given[name]
        found = lookup(name)
        return found if name.endswith("()") or not hasattr(found, "read_at") else found.read_at(given)

    return inner


def _chain(sides: list[Expr], ops: list[ast.cmpop]) -> Expr:
    relations = [_OPERATORS[type(op)](a, b) for a, op, b in zip(sides, ops, sides[1:], strict=False)]
    if len(relations) == 2:  # in `low <= x <= high`, both ends are right-hand sides
        mirror = {ast.Lt: operator.gt, ast.LtE: operator.ge, ast.Gt: operator.lt, ast.GtE: operator.le}
        relations[0] = mirror.get(type(ops[0]), operator.eq)(sides[1], sides[0])
    return reduce(operator.and_, relations)


def _callee(name: str, lookup: Lookup) -> Callable[..., object]:
    if name in FUNCTIONS:
        return FUNCTIONS[name]
    try:
        found = lookup(name + "()")
    except InputError:
        found = None
    if not callable(found) and name not in _UNRESERVED:
        raise InputError(f"unknown function {brief(name)}. {suggestion(name, FUNCTIONS | _UNRESERVED)}")
    return found if callable(found) else _UNRESERVED[name]
