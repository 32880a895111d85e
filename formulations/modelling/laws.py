"""Laws: parameters that may vary with time, stock or waiting time.

A `Law` is what the user gave. A formulation calls it as a `SymbolicLaw`; validation, starting points and the papers'
procedures call it as a `NumericLaw`. Both evaluate the same definition, so they cannot disagree.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from itertools import takewhile
from typing import Any, TypeVar

import casadi as ca
import numpy as np

from formulations.errors import InputError, brief
from formulations.modelling.algebra import Expr, Operation, Recorder, recording, wrap
from formulations.modelling.compiled import Array, Compiled, Numbers, stack
from formulations.modelling.expressions import Formula, Lookup, reading
from formulations.modelling.features import SAMPLES, Features
from formulations.modelling.forecast import Forecast

T = TypeVar("T")
Reading = tuple["NumericLaw", tuple[Numbers, ...]]  # a law, and the values at which it was called

_GRIDS = (SAMPLES,), (SAMPLES + 1,)  # the shapes of the usual grid's midpoints and edges
_READINGS: ContextVar[list[Reading] | None] = ContextVar("readings", default=None)


@dataclass(frozen=True)
class Law:
    """`factor` times a shape. The factor is all there is to a constant, and changes without a rebuild."""

    name: str
    arguments: tuple[str, ...]
    shape: Formula | Forecast | None
    factor: float = 1.0
    memo: dict[Hashable, Any] = field(default_factory=dict, compare=False, repr=False)  # facts about the shape

    def __mul__(self, factor: float) -> Law:
        return replace(self, factor=self.factor * factor)

    __rmul__ = __mul__

    def __reduce__(self) -> tuple[type[Law], tuple[object, ...]]:
        return Law, (self.name, self.arguments, self.shape, self.factor)

    def __str__(self) -> str:
        if self.shape is None:
            return f"{self.factor:g}"
        return str(self.shape) if self.factor == 1 else f"{self.factor:g} * ({self.shape})"

    def apply_shape(self, lookup: Lookup, values: tuple[Expr, ...]) -> Expr | float:
        """The shape at these values of the law's arguments; `lookup` gives every other name."""
        if not isinstance(self.shape, Formula):
            if self.shape is None:
                return 1.0
            return self.shape.rate(values[0]).made(Operation.STATE, wrap(float(np.mean(self.shape.figures))))
        return self.shape.evaluate(reading(dict(zip(self.arguments, values, strict=False)), lookup))

    @property
    def needs(self) -> tuple[str, ...]:
        """The arguments that a call must give: the first, and any up to the last that the shape names."""
        names = self.shape.names if isinstance(self.shape, Formula) else ()
        return self.arguments[: 1 + max((at for at, name in enumerate(self.arguments) if name in names), default=0)]


class SymbolicLaw(Expr):
    """A law inside a formulation. Call it, or use it as a number if it does not vary."""

    def __init__(self, law: Law, factor: Expr | float, lookup: Lookup) -> None:
        self.law, self.factor, self.lookup, self._busy = law, factor, lookup, False
        if law.shape is None:
            self.made(Operation.SUM, wrap(factor))

    def __call__(self, *values: Expr | float) -> Expr:
        law = self.law
        if not len(law.needs) <= len(values) <= len(law.arguments):
            raise InputError(f"write {law.name}({', '.join(law.arguments)}).")
        if law.shape is None:
            return wrap(self.factor)
        if self._busy:
            raise InputError(f"{law.name} is defined by itself. Write it out.")
        self._busy = True
        try:
            return wrap(self.factor) * law.apply_shape(self.lookup, tuple(map(wrap, values)))
        finally:
            self._busy = False

    def read_at(self, given: Mapping[str, Expr]) -> Expr:
        """The law's value, if the arguments that it needs are among those given; else the law itself."""
        if not set(self.law.needs) <= given.keys():
            return self
        return self(*(given[name] for name in takewhile(given.__contains__, self.law.arguments)))

    @cached_property
    def sx(self) -> ca.SX:  # type: ignore[override]
        symbols = [ca.SX.sym(name) for name in self.law.arguments]
        value = self(*map(Expr, symbols)).sx
        if self.law.shape is not None and ca.depends_on(value, stack(symbols)):
            raise InputError(f"{self.law.name} varies: write {self.law.name}({', '.join(self.law.needs)}).")
        return value


class _Kinks(Recorder):
    def __init__(self) -> None:
        self.gaps: list[ca.SX] = []
        self.jumps: list[ca.SX] = []

    def kink(self, gap: ca.SX, *, jump: bool) -> None:
        (self.jumps if jump else self.gaps).append(gap)


@contextmanager
def laws_read() -> Iterator[list[Reading]]:
    """Lists the varying laws that are called in the block, so that a test of them can be made at their features."""
    readings: list[Reading] = []
    token = _READINGS.set(readings)
    try:
        yield readings
    finally:
        _READINGS.reset(token)


