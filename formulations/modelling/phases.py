"""Phases: differential equations over an interval whose ends may be decisions.

A phase runs in one or more replicas (cycles, items) that share one scalar statement of the rates. What
differs between replicas reaches the rates through the phase's inputs, one column each:
start, end, origin, initial states, arguments, breaks, anchors.
"""

from __future__ import annotations

import inspect
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import casadi as ca
import numpy as np

from formulations.errors import InputError
from formulations.modelling.algebra import (
    Expr,
    Operand,
    Operation,
    Recorder,
    SizeError,
    combine,
    moment,
    recording,
    wrap,
)
from formulations.modelling.compiled import Array, Compiled, repeated, stack
from formulations.modelling.features import Features
from formulations.modelling.roots import linear_root, piecewise_roots
from formulations.modelling.tracing import Trace

START, END, ORIGIN, INITIAL = range(4)
KINDS = ("run", "idle", "shortage", None)
_ARITHMETIC = {ca.OP_INPUT, ca.OP_OUTPUT, ca.OP_CONST, ca.OP_ADD, ca.OP_SUB, ca.OP_NEG, ca.OP_MUL, ca.OP_TWICE}


@dataclass(frozen=True)
class Epigraph:
    """What stands for a kink under controls. See `hinges.py`."""

    variable: Expr  # by replica, then coefficient
    totals: slice  # among the phase's rates, those whose integrals are the gap's coefficients


