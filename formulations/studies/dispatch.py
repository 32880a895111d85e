"""Solves a stream of scenarios of one problem, with a bounded amount of work in flight.

Variants travel to the workers in chunks, sized from the time that a solve has been taking. A scenario that fails is
an outcome like any other; only Ctrl-C or a lost worker ends the stream.
"""

from __future__ import annotations

import time
from collections.abc import Collection, Generator, Iterable, Iterator, Mapping
from concurrent.futures import FIRST_COMPLETED, Future, ProcessPoolExecutor, wait
from contextlib import contextmanager
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, TypeVar

from formulations.api import progress
from formulations.errors import EPQError, SolverError
from formulations.files.ledger import note_read
from formulations.local.settings import Settings
from formulations.solvers import signals
from formulations.studies.outcome import Outcome, attempt
from formulations.studies.tasks import Chunk, PickledProblem, pack, solve_chunk
from formulations.studies.workers import Workers

if TYPE_CHECKING:
    from formulations.api.problem import Problem

Tag = TypeVar("Tag")
Result = TypeVar("Result")
Scenario = tuple[Tag, Mapping[str, object]]

_CHUNK_SECONDS = 0.1  # long beside the cost of sending a chunk, and little to lose to a kill
_CHUNK_ROWS = 32
_CHUNKS_PER_WORKER = 2  # one to solve and one waiting
ABSENT_SECONDS = 10.0  # for which a cluster may have no workers, as while they restart


class WorkerError(SolverError):
    """A worker died, or the executor stopped taking work."""


def solve_all(
    problem: Problem, scenarios: Iterable[Scenario[Tag]], settings: Settings, workers: Workers
) -> Generator[tuple[Tag, Outcome], None, None]:
    """Each scenario's tag and outcome, as they finish."""
    if workers.executor is not None:
        yield from _in_chunks(PickledProblem(problem), iter(scenarios), settings, workers)
        return
    for tag, changes in scenarios:
        with signals.guarded(), progress.hidden():  # what a signal handler raises must not pass for a row's result
            outcome = attempt(problem, changes, settings)
        yield tag, outcome


def _in_chunks(
    pickled: PickledProblem, scenarios: Iterator[Scenario[Tag]], settings: Settings, workers: Workers
) -> Iterator[tuple[Tag, Outcome]]:
    assert workers.executor is not None
    flying: dict[Future[tuple[list[Outcome], float, list[Path]]], list[Tag]] = {}
    size = 1
    try:
        while True:
            while len(flying) < _CHUNKS_PER_WORKER * workers.count and (part := list(islice(scenarios, size))):
                chunk = Chunk(pickled, settings, [changes for _, changes in part])
                if workers.remote:
                    pack(chunk)  # executors report a failure to pickle late, and each in its own way
                with _blaming_workers():
                    flying[workers.executor.submit(solve_chunk, chunk)] = [tag for tag, _ in part]
            if not flying:
                return
            for future in _finished(flying, workers):
                with _blaming_workers():
                    outcomes, seconds, inputs = future.result()
                for path in inputs:
                    note_read(path)
                size = max(1, min(int(_CHUNK_SECONDS / (seconds + 1e-9)), 2 * size, _CHUNK_ROWS))
                yield from zip(flying.pop(future), outcomes, strict=True)
    finally:
        # A process pool that is being dismissed trips over cancelled futures.
        if not isinstance(workers.executor, ProcessPoolExecutor):
            for future in flying:
                future.cancel()


def _finished(flying: Collection[Future[Result]], workers: Workers) -> set[Future[Result]]:
    """Wait for some of the work, for as long as there are workers to do it."""
    seen = time.monotonic()
    while not (done := wait(flying, min(1.0, ABSENT_SECONDS), FIRST_COMPLETED).done):
        try:
            present = workers.present()
        except Exception as error:
            raise WorkerError("the Dask scheduler has gone. Start it again, with workers.") from error
        if present:
            seen = time.monotonic()
        elif time.monotonic() - seen >= ABSENT_SECONDS:
            raise WorkerError(
                f"the Dask cluster's workers have gone: it has had none for {ABSENT_SECONDS:g} s. Start some again."
            )
    return done


@contextmanager
def _blaming_workers() -> Iterator[None]:
    try:
        yield
    except EPQError:
        raise
    except Exception as error:
        cause = ": ".join(filter(None, (type(error).__name__, str(error).partition("\n")[0])))
        raise WorkerError(
            f"a worker crashed or was lost ({cause}). If memory ran out, use fewer jobs. "
            "In a script, start the work under `if __name__ == '__main__':`."
        ) from error
