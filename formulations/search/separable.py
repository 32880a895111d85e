"""Finds the user's constraints and costs that speak of each cycle on its own, so that a path can honour them."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import casadi as ca
import numpy as np

from formulations.errors import InputError
from formulations.modelling.algebra import Expr, recording
from formulations.modelling.builder import Builder
from formulations.modelling.compiled import Array, Compiled, stack
from formulations.modelling.expressions import Formula
from formulations.modelling.scope import Scope

PER_CYCLE = (
    *("start_time", "stop_time", "cycle_time", "run_time", "lot_size"),
    *("peak_stock", "average_stock", "deteriorated", "utilisation"),
)
_PROBE = 7  # cycles in the schedule on which a rule is examined

OnArcs = Callable[[Mapping[str, Array]], Array]


def _trace(
    rule: Formula, known: Mapping[str, Any], cycles: int, state: Callable[[Builder, Any], Any]
) -> tuple[ca.SX, Any]:
    symbols = ca.SX.sym("quantity", cycles, len(PER_CYCLE))
    quantities = {name: Expr(symbols[:, column], vector=True) for column, name in enumerate(PER_CYCLE)}
    with recording(builder := Builder()):
        q = Scope({**known, **quantities})
        return ca.vec(symbols.T), state(builder, rule.evaluate(q, q))


def _on_arcs(symbols: ca.SX, values: ca.SX) -> OnArcs:
    compiled = Compiled(symbols, values)

    def evaluate(arcs: Mapping[str, Array]) -> Array:
        points = np.stack([arcs[name] for name in PER_CYCLE], axis=-1)
        return compiled(points.reshape(-1, len(PER_CYCLE))).reshape(*points.shape[:-1], -1)

    return evaluate


def per_cycle_excess(rule: Formula, known: Mapping[str, Any]) -> OnArcs | None:
    """By how much a cycle breaks each part of a constraint that binds every cycle alike; else None."""

    def excesses(builder: Builder, relation: Any) -> list[ca.SX]:
        builder.constraint("rule", relation)
        signs = {"<": [1], ">": [-1], "=": [1, -1]}
        return [sign * (p.left - p.right).sx for p in builder.constraints["rule"].parts for sign in signs[p.sense[0]]]

    try:
        symbols, many = _trace(rule, known, _PROBE, excesses)
        for excess in many:
            rows, columns = ca.jacobian(excess, symbols).sparsity().get_triplet()
            if excess.size1() != _PROBE or any(
                row != column // len(PER_CYCLE) for row, column in zip(rows, columns, strict=True)
            ):
                return None
        symbols, one = _trace(rule, known, 1, excesses)
    except InputError:
        return None
    return _on_arcs(symbols, stack(one))


def per_cycle_cost(rule: Formula, known: Mapping[str, Any]) -> OnArcs | None:
    """A cycle's part of a cost that is a plain sum over cycles; else None."""

    def total(builder: Builder, value: Any) -> ca.SX:
        builder.cost("rule", value)
        return builder.costs["rule"].sx

    try:
        many, one = (_trace(rule, {**known, "cycles": float(count)}, count, total) for count in (_PROBE, 1))
    except InputError:
        return None
    trials = np.exp(
        np.random.default_rng(0).uniform(-3, 3, (12, _PROBE, len(PER_CYCLE))) + np.arange(-8, 16, 2)[:, None, None]
    )
    whole = Compiled(*many)(trials.reshape(len(trials), -1))[:, 0]
    parts = Compiled(*one)(trials.reshape(-1, len(PER_CYCLE))).reshape(len(trials), -1).sum(axis=1)
    finite = np.isfinite(whole)
    return _on_arcs(*one) if finite.any() and np.allclose(whole[finite], parts[finite], rtol=1e-9, atol=0) else None