@dataclass(eq=False)
class Phase:
    """The rates of one phase as they were stated, and where they are not smooth.

    It is made in three steps: `trace` calls the rates, `open` makes the symbols for what the phase yields, and
    `close` fixes its inputs once nobody can add an integral to it any more. It integrates nothing itself, so
    collocation and the check can both start from it and still be independent of each other.
    """

    name: str
    kind: str | None
    start: Expr
    origin: Expr
    initial: dict[str, Expr]
    along: str | None = None  # the stock that serves as the clock, if time does not
    signed: frozenset[str] = frozenset()  # the states that may be negative
    until: dict[str, Expr] = field(default_factory=dict)  # the level of a state at which the phase ends
    pieces: int = 1  # replicas in a row that make up one cycle or item, where the phase has controls
    control_pace: ca.SX | None = None  # one over a piece's length; at 0, each control keeps its first value
    controls: list[Expr] = field(default_factory=list)  # the variables that hold their coefficients
    epigraphs: dict[str, Epigraph] = field(default_factory=dict)  # by the name of the variable
    scenarios: Expr | None = None  # the weight of each replica, where they are the scenarios of an expectation
    final: dict[str, Expr] = field(default_factory=dict)
    total: dict[str, Expr] = field(default_factory=dict)
    peaks: dict[str, Expr] = field(default_factory=dict)

    def outputs(self) -> dict[str, Expr]:
        groups = {"final": self.final, "total": self.total, "peak": self.peaks}
        return {
            f"{self.name}_{group}_{name}": value for group, found in groups.items() for name, value in found.items()
        }

    def output(self, name: str, *sizes: Expr) -> Expr:
        """A new symbol for something that the phase yields. It is about as large as the product of `sizes`."""
        return Expr(ca.SX.sym(f"{self.name}_{name}", self.replicas), vector=self.vector).made(Operation.STATE, *sizes)

    def trace(
        self,
        rates: Callable[..., Mapping[str, Operand]],
        controls: Collection[str],
        outer: Recorder,
        hinged: Collection[int],
    ) -> None:
        """Call `rates` once, on symbols. `readings` holds the states and controls, and `entries` what it returns.

        `hinged` numbers the `min` and `max` that are to get an epigraph.
        """
        self.base, self.offset = ca.SX.sym("base"), ca.SX.sym("offset")  # t = base + offset
        self.time = moment(self.base, self.offset)
        self.readings = {name: Expr(ca.SX.sym(name), local=True) for name in (*self.initial, *controls)}
        self.states = stack(self.readings[name].sx for name in self.initial)
        with recording(trace := Trace(outer, self.states, hinged if controls else None)):
            try:
                stated = rates(self.time, **self.readings)
            except TypeError:
                self._require_arguments(rates)
                raise
            if not isinstance(stated, Mapping) or not self.initial.keys() <= stated.keys():
                raise InputError(
                    f"phase {self.name!r}: rates must return a dict with a rate for each of {list(self.initial)}."
                )
            self.heard, self.entries = trace, {name: self.local(value, trace) for name, value in stated.items()}
        self._rates = [self.entries[name].sx for name in self.initial]

    def cut_at_kinks(self, known: int = 0) -> None:
        """Have the moment found at which a state passes each kink but the first `known`.

        A solver stalls where one meets a collocation point. A state that cannot be negative never passes one at 0.
        """
        unsigned = stack(self.states[at] for at, name in enumerate(self.initial) if name not in self.signed)
        for gap, _ in self.heard.kinks[known:]:
            if not ca.substitute(gap, unsigned, ca.SX.zeros(unsigned.shape)).is_zero():
                self.heard.level(gap, ca.gt(gap, 0))

    def _require_arguments(self, rates: Callable[..., object]) -> None:
        try:
            inspect.signature(rates).bind(self.time, **self.readings)
        except TypeError:
            arguments = ", ".join(["t", *self.readings])
            raise InputError(f"phase {self.name!r}: rates must take the arguments ({arguments}), by name.") from None

    @staticmethod
    def local(value: Operand, trace: Trace) -> Expr:
        """A value as the rates of one replica see it."""
        return Expr(trace.scalar(value := wrap(value)), local=True).made(Operation.SUM, value)

    def state(self, function: Callable[[], Operand]) -> Expr:
        """Work out something more inside the phase, from its `time`, `readings` and `entries`."""
        with recording(self.heard):
            return self.local(function(), self.heard)

    @property
    def changes(self) -> ca.SX:
        """The states' derivatives."""
        return self.heard.resolved(stack(self._rates[: len(self.initial)]))

    def substitute(self, symbol: ca.SX, value: ca.SX) -> None:
        """Replace a symbol in all that has been stated so far."""
        self.heard.substitute(symbol, value)
        self._rates = [ca.substitute(rate, symbol, value) for rate in self._rates]
        for each in (*self.readings.values(), *self.entries.values()):
            each.sx = ca.substitute(each.sx, symbol, value)

    def restate(self, state: str, name: str, initial: Expr, rate: ca.SX) -> None:
        """Let a state's symbol stand for another measure of it, under another name."""
        self._rates[list(self.initial).index(state)] = rate
        self.initial = dict((name, initial) if key == state else (key, v) for key, v in self.initial.items())

    def lists(self) -> list[Expr]:
        """The vectors that the phase has met so far. Each has an entry for each replica."""
        captured = (value for _, value in self.heard.captured.values())
        return [value for value in (self.start, self.origin, *self.initial.values(), *captured) if value.vector]

    def spread(self, value: Expr) -> Expr:
        """A vector over cycles or items, with each entry repeated for its pieces."""
        if not value.vector or self.pieces == 1 or len(value) == self.replicas:
            return value
        return Expr(ca.vec(ca.repmat(value.sx.T, self.pieces, 1)), vector=True).made(Operation.SUM, value)

    def pooled(self, sizes: Array) -> Array:
        """For each piece, the greatest of these in its cycle or item."""
        return sizes.reshape(-1, self.pieces).max(axis=1).repeat(self.pieces)

    def open(self, end: Expr, replicas: int | None) -> None:
        self.end, self.vector, self.replicas = end, replicas is not None, replicas or 1

    def integrate(self, name: str, value: Expr, length: Expr) -> Expr:
        """Add an integral over the phase, of a value that `state` gave."""
        if any(len(self.spread(each)) != self.replicas or not self.vector for each in self.lists()):
            raise SizeError(f"a list in the integral does not line up with phase {self.name!r}. Pick one entry of it.")
        self._rates.append(value.sx)
        return self.total.setdefault(name, self.output(f"total_{name}", value, length))

    def read(self, value: ca.SX, time: Expr, states: Iterable[Operand]) -> Expr:
        """A value from inside the phase, at this time and these states, for each replica."""
        value = self.heard.resolved(value)
        for level in reversed(self.heard.levels):
            value = ca.substitute(value, level.symbol, level.holds)
        given = {symbol.element_hash(): self.spread(vector) for symbol, vector in self.heard.captured.values()}
        unknown = [*(inner.symbol for inner in self.heard.inner), *(each.sx for each in self.readings.values())]
        given |= {symbol.element_hash(): wrap(1.0) for symbol in unknown if symbol.is_symbolic()}
        own = zip((self.base, self.offset, *self.states.elements()), (time, 0.0, *states), strict=True)
        given |= {symbol.element_hash(): wrap(at) for symbol, at in own}
        symbols = ca.symvar(value)
        at = ca.Function("reading", symbols, [ca.densify(value)])
        return combine(lambda *v: _by_replica(at, v), *(given.get(s.element_hash(), Expr(s)) for s in symbols))

    def close(
        self, truths: Sequence[ca.SX], settled: Callable[[Expr], Expr], unknowns: Callable[[], dict[str, Expr]]
    ) -> None:
        """`truths` say, as functions of time, whether each level's comparison holds.

        Collocation uses those, in `rates`. The check uses `stated_rates`, which compare the states themselves.
        `settled` gives a stand-in for an argument that is not known when the phase begins.
        """
        levels, self.stated_rates = self.heard.levels, stack(self._rates)
        for level in reversed(levels):
            self.stated_rates = ca.substitute(self.stated_rates, level.symbol, level.holds)
        for level, truth in zip(levels, truths, strict=True):
            self.substitute(level.symbol, truth)
        self.rates, self.inner = stack(self._rates) if levels else self.stated_rates, self.heard.inner
        self.unresolved_rates, self.stated_rates = self.rates, self.heard.resolved(self.stated_rates)
        self.rates = self.heard.resolved(self.rates, self.heard.stand_ins)
        self.arguments = [settled(value) for value in self._collect_arguments(self.heard)]
        self._find_breaks(self.heard.kinks, unknowns)

    def _collect_arguments(self, trace: Trace) -> list[Expr]:
        nested = [part for inner in self.inner for part in (inner.integrand, inner.edges)]
        own = [
            self.base,
            self.offset,
            *self.states.elements(),
            *(s for i in self.inner for s in (i.symbol, i.variable)),
        ]
        known = {symbol.element_hash() for symbol in own}
        replica_values = {symbol.element_hash(): self.spread(value) for symbol, value in trace.captured.values()}
        stated = [self.rates, self.stated_rates, *(each.sx for each in self.readings.values())]
        everything = stack([*stated, *nested, *(gap for gap, _ in trace.kinks)])
        used = {symbol.element_hash(): symbol for symbol in ca.symvar(everything)}
        self.reads_time = self.offset.element_hash() in used
        symbols = [symbol for key, symbol in used.items() if key not in known]
        self.argument_symbols = stack(symbols)
        self.point = stack([self.base, self.offset, self.states, self.argument_symbols])
        return [replica_values.get(symbol.element_hash(), Expr(symbol)) for symbol in symbols]

    def _find_breaks(self, kinks: list[tuple[ca.SX, bool]], unknowns: Callable[[], dict[str, Expr]]) -> None:
        """Give a column to each time that has a formula. `features` and the mesh look for the others.

        A break is a kink that is linear in time, or that moves with the plan and is nearly as simple. An anchor is
        the centre of what may be a narrow feature that moves with the plan.
        """
        hidden = stack([self.states, *(inner.symbol for inner in self.inner)]) if self.inner else self.states
        self.breaks: list[Expr] = []
        self.curved: list[tuple[ca.SX, bool]] = []

        def moves(value: ca.SX) -> bool:
            read = [a.sx for i, a in enumerate(self.arguments) if ca.depends_on(value, self.argument_symbols[i])]
            return bool(read) and ca.depends_on(stack(read), stack(unknown.sx for unknown in unknowns().values()))

        for gap, jump in kinks:
            in_time, roots = ca.substitute(gap, self.base, ca.SX(0)), None
            if not ca.depends_on(gap, hidden):
                root = linear_root(in_time, self.offset)
                roots = [root] if root is not None else piecewise_roots(in_time, self.offset) if moves(gap) else None
            if roots is not None:
                self.breaks += map(self._column, roots)
            elif not ca.jacobian(gap, ca.vertcat(self.offset, self.states)).is_zero():
                self.curved.append((gap, jump))
        self.features = self._features_in_time(hidden)
        drivers = [driver for group in self.features.groups if group.columns for driver in group.drivers]
        centres = [linear_root(driver, self.offset) for driver in drivers if moves(driver)]
        self.anchors = [self._column(centre) for centre in centres if centre is not None]

    def _column(self, value: ca.SX) -> Expr:
        at = ca.Function("root", ca.vertsplit(self.argument_symbols) if self.arguments else [], [value])
        return combine(lambda *values: _by_replica(at, values), *self.arguments)

    @cached_property
    def _stated(self) -> ca.SX:
        return stack([self.rates, *(inner.integrand for inner in self.inner)]) if self.inner else self.rates

    def _features_in_time(self, hidden: ca.SX) -> Features:
        if self._plain:
            return Features()
        # A law that mixes time with stock is read at one stock. That places its features if stock only scales them.
        values = ca.substitute(self._stated, ca.vertcat(self.base, hidden), ca.vertcat(0, ca.SX.ones(hidden.shape)))
        gaps = [ca.substitute(gap, self.base, ca.SX(0)) for gap, _ in self.curved]
        if self.control_pace is not None:  # a control is smooth, and would be sampled anew after every solve
            values = ca.substitute(values, self.control_pace, ca.SX(0))
            gaps = [gap for gap in gaps if not ca.depends_on(gap, self.control_pace)]
        return Features.of(values, gaps, self.offset, self.argument_symbols.elements())

    @cached_property
    def _plain(self) -> bool:
        """Whether the rates are only sums and products, as most are. Listing their operations is quick."""
        if self.curved or self.inner:
            return False
        listed = ca.Function("rates", [self.point], [self.rates])
        return _ARITHMETIC.issuperset(map(listed.instruction_id, range(listed.n_instructions())))

    @cached_property
    def state_features(self) -> dict[int, Features]:
        """As `features` are in time, those in each state that has any, by its place among the states."""
        if self._plain:
            return {}
        gaps = [gap for gap, _ in self.curved]
        found = (
            Features.of(self._stated, gaps, self.states[i], self.argument_symbols.elements())
            for i in range(len(self.initial))
        )
        return {index: features for index, features in enumerate(found) if features}

    @cached_property
    def inner_features(self) -> list[Features]:
        """Those of each inner integral, in its own variable."""
        return [Features.of(i.integrand, i.curved, i.variable, self.argument_symbols.elements()) for i in self.inner]

    @cached_property
    def stated(self) -> Compiled:
        """The stated rates as a function of `point`, if they hold no integral."""
        return Compiled(self.point, self.stated_rates)

    @cached_property
    def solved(self) -> Compiled:
        """Likewise, the rates of collocation."""
        return Compiled(self.point, self.rates)

    @cached_property
    def control_arguments(self) -> list[int]:
        """Which arguments are coefficients of the controls."""
        return self._arguments_from(stack(control.sx for control in self.controls)) if self.controls else []

    @cached_property
    def epigraph_arguments(self) -> list[list[int]]:
        """Likewise, of each epigraph."""
        return [self._arguments_from(each.variable.sx) for each in self.epigraphs.values()]

    def _arguments_from(self, symbols: ca.SX) -> list[int]:
        return [at for at, each in enumerate(self.arguments) if ca.depends_on(each.sx, symbols)]

    def _columns(self) -> list[Expr]:
        return [self.start, self.end, self.origin, *self.initial.values(), *self.arguments, *self.breaks, *self.anchors]

    def inputs(self) -> ca.SX:
        """The input columns, one after the other."""
        return stack(c.sx if c.vector else repeated(c.sx, self.replicas) for c in self._columns())

    def points(self, table: Array, shares: Array) -> Array:
        """Values of `point`, by share of the way and then by replica. The states stay at their first values."""
        given, length = table[INITIAL : self.argument_columns.stop], table[END] - table[START]
        return np.stack([np.vstack([table[START], share * length, given]).T for share in shares])

    @property
    def argument_columns(self) -> slice:
        first = INITIAL + len(self.initial)
        return slice(first, first + len(self.arguments))

    @property
    def steering_columns(self) -> list[int]:
        """Those that may move a state, and not just an integral."""
        rates = self._stated if self.inner else self.rates[: len(self.initial)]
        read = ca.which_depends(rates, self.argument_symbols, 1, False) if self.arguments else []
        return np.flatnonzero([*[True] * self.argument_columns.start, *read]).tolist()

    @property
    def break_columns(self) -> slice:
        first = self.argument_columns.stop
        return slice(first, first + len(self.breaks))


def _by_replica(function: ca.Function, values: tuple[ca.SX, ...]) -> ca.SX:
    return ca.SX(function.call([value.T for value in values])[0]).T
