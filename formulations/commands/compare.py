"""`epq compare`: every method on one instance, as a table.

A method that fails is a row of the table, not an error of the command.
"""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Unpack

import click

from formulations.commands.options import gap_option, log_to_stderr, takes_problem, time_limit_option, tolerance_option
from formulations.commands.studies import SolveLimits, deliver, require_outputs, table_options

if TYPE_CHECKING:
    from formulations.api.problem import Problem


@click.command()
@takes_problem
@click.option("--method", "methods", multiple=True, help="Run this method, not all. May be repeated.")
@table_options
@tolerance_option
@time_limit_option
@gap_option
def compare(
    problem: Problem, methods: tuple[str, ...], as_json: bool, output: tuple[Path, ...], **settings: Unpack[SolveLimits]
) -> None:
    """Run every method on FILE, and price each plan in the exact model."""
    from formulations.studies.compare import compare

    require_outputs(output)
    with log_to_stderr():
        table = compare(problem, methods or None, **settings)
    deliver(table, output, as_json=as_json)
