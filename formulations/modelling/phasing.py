"""The phases that a model states, and the integrals over them.

This is the half of `Builder` that takes time. It turns each call of `m.phase` into a `Phase` for the integrators,
with the variables and balances that its event and its controls need.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import casadi as ca
import numpy as np

from formulations.errors import InputError, brief, suggestion
from formulations.modelling import controls as control
from formulations.modelling import events, functions
from formulations.modelling.algebra import Expr, Operand, Operation, Value, combine, wrap
from formulations.modelling.compiled import stack
from formulations.modelling.declarations import Declarations, Variant
from formulations.modelling.hinges import state_epigraphs
from formulations.modelling.phase_result import DEMAND, Integrand, PhaseResult
from formulations.modelling.phases import KINDS, Phase


@dataclass(frozen=True)
class Timeline:
    """Cycles that fill a horizon."""

    start: Expr
    end: Expr
    number: np.ndarray  # 1, 2, ...
    used: Expr  # 1 for each cycle; a binary, where a MINLP solver chooses how many there are
    count: Expr
    whole: bool = True  # False while the search prices one cycle alone, which has nothing before it


class Phasing(Declarations):
    """Declarations, with phases."""

    def __init__(self, labels: Sequence[str] = (), variant: Variant | None = None) -> None:
        super().__init__(labels, variant)
        self.horizon: Expr | None = None
        self.first_start = wrap(0.0)
        self.cycles: Timeline | None = None
        self.results: list[PhaseResult] = []
        self.controls: dict[Phase, tuple[str, ...]] = {}
        self.scenarios: dict[str, Expr] = {}  # by distribution, the inputs that hold its nodes and weights
        self.doubts: dict[str, Expr] = {}  # relative errors of the formulation itself, which the check must weigh
        self.alike: list[tuple[Expr, Expr]] = []  # pairs that the equations make about equally large
        self.foreseen: dict[str, str] = {}  # each stand-in for what a phase has yet to yield, and its balance
        self.no_integrals: str | None = None  # why the phases do not follow the plan, if they do not
        self._sizes: dict[str, Expr] = {}
        self._integrals, self._closed = 0, False

    def phase(
        self,
        name: str,
        rates: Callable[..., Mapping[str, Value]],
        *,
        after: PhaseResult | None = None,
        start: Operand | None = None,
        end: Operand | None = None,
        duration: Operand | None = None,
        initial: Mapping[str, Operand] | None = None,
        kind: str | None = "idle",
        origin: Operand | None = None,
        along: str | None = None,
        until: Mapping[str, Operand] | None = None,
        controls: Mapping[str, Sequence[Operand | None]] | None = None,
        signed: Collection[str] = (),
        runs_out: str | None = None,
    ) -> PhaseResult:
        """An interval over which `rates(t, **states, **controls)` gives each state's derivative.

        Its other entries are integrated over the phase. `after` supplies the start and the initial states. It lasts
        for a `duration` that cannot be negative, to an `end`, or `until` a state reaches a level. docs/writing.md
        has each keyword.
        """
        if until is not None and not isinstance(until, Mapping):
            raise InputError(f"phase {name!r}: until must name a state and its level, as until={{'stock': 0}}.")
        if (end is not None and duration is not None) or (end is None and duration is None and not until):
            raise InputError(f"phase {name!r} needs either end= or duration=, or until=.")
        if kind not in KINDS:
            raise InputError(f"phase {name!r}: kind = {brief(kind)}. Choose from {KINDS}.")
        if any(phase.name == name for phase in self.phases):
            raise InputError(f"two phases are named {name!r}. Rename one.")
        start = wrap((after.end if after else 0.0) if start is None else start)
        origin = wrap((after.origin if after else 0.0) if origin is None else origin)
        states = {key: wrap(v) for key, v in (initial if initial is not None else after.final if after else {}).items()}
        levels, bounded = {key: wrap(level) for key, level in (until or {}).items()}, _bounded(name, controls or {})
        signed = {signed} if isinstance(signed, str) else set(signed)
        inherited = after.phase.signed if after else frozenset()
        _require_states(name, states, levels, {*signed, *filter(None, [runs_out])}, bounded)

        phase = Phase(name, kind, start, origin, dict(states), along, frozenset(signed | inherited))
        phase.trace(rates, bounded, self, dict(self.variant.pieces.hinges).get(name, ()))
        if self.cycles and not bounded:  # among many cycles, some would always stall
            phase.cut_at_kinks()
        given = (end, duration, *levels.values(), *(bound for pair in bounded.values() for bound in pair))
        lists = [*phase.lists(), *(value for v in given if v is not None and (value := wrap(v)).vector)]
        replicas = len(combine(lambda first, *_: first, *lists)) if lists else None
        if end is None and duration is None:
            duration = self.variable(f"{name}_time", size=replicas)
            self.variables[f"{name}_time"].event = True
        last = start + wrap(duration) if end is None else wrap(end)
        length = last - start if duration is None else wrap(duration)
        phase.open(last, replicas)
        sizes = self._note_sizes(phase, length)

        runs_out = runs_out or next((key for key, level in levels.items() if level.sx.is_zero()), None)
        root = events.straightened(phase, runs_out, last) if runs_out and runs_out not in phase.signed else None
        if bounded:
            last = last + np.zeros(replicas) if replicas else last
            self.controls[phase] = tuple(bounded)
            control.parametrise(self, phase, bounded)
        self.results.append(result := PhaseResult(phase, (start, last, length, origin), sizes, root))
        self.phases.append(phase)
        control.join(self, phase)
        for state in (state for state in states if (name, state) in self.variant.pieces.floors):
            control.floor(self, phase, state, result.hull(state), ends=state in levels)
        if end is not None:
            self.balance(f"{name}_order", last >= start)
        for state, level in levels.items():
            self.balance(f"{name}_ends", result.final[state] == level)
            phase.until = {state: level} if state in phase.initial and phase.pieces == 1 else {}
        return result

    def _note_sizes(self, phase: Phase, length: Expr) -> dict[str, Expr]:
        """A state is about as large as it starts, and as its rate makes it. States of one name are alike."""
        sizes = {name: self._sizes.setdefault(name, Expr(phase.base).made(Operation.STATE)) for name in phase.initial}
        phase.time.made(Operation.STATE, length)
        for name, size in sizes.items():
            phase.readings[name].made(Operation.STATE, size)
            change = Expr(phase.base).made(Operation.STATE, phase.entries[name], length)
            self.alike += [(size, phase.initial[name]), (size, change)]
        return sizes

    def auxiliary(self, value: Expr) -> Expr:
        """The final state of a phase of no length that starts at the value. Every integrator can work that out."""
        if self._closed or not self.phases:
            return value
        if not ca.depends_on(value.sx, stack(unknown.sx for unknown in self.unknowns().values())):
            return value
        name = f"long_sum_{len(self.phases)}"
        held = self.phase(name, lambda t, **_: {name: 0}, duration=0, initial={name: value}, signed=name, kind=None)
        return held.final[name]

    def multiples(self) -> dict[str, Expr]:
        """What the phases yield besides their unknowns."""
        return {name: total for result in self.results for name, total in result.multiples.items()}

    def having(self, entry: str) -> list[PhaseResult]:
        """The phases whose rates have this entry."""
        if not (found := [each for each in self.results if entry in each.phase.entries]):
            known = {name for each in self.results for name in each.phase.entries}
            raise InputError(f"no phase so far has {brief(entry)} among its rates. {suggestion(entry, known)}")
        return found

    def total(self, entry: str) -> Expr:
        """The sum of the integrals of an entry, or of a state, over the phases that have it."""
        return self.over_phases([(each, each.total[entry]) for each in self.having(entry)])

    def integral(self, integrand: Integrand) -> Expr:
        """An integral over one cycle, or over each cycle or item. A name that a phase lacks is 0 there."""
        if self.no_integrals or not (shown := [each for each in self.results if each.kind]):
            reason = self.no_integrals or "this form has no phases to follow. Use the exact form"
            raise InputError(f"integral(...) does not work here: {reason}.")
        known = {name for each in shown for name in (*each.phase.readings, each.phase.along) if name}
        known |= {"t"} | ({DEMAND} & {name for each in shown for name in each.phase.entries})
        self._integrals += 1
        for each in shown:
            each.phase.heard.first_of = len(self.cycles.number) if self.cycles and not each.phase.vector else 0

        def padded(names: Mapping[str, Expr]) -> Operand:
            return integrand({name: names.get(name, wrap(0.0)) for name in known})

        return self.over_phases([(each, each.integral(f"integral_{self._integrals}", padded)) for each in shown])

    def over_phases(self, parts: Sequence[tuple[PhaseResult, Expr]]) -> Expr:
        """A sum in which scenarios count by their weights, and what comes before a timeline as its first cycle's."""
        total = None
        for result, value in parts:
            if result.phase.scenarios is not None:
                value = functions.sum(result.phase.scenarios * value)
            elif self.cycles and not result.phase.vector:
                value = value * (self.cycles.number == 1)
            total = value if total is None else total + value
        return wrap(0.0) if total is None else total

    def close(self) -> None:
        """Finish the phases, once the model and the user's swaps have added all their integrals."""
        self._closed = True
        for result in self.results:
            self.doubts |= result.doubts
        for index, phase in enumerate(self.phases):
            state_epigraphs(self, phase)
            levels = {f"{phase.name}_event_{at}": level for at, level in enumerate(phase.heard.levels, 1)}
            truths = [events.timed(self, phase, level, name, self._span(phase)) for name, level in levels.items()]
            phase.close(truths, partial(self._known_before, index), self.unknowns)

    def _span(self, phase: Phase) -> Expr:
        """At least the phase's length, and about a cycle's, so that it does not vanish when the phase does."""
        if phase.along or phase.pieces > 1:
            return phase.end - phase.start
        if self.cycles and self.horizon is not None:
            return phase.end - phase.start + self.horizon / len(self.cycles.number)
        beside = (each for each in self.phases if (each.replicas, each.along) == (phase.replicas, None))
        return sum((each.end - each.start for each in beside if each.pieces == 1), wrap(0.0))

    def _known_before(self, index: int, value: Expr) -> Expr:
        """A user's integrand may read what a phase has yet to yield. A decision, held equal to it, stands in."""
        if not self._integrals:
            return value
        later = stack(each.sx for phase in self.phases[index:] for each in phase.outputs().values())
        if not ca.depends_on(value.sx, later):
            return value
        name, size = f"foreseen_{len(self.variables)}", len(value) if value.vector else None
        self.foreseen[name] = f"{name}_holds"
        self.balance(self.foreseen[name], (stand_in := self.helper_variable(name, size=size, lower=-math.inf)) == value)
        return stand_in


def _require_states(
    phase: str, states: Collection[str], until: Collection[str], others: set[str], controls: Mapping[str, object]
) -> None:
    for name in {*until, *others} - set(states):
        raise InputError(f"phase {phase!r} has no state {brief(name)}. {suggestion(name, states)}")
    if len(until) > 1:
        raise InputError(f"phase {phase!r} can end on one event only. State the other with m.balance.")
    for name in controls.keys() & set(states):
        raise InputError(f"phase {phase!r}: {name!r} is a state. Give the control a name of its own.")


def _bounded(phase: str, controls: Mapping[str, Sequence[Operand | None]]) -> dict[str, tuple[Operand, Operand]]:
    """A bound of None is open."""
    found = {}
    for name, bounds in controls.items():
        if not (isinstance(bounds, tuple | list) and len(bounds) == 2):
            raise InputError(f"phase {phase!r}: give the control {name!r} its bounds, as (0, 10) or (0, None).")
        found[name] = -math.inf if bounds[0] is None else bounds[0], math.inf if bounds[1] is None else bounds[1]
    return found
