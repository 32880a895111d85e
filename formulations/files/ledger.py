"""The files that this process has read as input, so that no result is ever written over one.

Every read passes through `text.open_bytes`, which notes the file here, and every write asks here first.
Files are compared by identity, so another spelling of a path, or a link to it, is recognised too.
"""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path

from formulations.errors import InputError

_read: set[str] = set()
_noting = ContextVar("noting", default=True)


def note_read(path: Path) -> None:
    if _noting.get():
        _read.add(os.path.realpath(path))


def files_read() -> list[Path]:
    """For a worker to tell its parent."""
    return [*map(Path, _read)]


@contextmanager
def only_looking() -> Iterator[None]:
    """Files opened within are inspected, and do not become inputs."""
    token = _noting.set(False)
    try:
        yield
    finally:
        _noting.reset(token)


def require_not_read(path: Path) -> None:
    """Raise if writing to `path` would destroy an input."""
    if not os.path.exists(path):  # noqa: PTH110 - Path.exists raises for a name that is too long
        with suppress(ValueError):
            _read.discard(os.path.realpath(path))  # an input that was deleted frees its name
        return
    for source in tuple(_read):
        with suppress(OSError):
            if path.samefile(source):
                raise InputError(
                    f"Cannot write {path}: it was read as input, which would be lost. Choose another name."
                )
