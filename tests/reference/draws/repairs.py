"""Stress instances of the breakdown model."""

from math import gamma

from ..constant_decay import run_time
from .plant import Plant, chance, dear_setup, log_uniform, pick
from .shares import backorder_share


def breakdown(rng):
    plant = Plant.draw(rng)
    run = run_time(plant.cycle, plant.production, plant.demand, plant.decay)
    setup_cost = plant.setup_cost()
    # Repairs last about as long as the stock does, and a shortage costs about as much as a setup.
    repair = (plant.cycle - run) * log_uniform(rng, 0.05, 3)
    lost_sale_cost = setup_cost / (plant.demand * repair) * log_uniform(rng, 0.1, 5)
    constant = pick(rng, 0.0, 1.0, rng.random(), rng.random())
    falling = backorder_share(rng, repair * log_uniform(rng, 0.3, 3))
    return plant.parameters(setup_cost * dear_setup(rng, plant)) | {
        "breakdown_rate": log_uniform(rng, 0.01, 2) / run * chance(rng, 0.92),
        "repair_cost": setup_cost * log_uniform(rng, 0.1, 10),
        "repair_time": _repair_time(rng, repair),
        "backorder_fraction": constant if chance(rng, 0.4) else falling,
        "backorder_cost": lost_sale_cost * rng.uniform(0.1, 1),
        "lost_sale_cost": lost_sale_cost,
    }


def _repair_time(rng, mean):
    shape, spread = log_uniform(rng, 0.5, 5), pick(rng, 1.0, rng.uniform(0.1, 1))
    return pick(
        rng,
        {"distribution": "exponential", "rate": 1 / mean},
        {"distribution": "uniform", "low": mean * (1 - spread), "high": mean * (1 + spread)},
        {"distribution": "gamma", "shape": shape, "scale": mean / shape},
        {"distribution": "weibull", "shape": shape, "scale": mean / gamma(1 + 1 / shape)},
    )
