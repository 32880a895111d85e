"""The comparison of methods, in a screen of Markdown."""

import pandas as pd

from benchmarks.agreement import TOLERANCE
from benchmarks.families import DETERIORATION, NOBIL
from benchmarks.markdown import figure, pipe_table
from benchmarks.methods import PUBLISHED
from formulations.solvers.registry import ROUTES


def report(results: pd.DataFrame, repeats: int) -> str:
    parts = [
        "## Methods",
        f"Milliseconds to build, solve and check: the median of {repeats} after a warm-up, then the median "
        "over a row's instances. Every plan is priced in the exact model. In brackets are the worst gap to "
        f"the best plan, if above {_percent(TOLERANCE)}, and the runs that were not `optimal`. Table 7 is "
        "Nobil's, with no machine constraint, as in the paper; an item whose demand reaches its production "
        "is redrawn.",
        _times(results[results["method"] != PUBLISHED]),
        bisection_against_ipopt(results[results["family"] == NOBIL]),
        "Where the Taylor forms break down, at multiples of the paper's deterioration rate θ, with setup and "
        "holding costs drawn within 25% of the paper's. For the published form's optimum, by `ipopt`, a cell "
        "has the worst gap in the exact model, then the worst error in the cost that the form states.",
        _taylor_gaps(results[(results["family"] == DETERIORATION) & (results["method"] == PUBLISHED)]),
        "![Gap against time for each method and instance](error-against-time.png)",
    ]
    return "\n\n".join(parts)


def bisection_against_ipopt(results: pd.DataFrame) -> str:
    seconds = results.pivot(index="instance", columns="method", values="seconds")
    ratios = (seconds["ipopt"] / seconds["bisection"]).dropna()
    wins = ratios[ratios > 1]
    if wins.empty:
        return f"Bisection is faster than IPOPT on none of the {len(seconds)} Table 7 instances."
    return (
        f"**Bisection is faster than IPOPT** on {len(wins)} of the {len(seconds)} Table 7 instances, by "
        f"{figure(wins.min())} to {figure(wins.max())} times. It searches one variable, and takes no added "
        "constraint or cost."
    )


def _times(results: pd.DataFrame) -> str:
    rows = []
    for group, own in results.groupby("group", sort=False):
        cells = {method: _cell(runs) for method, runs in own.groupby("method", sort=False)}
        procedures = "; ".join(f"{method} {cell}" for method, cell in cells.items() if method not in ROUTES)
        rows.append([group, str(own["instance"].nunique()), *(cells[route] for route in ROUTES), procedures])
    return pipe_table(["instances", "count", *ROUTES, "the paper's procedures"], rows)


def _cell(runs: pd.DataFrame) -> str:
    remarks = [_percent(runs["gap"].max())] * bool(runs["gap"].max() > TOLERANCE) + _mishaps(runs)
    seconds = runs["seconds"].dropna()
    time = figure(1000 * seconds.median()) if len(seconds) else "-"
    return f"{time} ({', '.join(remarks)})" if remarks else time


def _taylor_gaps(results: pd.DataFrame) -> str:
    rows = []
    for group, own in results.groupby("group", sort=False):
        cells = [_errors(runs) for _, runs in own.groupby("multiple")]
        rows.append([group.partition(",")[0], *cells])
    return pipe_table(["model", *(f"{multiple:g} θ" for multiple in sorted(set(results["multiple"])))], rows)


def _errors(runs: pd.DataFrame) -> str:
    worst = runs["gap"].max(), (runs["stated_cost"] / runs["cost"] - 1).abs().max()
    return ", ".join([" / ".join(map(_percent, worst))] * bool(runs["gap"].count()) + _mishaps(runs))


def _mishaps(runs: pd.DataFrame) -> list[str]:
    return [f"{count} {name}" for name, count in runs["status"].value_counts().items() if name != "optimal"]


def _percent(gap: float) -> str:
    return f"{100 * gap:.2g}%" if gap < 0.1 else f"{gap:.0%}"
