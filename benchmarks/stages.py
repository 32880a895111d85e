"""Where the time of a re-solve goes."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack
from time import perf_counter
from typing import Any
from unittest import mock

import pandas as pd

import formulations as fm
from benchmarks.workloads import BAI
from formulations.api.problem import Problem
from formulations.local import descent
from formulations.search import optimise

CYCLES = 6
_STAGES = {
    "parameters": (Problem, "with_parameters"),
    "Newton's method": (descent, "followed"),
    "check": (optimise, "judge"),
}


def holding_costs() -> Iterator[float]:
    """A new value each time, within 20% of the example's. Steps of the golden ratio never repeat."""
    share = 0.0
    while True:
        share = (share + (5**0.5 - 1) / 2) % 1
        yield BAI["holding_cost"] * (0.8 + 0.4 * share)


def resolver() -> Callable[[], float]:
    """Solves Bai's example once. Each call of the result solves it again, at the next holding cost."""
    base, values = fm.TimeVarying(**BAI).fix(cycles=CYCLES), holding_costs()
    base.solve()
    return lambda: base.with_parameters(holding_cost=next(values)).solve().cost


def resolve_stages(repeats: int) -> dict[str, float]:
    """Median milliseconds by stage. A few calls are clocked, as a profiler would inflate Python's share."""
    resolve, rounds = resolver(), []
    resolve()
    for _ in range(repeats):
        spent = dict.fromkeys(_STAGES, 0.0)
        with ExitStack() as patches:
            for stage, (owner, name) in _STAGES.items():
                patches.enter_context(mock.patch.object(owner, name, _clocked(getattr(owner, name), stage, spent)))
            began = perf_counter()
            resolve()
            rounds.append(spent | {"the rest": perf_counter() - began - sum(spent.values())})
    return (1000 * pd.DataFrame(rounds).median()).to_dict()


def _clocked(function: Callable[..., Any], stage: str, spent: dict[str, float]) -> Callable[..., Any]:
    def clocked(*arguments: Any, **keywords: Any) -> Any:
        began = perf_counter()
        try:
            return function(*arguments, **keywords)
        finally:
            spent[stage] += perf_counter() - began

    return clocked
