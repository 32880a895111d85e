"""Where a study runs: here, in processes of its own, on a user's executor or on a Dask cluster.

All four look alike to a study, as a `concurrent.futures` executor or none. Processes that we start end with the
study, or with this process however it dies. A user's executor and a cluster are left running.
"""

from __future__ import annotations

import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, ProcessPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass, field
from numbers import Integral
from typing import TYPE_CHECKING

from formulations.errors import InputError, brief
from formulations.solvers.processes import end_with_parent

if TYPE_CHECKING:
    from distributed import Client

MOST_JOBS = 61 if sys.platform == "win32" else 256
CONNECT_SECONDS = 5.0


@dataclass(frozen=True)
class Workers:
    """With no executor, the work is done in this process. `remote` work has to be pickled.

    `present` tells whether any worker is left. A cluster that has none would wait for one for ever.
    """

    executor: Executor | None
    count: int
    remote: bool
    present: Callable[[], bool] = field(default=lambda: True)


@contextmanager
def open_workers(jobs: int | None, executor: Executor | None, scheduler: str | None) -> Iterator[Workers]:
    """Beside an executor or a scheduler, `jobs` says how many workers to keep busy."""
    if jobs is not None and not (isinstance(jobs, Integral) and 1 <= jobs <= MOST_JOBS):
        raise InputError(f"jobs = {brief(jobs)}: it must be a whole number from 1 to {MOST_JOBS}.")
    if executor is not None and scheduler is not None:
        raise InputError("both an executor and a scheduler are given. Choose one.")
    if scheduler is not None:
        with _dask_client(scheduler) as client:
            yield _on_cluster(client, client.get_executor(pure=False), jobs)
    elif _is_dask(executor, "Client"):
        yield _on_cluster(executor, executor.get_executor(pure=False), jobs)  # type: ignore[union-attr]
    elif _is_dask(executor, "cfexecutor.ClientExecutor"):
        yield _on_cluster(executor._client, executor, jobs)  # type: ignore[union-attr]  # noqa: SLF001
    elif executor is not None:
        if not hasattr(executor, "submit"):
            raise InputError(f"executor = {brief(executor)}: give a concurrent.futures executor.")
        count = jobs or getattr(executor, "_max_workers", None) or os.cpu_count() or 1
        yield Workers(executor, count, remote=isinstance(executor, ProcessPoolExecutor))
    elif jobs and jobs > 1:
        with _process_pool(int(jobs)) as pool:
            yield Workers(pool, jobs, remote=True)
    else:
        yield Workers(None, 1, remote=False)


def _is_dask(executor: object, kind: str) -> bool:
    """Whether the executor is of this class in `distributed`, without importing that to find out."""
    module, _, name = f"distributed.{kind}".rpartition(".")
    return isinstance(executor, getattr(sys.modules.get(module), name, ()))


def _on_cluster(client: Client, executor: Executor | None, jobs: int | None) -> Workers:
    if client.status != "running":
        raise InputError(f"the Dask client is {client.status}. Connect a new one.")
    threads = sum(client.nthreads().values())
    return Workers(executor, jobs or threads or 1, remote=True, present=lambda: bool(client.nthreads()))


@contextmanager
def _process_pool(jobs: int) -> Iterator[Executor]:
    # A fork spares each worker its imports, but is safe only on Linux and while there is one thread.
    forkable = sys.platform == "linux" and threading.active_count() == 1
    context = multiprocessing.get_context("fork" if forkable else "spawn")
    with ProcessPoolExecutor(jobs, context, _initialise_worker, (os.getpid(),)) as pool:
        try:
            yield pool
        except BaseException:
            # Rather than wait for solves that nobody will read. Before Python 3.14 there is no public way.
            for process in list((getattr(pool, "_processes", None) or {}).values()):
                process.kill()
            raise


def _initialise_worker(parent: int) -> None:
    """Leave Ctrl-C to the parent, and end when it does."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    process = multiprocessing.parent_process()
    assert process is not None
    end_with_parent(parent, process.join)


@contextmanager
def _dask_client(address: str) -> Iterator[Client]:
    try:
        from distributed import Client
    except ImportError:
        raise InputError('a scheduler needs Dask. Run: pip install "epq-formulations[dask]"') from None
    if not isinstance(address, str) or not address.strip():
        raise InputError(f"scheduler = {brief(address)}: give an address, as tcp://HOST:8786.")
    try:
        client = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError):
        raise InputError(
            f"no Dask scheduler answers at {brief(address)}. Check the address, as tcp://HOST:8786, "
            "or start one with: dask scheduler"
        ) from None
    with client:
        try:
            client.wait_for_workers(1, timeout=CONNECT_SECONDS)
        except TimeoutError:
            raise InputError(
                f"the Dask scheduler at {address} has no workers. Start one with: dask worker {address}"
            ) from None
        yield client
