"""Ties a child process to its parent, so that no solve runs on after whoever asked for it has gone."""

from __future__ import annotations

import os
import signal
import sys
import threading
from collections.abc import Callable

_PR_SET_PDEATHSIG = 1


def end_with_parent(parent: int, wait_for_its_end: Callable[[], object] | None = None) -> None:
    """Call this first in a child of the process with the id `parent`.

    Linux kills the child when the thread that started it ends, even by SIGKILL and even if the child is in
    native code. Elsewhere a thread of the child calls `wait_for_its_end`, and then exits.
    """
    if sys.platform == "linux":
        import ctypes

        if ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, ctypes.c_ulong(signal.SIGKILL)) == 0:
            if os.getppid() != parent:  # it ended before we asked
                os._exit(1)
            return
    if wait_for_its_end is not None:
        threading.Thread(target=_exit_after, args=[wait_for_its_end], daemon=True).start()


def _exit_after(wait: Callable[[], object]) -> None:
    try:
        wait()
    finally:
        os._exit(1)


def ending(code: int) -> str:
    """How a process ended, in words, from an exit code that is negative for a signal."""
    return f"exit code {code}" if code >= 0 else (signal.strsignal(-code) or f"signal {-code}").lower()
