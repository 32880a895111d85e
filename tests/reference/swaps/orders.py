"""Joint orders under thresholds on the order, on each lot or inside each cycle. Every set of multiples is priced."""

from itertools import product

import numpy as np

from ..results import Plan
from .items import draw_items, rows_of
from .numbers import between, short

_TIE = 1e-12
_WRITTEN = {
    "mean": "sum(lot_size/multiple) < sum(low)",
    "total": "sum(lot_size) < sum(low)",
    "any": "min(lot_size - low) < 0",
    "band": "sum(1 - (lot_size >= low)*(lot_size <= high))",
    "rule": "sum((lot_size >= low)*(lot_size <= high)) >= {least}",
}
_AGED = {"late": "t > age", "full": "stock > level", "old": "stock*(t > age)", "overflow": "max(stock - level, 0)"}


class JointOrders:
    """A fee on each order is waived past a threshold. Or lots pay for leaving their band, or may not leave it."""

    model = "joint-replenishment"

    def __init__(self, rng):
        items, self._major = draw_items(rng, count := int(between(rng, 2, 4.9))), between(rng, 30, 600)
        self._demand, self._setup, self._holding = items.values()
        self._kind, self._least = str(rng.choice(list(_WRITTEN))), int(rng.integers(count - 1, count + 1))
        lots = np.sqrt(2 * (self._setup + self._major / count) * self._demand / self._holding)
        reach = between(rng, 1, 6) if self._kind == "mean" else 1
        self._low = np.array([short(reach * lot * between(rng, 0.7, 2.5)) for lot in lots])
        self._high = np.array([short(low * between(rng, 1.04, 1.4)) for low in self._low])
        self._fee = short((self._major + self._setup.sum()) * between(rng, 0.2, 3) * reach**2)
        written = _WRITTEN[self._kind].format(least=self._least)
        self.keywords = {
            "items": rows_of(items),
            "major_setup_cost": self._major,
            "constants": {"low": self._low.tolist(), "high": self._high.tolist()},
        }
        if self._kind == "rule":
            self.keywords["constraints"] = {"bands": written}
        else:
            self.keywords["costs"] = {"fee": f"{self._fee}*({written})/basic_period"}

    def optimise(self):
        """For given multiples, the best period is Harris's with some number of fees, or lies on a threshold."""
        multiples = np.array(list(product(range(1, 13), repeat=len(self._setup))))
        fixed = self._major + (self._setup / multiples).sum(axis=1)
        carried, rates = multiples @ (self._holding * self._demand) / 2, multiples * self._demand
        periods = np.c_[
            np.sqrt((fixed[:, None] + self._fee * np.arange(len(self._setup) + 1)) / carried[:, None]),
            self._low / rates,
            self._high / rates,
            self._low.sum() / rates.sum(axis=1),
            np.full(len(rates), self._low.sum() / self._demand.sum()),
        ]
        costs, lacking = self._cost(periods, multiples[:, None])
        at = np.unravel_index(np.where(lacking, np.inf, costs).argmin(), costs.shape)
        policy = {"basic_period": periods[at], "multiple": multiples[at[0]]}
        policy["cycle_time"] = periods[at] * multiples[at[0]]
        return None if lacking[at] else Plan(self.price(policy)[0], policy)

    def price(self, policy):
        multiple = np.asarray(policy["multiple"])
        cost, lacking = self._cost(np.array(policy["basic_period"]), multiple, 2e-9)
        return float(cost), max(float(lacking), np.abs(multiple - multiple.round()).max())

    def _cost(self, period, multiples, tie=_TIE):
        """With the number of lots by which the rule is missed."""
        cycles = period[..., None] * multiples
        lots, low = cycles * self._demand, self._low * (1 - tie)
        inside = ((lots >= low) & (lots <= self._high * (1 + tie))).sum(axis=-1)
        fees = {
            "mean": period * self._demand.sum() < low.sum(),
            "total": lots.sum(axis=-1) < low.sum(),
            "any": (lots < low).any(axis=-1),
            "band": len(low) - inside,
            "rule": 0,
        }[self._kind]
        own = (self._setup / cycles + self._holding * lots / 2).sum(axis=-1)
        return (self._major + self._fee * fees) / period + own, (self._least - inside).clip(0) * (self._kind == "rule")


