"""Distributions of a random parameter, such as a repair time or a share of defects.

`Distribution` is the user's input, validated. `Density` is its symbolic counterpart, whose numbers are inputs of
the NLP, so that changing a rate or a shape needs no rebuild.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal

import casadi as ca
import numpy as np
from pydantic import BaseModel, ConfigDict, Field, model_validator

from formulations.modelling.algebra import Expr, Value, combine
from formulations.modelling.compiled import Array
from formulations.modelling.functions import exp, integral, max

_NEEDS = {
    "exponential": ("rate",),
    "uniform": ("low", "high"),
    "gamma": ("shape", "scale"),
    "weibull": ("shape", "scale"),
}
_SHAPES = (0.01, 1e12)  # past these, the tails or the norm overflow
_TAIL = 1e-18  # the probability left out at each end of an unbounded distribution
_RULES = (14, 10)  # the nodes of the Gauss rule for scenarios, and of the one that tests it
_SHARES = 1 / (1 + np.exp(-np.linspace(-28, 28, 561)))  # leaves out 1e-12 at each end
SCENARIOS = 1 + sum(_RULES)  # the first is the mean, which has no weight


class Distribution(BaseModel):
    """A family by name, with exactly the numbers that the family takes."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, strict=True, defer_build=True)

    distribution: Literal["exponential", "uniform", "gamma", "weibull"]
    rate: float | None = Field(None, gt=0)
    low: float | None = Field(None, ge=0)
    high: float | None = Field(None, gt=0)
    shape: float | None = Field(None, gt=0)
    scale: float | None = Field(None, gt=0)

    @model_validator(mode="after")
    def _complete(self) -> Distribution:
        needs = _NEEDS[self.distribution]
        if set(self.given()) != {"distribution", *needs}:
            raise ValueError(f"the {self.distribution} distribution takes exactly {' and '.join(needs)}")
        if self.distribution == "uniform" and not self.given()["low"] < self.given()["high"]:
            raise ValueError("low must be below high")
        if self.shape is not None and not _SHAPES[0] <= self.shape <= _SHAPES[1]:
            raise ValueError(f"shape must lie from {_SHAPES[0]:g} to {_SHAPES[1]:g}")
        return self

    def given(self) -> dict[str, Any]:
        """The family's name and its numbers, without the fields that it does not take."""
        return self.model_dump(exclude_none=True)

    def numbers(self) -> Array:
        """What `Density` needs: the ends of the range, the shape, the scale and the log of the norm."""
        given = self.given()
        if self.distribution == "uniform":
            return np.array([given["low"], given["high"], 1, 1, -math.log(given["high"] - given["low"])])
        shape, scale = (1.0, 1 / given["rate"]) if self.rate else (given["shape"], given["scale"])
        if self.distribution == "gamma":
            from scipy.special import gammainccinv, gammaincinv

            low, high, norm = gammaincinv(shape, _TAIL), gammainccinv(shape, _TAIL), -math.lgamma(shape)
        else:
            low, high, norm = (_TAIL ** (1 / shape), np.float64(-math.log(_TAIL)) ** (1 / shape), math.log(shape))
        return np.array([low * scale if low > 1e-3 * high else 0, high * scale, shape, scale, norm - math.log(scale)])

    def _quantiles(self, share: Array) -> Array:
        low, high, shape, scale, _ = self.numbers()
        if self.distribution == "gamma":
            from scipy.special import gammaincinv

            return scale * gammaincinv(shape, share)
        if self.distribution == "uniform":
            return low + (high - low) * share
        return scale * (-np.log1p(-share)) ** (1 / shape)

    def highest(self) -> float:
        """The value that is passed with a chance below 1e-12."""
        return float(self._quantiles(_SHARES[-1:])[0])

    def scenarios(self) -> Array:
        """Rows of values, of their weights in the finer Gauss rule, and of their weights in the coarser."""
        values, masses = self._quantiles(_SHARES), _SHARES * (1 - _SHARES)
        (mean, _), (fine, weights), (coarse, others) = (_gauss(values, masses, count) for count in (1, *_RULES))
        return np.array([np.r_[mean, fine, coarse], np.r_[0, weights, 0 * others], np.r_[0, 0 * weights, others]])


def _gauss(values: Array, masses: Array, count: int) -> tuple[Array, Array]:
    """The Gauss rule of a discrete distribution, by Lanczos's process and Golub and Welsch's eigenvalues."""
    basis = np.sqrt(masses / masses.sum())[None]
    for _ in range(count - 1):
        new = values * basis[-1]
        for _ in range(2):
            new -= basis.T @ (basis @ new)
        basis = np.vstack([basis, new / np.linalg.norm(new)])
    nodes, vectors = np.linalg.eigh(basis @ (values * basis).T)
    return nodes, vectors[0] ** 2


@dataclass(frozen=True)
class Density:
    """A distribution in symbols, for expectations. `numbers` stands for `Distribution.numbers()`."""

    name: str
    family: str
    numbers: Expr

    def at(self, value: Expr) -> Expr:
        """The density at a value within the range."""
        _, _, shape, scale, norm = self.numbers
        if self.family == "uniform":
            return exp(norm)
        if self.family == "exponential":
            return exp(norm - value / scale)
        logarithm = combine(lambda x: ca.log(ca.fmax(x, 1e-100)), value / scale)
        decay = value / scale if self.family == "gamma" else exp(shape * logarithm)
        return exp(norm + (shape - 1) * logarithm - decay)

    def excess(self, threshold: Expr, value: Callable[[Expr], Value]) -> Expr:
        """The mean of `value(duration - threshold)`, counting 0 when the duration is the shorter."""
        low, high, *_ = self.numbers
        return integral(
            lambda over: value(over) * self.at(threshold + over), max(low - threshold, 0), max(high - threshold, 0)
        )
