"""The interface on which a model states its mathematics: the `m` of `exact(m, p)`.

A model is called once, on symbols. It has the algebra of `Declarations` and the phases of `Phasing`, and what is
built from those two: timelines, accounts and expectations.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import TypeVar

import numpy as np

from formulations.errors import InputError
from formulations.modelling import expectations, functions
from formulations.modelling.accounts import Accounts
from formulations.modelling.algebra import Expr, Operand, Operation, Value, wrap
from formulations.modelling.distributions import Density
from formulations.modelling.phase_result import PhaseResult
from formulations.modelling.phasing import Phasing, Timeline

CYCLE_END = "end_of_cycle"
Values = TypeVar("Values", Expr, dict[str, Expr])


class Builder(Phasing):
    """Collects what a model states: variables, phases, constraints, costs and quantities, each by name."""

    def timeline(self, horizon: Value, *, first_at: Value | None = None, first_by: Value | None = None) -> Timeline:
        """Split a horizon into cycles whose number and start times are decisions.

        The first starts at 0. With `first_at`, the search starts it there, and it may move from 0 to `first_by`.
        """
        cycles, self.horizon = self.variant.cycles, wrap(horizon)
        if cycles is None:
            raise InputError("a model that uses m.timeline must set chooses_cycles = True.")
        number = np.arange(1.0, cycles + 1)
        latest, even = horizon * np.minimum(number - 1, 1), horizon * (number - 1) / cycles
        if first_at is not None:
            self.first_start, latest = (
                wrap(first_at),
                latest + (first_at if first_by is None else first_by) * (number == 1),
            )
            even = even + first_at * (1 - (number - 1) / cycles)
        free = self.variable("start_time", size=cycles, upper=latest, guess=even, scale=horizon / cycles)
        start = functions.concat(0, free[1:]) if first_at is None else free
        end = functions.concat(free[1:], horizon).made(Operation.SUM, free)  # so that a phase is sized as one cycle
        if self.variant.lone_cycle:
            start, end = free, self.variable(CYCLE_END, size=1, guess=horizon)
        used = wrap(np.ones(cycles))
        if self.variant.optional_cycles:
            used = self.variable("cycle_used", size=cycles, lower=number == 1, upper=1, guess=1, integer=True)
            self.balance("cycles_used_in_order", used[1:] <= used[:-1])
            self.balance("unused_cycles_are_empty", horizon - start[1:] <= horizon * used[1:])
        count = self.quantity("cycles", functions.sum(used))
        self.quantity("cycle_time", end - start)
        self.cycles = Timeline(start, end, number, used, count, not self.variant.lone_cycle)
        return self.cycles

    def accounts(
        self, cycle: Operand | None = None, discount_rate: Value | None = None, first: PhaseResult | None = None
    ) -> Accounts:
        """States costs by when they are paid: per unit time over a `cycle` that repeats, or else in total."""
        return Accounts(self, cycle, discount_rate, first)

    def expectation(self, parameter: Density, function: Callable[[Expr], Values]) -> Values:
        """The mean of a value, or of each in a dict, over a random parameter. The function may state phases."""
        if not isinstance(parameter, Density):
            raise InputError("an expectation is over a parameter that is declared as fm.Distribution.")
        return expectations.mean(self, parameter, function)
