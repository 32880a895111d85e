"""Stress instances of the multi-state and three-level models."""

import numpy as np

from .plant import Plant, chance, dear_setup, log_uniform, pick


def multi_state(rng):
    plant, count = Plant.draw(rng), rng.integers(1, 5)
    surplus = (plant.production - plant.demand) * log_uniform(rng, 0.4, 2.5, count)
    defects = rng.uniform(0, 0.25, count) * chance(rng, 0.85)
    if chance(rng, 0.7):
        surplus, defects = np.sort(surplus)[::-1], np.sort(defects)
    setup_cost = plant.setup_cost(plant.price)
    # States compete only if their costs per good unit differ by about what setups and stock add to it.
    overhead = 2 * setup_cost / (plant.demand * plant.cycle)
    spread = min(overhead * log_uniform(rng, 0.02, 1), 0.3 * plant.price)
    disposal_cost = plant.price * rng.uniform(0, 0.3)
    good_cost = plant.price + spread * rng.uniform(-1, 1, count)
    lost_margin = pick(rng, *overhead * log_uniform(rng, 0.3, 5, 3), plant.price * rng.uniform(-0.5, 2))
    return plant.parameters(setup_cost * dear_setup(rng, plant)) | {
        "production_rate": (plant.demand + surplus) / (1 - defects),
        "defect_fraction": defects,
        "unit_cost": good_cost * (1 - defects) - disposal_cost * defects,
        "disposal_cost": disposal_cost,
        "shortage_cost": plant.carrying_cost(plant.price) * log_uniform(rng, 0.5, 30),
        "lost_fraction": rng.uniform(0, 0.7) * chance(rng, 0.75),
        "lost_sale_cost": plant.price + lost_margin,
    }


def three_level(rng):
    plant, count = Plant.draw(rng), rng.integers(1, 5)
    others = log_uniform(rng, 0.4, 4, count - 1)
    parameters = plant.parameters(plant.setup_cost() * dear_setup(rng, plant)) | {
        "rate_multipliers": pick(rng, np.arange(1, count + 1), [1, *others]),
        "unit_cost": plant.price * chance(rng, 0.7),
    }
    if count > 1 and chance(rng, 0.6):
        parameters["switch_fractions"] = np.cumsum(rng.dirichlet(np.full(count, 2)))[:-1]
    if chance(rng, 0.5):
        parameters["shortage_cost"] = plant.carrying_cost() * log_uniform(rng, 0.3, 30)
    return parameters
