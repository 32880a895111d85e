"""What a user's function reads besides its arguments, as plain data that a fingerprint can hash.

A cost function may look up a price in a dict, call a helper or read an object's attribute. All that the user's own
code can reach is followed; libraries are known by name alone.
"""

from __future__ import annotations

import dataclasses
import sys
import sysconfig
from collections import deque
from collections.abc import Iterator, Mapping, Sequence, Set
from datetime import date, time, timedelta
from functools import partial
from numbers import Number
from pathlib import Path, PurePath
from types import CodeType, FunctionType, MethodType, ModuleType, SimpleNamespace

import numpy as np

from formulations.tables.cells import is_pandas

_PLAIN = Number | str | bytes | None | range | date | time | timedelta | PurePath
_LIBRARIES = (*(sysconfig.get_path(kind) for kind in ("stdlib", "purelib", "platlib")), str(Path(__file__).parents[1]))


def captured(value: object) -> object:
    """Nested lists and text, equal in any process if the value and all that it refers to are."""
    return _Walk().describe(value)


def is_users(value: object) -> bool:
    """Whether a function, class or module was written by the user, and not installed."""
    module = value if isinstance(value, ModuleType) else sys.modules.get(getattr(value, "__module__", None) or "")
    if module is None or module.__name__ == "__main__":
        return True
    file = getattr(module, "__file__", None)
    return bool(file) and not str(file).startswith(_LIBRARIES)


def _names(code: CodeType) -> Iterator[str]:
    """The globals and attributes that some code names, in its comprehensions and inner functions too."""
    yield from code.co_names
    for inner in code.co_consts:
        yield from _names(inner) if isinstance(inner, CodeType) else ()


class _Walk:
    def __init__(self) -> None:
        self._met: dict[tuple[int, tuple[str, ...]], object] = {}  # holds each, so that its id is not used again

    def describe(self, value: object, names: tuple[str, ...] = ()) -> object:
        """`names` are the attributes that may be read from a module."""
        if isinstance(value, _PLAIN):
            return repr(value)
        if isinstance(value, list | tuple) and all(isinstance(entry, _PLAIN) for entry in value):
            return [*map(repr, value)]
        if (key := (id(value), names * isinstance(value, ModuleType))) in self._met:
            return "again"
        self._met[key] = value
        return [self.describe(part, names) for part in self._parts(value, names)]

    def _parts(self, value: object, names: tuple[str, ...]) -> Sequence[object]:
        if isinstance(value, Mapping):
            return list(value.items())
        if isinstance(value, Set):
            return sorted(repr(captured(entry)) for entry in value)
        if isinstance(value, list | tuple | deque):
            return list(value)
        if isinstance(value, np.ndarray | np.generic):
            return [value.tolist()]
        if is_pandas(value, "DataFrame") or is_pandas(value, "Series"):
            return [value.to_csv()]  # type: ignore[attr-defined]
        if isinstance(value, CodeType):
            return [value.co_code, value.co_consts, value.co_names]
        if isinstance(value, partial):
            return [value.func, value.args, value.keywords]
        if isinstance(value, MethodType):
            return [value.__func__, value.__self__]
        if isinstance(value, staticmethod | classmethod | property):
            return [value.fget if isinstance(value, property) else value.__func__]
        if isinstance(value, FunctionType | type | ModuleType):
            return self._definition(value, names) if is_users(value) else [value.__name__]
        return self._attributes(value)

    def _definition(self, value: FunctionType | type | ModuleType, names: tuple[str, ...]) -> list[object]:
        if isinstance(value, ModuleType):
            return [vars(value)[name] for name in names if name in vars(value)]
        if isinstance(value, type):
            members = [member for name, member in vars(value).items() if name[0] != "_" or name == "__call__"]
            return [*members, *value.__bases__]
        names = tuple(dict.fromkeys(_names(value.__code__)))
        used = [value.__globals__[name] for name in names if name in value.__globals__]
        for cell in value.__closure__ or ():
            try:
                used.append(cell.cell_contents)
            except ValueError:  # a name that is not assigned yet
                continue
        return [value.__code__, value.__defaults__, value.__kwdefaults__, self.describe(used, names)]

    def _attributes(self, value: object) -> list[object]:
        kind = type(value)
        if hasattr(value, "__wrapped__"):  # a cached function
            return [value.__wrapped__]
        if not is_users(kind) and not isinstance(value, SimpleNamespace):
            # An interpolant, say, is known by its numbers.
            numbers = (v for v in getattr(value, "__dict__", {}).values() if isinstance(v, np.ndarray))
            return [kind.__qualname__, *numbers]
        if dataclasses.is_dataclass(value):
            return [kind, *(getattr(value, field.name) for field in dataclasses.fields(value))]
        slots = [getattr(value, name, None) for name in getattr(kind, "__slots__", ())]
        return [kind, getattr(value, "__dict__", None), *slots]
