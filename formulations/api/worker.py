"""Solves in a forked worker process, so that a time limit and Ctrl-C hold whatever native call is running.

The caller only waits. It hears of each better plan as it is found, and kills the worker if that overruns the limit.
A worker serves one family of problems and stays for the next solve, so that its builds are kept and a sweep with
a time limit costs little more than one without. It ends with its family, its thread or its parent.
"""

from __future__ import annotations

import io
import itertools
import pickle
import sys
import threading
import traceback
from collections import OrderedDict
from collections.abc import Callable
from dataclasses import dataclass, fields
from enum import Enum, auto
from functools import partial
from multiprocessing.connection import Connection
from os import getpid
from pathlib import Path
from typing import Any, cast
from weakref import WeakKeyDictionary

import numpy as np

from formulations.api import methods
from formulations.api.references import References
from formulations.collocation.fitting import Accuracy, Fit
from formulations.errors import EPQError
from formulations.files.ledger import files_read, note_read
from formulations.local.candidate import Candidate
from formulations.local.settings import Settings
from formulations.modelling.cache import ONE_AT_A_TIME, FormulationCache
from formulations.modelling.formulation import Variant
from formulations.modelling.specification import Specification
from formulations.results.solution import Solution
from formulations.solvers.clock import Clock
from formulations.solvers.forking import Fork

_GRACE = 0.5  # seconds past the limit in which a worker may stop by itself, and so keep its builds
_WORKERS = 3  # kept by each thread, for the families that it solved last
_OPTIMA = 32  # kept by each worker, to start from
_tickets = itertools.count()


@dataclass(frozen=True)
class RemoteOptimum:
    """An optimum that stayed in a worker. Its mesh cannot travel, so this holds its numbers and a ticket for it."""

    ticket: int
    variant: Variant
    numbers: dict[str, Any]  # the fields of a Candidate, but for its fit and its origin

    def rebuilt(self, spec: Specification, cache: FormulationCache) -> Candidate:
        """With a mesh fitted here. The multipliers are still those of the worker's mesh."""
        with ONE_AT_A_TIME, np.errstate(all="ignore"):
            fit = Fit(cache.formulation(spec, self.variant), self.numbers["point"], Accuracy())
        return Candidate(fit=fit, **self.numbers)


@dataclass(frozen=True)
class _Request:
    spec: Specification
    settings: Settings
    price: bool
    began: float  # on the system's monotonic clock, which both processes read
    ticket: int  # for this solve's optimum
    warm: int | None  # the ticket of the optimum to start from


class _News(Enum):
    """What a worker sends, each with one value."""

    REPORT = auto()
    INCUMBENT = auto()
    STDOUT = auto()
    STDERR = auto()
    FILE_READ = auto()
    SOLVED = auto()
    RAISED = auto()


_Send = Callable[[_News, object], None]


def solve(
    spec: Specification,
    settings: Settings,
    cache: FormulationCache,
    clock: Clock,
    warm: Candidate | RemoteOptimum | None,
    *,
    price: bool,
) -> tuple[Solution, RemoteOptimum | None]:
    """As `methods.solve`, but it returns or raises within a moment of the clock's limit. Hold ONE_AT_A_TIME."""
    ticket = warm.ticket if isinstance(warm, RemoteOptimum) else None if warm is None else -id(warm)
    request, idle = _Request(spec, settings, price, clock.began, next(_tickets), ticket), _idle.of_this_process()
    # A solver's log may be written from C, to wherever standard output led at the fork.
    worker = None if settings.verbose else idle.pop(cache, None)
    try:
        if worker is None or not worker.accepts(request, warm):
            methods.load(spec, settings)  # once here, and not again in every worker
            worker = _Worker(request, cache, warm if isinstance(warm, Candidate) else None)
        answer = worker.answer(spec, clock)
    except BaseException:
        if worker is not None:
            worker.fork.kill()
        raise
    if settings.verbose:
        worker.fork.kill()
    else:
        idle[cache] = worker
        for oldest in list(idle)[:-_WORKERS]:
            idle.pop(oldest).fork.kill()
    if isinstance(answer, BaseException):
        raise answer
    return answer


