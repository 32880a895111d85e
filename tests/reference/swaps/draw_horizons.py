"""Random instances over a horizon. Each function takes a generator and returns a reference."""

import numpy as np

from .horizons import INTEGRANDS, Charged, Discounted, Horizon, Limit, Targeted
from .numbers import between, short, wave
from .tallies import KINDS, Counted
from .timetables import Timetable


def slices(rng):
    plant, cycle, lot = _forecast(rng)
    least = Limit("lot_size", rng.choice(["[:-1]", "[1:]"], p=[0.8, 0.2]).item(), ">=", _odd(rng, lot, 0.9, 1.7))
    most = Limit("lot_size", rng.choice(["[1:]", "[:-1]"], p=[0.8, 0.2]).item(), "<=", _odd(rng, lot, 0.7, 1.2))
    life = Limit("cycle_time", "[1:]", "<=", _odd(rng, cycle, 0.7, 1.2))
    return Horizon(plant, [[least, most, life][rng.choice(3, p=[0.5, 0.4, 0.1])]])


def two_limits(rng):
    plant, cycle, lot = _forecast(rng)
    least = Limit("lot_size", rng.choice(["", "[:-1]"]).item(), ">=", _odd(rng, lot, 0.7, 1.2))
    life = Limit("cycle_time", "", "<=", _odd(rng, cycle, 1.1, 1.8))
    most = Limit("lot_size", rng.choice(["", "[1:]"]).item(), "<=", _odd(rng, least.bound, 1.15, 1.7))
    return Horizon(plant, [least, life if rng.random() < 0.6 else most])


def gaps(rng):
    plant, cycle, _ = _forecast(rng)
    return Horizon(plant, [Limit("idle_time", "[:-1]", ">=", _odd(rng, cycle, 0.7, 1.6))])


def neighbours(rng):
    plant, _, _ = _forecast(rng)
    return Horizon(plant, growth=between(rng, 1.02, 1.4))


def capped_neighbours(rng):
    """A limit on growth, with a cap on each cycle's length or lot. Together they may leave little room."""
    plant, cycle, lot = _forecast(rng)
    life = Limit("cycle_time", "", "<=", _odd(rng, cycle, 1.1, 1.8))
    most = Limit("lot_size", "", "<=", _odd(rng, lot, 0.8, 1.4))
    return Horizon(plant, [life if rng.random() < 0.6 else most], growth=between(rng, 1.02, 1.4))


def long_forecasts(rng):
    """Two to four months of days, with a limit that binds in long chains of cycles."""
    plant, cycle, lot = _forecast(rng, int(rng.integers(60, 130)), rng.uniform(2.5, 5))
    most = Limit("lot_size", rng.choice(["", "[1:]"]).item(), "<=", _odd(rng, lot, 0.65, 1))
    life = Limit("cycle_time", "", "<=", _odd(rng, cycle, 0.75, 1.1))
    least = Limit("lot_size", "[:-1]", ">=", _odd(rng, lot, 1.1, 1.7))
    return Horizon(plant, [[most, life, least][rng.choice(3, p=[0.6, 0.25, 0.15])]])


def charges(rng):
    """A charge on the stock above a level, on the time above it, or on the stock that is held past a delay."""
    if rng.random() < 0.6:
        plant, cycle, lot = _forecast(rng)
        plant.pop("production_rate", None)
    else:
        plant, end, cycles = _season(rng, production=0)
        cycle = end / cycles
        lot = 2 * plant["setup_cost"] / plant["holding_cost"] / cycle / 1.5
    kind, rate = rng.choice(list(INTEGRANDS)).item(), plant["holding_cost"] * between(rng, 0.5, 4)
    level = _odd(rng, cycle if kind == "interest" else lot, 0.3, 0.9)
    return Charged(plant, kind, short(rate * lot / 4 if kind == "rent" else rate), level)


