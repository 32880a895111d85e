"""The typed errors that a caller can catch, each with the command's exit code.

Every failure that the package foresees is one of these, and its message says what to do next. The functions at
the end help to word such messages.
"""

from collections.abc import Iterable, Sequence
from difflib import get_close_matches
from typing import Any


class EPQError(Exception):
    """Base of every error that this package raises on purpose."""

    exit_code = 4

    def _render_traceback_(self) -> list[str]:
        """What IPython and Jupyter show: the message, which says all that the frames inside the package could."""
        return [f"{type(self).__name__}: {printable(str(self))}"]


class InputError(EPQError, ValueError):
    """A file, parameter, expression or option is wrong."""

    exit_code = 2


class LimitError(InputError):
    """The input is, or implies, more than a documented limit."""


class MethodError(InputError):
    """The chosen method is not installed, or does not apply to the problem."""


class NoOptimumError(EPQError):
    """The problem is well stated but has no optimum."""

    exit_code = 3


class InfeasibleError(NoOptimumError):
    """No plan meets the constraints. `conflict` names a smallest set that cannot hold together."""

    def __init__(self, message: str, conflict: tuple[str, ...] = ()) -> None:
        super().__init__(message)
        self.conflict = conflict


class UnboundedError(NoOptimumError):
    """The cost keeps falling as a decision runs off to zero or infinity."""


class SolverError(EPQError):
    """The solver stopped short of an optimum."""


class CheckError(SolverError):
    """The re-simulation disagrees with the solver's plan."""


class TimeLimitError(SolverError):
    """The time limit ran out. `plan` is the best plan that had passed its check, with status "feasible", or None."""

    def __init__(self, message: str, plan: Any = None) -> None:  # a Plan, which this lowest layer cannot name
        super().__init__(message)
        self.plan = plan


def nearest(name: str, known: Iterable[str], cutoff: float = 0.6) -> str | None:
    """The known name that a mistyped one is most like, if any is close."""
    return next(iter(get_close_matches(name[:100].lower(), sorted(known), n=1, cutoff=cutoff)), None)


def suggestion(name: str, known: Iterable[str], cutoff: float = 0.6) -> str:
    """The sentence that follows "unknown name": the nearest known name, or else all of them."""
    names = sorted(known)
    if meant := nearest(name, names, cutoff):
        return f"Did you mean '{meant}'?"
    return f"Choose from: {', '.join(names)}." if names else "There are none to choose from."


def brief(value: object, width: int = 60) -> str:
    """A value as a message quotes it: on one line, and cut short if long."""
    text = repr(value)
    return text if len(text) <= width else text[: width - 3] + "..."


def first_of(parts: Sequence[str], most: int) -> str:
    """A list for a message, which counts what it leaves out."""
    return ", ".join(parts[:most]) + f" and {len(parts) - most} more" * (len(parts) > most)


def printable(text: str) -> str:
    """Text with control characters spelled out, so that a user's name cannot steer a terminal."""
    return "".join(c if c.isprintable() or c in "\n\xa0" else c.encode("unicode_escape").decode() for c in text)
