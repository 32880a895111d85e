"""A user's integral over a cycle, as a path can carry it: the midpoint rule on a few readings of the stock.

A step in the integrand leaves the integral continuous. So each becomes a ramp across one cell, which makes the rule
about as exact as it is at a kink, and keeps the paths from taking the term for a price break.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import casadi as ca
import numpy as np

from formulations.modelling.algebra import Compared, Expr, Recorder, recording, wrap
from formulations.modelling.compiled import stack
from formulations.modelling.phase_result import Integrand

SHARES = (np.arange(24) + 0.5) / 24  # of a cycle, at which the integrand is read
_DIFFERENCES = ca.sparsify(ca.DM(np.gradient(np.eye(len(SHARES)), axis=1)))  # from readings to changes across a cell


class _Ramps(Recorder):
    """Says in what share of a cell each comparison holds, given a symbol for how much its gap changes across it."""

    def __init__(self, moving: ca.SX) -> None:
        self.gaps: list[ca.SX] = []
        self.changes: list[ca.SX] = []
        self._moving = moving

    def choice(self, value: ca.SX, options: ca.SX, compared: Compared | None = None) -> ca.SX:
        if compared is None or not ca.depends_on(compared.gap, self._moving):
            return value
        self.gaps.append(gap := compared.gap)
        self.changes.append(change := ca.SX.sym("change", gap.numel()))
        at_zero = -1.0 if compared.strict else 1.0  # decides where the gap stays at 0, as on a closed day
        return ca.fmin(ca.fmax(0.5 + (gap + 1e-100 * at_zero) / (ca.fabs(change) + 1e-100), 0), 1)


class Mean:
    """The `value` over a cycle, from the names' values at each of its `SHARES`. The integrand is traced only once."""

    def __init__(self, integrand: Integrand, points: Sequence[Mapping[str, Expr]]) -> None:
        symbols = {name: ca.SX.sym(name, len(value)) for name, value in points[0].items()}
        with recording(ramps := _Ramps(moving := stack(symbols.values()))):
            traced = wrap(integrand({name: Expr(symbol, vector=True) for name, symbol in symbols.items()}))
            outputs = [traced.sx, stack(ramps.gaps)]  # a comparison is heard once it is used as a number
        read = ca.Function("read", [moving, stack(ramps.changes)], outputs, {"allow_free": True})
        at_shares = ca.horzcat(*(stack(point[name].sx for name in symbols) for point in points))
        changes = read(at_shares, 0)[1] @ _DIFFERENCES
        self.value = Expr(ca.sum2(read(at_shares, changes)[0]) / len(points), vector=traced.vector)
        # Where stock rests near a level at which the integrand jumps, a few readings blur the valleys.
        self.steps_with_stock = "stock" in symbols and ca.depends_on(outputs[1], symbols["stock"])
