"""A user's integral over a cycle, as a path can carry it.

Each summand of the integrand is a factor that depends on time alone, times a rest. The factor is integrated finely,
once for all cycles, so that no day of a forecast and no narrow window is missed. The rest is read at a few moments of
each cycle. A step in it leaves the integral continuous, so each becomes a ramp from one moment to the next.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field

import casadi as ca
import numpy as np

from formulations.modelling.compiled import Array, Compiled, finite, if_else, stack
from formulations.modelling.cycle_formula import CycleFormula, Named
from formulations.modelling.features import Features
from formulations.modelling.graph import COMPARISONS, Node, below, parse, rewrite, summands

_EDGES = np.linspace(0, 1, 25)  # of a cycle; the rest is read midway between them
_FOLLOWED = 1500  # the most cells of a grid whose arcs can afford that
_FINE = 1024  # the fewest cells for a factor, each of which is quartered


@dataclass(frozen=True)
class Inside:
    """The `names` that are known inside a cycle, besides `t`. Those that are `timed` depend on time alone."""

    names: Sequence[str] = ()
    timed: Collection[str] = ()
    affordable: bool = True  # whether each arc can be read at several moments
    formula: CycleFormula = field(default_factory=CycleFormula)  # follows them, though another may price the cycles

    @classmethod
    def of(cls, formula: CycleFormula, times: Array) -> Inside:
        """For a grid with about these start times."""
        middle = (times[1:] + times[:-1]) / 2
        short, long = formula.follow(times[:-1], times[1:], middle), formula.follow(times[:1], times[-1:], middle)
        timed = [name for name in short if np.allclose(short[name], long[name], 1e-9, 0)]
        return cls(list(short), timed, max(formula.cells, len(times)) <= _FOLLOWED, formula)


class Integral:
    """`symbols` stand for `t`, for what is known inside a cycle, and for the cycle's names that the integrand reads."""

    def __init__(self, integrand: ca.SX, symbols: Mapping[str, ca.SX], inside: Inside) -> None:
        def column(names: Sequence[str]) -> ca.SX:
            return stack(symbols[name] for name in names)

        self._formula, self._timed, within = inside.formula, ["t", *inside.timed], ["t", *inside.names]
        self._own, self._clock = [name for name in symbols if name not in within], column(self._timed)
        timed = frozenset(symbols[name].element_hash() for name in self._timed)
        self._factors, rests = zip(*(_split(node, timed) for node in parse(*summands(integrand))), strict=True)
        gaps = _gaps(rests)
        self.exact = all(rest.is_one() for rest in rests)
        self.jumps = not all(ca.depends_on(gap, column(within)) for gap in gaps)  # as a price break on the lot does
        # Where stock rests near a level at which the integrand jumps, a few readings blur the valleys.
        self.blurred = "stock" in symbols and ca.depends_on(stack(gaps), symbols["stock"])
        self._moving = [name for name in within if ca.depends_on(stack(rests), symbols[name])]
        self._compared = [name for name in within if ca.depends_on(stack(gaps), symbols[name])]
        changes = ca.SX.sym("change", len(self._compared))
        inputs = stack([column(self._moving), changes, column(self._own)])
        self._rests = Compiled(inputs, _with_ramps(rests, column(self._compared), changes))
        self._table: tuple[Array, Array] | None = None

    def over(self, start: Array, end: Array, values: Named) -> Array:
        """For the cycles from `start` to `end`, which have these values."""
        times, totals = self._table = self._table or self._tabulate()
        edges = start + np.multiply.outer(_EDGES[[0, -1]] if self.exact else _EDGES, end - start)
        rests, found = [1] * len(totals) if self.exact else self._read(start, end, values), np.zeros(end.shape)
        for factor, total, rest in zip(self._factors, totals, rests, strict=True):
            running = float(factor) * edges if factor.is_constant() else np.interp(edges, times, total)
            found += (np.diff(running, axis=0) * rest).sum(axis=0)
        return found

    def _read(self, start: Array, end: Array, values: Named) -> Array:
        """Each rest, by moment and cycle."""
        at = start + np.multiply.outer((_EDGES[1:] + _EDGES[:-1]) / 2, end - start)
        known = {"t": at} | (self._formula.follow(start, end, at) if set(self._moving) - {"t"} else {})
        columns = [known[name] for name in self._moving] + [np.gradient(known[name], axis=0) for name in self._compared]
        columns += [np.broadcast_to(values[name], at.shape) for name in self._own]
        return self._rests(np.reshape(columns, (len(columns), at.size)).T).T.reshape(-1, *at.shape)

    def _tabulate(self) -> tuple[Array, Array]:
        """Times, and each factor's integral up to them."""
        factors, formula, horizon = stack(self._factors), self._formula, self._formula.horizon
        features = Features.of(factors, _gaps(self._factors), self._clock[0], [])
        marks = [features.within(0, horizon, np.empty(0), samples=samples) for samples in (False, True)]
        coarse = np.union1d(np.linspace(0, horizon, max(2 * formula.cells, _FINE) + 1), np.concatenate(marks))
        times = np.append(np.linspace(coarse[:-1], coarse[1:], 4, endpoint=False).T, horizon)
        middle = (times[1:] + times[:-1]) / 2
        known = {"t": middle} | formula.follow(times[:-1], times[1:], middle)
        rates = finite(Compiled(self._clock, factors)(np.column_stack([known[name] for name in self._timed])))
        return times, np.pad(np.cumsum(rates.T * np.diff(times), axis=1), ((0, 0), (1, 0)))


def _split(node: Node, timed: frozenset[int]) -> tuple[ca.SX, ca.SX]:
    """A product, as its factors that read only these symbols, and the rest."""
    if node.symbols <= timed:
        return node.sx, ca.SX(1)
    if node.operation in (ca.OP_MUL, ca.OP_DIV):
        (factor, rest), (other, more) = (_split(operand, timed) for operand in node.operands)
        return ca.SX.binary(node.operation, factor, other), ca.SX.binary(node.operation, rest, more)
    if node.operation == ca.OP_IF_ELSE_ZERO:
        condition, (factor, rest) = node.operands[0], _split(node.operands[1], timed)
        alone = condition.symbols <= timed
        return (if_else(condition.sx, factor), rest) if alone else (factor, if_else(condition.sx, rest))
    if node.operation in (ca.OP_NEG, ca.OP_TWICE):
        factor, rest = _split(node.operands[0], timed)
        return ca.SX.unary(node.operation, factor), rest
    return ca.SX(1), node.sx


def _gaps(values: Sequence[ca.SX]) -> list[ca.SX]:
    """Each is positive where one of the comparisons holds."""
    return [
        node.operands[1].sx - node.operands[0].sx for node in below(parse(*values)) if node.operation in COMPARISONS
    ]


def _with_ramps(values: Sequence[ca.SX], moving: ca.SX, changes: ca.SX) -> ca.SX:
    """With the share of a step in which each comparison holds, given by how much the `moving` symbols change in it."""

    def ramp(node: Node, operands: list[ca.SX], value: ca.SX) -> ca.SX:
        if node.operation not in COMPARISONS:
            return value
        gap = operands[1] - operands[0]
        at_zero = -1.0 if node.operation == ca.OP_LT else 1.0  # decides where the gap stays at 0, as on a closed day
        change = ca.fabs(ca.jtimes(gap, moving, changes)) if moving.numel() else 0
        return ca.fmin(ca.fmax(0.5 + (gap + 1e-100 * at_zero) / (change + 1e-100), 0), 1)

    return rewrite(parse(*values), ramp)
