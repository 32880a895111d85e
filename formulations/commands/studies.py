"""What the commands that run studies share: their flags, and how a table of results is handed over.

The names of output files are checked before the first solve, so that a wrong one costs no work.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from pathlib import Path
from typing import TYPE_CHECKING, TypedDict

import click

from formulations.commands.options import PATH, gap_option, method_option, time_limit_option, tolerance_option

if TYPE_CHECKING:
    from pandas import DataFrame

Command = Callable[..., object]


class SolveLimits(TypedDict):
    """The flags that each solve of a study is held to."""

    tolerance: float
    time_limit: float | None
    gap: float | None


class ManySolvesOptions(SolveLimits):
    """The flags of `many_solves_options`."""

    jobs: int | None
    scheduler: str | None
    method: str | None


def _stacked(*options: Callable[[Command], Command]) -> Callable[[Command], Command]:
    def add(command: Command) -> Command:
        for option in reversed(options):
            command = option(command)
        return command

    return add


table_options = _stacked(
    click.option("--json", "as_json", is_flag=True, help="Print the rows as one JSON list."),
    click.option("--output", type=PATH, multiple=True, help="Write a .csv, .xlsx, .json, .md or .tex file."),
)
many_solves_options = _stacked(
    click.option("--jobs", type=int, help="Solve in this many processes.  [default: 1]"),
    click.option("--scheduler", metavar="ADDRESS", help="Solve on the Dask cluster at this address."),
    method_option,
    tolerance_option,
    time_limit_option,
    gap_option,
)


def require_outputs(paths: Iterable[Path]) -> None:
    from formulations.display.studies_saving import TABLES, require_ending

    for path in paths:
        require_ending(path, TABLES)


def deliver(table: DataFrame, paths: Iterable[Path], *, as_json: bool) -> None:
    """Print first, so that a file that cannot be written does not cost the results."""
    from formulations.display.studies import print_study
    from formulations.display.studies_saving import json_text, save_study

    if as_json:
        click.echo(json_text(table))
    else:
        print_study(table)
    for path in paths:
        save_study(table, path)
