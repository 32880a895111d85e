"""`epq simulate`: a solve, and a Monte Carlo test of its cost.

If the two disagree, the result is still printed and the command then fails with a CheckError.
"""

from __future__ import annotations

import json
from typing import TYPE_CHECKING

import click

from formulations.commands.options import log_to_stderr, method_option, takes_problem
from formulations.errors import CheckError

if TYPE_CHECKING:
    from formulations.api.problem import Problem


@click.command()
@takes_problem
@click.option("--cycles", type=int, default=1_000_000, show_default=True, help="How many to simulate.")
@click.option("--seed", type=int, default=0, show_default=True, help="The same seed gives the same result.")
@click.option("--json", "as_json", is_flag=True, help="Print the result as one JSON object.")
@method_option
def simulate(problem: Problem, as_json: bool, method: str, **draws: int) -> None:
    """Solve the breakdown instance in FILE, and test its cost by Monte Carlo."""
    from formulations.studies.simulate import require_simulable, simulate

    require_simulable(problem.spec, **draws)
    with log_to_stderr():
        found = simulate(problem.solve(method), **draws)
    click.echo(json.dumps(found.to_dict()) if as_json else found)
    if not found.agrees:
        raise CheckError("the simulation does not confirm the solved cost. If breakdowns are rare, raise --cycles.")
