"""Seeded, made-up inputs, and the work that is timed on them. Each piece starts with nothing built."""

import tomllib
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pandas as pd

import formulations as fm
from formulations.studies.batch import BatchSummary

ROOT = Path(__file__).resolve().parent.parent
SEED = 2019
TABLE_7 = {  # of Nobil, Kazemi and Taleizadeh: each is uniform between its two ends
    "production_rate": (2000, 8000),
    "demand_rate": (1000, 4000),
    "deterioration_rate": (0.01, 0.2),
    "unit_cost": (10, 100),
    "deterioration_cost": (5, 40),
    "setup_cost": (1000, 6000),
    "holding_cost": (2, 20),
}
MACHINE_LOAD = 0.7  # the sum of demand over production, in a plant that fits its machine
_ROW_RANGES = {
    "demand_rate": (400, 900),
    "production_rate": (1200, 2500),
    "deterioration_rate": (0.02, 0.3),
    "holding_cost": (0.3, 2),
    "setup_cost": (100, 400),
    "deterioration_cost": (1, 5),
}
STORAGE = "50 * sum(peak_stock)^0.8"
_CARRYING = 7570  # about n times the part of the cost of Bai's example that falls as n grows
_WEEK = (0.9, 0.85, 0.95, 1.05, 1.3, 1.45, 0.0)  # closed on Sundays


def stated_parameters(example: str) -> dict[str, Any]:
    return tomllib.loads((ROOT / "data" / f"{example}.toml").read_text(encoding="utf-8"))["parameters"]


BAI = stated_parameters("time_varying")


def _uniform(ranges: dict[str, Any], count: int, random: np.random.Generator) -> pd.DataFrame:
    lows, highs = zip(*ranges.values(), strict=True)
    return pd.DataFrame(random.uniform(lows, highs, (count, len(ranges))), columns=list(ranges))


def table_7_items(count: int, seed: int = SEED) -> dict[str, Any]:
    """The ranges overlap, so an item whose demand reaches its production is drawn again."""
    random = np.random.default_rng([seed, count])
    items = _uniform(TABLE_7, count, random)
    while (short := items["demand_rate"] >= items["production_rate"]).any():
        items.loc[short] = _uniform(TABLE_7, short.sum(), random).to_numpy()
    return {name: column.to_numpy() for name, column in items.items()}


def fitting_items(count: int, seed: int = SEED) -> dict[str, Any]:
    """Table 7's items, on a machine made fast enough for them all."""
    items = table_7_items(count, seed)
    load = np.sum(items["demand_rate"] / items["production_rate"])
    return items | {"production_rate": items["production_rate"] * load / MACHINE_LOAD}


def daily_demand(days: int, seed: int = SEED) -> pd.Series:
    """A weekly pattern, a yearly season and 10% noise."""
    day = np.arange(days)
    season = 1 + 0.3 * np.sin(2 * np.pi * day / 365)
    noise = np.random.default_rng(seed).lognormal(0, 0.1, days)
    return pd.Series(np.round(110 * np.take(_WEEK, day % 7) * season * noise))


def epq_rows(count: int, seed: int = SEED) -> pd.DataFrame:
    """Deteriorating EPQs with constant laws and no shortages. A longer table begins with a shorter one."""
    return _uniform(_ROW_RANGES, count, np.random.default_rng(seed))


def solve_bai(cycles: int | None = None) -> float:
    return fm.TimeVarying(**BAI, fix={"cycles": cycles} if cycles else None).solve().cost


def solve_items(count: int, method: str = "ipopt") -> float:
    return fm.CommonCycle(**fitting_items(count)).solve(method).cost


def solve_forecast(days: int) -> float:
    """The bakery of data/forecast.toml, with a forecast of this length."""
    return fm.TimeVarying(**stated_parameters("forecast") | {"demand_rate": daily_demand(days)}).solve().cost


def solve_afresh(count: int) -> list[float]:
    return [fm.SingleItem(**row).solve().cost for row in epq_rows(count).to_dict("records")]


def solve_batch(count: int, jobs: int = 1) -> list[float]:
    """From a table to a results file, and the costs read back from it."""
    rows = epq_rows(count)
    problem = fm.SingleItem(**rows.iloc[0].to_dict())
    with TemporaryDirectory() as folder:
        summary = fm.batch(problem, rows, Path(folder) / "results.csv", jobs=jobs, progress=False)
        assert isinstance(summary, BatchSummary)
        return summary.table()["cost"].tolist()


def solve_states(count: int) -> float:
    """The machine of data/multi_state.toml, with its decline from the first state to the last in this many steps."""
    given = stated_parameters("multi_state")
    steps: dict[str, Any] = {name: np.linspace(v[0], v[-1], count) for name, v in given.items() if isinstance(v, list)}
    return fm.MultiState(**given | steps).solve().cost


def even_demand(days: int, seed: int = SEED) -> pd.Series:
    """A weekly pattern with no closed day, and 20% noise."""
    noise = np.random.default_rng(seed).uniform(0.8, 1.2, days)
    return pd.Series(np.round(400 * np.resize([1, 0.9, 0.9, 1, 1.3, 1.5, 0.6], days) * noise))


def solve_open_forecast(days: int) -> float:
    """A line that sells every day, and runs about every fifth."""
    costs: dict[str, Any] = {"setup_cost": 200, "holding_cost": 0.02, "unit_cost": 1}
    line = fm.TimeVarying(demand_rate=even_demand(days), production_rate=3000, deterioration_rate=0.03, **costs)
    return line.solve().cost


def solve_storage(count: int) -> float:
    """The items of `solve_items`, with a cost that is not linear in a sum over them all."""
    return fm.CommonCycle(**fitting_items(count), costs={"storage": STORAGE}).solve().cost


def solve_many_cycles(cycles: int) -> float:
    """Bai's example without forgetting, and with setups so cheap that the search ends near this many cycles."""
    return fm.TimeVarying(**BAI).with_parameters(forgetting_rate=1, setup_cost=_CARRYING / cycles**2).solve().cost
