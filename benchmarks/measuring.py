"""Time by interleaved repeats, and peak memory by a process of its own."""

import gc
import multiprocessing
import sys
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, field
from statistics import median
from time import perf_counter
from typing import Any

from benchmarks.machine import system_fact


@dataclass
class Timing:
    """`results` has the warm-up's as well; `samples` does not."""

    samples: list[float] = field(default_factory=list)
    results: list[Any] = field(default_factory=list)

    @property
    def milliseconds(self) -> float:
        return 1000 * median(self.samples)


def interleaved(repeats: int, *works: Callable[[], Any], warm_up: bool = True) -> list[Timing]:
    """A round of warm-up, then `repeats` rounds, so that a slow spell of the machine falls on every work."""
    timings = [Timing() for _ in works]
    for timed in [False] * warm_up + [True] * repeats:
        for work, timing in zip(works, timings, strict=True):
            gc.collect()  # no work pays for another's garbage
            began = perf_counter()
            timing.results.append(work())
            if timed:
                timing.samples.append(perf_counter() - began)
    return timings


def peak_megabytes(work: Callable[[int], Any], size: int) -> float:
    """The resident peak of a new interpreter that does `work(size)`, its imports included."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_peak_bytes, work, size).result() / 1e6


def _peak_bytes(work: Callable[[int], Any], size: int) -> float:
    work(size)
    if peak := system_fact("self/status", "VmHWM"):  # on Linux, getrusage would include the parent's peak
        return int(peak.split()[0]) * 1024
    if sys.platform == "win32":
        return float("nan")
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
