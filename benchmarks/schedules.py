"""`master-schedule` beside the plain big-M model in Pyomo, with the same HiGHS, one thread and the same time.

Run it as `python -m benchmarks.schedules`. It exits with 1 if either side's plan is cheaper than the other's bound.
"""

from __future__ import annotations

import argparse
import math
import sys
from collections.abc import Sequence
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.contrib.appsi.solvers import Highs

import formulations as fm
from benchmarks.plants import plant

PLANTS: dict[str, tuple[int, int, dict[str, bool]]] = {
    "8 × 56": (8, 56, {}),
    "40 × 28": (40, 28, {}),
    "8 × 56 in pallets": (8, 56, {"pallets": True}),
    "200 × 52": (200, 52, {"weekly": True}),
}


def big_m(p: dict[str, Any]) -> pyo.ConcreteModel:
    """The textbook model. A lot is bounded by its period's capacity, and by the demand within its shelf life."""
    (items, periods), kept, m = p["demand"].shape, np.exp(-p["deterioration_rate"]), pyo.ConcreteModel()
    cells, multiples = list(np.ndindex(items, periods)), p.get("lot_multiple", np.zeros(items))
    m.lot, m.stock, m.discarded = (pyo.Var(cells, within=pyo.NonNegativeReals) for _ in range(3))
    m.setup, m.pallets = pyo.Var(cells, within=pyo.Binary), pyo.Var(cells, within=pyo.NonNegativeIntegers)
    m.rows, costs = pyo.ConstraintList(), []
    for i, t in cells:
        before, life = m.stock[i, t - 1] if t else p["opening_stock"][i], p["shelf_life"][i]
        ahead = p["demand"][i, t : t + life]
        usable = ahead @ kept[i] ** -np.arange(len(ahead)) + multiples[i]
        fits = max(p["capacity"][t] - p["setup_time"][i], 0) * p["production_rate"][i]
        fresh = sum(kept[i] ** (t - s) * m.lot[i, s] for s in range(max(t + 2 - life, 0), t + 1))
        m.rows.add(m.stock[i, t] == kept[i] * before + m.lot[i, t] - p["demand"][i, t] - m.discarded[i, t])
        m.rows.add(m.lot[i, t] <= min(usable, fits) * m.setup[i, t])
        m.rows.add(m.stock[i, t] <= fresh + p["opening_stock"][i] * kept[i] ** (t + 1) * (t + 3 <= life))
        if multiples[i]:
            m.rows.add(m.lot[i, t] == multiples[i] * m.pallets[i, t])
        waste = p["deterioration_cost"][i] * ((1 - kept[i]) * before + m.discarded[i, t])
        costs.append(p["setup_cost"][i] * m.setup[i, t] + p["holding_cost"][i] * m.stock[i, t] + waste)
    for t in range(periods):
        load = sum(p["setup_time"][i] * m.setup[i, t] + m.lot[i, t] / p["production_rate"][i] for i in range(items))
        m.rows.add(load <= p["capacity"][t])
    m.cost = pyo.Objective(expr=sum(costs))
    return m


def plain(p: dict[str, Any], seconds: float) -> tuple[float, float]:
    """The cost and the bound. Building the model is not counted against it."""
    solver = Highs()
    solver.config.time_limit, solver.config.load_solution, solver.highs_options = seconds, False, {"threads": 1}
    found = solver.solve(big_m(p))
    return found.best_feasible_objective or math.inf, found.best_objective_bound or -math.inf


def ours(p: dict[str, Any], seconds: float) -> tuple[float, float]:
    try:
        plan = fm.MasterSchedule(**p).solve(time_limit=seconds)
    except fm.TimeLimitError:
        return math.inf, -math.inf
    return plan.cost, plan.bound or -math.inf


def _cell(cost: float, bound: float, best_bound: float) -> str:
    return f"{1 - bound / cost:.2%} ({cost / best_bound - 1:.2%})" if cost < math.inf else "no plan"


def main(arguments: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.schedules", description=__doc__)
    parser.add_argument("--seeds", type=int, nargs="+", default=[10, 11], help="default: %(default)s")
    parser.add_argument("--seconds", type=float, nargs="+", default=[5, 30], help="default: %(default)s")
    parser.add_argument("--plants", type=int, nargs="+", choices=range(len(PLANTS)), help="by number; default: all")
    options, agree = parser.parse_args(arguments), True
    sides = [(name, solve, limit) for limit in options.seconds for name, solve in (("ours", ours), ("big-M", plain))]
    print("| items × periods | seed |", *(f"{name}, {limit:g} s |" for name, _, limit in sides))
    print("| --- | ---: |" + " ---: |" * len(sides))
    for title, (items, periods, kind) in (list(PLANTS.items())[at] for at in options.plants or range(len(PLANTS))):
        for seed in options.seeds:
            found = [solve(plant(items, periods, seed, **kind), limit) for _, solve, limit in sides]
            best_bound = max(bound for _, bound in found)
            agree &= best_bound <= min(cost for cost, _ in found) * (1 + 1e-6)
            print(f"| {title} | {seed} |", *(f"{_cell(*each, best_bound)} |" for each in found), flush=True)
    return int(not agree)


if __name__ == "__main__":
    sys.exit(main())
