"""Lets Ctrl-C through while a native call runs, such as a large symbolic Hessian or a solver.

Python runs signal handlers in the main thread alone, and only between instructions. So a call that may be long is
made in another thread, while the main one waits for it. CasADi and HiGHS release the interpreter's lock meanwhile. A
thread cannot be killed: a call that does not heed `interrupted` runs on, and the next solve waits for it.
"""

from __future__ import annotations

import atexit
import ctypes
import os
import signal
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, wait
from contextvars import copy_context
from functools import cache
from typing import Generic, TypeVar

from formulations.errors import SolverError

T = TypeVar("T")

_GRACE = 1.0  # seconds in which an interrupted call may still end in good order
_SLICE = 0.1  # seconds; a signal may be delivered to the other thread, and then does not end a wait
_PATIENCE = 30.0  # seconds for which a solve waits for an interrupted call


@cache
def _core_finder() -> Callable[[], int] | None:
    """What tells a thread which core it is on, where threads may choose theirs: on Linux, unless a sandbox refuses."""
    try:
        os.sched_setaffinity(0, os.sched_getaffinity(0))
        return ctypes.CDLL(None).sched_getcpu
    except (AttributeError, OSError):
        return None


class _Call(threading.Thread, Generic[T]):
    def __init__(self, call: Callable[[], T]) -> None:
        super().__init__(name="epq-long-call", daemon=True)
        self.call, self.context, self.outcome, self.interrupted = call, copy_context(), Future[T](), False
        self.cores = os.sched_getaffinity(0) if _core_finder() else set()

    def start(self) -> None:
        """On the caller's core, whose caches hold the data. On another, a short solve takes half as long again."""
        if (find := _core_finder()) and (core := find()) in self.cores:
            os.sched_setaffinity(0, {core})  # a new thread inherits this
        super().start()

    def run(self) -> None:
        try:
            if self.cores:
                os.sched_setaffinity(0, self.cores)
            self.outcome.set_result(self.context.run(self.call))
        except BaseException as error:
            self.outcome.set_exception(error)

    def ends_within(self, seconds: float) -> bool:
        """An interrupted `join` may take a thread for ended, so this joins only once the call has returned."""
        if ended := bool(wait([self.outcome], seconds).done):
            self.join()  # a study forks its workers only if no other thread is left
        return ended


def hears_signals() -> bool:
    """Whether any handler, such as Ctrl-C's or an alarm's, would run in this thread. In a worker process, none does."""
    in_main_thread = threading.get_ident() == threading.main_thread().ident
    return in_main_thread and any(callable(signal.getsignal(number)) for number in signal.Signals)


def interruptibly(call: Callable[[], T], *, long: bool = True) -> T:
    """What `call` gives or raises, unless a signal handler raises first. One that is not `long` is simply made."""
    if not (long and hears_signals()):
        return call()
    thread = _Call(call)
    try:
        thread.start()
        while not thread.ends_within(_SLICE):
            pass
    except BaseException:
        thread.interrupted = True
        thread.ends_within(_GRACE)
        raise
    finally:
        if thread.cores:
            os.sched_setaffinity(0, thread.cores)
    return thread.outcome.result()


def interrupted() -> bool:
    """Whether nobody waits any more for the call that asks, so that it should stop."""
    return isinstance(thread := threading.current_thread(), _Call) and thread.interrupted


def _left_running() -> list[_Call[object]]:
    return [thread for thread in threading.enumerate() if isinstance(thread, _Call) and thread.interrupted]


def wait_for_interrupted(pulse: Callable[[], None]) -> None:
    """Return once no interrupted call is running. It may hold a solver's buffers, or a lock that a fork would copy."""
    deadline = time.monotonic() + _PATIENCE
    while running := _left_running():
        if time.monotonic() > deadline:
            raise SolverError(
                "a call that Ctrl-C could not stop is still running in this process. Try again later, or restart "
                "Python. A solve with a time_limit leaves no such call behind."
            )
        pulse()
        running[0].ends_within(_SLICE)


@atexit.register
def _exit_without_waiting() -> None:
    if not _left_running():
        return
    try:
        libc = ctypes.CDLL(None)
        libc.on_exit(libc["_exit"], None)  # before the C++ destructors, which would free what the call is using
        libc.signal(signal.SIGABRT, libc.pause)  # a call that returns while Python shuts down would abort it
    except (AttributeError, OSError, TypeError):  # only glibc has `on_exit`
        for thread in _left_running():
            thread.ends_within(_PATIENCE)
