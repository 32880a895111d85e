"""The interface on which a model states its mathematics: the `m` of `exact(m, p)`.

A model is called once, on symbols, and names each thing that it states. The names are what let a user swap a
constraint or a cost later without touching the model.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from itertools import compress

import casadi as ca
import numpy as np

from formulations.errors import InputError, brief
from formulations.modelling import functions
from formulations.modelling.algebra import Comparison, Expr, Operand, Recorder, Relation, Value, wrap
from formulations.modelling.compiled import stack
from formulations.modelling.phases import KINDS, Phase

CYCLE_END = "end_of_cycle"


@dataclass(frozen=True)
class Variant:
    """Which of a specification's formulations is meant."""

    cycles: int | None = None
    optional_cycles: bool = False  # up to `cycles`, chosen by binaries
    lone_cycle: bool = False  # one cycle anywhere in the horizon: its start and CYCLE_END are both decisions
    relaxed: str | None = None  # minimise by how much this constraint is broken, instead of the cost


@dataclass
class Variable:
    symbol: Expr
    lower: Expr
    upper: Expr
    guess: Expr
    scale: Expr
    integer: bool
    positive: bool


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


@dataclass(frozen=True)
class Timeline:
    """Cycles that fill a horizon."""

    start: Expr
    end: Expr
    number: np.ndarray  # 1, 2, ...
    used: Expr  # 1 for each cycle; a binary, where a MINLP solver chooses how many there are
    count: Expr


