"""`epq models` and `epq new`: which models there are, and a commented instance file to start from.

`new` never replaces a file.
"""

from __future__ import annotations

import os
from pathlib import Path

import click

from formulations.commands.options import PATH
from formulations.errors import InputError


@click.command()
def models() -> None:
    """List the models, with their forms and their papers' procedures, and then the gallery of swaps on them."""
    from formulations.api.catalogue import MODELS, gallery
    from formulations.api.methods import procedures_for
    from formulations.files.instance import read_instance

    for name, problem in MODELS.items():
        procedures = ", ".join(procedures_for(problem.model()))
        details = f"Forms: {', '.join(problem.model.forms())}." + (f" Procedures: {procedures}." if procedures else "")
        _entry(name, problem.__doc__ or "", details)
    for name, file in gallery().items():
        summary = file.read_text(encoding="utf-8").splitlines()[0].removeprefix("# ")
        _entry(name, summary, f"A swap on {read_instance(file)['model']}.")


def _entry(name: str, *lines: str) -> None:
    click.echo(name)
    for line in lines:
        click.echo(click.wrap_text(line, 79, "  ", "  "))


@click.command()
@click.argument("model")
@click.argument("file", type=PATH, required=False)
def new(model: str, file: Path | None) -> None:
    """Write MODEL's commented example to FILE, by default named after the model. With - it is printed."""
    from formulations.api.catalogue import example
    from formulations.files.atomic import write_whole

    source = example(model)
    text, file = source.read_text(encoding="utf-8"), file or Path(source.name)
    if str(file) == "-":
        click.echo(text, nl=False)
        return
    if os.path.lexists(file):
        raise InputError(f"{file} exists already. Name another file: epq new {model} FILE.")
    write_whole(file, text)
    click.echo(f"Wrote {file}. Edit it, then run: epq solve {file}")
