"""The base class of every model.

A model declares its parameters and states its mathematics. Its other methods are optional: they check numbers,
or offer the search and the studies what only this model knows. It knows no solver, file or terminal.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence, Set
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, ClassVar

from formulations.modelling.parameters import Parameters, ParameterValues, QuantityValues

if TYPE_CHECKING:
    from numpy.random import Generator

    from formulations.modelling.builder import Builder
    from formulations.modelling.compiled import Array, Numbers
    from formulations.modelling.cycle_formula import CycleFormula
    from formulations.modelling.linear import Replay, Tightening
    from formulations.modelling.scope import Scope


@dataclass(frozen=True)
class Start:
    """A hint: where one more local solve should begin. Variables that it leaves out begin at their own guess."""

    guess: Mapping[str, Numbers] = field(default_factory=dict)
    stretch: Mapping[str, float] = field(default_factory=dict)  # factors on variables' own guesses
    skip: Mapping[str, Array] = field(default_factory=dict)  # masks of entries held at 0 for a first solve
    tentative: bool = False  # if the cost falls without end, warn rather than refuse
    dies_out: bool = False  # demand does, so that long cycles need no more stock and hardly depend on it


class Model:
    """Mathematics only. In `exact` and `published`, `p` holds symbols; in the other methods, numbers."""

    name: ClassVar[str]
    Parameters: ClassVar[type[Parameters]]
    row: ClassVar[str] = "entry"  # what the entries of its vectors are: "item", "cycle", ...
    objective: ClassVar[str] = "cost"  # or "profit", to show minus the cost
    chooses_cycles: ClassVar[bool] = False  # states its cycles with `m.timeline`
    broad_valleys: ClassVar[bool] = False  # under constant laws, so that a coarse scan finds them all
    linear: ClassVar[bool] = False  # has no phases, and is solved as a MILP
    spared: ClassVar[tuple[str, ...]] = ()  # of equally cheap linear plans, the one with least of these variables wins
    held: ClassVar[tuple[str, ...]] = ()  # the decisions that carry a plan from one form to the other

    def exact(self, m: Builder, p: Scope) -> None:
        """State the variables, phases, constraints, costs and quantities on `m`."""
        raise NotImplementedError(f"{type(self).__name__} needs a method exact(self, m, p).")

    def published(self, m: Builder, p: Scope) -> None:
        """State the algebra that the model's paper optimised, if there is a paper."""
        raise NotImplementedError

    def complete(self, given: Mapping[str, Any]) -> Mapping[str, Any]:
        """Values for parameters that the user left out and that follow from the others."""
        return {}

    def validate(self, p: ParameterValues, form: str) -> None:
        """Raise InputError for parameters that are each in range but do not make sense together."""

    def derive(self, p: ParameterValues) -> Mapping[str, object]:
        """Numbers that take more than algebra to work out. They join `p`, and their names begin with `_`."""
        return {}

    def starts(self, p: ParameterValues, form: str) -> Iterable[Start]:
        """Hints for the search, which are solved besides the valleys that it finds itself."""
        return [Start()]

    def review(self, p: ParameterValues, q: QuantityValues) -> Iterable[str]:
        """Warnings about a plan whose quantities are `q`. Raise InputError if it leaves a law's range."""
        return ()

    def curves(self, p: ParameterValues, q: QuantityValues) -> Mapping[str, tuple[Array, Array]]:
        """Times and values of each part of the stock that the plot should show, and that no state follows."""
        return {}

    def cycle_formula(self, p: ParameterValues, form: str) -> CycleFormula | None:
        """A fast way to price one cycle of the model's timeline, for the search over start times."""
        return None

    def tightening(self, p: ParameterValues, dropped: Set[str], added: bool) -> Tightening | None:
        """Valid inequalities for a linear model, without the constraints `dropped`, and perhaps with `added` rules."""
        return None

    def replay(self, p: ParameterValues, q: QuantityValues, dropped: Set[str]) -> Replay:
        """What a linear model's plan `q` really does, worked out apart from `exact`, for the check."""
        raise NotImplementedError

    def remedy(self, p: ParameterValues, conflict: Sequence[str]) -> str:
        """Which parameters would help, where these constraints leave a linear model no plan."""
        return ""

    def draw_cycles(self, p: ParameterValues, q: QuantityValues, count: int, random: Generator) -> tuple[Array, Array]:
        """The costs and the lengths of `count` random cycles under the plan `q`, for `fm.simulate`."""
        raise NotImplementedError

    @classmethod
    def offers(cls, method: str) -> bool:
        """Whether the model has this optional method, and did not inherit it from before its equations changed."""
        owner = next(base for base in cls.__mro__ if {method, "exact", "published"} & vars(base).keys())
        return owner is not Model and method in vars(owner)

    @classmethod
    def forms(cls) -> tuple[str, ...]:
        return ("exact",) if cls.published is Model.published else ("exact", "published")
