"""A horizon cut into cycles, under rules on slices and neighbours, with a free end or with backorders.

Shortest paths through a grid propose schedules, and SLSQP polishes each. The polished times then join the
grid, so that the next round can splice the best parts of several schedules.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from ..laws import Law
from ..results import Plan
from .flows import Flows
from .numbers import evaluate
from .paths import cheap_paths

NODES = 400
RIVALS = 5  # polished in each round
FEASIBLE = 1e-10
STEP = 1e-6  # of a central difference, in mean cycles
INTEGRANDS = {"overflow": "max(stock - {}, 0)", "rent": "(stock > {})", "interest": "stock * (t > start_time + {})"}
SLICES = {"": slice(None), "[:-1]": slice(None, -1), "[1:]": slice(1, None)}


class Limit(NamedTuple):
    """A bound on `lot_size`, `cycle_time` or `idle_time`, for all cycles or all but the first or last."""

    quantity: str
    cycles: str
    sense: str
    bound: float

    def __str__(self):
        if self.quantity == "idle_time":
            return f"start_time[1:] - stop_time[:-1] {self.sense} {self.bound}"
        return f"{self.quantity}{self.cycles} {self.sense} {self.bound}"

    def margin(self, quantities):
        return (quantities[self.quantity] / self.bound - 1) * (1 if self.sense == ">=" else -1)


class Horizon:
    """A schedule is the times at which stock and backlog are both 0, from 0 to the horizon.

    With a `shortage_cost` each cycle has two legs, one that clears a backlog and one that holds stock, and
    `unit_cost` must be constant unless lots arrive at once. Swapped costs may depend only on `horizon`.
    """

    def __init__(self, keywords, limits=(), growth=None, model="time-varying"):
        rules = {f"limit_{number}": str(limit) for number, limit in enumerate(limits, 1)}
        rules |= {"growth": f"lot_size[1:] <= {growth}*lot_size[:-1]"} if growth else {}
        if isinstance(keywords["demand_rate"], list) and not keywords["demand_rate"][0]:
            rules["from_the_start"] = "start_time[0] <= 0"  # as every schedule here does
        self.model, self.keywords = model, keywords | ({"constraints": rules} if rules else {})
        self._limits, self._growth = limits, growth
        demand, free = keywords["demand_rate"], keywords.get("variables", {}).get("horizon")
        self._ends = (free["lower"], free["upper"]) if free else (keywords.get("horizon") or len(demand),) * 2
        self._flows = Flows(demand, self._ends[1], keywords.get("production_rate"), keywords.get("deterioration_rate"))
        self._unit_cost, self._legs = Law(keywords.get("unit_cost", 0)), 1 + ("shortage_cost" in keywords)
        self._forgetting = -np.log2(keywords.get("forgetting_rate", 1))

    def optimise(self):
        grid, found, tried = self._grid(), [], []
        # Rounding to the grid breaks rules that bind, so the first round eases them. Where setups grow dearer,
        # each round prices them as a different one.
        rounds = [(0.02, 2), (0.005, 10), (FEASIBLE, 5), (FEASIBLE, 5)]
        for ease, setup in rounds if self._limits or self._growth or self._forgetting else rounds[-1:]:
            grid = np.unique(np.concatenate([grid, *(times[:: self._legs] for times in found)]))
            for times in self._proposals(grid, ease, setup, tried):
                found += [each for each in (times, self._polish(times)) if self._violation(each) <= FEASIBLE]
        if not found:
            return None
        best = min(found, key=self._cost)
        starts, quantities = best[: -1 : self._legs], self._cycles(best)[1]
        policy = {"cycles": len(starts), "start_time": starts, "horizon": best[-1]}
        policy |= {"cleared_time": best[1::2]} if self._legs == 2 else {}
        return Plan(self._cost(best), policy | {name: quantities[name] for name in ("cycle_time", "lot_size")})

    def price(self, policy):
        legs = [policy["start_time"], policy.get("cleared_time", policy.get("supply_time"))][: self._legs]
        times = np.append(np.column_stack(legs), policy.get("horizon", self._ends[1]))
        return self._cost(times), self._violation(times)

    def _stocked(self, start, end):
        lot, run, held = self._flows.stock(start, end)
        quantities = {"lot_size": lot, "cycle_time": end - start, "idle_time": end - start - run}
        return self._unit_cost(start) * lot + self.keywords["holding_cost"] * held, quantities

    def _owing(self, start, end):
        owed, waited = self._flows.backlog(start, end)
        return self._unit_cost(end) * owed + self.keywords["shortage_cost"] * waited, owed

    def _cycles(self, times):
        """Each cycle's cost and quantities, for schedules along the last axis."""
        if self._legs == 1:
            return self._stocked(times[..., :-1], times[..., 1:])
        start, cleared, end = times[..., :-1:2], times[..., 1::2], times[..., 2::2]
        (before, owed), (after, stocked) = self._owing(start, cleared), self._stocked(cleared, end)
        return before + after, {"lot_size": owed + stocked["lot_size"], "cycle_time": end - start}

    def _ending(self, horizon):
        return sum(evaluate(text, {"horizon": horizon}) for text in self.keywords.get("costs", {}).values())

    def _assess(self, times):
        """The cost, and the relative margins, none of which may be negative."""
        costs, quantities = self._cycles(times)
        count, lots = costs.shape[-1], quantities["lot_size"]
        setups = self.keywords["setup_cost"] * np.sum(np.arange(1, count + 1) ** self._forgetting)
        margins = [np.diff(times) * count / self._ends[1]]
        margins += [limit.margin(quantities)[..., SLICES[limit.cycles]] for limit in self._limits]
        if self._growth:
            margins.append((self._growth * lots[..., :-1] - lots[..., 1:]) / lots.mean(axis=-1, keepdims=True))
        return setups + costs.sum(axis=-1) + self._ending(times[..., -1]), np.concatenate(margins, axis=-1)

    def _cost(self, times):
        return self._assess(times)[0]

    def _violation(self, times):
        outside = max(abs(times[0]), self._ends[0] - times[-1], times[-1] - self._ends[1])
        return max(-self._assess(times)[1].min(), outside / self._ends[1])

    def _grid(self):
        """Nodes that are closer together where demand is high, with the ends of a forecast's periods."""
        end = self._ends[1]
        times = np.linspace(0, end, 4001)
        mass = times / end + self._flows.sold(times) / self._flows.sold(end)
        periods = range(end) if isinstance(self.keywords["demand_rate"], list) else []
        inner = np.interp(np.linspace(0, 2, NODES // self._legs)[1:-1], mass, times)
        return np.unique([0, *inner, *periods, *self._ends])

    def _arcs(self, grid, ease):
        """The cost and lot of the cycle between each two nodes, less its setup."""
        start, end = grid[:, None], grid[None, :]
        costs, quantities = self._stocked(start, end)
        costs = np.where(start < end, costs, np.inf)
        if self._legs == 2:
            owing = np.where(start < end, self._owing(start, end)[0], np.inf)
            costs = np.array([(row[:, None] + costs).min(axis=0) for row in owing])
        for limit in self._limits:
            exempt = {"": False, "[:-1]": end == grid[-1], "[1:]": start == 0}[limit.cycles]
            costs[(limit.margin(quantities) < -ease) & np.logical_not(exempt)] = np.inf
        return costs, quantities["lot_size"]

    def _proposals(self, grid, ease, setup, tried):
        """The cheapest path, and the next ones that are unlike any in `tried`, to which they are added."""
        costs, lots = self._arcs(grid, ease)
        setup_cost = self.keywords["setup_cost"] * setup**self._forgetting
        ending = np.where(grid >= self._ends[0], self._ending(grid), np.inf)
        growth = self._growth and self._growth * (1 + ease)
        chosen, ceiling = [], np.inf
        for cost, path in cheap_paths(costs + setup_cost, ending, lots, growth):
            times, ceiling = grid[path], min(ceiling, cost + 0.4 * setup_cost)
            if cost > ceiling or len(chosen) == RIVALS:
                break
            near = (len(other) == len(times) and np.abs(other - times).max() < grid[-1] / 120 for other in tried)
            if not chosen or not any(near):
                tried.append(times)
                chosen.append(self._with_legs(times) if self._legs == 2 else times)
        return chosen

    def _with_legs(self, times):
        """With the time at which each backlog is best cleared."""
        start, end, between = times[:-1], times[1:], np.linspace(times[:-1], times[1:], NODES)
        best = (self._owing(start, between)[0] + self._stocked(between, end)[0]).argmin(axis=0)
        return np.append(np.column_stack([start, between[best, np.arange(len(start))]]), times[-1])

    def _polish(self, times):
        size, unit = len(times) - 1, times[-1] / (len(times) - 1)
        stencil = STEP * np.vstack([np.zeros(size), np.eye(size), -np.eye(size)])
        level = self._cost(times)

        @lru_cache(1)
        def around(*point):
            cost, margins = self._assess(unit * np.hstack([np.zeros((len(stencil), 1)), point + stencil]))
            values = np.column_stack([(cost - level) / self.keywords["setup_cost"], margins])
            return values[0], (values[1 : size + 1] - values[size + 1 :]).T / (2 * STEP)

        found = minimize(
            lambda point: around(*point)[0][0],
            times[1:] / unit,
            jac=lambda point: around(*point)[1][0].copy(),
            method="SLSQP",
            bounds=np.array([(0, self._ends[1])] * (size - 1) + [self._ends]) / unit,
            constraints={"type": "ineq", "fun": lambda x: around(*x)[0][1:], "jac": lambda x: around(*x)[1][1:]},
            options={"ftol": 1e-11, "maxiter": 80},
        )
        return np.array([0, *(unit * found.x[:-1]), np.clip(unit * found.x[-1], *self._ends)])


class Charged(Horizon):
    """Lots that arrive at once, with a charge along each cycle. Stock only falls, so it passes a level once."""

    def __init__(self, keywords, kind, rate, level):
        text = f"{rate} * sum(integral({INTEGRANDS[kind].format(level)}))"
        super().__init__(keywords | {"costs": {kind: text}})
        self._kind, self._rate, self._level = kind, rate, level

    def _ending(self, horizon):
        return 0

    def _stocked(self, start, end):
        cost, quantities = super()._stocked(start, end)
        passed = start + self._level if self._kind == "interest" else self._passing(end)
        passed = np.minimum(np.maximum(passed, start), end)
        before, after = (self._flows.stock(time, end)[2] for time in (start, passed))
        amounts = {"overflow": before - after - self._level * (passed - start), "rent": passed - start}
        return cost + self._rate * amounts.get(self._kind, after), quantities

    def _passing(self, end):
        """When the stock that lasts until `end` is at the level, by bisection."""
        low, high, level = 0 * end, end, self._level * (1 + 1e-13)  # a lot just at it comes back rounded from its times
        for _ in range(55):
            above = self._flows.stock(middle := (low + high) / 2, end)[0] > level
            low, high = np.where(above, middle, low), np.where(above, high, middle)
        return low


class Cased(Horizon):
    """With a charge on each lot that is not smooth at a `level`, which SLSQP cannot pass or rest on.

    So each polish holds the lots that are near the level in its case. Subclasses say how far a lot is from that, as
    a share of the level, and what it is charged in and out of it.
    """

    def __init__(self, keywords, level):
        super().__init__(keywords)
        self._level, self._held = level, None

    def _ending(self, horizon):
        return 0

    def _stocked(self, start, end):
        cost, quantities = super()._stocked(start, end)
        lots = quantities["lot_size"]
        within = np.min(self._margins(lots), axis=0) > -1e-8 if self._held is None else self._held
        return cost + self._charge(lots, within), quantities

    def _assess(self, times):
        cost, margins = super()._assess(times)
        if self._held is None:
            return cost, margins
        lots = self._cycles(times)[1]["lot_size"][..., self._held]
        return cost, np.concatenate([margins, *(1e-9 + each for each in self._margins(lots))], axis=-1)

    def _polish(self, times):
        polished, margin = [], np.min(self._margins(self._cycles(times)[1]["lot_size"]), axis=0)
        for reach in (0.02, 0.1):
            self._held = margin > -reach
            polished.append(super()._polish(times))
        self._held = None
        return min(polished, key=lambda each: (self._violation(each) > FEASIBLE, self._cost(each)))


class Targeted(Cased):
    """A penalty on each lot's distance from a target."""

    def __init__(self, keywords, rate, target, power):
        super().__init__(keywords | {"costs": {"miss": f"{rate} * sum(abs(lot_size - {target})^{power})"}}, target)
        self._rate, self._power = rate, power

    def _margins(self, lots):
        return lots / self._level - 1, 1 - lots / self._level

    def _charge(self, lots, within):
        return self._rate * np.where(within, 0, np.abs(lots - self._level)) ** self._power


class Discounted(Cased):
    """A rebate on every unit of a lot that reaches a break."""

    def __init__(self, keywords, rebate, level):
        super().__init__(keywords | {"costs": {"rebate": f"-{rebate} * sum(lot_size * (lot_size >= {level}))"}}, level)
        self._rebate = rebate

    def _margins(self, lots):
        return [lots / self._level - 1]

    def _charge(self, lots, within):
        return -self._rebate * lots * within
