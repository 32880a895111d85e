"""A table of one figure per period as a rate in continuous time.

The models need a rate at every instant, and a forecast gives only totals. Spread smoothly, it is a quartic in
each period, with a continuous slope and never negative. Spread flat, it is a step. Either way, its mean over each
period is that period's figure.
"""

from __future__ import annotations

import datetime
import math
from dataclasses import dataclass, field

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from formulations import limits
from formulations.errors import InputError, LimitError
from formulations.modelling.algebra import Expr, Operand, combine, recorder
from formulations.modelling.compiled import Array

ADDED = {"added": True}  # marks a field that format 1 lacks: at its default, a batch's fingerprint leaves it out


class OvershootError(InputError):
    """A law is out of range, perhaps only because a table was spread smoothly. Spread flat, it may be sound."""


@dataclass(frozen=True)
class Forecast:
    """The figure for each period, and the first day of each if known. Time starts at 0 with the first period."""

    figures: tuple[float, ...]
    dates: tuple[datetime.date, ...] | None = None
    spread: str = field(default="smooth", metadata=ADDED)  # or "flat"
    period: float = field(default=1.0, metadata=ADDED)  # its length, in the plan's unit of time
    unit: str | None = field(default=None, compare=False)  # what a period is, as "week", if the table tells

    @property
    def end(self) -> float:
        return len(self.figures) * self.period

    def __str__(self) -> str:
        return f"a table of {len(self.figures)} periods"

    def validate(self, key: str) -> None:
        if len(self.figures) > limits.PERIODS:
            raise LimitError(f"{key} has {len(self.figures)} periods; the limit is {limits.PERIODS}. Merge some.")
        for index, figure in enumerate(self.figures):
            if not 0 <= figure < math.inf:
                when = self.dates[index] if self.dates else f"period {index + 1}"
                returns = ' If returns outweigh sales, add up longer periods, as period = "week".' * (figure < 0)
                raise InputError(f"{key} is {figure:g} for {when}. Give a number that is 0 or more.{returns}")

    def calendar(self, times: ArrayLike) -> list[datetime.datetime]:
        """Times of the plan as moments on the calendar, to the minute."""
        assert self.dates is not None
        days = np.array([date.toordinal() for date in self.dates], dtype=float)
        step = days[-1] - days[-2] if len(days) > 1 else 1.0
        if (step >= 28 and step % 7) or (step == 28 and len(days) > 2 and days[-2] - days[-3] != 28):
            months = self.dates[-1].year * 12 + self.dates[-1].month - 1 + round(step / 30.4)
            step = (
                datetime.date(months // 12, months % 12 + 1, 1).toordinal() - self.dates[-1].replace(day=1).toordinal()
            )
        minutes = (
            np.interp(
                np.asarray(times) / self.period, np.arange(len(days) + 1), np.append(days, days[-1] + step) - days[0]
            )
            * 1440
        )
        first = datetime.datetime.combine(self.dates[0], datetime.time())
        return [first + datetime.timedelta(minutes=round(minute)) for minute in minutes]

    def pieces(self) -> Array:
        """Each period's Bernstein coefficients: the five of a quartic, or just one if the spread is flat.

        They average to the period's figure, and quartics share value and slope where they meet. Both are limited so
        that no coefficient, and so no value, is negative.
        """
        figures = np.array(self.figures)
        if self.spread == "flat":
            return figures[:, None]
        before, after = np.r_[figures[0], figures], np.r_[figures, figures[-1]]
        smaller = np.minimum(before, after)
        value = np.minimum((before + after) / 2, 1.2 * smaller)
        lean = np.clip((after - before) / 4, -0.1 * smaller, 0.1 * smaller)
        outer = np.array([value[:-1], value[:-1] + lean[:-1], value[1:] - lean[1:], value[1:]])
        middle = np.maximum(5 * figures - outer.sum(axis=0), 0.0)
        return np.array([outer[0], outer[1], middle, outer[2], outer[3]]).T

    def rate(self, time: Operand) -> Expr:
        """The rate at a symbolic time. The ends of the periods are reported as breaks for the mesh."""
        periods = len(self.figures)
        recorder().knots(np.arange(1.0, periods) * self.period, jump=self.spread == "flat")
        pieces = self.pieces()
        degree = pieces.shape[1] - 1
        pieces = pieces * [math.comb(degree, k) for k in range(degree + 1)]
        table = np.vstack([pieces, pieces[-1]]).ravel().tolist()
        grid = [np.arange(periods + 1.0).tolist()]
        name = f"table_{abs(hash(self.figures))}"  # the paths tell terms apart by how they print
        look_up = ca.interpolant(name, "linear", grid, table, {"lookup_mode": ["exact"]})

        def at(t: ca.SX) -> ca.SX:
            t = t / self.period
            period = ca.floor(ca.fmin(ca.fmax(t, 0), periods - 0.5))
            gone, (value, *others) = t - period, ca.vertsplit(look_up(period))
            # No term is negative, so rounding never changes the sign of `demand > 0`. Powers are written as plain
            # products, since a square would be searched for narrow features, and the mesh cut at each.
            left = 1 - gone
            for power, coefficient in enumerate(others, 1):
                value = value * left + math.prod([gone] * power, start=coefficient)
            return value

        return combine(lambda times: ca.vertcat(*map(at, ca.vertsplit(times))), time)
