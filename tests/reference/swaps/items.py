"""Several items without decay, whose costs are in closed form: joint orders with breaks, upgrades and budgets."""

from itertools import product

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, minimize

from ..results import Plan
from .numbers import between, evaluate, short

MULTIPLES = np.arange(1, 81)[:, None]


def draw_items(rng, count):
    ranges = {"demand_rate": (200, 8000), "setup_cost": (5, 250), "holding_cost": (0.3, 3)}
    return {name: np.array([between(rng, *limits) for _ in range(count)]) for name, limits in ranges.items()}


def rows_of(columns):
    return tuple(dict(zip(columns, map(float, row), strict=True)) for row in zip(*columns.values(), strict=True))


class JointBreaks:
    """Each item pays more for a unit in a lot below its level, or a fee for a lot above it."""

    model = "joint-replenishment"

    def __init__(self, rng):
        items, self._major = draw_items(rng, int(between(rng, 2, 13))), between(rng, 30, 600)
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
            "items": rows_of(items | {"level": self._level}),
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


class JointRent:
    """The lots together pay a rent, a fee or both beyond the space of the own store."""

    model = "joint-replenishment"

    def __init__(self, rng):
        items, self._major = draw_items(rng, int(between(rng, 2, 5.9))), between(rng, 5, 300)
        self._demand, self._setup, self._holding = items.values()
        lots = np.sqrt(2 * (self._setup + self._major / len(self._setup)) * self._demand / self._holding)
        self._space, kind = short(lots.sum() * between(rng, 0.4, 1.1)), rng.integers(3)
        self._rent, self._fee = (
            between(rng, 0.2, 4) * (kind != 0),
            short(lots.sum() * between(rng, 0.02, 0.4)) * (kind != 1),
        )
        costs = {"rent": f"{self._rent}*max(sum(lot_size) - {self._space}, 0)"} if self._rent else {}
        costs |= {"fee": f"{self._fee}*(sum(lot_size) > {self._space})"} if self._fee else {}
        self.keywords = {"items": rows_of(items), "major_setup_cost": self._major, "costs": costs}

    def optimise(self):
        """For given multiples, the best period on either side of the threshold is Harris's, or on it."""
        multiples = np.array(list(product(range(1, 11), repeat=len(self._setup))))
        fixed, carried = (
            self._major + (self._setup / multiples).sum(axis=1),
            multiples @ (self._holding * self._demand) / 2,
        )
        border = self._space / (bought := multiples @ self._demand)
        periods = np.array(
            [np.sqrt(fixed / carried).clip(0, border), np.sqrt(fixed / (carried + self._rent * bought)).clip(border)]
        )
        side, at = np.unravel_index(self._cost(periods[..., None], multiples).argmin(), periods.shape)
        policy = {
            "basic_period": periods[side, at],
            "multiple": multiples[at],
            "cycle_time": periods[side, at] * multiples[at],
        }
        return Plan(self.price(policy)[0], policy)

    def price(self, policy):
        multiple = np.asarray(policy["multiple"])
        return self._cost(np.array([policy["basic_period"]]), multiple), np.abs(multiple - multiple.round()).max()

    def _cost(self, period, multiples):
        cycles = period * multiples
        beyond = cycles @ self._demand - self._space
        own = (self._setup / cycles + self._holding * self._demand * cycles / 2).sum(axis=-1)
        return (
            self._major / period[..., 0] + own + self._rent * beyond.clip(0) + self._fee * (beyond > 2e-9 * self._space)
        )


