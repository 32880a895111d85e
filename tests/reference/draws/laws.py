"""Stress instances of the single-item model."""

from dataclasses import replace

from .plant import Plant, chance, dear_setup, log_uniform, pick
from .shares import backorder_share


def single_item(rng):
    at_once = chance(rng, 0.5)
    plant = Plant.draw(rng, speed=1e9 if at_once else None)
    unit_cost = plant.price * chance(rng, 0.7)
    if not (unit_cost or plant.deterioration_cost):
        plant = replace(plant, deterioration_cost=plant.price)
    clock = f"t/{plant.cycle:.6g}"
    setup_cost = plant.setup_cost(unit_cost)
    parameters = plant.parameters(setup_cost * dear_setup(rng, plant)) | {"unit_cost": unit_cost}
    if at_once:
        del parameters["production_rate"]
    if plant.decay:
        parameters["deterioration_rate"] = _deterioration(rng, plant, clock)
    if chance(rng, 0.3):
        parameters["holding_cost"] = f"{plant.holding_cost:.6g}*(1 + {log_uniform(rng, 0.1, 3):.3f}*{clock})"

    trend = f"*(1 + {log_uniform(rng, 0.05, 1):.3f}*{clock})" if at_once and chance(rng, 0.25) else ""
    display = f" + {log_uniform(rng, 0.01, 1) / plant.cycle:.6g}*stock" if chance(rng, 0.3) else ""
    if trend or display:
        parameters["demand_rate"] = f"{plant.demand:.6g}{trend}{display}"
    if chance(rng, 0.6):
        parameters |= _shortages(rng, plant, unit_cost, 2 * setup_cost / (plant.demand * plant.cycle))
    return parameters


def _deterioration(rng, plant, clock):
    """A constant, linear, Weibull or delayed rate whose integral over the cycle is about the plant's."""
    rate, shape, start = plant.decay, log_uniform(rng, 0.3, 3), pick(rng, 0.0, rng.random())
    weibull = f"{rate * shape:.6g}*({clock})^({shape - 1:.3f})"
    linear = f"{rate * start:.6g} + {2 * rate * (1 - start):.6g}*{clock}"
    fresh = f"{plant.cycle * rng.uniform(0.1, 1.1):.6g}"
    delayed = pick(rng, f"{rate:.6g}*(t > {fresh})", f"{2 * rate / plant.cycle:.6g}*max(0, t - {fresh})")
    return pick(rng, rate, linear, weibull, weibull, delayed)


def _shortages(rng, plant, unit_cost, overhead):
    """`overhead` is about what setups and stock add to the cost of a unit."""
    shortage_cost = plant.carrying_cost(unit_cost) * log_uniform(rng, 0.5, 20)
    if chance(rng, 0.2):
        return {"shortage_cost": shortage_cost}
    unprofitable = chance(rng, 0.1)
    margin = overhead * (log_uniform(rng, 0.05, 0.4) if unprofitable else log_uniform(rng, 1, 10))
    patience = plant.cycle * (1 - plant.demand / plant.production) * log_uniform(rng, 0.03, 1)
    # With cheap lost sales, a rational share has its optimum at an astronomically long wait.
    falling = backorder_share(rng, patience, rational=not unprofitable)
    return {
        "shortage_cost": shortage_cost,
        "backorder_fraction": rng.uniform(0.3, 1) if chance(rng, 0.15) else falling,
        "lost_sale_cost": unit_cost + margin,
    }
