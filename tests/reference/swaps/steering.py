"""A production rate that varies freely, beside a bonus, a discount, whole batches, a date or investments.

While the rate stays above 0, the best one solves a linear least-squares problem, here over polynomials. Its cost is a
parabola in the amount produced.
"""

from itertools import product

import numpy as np
from numpy.polynomial import legendre

from ..results import Plan
from .grids import minimise
from .numbers import between, evaluate, short

HORIZON, DEGREE = 6, 40
NODES, WEIGHTS = legendre.leggauss(120)
TIMES, ROOTS = HORIZON * (NODES + 1) / 2, np.sqrt(WEIGHTS * HORIZON / 2)
RATES = legendre.legvander(NODES, DEGREE)
_ALL = legendre.legvander(NODES, len(NODES) - 1)
SO_FAR = HORIZON / 2 * legendre.legval(NODES, legendre.legint(np.linalg.inv(_ALL), lbnd=-1)).T  # integrates samples
_READ = "demand_rate", "opening_stock", "target_stock", "target_rate", "stock_weight", "rate_weight"


class Steering:
    """One or two swaps, each drawn in proportion to the parabola of the problem without them."""

    model = "production-control"

    def __init__(self, rng):
        self.keywords = {
            "horizon": HORIZON,
            "demand_rate": f"30 + {between(rng, 3, 15)}*sin({between(rng, 0.7, 2.5)}*t)",
            "opening_stock": short(rng.uniform(0, 40)),
            "target_stock": 20,
            "target_rate": 25,
            "stock_weight": between(rng, 0.2, 2),
            "rate_weight": between(rng, 0.2, 2),
            "costs": {},
        }
        self._levels, self._values, self._batch, self._saving = [], {}, None, 0.0
        swaps = self._bonuses, self._discount, self._batches, self._date, self._investments
        plain = self._parabola({})
        for swap in sorted(rng.choice(len(swaps), rng.choice([1, 1, 2]), replace=False)):
            swaps[swap](rng, *plain[:3])

    def _bonuses(self, rng, least, amount, steepness):
        for number in range(rng.integers(1, 4)):
            self._levels.append(level := short(amount + rng.choice([-1, 1]) * between(rng, 3, 25)))
            bonus = short(steepness * (level - amount) ** 2 * between(rng, 0.6, 2))
            self.keywords["costs"][f"bonus_{number}"] = (
                f"-{bonus}*(produced {'>=' if level > amount else '<='} {level})"
            )

    def _discount(self, rng, least, amount, steepness):
        self._levels.append(level := short(amount + (beyond := between(rng, 2, 12))))
        self._saving = short(steepness * beyond * between(rng, 2.5, 6))
        self.keywords["costs"]["discount"] = f"-{self._saving}*max(produced - {level}, 0)"

    def _batches(self, rng, least, amount, steepness):
        self._batch, most = between(rng, 15, 50), int(rng.choice([15, 100]))
        self._values["n"] = np.arange(1.0, 16)
        self._declare("n", lower=1, upper=most, integer=True)
        self.keywords["constraints"] = {"batches": f"produced == {self._batch}*n"}

    def _date(self, rng, *_):
        self.keywords["demand_rate"] += f" + {between(rng, 8, 25)}*exp(-{between(rng, 1, 4)}*(t - date)^2)"
        self._values["date"] = np.linspace(0, HORIZON, 49)
        self._declare("date", lower=0, upper=HORIZON)

    def _investments(self, rng, least, *_):
        """The least cost is concave in each, so it is made in full or not at all."""
        integer = bool(rng.random() < 0.4)
        for weight in rng.choice(["stock_weight", "rate_weight"], rng.integers(1, 3), replace=False).tolist():
            name, cut = f"{weight}_cut", between(rng, 0.5, 0.9)
            self.keywords[weight] = f"{self.keywords[weight]}*(1 - {cut}*{name})"
            self.keywords["costs"][f"{name}_rent"] = f"{short(least * cut * between(rng, 0.35, 0.9))}*{name}"
            self._values[name] = np.array([0.0, 1.0])
            self._declare(name, lower=0, upper=1, integer=integer)

    def _declare(self, name, **bounds):
        self.keywords.setdefault("variables", {})[name] = bounds

    def optimise(self):
        discrete = {name: values for name, values in self._values.items() if name not in ("date", "n")}
        plans = []
        for values in product(*discrete.values()):
            chosen = dict(zip(discrete, values, strict=True))
            if "date" in self._values:
                costs = np.vectorize(lambda date, chosen=chosen: self._best_amount(chosen | {"date": date}).cost)
                chosen["date"] = minimise(costs, [self._values["date"]])[0]
            plans.append(self._best_amount(chosen))
        best = min(plans, key=lambda plan: plan.cost)
        least, *_, rates = self._parabola(best.policy)
        return best if rates(best.policy["produced"]).min() > 1 and abs(best.cost) > least / 20 else None

    def price(self, policy):
        least, amount, steepness, _ = self._parabola(policy)
        # A plan may end within the solver's tolerance of a level, on the side that it was priced for.
        nearby = policy["produced"] * (1 + 1e-9 * np.array([-1, 0, 1]))
        whole = abs(policy["produced"] / self._batch - round(policy["n"])) if self._batch else 0.0
        return least + steepness * (policy["produced"] - amount) ** 2 + self._charges(policy, nearby).min(), whole

    def _charges(self, policy, produced):
        return 0 * produced + sum(
            evaluate(text, {**policy, "produced": produced}) for text in self.keywords["costs"].values()
        )

    def _best_amount(self, chosen):
        least, amount, steepness, _ = self._parabola(chosen)
        if self._batch:
            amounts = self._batch * self._values["n"]
        else:  # at a level, or at the bottom of a parabola on either side of the discount
            amounts = np.array([amount, amount + self._saving / (2 * steepness), *self._levels])
        costs = least + steepness * (amounts - amount) ** 2 + self._charges(chosen, amounts)
        at = costs.argmin()
        return Plan(costs[at], chosen | {"produced": amounts[at]} | ({"n": at + 1.0} if self._batch else {}))

    def _parabola(self, chosen):
        """The least cost, the amount that has it, the parabola's steepness, and the rates for an amount."""
        given = {name: evaluate(self.keywords[name], {**chosen, "t": TIMES}) for name in _READ}
        stock, rate = (np.sqrt(given[name]) * ROOTS for name in ("stock_weight", "rate_weight"))
        needed = given["target_stock"] - given["opening_stock"] + SO_FAR @ given["demand_rate"]
        rows = np.vstack([stock[:, None] * (SO_FAR @ RATES), rate[:, None] * RATES])
        targets, total = np.r_[stock * needed, rate * given["target_rate"]], HORIZON * np.eye(DEGREE + 1)[0]
        best, shift = np.linalg.solve(rows.T @ rows, np.c_[rows.T @ targets, total]).T
        amount, steepness = total @ best, 1 / (total @ shift)

        def rates(produced):
            return RATES @ (best + (produced - amount) * steepness * shift)

        return np.sum((rows @ best - targets) ** 2), amount, steepness, rates
