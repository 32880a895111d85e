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
from benchmarks.baselines import casadi_baseline, casadi_solver, pyomo_dae_baseline
from benchmarks.measuring import Timing, interleaved, peak_megabytes
from benchmarks.targets import Target

BASELINES: dict[str, Callable[..., float]] = {"CasADi": casadi_baseline, "Pyomo.DAE": pyomo_dae_baseline}
SEARCHED = range(1, 8)
IMPORTS = "import casadi, scipy.integrate"


@dataclass(frozen=True)
class Sizes:
    repeats: int = 7
    long_repeats: int = 3  # of work that takes seconds
    cycles: int = 100  # this and `items` are also run at ten times the size
    items: int = 1000
    days: int = 365  # and so is this
    states: int = 3  # and this
    many_cycles: int = 1950
    rows: int = 400
    fresh_rows: int = 40
    memory_rows: tuple[int, ...] = (150, 1200)  # without them, no memory is measured at all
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
    days=7,
    states=1,
    rows=8,
    fresh_rows=4,
    memory_rows=(),
    warm_up=False,
)


def run(sizes: Sizes, agreement: Agreement) -> list[Target]:
    targets = []
    for part in (_baselines, _forecast, _scaling, _structure, _whole_process, _batch):
        for target in part(sizes, agreement):
            print(f"speed: {target.work}", file=sys.stderr, flush=True)
            targets.append(target)
    return targets


def _baselines(sizes: Sizes, agreement: Agreement) -> Iterator[Target]:
    def race(work: str, bound: float, ours: Callable[[], float], theirs: Callable[[str], float]) -> Target:
        rivals = [partial(theirs, name) for name in BASELINES]
        own, *others = sizes.time(ours, *rivals)
        for name, other in zip(BASELINES, others, strict=True):
            for costs in zip(own.results, other.results, strict=True):
                agreement.same(f"{work}, ours and {name}", *costs)
        by_hand, by_pyomo = others[0].milliseconds, others[-1].milliseconds
        return Target(work, "faster", bound, own.milliseconds, by_hand, "CasADi by hand", pyomo=by_pyomo)

    yield race("Bai's example, n searched", 3, workloads.solve_bai, lambda name: min(map(BASELINES[name], SEARCHED)))
    yield race(
        f"the same, n fixed at {sizes.cycles}",
        1.5,
        partial(workloads.solve_bai, sizes.cycles),
        lambda name: BASELINES[name](sizes.cycles),
    )
    values = {name: stages.holding_costs() for name in BASELINES}
    again = {name: partial(baseline, stages.CYCLES) for name, baseline in BASELINES.items()}
    built = again | {"CasADi": casadi_solver(stages.CYCLES)}
    yield race(f"a re-solve at n = {stages.CYCLES}", 1, stages.resolver(), lambda name: built[name](next(values[name])))


def _scaling(sizes: Sizes, agreement: Agreement) -> Iterator[Target]:
    cases: list[tuple[str, int, Callable[[int], float], Callable[[int], float]]] = [
        ("cycles", sizes.cycles, workloads.solve_bai, pyomo_dae_baseline),
        ("items", sizes.items, workloads.solve_items, partial(workloads.solve_items, method="bisection")),
    ]
    for what, size, work, reference in cases:
        small, large = interleaved(1, partial(work, size), partial(work, 10 * size), warm_up=False)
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
    def ten_times_bai() -> list[float]:
        return [workloads.solve_bai() for _ in range(10)]

    line, days = workloads.solve_open_forecast, sizes.days
    works = ten_times_bai, partial(workloads.solve_forecast, days), partial(line, days), partial(line, 10 * days)
    bai, closed, open_, decade = (timing.milliseconds for timing in sizes.time_long(*works))
    yield Target(f"{days} daily figures, Sundays closed", "times", 40, closed, bai / 10, "Bai's example")
    yield Target(f"{days} daily figures", "times", 40, open_, bai / 10, "Bai's example")
    yield Target(title := f"{10 * days:,} daily figures", "times", 15, decade, open_, f"{days} of them")
    if sizes.memory_rows:
        yield Target(f"{title}, peak memory", "under", 1000, peak_megabytes(line, 10 * days), unit="MB")


def _structure(sizes: Sizes, _: Agreement) -> Iterator[Target]:
    plain, stored = sizes.time_long(
        *(partial(f, sizes.items) for f in (workloads.solve_items, workloads.solve_storage))
    )
    title = f"{sizes.items:,} items with `{workloads.STORAGE}`"
    yield Target(title, "times", 2, stored.milliseconds, plain.milliseconds, "without it")
    few, many = sizes.time_long(*(partial(workloads.solve_states, count * sizes.states) for count in (1, 10)))
    yield Target(
        f"{10 * sizes.states} states", "times", 30, many.milliseconds, few.milliseconds, f"{sizes.states} states"
    )
    if sizes.memory_rows:
        peak = peak_megabytes(workloads.solve_many_cycles, sizes.many_cycles)
        yield Target(f"n searched near {sizes.many_cycles:,}, peak memory", "under", 600, peak, unit="MB")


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
    yield Target(f"{title}, two processes", "faster", 1.7, two.milliseconds, one.milliseconds, "one process")
    if sizes.memory_rows:
        few, many = sizes.memory_rows
        peaks = [peak_megabytes(workloads.solve_batch, count) for count in (many, few)]
        yield Target(f"{many:,} rows, peak memory", "times", 1.1, peaks[0], peaks[1], f"{few:,} rows", "MB")