class Builder(Recorder):
    """Collects what a model states: variables, phases, constraints, costs and quantities, each by name.

    It also hears of every `min`, `max` and comparison of decisions, and keeps each as a `Switch`.
    """

    def __init__(self, labels: Sequence[str] = (), variant: Variant | None = None) -> None:
        self.labels, self.variant = labels, variant or Variant()
        self.horizon: Expr | None = None
        self.variables: dict[str, Variable] = {}
        self.phases: list[Phase] = []
        self.constraints: dict[str, Constraint] = {}
        self.costs: dict[str, Expr] = {}
        self.quantities: dict[str, Expr] = {}
        self.switches: list[Switch] = []
        self.table_knots = np.empty(0)
        self.frozen = ca.SX.sym("frozen")  # 1 while a solver holds each switch to its selector

    def variable(
        self,
        name: str,
        *,
        guess: Operand,
        size: int | None = None,
        lower: Operand = 0.0,
        upper: Operand = math.inf,
        integer: bool = False,
        positive: bool = False,
        scale: Operand | None = None,
    ) -> Expr:
        """A decision, which is also a quantity. `guess` sets its scale, and may use earlier variables.

        `positive` says that 0 is not a plan (a cycle time), so that a run towards it is reported.
        """
        symbol = Expr(ca.SX.sym(name, 1 if size is None else size), vector=size is not None)
        self.quantity(name, symbol)
        lower, upper, guess, scale = map(wrap, (lower, upper, guess, guess if scale is None else scale))
        lower, upper = self._bound(f"{name}_lower", symbol, lower, -1), self._bound(f"{name}_upper", symbol, upper, 1)
        self.variables[name] = Variable(symbol, lower, upper, guess, scale, integer, positive)
        return symbol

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

    def timeline(self, horizon: Value) -> Timeline:
        """Split a horizon into cycles whose number and start times are decisions."""
        cycles, self.horizon = self.variant.cycles, wrap(horizon)
        if cycles is None:
            raise InputError("a model that uses m.timeline must set chooses_cycles = True.")
        number = np.arange(1.0, cycles + 1)
        latest, even = horizon * np.minimum(number - 1, 1), horizon * (number - 1) / cycles
        free = self.variable("start_time", size=cycles, upper=latest, guess=even, scale=horizon / cycles)
        start, end = functions.concat(0, free[1:]), functions.concat(free[1:], horizon)
        if self.variant.lone_cycle:
            start, end = free, self.variable(CYCLE_END, size=1, guess=horizon)
        used = wrap(np.ones(cycles))
        if self.variant.optional_cycles:
            used = self.variable("cycle_used", size=cycles, lower=number == 1, upper=1, guess=1, integer=True)
            self.balance("cycles_used_in_order", used[1:] <= used[:-1])
            self.balance("unused_cycles_are_empty", horizon - start[1:] <= horizon * used[1:])
        count = self.quantity("cycles", functions.sum(used))
        self.quantity("cycle_time", end - start)
        return Timeline(start, end, number, used, count)

    def phase(
        self,
        name: str,
        rates: Callable[..., Mapping[str, Value]],
        *,
        after: Phase | None = None,
        start: Operand | None = None,
        end: Operand | None = None,
        duration: Operand | None = None,
        initial: Mapping[str, Operand] | None = None,
        kind: str | None = "idle",
        origin: Operand | None = None,
        along: str | None = None,
    ) -> Phase:
        """An interval over which `rates(t, **states)` gives each state's derivative.

        Its other entries are integrated over the phase. `after` supplies the start and the initial states.
        Give `end`, which is constrained to follow the start, or a `duration` that cannot be negative.
        `kind` is "run", "idle" or "shortage" for plots, or None for a phase that is only a calculation.
        The clock `t` reads 0 at the plan's time `origin`. With `along`, the clock is that stock instead,
        and time is a state named "time".
        """
        if (end is None) == (duration is None):
            raise InputError(f"phase {name!r} needs either end= or duration=.")
        if kind not in KINDS:
            raise InputError(f"phase {name!r}: kind = {brief(kind)}. Choose from {KINDS}.")
        if any(phase.name == name for phase in self.phases):
            raise InputError(f"two phases are named {name!r}. Rename one.")
        if start is None:
            start = after.end if after else 0.0
        if origin is None:
            origin = after.origin if after else 0.0
        states = {key: wrap(v) for key, v in (initial if initial is not None else after.final if after else {}).items()}
        last = wrap(start) + wrap(duration) if end is None else wrap(end)
        phase = Phase(name, kind, wrap(start), last, wrap(origin), states)
        phase.along = along
        phase.trace(rates, self)
        self.phases.append(phase)
        if end is not None:
            self.balance(f"{name}_order", phase.end >= phase.start)
        return phase

    def constraint(self, name: str, relation: Expr | Sequence[Expr], *, balance: bool = False) -> None:
        """A named `<=`, `>=` or `==`, which holds for every entry. An existing name is replaced."""
        given = relation if isinstance(relation, list | tuple) else [relation]
        relations = [each for each in given if isinstance(each, Relation)]
        if not given or len(relations) < len(given):
            raise InputError(f"constraint {name!r} must compare quantities with <=, >= or ==.")
        parts = [simple for each in relations for part in each.parts for simple in _without_extremes(part)]
        self.constraints[name] = Constraint(tuple(parts), balance)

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

    def choice(self, value: ca.SX, options: ca.SX, gap: ca.SX | None = None) -> ca.SX:
        if options.size2() == 1 or not ca.depends_on(options, stack(u.sx for u in self.unknowns().values())):
            return value
        selector = ca.SX.sym("selector", *options.shape)
        scores = options if gap is None else ca.horzcat(ca.SX.zeros(gap.shape), gap)
        self.switches.append(Switch(selector, options, scores, jump=gap is not None))
        return ca.if_else(self.frozen, ca.sum2(selector * options) if gap is None else selector[:, 1], value)

    def knots(self, times: np.ndarray) -> None:
        self.table_knots = np.union1d(self.table_knots, times)


def _without_extremes(part: Comparison) -> list[Comparison]:
    """`max(a, b) <= c` as the smooth `a <= c` and `b <= c`, and likewise for its mirror images."""
    if part.sense != "==":
        smaller_left = part.sense in ("<", "<=")
        for side, kind in (("left", "max" if smaller_left else "min"), ("right", "min" if smaller_left else "max")):
            extreme = getattr(part, side).extreme
            other = part.right if side == "left" else part.left
            if extreme and extreme[0] == kind and not (len(extreme[1]) == 1 and other.vector):
                return [simple for each in extreme[1] for simple in _without_extremes(part._replace(**{side: each}))]
    return [part]
