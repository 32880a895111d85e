"""The instances on which methods are compared: the models' examples and three seeded families."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

import formulations as fm
from benchmarks.workloads import BAI, ROOT, SEED, stated_parameters, table_7_items
from formulations.api.problem import Problem
from formulations.solvers.registry import ROUTES

EXAMPLES, LITERATURE, NOBIL, DETERIORATION, PEAKS = FAMILIES = (
    "papers' examples",
    "the wider literature",
    "Nobil's Table 7",
    "rising deterioration",
    "peaked demand",
)
EXACT_EXAMPLES = ("common_cycle", "time_varying")  # their procedures find the exact model's optimum
TAYLOR_EXAMPLES = ("multi_state", "three_level", "breakdown")
PAPER_EXAMPLES = (*EXACT_EXAMPLES, *sorted([*TAYLOR_EXAMPLES, "three_level_shortage", "breakdown_uniform"]))
LITERATURE_EXAMPLES = (
    *("two_warehouse", "aged_stock", "joint_replenishment", "basic_period", "vendor_buyer", "screening"),
    *("production_control", "dynamic_pricing", "shelf_space", "growing_items"),
)
TABLE_8_SIZES = (1, 3, 4, 6, 8, 10, 12, 14, 16, 18)


@dataclass(frozen=True)
class Instance:
    """Instances of one `group` share a row of the report. The `agreeing` methods must find one cost."""

    family: str
    group: str
    name: str
    problem: Problem
    agreeing: tuple[str, ...] = tuple(ROUTES)
    multiple: float | None = None  # of the paper's deterioration rate


def examples(names: Sequence[str] = PAPER_EXAMPLES) -> Iterator[Instance]:
    for name in names:
        problem = fm.load(ROOT / "data" / f"{name}.toml")
        agreeing = problem.methods if name in EXACT_EXAMPLES else tuple(ROUTES)
        yield Instance(EXAMPLES, f"{name}.toml", f"{name}.toml", problem, agreeing)


def literature(names: Sequence[str] = LITERATURE_EXAMPLES) -> Iterator[Instance]:
    """These models have no procedure of a paper's, so only the routes are compared."""
    for name in names:
        problem = fm.load(ROOT / "data" / f"{name}.toml")
        yield Instance(LITERATURE, f"{name}.toml", f"{name}.toml", problem, ("ipopt", "cyipopt"))


def nobil(sizes: Sequence[int], seed: int = SEED) -> Iterator[Instance]:
    """Table 7's items with no machine constraint, as in the paper: a few of them already overload it."""
    for size in sizes:
        problem = fm.CommonCycle(**table_7_items(size, seed), constraints={"machine": False})
        count = f"{TABLE_8_SIZES[0]} to {TABLE_8_SIZES[-1]}" if size in TABLE_8_SIZES else f"{size:,}"
        yield Instance(NOBIL, f"Table 7, {count} items", f"Table 7, n = {size}", problem, problem.methods)


def rising_deterioration(
    multiples: Sequence[float], draws: int, names: Sequence[str] = TAYLOR_EXAMPLES, seed: int = SEED
) -> Iterator[Instance]:
    """A paper's example at multiples of its deterioration rate, with two costs drawn within 25%."""
    for name in names:
        example, stated = fm.load(ROOT / "data" / f"{name}.toml"), stated_parameters(name)
        random = np.random.default_rng([seed, TAYLOR_EXAMPLES.index(name)])
        for draw in range(draws):
            costs = {key: stated[key] * random.uniform(0.75, 1.25) for key in ("setup_cost", "holding_cost")}
            for multiple in multiples:
                rate, model = stated["deterioration_rate"] * multiple, example.model.name
                problem = example.with_parameters(costs, deterioration_rate=rate)
                title = f"{model}, rate {rate:g}, draw {draw}"
                yield Instance(DETERIORATION, f"{model}, rising θ", title, problem, multiple=multiple)


def peaked_demand(draws: int, seed: int = SEED) -> Iterator[Instance]:
    """Bai's example with one bell of demand, below production. Methods may end at different local optima."""
    random = np.random.default_rng(seed)
    for draw in range(draws):
        height, centre, width = random.uniform((120, 0.2, 0.03), (220, 0.8, 0.12))
        demand = f"80 + {height:.0f}*exp(-((t - {centre:.3f})/{width:.3f})^2)"
        problem = fm.TimeVarying(**BAI).with_parameters(demand_rate=demand)
        yield Instance(PEAKS, PEAKS, f"peak {draw}: {demand}", problem, ("ipopt",))


def instances(*, quick: bool) -> list[Instance]:
    if quick:
        return [
            *examples(EXACT_EXAMPLES),
            *literature(["screening"]),
            *nobil([10]),
            *rising_deterioration([30], 1, ["multi_state"]),
            *peaked_demand(1),
        ]
    return [
        *examples(),
        *literature(),
        *nobil([*TABLE_8_SIZES, 100, 300]),
        *rising_deterioration([1, 10, 30, 100], 1),
        *peaked_demand(4),
    ]
