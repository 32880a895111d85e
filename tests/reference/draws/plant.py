"""The units and rates that every stress instance starts from."""

from dataclasses import dataclass

import numpy as np

from ..constant_decay import run_and_idle, run_time


def log_uniform(rng, low, high, size=None):
    return np.exp(rng.uniform(np.log(low), np.log(high), size))


def chance(rng, probability):
    return rng.random() < probability


def pick(rng, *options):
    return options[rng.integers(len(options))]


def severity(rng):
    """Deterioration rate times cycle: none, a trace, mild or severe."""
    mild, severe = log_uniform(rng, 1e-3, 0.5, 4), rng.uniform(0.5, 3, 3)
    return pick(rng, 0.0, 0.0, log_uniform(rng, 1e-10, 1e-4), *mild, *severe)


def headroom(rng):
    """Production over demand, a quarter of the time barely above 1."""
    return 1 + (log_uniform(rng, 1e-3, 0.05) if chance(rng, 0.25) else log_uniform(rng, 0.1, 20))


@dataclass(frozen=True)
class Plant:
    """One item, with the cycle that its setup cost is meant to bring about."""

    cycle: float
    demand: float
    production: float
    decay: float
    price: float
    holding_cost: float
    deterioration_cost: float

    @classmethod
    def draw(cls, rng, cycle=None, speed=None):
        cycle = cycle or log_uniform(rng, 0.01, 500)
        demand, price = log_uniform(rng, 0.1, 1e6), log_uniform(rng, 0.01, 1e4)
        return cls(
            cycle=cycle,
            demand=demand,
            production=demand * (speed or headroom(rng)),
            decay=severity(rng) / cycle,
            price=price,
            holding_cost=price * log_uniform(rng, 0.005, 1) / cycle,
            deterioration_cost=price * log_uniform(rng, 0.05, 2) * chance(rng, 0.85),
        )

    def carrying_cost(self, unit_cost=0.0):
        return self.holding_cost + self.decay * (self.deterioration_cost + unit_cost)

    def setup_cost(self, unit_cost=0.0):
        """The setup cost that makes `cycle` optimal: there the cost rate equals that of the peak stock."""
        rates = self.production, self.demand, self.decay
        _, peak, area = run_and_idle(run_time(self.cycle, *rates), *rates)
        return float(self.carrying_cost(unit_cost) * (peak * self.cycle - area))

    def parameters(self, setup_cost):
        return {
            "demand_rate": self.demand,
            "production_rate": self.production,
            "setup_cost": setup_cost,
            "holding_cost": self.holding_cost,
            "deterioration_rate": self.decay,
            "deterioration_cost": self.deterioration_cost,
        }


def dear_setup(rng, plant):
    """A factor on the setup cost: now and then so large that the machine should never stop."""
    return log_uniform(rng, 5, 50) if chance(rng, 0.15) and plant.decay * plant.cycle > 0.5 else 1.0
