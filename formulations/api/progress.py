"""One line on the terminal that says a long solve is alive: its time, what it is doing and its best cost.

A thread draws the line, since the solve may be inside a native call. The thread ends with the solve, so a
study that follows can still fork its workers. Where nobody is watching, there is no thread at all.
"""

from __future__ import annotations

import os
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from typing import TextIO

from formulations.errors import printable
from formulations.solvers.clock import Clock

_QUIET_SECONDS = 2.0
_REDRAW_SECONDS = 0.25
_hidden = ContextVar("hidden", default=False)


@contextmanager
def hidden() -> Iterator[None]:
    """Solves within show nothing, because their caller reports progress itself."""
    token = _hidden.set(True)
    try:
        yield
    finally:
        _hidden.reset(token)


@contextmanager
def shown(clock: Clock) -> Iterator[None]:
    """Shows the clock on standard error once the block has taken two seconds, and clears it at the end."""
    if not _watched():
        yield
        return
    ended = threading.Event()
    drawing = threading.Thread(target=_draw, args=(clock, sys.stderr, ended), name="epq-progress", daemon=True)
    try:
        drawing.start()
        yield
    finally:
        ended.set()
        if drawing.is_alive():
            drawing.join()


def _watched() -> bool:
    """Whether this solve has a terminal to itself. A pool's threads and processes share theirs."""
    if _hidden.get() or threading.current_thread() is not threading.main_thread():
        return False
    if (pools := sys.modules.get("multiprocessing")) and pools.parent_process() is not None:
        return False
    try:
        return sys.stderr.isatty()
    except (AttributeError, ValueError):  # there is no standard error, or it is closed
        return False


def _draw(clock: Clock, terminal: TextIO, ended: threading.Event) -> None:
    if ended.wait(_QUIET_SECONDS):
        return
    clock.wants_incumbents, width = True, 0
    with suppress(OSError, ValueError):  # a terminal that has gone must not disturb the solve
        while not width or not ended.wait(_REDRAW_SECONDS):
            line = _line(clock)[: _columns(terminal) - 1]
            terminal.write(f"\r{line:{width}}")
            terminal.flush()
            width = max(len(line), 1)
        terminal.write(f"\r{'':{width}}\r")
        terminal.flush()


def _line(clock: Clock) -> str:
    parts = [f"Solving: {clock.elapsed:.0f} s" + (f" of {clock.limit:g}" if clock.limit else "")]
    if clock.last_report:
        parts.append(printable(" ".join(clock.last_report.split())))
    if clock.best_cost is not None:
        parts.append(f"best cost {clock.best_cost:.8g}")
    return ", ".join(parts)


def _columns(terminal: TextIO) -> int:
    try:
        return os.get_terminal_size(terminal.fileno()).columns or 80
    except (OSError, ValueError):
        return 80
