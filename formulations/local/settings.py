"""How a solve is to be run: the options of `Problem.solve`, as one value that every stage can read."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from numbers import Integral, Real

from formulations import limits
from formulations.collocation.fitting import Accuracy
from formulations.collocation.rules import SCHEMES
from formulations.errors import InputError, brief, suggestion
from formulations.modelling.forecast import ADDED


@dataclass(frozen=True)
class Settings:
    """The options of one solve, refused on creation if any is out of range.

    A batch's fingerprint hashes the fields by position, so a new one goes last and is marked `ADDED`.
    """

    method: str = "ipopt"
    tolerance: float = 1e-8  # on the check's cost error and worst violation, both relative
    time_limit: float | None = None  # seconds, for the whole solve
    verbose: bool = False
    collocation: str = "legendre"
    degree: int | None = None
    max_cycles: int | None = None
    gap: float | None = field(default=None, metadata=ADDED)  # within which a linear model's plan is optimal

    def __post_init__(self) -> None:
        ranges = {
            "tolerance": (Real, 1e-12, 1e-2),
            "time_limit": (Real, 1e-6, 1e9),
            "degree": (Integral, 1, 9),
            "max_cycles": (Integral, 1, limits.CYCLES),
            "gap": (Real, 0, 1),
        }
        for name, (kind, low, high) in ranges.items():
            value = getattr(self, name)
            optional = value is None and name in ("time_limit", "degree", "max_cycles", "gap")
            if not optional and (
                isinstance(value, bool) or not isinstance(value, kind) or not low <= float(value) <= high
            ):
                noun = "whole number" if kind is Integral else "number"
                raise InputError(f"{name} = {brief(value)}: it must be a {noun} from {low:g} to {high:g}.")
        if not isinstance(self.method, str):
            raise InputError(f"method = {brief(self.method)}: it must be a name, such as 'ipopt'.")
        if self.collocation not in SCHEMES:
            raise InputError(
                f"unknown collocation {brief(self.collocation)}. {suggestion(str(self.collocation), SCHEMES)}"
            )

    def accuracy(self, pulse: Callable[[], None]) -> Accuracy:
        return Accuracy(self.collocation, self.degree, target=min(self.tolerance, 1e-6) / 100, pulse=pulse)
