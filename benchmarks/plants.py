"""Seeded, made-up plants for `master-schedule`, as keywords of `fm.MasterSchedule`."""

from __future__ import annotations

from typing import Any

import numpy as np

_WEEK = np.array([1.0, 0.9, 0.9, 1.0, 1.3, 1.5, 0.0])  # demand from Monday to Sunday
_HOURS = np.array([16.0, 16, 16, 16, 16, 8, 0])


def plant(items: int, periods: int, seed: int, *, weekly: bool = False, pallets: bool = False) -> dict[str, Any]:
    """A dairy whose line runs for 62% of its hours, before setups, and in which half the items have a promotion."""
    random = np.random.default_rng([seed, items, periods])
    pattern = np.ones(periods) if weekly else np.resize(_WEEK, periods)
    level = random.uniform(250, 1600, items)
    demand = level[:, None] * pattern * random.uniform(0.8, 1.2, (items, periods))
    demand[: items // 2, 3 * periods // 8 :][:, : periods // 8] *= 1.6
    capacity = (np.full(periods, 16.0) if weekly else np.resize(_HOURS, periods)) * items / 8
    speed, value = random.uniform(0.7, 1.4, items), random.uniform(0.6, 2.5, items).round(2)
    return {
        "demand": demand.round(),
        "capacity": capacity,
        "production_rate": (speed * (demand.sum(axis=1) / speed).sum() / (0.62 * capacity.sum())).round(),
        "setup_time": random.uniform(0.3, 1.5, items).round(2),
        "setup_cost": random.uniform(150, 450, items).round(),
        "holding_cost": value / 100,
        "deterioration_rate": random.uniform(0.003, 0.03, items).round(3),
        "deterioration_cost": value,
        "shelf_life": random.integers(5, 15, items),
        "opening_stock": (level * random.uniform(2, 3, items)).round(),
    } | ({"lot_multiple": 120 * random.integers(1, 4, items)} if pallets else {})
