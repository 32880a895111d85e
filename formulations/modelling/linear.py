"""What a linear model can offer its solver and its check, beside its mathematics.

The solver works without either. `Tightening` makes it faster, and `Replay` makes the check independent of the
model's own equations.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from formulations.modelling.compiled import Array, Indices, Numbers


class Inequalities(NamedTuple):
    """Rows of the form sum(coefficients * x[columns]) >= lower. Both arrays have a line for each, padded with 0."""

    columns: Indices
    coefficients: Array
    lower: Array


class Relaxed(NamedTuple):
    """A solution with whole binaries, in which other integers may be fractional. All are by name."""

    variables: Mapping[str, Array]
    shadow_prices: Mapping[str, Array]  # of each row of each constraint, in the tightened relaxation
    fixed: Mapping[str, Numbers]  # what the user has fixed; NaN where an entry is free
    effort: float  # nominal seconds to spend; count work, not time, so that solves repeat
    seconds: Callable[[], float]  # the time that is really left


class Tightening:
    """Inequalities that cut off fractional solutions, but leave at least one best plan.

    `columns` gives each variable's places in x, in the variable's shape.
    """

    auxiliary: Mapping[str, Array] = {}  # further variables from 0, by their upper bounds, that only these rows use

    def always(self, columns: Mapping[str, Indices]) -> Iterable[Inequalities]:
        """The rows that are few enough to state at once."""
        return ()

    def violated(self, columns: Mapping[str, Indices], x: Array) -> Iterable[Inequalities]:
        """Of the rest, some that a solution of the relaxation breaks."""
        return ()

    def rounded(self, relaxed: Relaxed) -> Iterable[Mapping[str, Array]]:
        """Values to try for the integer variables, the most promising last."""
        return ()


@dataclass
class Replay:
    """A plan as it was played through. What it gives replaces the solver's figures."""

    variables: dict[str, Numbers] = field(default_factory=dict)  # those that follow from the others
    costs: dict[str, float] = field(default_factory=dict)
    violations: dict[str, float] = field(default_factory=dict)  # relative, by the name of the constraint
