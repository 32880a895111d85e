"""Lets Ctrl-C through while a native call runs, such as a large symbolic Hessian or a solver.

Python runs signal handlers in the main thread alone, and only between instructions. So a call that may be long is
made in a helper thread, while the main one waits for it. CasADi and HiGHS release the interpreter's lock meanwhile. A
thread cannot be killed: a call that does not heed `interrupted` runs on, and the next solve waits for it.
"""

from __future__ import annotations

import atexit
import ctypes
import math
import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar, copy_context
from functools import partial
from queue import Empty, SimpleQueue
from typing import Any, TypeVar

from formulations.errors import SolverError

T = TypeVar("T")

_LARGE = 5000  # variables of an NLP, or operations of an expression. A smaller build ends in a moment.
_GRACE = 1.0  # seconds in which an interrupted call may still end in good order
_SLICE = 0.1  # seconds; a signal may be delivered to the other thread, and then does not end a wait
_PATIENCE = 30.0  # seconds for which a solve waits for an interrupted call


class _Helper(threading.Thread):
    def __init__(self) -> None:
        super().__init__(name="epq-long-call", daemon=True)
        self._calls: SimpleQueue[Callable[[], object] | None] = SimpleQueue()
        self._outcomes: SimpleQueue[tuple[Any, BaseException | None]] = SimpleQueue()
        self.interrupted = False

    def run(self) -> None:
        for call in iter(self._calls.get, None):
            try:
                self._outcomes.put((call(), None))
            except BaseException as error:
                self._outcomes.put((None, error))

    def outcome_of(self, call: Callable[[], T]) -> tuple[T, BaseException | None]:
        if self.ident is None:
            self.start()
        self._calls.put(partial(copy_context().run, call))
        while True:
            with suppress(Empty):
                return self._outcomes.get(timeout=_SLICE)

    def retire(self) -> None:
        """A study forks its workers only if no other thread is left."""
        self._calls.put(None)
        if self.is_alive():
            self.join(_GRACE)


_IDLE: ContextVar[list[_Helper] | None] = ContextVar("idle", default=None)


@contextmanager
def sharing_a_helper() -> Iterator[None]:
    """The calls within take turns on one thread, since starting one for each would show in a small solve."""
    idle: list[_Helper] = []
    token = _IDLE.set(idle)
    try:
        yield
    finally:
        _IDLE.reset(token)
        for helper in idle:
            helper.retire()


def hears_signals() -> bool:
    """Whether any handler, such as Ctrl-C's or an alarm's, would run in this thread. In a worker process, none does."""
    in_main_thread = threading.get_ident() == threading.main_thread().ident
    return in_main_thread and any(callable(signal.getsignal(number)) for number in signal.Signals)


def interruptibly(call: Callable[[], T], size: float = math.inf) -> T:
    """What `call` gives or raises, unless a signal handler raises first.

    A build's time follows from its `size`. A solver has none to give, since it can hang on the smallest problem.
    """
    if size < _LARGE or not hears_signals():
        return call()
    idle = _IDLE.get()
    helper = idle.pop() if idle else _Helper()
    try:
        value, error = helper.outcome_of(call)
    except BaseException:
        helper.interrupted = True
        raise
    finally:
        if idle is None or helper.interrupted:
            helper.retire()
        else:
            idle.append(helper)
    if error is not None:
        raise error
    return value


def interrupted() -> bool:
    """Whether nobody waits any more for the call that asks, so that it should stop."""
    return isinstance(thread := threading.current_thread(), _Helper) and thread.interrupted


def _left_running() -> list[_Helper]:
    return [thread for thread in threading.enumerate() if isinstance(thread, _Helper) and thread.interrupted]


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
        running[0].join(_SLICE)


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
            thread.join(_PATIENCE)
