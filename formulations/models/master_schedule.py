"""Lots of many perishable items on one line, period by period: capacitated lot sizing, as a MILP.

A lot can be sold in its own period, and stock leaves oldest first. Since stock may be discarded at any time, shelf
life takes one row a period: closing stock is at most what remains of the lots that are still good in the next.
"""

from __future__ import annotations

import datetime
import math
from collections.abc import Iterator, Mapping, Sequence, Set
from typing import Annotated, ClassVar, Literal

import numpy as np
from pydantic import Field, Strict

from formulations.errors import InputError
from formulations.modelling import functions as f
from formulations.modelling import parameters
from formulations.modelling.algebra import Expr, Operand, wrap
from formulations.modelling.builder import Builder
from formulations.modelling.linear import Replay
from formulations.modelling.parameters import (
    ByItemAndPeriod,
    ByPeriod,
    NonNegative,
    ParameterValues,
    QuantityValues,
    UpToInfinity,
    default,
)
from formulations.modelling.periods import listed, timetable
from formulations.modelling.scope import Scope
from formulations.models.items import ItemModel
from formulations.models.master_schedule_cuts import LotSizingCuts
from formulations.models.master_schedule_replay import replay

_SPECK = 1e-6  # of an item's largest demand: less than this is lost in the solver's tolerances
_SPREAD = 100  # a small item counts as needing what others do, but at most this many times its own need
_ROOM = 20  # no lot is more than this many times all that its item needs
_HAIR = 1e-9  # a converted shelf life of 1.9999999999 periods is 2