class NumericLaw:
    """A law on NumPy arrays, for validation, starting points and the papers' procedures."""

    def __init__(self, law: Law, lookup: Lookup) -> None:
        self.law, self.name, self._lookup = law, law.name, lookup
        self.pulse: Callable[[], None] = lambda: None  # may raise, to stop whoever is reading the law
        self_contained = not isinstance(law.shape, Formula) or set(law.shape.names) <= set(law.arguments)
        self._memo = law.memo if self_contained else {}
        self.identity: object = law if self_contained else object()  # equal only for laws with equal values
        fixed = 1.0 if law.shape is None else self._remember("traced", self._trace)[-1]
        self.constant: float | None = None if fixed is None else law.factor * fixed

    def __str__(self) -> str:
        return f"{self.name} = {brief(str(self.law)) if isinstance(self.law.shape, Formula) else self.law}"

    def _remember(self, key: Hashable, compute: Callable[[], T]) -> T:
        if key not in self._memo:
            self._memo[key] = compute()
        return self._memo[key]

    def recall(self, name: Hashable, inputs: object, compute: Callable[[], T]) -> T:
        """What `compute` gives for the law's shape, worked out again only if its `inputs` differ from last time.

        Validation and seeding ask the same of a law after every change of another parameter.
        """
        last = self._memo.get(name)
        if last is None or last[0] != inputs:
            last = self._memo[name] = inputs, compute()
        return last[1]

    def _trace(self) -> tuple[ca.SX, ca.SX, _Kinks, float | None]:
        symbols = [ca.SX.sym(name) for name in self.law.arguments]
        with recording(kinks := _Kinks()):
            value = wrap(self.law.apply_shape(self._lookup, tuple(Expr(s, local=True) for s in symbols))).sx
        if value.numel() != 1:
            raise InputError(f"{self} gives {value.numel()} values. It must give one.")
        return stack(symbols), value, kinks, float(value) if value.is_constant() else None

    def _evaluate(self, key: str, select: Callable[..., ca.SX], values: tuple[Numbers, ...]) -> Array:
        symbols, value, kinks, _ = self._memo["traced"]
        compiled = self._remember(key, lambda: Compiled(symbols, select(symbols, value, kinks)))
        values += (0.0,) * (len(self.law.arguments) - len(values))  # later arguments are 0 unless given
        points = np.empty((*np.broadcast(*values).shape, len(values)))
        for column, value in enumerate(values):
            points[..., column] = value
        return compiled(points.reshape(-1, len(values))).reshape(*points.shape[:-1], -1 if points.size else 1)

    def __call__(self, *values: Numbers) -> Array:
        self.pulse()
        if self.constant is not None:
            return np.full(np.broadcast(*values).shape, self.constant)
        if (readings := _READINGS.get()) is not None:
            readings.append((self, values))
        shape = partial(self._evaluate, "value", lambda _, value, __: value, values)
        grid, *others = values
        if isinstance(grid, np.ndarray) and grid.shape in _GRIDS and not any(map(np.ndim, others)):
            return self.law.factor * self.recall(grid.shape, (grid.tobytes(), others), shape)[..., 0]
        return self.law.factor * shape()[..., 0]

    def slope(self, *values: Numbers) -> Array:
        """The derivative by the first argument."""
        if self.constant is not None:
            return np.zeros(np.broadcast(*values).shape)
        return self.law.factor * self._evaluate("slope", lambda s, v, _: ca.jacobian(v, s[0]), values)[..., 0]

    def features(self, grid: Array, *others: float) -> Array:
        """In order, the times between the ends of a grid that mark the law's kinks, jumps and narrow features.

        A spike or a steep step gets several, on its flanks and along its tails. Between neighbours the law is smooth
        and hides nothing from an adaptive rule. A table's periods are not among them. `others` are the law's later
        arguments, by default 0.
        """
        return self._within(grid, others, samples=False)

    def samples(self, grid: Array, *others: float) -> Array:
        """Times to add to a grid so that it meets the top of each spike and the foot of each dip."""
        return self._within(grid, others, samples=True)

    def _within(self, grid: Array, others: tuple[float, ...], *, samples: bool) -> Array:
        if self.constant is not None:
            return np.empty(0)
        symbols, value, kinks, _ = self._memo["traced"]

        def find() -> Features:
            if not (kinks.gaps or kinks.jumps) and ca.is_linear(value, symbols):
                return Features()
            variable, *rest = symbols.elements()
            return Features.of(value, kinks.gaps + kinks.jumps, variable, rest, dips=True)

        found = self._remember("features", find)
        if not found:
            return np.empty(0)
        arguments = np.array(others or [0.0] * (len(self.law.arguments) - 1), dtype=float)
        span = grid.min(), grid.max()
        within = partial(found.within, *span, arguments, samples=samples)
        return self.recall(("within", samples), (span, others), within).copy()

    def jumps(self, grid: Array) -> Array:
        """Where a law of one argument jumps, to the nearest float, between the ends of a grid."""
        if self.constant is not None or not self._memo["traced"][2].jumps:
            return np.empty(0)

        def sides(at: Array) -> Array:
            return self._evaluate("jumps", lambda _, __, kinks: stack(kinks.jumps), (at,)) > 0

        grid = np.union1d(grid, self.samples(grid))
        found = sides(grid)
        cell, which = np.nonzero(found[1:] != found[:-1])
        low, high = grid[cell], grid[cell + 1]
        for _ in range(50 if len(cell) else 0):
            middle = (low + high) / 2
            same = sides(middle)[np.arange(len(cell)), which] == found[cell, which]
            low, high = np.where(same, middle, low), np.where(same, high, middle)
        return np.unique(high)


def laws_of(numbers: object) -> dict[str, NumericLaw]:
    """The laws among a problem's parameter values."""
    return {name: value for name, value in vars(numbers).items() if isinstance(value, NumericLaw)}
