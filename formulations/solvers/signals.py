"""Carries what a signal handler raises, such as Ctrl-C's `KeyboardInterrupt`, safely past native code.

Python runs a handler wherever it next can, and that may be inside a library's wrapper. CasADi's wrappers then
swallow the exception or turn it into another, IPOPT turns it into a status, and cyipopt crashes. Within `guarded`
the exception is also remembered, and it is raised again at the next `check` and at the end of the block,
whatever became of it meanwhile. Handlers run in the main thread alone, so other threads need none of this.
"""

from __future__ import annotations

import _signal  # type: ignore[import-not-found]  # `signal` without its conversions to enums, at a tenth of the cost
import os
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import ContextDecorator, contextmanager
from types import FrameType

_SIGNALS = tuple(signal.Signals)


class _State(threading.local):
    depth = 0  # of guarded blocks
    deferring = False
    replaced: tuple[tuple[int, _Remembering], ...] = ()
    raised: BaseException | None = None


_state = _State()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=lambda: vars(_state).clear())


class _Remembering:
    """A signal handler that remembers what the one it replaces raises."""

    def __init__(self, handler: Callable[[int, FrameType | None], object]) -> None:
        self.handler = handler

    def __call__(self, number: int, frame: FrameType | None) -> None:
        try:
            self.handler(number, frame)
        except BaseException as error:
            if not _state.depth:
                raise
            _state.raised = error
            # Raising within this module's own code would leave a block half entered or half left.
            if not (_state.deferring or (frame is not None and frame.f_globals is globals())):
                raise


class guarded(ContextDecorator):
    """If a handler raises within the block, the block ends with that exception. It nests, and it decorates."""

    def __enter__(self) -> None:
        if not _state.depth and threading.current_thread() is threading.main_thread():
            handlers = zip(_SIGNALS, map(_signal.getsignal, _SIGNALS), strict=True)
            _state.replaced = tuple((number, _Remembering(old)) for number, old in handlers if callable(old))
            for number, ours in _state.replaced:
                _signal.signal(number, ours)
        _state.depth += 1

    def __exit__(self, *_: object) -> None:
        outer = max(_state.depth - 1, 0)  # a fork starts again from 0
        try:
            if not outer:
                for number, ours in _state.replaced:
                    if _signal.getsignal(number) is ours:  # a handler may have put another in its place
                        _signal.signal(number, ours.handler)
            check()
        finally:  # no calls here, since a restored handler could raise at one
            _state.depth = outer
            if not outer:
                _state.raised, _state.replaced = None, ()


@contextmanager
def deferred() -> Iterator[None]:
    """As `guarded`, but nothing is raised before the end. The block should stop once it is `interrupted`."""
    with guarded():
        before, _state.deferring = _state.deferring, True
        try:
            yield
        finally:
            _state.deferring = before


def interrupted() -> bool:
    return _state.raised is not None


def check() -> None:
    """Raise what a handler has raised, in case a library lost it."""
    if _state.raised is not None:
        raise _state.raised from None
