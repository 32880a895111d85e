"""Lots in whole multiples, by dynamic programming: a first plan for the solver.

Branch and bound is slow to round lots well, since a remainder is carried for many periods. Here one item at a time
is planned afresh against the machine time that the others leave. Overload has a price, which rises while it lasts
and falls once it is gone, so that items can swap places. The user's own rules are left to the solver.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Set
from functools import partial

import numpy as np

from formulations.modelling.compiled import Array
from formulations.modelling.linear import Relaxed
from formulations.modelling.parameters import ParameterValues

_LABELS = 160  # levels of stock that are told apart in each period
_OPTIONS = 48  # sizes of a lot
_SECONDS = 1e-3  # nominal, for one item and period


def whole_lots(p: ParameterValues, dropped: Set[str], relaxed: Relaxed) -> Iterator[dict[str, Array]]:
    """Each plan has less overload than the last, or none and a lower cost."""
    count, periods = p.demand.shape
    items, lots = np.flatnonzero(p.lot_multiple), relaxed.variables["lot_size"].copy()
    setups, costs = np.round(relaxed.variables["setup"]), np.zeros(count)
    pace = np.zeros(count) if p.production_rate is None else 1 / p.production_rate
    regular = np.full(periods, math.inf) if p.capacity is None or "capacity" in dropped else p.capacity
    extra = 0.0 if p.overtime_cost is None else math.inf if p.max_overtime is None else p.max_overtime
    most, prices = regular + extra, np.zeros(periods) if np.isinf(regular).all() else -relaxed.shadow_prices["capacity"]
    busy = p.setup_time[:, None] * setups + pace[:, None] * lots
    usual = (p.setup_cost @ setups.sum(axis=1) + p.holding_cost @ lots.sum(axis=1)) / (busy.sum() or 1.0) or 1.0
    overtime_cost = np.full(periods, p.overtime_cost or 0.0)
    penalty, random = np.full(periods, 0.3 * usual), np.random.default_rng(0)
    pins = np.broadcast_to(relaxed.fixed.get("lot_size", math.nan), lots.shape)
    best, sweeps = (
        (math.inf, math.inf),
        int(np.clip(relaxed.effort / (_SECONDS * len(items) * periods), 3, 6 * periods)),
    )
    for sweep in range(sweeps):
        for item in map(int, random.permutation(items)):
            if relaxed.seconds() <= 0:
                return
            others = busy.sum(axis=0) - busy[item]
            steps = [(0.7**sweep * prices, 0 * prices), (overtime_cost, regular - others), (penalty, most - others)]
            charge = partial(_charge, p.setup_time[item], pace[item], np.array(steps))
            room = (most - p.setup_time[item]) / (pace[item] or 1e-300)
            lots[item], costs[item] = _cheapest(p, dropped, item, room, pins[item], charge)
            setups[item] = lots[item] > 0
            busy[item] = p.setup_time[item] * setups[item] + pace[item] * lots[item]
        overload = np.maximum(busy.sum(axis=0) - most - 1e-9, 0)
        overtime = overtime_cost @ np.maximum(busy.sum(axis=0) - regular, 0)
        if (found := (overload.sum(), costs.sum() + overtime)) < best:
            best, multiple = found, np.where(p.lot_multiple, p.lot_multiple, math.inf)[:, None]
            yield {"setup": setups.copy(), "multiples": np.round(lots / multiple)}
        if np.isinf(most).all():
            return
        easing = 0.9 if overload.any() else random.uniform(0.02, 0.5, periods)
        penalty = np.clip(penalty * np.where(overload, 2.5, easing), 0.02 * usual, 1e4 * usual)


def _charge(setup_time: float, pace: float, steps: Array, at: int, lot: Array) -> Array:
    """What the machine time for these lots costs in one period. Each step has a price on the time beyond its limit."""
    prices, limits = steps[:, :, at].T
    return prices @ np.maximum(setup_time * (lot > 0) + pace * lot - limits[:, None], 0)


def _cheapest(
    p: ParameterValues, dropped: Set[str], item: int, room: Array, pins: Array, charge: Callable[[int, Array], Array]
) -> tuple[Array, float]:
    """One item's lots and their own cost. A label is a closing stock, with the cheapest way to it that is known."""

    def given(name: str, otherwise: float) -> float:
        return otherwise if name in dropped or getattr(p, name) is None else float(getattr(p, name)[item])

    demand, multiple, kept = p.demand[item], p.lot_multiple[item], math.exp(-p.deterioration_rate[item])
    life, safety = int(min(given("shelf_life", math.inf) + 1e-9, 1e6)), given("safety_stock", 0.0)
    least, waste = max(math.ceil(given("min_lot", 0.0) / multiple - 1e-9), 1), p.deterioration_cost[item]
    dear = 1e3 * (p.setup_cost[item] / multiple + p.unit_cost[item] + waste + p.holding_cost[item] * len(demand) + 1e-9)
    lost_cost, safety_cost = (min(given(name, math.inf), dear) for name in ("lost_sale_cost", "safety_cost"))
    stock, history = np.array([p.opening_stock[item]]), np.zeros((1, len(demand)))
    total, own = np.zeros(1), np.zeros(1)
    for at, due in enumerate(demand):
        usable = demand[at : at + min(life, 30)] @ kept ** -np.arange(min(life, 30, len(demand) - at)) + 2 * safety
        most = min(math.ceil(usable / multiple), max(min(room[at], 1e300) // multiple, 0))
        counts = np.unique(np.linspace(least, max(most, least), _OPTIONS).round())
        lot = np.r_[0, counts * multiple] if math.isnan(pins[at]) else pins[at : at + 1]
        ages = np.arange(1, min(life - 1, at + 1))
        fresh = history[:, at - ages] @ kept**ages + p.opening_stock[item] * kept ** (at + 1) * (
            at + p.opening_age[item] + 3 <= life
        )
        left = kept * stock[:, None] + lot - due
        closing = np.clip(left, 0, (fresh[:, None] + lot) * (life > 1))
        paid = (own + waste * (1 - kept) * stock)[:, None] + p.setup_cost[item] * (lot > 0) + p.unit_cost[item] * lot
        paid += p.holding_cost[item] * closing + np.where(left > 0, waste * (left - closing), -lost_cost * left)
        paid += safety_cost * np.maximum(safety - closing, 0)
        charged = paid + (total - own)[:, None] + charge(at, lot)
        # Stock is worth about what it costs to make, so that is set aside when labels are compared.
        order = np.argsort((charged - p.unit_cost[item] * closing).ravel(), kind="stable")
        width = max(multiple / 12, (usable + multiple) / _LABELS)
        chosen = order[np.unique((closing.ravel()[order] / width).astype(int), return_index=True)[1]][: 2 * _LABELS]
        parent, option = np.divmod(chosen, len(lot))
        stock, own, total, history = closing.flat[chosen], paid.flat[chosen], charged.flat[chosen], history[parent]
        history[:, at] = lot[option]
    return history[total.argmin()], float(own[total.argmin()])
