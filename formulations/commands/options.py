"""The arguments that several subcommands share, declared once so that they read and behave alike.

Nothing heavy is imported until a command runs, which keeps `epq --help` quick.
"""

from __future__ import annotations

import os
import re
import sys
import tomllib
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stdout
from functools import wraps
from pathlib import Path

import click

from formulations.errors import InputError, brief

PATH = click.Path(path_type=Path)
_NAME = re.compile(r"""(?:\[(?:"[^"]*"|'[^']*'|[^\]]*)\]|[^=])*""")


def at_equals(text: str) -> tuple[str, str, str]:
    """`text.partition("=")`, but for an `=` within brackets, which is part of an item's name."""
    end = len(_NAME.findall(text)[0])
    return text[:end], text[end : end + 1], text[end + 1 :]


def assignments(texts: tuple[str, ...], flag: str) -> dict[str, object]:
    """`name=value` pairs. A value is TOML if it can be (3, [1, 2], {file = "x"}), and else an expression."""
    found = {}
    for text in texts:
        name, equals, value = at_equals(text)
        if not equals or not name.strip() or not value.strip():
            raise InputError(f"{flag} {brief(text)}: write {flag} name=value.")
        try:
            found[name.strip()] = tomllib.loads(f"value = {value}")["value"]
        except (ValueError, RecursionError):
            found[name.strip()] = value.strip()
    return found


def takes_problem(command: Callable[..., object]) -> Callable[..., object]:
    """Adds FILE, --form, --set and --fix, and passes the loaded `problem` in their place."""

    @click.argument("file", type=PATH)
    @click.option("--form", metavar="exact|published", help="Override the file's form.")
    @click.option(
        "--set", "changes", multiple=True, metavar="NAME=VALUE", help="Override a parameter. May be repeated."
    )
    @click.option(
        "--fix", "pins", multiple=True, metavar="NAME=VALUE", help="Pin a quantity, as [fix] does. May be repeated."
    )
    @wraps(command)
    def loading(
        file: Path, form: str | None, changes: tuple[str, ...], pins: tuple[str, ...], **options: object
    ) -> object:
        from formulations.api.catalogue import load

        problem = load(file, assignments(changes, "--set"), form=form)
        return command(problem=problem.fix(**assignments(pins, "--fix")) if pins else problem, **options)

    return loading


method_option = click.option(
    "--method",
    help="ipopt, cyipopt, pyomo, bonmin, or a paper's procedure (see epq models); for a MILP, highs."
    "  [default: ipopt, or highs]",
)
gap_option = click.option("--gap", type=float, help="The gap at which a MILP's plan is optimal.  [default: 0.0001]")
tolerance_option = click.option(
    "--tolerance",
    type=float,
    default=1e-8,
    show_default=True,
    help="The relative error that the check allows.",
)
time_limit_option = click.option("--time-limit", type=float, metavar="SECONDS", help="Stop a solve after this long.")


@contextmanager
def log_to_stderr() -> Iterator[None]:
    """Keeps standard output for the result, whether a solver prints through Python or from C."""
    sys.stdout.flush()
    saved = os.dup(1)
    os.dup2(2, 1)
    try:
        with redirect_stdout(sys.stderr):
            yield
    finally:
        os.dup2(saved, 1)
        os.close(saved)
