"""Stress instances of the common-cycle model."""

from dataclasses import replace

import numpy as np

from .plant import Plant, chance, dear_setup, log_uniform, pick


def common_cycle(rng):
    count, cycle = rng.integers(1, 9), log_uniform(rng, 0.01, 500)
    machine = pick(rng, *["slack"] * 5, *["long setups"] * 2, *["nearly full"] * 2, "overloaded")
    running, setting_up = {
        "slack": (rng.uniform(0.1, 0.8), rng.uniform(0, 0.15) * chance(rng, 0.7)),
        "long setups": (rng.uniform(0.1, 0.6), rng.uniform(0.5, 1.2)),
        "nearly full": (1 - log_uniform(rng, 1e-3, 0.1), log_uniform(rng, 1e-4, 0.02)),
        "overloaded": (rng.uniform(1.05, 1.8), rng.uniform(0, 0.3)),
    }[machine]
    loads = np.minimum(running * rng.dirichlet(np.full(count, 3)), 0.999)
    setup_times = setting_up * cycle * rng.dirichlet(np.full(count, 3))
    keeps, first = chance(rng, 0.15), Plant.draw(rng, cycle)
    items = []
    for i, (load, setup_time) in enumerate(zip(loads, setup_times, strict=True), start=1):
        plant = _beside(rng, first, keeps)
        # The speed at which the run, deterioration included, takes this share of the cycle.
        speed = 1 / load if machine == "overloaded" else _speed(load, cycle, plant.decay)
        plant = replace(plant, production=speed * plant.demand)
        unit_cost = plant.price * chance(rng, 0.85)
        setup_cost = plant.setup_cost(unit_cost) * log_uniform(rng, 0.3, 3) * dear_setup(rng, plant)
        item = plant.parameters(setup_cost) | {"unit_cost": unit_cost, "setup_time": setup_time}
        items.append({"name": f"item {i}", **item})
    return {"items": items}


def _beside(rng, first, keeps):
    """An item whose demand and price lie within a factor of ten of the first's."""
    plant = Plant.draw(rng, first.cycle)
    money = np.clip(first.price * log_uniform(rng, 0.1, 10), 0.01, 1e4) / plant.price
    return replace(
        plant,
        demand=np.clip(first.demand * log_uniform(rng, 0.1, 10), 0.1, 1e6),
        decay=0.0 if keeps else plant.decay,
        price=money * plant.price,
        holding_cost=money * plant.holding_cost,
        deterioration_cost=money * plant.deterioration_cost,
    )


def _speed(load, cycle, decay):
    return np.expm1(decay * cycle) / np.expm1(decay * cycle * load) if decay else 1 / load