class JointChoices:
    """Beside the multiples, each item has a price or an investment of its own, or all share an investment."""

    model = "joint-replenishment"

    def __init__(self, rng):
        self._kind = str(rng.choice(["price", "cut", "spend", "major", "store"]))
        count = int(between(rng, 2, 5 if self._kind == "spend" else 26))  # more thresholds are a documented limit
        items, self._major = draw_items(rng, count), between(rng, 30, 600)
        self._demand, self._setup, self._holding = items.values()
        worth = np.sqrt(2 * self._setup * self._holding * self._demand)  # what each item costs if it is bought alone
        self._weight = np.array([short(cost * between(rng, 0.1, 0.6)) for cost in worth])
        self._scale = short(self._weight.sum() * between(rng, 0.2, 1) / (count if self._kind == "major" else 1))
        (lower, upper), costs = {
            "price": ((2, 9.9), {"margin": "sum((2 - price)*demand_rate)"}),
            "cut": ((0.05, 1), {"setup": "sum(setup_cost*cut/cycle_time - weight*log(cut))"}),
            "spend": ((0, None), {"setup": "sum(setup_cost*(1 - 0.8*(spend >= weight))/cycle_time + spend)"}),
            "major": ((0.02, 1), {"major_setup": f"{self._major}*major/basic_period - {self._scale}*log(major)"}),
            "store": ((0, None), {"spent": "store"}),
        }[self._kind]
        self._own = self._kind in ("price", "cut", "spend")
        self._saving, laws = f"0.2 + 0.8*exp(-store/{self._scale})", {}
        if self._kind in ("price", "store"):
            name, factor = ("demand_rate", "2 - price/5") if self._own else ("holding_cost", self._saving)
            items["usual"], laws[name] = items.pop(name), f"usual*({factor})"
        elif self._own:
            items["weight"] = self._weight
        self.keywords = laws | {
            "items": rows_of(items),
            "major_setup_cost": self._major,
            "variables": {self._kind: {"lower": lower, "upper": upper, "size": count if self._own else None}},
            "costs": costs,
        }

    def optimise(self):
        """The period and any spend on the store lie on a grid, whose best points are polished."""
        stores = self._scale * np.linspace(0, 4, 17) if self._kind == "store" else [0.0]
        grid = [(period, store) for store in stores for period in np.geomspace(0.005, 2, 1500 // len(stores) + 200)]
        starts = sorted(grid, key=lambda at: self._plan(at).cost)[:12]
        options = {"xatol": 1e-9, "fatol": 1e-9, "maxfev": 200}
        ends = (minimize(lambda at: self._plan(at).cost, at, method="Nelder-Mead", options=options).x for at in starts)
        return min(map(self._plan, ends), key=lambda plan: plan.cost)

    def _plan(self, at):
        """For a period and a spend on the store, the other decisions are in closed form."""
        period, store = np.abs(at)
        cycles = period * MULTIPLES + 0 * self._setup
        choice = {
            "price": (6 + self._holding * cycles / 4).clip(2, 9.9),
            "cut": (self._weight * cycles / self._setup).clip(0.05, 1),
            "spend": self._weight * (0.8 * self._setup / cycles > self._weight),
            "major": np.clip(self._scale * period / self._major, 0.02, 1),
            "store": store,
        }[self._kind]
        best = self._parts(cycles, choice).argmin(axis=0)
        policy = {"basic_period": period, "multiple": best + 1, "cycle_time": period * (best + 1)}
        policy[self._kind] = choice[best, np.arange(len(best))] if self._own else choice
        return Plan(self.price(policy)[0], policy)

    def price(self, policy):
        period, multiple, choice = policy["basic_period"], np.asarray(policy["multiple"]), policy[self._kind]
        shared = self._major / period + (choice if self._kind == "store" else 0)
        if self._kind == "major":
            shared = self._major * choice / period - self._scale * np.log(choice)
        return shared + self._parts(period * multiple, choice).sum(), np.abs(multiple - multiple.round()).max()

    def _parts(self, cycle, choice):
        setup, holding = self._setup / cycle, self._holding * self._demand * cycle / 2
        match self._kind:
            case "price":
                return setup + (holding + (2 - choice) * self._demand) * (2 - choice / 5)
            case "cut":
                return setup * choice - self._weight * np.log(choice) + holding
            case "spend":
                return setup * (1 - 0.8 * (choice >= self._weight)) + choice + holding
            case "store":
                return setup + holding * evaluate(self._saving, {"store": choice})
        return setup + holding


class Upgrades:
    """In a common cycle, a rent cuts an item's setup cost or its holding cost. The cost is linear in that choice."""

    model = "common-cycle"

    def __init__(self, rng):
        count = int(between(rng, 1, 9))
        items = draw_items(rng, count)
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
            "items": rows_of(items | own),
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


class Budgets:
    """In a common cycle, money spent on an item cuts its setup cost, but only past a threshold, a fee or a slow start.

    The money is limited, or is a cost. A dynamic programme shares it out in whole units.
    """

    model = "common-cycle"
    EFFECTS = (
        ("1 - 0.8*(spend >= level)", "spend"),
        ("1 - 0.8/(1 + exp(7 - 10*spend/level))", "spend"),
        ("1 - 0.8*spend^4/(spend^4 + level^4)", "spend"),
        ("0.2 + 0.8*exp(-4*spend/level)", "spend + level*(spend > 0)"),
    )

    def __init__(self, rng):
        items = draw_items(rng, count := int(between(rng, 2, 11)))
        demand, self._setup, holding = items.values()
        self._carrying, limited = holding @ demand * (1 - 0.5 / count) / 2, rng.random() < 0.6
        worth = self._setup / np.sqrt(self._setup.sum() / self._carrying)
        self._level = np.ceil(worth * rng.uniform(0.35, 0.9, count))
        self._effect, self._outlay = self.EFFECTS[rng.integers(len(self.EFFECTS))]
        self._price, self._most = 1 - limited, int(self._level.sum() * (between(rng, 0.25, 0.8) if limited else 3))
        self.keywords = {
            "items": rows_of(items | {"production_rate": 2 * count * demand, "level": self._level}),
            "variables": {"spend": {"lower": 0, "size": count}},
            "costs": {"setup": f"sum(setup_cost*({self._effect}))/cycle_time"},
        }
        if limited:
            self.keywords["constraints"] = {"budget": f"sum({self._outlay}) <= {self._most}"}
        else:
            self.keywords["costs"]["spent"] = f"sum({self._outlay})"

    def optimise(self):
        setups, spends = np.zeros(self._most + 1), np.zeros((self._most + 1, 0))  # the best for each sum of money
        for setup, level in zip(self._setup, self._level, strict=True):
            given = {"spend": np.arange(3 * level + 1), "level": level}
            costs, outlays = setup * evaluate(self._effect, given), evaluate(self._outlay, given).astype(int)
            least, spend = np.full_like(setups, np.inf), np.zeros(len(setups), dtype=int)
            for at in np.flatnonzero(outlays <= self._most):
                tried = np.r_[np.full(outlays[at], np.inf), setups[: len(setups) - outlays[at]] + costs[at]]
                spend, least = np.where(tried < least, at, spend), np.minimum(tried, least)
            setups, spends = least, np.c_[spends[np.arange(len(setups)) - outlays[spend]], spend]
        best = np.argmin(2 * np.sqrt(setups * self._carrying) + self._price * np.arange(len(setups)))
        plans = (self._plan(spend) for spend in (spends[best], self._polished(spends[best])))
        return min((plan for plan in plans if not self.price(plan.policy)[1]), key=lambda plan: plan.cost)

    def _plan(self, spend):
        setups = self._setup @ evaluate(self._effect, {"spend": spend, "level": self._level})
        policy = {"spend": spend, "cycle_time": np.sqrt(setups / self._carrying)}
        return Plan(self.price(policy)[0], policy)

    def _polished(self, spend):
        """With the items that get money free to get a few units more or less."""
        most = spend.sum() + self._most - evaluate(self._outlay, {"spend": spend, "level": self._level}).sum()
        bounds = Bounds((spend - 3).clip(0.5) * (spend > 0), (spend + 3) * (spend > 0))
        budget = LinearConstraint(np.ones(len(spend)), ub=most * (1 - 1e-12))
        return minimize(lambda x: self._plan(x).cost, spend, bounds=bounds, constraints=budget, tol=1e-12).x

    def price(self, policy):
        given, cycle = {"spend": np.asarray(policy["spend"]), "level": self._level}, policy["cycle_time"]
        outlay = evaluate(self._outlay, given).sum()
        cost = self._setup @ evaluate(self._effect, given) / cycle + self._carrying * cycle + self._price * outlay
        return cost, max(outlay / self._most - 1, 0) * (not self._price)
