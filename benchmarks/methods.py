"""Every method on every instance, by `fm.compare`, with the medians of its times."""

import math
import sys
from collections.abc import Iterable

import pandas as pd

import formulations as fm
from benchmarks.agreement import Agreement
from benchmarks.families import DETERIORATION, Instance
from formulations.api.problem import Problem
from formulations.studies.compare import FEASIBLE

PUBLISHED = "ipopt, published form"
TIME_LIMIT = 30.0  # seconds for one solve; past it, a method has failed
_TIMES = ["build_seconds", "solve_seconds", "seconds"]


def run(instances: Iterable[Instance], repeats: int, agreement: Agreement) -> pd.DataFrame:
    """A row for each instance and method. `fm.compare` warms a method up before it first times it."""
    tables = []
    for instance in instances:
        print(f"methods: {instance.name}", file=sys.stderr, flush=True)
        rounds = [_compare(instance) for _ in range(repeats)]
        for table in rounds:
            check(instance, table, agreement)
        table = rounds[0].assign(**pd.concat(rounds)[_TIMES].groupby(level=0).median())
        labels = {"family": instance.family, "group": instance.group, "instance": instance.name}
        table = table.assign(**labels, multiple=instance.multiple or math.nan)
        tables.append(table[[*labels, "multiple", *rounds[0].columns.drop("note"), "note"]])
    return pd.concat(tables, ignore_index=True)


def check(instance: Instance, table: pd.DataFrame, agreement: Agreement) -> None:
    """No method may beat the default, and those that should match it must. Only cyipopt may be missing."""
    rows = table.set_index("method")
    costs = _feasible_costs(rows)
    agreement.no_dearer(f"{instance.name}, ipopt and the best method", costs["ipopt"], costs.min())
    for method in instance.agreeing:
        if method != "ipopt" and (method, rows["status"][method]) != ("cyipopt", "skipped"):
            agreement.same(f"{instance.name}, {method} and ipopt", costs[method], costs["ipopt"])


def _compare(instance: Instance) -> pd.DataFrame:
    table = fm.compare(instance.problem, time_limit=TIME_LIMIT)
    if instance.family == DETERIORATION:  # the form's own error, apart from any fault of a procedure
        table = pd.concat([table, _published(instance.problem)], ignore_index=True)
    costs = _feasible_costs(table)
    return table.assign(
        gap=(costs - costs.min()) / abs(costs.min()), seconds=table["build_seconds"] + table["solve_seconds"]
    )


def _published(problem: Problem) -> pd.DataFrame:
    """`stated_cost` is what the published form makes of its own optimum."""
    problem = problem.with_form("published")
    row = fm.compare(problem, ["ipopt"], time_limit=TIME_LIMIT)
    stated = problem.solve().cost if row["cost"].notna().all() else math.nan
    return row.assign(method=PUBLISHED, stated_cost=stated)


def _feasible_costs(table: pd.DataFrame) -> pd.Series:
    return table["cost"].where(table["violation"] <= FEASIBLE)
