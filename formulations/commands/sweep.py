"""`epq sweep`: sensitivity to one parameter at a time.

The text of `--vary` and `--percent` is parsed here; `studies/sweep.py` does the rest.
"""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Unpack

import click

from formulations.commands.options import PATH, assignments, at_equals, log_to_stderr, takes_problem
from formulations.commands.studies import (
    ManySolvesOptions,
    deliver,
    many_solves_options,
    require_outputs,
    table_options,
)
from formulations.errors import InputError, brief

if TYPE_CHECKING:
    from formulations.api.problem import Problem


@click.command()
@takes_problem
@click.option(
    "--vary",
    multiple=True,
    metavar="NAME[=V1,V2]",
    help="A parameter to change, by the percentages or to listed values. May be repeated.  [default: all]",
)
@click.option("--percent", default="-20,-10,10,20", show_default=True, metavar="P1,P2", help="The changes.")
@click.option(
    "--quantity",
    "quantities",
    multiple=True,
    metavar="NAME",
    help="Report this, as lot_size, lot_size[0] or sum(lot_size). May be repeated.  [default: main ones]",
)
@table_options
@click.option("--plot", type=PATH, multiple=True, help="Draw the cost's tornado plot to a .png, .svg or .pdf file.")
@many_solves_options
def sweep(
    problem: Problem,
    vary: tuple[str, ...],
    percent: str,
    quantities: tuple[str, ...],
    as_json: bool,
    output: tuple[Path, ...],
    plot: tuple[Path, ...],
    **settings: Unpack[ManySolvesOptions],
) -> None:
    """Change the parameters of FILE one at a time, and show how the plan responds."""
    from formulations.display.studies_saving import PICTURES, require_ending
    from formulations.studies.sweep import sweep

    require_outputs(output)
    for path in plot:
        require_ending(path, PICTURES)
    with log_to_stderr():
        steps = _percentages(percent)
        table = sweep(problem, _parameters(vary), percent=steps, quantities=quantities or None, **settings)
    deliver(table, [*output, *plot], as_json=as_json)


def _percentages(text: str) -> list[float]:
    try:
        return [float(part.strip().removesuffix("%")) for part in text.split(",")]
    except ValueError:
        raise InputError(f"--percent {brief(text)}: write numbers between commas, as -40,40.") from None


def _parameters(texts: tuple[str, ...]) -> dict[str, list[object] | None] | None:
    found: dict[str, list[object] | None] = {}
    for text in texts:
        name, equals, listed = (part.strip() for part in at_equals(text))
        if name in found:
            raise InputError(f"--vary names {name} twice. List all its values at once, as {name}=1,2,3.")
        pairs = (f"{name}={entry}" for entry in _entries(listed))
        found[name] = [assignments((pair,), "--vary")[name] for pair in pairs] if equals else None
    return found or None


def _entries(text: str) -> list[str]:
    """Split at the commas outside brackets, so that an entry may be a list or an expression."""
    entries, depth = [""], 0
    for sign in text:
        depth += (sign in "([{") - (sign in ")]}")
        if sign == "," and not depth:
            entries.append("")
        else:
            entries[-1] += sign
    return entries
