"""Ends a program that has not heeded Ctrl-C, because its main thread is inside a long native call.

Python runs a signal handler only between instructions, but it writes the signal's number to a wake-up socket at
once. A thread waits there. This suits the command, which is about to exit anyway, and not a user's script.
"""

from __future__ import annotations

import _thread
import os
import signal
import socket
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress

_GRACE = 1.5  # seconds in which the program may stop in good order


@contextmanager
def exit_on_unheeded_interrupt(message: str, code: int) -> Iterator[None]:
    """If the block runs on after Ctrl-C, write the message to standard error and exit with the code."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    signals, wake_up = socket.socketpair()
    wake_up.setblocking(False)
    ended = threading.Event()
    with wake_up:
        before = signal.set_wakeup_fd(wake_up.fileno(), warn_on_full_buffer=False)
        try:
            # Unknown to `threading`, so that studies still fork. That is safe: it holds no lock while it waits.
            _thread.start_new_thread(_watch, (signals, ended, message, code))
            yield
        finally:
            ended.set()
            signal.set_wakeup_fd(before)


def _watch(signals: socket.socket, ended: threading.Event, message: str, code: int) -> None:
    with signals:
        while signal.SIGINT not in (numbers := signals.recv(64)):
            if not numbers:
                return
    if not ended.wait(_GRACE):
        with suppress(OSError):
            os.write(2, f"\n{message}\n".encode())
        os._exit(code)