def target_lots(rng):
    plant, lot = _either(rng)
    target, power = _odd(rng, lot, 0.6, 1.6), rng.choice([0.5, 0.5, 0.8, 1]).item()
    return Targeted(plant, short(plant["setup_cost"] * between(rng, 0.05, 1.5) / target**power), target, power)


def lot_breaks(rng):
    plant, lot = _either(rng)
    return Discounted(plant, short(plant["setup_cost"] * between(rng, 0.05, 1) / lot), _odd(rng, lot, 0.8, 2))


def counts(rng):
    """So many lots or cycles past a level, or so many starts in a window."""
    plant, cycle, lot = _backordered(rng, production=0.5)
    del plant["shortage_cost"]
    end, kind = plant.get("horizon") or len(plant["demand_rate"]), rng.choice(list(KINDS)).item()
    count = 1 if kind == "one large lot" else int(rng.integers(1, 4))
    if kind.endswith("window"):
        length = min(
            cycle * (count + 1) * rng.uniform(*((0.05, 0.5) if kind == "busy window" else (1, 1.5))), 0.7 * end
        )
        first = short((end - length) * rng.uniform(0.1, 0.9))
        return Counted(
            plant, kind, count - (kind == "quiet window") * int(rng.integers(2)), first, short(first + length)
        )
    level = _odd(rng, cycle if kind == "few short cycles" else lot, *((0.6, 1) if kind == "few large lots" else (1, 2)))
    return Counted(plant, kind, count, level)


def free_horizon(rng):
    """Nothing rewards a longer horizon, or a cost pulls it towards its upper bound or towards a target."""
    plant, end, cycles = _season(rng, production=0.5)
    lower, upper = short(end * between(rng, 0.3, 0.8)), end
    rate = 2 * plant["setup_cost"] * cycles / end  # about what a unit of time costs
    plant |= {"horizon": rng.choice([lower, upper]).item(), "variables": {"horizon": {"lower": lower, "upper": upper}}}
    del plant["unit_cost"]
    pulls = [
        {},
        {"forgone": f"{short(rate * between(rng, 0.7, 1.4))} * ({upper} - horizon)"},
        {"off_target": f"{short(rate / end * between(rng, 1, 20))} * (horizon - {upper})^2"},
    ]
    return Horizon(plant | {"costs": pulls[rng.choice(3, p=[0.2, 0.4, 0.4])]})


def own_backorders(rng):
    plant, _, _ = _season(rng, production=1)
    plant["shortage_cost"] = short(plant["holding_cost"] * between(rng, 1, 10))
    return Horizon(plant, model="waiting-customers")


def priced_backorders(rng):
    """A price that swings within a cycle, so that there are several good times for a lot to arrive."""
    plant, cycle, _ = _backordered(rng, production=0)
    plant["unit_cost"], _ = wave(rng, plant["unit_cost"], short(cycle * between(rng, 0.3, 3)), deepest=0.25)
    return Horizon(plant)


def timetables(rng):
    """Fixed start times, with some of: a price that swings, a charge in each cycle, and a spend that cuts holding."""
    plant, cycle, lot = _backordered(rng, production=0.4)
    end = plant.get("horizon") or len(plant["demand_rate"])
    lengths = rng.uniform(0.4, 1.6, max(round(end / cycle), 2))
    starts = [short(start) for start in end * (np.cumsum(lengths) - lengths) / lengths.sum()]
    fee, level = short(plant["setup_cost"] * between(rng, 0.05, 1)), _odd(rng, lot, 0.1, 0.6)
    charges = [
        None,
        f"{fee}*(max_backlog > {level})",
        f"{fee}*(max_backlog < {level})",
        f"{fee}*min(max_backlog/{level}, 1)",
    ]
    if not (charge := charges[rng.integers(4)]) or rng.random() < 0.4:
        plant["unit_cost"], _ = wave(rng, plant["unit_cost"], short(cycle * between(rng, 0.3, 3)), deepest=0.25)
    if rng.random() < 0.3:
        middle = short(plant["setup_cost"] * len(starts) * between(rng, 0.05, 0.5))
        plant["holding_cost"] = f"{plant['holding_cost']}*(1 - 0.7/(1 + exp(8 - 8*spend/{middle})))"
        plant["variables"] = {"spend": {"lower": 0, "upper": short(4 * middle)}}
    return Timetable(plant, starts, charge)


