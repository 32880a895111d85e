"""The variables, constraints, costs and quantities that a model states, each by name.

This is the algebraic half of `Builder`. The names are what let a user swap a constraint or a cost later without
touching the model.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import compress
from typing import Any

import casadi as ca
import numpy as np

from formulations.errors import InputError
from formulations.modelling import cusps
from formulations.modelling.algebra import (
    Compared,
    Comparison,
    Expr,
    Operand,
    Operation,
    Recorder,
    Relation,
    kept_sparse,
    wrap,
)
from formulations.modelling.axes import Axes, spread
from formulations.modelling.compiled import stack
from formulations.modelling.phases import Phase
from formulations.modelling.restatements import as_alternatives, by_entry, rooted, without_extremes

_EQUAL = 1e-9  # of their sizes: two sides of a comparison this close are equal, since no solver can make them more so

Hinges = tuple[tuple[str, tuple[int, ...]], ...]
Floors = tuple[tuple[str, str], ...]


@dataclass(frozen=True)
class Pieces:
    """How the phases with controls are stated, by phase. Without any knots, each control is a constant."""

    knots: tuple[tuple[str, tuple[float, ...]], ...] = ()  # the shares at which it is cut
    hinges: Hinges = ()  # the numbers of the `min` and `max` that get an epigraph
    floors: Floors = ()  # each state that the controls must keep from falling below 0


@dataclass(frozen=True)
class Variant:
    """Which of a specification's formulations is meant."""

    cycles: int | None = None
    optional_cycles: bool = False  # up to `cycles`, chosen by binaries
    lone_cycle: bool = False  # one cycle anywhere in the horizon: its start and CYCLE_END are both decisions
    relaxed: str | None = None  # minimise by how much this constraint is broken, instead of the cost
    pieces: Pieces = field(default_factory=Pieces)


@dataclass
class Variable:
    symbol: Expr
    lower: Expr
    upper: Expr
    guess: Expr
    scale: Expr
    integer: bool
    positive: bool
    factor: Expr | None = None  # if the model gave no guess: the input that `guesses.py` makes one from
    may_vanish: bool = False  # though it is `positive`, a plan may do without it
    event: bool = False  # the time that a phase takes to reach a level, which is never a free decision
    epigraph: bool = False  # stands for a kink under controls


@dataclass
class Constraint:
    parts: tuple[Comparison, ...]
    balance: bool = False  # part of the physics: never blamed in a conflict, and without a shadow price


@dataclass
class Switch:
    """A comparison, `min` or `max` of decisions. A solve keeps to one option of each row, by a guard."""

    selector: ca.SX
    ranks: ca.SX  # the true option has the highest rank
    scores: ca.SX  # smooth, and highest for the true option
    jump: bool
    strict: bool = False  # a comparison that is false where its two sides are equal
    level: ca.SX | float = 0.0  # the difference up to which they count as equal


