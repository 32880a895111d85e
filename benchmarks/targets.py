"""A measured figure beside its target."""

import math
from dataclasses import dataclass
from typing import Literal

from benchmarks.markdown import figure


@dataclass(frozen=True)
class Target:
    """`bound` is the least theirs / ours if `faster`, the most ours / theirs if `times`, or a cap."""

    work: str
    kind: Literal["faster", "times", "under"]
    bound: float
    ours: float
    theirs: float = math.nan
    against: str = ""
    unit: str = "ms"
    pyomo: float = math.nan  # the time of the same work in Pyomo.DAE

    @property
    def measured(self) -> float:
        if self.kind == "under":
            return self.ours
        return self.theirs / self.ours if self.kind == "faster" else self.ours / self.theirs

    @property
    def verdict(self) -> str:
        if math.isnan(self.measured):
            return "not measured"
        met = self.measured >= self.bound if self.kind == "faster" else self.measured <= self.bound
        return "met" if met else "not met"

    def cells(self) -> list[str]:
        """The work, our figure, the other, their ratio, the target, and the time in Pyomo.DAE."""
        return [*self._figures(), "" if math.isnan(self.pyomo) else f"{figure(self.pyomo)} ms"]

    def _figures(self) -> list[str]:
        ours = f"{figure(self.ours)} {self.unit}"
        if self.kind == "under":
            return [self.work, ours, "", "", f"under {self.bound:g} {self.unit}"]
        theirs, ratio = f"{figure(self.theirs)} {self.unit}, {self.against}", f"{figure(self.measured)}×"
        if self.kind == "faster":
            return [self.work, ours, theirs, f"{ratio} faster", f"at least {self.bound:g}×"]
        return [self.work, ours, theirs, f"{ratio} as much", f"at most {self.bound:g}×"]
