"""`epq solve`: one instance to one checked plan, printed and saved.

Output paths are tried before the solve, so that a long one is not lost to a typing error. If time runs out, the
best plan so far is printed and saved in the same way, and the exit code still says that the solve did not end.
"""

from __future__ import annotations

import json
from pathlib import Path
from typing import TYPE_CHECKING, TypedDict, Unpack

import click

from formulations.commands.options import (
    PATH,
    gap_option,
    log_to_stderr,
    method_option,
    takes_problem,
    time_limit_option,
    tolerance_option,
)
from formulations.errors import TimeLimitError

if TYPE_CHECKING:
    from formulations.api.plan import Plan
    from formulations.api.problem import Problem


class _SolveOptions(TypedDict):
    method: str | None
    gap: float | None
    tolerance: float
    time_limit: float | None
    max_cycles: int | None
    collocation: str
    degree: int | None
    verbose: bool


@click.command()
@takes_problem
@method_option
@click.option("--json", "as_json", is_flag=True, help="Print the plan as one JSON object.")
@click.option("--output", type=PATH, multiple=True, help="Write the plan to a .csv, .xlsx or .json file.")
@click.option("--plot", type=PATH, multiple=True, help="Draw the plan to a .png, .svg or .pdf file.")
@click.option("--report", type=PATH, multiple=True, help="Write a self-contained .html page.")
@tolerance_option
@time_limit_option
@gap_option
@click.option("--max-cycles", type=int, help="The most cycles to consider over a horizon.")
@click.option("--collocation", default="legendre", show_default=True, metavar="legendre|radau", help="The points.")
@click.option("--degree", type=int, help="Collocation points in an element; by default up to 5.")
@click.option("--verbose", is_flag=True, help="Show the solver's log on standard error.")
def solve(
    problem: Problem,
    as_json: bool,
    output: tuple[Path, ...],
    plot: tuple[Path, ...],
    report: tuple[Path, ...],
    **settings: Unpack[_SolveOptions],
) -> None:
    """Solve the instance in FILE and print its checked plan."""
    targets = {"--output": output, "--plot": plot, "--report": report}
    paths = [(flag, path) for flag, given in targets.items() for path in given]
    if paths:
        from formulations.display.saving import require_target

        for flag, path in paths:
            require_target(flag, path)
    try:
        with log_to_stderr():
            plan = problem.solve(**settings)
    except TimeLimitError as error:
        if error.plan is not None:
            _deliver(error.plan, [path for _, path in paths], as_json)
        raise
    _deliver(plan, [path for _, path in paths], as_json)


def _deliver(plan: Plan, paths: list[Path], as_json: bool) -> None:
    for path in paths:
        plan.save(path)
    if as_json:
        click.echo(json.dumps(plan.to_dict(), allow_nan=False))
    else:
        from formulations.display.terminal import print_plan

        print_plan(plan)