class Declarations(Recorder):
    """It also hears of every `min`, `max` and comparison of decisions, and keeps each as a `Switch`."""

    def __init__(self, labels: Sequence[str] = (), variant: Variant | None = None) -> None:
        self.labels, self.variant = labels, variant or Variant()
        self.variables: dict[str, Variable] = {}
        self.phases: list[Phase] = []
        self.constraints: dict[str, Constraint] = {}
        self.costs: dict[str, Expr] = {}
        self.quantities: dict[str, Expr] = {}
        self.switches: list[Switch] = []
        self.alternatives: list[Switch] = []  # those of either-or rules, which count even if nothing reads them
        self.warnings: list[str] = []  # about how the problem is stated
        self.tests_equality = False  # uses `==` as a number, on decisions that need not be whole
        self.tests_integers = False  # or on those that must, which no relaxation can see
        self.has_cusps = False  # takes a root of a difference of decisions
        self.crossings: dict[str, str] = {}  # each moment at which a state passes a level, and the balance that sets it
        self.table_knots, self.tables_jump = np.empty(0), False
        self.frozen = ca.SX.sym("frozen")  # 1 while a solver holds each switch to its selector

    def variable(
        self,
        name: str,
        *,
        guess: Operand | None = None,
        size: int | Axes | None = None,
        lower: Operand = 0.0,
        upper: Operand = math.inf,
        integer: bool = False,
        positive: bool = False,
        scale: Operand | None = None,
        may_vanish: bool = False,
    ) -> Expr:
        """A decision, which is also a quantity. `positive` says that 0 is not a plan, as for a cycle time.

        With `may_vanish` as well, 0 is a plan if other phases then make up the cycle, as a shortage can.

        It needs no `guess`. One that is given sets its scale, and may use earlier variables. A `size` of
        (items, periods), or (periods,), makes it run over those.
        """
        axes, count = (size, math.prod(size)) if isinstance(size, tuple) else ((), size)
        symbol = Expr(ca.SX.sym(name, 1 if count is None else count), vector=size is not None, axes=axes)
        self.quantity(name, symbol)
        factor = None
        if guess is None and not integer and not axes:
            guess = factor = Expr(ca.SX.sym(f"{name}_factor", len(symbol)), vector=symbol.vector)
        guess = 1.0 if guess is None else guess
        lower, upper, guess, scale = map(wrap, (lower, upper, guess, guess if scale is None else scale))
        if axes:
            lower, upper = (Expr(spread(b.sx, b.axes, axes), vector=True) if b.vector else b for b in (lower, upper))
        lower, upper = self._bound(f"{name}_lower", symbol, lower, -1), self._bound(f"{name}_upper", symbol, upper, 1)
        self.variables[name] = Variable(symbol, lower, upper, guess, scale, integer, positive, factor, may_vanish)
        return symbol

    def helper_variable(self, name: str, **options: Any) -> Expr:
        """A decision of the layer's own, which plans do not report."""
        self.variable(name, **options)
        return self.quantities.pop(name)

    def _bound(self, name: str, symbol: Expr, bound: Expr, side: int) -> Expr:
        """A solver's bounds are numbers, so the entries that depend on decisions become a balance instead."""
        if bound.sx.is_constant() or not self.variables:
            return bound
        if not ca.depends_on(bound.sx, unknowns := stack(unknown.sx for unknown in self.unknowns().values())):
            return bound
        pairs = list(zip(symbol, bound + np.zeros(len(symbol)), strict=True))
        moving = [bool(ca.depends_on(limit.sx, unknowns)) for _, limit in pairs]
        self.balance(name, [side * (entry - limit) <= 0 for entry, limit in compress(pairs, moving)])
        return wrap([side * math.inf if moves else limit for (_, limit), moves in zip(pairs, moving, strict=True)])

    def constraint(self, name: str, relation: Expr | Sequence[Expr], *, balance: bool = False) -> None:
        """A named `<=`, `>=` or `==`, which holds for every entry. An existing name is replaced."""
        given = relation if isinstance(relation, list | tuple) else [relation]
        relations = [each for each in given if isinstance(each, Relation)]
        if not given or len(relations) < len(given):
            raise InputError(f"constraint {name!r} must compare quantities with <=, >= or ==.")
        parts, known = [by_entry(rooted(part)) for each in relations for part in each.parts], len(self.switches)
        if not (balance or self.variant.cycles):  # on a horizon, the paths see every alternative
            parts = [as_alternatives(part, self._is_free, self._is_unsigned) for part in parts]
            self.alternatives += self.switches[known:]
        parts = [simple for part in parts for simple in without_extremes(part)]
        sides = [kept_sparse([part.left, part.right], Operation.SUM) for part in parts]
        parts = [Comparison(left, part.sense, right) for part, (left, right) in zip(parts, sides, strict=True)]
        self.constraints[name] = Constraint(tuple(parts), balance)

    def _is_free(self, factor: Expr) -> bool:
        """Whether it may vanish without the search's knowledge. Integers and comparisons are searched anyway."""
        plain = {name for name, variable in self.variables.items() if variable.integer or variable.positive}
        others = stack(unknown.sx for name, unknown in self.unknowns().items() if name not in plain)
        return factor.mask is None and bool(ca.depends_on(factor.sx, others))

    def _is_unsigned(self, factor: Expr) -> bool:
        """Whether it is so by its form, or consists of variables that are bounded below by 0."""
        floored = (each.symbol.sx for each in self.variables.values() if each.lower.sx.is_zero())
        known = {entry.element_hash() for symbol in floored for entry in symbol.elements()}
        return factor.unsigned or all(entry.element_hash() in known for entry in factor.sx.elements())

    def balance(self, name: str, relation: Expr | Sequence[Expr]) -> None:
        """A constraint that is part of the physics, such as stock ending at zero."""
        self.constraint(name, relation, balance=True)

    def cost(self, name: str, value: Operand) -> None:
        """A named term of the objective, which is minimised. An existing name is replaced."""
        value = wrap(value)
        if isinstance(value, Relation):
            raise InputError(f"cost {name!r} is a comparison. Put it among the constraints.")
        if value.vector:
            raise InputError(f"cost {name!r} has a value for each entry of a list. Wrap it in sum(...).")
        self.costs[name] = value

    def quantity(self, name: str, value: Operand) -> Expr:
        """A named value that plans report and that users' constraints and costs may use."""
        if name in self.quantities:
            raise InputError(f"{name!r} already names a quantity of this model. Choose another name.")
        self.quantities[name] = wrap(value)
        return self.quantities[name]

    def unknowns(self) -> dict[str, Expr]:
        """The decisions, then what the phases yield."""
        decisions = {name: variable.symbol for name, variable in self.variables.items()}
        return decisions | {name: value for phase in self.phases for name, value in phase.outputs().items()}

    def choice(self, value: ca.SX, options: ca.SX, compared: Compared | None = None) -> ca.SX:
        if options.size2() == 1 or not ca.depends_on(options, stack(u.sx for u in self.unknowns().values())):
            return value
        selector = ca.SX.sym("selector", *options.shape)
        if compared is None:
            self.switches.append(Switch(selector, options, options, jump=False))
            return ca.if_else(self.frozen, ca.sum2(selector * options), value)
        gap, level = compared.gap, _EQUAL * compared.size
        holds = ca.gt(gap, level) if compared.strict else ca.ge(gap, -level)
        scores = ca.horzcat(ca.SX.zeros(gap.shape), gap)
        self.switches.append(Switch(selector, ca.horzcat(1 - holds, holds), scores, True, compared.strict, level))
        return ca.if_else(self.frozen, selector[:, 1], holds)

    def power(self, value: Expr) -> Expr:
        base, exponent = value.source[1]
        if value.local:
            return value
        if (inner := cusps.squared(base)) is not None:
            return abs(inner) ** (2 * exponent)
        if not (self.variables and cusps.may_cancel(base)):
            return value
        decided = ca.depends_on(base.sx, stack(u.sx for u in self.unknowns().values()))
        self.has_cusps |= bool(decided)
        return cusps.blunted(value, self.frozen) if decided else value

    def equality(self, gap: ca.SX) -> bool:
        whole = {name for name, variable in self.variables.items() if variable.integer}
        integers = ca.depends_on(gap, stack(self.variables[name].symbol.sx for name in whole))
        others = ca.depends_on(gap, stack(u.sx for name, u in self.unknowns().items() if name not in whole))
        self.tests_integers, self.tests_equality = self.tests_integers or integers, self.tests_equality or others
        return bool(integers and not others)

    def knots(self, times: np.ndarray, *, jump: bool) -> None:
        self.tables_jump |= jump
        self.table_knots = np.union1d(self.table_knots, times)
