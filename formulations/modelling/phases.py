"""Phases: differential equations over an interval whose ends may be decisions.

A phase runs in one or more replicas (cycles, items) that share one scalar statement of the rates. What
differs between replicas reaches the rates through the phase's inputs, one column each:
start, end, origin, initial states, arguments, breaks, anchors.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property

import casadi as ca
import numpy as np

from formulations.errors import InputError, brief, suggestion
from formulations.modelling.algebra import Expr, Recorder, SizeError, combine, moment, recording, wrap
from formulations.modelling.compiled import Compiled, repeated, stack
from formulations.modelling.features import Features
from formulations.modelling.roots import linear_root, piecewise_roots

START, END, ORIGIN, INITIAL = range(4)
KINDS = ("run", "idle", "shortage", None)
_ARITHMETIC = {ca.OP_INPUT, ca.OP_OUTPUT, ca.OP_CONST, ca.OP_ADD, ca.OP_SUB, ca.OP_NEG, ca.OP_MUL, ca.OP_TWICE}

Operand = Expr | float  # what a rate may be


@dataclass
class Inner:
    """An integral inside the rates. The rates see only `symbol`; each integrator supplies its own value."""

    symbol: ca.SX
    variable: ca.SX
    integrand: ca.SX
    edges: ca.SX  # the limits, with the known kinks between them in order
    curved: list[ca.SX]  # the gaps of the integrand's kinks that are not linear in the variable


class _Trace(Recorder):
    """Listens while a phase's rates are stated, for their kinks, inner integrals and lists."""

    inside_phase = True

    def __init__(self, outer: Recorder) -> None:
        self.outer, self.labels = outer, outer.labels
        self.captured: dict[int, tuple[ca.SX, Expr]] = {}
        self.kinks: list[tuple[ca.SX, bool]] = []
        self.inner: list[Inner] = []

    def capture(self, vector: Expr) -> ca.SX:
        if vector.local:
            raise SizeError("inside a phase, lists stand for its replicas. Work on single values there.")
        return self.captured.setdefault(id(vector), (ca.SX.sym("replica_value"), vector))[0]

    def kink(self, gap: ca.SX, *, jump: bool) -> None:
        self.kinks.append((gap, jump))

    def choice(self, value: ca.SX, options: ca.SX, gap: ca.SX | None = None) -> ca.SX:
        return self.outer.choice(value, options, gap)

    def knots(self, times: np.ndarray) -> None:
        self.outer.knots(times)

    def nest(self, integrand: Callable[[Expr], Operand], lower: Operand, upper: Operand) -> Expr:
        variable, before = ca.SX.sym("inner"), len(self.kinks)
        value = self.scalar(integrand(Expr(variable, local=True)))
        found, self.kinks = self.kinks[before:], self.kinks[:before]
        self.kinks += [(gap, jump) for gap, jump in found if not ca.depends_on(gap, variable)]
        cuts = [root for gap, _ in found for root in _inner_roots(gap, variable)]
        for last in range(len(cuts) - 1, 0, -1):
            for i in range(last):
                cuts[i], cuts[i + 1] = ca.fmin(cuts[i], cuts[i + 1]), ca.fmax(cuts[i], cuts[i + 1])
        low, high = self.scalar(lower), self.scalar(upper)
        self.kinks += [(cut - limit, False) for cut in cuts for limit in (low, high)]
        edges = stack([low, *(ca.fmin(ca.fmax(cut, low), high) for cut in cuts), high])
        curved = [gap for gap, _ in found if ca.depends_on(gap, variable) and linear_root(gap, variable) is None]
        self.inner.append(Inner(ca.SX.sym("integral"), variable, value, edges, curved))
        return Expr(self.inner[-1].symbol, local=True)

    def scalar(self, value: Operand) -> ca.SX:
        value = wrap(value)
        return self.capture(value) if value.vector else value.sx


def _inner_roots(gap: ca.SX, variable: ca.SX) -> list[ca.SX]:
    if (root := linear_root(gap, variable)) is not None:
        return [root]
    if len(ca.symvar(gap)) != 1 or not ca.depends_on(gap, variable):
        return []
    curve, grid = Compiled(variable, gap), np.geomspace(1e-12, 1e12, 2401)
    signs = np.sign(curve(grid[:, None])[:, 0])
    roots = []
    for cell in np.flatnonzero(signs[1:] * signs[:-1] < 0)[:4]:
        from scipy.optimize import brentq

        roots.append(ca.SX(brentq(lambda at: curve(np.array([at]))[0], *grid[cell : cell + 2], xtol=1e-300)))
    return roots


