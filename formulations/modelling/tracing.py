"""Listens while a phase's rates are stated on symbols, and keeps what plain CasADi would forget about them."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass

import casadi as ca
import numpy as np

from formulations.modelling.algebra import Compared, Expr, Operand, Recorder, SizeError, wrap
from formulations.modelling.compiled import Compiled, stack
from formulations.modelling.roots import linear_root


@dataclass
class Inner:
    """An integral inside the rates. The rates see only `symbol`; each integrator supplies its own value."""

    symbol: ca.SX
    variable: ca.SX
    integrand: ca.SX
    edges: ca.SX  # the limits, with the known kinks between them in order
    curved: list[ca.SX]  # the gaps of the integrand's kinks that are not linear in the variable


@dataclass
class Level:
    """A comparison that reads a state. The rates see only `symbol`, until `events.py` has found when it changes."""

    symbol: ca.SX
    gap: ca.SX
    holds: ca.SX


@dataclass
class Extreme:
    """A `min` or `max` under controls, `other + sign * max(gap, 0)`. While `flag` is 1, `symbol` stands in for it."""

    flag: ca.SX
    symbol: ca.SX
    other: ca.SX
    sign: float
    gap: ca.SX


class Trace(Recorder):
    """The kinks, levels, inner integrals and lists of one phase."""

    inside_phase = True

    def __init__(self, outer: Recorder, states: ca.SX, hinged: Collection[int] | None = None) -> None:
        """Only a controlled phase keeps its extremes. Those whose numbers are `hinged` leave a solver no kink."""
        self.outer, self.labels, self.states = outer, outer.labels, states
        self._controlled, self.hinged, self.extremes = hinged is not None, hinged or (), list[Extreme]()
        self.stand_ins: dict[int, ca.SX] = {}  # what collocation reads for those, by number
        self.levels: list[Level] = []
        self._nested = False
        self.first_of = 0  # a phase before a timeline of so many cycles reads the first cycle's entry of each list
        self.captured: dict[int, tuple[ca.SX, Expr]] = {}
        self.kinks: list[tuple[ca.SX, bool]] = []
        self.inner: list[Inner] = []

    def capture(self, vector: Expr) -> ca.SX:
        if vector.local:
            raise SizeError("inside a phase, lists stand for its replicas. Work on single values there.")
        if self.first_of and len(vector) == self.first_of:
            return self.captured.setdefault(id(vector), (ca.SX.sym("first_value"), vector[0]))[0]
        return self.captured.setdefault(id(vector), (ca.SX.sym("replica_value"), vector))[0]

    def kink(self, gap: ca.SX, *, jump: bool) -> None:
        self.kinks.append((self.resolved(gap), jump))

    def extreme(self, value: ca.SX, other: ca.SX, sign: float, gap: ca.SX) -> ca.SX:
        if not self._controlled or self._nested:
            return super().extreme(value, other, sign, gap)
        if len(self.extremes) not in self.hinged:
            self.kink(gap, jump=False)
        self.extremes.append(extreme := Extreme(ca.SX.sym("flag"), ca.SX.sym("extreme"), other, sign, sign * gap))
        return ca.if_else(extreme.flag, extreme.symbol, value)

    def resolved(self, value: ca.SX, stand_ins: Mapping[int, ca.SX] = {}) -> ca.SX:
        """With each extreme as it was stated, unless it has a stand-in under its number."""
        if not self.extremes:
            return value
        symbols = stack([*(each.flag for each in self.extremes), *(self.extremes[at].symbol for at in stand_ins)])
        flags = ca.SX([float(number in stand_ins) for number in range(len(self.extremes))])
        return ca.substitute(value, symbols, stack([flags, *stand_ins.values()]))

    def jump(self, gap: ca.SX, holds: ca.SX) -> ca.SX:
        level = self.level(gap, holds)
        return level.symbol if level else super().jump(gap, holds)

    def level(self, gap: ca.SX, holds: ca.SX) -> Level | None:
        """Have the moment found at which a comparison changes, if it reads a state."""
        if self._nested or not self.states.numel() or not ca.depends_on(gap, self.states):
            return None
        gap, holds = self.resolved(gap), self.resolved(holds)
        if not (level := next((each for each in self.levels if ca.is_equal(each.holds, holds, 8)), None)):
            self.levels.append(level := Level(ca.SX.sym("beyond_level"), gap, holds))
        return level

    def substitute(self, symbol: ca.SX, value: ca.SX) -> None:
        """Replace a symbol in all that has been heard."""

        def swap(each: ca.SX) -> ca.SX:
            return ca.substitute(each, symbol, value)

        self.kinks = [(swap(gap), jump) for gap, jump in self.kinks]
        for level in self.levels:
            level.gap, level.holds = swap(level.gap), swap(level.holds)
        for each in self.extremes:
            each.other, each.gap = swap(each.other), swap(each.gap)
        self.stand_ins = {number: swap(each) for number, each in self.stand_ins.items()}
        for inner in self.inner:
            inner.integrand, inner.edges = swap(inner.integrand), swap(inner.edges)
            inner.curved = list(map(swap, inner.curved))

    def choice(self, value: ca.SX, options: ca.SX, compared: Compared | None = None) -> ca.SX:
        return self.outer.choice(value, options, compared)

    def equality(self, gap: ca.SX) -> bool:
        self.outer.equality(gap)
        return False

    def knots(self, times: np.ndarray, *, jump: bool) -> None:
        self.outer.knots(times, jump=jump)

    def nest(self, integrand: Callable[[Expr], Operand], lower: Operand, upper: Operand) -> Expr:
        variable, before = ca.SX.sym("inner"), len(self.kinks)
        self._nested = True
        value, self._nested = self.resolved(self.scalar(integrand(Expr(variable, local=True)))), False
        found, self.kinks = self.kinks[before:], self.kinks[:before]
        self.kinks += [(gap, jump) for gap, jump in found if not ca.depends_on(gap, variable)]
        cuts = [root for gap, _ in found for root in _inner_roots(gap, variable)]
        for last in range(len(cuts) - 1, 0, -1):
            for i in range(last):
                cuts[i], cuts[i + 1] = ca.fmin(cuts[i], cuts[i + 1]), ca.fmax(cuts[i], cuts[i + 1])
        low, high = (self.resolved(self.scalar(limit)) for limit in (lower, upper))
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
