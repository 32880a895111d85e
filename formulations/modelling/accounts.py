"""Turns payments into cost terms: per unit time or in total, and discounted if there is a discount rate.

With a rate r, a repeating cycle costs r times the present value of all cycles. That is still a cost per unit time,
and it tends to the plain one as r falls to 0.
"""

from __future__ import annotations

from collections.abc import Mapping

from formulations.modelling import functions as f
from formulations.modelling.algebra import Expr, Operand, Operation, Value, wrap
from formulations.modelling.phase_result import PhaseResult
from formulations.modelling.phasing import Phasing


class Accounts:
    """What `m.accounts` returns. A vector is summed, and a price of None makes a term of 0."""

    def __init__(self, m: Phasing, cycle: Operand | None, rate: Value | None, first: PhaseResult | None) -> None:
        """Discounting counts from time 0, or from the start of the phase `first` of a cycle that repeats."""
        self._m, self._rate, self._first = m, rate, first
        self._cycle = self._annuity = None if cycle is None else wrap(cycle)
        if self._cycle is not None and rate is not None:  # the present value of paying 1 per unit time for a cycle
            share = f.near_zero(rate * self._cycle, 1e-8, lambda x: 1 - x / 2, lambda x: -f.expm1(-x) / x)
            self._annuity = (self._cycle * share).made(Operation.SUM, self._cycle)

    def pay(self, name: str, amount: Operand, at: Operand = 0.0) -> None:
        """A term for what is paid at one time in each cycle."""
        self._state(name, wrap(amount) if self._rate is None else amount * wrap(f.exp(-self._rate * wrap(at))))

    def accrue(self, name: str, entry: str, price: Operand | None = 1.0) -> None:
        """A term for what is paid as time passes: a price on an entry of the phases' rates."""
        m = self._m
        if price is None or self._rate is None:
            return self._state(name, wrap(0.0) if price is None else price * m.total(entry))
        parts = [(each, self._present(each, name, entry)) for each in m.having(entry)]
        return self._state(name, price * m.over_phases(parts))

    def _present(self, result: PhaseResult, name: str, entry: str) -> Expr:
        rate, first, order = wrap(self._rate), self._first, self._m.results

        def discounted(names: Mapping[str, Expr]) -> Expr:
            return f.exp(-rate * names["t"]) * names[entry]

        value = result.integral(f"present_{name}", discounted)
        if first is None or self._cycle is None:
            return value
        wrapped = self._cycle if order.index(result) < order.index(first) else 0.0  # it follows in the next cycle
        return value * f.exp(rate * (first.start + first.origin - wrapped))

    def _state(self, name: str, value: Expr) -> None:
        if self._annuity is None:
            self._m.cost(name, f.sum(value))
        elif self._annuity.vector:
            self._m.cost(name, f.sum(value / self._annuity))
        else:
            self._m.cost(name, f.sum(value) / self._annuity)
