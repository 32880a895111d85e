"""Master schedules by Wagner and Whitin's dynamic programme, and by enumerating the setups of a tiny plant."""

from itertools import product
from math import exp, inf

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp


def wagner_whitin(demand, setup_cost, unit_cost, holding_cost, deterioration_rate, deterioration_cost, shelf_life):
    """Each lot is made when stock is gone, and meets the demand of some whole periods."""
    growth, least = exp(deterioration_rate), [0.0]
    for last in range(len(demand)):
        options = [least[last]] if demand[last] == 0 else []
        lot = cost = 0.0
        for first in range(last, max(last - shelf_life, -1), -1):
            cost += lot * growth * holding_cost + lot * (growth - 1) * deterioration_cost
            lot = lot * growth + demand[first]
            options.append(least[first] + setup_cost + unit_cost * lot + cost)
        least.append(min(options))
    return least[-1]


class Cohorts:
    """A linear program that follows every lot apart, with no big-M. Its bounds say which setups are made."""

    def __init__(self, p):
        self.cost, self.upper, self.whole, self.rows, self.lots = [], [], [], [], {}
        items, periods = np.shape(p["demand"])
        self.stock, load = [{} for _ in range(periods)], [{} for _ in range(periods)]
        for item in range(items):
            self._item(item, {name: np.broadcast_to(v, items)[item] for name, v in p.items() if name in ITEM}, p, load)
        for terms, capacity in zip(load, np.broadcast_to(p.get("capacity", inf), periods), strict=True):
            overtime = self._new(p.get("overtime_cost", 0), p.get("max_overtime", inf) if "overtime_cost" in p else 0)
            self.rows.append((terms | {overtime: -1}, -inf, capacity))

    def _new(self, cost=0.0, upper=inf, whole=False):
        self.cost.append(0 if cost == inf else cost)
        self.upper.append(0 if cost == inf else upper)
        self.whole.append(whole)
        return len(self.cost) - 1

    def _item(self, item, given, p, load):
        p, demand = ITEM | given, p["demand"][item]
        kept, owed = exp(-p["deterioration_rate"]), {}
        opening = self._new(p["deterioration_cost"] * (1 - kept))
        self.rows.append(({opening: 1}, p["opening_stock"], p["opening_stock"]))
        left = {-p["opening_age"]: opening}
        for t, due in enumerate(demand, 1):
            lot, setup = self.lots[item, t - 1] = self._new(p["unit_cost"]), self._new(p["setup_cost"])
            load[t - 1] |= {lot: 1 / p["production_rate"], setup: p["setup_time"]}
            self.rows.append(({lot: 1, setup: -p["min_lot"]}, 0, inf))
            if p["lot_multiple"]:
                self.rows.append(({lot: 1, self._new(whole=True): -p["lot_multiple"]}, 0, 0))
            sources, sold = {made: {column: kept} for made, column in left.items()} | {t: {lot: 1}}, {}
            for made, source in sources.items():
                last, decay = made + p["shelf_life"] - 1, p["deterioration_cost"] * (1 - kept) * (t < len(demand))
                left[made] = self._new(p["holding_cost"] + decay, inf if t < last else 0)
                sale, discard = self._new(0, inf if t <= last else 0), self._new(p["deterioration_cost"])
                self.rows.append((source | {left[made]: -1, sale: -1, discard: -1}, 0, 0))
                sold[sale] = 1
            backlog = self._new(p["shortage_cost"], inf if t < len(demand) else 0)
            self.rows.append((sold | owed | {backlog: 1, self._new(p["lost_sale_cost"], due): 1}, due, due))
            owed, stock = {backlog: -1}, dict.fromkeys(left.values(), 1)
            self.rows.append((stock | {self._new(p["safety_cost"]): 1}, p["safety_stock"], inf))
            self.stock[t - 1] |= stock

    def least_cost(self, patterns=None, allowed=lambda setups: True, store=inf):
        """Over every pattern of setups, or over those given. `store` limits the total stock."""
        rows = self.rows + [(terms, -inf, store) for terms in self.stock]
        matrix = np.zeros((len(rows), len(self.cost)))
        for at, (terms, _, _) in enumerate(rows):
            matrix[at, list(terms)] = list(terms.values())
        limits, best = LinearConstraint(matrix, *np.array([row[1:] for row in rows]).T), inf
        (lots, setups), shape = np.array(list(self.lots.values())).T, np.max(list(self.lots), axis=0) + 1
        for pattern in map(np.array, patterns or product((0, 1), repeat=len(lots))):
            lower, upper = np.zeros(len(self.cost)), np.array(self.upper, dtype=float)
            lower[setups] = upper[setups] = pattern
            upper[lots[pattern == 0]] = 0
            if np.dot(self.cost, lower) < best and allowed(pattern.reshape(shape)):
                bounds, exactly = Bounds(lower, upper), {"mip_rel_gap": 0}
                found = milp(self.cost, constraints=limits, integrality=self.whole, bounds=bounds, options=exactly)
                best = min(best, found.fun if found.success else inf)
        return best


ITEM = dict.fromkeys(["production_rate", "shelf_life", "safety_cost", "shortage_cost", "lost_sale_cost"], inf)
ITEM |= dict.fromkeys(["setup_time", "setup_cost", "unit_cost", "holding_cost", "deterioration_rate"], 0)
ITEM |= dict.fromkeys(["deterioration_cost", "opening_stock", "opening_age", "safety_stock", "min_lot"], 0)
ITEM |= {"lot_multiple": 0}


def random_plant(seed, items=2, periods=3):
    """Each optional feature is there about a third of the time, and then for most items."""
    random = np.random.default_rng(seed)

    def some(low, high, otherwise):
        return np.where(random.random(items) < 0.75, random.integers(low, high, items), otherwise).astype(float)

    p = {
        "demand": random.integers(0, 90, (items, periods)) * (random.random((items, periods)) < 0.85),
        "setup_cost": random.uniform(20, 150, items),
        "holding_cost": random.uniform(0.1, 1, items),
    }
    features = [
        {"deterioration_rate": random.uniform(0, 0.3, items), "deterioration_cost": random.uniform(0, 3, items)},
        {"unit_cost": random.uniform(0, 2, items)},
        {"shelf_life": some(1, 5, inf), "opening_age": some(0, 2, 0)},
        {"opening_stock": some(0, 160, 0)},
        {"safety_stock": some(1, 40, 0)},
        {"safety_stock": some(1, 40, 0), "safety_cost": some(0, 4, inf)},
        {"min_lot": some(30, 150, 0)},
        {"lot_multiple": some(10, 60, 0)},
        {"shortage_cost": some(0, 3, inf)},
        {"lost_sale_cost": some(1, 6, inf)},
    ]
    if random.random() < 0.75:
        p |= {"production_rate": random.uniform(10, 30, items), "setup_time": random.uniform(0, 1.5, items)}
        p["capacity"] = random.uniform(2.5, 6, periods) * items * (random.random(periods) < 0.9)
        features += [{"overtime_cost": 25.0}, {"overtime_cost": 10.0, "max_overtime": 2.0}]
    for feature in features:
        p |= feature if random.random() < 0.35 else {}
    return p
