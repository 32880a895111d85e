"""Standard output and error that outlive their reader.

`epq sweep ... --output x.csv | head` closes the pipe early. What was meant for it is then dropped and the command
goes on, so that its files are written and its exit code says how the work went.
"""

from __future__ import annotations

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout, suppress
from typing import Any, TextIO, cast


class _Surviving:
    """A text stream that takes a closed pipe for the null device."""

    def __init__(self, stream: TextIO) -> None:
        self._stream = stream

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def write(self, text: str) -> int:
        with self._unread():
            self._stream.write(text)
        return len(text)

    def flush(self) -> None:
        with self._unread():
            self._stream.flush()

    @contextmanager
    def _unread(self) -> Iterator[None]:
        try:
            yield
        except BrokenPipeError:
            with suppress(OSError, ValueError), open(os.devnull, "wb") as null:  # noqa: PTH123
                os.dup2(null.fileno(), self._stream.fileno())  # or Python would fail on flushing it at exit


@contextmanager
def surviving_closed_pipes() -> Iterator[None]:
    out, err = (cast(TextIO, _Surviving(stream)) for stream in (sys.stdout, sys.stderr))
    with redirect_stdout(out), redirect_stderr(err):
        try:
            yield
        finally:
            with suppress(OSError):  # a full disk has been reported by the write that met it
                out.flush()