class Outputs(dict[str, Expr]):
    def __missing__(self, name: str) -> Expr:
        raise InputError(f"the phase has no {brief(name)} of this kind. {suggestion(name, self)}")


@dataclass(eq=False)
class Phase:
    """What `m.phase` returns: `start`, `end`, `final[state]`, `total[integral]` and `peak(state)`.

    It also keeps the rates as they were stated, and where they are not smooth. It integrates nothing itself, so
    collocation and the check can both start from it and still be independent of each other.
    """

    name: str
    kind: str | None
    start: Expr
    end: Expr
    origin: Expr
    initial: dict[str, Expr]
    along: str | None = None  # the stock that serves as the clock, if time does not
    final: Outputs = field(default_factory=Outputs)
    total: Outputs = field(default_factory=Outputs)
    peaks: dict[str, Expr] = field(default_factory=dict)

    def peak(self, state: str) -> Expr:
        """The highest value that a state takes, at an end of the phase or inside it."""
        self.final[state]
        return self.peaks.setdefault(state, self._output(f"peak_{state}"))

    def outputs(self) -> dict[str, Expr]:
        groups = {"final": self.final, "total": self.total, "peak": self.peaks}
        return {
            f"{self.name}_{group}_{name}": value for group, found in groups.items() for name, value in found.items()
        }

    def _output(self, name: str) -> Expr:
        return Expr(ca.SX.sym(f"{self.name}_{name}", self.replicas), vector=self.vector)

    def trace(self, rates: Callable[..., Mapping[str, Operand]], outer: Recorder) -> None:
        """Call `rates` once, on symbols, and keep what it states."""
        self.base, self.offset = ca.SX.sym("base"), ca.SX.sym("offset")  # t = base + offset
        states = {name: ca.SX.sym(name) for name in self.initial}
        self.states = stack(states.values())
        with recording(trace := _Trace(outer)):
            stated = rates(moment(self.base, self.offset), **{n: Expr(s, local=True) for n, s in states.items()})
            if not isinstance(stated, Mapping) or not states.keys() <= stated.keys():
                raise InputError(
                    f"phase {self.name!r}: rates must return a dict with a rate for each of {list(states)}."
                )
            integrals = [name for name in stated if name not in states]
            self.rates = stack([trace.scalar(stated[name]) for name in [*states, *integrals]])
        self.inner = trace.inner
        self._collect_arguments(trace)
        self._find_breaks(trace.kinks, getattr(outer, "unknowns", dict))
        lists = [value for value in self._columns() if value.vector]
        self.vector = bool(lists)
        self.replicas = len(combine(lambda first, *_: first, *lists)) if lists else 1
        self.final.update({name: self._output(f"final_{name}") for name in states})
        self.total.update({name: self._output(f"total_{name}") for name in integrals})

    def _collect_arguments(self, trace: _Trace) -> None:
        nested = [part for inner in self.inner for part in (inner.integrand, inner.edges)]
        own = [
            self.base,
            self.offset,
            *ca.vertsplit(self.states),
            *(s for i in self.inner for s in (i.symbol, i.variable)),
        ]
        known = {symbol.element_hash() for symbol in own if symbol.numel()}
        replica_values = {symbol.element_hash(): value for symbol, value in trace.captured.values()}
        used = ca.symvar(stack([self.rates, *nested, *(gap for gap, _ in trace.kinks)]))
        symbols = [symbol for symbol in used if symbol.element_hash() not in known]
        self.argument_symbols = stack(symbols)
        self.arguments = [replica_values.get(symbol.element_hash(), Expr(symbol)) for symbol in symbols]
        self.point = ca.vertcat(self.base, self.offset, self.states, self.argument_symbols)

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

    def _columns(self) -> list[Expr]:
        return [self.start, self.end, self.origin, *self.initial.values(), *self.arguments, *self.breaks, *self.anchors]

    def inputs(self) -> ca.SX:
        """The input columns, one after the other."""
        return stack(c.sx if c.vector else repeated(c.sx, self.replicas) for c in self._columns())

    @property
    def argument_columns(self) -> slice:
        first = INITIAL + len(self.initial)
        return slice(first, first + len(self.arguments))

    @property
    def break_columns(self) -> slice:
        first = self.argument_columns.stop
        return slice(first, first + len(self.breaks))


def _by_replica(function: ca.Function, values: tuple[ca.SX, ...]) -> ca.SX:
    return ca.SX(function.call([value.T for value in values])[0]).T
