"""`epq solve`."""

from __future__ import annotations

import json
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from formulations.commands.options import (
    PATH,
    log_to_stderr,
    method_option,
    takes_problem,
    time_limit_option,
    tolerance_option,
)

if TYPE_CHECKING:
    from formulations.api.problem import Problem


@click.command()
@takes_problem
@method_option
@click.option("--json", "as_json", is_flag=True, help="Print the plan as one JSON object.")
@click.option("--output", type=PATH, multiple=True, help="Write the plan to a .csv, .xlsx or .json file.")
@click.option("--plot", type=PATH, help="Draw the plan to a .png, .svg or .pdf file.")
@click.option("--report", type=PATH, help="Write a self-contained .html page.")
@tolerance_option
@time_limit_option
@click.option("--max-cycles", type=int, help="The most cycles to consider over a horizon.")
@click.option("--collocation", default="legendre", show_default=True, metavar="legendre|radau", help="The points.")
@click.option("--degree", type=int, help="Collocation points in an element; by default up to 5.")
@click.option("--verbose", is_flag=True, help="Show the solver's log on standard error.")
def solve(
    problem: Problem,
    as_json: bool,
    output: tuple[Path, ...],
    plot: Path | None,
    report: Path | None,
    **settings: Any,
) -> None:
    """Solve the instance in FILE and print its checked plan."""
    targets = [("--output", path) for path in output] + [("--plot", plot), ("--report", report)]
    paths = [(flag, path) for flag, path in targets if path is not None]
    if paths:
        from formulations.display.saving import require_target

        for flag, path in paths:
            require_target(flag, path)
    with log_to_stderr():
        plan = problem.solve(**settings)
    for _, path in paths:
        plan.save(path)
    if as_json:
        click.echo(json.dumps(plan.to_dict(), allow_nan=False))
    else:
        from formulations.display.terminal import print_plan

        print_plan(plan)