def own_purchases(rng):
    plant, end, cycles = _season(rng, production=0)
    if rng.random() < 0.6:
        plant["unit_cost"], _ = wave(rng, plant["unit_cost"], short(end / between(rng, 0.7, 5)), deepest=0.25)
    if rng.random() < 0.4:
        plant["forgetting_rate"] = between(rng, 0.88, 0.99)
    limits = [Limit("cycle_time", "", "<=", _odd(rng, end / cycles, 1, 1.5))] if rng.random() < 0.25 else []
    return Horizon(plant, limits, model="purchases")


def _backordered(rng, production):
    """A plant with a forecast or a season and a shortage cost, and about its classical cycle and lot."""
    if rng.random() < 0.5:
        plant, cycle, lot = _forecast(rng)
        if rng.random() >= production:
            plant.pop("production_rate", None)
    else:
        plant, end, cycles = _season(rng, production)
        cycle = end / cycles
        lot = 2 * plant["setup_cost"] / plant["holding_cost"] / cycle / 1.5
    return plant | {"shortage_cost": short(plant["holding_cost"] * between(rng, 0.7, 6))}, cycle, lot


def _either(rng):
    """A plant with a forecast or a season, and about its classical lot."""
    if rng.random() < 0.5:
        plant, _, lot = _forecast(rng)
        return plant, lot
    plant, end, cycles = _season(rng, production=0.5)
    return plant, 2 * plant["setup_cost"] / plant["holding_cost"] / (end / cycles) / 1.5


def _forecast(rng, periods=None, cycle=None):
    """A plant with a lumpy forecast that has days of zero, and its classical cycle and lot."""
    periods = periods or int(between(rng, 10, 41))
    figures = np.ceil(between(rng, 30, 300) * rng.lognormal(0, rng.uniform(0.3, 0.8), periods))
    figures[rng.permutation(periods)[: int(periods * rng.uniform(0.1, 0.5))]] = 0
    cycle = cycle or between(rng, max(2, periods / 10), max(3.5, periods / 4))
    plant = _plant(rng, figures.mean(), 1.9 * figures.max(), cycle, production=0.55)
    return plant | {"demand_rate": figures.tolist()}, cycle, figures.mean() * cycle


def _season(rng, production):
    """A plant with seasonal or growing demand, its horizon, and its classical number of cycles."""
    end, level, cycles = between(rng, 0.5, 400), between(rng, 20, 5000), between(rng, 2, 9)
    demand, highest = wave(rng, level, short(end / between(rng, 0.8, 6)), deepest=0.97)
    if rng.random() < 0.15:
        demand, highest = f"{short(2 * level / end)}*t", 2 * level
    plant = _plant(rng, level, highest, end / cycles, production)
    return plant | {"horizon": end, "demand_rate": demand}, end, cycles


def _plant(rng, demand, highest, cycle, production):
    cost = between(rng, 1, 50)
    plant = {"unit_cost": cost, "holding_cost": short(cost * between(rng, 0.03, 0.25) / cycle)}
    if rng.random() < production:
        plant["production_rate"] = short(highest * between(rng, 1.1, 4))
    if rng.random() < 0.75:
        plant["deterioration_rate"] = short(between(rng, 0.02, 0.25) / cycle)
    carrying = plant["holding_cost"] + cost * plant.get("deterioration_rate", 0)
    idle = 1 - demand / plant.get("production_rate", np.inf)
    return plant | {"setup_cost": short(carrying * demand * idle * cycle**2 / 2)}


def _odd(rng, usual, low, high):
    """A bound that is not whole. On a sum of whole figures, a rule's last digit could move a run by a day."""
    bound = short(usual * between(rng, low, high))
    return bound if bound % 1 else bound + 0.25
