"""The families by name, and the instance that a family and a seed stand for."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple
from zlib import crc32

import numpy as np

from ..results import Plan
from . import chasing, displays, draw_cycles, draw_horizons, investments, items, orders, overtime, steering, warehouses
from .numbers import between, short


class Family(NamedTuple):
    """`sample(rng)` gives a reference. `share` weighs the family in a run, and is less for slow ones."""

    sample: Callable
    share: int


FAMILIES = {
    "all-units": Family(draw_cycles.all_units, 6),
    "incremental": Family(draw_cycles.incremental, 5),
    "targets": Family(draw_cycles.targets, 4),
    "freight": Family(draw_cycles.freight, 5),
    "pallets": Family(draw_cycles.pallets, 5),
    "seasonal": Family(draw_cycles.seasonal, 5),
    "stepped": Family(draw_cycles.stepped, 5),
    "pricing": Family(draw_cycles.pricing, 4),
    "displays": Family(displays.Displays, 2),
    "preservation": Family(draw_cycles.preservation, 4),
    "warehouses": Family(warehouses.Warehouses, 3),
    "joint-breaks": Family(items.JointBreaks, 2),
    "joint-rent": Family(items.JointRent, 1),
    "joint-choices": Family(items.JointChoices, 2),
    "joint-orders": Family(orders.JointOrders, 2),
    "narrow-bands": Family(orders.NarrowBands, 1),
    "aged-stock": Family(orders.AgedStock, 1),
    "upgrades": Family(items.Upgrades, 2),
    "budgets": Family(items.Budgets, 2),
    "steering": Family(steering.Steering, 2),
    "overtime": Family(overtime.Overtime, 2),
    "chasing": Family(chasing.Chasing, 1),
    "slices": Family(draw_horizons.slices, 2),
    "two-limits": Family(draw_horizons.two_limits, 1),
    "gaps": Family(draw_horizons.gaps, 2),
    "neighbours": Family(draw_horizons.neighbours, 1),
    "capped-neighbours": Family(draw_horizons.capped_neighbours, 1),
    "long-forecasts": Family(draw_horizons.long_forecasts, 1),
    "charges": Family(draw_horizons.charges, 2),
    "target-lots": Family(draw_horizons.target_lots, 1),
    "lot-breaks": Family(draw_horizons.lot_breaks, 1),
    "counts": Family(draw_horizons.counts, 2),
    "free-horizon": Family(draw_horizons.free_horizon, 2),
    "investments": Family(investments.Investments, 2),
    "priced-backorders": Family(draw_horizons.priced_backorders, 1),
    "timetables": Family(draw_horizons.timetables, 2),
    "own-backorders": Family(draw_horizons.own_backorders, 1),
    "own-purchases": Family(draw_horizons.own_purchases, 2),
}


@dataclass(frozen=True)
class Instance:
    """A feasible problem with a finite optimum.

    `best` is a feasible plan, so no optimum costs more. `price(policy)` gives the cost of any plan and its
    worst relative violation. `tighter` is a constraint that `best` breaks. It can leave no plan at all
    only where the instance has constraints of its own.
    """

    family: str
    seed: int
    model: str
    keywords: dict
    best: Plan
    price: Callable
    tighter: str


def generator(family, seed):
    return np.random.default_rng([crc32(family.encode()), seed])


def draw(family, seed):
    """Draws again until the reference finds a plan that is clearly better than an endless cycle."""
    rng = generator(family, seed)
    while True:
        reference = FAMILIES[family].sample(rng)
        if best := reference.optimise():
            tighter = _tighter(rng, best.policy, reference.keywords.get("constraints", {}))
            return Instance(family, seed, reference.model, reference.keywords, best, reference.price, tighter)


def _tighter(rng, policy, rules):
    if "max_backlog" in policy:  # the start times are fixed
        return f"max_backlog <= {short(np.max(policy['max_backlog']) * between(rng, 0.4, 0.98))}"
    if "produced" in policy:  # with less, the rate might fall to 0
        return f"produced >= {short(policy['produced'] * between(rng, 1.01, 1.1))}"
    name = rng.choice([name for name in ("cycle_time", "lot_size") if name in policy])
    most = np.max(policy[name])
    if "start_time" in policy:
        if all(">=" in rule for rule in rules.values()) and rules:  # a ceiling would seldom leave a plan
            return f"{name} >= {short(np.min(policy[name]) * between(rng, 1.02, 1.5))}"
        return f"{name} <= {short(most * between(rng, 0.75, 0.98))}"
    if rng.random() < 0.5:
        return f"{name} <= {short(most * between(rng, 0.4, 0.98))}"
    least = short(most * between(rng, 1.02, 1.8))
    return f"{least} <= {name} <= {short(3 * least)}"
