"""`epq export`: the problem as an AMPL .nl file or, if it is linear, as MPS, for other solvers.

An .nl file is written from the model that `Problem.to_pyomo` gives.
"""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

import click

from formulations.commands.options import PATH, takes_problem
from formulations.errors import InputError

if TYPE_CHECKING:
    from formulations.api.problem import Problem


@click.command()
@takes_problem
@click.argument("target", type=PATH)
def export(problem: Problem, target: Path) -> None:
    """Write FILE to TARGET: an AMPL .nl file, with its names in .col and .row beside it, or a MILP's .mps file."""
    from formulations.files.atomic import write_whole

    if target.suffix.lower() == ".mps":
        write_whole(target, problem.to_mps())
    elif target.suffix.lower() == ".nl":
        _write_nl(problem, target)
    else:
        raise InputError(f"{target.name}: the name of the file to write must end in .nl or, for a MILP, in .mps.")
    click.echo(f"Wrote {target}.")


def _write_nl(problem: Problem, target: Path) -> None:
    from formulations.files.atomic import write_whole
    from formulations.solvers.pyomo.route import nl_text

    model = problem.to_pyomo()  # held, since its components lose their names when it is collected
    text, order = nl_text(model)
    write_whole(target, text)
    for ending, components in ((".col", order.variables), (".row", [*order.constraints, *order.objectives])):
        write_whole(target.with_suffix(ending), "".join(f"{component.name}\n" for component in components))
