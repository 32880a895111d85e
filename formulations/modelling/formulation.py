"""A model with a user's swaps, as symbols: the one statement that every solver route and the check read.

It knows no mesh and no solver. Parameters are symbols too, so one formulation serves any numbers.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Iterable, Mapping
from functools import cached_property
from typing import Any, Literal, TypeVar

import casadi as ca
import numpy as np

from formulations.modelling import swaps
from formulations.modelling.algebra import Comparison, Expr, SizeError, recording, wrap
from formulations.modelling.builder import Builder
from formulations.modelling.compiled import Array, Bounds, Compiled, Indices, Numbers, finite, pattern, repeated, stack
from formulations.modelling.controls import coefficients_of
from formulations.modelling.declarations import Variant
from formulations.modelling.derivatives import jacobian
from formulations.modelling.guesses import attach_bases, inside
from formulations.modelling.magnitudes import Magnitudes
from formulations.modelling.phases import Phase
from formulations.modelling.scope import Named
from formulations.modelling.specification import Specification, fixing
from formulations.modelling.yardsticks import least_sizes

T = TypeVar("T")


def _slices(sizes: Iterable[tuple[str, int]], offset: int = 0) -> dict[str, slice]:
    found = {}
    for name, size in sizes:
        found[name] = slice(offset, offset := offset + size)
    return found


class Formulation:
    """Minimise the sum of `terms`, with `gaps` between `lower` and `upper`, subject to the phases' equations.

    Its functions take a point: the decisions, the phases' outputs, the inputs, then the switches. `slots` says
    where each unknown lies in a point, and `rows` where each constraint lies among the gaps.
    """

    def __init__(self, spec: Specification, variant: Variant) -> None:
        self.variant = variant
        self.builder = m = Builder(spec.values.labels, variant)
        m.dates = [str(date) for date in spec.values.periods.dates] if spec.values.periods else ()
        self._inputs = {name: _symbol(name, value) for name, value in spec.inputs.items()}
        self._fixed = {name: _symbol(fixing(name), value) for name, value in spec.fixed.items()}
        self.memo: dict[Hashable, Any] = {}  # what later stages compile from this formulation
        with recording(m):
            p = swaps.parameters(m, spec, self._inputs)
            getattr(spec.model, spec.form)(m, p | dict.fromkeys(spec.shadowed))
            self.own_names = {"constraints": list(m.constraints), "costs": list(m.costs)}
            self.own_balances = {name for name, constraint in m.constraints.items() if constraint.balance}
            hidden = {f"costs[{name}]": term for name, term in m.costs.items()}  # as Pyomo names them
            hidden |= m.unknowns() | m.multiples()
            added = {name: Named(rule) for name, rule in {**spec.costs, **spec.quantities}.items() if rule}
            unclaimed = {name: rule for name, rule in added.items() if name not in p}
            swaps.swap(m, spec, (p | {**unclaimed, **m.costs, **m.quantities}).with_hidden(hidden))
            swaps.fix(m, spec, self._fixed)
            m.close()
            self._size_up()
            if variant.relaxed:
                swaps.relax(m, variant.relaxed)
            if variant.optional_cycles:
                swaps.excuse_unused_cycles(m)
            self._lay_out()

    def _size_up(self) -> None:
        """Prepare guesses for the variables that have none."""
        m, self._magnitudes = self.builder, None
        scales = [(v.symbol, v.scale) for v in m.variables.values() if v.factor is None or v.scale is not v.factor]
        attach_bases(m)
        self._factors = {name: v.factor for name, v in m.variables.items() if v.factor is not None}
        if self._factors:
            given = [*self._inputs.values(), *self._fixed.values(), *m.scenarios.values()]
            self._magnitudes = Magnitudes(m, stack(value.sx for value in given), scales)

    def _lay_out(self) -> None:
        m = self.builder
        self.phases, self.variables = m.phases, m.variables
        unknowns = m.unknowns()
        self.slots = _slices((name, len(value)) for name, value in unknowns.items())
        self.size = sum(len(value) for value in unknowns.values())
        self.decisions = sum(len(variable.symbol) for variable in m.variables.values())
        self.unknowns = stack(value.sx for value in unknowns.values())
        self.hubs = [slot.start for slot in self.slots.values() if slot.stop - slot.start == 1]
        self.terms = stack(value.sx for value in m.costs.values())
        gaps = {name: [self._gap(name, part) for part in c.parts] for name, c in m.constraints.items()}
        self.rows = _slices((name, sum(map(len, found))) for name, found in gaps.items())
        self.row_axes = {name: [(len(gap), gap.axes) for gap in found] for name, found in gaps.items()}
        self.gaps = stack(gap.sx for found in gaps.values() for gap in found)  # left side less right side
        senses = [part.sense for c in m.constraints.values() for part in c.parts]
        sizes = [len(gap) for found in gaps.values() for gap in found]
        self.lower = np.repeat([-np.inf if sense[0] == "<" else 0.0 for sense in senses], sizes)
        self.upper = np.repeat([np.inf if sense[0] == ">" else 0.0 for sense in senses], sizes)
        self.phase_inputs = [phase.inputs() for phase in m.phases]
        self.all_phase_inputs = stack(self.phase_inputs)
        self.switches = [s for s in m.switches if any(s is a for a in m.alternatives) or self.reads(ca.vec(s.selector))]
        idle = stack(ca.vec(s.selector) for s in m.switches if not any(s is used for used in self.switches))
        given = [*self._inputs.values(), *self._fixed.values(), *m.scenarios.values()]
        inputs, first = [value.sx for value in (*given, *self._factors.values())], self.size + sum(map(len, given))
        self.fixed_slots = _slices(
            ((name, len(value)) for name, value in self._fixed.items()),
            self.size + sum(map(len, self._inputs.values())),
        )
        self._factor_slots = _slices(((name, len(value)) for name, value in self._factors.items()), first)
        self.inputs = stack([*inputs, idle, m.frozen, *(ca.vec(s.selector) for s in self.switches)])
        self.point = stack([self.unknowns, self.inputs])

    def _gap(self, name: str, part: Comparison) -> Expr:
        try:
            return part.left - part.right
        except SizeError as error:
            raise SizeError(f"constraint {name!r}: {error}") from None

    def new_point(self, spec: Specification, guesses: Mapping[str, Numbers] = {}) -> Array:
        """A point with the specification's numbers, true switches, and zero for every unknown.

        `guesses` replace those of the user's variables.
        """
        point, inputs = np.zeros(self.point.size1()), spec.inputs | {f"{n}.guess": v for n, v in guesses.items()}
        given = [*(inputs[name] for name in self._inputs), *(spec.fixed[name] for name in self._fixed)]
        given += [getattr(spec.values.numbers, name).scenarios().ravel() for name in self.builder.scenarios]
        numbers = np.concatenate([[], *([each] if type(each) is float else np.ravel(each) for each in given)])
        point[self.size : self.size + len(numbers)] = numbers
        if not self._magnitudes:
            return point
        if self.memo.get("sized", [None])[0] != numbers.tobytes():
            self.memo["sized"] = numbers.tobytes(), self._sized(point, self._magnitudes(numbers))
        return self.memo["sized"][1].copy()

    def _sized(self, point: Array, sizes: Mapping[str, float]) -> Array:
        """With the factors that give each variable without a guess one of its size, within its bounds."""
        wanted, (lower, upper, *_) = point.copy(), self.describe_variables(point)
        for name in self.variables:
            slot = self.slots[name]
            given = inside(np.array(sizes.get(name, 1.0)), lower[slot], upper[slot])
            wanted[slot] = given if name in self._factors else self.describe_variables(wanted)[2, slot]
        point = self.guessing(wanted, wanted[: self.decisions])
        point[: self.size] = 0.0
        return point

    def guessing(self, point: Array, guesses: Array) -> Array:
        """With the factors that give these guesses at the point, for each variable that the model gave none."""
        point = point.copy()
        for name, factors in self._factor_slots.items():
            point[factors] = 1.0
            point[factors] = guesses[self.slots[name]] / self.describe_variables(point)[2, self.slots[name]]
            point[factors] = np.where(np.isfinite(point[factors]), point[factors], 1.0)
        return point

    @cached_property
    def unguessed(self) -> Array:
        """Whether the model left each decision without a guess."""
        found = self.variables.values()
        return np.repeat([v.factor is not None for v in found], [len(v.symbol) for v in found]).astype(bool)

    def rescaled(self, point: Array) -> Array:
        """With the guess of each variable of the user's, and so its scale, moved to its value, unless that is 0."""
        point, slots = point.copy(), _slices((name, len(value)) for name, value in self._inputs.items())
        for name in (name for name in self.variables if f"{name}.guess" in slots):
            guess, value = point[self.size :][slots[f"{name}.guess"]], point[self.slots[name]]
            guess[:] = np.where(np.abs(value) > 2e-5 * np.abs(guess), value, guess)
        return point

    def remember(self, key: Hashable, build: Callable[[], T]) -> T:
        """What `build` gives, made only once for this formulation."""
        if key not in self.memo:
            self.memo[key] = build()
        return self.memo[key]

    def forget(self) -> None:
        """Free all that was remembered. It is built again if it is needed."""
        self.memo.clear()

    def evaluate(self, key: Hashable, values: Callable[[], ca.SX], point: Array) -> Array:
        """Some values at a point, compiled on first use under `key`."""
        return self.remember(key, lambda: Compiled(self.point, values()))(point)

    def phase_table(self, phase: Phase, point: Array) -> Array:
        """A phase's inputs: a row for each column that `Phase` documents, an entry for each replica."""
        inputs = self.phase_inputs[self.phases.index(phase)]
        return self.evaluate(("inputs", phase), lambda: inputs, point).reshape(-1, phase.replicas)

    def describe_variables(self, point: Array) -> Array:
        """Rows of lower bounds, upper bounds, guesses and scales. A guess may use the point's decisions."""

        def table() -> ca.SX:
            parts = [
                (v, getattr(v, part)) for part in ("lower", "upper", "guess", "scale") for v in self.variables.values()
            ]
            return stack(value.sx if value.vector else repeated(value.sx, len(v.symbol)) for v, value in parts)

        return self.evaluate("variables", table, point).reshape(*point.shape[:-1], 4, -1)

    def guessed(self, like: Array, given: Array, bounds: Bounds, *, in_proportion: bool = False) -> Array:
        """A point for each row of `given`, whose NaN entries take the model's guess from the earlier decisions.

        With `in_proportion`, they keep the ratio to that guess which they have in the point `like`.
        """
        points, usual = np.tile(like, (len(given), 1)), self.describe_variables(like)[2]
        for slot in (self.slots[name] for name in self.variables):
            values = given[:, slot]
            if np.isnan(values).any():
                guess = self.describe_variables(points)[:, 2, slot]
                if in_proportion:
                    ratio = guess / usual[slot]
                    scaled = like[slot] * np.where((ratio > 0) & np.isfinite(ratio), ratio, 1.0)
                    guess = np.where(like[slot] == usual[slot], guess, scaled)
                values = np.where(np.isnan(values), guess, values)
            points[:, slot] = np.clip(values, bounds[0][slot], bounds[1][slot])
        return points

    def clipped(self, point: Array, bounds: Bounds) -> Array:
        """A copy of the point, with its decisions brought within bounds."""
        return np.r_[point[: self.decisions].clip(*bounds), point[self.decisions :]]

    def control_slots(self, phase: Phase) -> list[slice]:
        """Where the coefficients of each of a phase's controls lie."""
        return [self.slots[coefficients_of(phase, control)] for control in self.builder.controls[phase]]

    def flags(self, attribute: Literal["integer", "positive", "may_vanish", "event", "epigraph"]) -> Array:
        """This attribute of its `Variable`, for each decision."""
        found = self.variables.values()
        return self.remember(
            attribute, lambda: np.repeat([getattr(v, attribute) for v in found], [len(v.symbol) for v in found])
        )

    def vanished(self, point: Array) -> Array:
        """Which decisions that are otherwise positive the plan does without."""
        return self.flags("may_vanish") & (point[: self.decisions] == 0)

    def results(self, point: Array) -> tuple[dict[str, float], Array, dict[str, Any]]:
        """The cost terms, the constraints' gaps and the quantities."""
        m = self.builder
        values = self.evaluate(
            "results", lambda: stack([self.terms, self.gaps, *(q.sx for q in m.quantities.values())]), point
        )
        costs, rows = len(m.costs), len(m.costs) + len(self.lower)
        terms, gaps, rest = values[:costs], values[costs:rows], values[rows:]
        slots = self.remember("quantities", lambda: _slices((name, len(q)) for name, q in m.quantities.items()))
        quantities = {
            name: rest[slots[name]].reshape(each.axes or -1) if each.vector else float(rest[slots[name].start])
            for name, each in m.quantities.items()
        }
        return dict(zip(m.costs, terms.tolist(), strict=True)), gaps, quantities

    def cost_at(self, point: Array) -> float:
        return sum(self.results(point)[0].values())

    def cost_size(self, point: Array) -> float:
        """Of the cost's terms, which may cancel. Controls may bring all of them to 0, so then it has a floor."""
        size = sum(map(abs, self.results(point)[0].values()))
        if self.builder.controls:
            least = np.zeros(self.size)
            for phase in self.builder.controls:
                sizes = least_sizes(phase, self.phase_table(phase, point))
                least[self.output_slot(phase)][: sizes.size] = sizes.T.ravel()
            size = max(size, self.scales("terms", lambda: self.sensitivity(self.terms), point, least).sum())
        return float(size) or 1.0

    def scales(self, key: str, slopes: Callable[[], ca.SX], point: Array, typical: Array) -> Array:
        """How far values with this Jacobian move when the unknowns move by their typical sizes."""

        def build() -> tuple[Compiled, int, Indices, Indices]:
            matrix = slopes()
            return (Compiled(self.point, ca.vec(matrix.nz[:])), matrix.size1(), *pattern(matrix.sparsity()))

        nonzeros, count, rows, columns = self.remember(("slopes", key), build)
        moves = np.abs(nonzeros(point)) * typical[columns]
        return np.bincount(rows, finite(moves), count).astype(float)  # of no slopes at all, NumPy makes integers

    def gap_scales(self, point: Array, typical: Array) -> Array:
        return self.scales("gaps", lambda: self.gap_slopes, point, typical)

    @property
    def objective_and_gaps(self) -> ca.SX:
        return ca.vertcat(self.terms, self.gaps)

    def sensitivity(self, values: ca.SX) -> ca.SX:
        """The Jacobian of some values by the unknowns."""
        return jacobian(values, self.unknowns, self.hubs)

    @property
    def gap_slopes(self) -> ca.SX:
        return self.remember("gap slopes", lambda: self.sensitivity(self.gaps))

    @property
    def smooth_pattern(self) -> tuple[Indices, Indices]:
        """Pairs of a constraint row and an unknown that moves it, and not just by a comparison."""
        return self.remember("smooth pattern", lambda: pattern(ca.sparsify(self.gap_slopes).sparsity()))

    @property
    def logical_rows(self) -> Indices:
        """The constraints that read nothing but comparisons, as `sum(state_time > 0) <= 2` does. They have no slope."""
        return np.setdiff1d(np.flatnonzero(self.soft), self.smooth_pattern[0]) if self.jumps else np.empty(0, np.intp)

    @property
    def input_slopes(self) -> ca.SX:
        """The Jacobian of all the phases' inputs."""
        return self.remember("input slopes", lambda: self.sensitivity(self.all_phase_inputs))

    def input_pattern(self, phase: Phase, *, smoothly: bool = False) -> tuple[Indices, Indices]:
        """Pairs of an input of the phase and an unknown that moves it; if `smoothly`, not just by a comparison."""
        inputs, unknowns = self.remember(
            ("input pattern", smoothly),
            lambda: pattern((ca.sparsify(self.input_slopes) if smoothly else self.input_slopes).sparsity()),
        )
        *before, size = (each.size1() for each in self.phase_inputs[: self.phases.index(phase) + 1])
        inputs = inputs - sum(before)
        own = (inputs >= 0) & (inputs < size)
        return inputs[own], unknowns[own]

    def output_slot(self, phase: Phase) -> slice:
        """Where a phase's final states, totals and peaks lie among the unknowns."""
        slots = self.remember(("outputs", phase), lambda: [self.slots[name] for name in phase.outputs()])
        return slice(slots[0].start, slots[-1].stop)

    def reads(self, symbols: ca.SX) -> bool:
        """Whether the cost, a constraint or a phase reads any of these."""
        return any(ca.depends_on(part, symbols) for part in (self.terms, self.gaps, self.all_phase_inputs))

    @cached_property
    def nil(self) -> tuple[str, ...]:
        """`end_stock`, while a balance holds it at 0."""
        m = self.builder
        parts = (part for constraint in m.constraints.values() if constraint.balance for part in constraint.parts)
        stock = m.quantities.get("end_stock")
        stock = stock if stock is None or stock.root is None else stock.root
        held = any(part.left is stock and part.sense == "==" and part.right.sx.is_zero() for part in parts)
        return ("end_stock",) if held else ()

    @property
    def jumps(self) -> bool:
        """Whether a cost or constraint holds a comparison of decisions."""
        return any(switch.jump for switch in self.switches)

    @property
    def soft(self) -> Array:
        """Which rows are not part of the physics."""
        found = np.zeros(len(self.lower), dtype=bool)
        for rows in self.soft_rows.values():
            found[rows] = True
        return found

    @property
    def soft_rows(self) -> dict[str, slice]:
        """The rows of each constraint that is not part of the physics."""
        return {name: rows for name, rows in self.rows.items() if not self.builder.constraints[name].balance}

    def name_at(self, index: int, slots: Mapping[str, slice] | None = None) -> str:
        return next(name for name, slot in (slots or self.slots).items() if slot.start <= index < slot.stop)


def _symbol(name: str, value: Numbers) -> Expr:
    if not (shape := np.asarray(value).shape):
        return Expr(ca.SX.sym(name))
    axes = shape if len(shape) == 2 else ()
    return Expr(ca.SX.sym(name, math.prod(shape)), vector=True, axes=axes) if all(shape) else wrap([])