class MasterSchedule(ItemModel):
    """What to make in each period, of many perishable items that share one line."""

    name = "master-schedule"
    linear = True
    spared = ("lot_size", "discarded", "overtime")
    held = ("lot_size",)

    class Parameters(parameters.Parameters):
        demand: ByItemAndPeriod
        name: Annotated[tuple[str, ...], Field(min_length=1)]
        production_rate: tuple[Annotated[UpToInfinity, Field(gt=0)], ...] | None = None
        setup_time: tuple[NonNegative, ...] = default(0)
        setup_cost: tuple[NonNegative, ...] = default(0)
        unit_cost: tuple[NonNegative, ...] = default(0)
        holding_cost: tuple[NonNegative, ...] = default(0)
        deterioration_rate: tuple[NonNegative, ...] = default(0)
        deterioration_cost: tuple[NonNegative, ...] = default(0)
        shelf_life: tuple[UpToInfinity, ...] | None = None
        opening_stock: tuple[NonNegative, ...] = default(0)
        opening_age: tuple[NonNegative, ...] = default(0)
        safety_stock: tuple[NonNegative, ...] | None = None
        safety_cost: tuple[UpToInfinity, ...] | None = None
        min_lot: tuple[NonNegative, ...] | None = None
        lot_multiple: tuple[NonNegative, ...] | None = None
        shortage_cost: tuple[UpToInfinity, ...] | None = None
        lost_sale_cost: tuple[UpToInfinity, ...] | None = None
        capacity: ByPeriod | None = None
        overtime_cost: NonNegative | None = None
        max_overtime: ByPeriod | None = None
        start_date: Annotated[datetime.date, Strict()] | None = None
        period: Literal["day", "week", "month", "quarter", "year"] | None = None

        absent: ClassVar[Mapping[str, float]] = {
            **dict.fromkeys(["production_rate", "shelf_life"], math.inf),
            **dict.fromkeys(["safety_cost", "shortage_cost", "lost_sale_cost"], math.inf),  # not at any price
            **dict.fromkeys(["opening_age", "safety_stock", "min_lot", "lot_multiple"], 0.0),
        }
        aligned = (
            *("name", "setup_time", "setup_cost", "unit_cost", "holding_cost", "deterioration_rate"),
            *("deterioration_cost", "opening_stock", *absent),
        )
        machine_time = ("capacity", "max_overtime", "overtime_cost", "production_rate", "setup_time")

    def exact(self, m: Builder, p: Scope) -> None:
        grid = p.demand.axes
        t = wrap(np.ones(grid).cumsum(axis=1))  # 1, 2, ... for each item
        lot, setup = m.variable("lot_size", size=grid), m.variable("setup", size=grid, upper=1, integer=True)
        stock, discarded = m.variable("stock", size=grid), m.variable("discarded", size=grid)
        backlog, waiting_cost = _at_a_price(m, "backlog", p.shortage_cost, f.where(t < grid[1], math.inf, 0))
        lost, lost_cost = _at_a_price(m, "lost_sales", p.lost_sale_cost, p.demand)

        kept, before = f.exp(-p.deterioration_rate), f.previous(stock, p.opening_stock)
        sales = m.quantity("sales", p.demand + f.previous(backlog) - backlog - lost)
        spoilt = m.quantity("deteriorated", (1 - kept) * before)
        m.balance("stock_balance", stock == before - spoilt + lot - sales - discarded)
        m.balance("setup_first", lot <= p["_largest_lot"] * setup)
        if p.shortage_cost is not None:
            m.balance("no_returns", sales >= 0)
        m.quantity("total_stock", f.sum(stock, "items"))

        running = 0.0 if p.production_rate is None else lot / p.production_rate
        load = m.quantity("load", f.sum(p.setup_time * setup + running, "items"))
        most = 0 * load + (math.inf if p.max_overtime is None else p.max_overtime)
        overtime, overtime_cost = _at_a_price(m, "overtime", p.overtime_cost, most)
        if p.capacity is not None:
            m.constraint("capacity", load <= m.quantity("available", p.capacity + 0 * load) + overtime)
        if p.shelf_life is not None:
            _shelf_life(m, p, t, lot, stock, discarded)
        most = 0 * t + (0 if p.safety_stock is None else p.safety_stock)
        short, short_cost = _at_a_price(m, "safety_shortfall", p.safety_cost, most)
        if p.safety_stock is not None:
            m.constraint("safety_stock", stock + short >= p.safety_stock)
        if p.min_lot is not None:
            m.constraint("min_lot", lot >= p.min_lot * setup)
        if p.lot_multiple is not None:
            whole = p.lot_multiple > 0
            multiples = m.variable("multiples", size=grid, upper=f.where(whole, math.inf, 0), integer=True)
            m.constraint("lot_multiple", whole * lot == p.lot_multiple * multiples)

        m.cost("setup", f.sum(p.setup_cost * setup))
        m.cost("production", f.sum(p.unit_cost * lot))
        m.cost("holding", f.sum(p.holding_cost * stock))
        m.cost("deterioration", f.sum(p.deterioration_cost * (spoilt + discarded)))
        m.cost("shortage", waiting_cost)
        m.cost("lost_sales", lost_cost)
        m.cost("safety", short_cost)
        m.cost("overtime", overtime_cost)

    def complete(self, given: Mapping[str, object]) -> Mapping[str, object]:
        if (demand := given.get("demand")) is None:
            raise InputError("demand is missing. Give each item a list, or give one table under [parameters].")
        return {"name": timetable("demand", demand).names}

    def validate(self, p: ParameterValues, form: str) -> None:
        needs = {"overtime_cost": "capacity", "max_overtime": "overtime_cost", "safety_cost": "safety_stock"}
        for name, needed in needs.items():
            if getattr(p, name) is not None and getattr(p, needed) is None:
                raise InputError(f"{name} has no effect without {needed}. Give that too, or remove it.")
        for item in np.flatnonzero(p.shelf_life < 1 - _HAIR) if p.shelf_life is not None else ():
            raise InputError(
                f"item {p.name[item]!r}: shelf_life = {p.shelf_life[item]:.3g} is less than one period. Plan in shorter"
                " periods or, for no limit, leave it empty."
            )
        self.require_distinct(p)

    def derive(self, p: ParameterValues) -> Mapping[str, object]:
        """`_oldest` is the most periods for which any lot with a shelf life may be carried over."""
        need = sum((v for v in (p.safety_stock, p.min_lot, p.lot_multiple) if v is not None), p.demand.sum(axis=1))
        lives = np.empty(0) if p.shelf_life is None else p.shelf_life[np.isfinite(p.shelf_life)]
        oldest = int(min(lives.max(initial=1) - 1 + _HAIR, p.demand.shape[1]))
        # An item in far smaller units than the rest would get a big M that the solver's tolerances cannot bear.
        usual = np.minimum(need.mean() or 1.0, np.where(need > 0, _SPREAD * need, math.inf))
        return {"_largest_lot": _ROOM * np.maximum(need, usual), "_oldest": oldest}

    def review(self, p: ParameterValues, q: QuantityValues) -> Iterator[str]:
        def items(which: np.ndarray) -> str:
            return listed([p.name[at] for at in np.flatnonzero(which)])

        if p.shelf_life is not None:
            life = np.nan_to_num(p.shelf_life, posinf=1e9)
            if (rounded := np.abs(life - np.round(life)) > 1e-6).any():
                yield f"The shelf life of {items(rounded)} is rounded down to whole periods."
            if (expired := (p.opening_stock > 0) & (np.floor(life + _HAIR) - p.opening_age < 2 - _HAIR)).any():
                yield f"The opening stock of {items(expired)} is too old to sell in the first period."
        if (capped := (0.999 * vars(p)["_largest_lot"] <= q.lot_size.T).any(axis=0)).any():
            yield f"A lot of {items(capped)} is at the model's limit, {_ROOM} times all that is needed."
        if (specks := ((p.demand > 0) & (p.demand < _SPECK * p.demand.max(axis=1, keepdims=True))).any(axis=1)).any():
            yield (
                f"Some demand for {items(specks)} is under a millionth of its largest, which the solver can hardly"
                " tell from 0. The bound may be too high. Round such figures."
            )
        if p.capacity is not None and p.production_rate is None and not p.setup_time.any():
            yield "capacity has no effect, since no item has a production_rate or a setup_time."

    def tightening(self, p: ParameterValues, dropped: Set[str], added: bool) -> LotSizingCuts:
        return LotSizingCuts(p, dropped, added)

    def replay(self, p: ParameterValues, q: QuantityValues, dropped: Set[str]) -> Replay:
        return replay(p, q, dropped)

    def remedy(self, p: ParameterValues, conflict: Sequence[str]) -> str:
        found, pinned = [], "fixed_lot_size" in conflict
        if "capacity" in conflict:
            found += ["overtime_cost would allow overtime"] * (p.overtime_cost is None)
            found += ["a larger max_overtime would allow more overtime"] * (p.max_overtime is not None)
        if "safety_stock" in conflict:
            found += ["safety_cost would make the safety stock a target"]
        if len(conflict) == 1 if pinned else {*conflict} != {"safety_stock", "shelf_life"}:
            found += ["shortage_cost would allow late delivery"] * (p.shortage_cost is None)
            found += ["lost_sale_cost would allow giving up demand"] * (p.lost_sale_cost is None)
        short = "These lots fall short of the demand. " * (pinned and len(conflict) == 1)
        return f"{short}Among the parameters, {'; '.join(found)}" if found else ""


