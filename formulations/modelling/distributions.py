"""Distributions of a duration, such as a repair time.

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


@dataclass(frozen=True)
class Density:
    """A distribution in symbols, for expectations inside a phase. `numbers` stands for `Distribution.numbers()`."""

    family: str
    numbers: Expr

    def excess(self, threshold: Expr, value: Callable[[Expr], Value]) -> Expr:
        """The mean of `value(duration - threshold)`, counting 0 when the duration is the shorter."""
        low, high, shape, scale, norm = self.numbers

        def density(duration: Expr) -> Expr:
            if self.family == "uniform":
                return exp(norm)
            if self.family == "exponential":
                return exp(norm - duration / scale)
            logarithm = combine(lambda x: ca.log(ca.fmax(x, 1e-100)), duration / scale)
            decay = duration / scale if self.family == "gamma" else exp(shape * logarithm)
            return exp(norm + (shape - 1) * logarithm - decay)

        return integral(
            lambda over: value(over) * density(threshold + over), max(low - threshold, 0), max(high - threshold, 0)
        )
