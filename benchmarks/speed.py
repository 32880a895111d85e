"""The speed and memory targets, each as a ratio within one run, with our check included."""

import shutil
import subprocess
import sys
import sysconfig
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

from benchmarks import stages, workloads
from benchmarks.agreement import Agreement
from benchmarks.baselines import opti_baseline, pyomo_dae_baseline
from benchmarks.measuring import Timing, interleaved, peak_megabytes
from benchmarks.targets import Target

BASELINES: dict[str, Callable[..., float]] = {"Opti": opti_baseline, "Pyomo.DAE": pyomo_dae_baseline}
SEARCHED = range(1, 8)
IMPORTS = "import casadi, scipy.integrate"


@dataclass(frozen=True)
class Sizes:
    repeats: int = 7
    long_repeats: int = 3  # of work that takes seconds, where the median sets a slow first run aside
    cycles: int = 100  # this and `items` are also run at ten times the size
    items: int = 1000
    days: int = 365
    rows: int = 1000
    fresh_rows: int = 50
    memory_rows: tuple[int, ...] = (250, 2000)  # without them, no memory is measured at all
    warm_up: bool = True

    def time(self, *works: Callable[[], Any]) -> list[Timing]:
        return interleaved(self.repeats, *works, warm_up=self.warm_up)

    def time_long(self, *works: Callable[[], Any]) -> list[Timing]:
        return interleaved(self.long_repeats, *works, warm_up=False)


FULL = Sizes()
QUICK = Sizes(
    repeats=1,
    long_repeats=1,
    cycles=5,
    items=10,
    days=14,
    rows=8,
    fresh_rows=4,
    memory_rows=(),
    warm_up=False,
)


def run(sizes: Sizes, agreement: Agreement) -> list[Target]:
    targets = []
    for part in (_baselines, _scaling, _whole_process, _forecast, _batch):
        for target in part(sizes, agreement):
            print(f"speed: {target.work}", file=sys.stderr, flush=True)
            targets.append(target)
    return targets


def _baselines(sizes: Sizes, agreement: Agreement) -> Iterator[Target]:
    def race(work: str, bound: float, ours: Callable[[], float], theirs: Callable[..., float]) -> Target:
        rivals = [partial(theirs, name) for name in BASELINES]
        own, *others = sizes.time(ours, *rivals)
        for name, other in zip(BASELINES, others, strict=True):
            for costs in zip(own.results, other.results, strict=True):
                agreement.same(f"{work}, ours and {name}", *costs)
        fastest, name = min((other.milliseconds, name) for name, other in zip(BASELINES, others, strict=True))
        return Target(work, "faster", bound, own.milliseconds, fastest, name)

    yield race("Bai's example, n searched", 3, workloads.solve_bai, lambda name: min(map(BASELINES[name], SEARCHED)))
    yield race(
        f"the same, n fixed at {sizes.cycles}",
        4,
        partial(workloads.solve_bai, sizes.cycles),
        lambda name: BASELINES[name](sizes.cycles),
    )
    values = {name: stages.holding_costs() for name in BASELINES}
    yield race(
        f"a re-solve at n = {stages.CYCLES}",
        8,
        stages.resolver(),
        lambda name: BASELINES[name](stages.CYCLES, next(values[name])),
    )


def _scaling(sizes: Sizes, agreement: Agreement) -> Iterator[Target]:
    cases: list[tuple[str, int, Callable[[int], float], Callable[[int], float]]] = [
        ("cycles", sizes.cycles, workloads.solve_bai, pyomo_dae_baseline),
        ("items", sizes.items, workloads.solve_items, partial(workloads.solve_items, method="bisection")),
    ]
    for what, size, work, reference in cases:
        small, large = sizes.time_long(partial(work, size), partial(work, 10 * size))
        for count, timing in ((size, small), (10 * size, large)):
            agreement.same(f"{count} {what}, ours and the reference", timing.results[-1], reference(count))
        title = f"{10 * size:,} {what}"
        yield Target(title, "times", 15, large.milliseconds, small.milliseconds, f"{size:,} {what}")
        if sizes.memory_rows:
            yield Target(f"{title}, peak memory", "under", 2000, peak_megabytes(work, 10 * size), unit="MB")


def _whole_process(sizes: Sizes, _: Agreement) -> Iterator[Target]:
    script = shutil.which("epq", path=sysconfig.get_path("scripts"))
    epq = [script] if script else [sys.executable, "-c", "from formulations.cli import main; main()"]
    commands = [*epq, "solve", "data/time_varying.toml"], [sys.executable, "-c", IMPORTS]
    launch = partial(subprocess.run, check=True, stdout=subprocess.DEVNULL, cwd=workloads.ROOT)
    ours, imports = sizes.time(*(partial(launch, command) for command in commands))
    yield Target("`epq solve`, whole process", "times", 2.5, ours.milliseconds, imports.milliseconds, "imports")


def _forecast(sizes: Sizes, _: Agreement) -> Iterator[Target]:
    days, bai = sizes.time_long(partial(workloads.solve_forecast, sizes.days), workloads.solve_bai)
    yield Target(f"{sizes.days} daily figures", "times", 50, days.milliseconds, bai.milliseconds, "Bai's example")


def _batch(sizes: Sizes, agreement: Agreement) -> Iterator[Target]:
    one, two, fresh = sizes.time_long(
        partial(workloads.solve_batch, sizes.rows),
        partial(workloads.solve_batch, sizes.rows, jobs=2),
        partial(workloads.solve_afresh, sizes.fresh_rows),
    )
    for name, other in (("two processes", two), ("afresh", fresh)):
        for row, costs in enumerate(zip(one.results[-1], other.results[-1], strict=False), 1):
            agreement.same(f"batch row {row}, one process and {name}", *costs)
    title, each = f"{sizes.rows:,} rows", one.milliseconds / sizes.rows
    yield Target(f"{title}, per row", "faster", 3, each, fresh.milliseconds / sizes.fresh_rows, "built afresh")
    yield Target(f"{title}, two processes", "faster", 1.6, two.milliseconds, one.milliseconds, "one process")
    if sizes.memory_rows:
        few, many = sizes.memory_rows
        peaks = [peak_megabytes(workloads.solve_batch, count) for count in (many, few)]
        yield Target(f"{many:,} rows, peak memory", "times", 1.1, peaks[0], peaks[1], f"{few:,} rows", "MB")
