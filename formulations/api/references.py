"""Pickling for a forked process, which names what the fork already holds in place of copying it.

A lambda cannot be pickled, and a function pickled by name may since have been redefined. Both are right when sent
by identity. So are the laws and tables, which then keep what has been worked out about them.
"""

from __future__ import annotations

import io
import pickle
from collections.abc import Callable
from contextlib import suppress

from formulations.modelling.model import Model

_LIBRARIES = {"formulations", "numpy", "ast", "builtins", "copyreg", "datetime"}  # whose names keep their meaning


class References:
    """The objects within `value`, by identity. Make it before the fork, and keep it on both sides."""

    def __init__(self, value: object) -> None:
        self._known: dict[int, object] = {}
        with suppress(Exception):  # what could not be read is sent by value, or else refused
            _Pickler(io.BytesIO(), self._known, learning=True).dump(value)

    def dumps(self, value: object) -> bytes:
        """Raises PicklingError if the value holds code of the user's that the fork has not seen."""
        try:
            _Pickler(stream := io.BytesIO(), self._known, learning=False).dump(value)
        except (TypeError, AttributeError, RecursionError) as error:
            raise pickle.PicklingError(str(error)) from None
        return stream.getvalue()

    def loads(self, data: bytes) -> object:
        return _Unpickler(data, self._known).load()


def _reference(identity: int) -> object:
    """Stands in a pickle for the look-up that `_Unpickler` supplies."""
    raise NotImplementedError


def _is_code(value: object) -> bool:
    """Whether this is a model, or a function or class that its name might not bring back."""
    library = str(getattr(value, "__module__", "")).partition(".")[0] in _LIBRARIES
    named = "<" not in str(getattr(value, "__qualname__", ""))
    return isinstance(value, Model) or (callable(value) and not (library and named))


class _Pickler(pickle.Pickler):
    def __init__(self, stream: io.BytesIO, known: dict[int, object], *, learning: bool) -> None:
        super().__init__(stream, protocol=4)
        self.known, self.learning = known, learning

    def reducer_override(self, value: object) -> tuple[Callable[[int], object], tuple[int]]:
        if value is _reference:
            return NotImplemented
        if self.learning:
            self.known[id(value)] = value
            return (_reference, (id(value),)) if _is_code(value) else NotImplemented
        if id(value) in self.known:
            return _reference, (id(value),)
        if _is_code(value):
            raise pickle.PicklingError(f"{value!r} is newer than the fork")
        return NotImplemented


class _Unpickler(pickle.Unpickler):
    def __init__(self, data: bytes, known: dict[int, object]) -> None:
        super().__init__(io.BytesIO(data))
        self.known = known

    def find_class(self, module: str, name: str) -> object:
        if (module, name) == (__name__, "_reference"):
            return self.known.__getitem__
        return super().find_class(module, name)