def _at_a_price(m: Builder, name: str, price: Expr | None, most: Expr) -> tuple[Expr, Operand]:
    """Something that is allowed only where it has a finite price, and what it costs."""
    if price is None:
        return m.quantity(name, Expr(wrap(np.zeros(len(most))).sx, vector=True, axes=most.axes)), 0.0
    allowed = price < math.inf
    amount = m.variable(name, size=most.axes, upper=f.where(allowed, most, 0))
    return amount, f.sum(f.where(allowed, price, 0) * amount)


def _shelf_life(m: Builder, p: Scope, t: Expr, lot: Expr, stock: Expr, discarded: Expr) -> None:
    def good(age: Operand) -> Expr:
        """1 if what was made so long ago can be sold in the next period, and else 0."""
        return wrap(age) + 2 <= p.shelf_life + _HAIR

    limited, kept = p.shelf_life < math.inf, f.exp(-p.deterioration_rate)
    fresh = good(t + p.opening_age) * kept**t * p.opening_stock
    for age in range(p["_oldest"]):
        fresh = fresh + good(age) * kept**age * f.previous(lot, lag=age)
    expired = (1 - good(p.opening_age)) * (t == 1) * (p.opening_stock > 0)  # before it could be sold
    rows = [limited * stock <= limited * fresh, expired * discarded >= expired * kept * p.opening_stock]
    m.constraint("shelf_life", rows)
