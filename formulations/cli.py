"""The `epq` command. Each subcommand lives in `commands`; this turns errors into messages and exit codes.

A user never sees a traceback, and Ctrl-C ends any subcommand within two seconds, whatever it is doing.
"""

from __future__ import annotations

import os
import sys
from collections.abc import Sequence
from contextlib import nullcontext

import click

from formulations import __version__
from formulations.api.watchdog import exit_on_unheeded_interrupt
from formulations.commands import batch, catalogue, compare, export, simulate, solve, sweep
from formulations.commands.streams import surviving_closed_pipes
from formulations.errors import EPQError, printable
from formulations.solvers import signals

INTERRUPTED = 130


@click.group(context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="epq")
def epq() -> None:
    """Production lot sizing for deteriorating stock. Every plan is checked by an independent simulation.

    Exit codes: 0 solved, 2 bad input, 3 no optimum exists, 4 the solver or the check failed.
    """


_STUDIES = (compare.compare, sweep.sweep, batch.batch, simulate.simulate)
for command in (solve.solve, catalogue.models, catalogue.new, export.export, *_STUDIES):
    epq.add_command(command)


def main(arguments: Sequence[str] | None = None) -> int:
    """The exit code. Without `arguments` this is the whole program, which Ctrl-C may end by force."""
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            # An item's name may not fit the terminal's encoding.
            stream.reconfigure(errors="backslashreplace")
    with surviving_closed_pipes():
        return _run(arguments)


def _run(arguments: Sequence[str] | None) -> int:
    try:
        watchdog = exit_on_unheeded_interrupt("Interrupted.", INTERRUPTED) if arguments is None else nullcontext()
        with watchdog, signals.guarded():
            return epq.main(arguments, prog_name="epq", standalone_mode=False) or 0
    except EPQError as error:
        click.echo(f"Error: {printable(str(error))}", err=True)
        return error.exit_code
    except click.ClickException as error:
        error.show()
        return 2
    except (click.Abort, KeyboardInterrupt):
        click.echo("Interrupted.", err=True)
        return INTERRUPTED
    except Exception as error:
        if os.environ.get("EPQ_DEBUG"):
            raise
        cause = printable(f"{type(error).__name__}: {error}")
        click.echo(f"Error: an unexpected failure ({cause}). Set EPQ_DEBUG=1 to see where, and report it.", err=True)
        return EPQError.exit_code
