"""`epq batch`: one solve for each row of a table.

Results always go to a file, row by row, so that an interrupted run can be resumed.
"""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Unpack

import click

from formulations.commands.options import PATH, assignments, log_to_stderr, takes_problem
from formulations.commands.studies import ManySolvesOptions, many_solves_options

if TYPE_CHECKING:
    from formulations.api.problem import Problem


@click.command()
@takes_problem
@click.argument("table", type=PATH)
@click.option("--output", type=PATH, help="The .csv file of results.  [default: TABLE-results.csv]")
@click.option("--resume", is_flag=True, help="Complete the results file that an earlier run left.")
@click.option(
    "--read",
    "reading",
    multiple=True,
    metavar="SETTING=VALUE",
    help="How to read TABLE: its sheet, encoding, delimiter, decimal or where. May be repeated.",
)
@many_solves_options
def batch(
    problem: Problem,
    table: Path,
    output: Path | None,
    resume: bool,
    reading: tuple[str, ...],
    **options: Unpack[ManySolvesOptions],
) -> None:
    """Solve FILE once for each row of TABLE, whose columns override parameters."""
    from formulations.studies.batch import batch

    output = output or table.parent / f"{table.stem}-results.csv"
    try:
        with log_to_stderr():
            summary = batch(problem, assignments(reading, "--read") | {"file": table}, output, resume=resume, **options)
    except KeyboardInterrupt:
        if output.exists():
            click.echo(f"The finished rows are in {output}. Add --resume to complete it.", err=True)
        raise
    click.echo(summary)
