"""Starts for the search over the number of cycles, where nothing is known of the model."""

from __future__ import annotations

import math
from collections.abc import Iterable

from formulations.modelling.cycle_formula import CycleFormula
from formulations.modelling.model import Start
from formulations.modelling.specification import Specification
from formulations.solvers.interface import Distance


def formula_of(spec: Specification) -> CycleFormula | None:
    offered = spec.model.offers("cycle_formula")
    return spec.model.cycle_formula(spec.values.numbers, spec.form) if offered else None


class Seeds:
    distance: Distance = "far"
    origin = "evenly spaced starts"
    first = 4

    def __init__(self, spec: Specification) -> None:
        self.spec = spec

    def starts(self, cycles: int) -> Iterable[Start]:
        return self.spec.model.starts(self.spec.values.numbers, self.spec.form)

    def floor(self, cycles: int) -> float:
        """What a plan with this many cycles must at least cost, as far as is known."""
        return -math.inf

    def hopeless(self, cycles: int) -> bool:
        """Whether the constraints are known to rule this number out."""
        return False

    def ranked(self) -> list[int]:
        """The numbers of cycles about which something is known, the most promising first."""
        return [self.first]

    def learn(self, cycles: int, cost: float) -> None:
        """Hear what a number of cycles turned out to cost."""
