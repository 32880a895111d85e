"""Stand-ins for a search that misbehaves, for the tests of stopping a solve. Each replaces `methods.optimise`."""

import ctypes
import os
import time
from contextlib import suppress
from pathlib import Path

from formulations.api import methods

real_search = methods.optimise


def hang(job=None, *, holding_the_gil=False):
    """A native call that no signal ends: it locks a mutex twice. A process id first says where it is."""
    os.write(2, b"hanging in %d\n" % os.getpid())
    libc, mutex = (ctypes.PyDLL if holding_the_gil else ctypes.CDLL)(None), ctypes.create_string_buffer(64)
    libc.pthread_mutex_lock(mutex)
    libc.pthread_mutex_lock(mutex)


def offering_then(finish):
    """A search that reports, offers the true optimum, and goes on with `finish(job)`."""

    def search(job):
        found = real_search(job)
        job.clock.report("n = 12")
        if job.clock.wants_incumbents:
            job.clock.offer(found[0])
        finish(job)
        return found

    return search


def pulse_for_ever(job):
    while True:
        job.clock.pulse()
        time.sleep(0.01)


def children(pid):
    found = set()
    for thread in Path(f"/proc/{pid}/task").iterdir():
        with suppress(FileNotFoundError, ProcessLookupError):  # the thread has just ended
            found.update(map(int, (thread / "children").read_text().split()))
    return found


def ends(pid, seconds=20):
    """Whether the process is gone, or dead and waiting to be collected, within the time."""
    deadline = time.monotonic() + seconds
    while time.monotonic() < deadline:
        try:
            if Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] == "Z":
                return True
        except OSError:
            return True
        time.sleep(0.01)
    return False
