"""`epq export`."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

import click

from formulations.commands.options import PATH, takes_problem
from formulations.errors import InputError

if TYPE_CHECKING:
    from formulations.problem import Problem


@click.command()
@takes_problem
@click.argument("target", type=PATH)
def export(problem: Problem, target: Path) -> None:
    """Write the NLP of FILE to TARGET, an AMPL .nl file, with its names in .col and .row beside it."""
    from formulations.files.atomic import write_whole
    from formulations.solvers.pyomo_route import nl_text

    if target.suffix.lower() != ".nl":
        raise InputError(f"{target.name}: the name of the file to write must end in .nl.")
    text, columns, rows, _ = nl_text(problem.to_pyomo(), names=True)
    for path, content in (
        (target, text),
        (target.with_suffix(".col"), columns),
        (target.with_suffix(".row"), rows),
    ):
        write_whole(path, content)
    click.echo(f"Wrote {target}.")
