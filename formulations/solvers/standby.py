"""Runs a solver in a fork that can be killed, while the functions that it calls stay in this process.

Forking costs as much as a small solve. So the fork stands by for the next call, and ends once none comes.
"""

from __future__ import annotations

import os
from collections.abc import Callable
from functools import partial
from multiprocessing.connection import Connection
from typing import Generic, TypeVar

import numpy as np

from formulations.modelling.compiled import Array
from formulations.solvers.forking import Fork

Request = TypeVar("Request")
Answer = TypeVar("Answer")
Evaluate = Callable[[Array], Array]

_IDLE = 5.0  # seconds. A fork keeps the memory that its parent had, so it must not stay for good.
_ANSWER = b""  # sent in the place of a point, when the solver has finished


class Standby(Generic[Request, Answer]):
    """For the main thread alone. The request and the answer are pickled, and points travel as their bytes."""

    def __init__(self, solver: Callable[[Request, Evaluate], Answer]) -> None:
        self._solver = solver
        self._forks: dict[int, Fork] = {}  # by process, since a user's own fork inherits this object

    def call(self, request: Request, evaluate: Evaluate) -> Answer:
        """What the solver gives. If anything raises here meanwhile, such as Ctrl-C, the solver is killed."""
        kept = self._forks.pop(os.getpid(), None)
        fork = kept or Fork(partial(_serve, self._solver))
        try:
            fork.connection.send(request)
            while (point := fork.connection.recv_bytes()) != _ANSWER:
                fork.connection.send_bytes(evaluate(np.frombuffer(point)).tobytes())
            answer = fork.connection.recv()
        except (EOFError, ConnectionError):
            if not kept:
                raise fork.death() from None
            fork.kill()
            return self.call(request, evaluate)  # it had stood by too long
        except BaseException:
            fork.kill()
            raise
        self._forks[os.getpid()] = fork
        if isinstance(answer, Exception):
            raise answer
        return answer


def _serve(solver: Callable[[Request, Evaluate], object], connection: Connection) -> None:
    def evaluate(point: Array) -> Array:
        connection.send_bytes(point.tobytes())
        return np.frombuffer(connection.recv_bytes())

    while connection.poll(_IDLE):
        try:
            answer = solver(connection.recv(), evaluate)
        except Exception as error:
            answer = error
        connection.send_bytes(_ANSWER)
        connection.send(answer)
