"""Lets Ctrl-C through while a native call runs, such as a large symbolic Hessian or a factorisation.

Python runs signal handlers in the main thread alone, and only between instructions. So a call that may be long is
made in another thread, while the main one waits for it. CasADi releases the interpreter's lock meanwhile. A thread
cannot be killed: a call that does not heed `interrupted` runs on, and the next solve waits for it.
"""

from __future__ import annotations

import atexit
import ctypes
import signal
import threading
from collections.abc import Callable
from concurrent.futures import Future, wait
from typing import Generic, TypeVar

T = TypeVar("T")

LARGE = 5000  # variables of an NLP, or operations of an expression. On fewer, a thread would show in the time.
_GRACE = 1.0  # seconds in which an interrupted call may still end in good order
_SLICE = 0.1  # seconds; a signal may be delivered to the other thread, and then does not end a wait


class _Call(threading.Thread, Generic[T]):
    def __init__(self, call: Callable[[], T]) -> None:
        super().__init__(name="epq-long-call", daemon=True)
        self.call, self.outcome, self.interrupted = call, Future[T](), False

    def run(self) -> None:
        try:
            self.outcome.set_result(self.call())
        except BaseException as error:
            self.outcome.set_exception(error)

    def wait(self, pulse: Callable[[], None] = lambda: None) -> None:
        while not wait([self.outcome], _SLICE).done:
            pulse()
        self.join()  # a study forks its workers only if no other thread is left


def may_be_long(size: int) -> bool:
    """Whether a call of this size could keep a Ctrl-C waiting."""
    in_main_thread = threading.current_thread() is threading.main_thread()
    return size >= LARGE and in_main_thread and callable(signal.getsignal(signal.SIGINT))


def interruptibly(call: Callable[[], T], size: int) -> T:
    """What `call` gives or raises, unless a signal handler raises first."""
    if not may_be_long(size):
        return call()
    thread = _Call(call)
    try:
        thread.start()
        thread.wait()
    except BaseException:
        thread.interrupted = True
        if wait([thread.outcome], _GRACE).done:
            thread.join()
        raise
    return thread.outcome.result()


def interrupted() -> bool:
    """Whether nobody waits any more for the call that asks, so that it should stop."""
    return isinstance(thread := threading.current_thread(), _Call) and thread.interrupted


def _left_running() -> list[_Call[object]]:
    return [thread for thread in threading.enumerate() if isinstance(thread, _Call) and thread.interrupted]


def wait_for_interrupted(pulse: Callable[[], None] = lambda: None) -> None:
    """Return once no interrupted call is running. It may hold a solver's buffers, or a lock that a fork would copy."""
    for thread in _left_running():
        thread.wait(pulse)


@atexit.register
def _exit_without_waiting() -> None:
    if not _left_running():
        return
    try:
        libc = ctypes.CDLL(None)
        libc.on_exit(libc["_exit"], None)  # before the C++ destructors, which would free what the call is using
        libc.signal(signal.SIGABRT, libc.pause)  # a call that returns while Python shuts down would abort it
    except (AttributeError, OSError, TypeError):  # only glibc has `on_exit`
        wait_for_interrupted()
