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
from collections.abc import Iterator
from concurrent.futures import Executor, ProcessPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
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
    """With no executor, the work is done in this process. `remote` work has to be pickled."""

    executor: Executor | None
    count: int
    remote: bool


@contextmanager
def open_workers(jobs: int | None, executor: Executor | None, scheduler: str | None) -> Iterator[Workers]:
    """Beside an executor or a scheduler, `jobs` says how many workers to keep busy."""
    if jobs is not None and not (isinstance(jobs, Integral) and 1 <= jobs <= MOST_JOBS):
        raise InputError(f"jobs = {brief(jobs)}: it must be a whole number from 1 to {MOST_JOBS}.")
    if executor is not None and scheduler is not None:
        raise InputError("both an executor and a scheduler are given. Choose one.")
    if scheduler is not None:
        with _dask_client(scheduler) as client:
            threads = sum(client.nthreads().values())
            yield Workers(client.get_executor(pure=False), jobs or threads, remote=True)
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
