"""Several items without decay, whose costs are in closed form: joint orders with breaks, and upgrades for a rent."""

from itertools import product

import numpy as np

from ..results import Plan
from .numbers import between, short

MULTIPLES = np.arange(1, 81)[:, None]


def _items(rng, count):
    ranges = {"demand_rate": (200, 8000), "setup_cost": (5, 250), "holding_cost": (0.3, 3)}
    return {name: np.array([between(rng, *limits) for _ in range(count)]) for name, limits in ranges.items()}


def _rows(columns):
    return tuple(dict(zip(columns, map(float, row), strict=True)) for row in zip(*columns.values(), strict=True))


class JointBreaks:
    """Each item pays more for a unit in a lot below its level, or a fee for a lot above it."""

    model = "joint-replenishment"

    def __init__(self, rng):
        items, self._major = _items(rng, int(between(rng, 2, 13))), between(rng, 30, 600)
        self._demand, self._setup, self._holding = items.values()
        lots = np.sqrt(2 * (self._setup + self._major / len(self._setup)) * self._demand / self._holding)
        self._level = np.array([short(lot * between(rng, 0.6, 3)) for lot in lots])
        self._rate, self._fee = (between(rng, 0.02, 0.3), 0) if rng.random() < 0.7 else (0, between(rng, 5, 100))
        charge = (
            f"{self._rate}*demand_rate*(lot_size < level)"
            if self._rate
            else f"{self._fee}*(lot_size > level)/cycle_time"
        )
        self.keywords = {
            "items": _rows(items | {"level": self._level}),
            "major_setup_cost": self._major,
            "costs": {"charge": f"sum({charge})"},
        }

    def optimise(self):
        """The period is on a fine grid, or puts some multiple of an item on its level."""
        periods = np.r_[np.geomspace(0.01, 5, 20_001), (self._level / self._demand / MULTIPLES).ravel()]
        totals = [
            self._major / some + self._parts(some[:, None, None] * MULTIPLES).min(axis=1).sum(axis=1)
            for some in np.array_split(periods, 20)
        ]
        period = periods[np.concatenate(totals).argmin()]
        multiple = self._parts(period * MULTIPLES).argmin(axis=0) + 1
        policy = {"basic_period": period, "multiple": multiple, "cycle_time": period * multiple}
        return Plan(self.price(policy)[0], policy)

    def price(self, policy):
        period, multiple = policy["basic_period"], np.asarray(policy["multiple"])
        return self._major / period + self._parts(period * multiple).sum(), np.abs(multiple - multiple.round()).max()

    def _parts(self, cycle):
        reached = self._demand * cycle / self._level
        charge = self._rate * self._demand * (reached < 1 - 1e-12) + self._fee * (reached > 1 + 1e-12) / cycle
        return self._setup / cycle + self._holding * self._demand * cycle / 2 + charge


class Upgrades:
    """In a common cycle, a rent cuts an item's setup cost or its holding cost. The cost is linear in that choice."""

    model = "common-cycle"

    def __init__(self, rng):
        count = int(between(rng, 1, 9))
        items = _items(rng, count)
        demand, self._setup, holding = items.values()
        self._carrying, cut = holding * demand * (1 - 0.5 / count) / 2, rng.uniform(0.4, 0.95, count).round(2)
        self._cut = cut * (of_setup := rng.random(count) < rng.choice([0, 0.5, 1, 1])), cut * ~of_setup
        cycle = np.sqrt(self._setup.sum() / self._carrying.sum())
        worth = self._cut[0] * self._setup / cycle + self._cut[1] * self._carrying * cycle
        self._rent = np.array([short(each * between(rng, 0.8, 2)) for each in worth])
        own = {
            "production_rate": 2 * count * demand,
            "rent": self._rent,
            "quicker": self._cut[0],
            "leaner": self._cut[1],
        }
        self.keywords = {
            "items": _rows(items | own),
            "variables": {"upgrade": {"lower": 0, "upper": 1, "size": count, "integer": bool(rng.random() < 0.3)}},
            "costs": {
                "setup": "sum(setup_cost*(1 - quicker*upgrade))/cycle_time",
                "holding": "sum(holding_cost*(1 - leaner*upgrade)*average_stock)",
                "rents": "sum(rent*upgrade)",
            },
        }

    def optimise(self):
        corners = np.array(list(product((0, 1), repeat=len(self._rent))))
        setup, carrying = self._rates(corners)
        best = np.argmin(2 * np.sqrt(setup * carrying) + corners @ self._rent)
        policy = {"upgrade": corners[best], "cycle_time": np.sqrt(setup[best] / carrying[best])}
        return Plan(self.price(policy)[0], policy)

    def price(self, policy):
        upgrade, cycle = np.asarray(policy["upgrade"]), policy["cycle_time"]
        setup, carrying = self._rates(upgrade)
        return setup / cycle + carrying * cycle + upgrade @ self._rent, np.abs(upgrade - upgrade.clip(0, 1)).max()

    def _rates(self, upgrade):
        return (1 - self._cut[0] * upgrade) @ self._setup, (1 - self._cut[1] * upgrade) @ self._carrying
