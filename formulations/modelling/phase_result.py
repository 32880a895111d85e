"""What `m.phase` returns: a phase's limits, final states, integrals and peaks, in the model's own terms.

The phase behind it may be cut into pieces for its controls, or may follow a root of a state. Neither shows here.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import cache, partial
from itertools import permutations
from operator import itemgetter

import casadi as ca

from formulations.errors import InputError, brief, suggestion
from formulations.modelling import functions
from formulations.modelling.algebra import Expr, Operand, Operation, wrap
from formulations.modelling.controls import ORDER, hull_weights
from formulations.modelling.events import Root
from formulations.modelling.phases import Phase

DEMAND = "demand"  # the entry that gives the rate of sales. It is integrated only if its total is asked for.

Integrand = Callable[[Mapping[str, Expr]], Operand]


class _Named(dict[str, Expr]):
    def __init__(self, late: Mapping[str, Callable[[], Expr]]) -> None:
        self._late = late

    def __missing__(self, name: str) -> Expr:
        if name not in self._late:
            raise InputError(f"the phase has no {brief(name)} of this kind. {suggestion(name, [*self, *self._late])}")
        return self.setdefault(name, self._late[name]())


class PhaseResult:
    """`start`, `end`, `duration`, `final[state]`, `total[entry]` and `peak(state)`: vectors if the phase repeats."""

    def __init__(
        self, phase: Phase, limits: tuple[Expr, Expr, Expr, Expr], sizes: Mapping[str, Expr], root: Root | None
    ) -> None:
        """`limits` are the start, end, duration and origin. `sizes` stand for the magnitude of each state."""
        self.phase, self.name, self.kind, self._root = phase, phase.name, phase.kind, root
        self.start, self.end, self.duration, self.origin = limits
        self.vector = phase.vector and (phase.pieces == 1 or self.end.vector)
        self._measures = dict(zip(sizes, phase.initial, strict=True))  # the name under which each state is followed
        self._sizes, self._peaks = sizes, dict[str, Expr]()
        self.doubts: dict[str, Expr] = {}  # as the builder's
        self.multiples: dict[str, Expr] = {}  # the totals that are no unknowns, named as those are
        others = [name for name in phase.entries if name not in sizes]
        self.final = _Named({})
        late = {state: partial(self.integral, f"area_of_{state}", itemgetter(state)) for state in sizes}
        late |= {DEMAND: partial(self._integrated, DEMAND, phase.entries[DEMAND])} if DEMAND in others else {}
        self.total = _Named(late)
        for state, measure in self._measures.items():
            phase.final[measure] = phase.output(f"final_{measure}", sizes[state])
            self.final[state] = self._as_stated(state, self._by_piece(phase.final[measure])[-1])
        for name in (name for name in others if name != DEMAND):
            self.total[name] = self._total(name)

    def _total(self, name: str) -> Expr:
        """A constant multiple of an earlier entry, as holding cost often is of stock, needs no integral of its own."""
        entries, heard = self.phase.entries, self.phase.heard
        stated = {id(entries[earlier].source[1][0]): total for earlier, total in self.total.items()}
        how, operands = entries[name].source[1][0].source
        for factor, other in permutations(operands, 2) if how is Operation.PRODUCT else ():
            if other.local and id(other) in stated and not (factor.local or factor.wide):
                factor = heard.captured[id(factor)][1] if factor.vector else factor
                return self.multiples.setdefault(f"{self.name}_total_{name}", factor * stated[id(other)])
        return self._integrated(name, entries[name])

    def peak(self, state: str) -> Expr:
        """The highest value that a state takes, at an end of the phase or inside it."""
        if state not in self._peaks:
            self.final[state]
            measure = self._measures[state]
            self.phase.peaks[measure] = self.phase.output(f"peak_{measure}", self._sizes[state])
            first, *others = self._by_piece(self.phase.peaks[measure])
            self._peaks[state] = self._as_stated(state, functions.max(first, *others) if others else first)
            if others and measure == state:
                self._peaks[state].ceilings = cache(partial(self._ceilings, state))
        return self._peaks[state]

    def hull(self, state: str) -> list[Expr]:
        """The coefficients of the quartic that fits a controlled state in each piece, but for the first."""
        phase, size = self.phase, self._sizes[state]

        def weighted(at: int) -> Expr:
            return (phase.readings[state] * hull_weights(phase)[at]).made(Operation.QUOTIENT, size, self.duration)

        names = {at: f"hull_{at}_{state}" for at in range(1, ORDER)}
        for at in (at for at, name in names.items() if name not in phase.total):
            phase.integrate(names[at], phase.state(partial(weighted, at)), self.duration)
        return [*(phase.total[name] for name in names.values()), phase.final[state]]

    def _ceilings(self, state: str) -> list[Expr]:
        """What a limit on the peak of a controlled state is put on. The check weighs by how much it falls short."""
        phase, hull = self.phase, self.hull(state)
        values = ca.horzcat(phase.initial[state].sx, *(each.sx for each in hull))
        above = ca.fmax(ca.mmax(phase.peaks[state].sx) - ca.mmax(values), 0) / (ca.mmax(ca.fabs(values)) + 1e-300)
        self.doubts[f"the peak of {state} in phase {self.name}"] = Expr(above)
        parts = [part for each in hull for part in (self._by_piece(each) if self.vector else [each])]
        return [self._by_piece(phase.initial[state])[0], *parts]

    def integral(self, name: str, integrand: Integrand) -> Expr:
        """The integral over the phase's time of a function of `t`, the plan's time, and of the names in the rates."""
        phase = self.phase

        def value() -> Operand:
            names = {**phase.entries, **phase.readings}
            if not phase.along:
                return integrand(names | {"t": phase.time + phase.origin})
            pace = functions.positive(phase.entries["time"])
            names |= {name: entry / pace for name, entry in phase.entries.items() if name not in phase.readings}
            return pace * integrand(names | {"t": names["time"] + phase.origin, phase.along: phase.time})

        known, found = len(phase.heard.kinks), phase.state(value)
        if phase.control_pace is None:  # under free controls that is dear, and the kinks that matter have epigraphs
            phase.cut_at_kinks(known)
        return wrap(0.0) if found.sx.is_zero() else self._integrated(name, found)

    def _integrated(self, name: str, value: Expr) -> Expr:
        first, *others = self._by_piece(self.phase.integrate(name, value, self.duration))
        return sum(others, first)

    def _by_piece(self, values: Expr) -> list[Expr]:
        if self.phase.pieces == 1:
            return [values]
        pieces = ca.vertsplit(ca.reshape(values.sx, self.phase.pieces, -1))
        return [Expr(piece.T, vector=self.vector).made(Operation.SUM, values) for piece in pieces]

    def _as_stated(self, state: str, value: Expr) -> Expr:
        return self._root.undone(value) if self._root and self._root.state == state else value