class _Worker:
    """The caller's side of one worker, which starts on its first request at once."""

    def __init__(self, request: _Request, cache: FormulationCache, warm: Candidate | None) -> None:
        self.references, self.warm = References(request.spec), warm
        optima = {} if warm is None else {-id(warm): warm}
        self.fork = Fork(partial(_serve, request, cache, self.references, OrderedDict(optima)))

    def accepts(self, request: _Request, warm: Candidate | RemoteOptimum | None) -> bool:
        """Send the request, unless the worker has died or the request holds what only a new fork would have."""
        if isinstance(warm, Candidate) and warm is not self.warm:
            return False
        try:
            self.fork.connection.send_bytes(self.references.dumps(request))
        except (pickle.PicklingError, OSError):
            return False
        return True

    def answer(self, spec: Specification, clock: Clock) -> tuple[Solution, RemoteOptimum | None] | BaseException:
        """What the solve returned or raised. If this itself raises, the worker is of no more use."""
        connection = self.fork.connection
        while True:
            left = 60.0 if clock.limit is None else clock.limit + _GRACE - clock.elapsed
            if left <= 0:
                raise clock.expired()
            try:
                if not connection.poll(min(left, 60.0)):
                    continue
                news, value = connection.recv()
            except (EOFError, ConnectionError):
                raise self.fork.death() from None
            match news:
                case _News.REPORT:
                    clock.report(value)
                case _News.INCUMBENT:
                    clock.offer(_unpacked(value, spec))
                case _News.STDOUT | _News.STDERR:
                    print(value, end="", file=sys.stdout if news is _News.STDOUT else sys.stderr, flush=True)
                case _News.FILE_READ:
                    note_read(value)
                case _News.SOLVED:
                    return _unpacked(value[0], spec), value[1]
                case _News.RAISED:
                    return value


class _Idle(threading.local):
    """Linux ends a worker with the thread that forked it, so each thread keeps its own."""

    process: int | None = None

    def of_this_process(self) -> WeakKeyDictionary[FormulationCache, _Worker]:
        if self.process != getpid():
            self.process, self.workers = getpid(), WeakKeyDictionary[FormulationCache, _Worker]()
        return self.workers


_idle = _Idle()


def _packed(solution: Solution) -> dict[str, Any]:
    """With the form in place of the specification, which the caller has, and which may hold lambdas."""
    return vars(solution) | {"spec": solution.spec.form}


def _unpacked(packed: dict[str, Any], spec: Specification) -> Solution:
    form = packed.pop("spec")
    return Solution(spec=spec if form == spec.form else spec.but(form=form), **packed)


# What follows runs in the worker.


def _serve(
    request: _Request,
    cache: FormulationCache,
    references: References,
    optima: OrderedDict[int, Candidate],
    connection: Connection,
) -> None:
    def send(news: _News, value: object) -> None:
        connection.send((news, value))

    sys.stdout, sys.stderr = _Relay(partial(send, _News.STDOUT)), _Relay(partial(send, _News.STDERR))
    told: set[Path] = set(files_read())
    while True:
        try:
            last: tuple[_News, object] = _News.SOLVED, _solved(request, cache, optima, send)
        except BaseException as error:
            last = _News.RAISED, _portable(error)
        for path in set(files_read()) - told:
            send(_News.FILE_READ, path)
            told.add(path)
        send(*last)
        request = cast(_Request, references.loads(connection.recv_bytes()))


def _solved(
    request: _Request, cache: FormulationCache, optima: OrderedDict[int, Candidate], send: _Send
) -> tuple[dict[str, Any], RemoteOptimum | None]:
    warm = None
    if request.warm is not None and request.warm in optima:
        optima.move_to_end(request.warm)
        warm = optima[request.warm]
    clock = _RelayedClock(request, send)
    solution, best = methods.solve(request.spec, request.settings, cache, clock, warm, price=request.price)
    if best is None:
        return _packed(solution), None
    optima[request.ticket] = best
    if len(optima) > _OPTIMA:
        optima.popitem(last=False)
    numbers = {field.name: getattr(best, field.name) for field in fields(best) if field.name not in ("fit", "origin")}
    return _packed(solution), RemoteOptimum(request.ticket, best.formulation.variant, numbers)


def _portable(error: BaseException) -> BaseException:
    """The error, or the nearest that survives pickling. One that we did not mean to raise keeps its traceback."""
    where = "In the worker process:\n" + "".join(traceback.format_tb(error.__traceback__)).rstrip()
    try:
        error = pickle.loads(pickle.dumps(error))
    except Exception:
        error = RuntimeError(f"{type(error).__name__}: {error}")
    if not isinstance(error, EPQError):
        error.add_note(where)
    return error


class _RelayedClock(Clock):
    """Passes reports and incumbents on at once, since the worker may be killed before it can answer."""

    def __init__(self, request: _Request, send: _Send) -> None:
        super().__init__(request.settings.time_limit)
        self.began, self.enforced, self.wants_incumbents, self._send = request.began, True, True, send

    def report(self, text: str) -> None:
        self._send(_News.REPORT, text)

    def offer(self, solution: Solution) -> None:
        self._send(_News.INCUMBENT, _packed(solution))


class _Relay(io.TextIOBase):
    """A stream that the caller writes for us, since its own may be a notebook's cell or a test's capture."""

    def __init__(self, send: Callable[[str], None]) -> None:
        self._send = send

    def write(self, text: str) -> int:
        self._send(text)
        return len(text)
