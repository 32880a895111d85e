"""What each name means in an expression: a number, a symbol, a law or another expression.

Parameters may be defined in terms of one another, in any order. A scope therefore resolves a name on first use and
keeps the result. An unknown name or a circular definition is an InputError.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from formulations.errors import InputError, brief, nearest, suggestion
from formulations.modelling.algebra import Value, wrap
from formulations.modelling.expressions import Formula
from formulations.modelling.laws import Law, SymbolicLaw

LAW_ARGUMENTS = ("t", "stock", "wait")  # which no user can declare
_SLIP = 0.85  # how like a known name an unknown one must be to count as mistyped


class UnknownNameError(InputError):
    """An expression uses a name that its scope lacks."""


class UndeclaredNameError(UnknownNameError):
    """The unknown name is no slip for a known one, so a script may yet declare it."""


@dataclass(frozen=True)
class Named:
    """A user's cost or quantity, to which their other rules may refer. A Python function is passed the scope."""

    rule: Formula


class Scope:
    """Names as attributes: the `p` of a model's equations, and the `q` of a user's constraint or cost.

    What a name gives depends on the model's declaration: usually an `Expr`, a `SymbolicLaw` or None.
    """

    def __init__(self, definitions: Mapping[str, object], factors: Mapping[str, Value] | None = None) -> None:
        self._definitions, self._factors = dict(definitions), factors or {}
        self._values: dict[str, object] = {}  # resolved names, and hidden ones
        self._pending: set[str] = set()
        self._read: set[str] = set()

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        return self[name]

    def __dir__(self) -> list[str]:
        return sorted(name for name in self._definitions if not name.startswith("_"))

    def __getitem__(self, name: str) -> Any:
        self._read.add(name)
        if name not in self._values:
            if name not in self._definitions:
                slip = name in LAW_ARGUMENTS or nearest(name, self._definitions, _SLIP)
                error = UnknownNameError if slip else UndeclaredNameError
                raise error(f"unknown name {brief(name)}. {self._advice(name)}")
            if name in self._pending:
                raise InputError(f"{name} is defined by itself. Write it out.")
            self._pending.add(name)
            try:
                self._values[name] = self._resolve(name, self._definitions[name])
            finally:
                self._pending.discard(name)
        return self._values[name]

    def _advice(self, name: str) -> str:
        if "average_stock" in self and nearest(name, ["stock"], _SLIP):
            return "`stock` is known inside integral(...). Outside it, use peak_stock or average_stock."
        return suggestion(name, dir(self))

    def __call__(self, name: str) -> object:
        """The value of a name in an expression; `name()` asks for it as a function."""
        value = self[name.removesuffix("()")]
        if value is None:
            raise InputError(f"{name} is not set in this problem. Set it, or leave it out.")
        return value

    def __or__(self, more: Mapping[str, object]) -> Scope:
        return Scope({**{name: self[name] for name in self._definitions}, **more}).with_hidden(self._values)

    def __contains__(self, name: str) -> bool:
        return name in self._definitions

    def names(self, rule: Formula) -> bool:
        """Whether this rule is what one of the names stands for."""
        return any(isinstance(each, Named) and each.rule is rule for each in self._definitions.values())

    def newly_read(self) -> set[str]:
        """The names that were looked up since the last call."""
        read, self._read = self._read, set()
        return read

    def with_hidden(self, values: Mapping[str, object]) -> Scope:
        """Add names that work, but that no message suggests."""
        self._values |= {name: value for name, value in values.items() if name not in self._definitions}
        return self

    def _resolve(self, name: str, definition: object) -> object:
        if isinstance(definition, Law):
            return SymbolicLaw(definition, self._factors.get(name, definition.factor), self)
        if isinstance(definition, Formula):
            return definition.evaluate(self)
        if isinstance(definition, Named):
            return wrap(definition.rule.evaluate(self, self))
        if isinstance(definition, np.ndarray):
            return wrap(definition)
        if isinstance(definition, list):
            return wrap([self._resolve(name, entry) for entry in definition])
        return definition
