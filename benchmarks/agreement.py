"""Holds the costs that a benchmark meets to one another, since a fast wrong answer counts for nothing."""

import sys
from dataclasses import dataclass, field

TOLERANCE = 1e-7  # relative; each side is accurate to about 1e-8


@dataclass
class Agreement:
    """A disagreement is printed at once and kept, so that the run can finish and still fail."""

    checked: int = 0
    failures: list[str] = field(default_factory=list)

    def same(self, what: str, cost: float, other: float) -> None:
        self._record(abs(cost - other) <= TOLERANCE * abs(other), what, cost, other)

    def no_dearer(self, what: str, cost: float, other: float) -> None:
        self._record(cost - other <= TOLERANCE * abs(other), what, cost, other)

    def _record(self, holds: bool, what: str, cost: float, other: float) -> None:
        self.checked += 1
        if not holds and (failure := f"{what}: {cost:.12g} against {other:.12g}") not in self.failures:
            self.failures.append(failure)
            print(f"Disagreement. {failure}", file=sys.stderr, flush=True)

    def __str__(self) -> str:
        if not self.failures:
            return f"All {self.checked:,} comparisons of cost hold to {TOLERANCE:g}, relative."
        listed = "\n".join(f"- {failure}" for failure in self.failures)
        return f"**Of {self.checked:,} comparisons of cost, these fail:**\n\n{listed}"
