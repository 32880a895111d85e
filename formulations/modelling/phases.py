"""Phases: differential equations over an interval whose ends may be decisions.

A phase runs in one or more replicas (cycles, items) that share one scalar statement of the rates. What
differs between replicas reaches the rates through the phase's inputs, one column each:
start, end, origin, initial states, arguments, breaks.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import casadi as ca
import numpy as np

from formulations.errors import InputError, brief, suggestion
from formulations.modelling.algebra import Expr, Recorder, SizeError, combine, moment, recording, wrap
from formulations.modelling.compiled import Compiled, stack

START, END, ORIGIN, INITIAL = range(4)
KINDS = ("run", "idle", "shortage", None)
_NEVER = 1e100  # the time of a break that does not happen


@dataclass
class Inner:
    """An integral inside the rates. The rates see only `symbol`; each integrator supplies its own value."""

    symbol: ca.SX
    variable: ca.SX
    integrand: ca.SX
    edges: ca.SX  # the limits, with the known kinks between them in order


class _Trace(Recorder):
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

    def nest(self, integrand: Callable[[Expr], Any], lower: Any, upper: Any) -> Expr:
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
        self.inner.append(Inner(ca.SX.sym("integral"), variable, value, edges))
        return Expr(self.inner[-1].symbol, local=True)

    def scalar(self, value: Any) -> ca.SX:
        value = wrap(value)
        return self.capture(value) if value.vector else value.sx


def _linear_root(gap: ca.SX, variable: ca.SX) -> ca.SX | None:
    slope = ca.jacobian(gap, variable)
    if slope.is_zero() or ca.depends_on(slope, variable):
        return None
    root = -ca.substitute(gap, variable, ca.SX(0)) / slope
    return root if slope.is_constant() else ca.if_else(ca.eq(slope, 0), _NEVER, root)


def _inner_roots(gap: ca.SX, variable: ca.SX) -> list[ca.SX]:
    if (root := _linear_root(gap, variable)) is not None:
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
    """What `m.phase` returns: `start`, `end`, `final[state]`, `total[integral]` and `peak(state)`."""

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

    def trace(self, rates: Callable[..., Mapping[str, Any]], outer: Recorder) -> None:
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
        self._sort_kinks(trace.kinks)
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

    def _sort_kinks(self, kinks: list[tuple[ca.SX, bool]]) -> None:
        """A kink that is linear in time is a break at a known time; the mesh looks for the others."""
        self.breaks: list[Expr] = []
        self.curved: list[tuple[ca.SX, bool]] = []
        for gap, jump in kinks:
            in_time = ca.substitute(gap, self.base, ca.SX(0))
            hidden = stack([self.states, *(inner.symbol for inner in self.inner)])
            root = None if ca.depends_on(gap, hidden) else _linear_root(in_time, self.offset)
            if root is not None:
                at = ca.Function("root", ca.vertsplit(self.argument_symbols) if self.arguments else [], [root])
                self.breaks.append(combine(lambda *values, at=at: _by_replica(at, values), *self.arguments))
            elif not ca.jacobian(gap, ca.vertcat(self.offset, self.states)).is_zero():
                self.curved.append((gap, jump))

    def _columns(self) -> list[Expr]:
        return [self.start, self.end, self.origin, *self.initial.values(), *self.arguments, *self.breaks]

    def inputs(self) -> ca.SX:
        """The input columns, one after the other."""
        return stack(
            c.sx if c.vector or self.replicas == 1 else ca.repmat(c.sx, self.replicas) for c in self._columns()
        )

    @property
    def argument_columns(self) -> slice:
        first = INITIAL + len(self.initial)
        return slice(first, first + len(self.arguments))


def _by_replica(function: ca.Function, values: tuple[ca.SX, ...]) -> ca.SX:
    return ca.SX(function.call([value.T for value in values])[0]).T