class NarrowBands:
    """Up to six lots, each with a narrow band of its own. All may fit only at a short period and high multiples."""

    model = "joint-replenishment"

    def __init__(self, rng):
        items, self._major = draw_items(rng, count := int(rng.integers(3, 7))), between(rng, 10, 500)
        self._demand, self._setup, self._holding = items.values()
        lots = np.sqrt(2 * (self._setup + self._major / count) * self._demand / self._holding)
        self._low = np.array([short(lot * between(rng, 0.5, 2.5)) for lot in lots])
        self._high = np.array([short(low * between(rng, 1.03, 1.25)) for low in self._low])
        self._kind = str(rng.choice(["basic_period", "cycle_time", "rule"]))
        self._fee = 0 if self._kind == "rule" else short((self._major + self._setup.sum()) * between(rng, 0.3, 4))
        if self._fee and rng.random() < 0.4:  # only a full truck escapes the fee
            self._high = self._low
        inside = "(lot_size >= low)*(lot_size <= high)"
        self.keywords = {
            "items": rows_of(items),
            "major_setup_cost": self._major,
            "constants": {"low": self._low.tolist(), "high": self._high.tolist()},
        }
        if self._kind == "rule":
            self.keywords["constraints"] = {"bands": f"sum({inside}) >= {count}"}
        else:
            self.keywords["costs"] = {"fee": f"{self._fee}*sum((1 - {inside})/{self._kind})"}

    def optimise(self):
        """At each edge of a band, and on a grid between them, each item picks its own multiple."""
        multiples = np.arange(1, 121)[:, None]
        edges = np.r_[self._low, self._high] / np.tile(self._demand, 2) / multiples
        periods = np.r_[edges.ravel(), np.geomspace(edges.min(), 4 * edges.max(), 3000)]
        parts, outside = self._parts(periods[:, None, None], multiples)
        parts[outside & (self._kind == "rule")] = np.inf
        policy = _cheapest(self._major, periods, parts)
        return Plan(self.price(policy)[0], policy)

    def price(self, policy):
        period, multiple = policy["basic_period"], np.asarray(policy["multiple"])
        parts, outside = self._parts(period, multiple, 2e-9)
        missed = max(outside.sum() * (self._kind == "rule"), np.abs(multiple - multiple.round()).max())
        return float(self._major / period + parts.sum()), float(missed)

    def _parts(self, period, multiples, tie=_TIE):
        lots = (cycles := period * multiples) * self._demand
        outside = (lots < self._low * (1 - tie)) | (lots > self._high * (1 + tie))
        fees = self._fee * outside / (period if self._kind == "basic_period" else cycles)
        return self._setup / cycles + self._holding * lots / 2 + fees, outside


class AgedStock:
    """A charge inside each item's cycle, which starts at an age or at a level of stock. No lot decays."""

    model = "joint-replenishment"

    def __init__(self, rng):
        items, self._major = draw_items(rng, count := int(rng.integers(2, 8))), between(rng, 10, 500)
        self._demand, self._setup, self._holding = items.values()
        cycles = np.sqrt(2 * (self._setup + self._major / count) / self._demand / self._holding)
        self._age = np.array([short(cycle * between(rng, 0.4, 1.2)) for cycle in cycles])
        self._kind = str(rng.choice(list(_AGED)))
        usual = (self._setup / cycles).sum() if self._kind in ("late", "full") else self._holding.mean()
        self._rate = short(usual * between(rng, 1, 100))
        self.keywords = {
            "items": rows_of(items),
            "major_setup_cost": self._major,
            "constants": {"age": self._age.tolist(), "level": (self._age * self._demand).tolist()},
            "costs": {"aged": f"{self._rate}*sum(integral({_AGED[self._kind]})/cycle_time)"},
        }

    def optimise(self):
        """Wherever a charge starts, and on a grid in between, each item picks its own multiple."""
        multiples = np.arange(1, 81)[:, None]
        kinks = (self._age / multiples).ravel()
        periods = np.r_[kinks, np.geomspace(kinks.min(), 4 * kinks.max(), 4000)]
        parts = self._parts(periods[:, None, None] * multiples)
        policy = _cheapest(self._major, periods, parts)
        return Plan(self.price(policy)[0], policy)

    def price(self, policy):
        period, multiple = policy["basic_period"], np.asarray(policy["multiple"])
        cost = self._major / period + self._parts(period * multiple).sum()
        return float(cost), float(np.abs(multiple - multiple.round()).max())

    def _parts(self, cycles):
        beyond = (cycles - self._age).clip(0)
        charged = beyond if self._kind in ("late", "full") else self._demand * beyond**2 / 2
        return (self._setup + self._rate * charged) / cycles + self._holding * self._demand * cycles / 2


def _cheapest(major, periods, parts):
    """The best policy, given the items' costs by period, multiple and item."""
    at = (major / periods + parts.min(axis=1).sum(axis=1)).argmin()
    multiple = 1 + parts[at].argmin(axis=0)
    return {"basic_period": periods[at], "multiple": multiple, "cycle_time": periods[at] * multiple}
