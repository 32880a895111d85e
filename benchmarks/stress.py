"""Solve seeded instances of every model, and hold each answer to the tests' reference optimum.

python -m benchmarks.stress [--count 300] [--model NAME] [--seeds 3,17] [--jobs 2] [--cache FILE] [--swapped 2000]

`--swapped` goes on to the families of `benchmarks.swaps`, which has a command of its own with more options.
"""

import argparse
import json
import sys
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import asdict, dataclass
from enum import StrEnum
from hashlib import sha256
from pathlib import Path
from statistics import median
from time import perf_counter
from typing import Any

import formulations as fm
from formulations.errors import InfeasibleError, UnboundedError
from tests.reference import MODELS, Case, Optimum, draw

TOLERANCE = 1e-7
TIME_LIMIT = 60.0  # seconds; an instance that needs more counts as failed
REFUSALS = {"infeasible": InfeasibleError, "unbounded": UnboundedError}


class Grade(StrEnum):
    SOLVED = "solved"
    REFUSED = "rightly refused"
    FAILED = "wrongly refused or failed"
    WRONG = "wrong"
    CHEAPER = "cheaper than the reference"


@dataclass(frozen=True)
class Verdict:
    """How the library did on one instance. `error` is relative, and only there if both have a plan."""

    model: str
    seed: int
    grade: Grade
    detail: str
    seconds: float
    error: float | None = None

    @property
    def missed(self) -> bool:
        return self.grade not in (Grade.SOLVED, Grade.REFUSED)

    def __str__(self) -> str:
        return f"{self.model} seed {self.seed}: {self.grade}: {' '.join(self.detail.split())}"


def solve(case: Case) -> float:
    constructor = getattr(fm, case.model.title().replace("-", ""))
    return float(constructor(**case.parameters).solve(time_limit=TIME_LIMIT).cost)


def judge(model: str, seed: int, reference: Optimum | None = None) -> Verdict:
    """Solve one instance with the library and grade the answer."""
    case = draw(model, seed)
    reference = reference or case.optimum()
    expected = f"the reference is {reference.cost:.12g}" if reference.cost else "the reference is none"
    expected += f" ({reference.outcome})"
    began = perf_counter()
    try:
        cost = solve(case)
    except Exception as failure:  # a crash is one miss, not the end of the run
        rightly = isinstance(failure, REFUSALS.get(reference.outcome, ()))
        detail = f"{expected}, but {type(failure).__name__}: {failure}"
        return Verdict(model, seed, Grade.REFUSED if rightly else Grade.FAILED, detail, perf_counter() - began)
    seconds, detail = perf_counter() - began, f"{expected}, the plan costs {cost:.12g}"
    if reference.outcome != "optimal":
        return Verdict(model, seed, Grade.WRONG, detail, seconds)
    error = cost / reference.cost - 1
    grade = Grade.SOLVED if abs(error) <= TOLERANCE else Grade.CHEAPER if error < 0 else Grade.WRONG
    return Verdict(model, seed, grade, f"{detail} ({error:+.1e})", seconds, error)


def references(cases: Sequence[Case], cache: Path | None, jobs: int) -> list[Optimum]:
    """The reference optima. The cache is keyed by parameters: delete it if an optimiser changes."""
    known = json.loads(cache.read_text()) if cache and cache.exists() else {}
    keys = [sha256(json.dumps(asdict(case), sort_keys=True).encode()).hexdigest()[:20] for case in cases]
    missing = {key: case for key, case in zip(keys, cases, strict=True) if key not in known}
    known.update(zip(missing, map(asdict, _map(jobs, Case.optimum, list(missing.values()))), strict=True))
    if cache and missing:
        cache.write_text(json.dumps(known))
    return [Optimum(**known[key]) for key in keys]


def table(verdicts: Sequence[Verdict]) -> str:
    """A Markdown table with one row per model."""
    header = ["model", "instances", *Grade, "worst error", "median time (s)"]
    rows = [header, ["---", *["---:"] * (len(header) - 1)]]
    for model in dict.fromkeys(verdict.model for verdict in verdicts):
        own = [verdict for verdict in verdicts if verdict.model == model]
        counts = [str(sum(verdict.grade == grade for verdict in own)) for grade in Grade]
        errors = [abs(verdict.error) for verdict in own if verdict.error is not None]
        worst = f"{max(errors):.1e}" if errors else "-"
        rows.append([model, str(len(own)), *counts, worst, f"{median(v.seconds for v in own):.2f}"])
    return "\n".join(f"| {' | '.join(row)} |" for row in rows)


def main(arguments: Sequence[str] | None = None) -> int:
    options = _parser().parse_args(arguments)
    seeds = options.seeds or range(options.count)
    runs = [(model, seed) for model in options.model or MODELS for seed in seeds]
    optima = references([draw(*run) for run in runs], options.cache, options.jobs)
    verdicts = []
    for verdict in _map(options.jobs, judge, *zip(*runs, strict=True), optima):
        verdicts.append(verdict)
        if verdict.missed:
            print(verdict, flush=True)
    print(f"\n{table(verdicts)}")
    sound = not options.swapped or _swapped(options.swapped, options.jobs)
    return int(not sound or any(verdict.missed for verdict in verdicts))


def _swapped(count: int, jobs: int) -> bool:
    from benchmarks.swaps.run import FAMILIES, run, tasks  # late, since it adds models to the catalogue

    print()
    return not run(tasks(list(FAMILIES), count, 0, "ipopt"), jobs)


def _map(jobs: int, function: Callable[..., Any], *columns: Sequence[Any]) -> Iterator[Any]:
    if jobs == 1:
        yield from map(function, *columns)
    else:
        with ProcessPoolExecutor(jobs) as pool:
            yield from pool.map(function, *columns)


def _parser() -> argparse.ArgumentParser:
    def positive(text: str) -> int:
        if int(text) < 1:
            raise ValueError(text)
        return int(text)

    def seed_list(text: str) -> list[int]:
        if not all(seed.strip().isdigit() for seed in text.split(",")):
            raise ValueError(text)
        return [int(seed) for seed in text.split(",")]

    parser = argparse.ArgumentParser(prog="python -m benchmarks.stress", description=__doc__.splitlines()[0])
    parser.add_argument("--count", type=positive, default=300, help="instances per model, from seed 0")
    parser.add_argument("--model", choices=MODELS, action="append", help="only this model; may be repeated")
    parser.add_argument("--seeds", type=seed_list, help="only these seeds, separated by commas")
    parser.add_argument("--jobs", type=positive, default=1, help="worker processes")
    parser.add_argument("--cache", type=Path, help="a JSON file that keeps reference optima between runs")
    parser.add_argument("--swapped", type=positive, help="also this many instances with swaps, over all families")
    return parser


if __name__ == "__main__":
    sys.exit(main())
