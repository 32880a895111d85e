"""A horizon with steady demand, on which a price and some investments are chosen. Equal cycles are then best."""

import numpy as np

from ..results import Plan
from .grids import minimise
from .numbers import between, evaluate, short

UNIT_COST, MOST_CYCLES = 8, 60


class Investments:
    """Each investment lowers one parameter. It may pay at once, or only past a fee, a slow start or a threshold."""

    model = "time-varying"

    def __init__(self, rng):
        demand, setup, self._horizon = between(rng, 500, 2000), between(rng, 200, 900), between(rng, 0.7, 1.5)
        laws = {"demand_rate": demand, "setup_cost": setup}
        laws |= {"holding_cost": between(rng, 3, 12), "deterioration_rate": between(rng, 0.4, 1.5)}
        self._axes, terms = {}, []
        for law in rng.permutation(list(laws))[: rng.integers(2, 4)].tolist():
            if law == "demand_rate":
                scale = between(rng, 15, 30)
                laws[law] = f"{short(4 * demand)}*exp(-price/{scale})"
                terms.append(f"-{self._horizon}*price*{laws[law]}")
                self._axes["price"] = np.linspace(10, rng.choice([70, 100, 200]), 20)
                continue
            name, scale = f"on_{law.partition('_')[0]}", between(rng, 100, 700)
            fee, level, kind = (
                between(rng, 150, 1200),
                between(rng, 200, 1500),
                rng.choice(4, p=[0.15, 0.35, 0.35, 0.15]),
            )
            falling = [f"exp(-{name}/{scale})", f"1/(1 + ({name}/{level})^3)", f"(1 - 0.7*({name} >= {level}))"]
            laws[law] = f"{laws[law]}*(0.1 + 0.9*{falling[max(kind - 1, 0)]})"
            terms.append(name + f" + {fee}*({name} > 0)" * int(kind == 1))
            self._axes[name] = np.union1d(np.linspace(0, 1, 28) ** 2 * rng.choice([3000, 5000, 20000]), [1e-3, level])
        self._laws, self._spent = laws, " + ".join(terms)
        variables = {name: {"lower": float(axis[0]), "upper": float(axis[-1])} for name, axis in self._axes.items()}
        self.keywords = laws | {"horizon": self._horizon, "unit_cost": UNIT_COST}
        self.keywords |= {"variables": variables, "costs": {"spent": self._spent}}

    def _cycle(self, length, chosen):
        """The cost and the lot of one cycle."""
        demand, setup, holding, decay = (evaluate(law, chosen) for law in self._laws.values())
        lot = demand * np.expm1(decay * length) / decay
        return setup + UNIT_COST * lot + holding * (lot - demand * length) / decay, lot

    def _cost(self, cycles, *values):
        chosen = dict(zip(self._axes, values, strict=True))
        return cycles * self._cycle(self._horizon / cycles, chosen)[0] + evaluate(self._spent, chosen)

    def optimise(self):
        cycles, *values = best = minimise(self._cost, [np.arange(1.0, MOST_CYCLES + 1), *self._axes.values()], True)
        chosen, length = dict(zip(self._axes, values, strict=True)), self._horizon / cycles
        schedule = {
            "cycles": int(cycles),
            "start_time": length * np.arange(cycles),
            "cycle_time": np.full(int(cycles), length),
        }
        return Plan(self._cost(*best), chosen | schedule)

    def price(self, policy):
        chosen, lengths = (
            {name: policy[name] for name in self._axes},
            np.diff(np.append(policy["start_time"], self._horizon)),
        )
        outside = max(
            max(axis[0] - chosen[name], chosen[name] - axis[-1]) / axis[-1] for name, axis in self._axes.items()
        )
        # The sides of a comparison count as equal within 1e-9.
        reached = {name: value * (1 + 1e-9) for name, value in chosen.items()}
        return self._cycle(lengths, reached)[0].sum() + evaluate(self._spent, chosen), max(outside, -lengths.min())
