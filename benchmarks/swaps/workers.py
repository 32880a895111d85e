"""Judge instances in worker processes, and kill any worker that takes too long.

A solver can hang in native code, where nothing inside its process can stop it.
"""

import signal
from collections import deque
from collections.abc import Iterable, Iterator
from contextlib import suppress
from multiprocessing import get_context
from multiprocessing.connection import Connection, wait
from time import monotonic
from typing import NamedTuple

from benchmarks.swaps.judging import Fault, Verdict, judge

PATIENCE = 60.0  # seconds for one instance


class Task(NamedTuple):
    family: str
    seed: int
    method: str
    tighten: bool


def verdicts(tasks: Iterable[Task], jobs: int, patience: float = PATIENCE) -> Iterator[Verdict]:
    """A verdict for each task, in the order in which they finish."""
    waiting = deque(tasks)
    busy: list[_Worker] = []
    try:
        while waiting or busy:
            while waiting and len(busy) < jobs:
                busy.append(_Worker())
                busy[-1].begin(waiting.popleft())
            wait([worker.pipe for worker in busy], min(worker.began for worker in busy) + patience - monotonic())
            for worker in [each for each in busy if each.pipe.poll() or monotonic() - each.began >= patience]:
                verdict = worker.finish()
                if waiting and worker.process.is_alive():
                    worker.begin(waiting.popleft())
                else:
                    worker.kill()
                    busy.remove(worker)
                yield verdict
    finally:
        for worker in busy:
            worker.kill()


class _Worker:
    def __init__(self) -> None:
        context = get_context("spawn")
        self.pipe, far_end = context.Pipe()
        self.process = context.Process(target=_serve, args=(far_end,))
        self.process.start()
        far_end.close()

    def begin(self, task: Task) -> None:
        self.task, self.began = task, monotonic()
        self.pipe.send(task)

    def finish(self) -> Verdict:
        """The worker's verdict. If it has none to give, it is killed."""
        seconds, ended = monotonic() - self.began, self.pipe.poll()
        if ended:
            with suppress(EOFError, ConnectionError):
                return self.pipe.recv()
            self.process.join(5)
        self.kill()
        what = f"died with exit code {self.process.exitcode}" if ended else f"was killed after {seconds:.0f} s"
        where = ", with or without the added constraint" if self.task.tighten else ""
        faults = {Fault.ERROR: f"the worker {what}{where}"}
        return Verdict(self.task.family, self.task.seed, seconds=seconds, faults=faults)

    def kill(self) -> None:
        self.process.kill()
        self.process.join()


def _serve(pipe: Connection) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the parent, which kills its workers
    with suppress(EOFError, BrokenPipeError):
        while True:
            pipe.send(judge(*pipe.recv()))
