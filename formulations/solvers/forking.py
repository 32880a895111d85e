"""A forked copy of this process, with a connection to it, that can be killed at any moment.

A fork starts in milliseconds and already has the user's lambdas and every build, none of which can be pickled.
The copy is cut off from what it must not share: signal handlers, other processes' pipes, and the clean-up
that belongs to the parent. `os.fork` is used directly, as `multiprocessing` denies children to a daemonic worker.
"""

from __future__ import annotations

import gc
import os
import signal
import stat
import warnings
import weakref
from collections.abc import Callable
from contextlib import suppress
from multiprocessing.connection import Connection, Pipe
from pathlib import Path

from formulations.errors import SolverError
from formulations.solvers.processes import end_with_parent, ending


class NoForkError(Exception):
    """The system has no room for another process."""


class Fork:
    """Runs `serve` in a child, which ends when this object, the thread that made it, or the process does."""

    def __init__(self, serve: Callable[[Connection], None]) -> None:
        self.connection, theirs = Pipe()
        parent = os.getpid()
        mask = signal.pthread_sigmask(signal.SIG_BLOCK, signal.valid_signals())  # no handler may run in the child
        try:
            with theirs:
                if (child := _fork()) == 0:
                    try:
                        _detach(parent, theirs.fileno())
                        signal.pthread_sigmask(signal.SIG_SETMASK, mask)
                        serve(theirs)
                    finally:
                        os._exit(1)
                self._kill = weakref.finalize(self, _kill, child, parent)
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, mask)

    def kill(self) -> int | None:
        """End the child now. Gives its exit code, which is negative for a signal, if that is known."""
        self.connection.close()
        return self._kill()

    def death(self) -> SolverError:
        """The error for a child that has closed its connection without an answer."""
        how = "" if (code := self.kill()) is None else f" ({ending(code)})"
        return SolverError(f"the solver's process died{how}. Check the memory, or try another method.")


def _fork() -> int:
    with warnings.catch_warnings():
        # Other threads' locks stay locked in the child. It needs none of ours, and writes to streams of its own.
        warnings.filterwarnings("ignore", ".*fork", DeprecationWarning)
        try:
            return os.fork()
        except OSError as error:
            raise NoForkError from error


def _kill(child: int, parent: int) -> int | None:
    if os.getpid() == parent:  # a later fork inherits this object, but not the child
        with suppress(ChildProcessError):  # someone else has collected it, so its id may be another's by now
            ended, status = os.waitpid(child, os.WNOHANG)
            if not ended:
                os.kill(child, signal.SIGKILL)
                status = os.waitpid(child, 0)[1]
            return os.waitstatus_to_exitcode(status)
    return None


def _detach(parent: int, kept: int) -> None:
    end_with_parent(parent)
    gc.freeze()  # the parent's garbage may be a temporary folder that is still its to delete
    signal.set_wakeup_fd(-1)
    for number in signal.Signals:
        if number == signal.SIGINT or callable(signal.getsignal(number)):
            signal.signal(number, signal.SIG_DFL if number == signal.SIGCHLD else signal.SIG_IGN)  # the parent acts
    # Whoever reads a pipe waits until every copy of its other end is closed. The numbers stay in use,
    # since Python objects here still own them.
    nothing = os.open(os.devnull, os.O_RDWR)
    with suppress(FileNotFoundError):
        for descriptor in {int(entry.name) for entry in Path("/proc/self/fd").iterdir()} - {1, 2, kept}:
            with suppress(OSError):
                if stat.S_IFMT(os.fstat(descriptor).st_mode) in (stat.S_IFIFO, stat.S_IFSOCK):
                    os.dup2(nothing, descriptor, inheritable=False)
