"""Stress instances of the time-varying model."""

from dataclasses import replace

import numpy as np

from ..laws import Law
from .plant import Plant, chance, log_uniform, pick


def time_varying(rng):
    plant = Plant.draw(rng)
    cycles = log_uniform(rng, 1, 25)
    horizon = plant.cycle * cycles
    clock = f"t/{horizon:.6g}"
    shape = pick(rng, _level, _trend, _trend, _seasons, _seasons, _peaks, _peaks)(rng, clock)
    profile = Law(shape)(np.linspace(0, horizon, 20_001))
    level, speed = plant.demand / profile.mean(), plant.production / plant.demand

    supply = pick(rng, "at once", "at once", "constant", "constant", "rising", "following")
    production = {
        "at once": None,
        "constant": speed * level * profile.max(),
        "rising": f"{speed * level * profile.max():.6g}*(1 + {rng.uniform(0.05, 0.5):.3f}*{clock})",
        "following": f"{speed * level:.6g}*({shape})",
    }[supply]
    mean_speed = {"at once": 1e9, "following": speed}.get(supply, speed * profile.max() / profile.mean())
    plant = replace(plant, production=mean_speed * plant.demand)

    price, drop = plant.price, rng.uniform(0.05, 0.8)
    falling = [
        f"{price:.6g}*(1 - {drop:.3f}*{clock})",
        f"{price:.6g}*({1 - drop:.3f} + {drop:.3f}*exp(-{rng.uniform(1, 6):.3f}*{clock}))",
    ]
    unit_cost = pick(rng, 0.0, price, price, *falling)
    setup_cost = plant.setup_cost(price if unit_cost else 0)
    if unit_cost in falling:
        # Lots are priced at their start, so a falling price acts like a holding cost.
        setup_cost += price * drop / horizon * plant.demand * plant.cycle**2 / 2

    parameters = plant.parameters(setup_cost) | {
        "horizon": horizon,
        "demand_rate": f"{level:.6g}*({shape})",
        "production_rate": production,
        "unit_cost": unit_cost,
        "forgetting_rate": rng.uniform(0.75, 1) if chance(rng, 0.5) else 1.0,
    }
    for name in ("holding_cost", "deterioration_rate"):
        if chance(rng, 0.12) and parameters[name]:
            parameters[name] = f"{parameters[name]:.6g}*(0.6 + {rng.uniform(0.1, 0.4):.3f}*{clock})"
    return {name: value for name, value in parameters.items() if value is not None}


def _level(rng, clock):
    return "1"


def _trend(rng, clock):
    rise, fall, growth = log_uniform(rng, 0.2, 20), rng.uniform(0.2, 0.95), rng.uniform(-3, 3)
    return pick(rng, f"1 + {rise:.3f}*{clock}", f"1 - {fall:.3f}*{clock}", f"exp({growth:.3f}*{clock})")


def _seasons(rng, clock):
    swing, seasons, phase = rng.uniform(0.2, 0.95), pick(rng, 1, 1, 2, 3, 4), rng.uniform(0, 2 * np.pi)
    return f"1 + {swing:.3f}*sin({2 * seasons}*pi*{clock} + {phase:.3f})"


def _peaks(rng, clock):
    def peak():
        height, sharpness, centre = (
            log_uniform(rng, 2, 60),
            log_uniform(rng, 50, 1500),
            rng.uniform(0.05, 0.95),
        )
        return f"{height:.3f}*exp(-{sharpness:.0f}*({clock} - {centre:.3f})^2)"

    return " + ".join(["1", *(peak() for _ in range(rng.integers(1, 4)))])
