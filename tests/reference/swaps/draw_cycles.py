"""Random `single-item` instances. Each function takes a generator and returns a reference."""

import numpy as np

from .decisions import Decisions
from .lots import Lots
from .numbers import between, short, wave
from .seasons import Seasons

SALES = "(lot_size - deteriorated) / cycle_time"
MISSES = ["abs(lot_size - {})", "abs({} - lot_size)", "max(lot_size - {}, 0)", "max({} - lot_size, 0)"]


def all_units(rng):
    item, cycle = _item(rng)
    breaks, cuts = _schedule(rng, item, cycle)
    price = " - ".join([str(item["unit_cost"]), *(f"{c}*(lot_size >= {b})" for b, c in zip(breaks, cuts, strict=True))])
    costs = {"production": f"({price}) * lot_size / cycle_time"}
    if rng.random() < 0.3:
        costs["holding"] = f"{short(item['holding_cost'] / item['unit_cost'])} * ({price}) * average_stock"
    return Lots(item | {"costs": costs}, breaks)


def incremental(rng):
    item, cycle = _item(rng)
    breaks, cuts = _schedule(rng, item, cycle, depth=3)
    signs = rng.choice(["-", "+"], len(breaks), p=[0.85, 0.15])  # a few breaks are surcharges
    terms = (f"{s} {c}*max(lot_size - {b}, 0)" for s, b, c in zip(signs, breaks, cuts, strict=True))
    paid = " ".join([f"{item['unit_cost']}*lot_size", *terms])
    return Lots(item | {"costs": {"production": f"({paid}) / cycle_time"}}, breaks)


def targets(rng):
    """A penalty for missing a lot size, which may be a root: on both sides of it, or on one."""
    item, cycle = _item(rng)
    usual = item["demand_rate"] * cycle
    lots, costs = sorted(short(usual * between(rng, 0.3, 3)) for _ in range(rng.integers(1, 3))), {}
    for number, lot in enumerate(lots):
        power, miss = rng.choice([0.3, 0.5, 0.5, 0.8, 1, 1.5]), rng.choice(MISSES).format(lot)
        costs[f"miss_{number}"] = (
            f"{short(item['setup_cost'] / cycle * between(rng, 0.05, 3) / lot**power)} * {miss}^{power}"
        )
    return Lots(item | {"costs": costs}, lots)


def freight(rng):
    """The trucks are counted by comparisons, or by an integer variable."""
    item, cycle = _item(rng)
    fleet = int(rng.integers(2, 13))
    load = short(item["demand_rate"] * cycle * between(rng, 0.8, 4) / fleet)
    full = [round(load * count, 9) for count in range(1, fleet + 1)]
    fee = short(item["setup_cost"] * between(rng, 0.03, 2))
    if rng.random() < 0.3:
        swaps = {
            "constants": {"truck": load},
            "variables": {"trucks": {"lower": 1, "upper": fleet, "integer": True}},
            "constraints": {"fleet": "lot_size <= truck * trucks"},
            "costs": {"freight": f"{fee} * trucks / cycle_time"},
        }
    else:
        later = rng.choice([1, between(rng, 0.75, 1)])  # each truck may cost less than the last
        fees = (f"{short(fee * later**count)}*(lot_size > {limit})" for count, limit in enumerate(full[:-1], 1))
        swaps = {
            "constraints": {"fleet": f"lot_size <= {full[-1]}"},
            "costs": {"freight": f"({' + '.join([str(fee), *fees])}) / cycle_time"},
        }
    return Lots(item | swaps, full, full[-1])


def pallets(rng):
    item, cycle = _item(rng)
    usual = between(rng, 0.6, 60)
    pallet = short(item["demand_rate"] * cycle / usual)
    most = [int(usual * between(rng, 0.6, 3)) + 2, 1000, 10**6, None][rng.choice(4, p=[0.4, 0.2, 0.2, 0.2])]
    costs, breaks = {"handling": f"{short(item['setup_cost'] * between(rng, 0.01, 1) / usual)}*pallets/cycle_time"}, []
    if rng.random() < 0.3:
        breaks = [pallet * (int(usual * between(rng, 1, 4)) + 1.5)]
        rebate = short(item["holding_cost"] * cycle * between(rng, 0.05, 1))
        costs["rebate"] = f"-{rebate} * (lot_size >= {breaks[0]:.7g}) * lot_size / cycle_time"
    swaps = {
        "constants": {"pallet": pallet},
        "variables": {"pallets": {"lower": 1, "integer": True} | ({"upper": most} if most else {})},
        "constraints": {"whole_pallets": "lot_size == pallet * pallets"},
        "costs": costs,
    }
    return Lots(item | swaps, breaks, pallet * (most or np.inf))


def seasonal(rng):
    item, cycle = _item(rng)
    period = short(cycle * between(rng, 0.05, 5))
    return Seasons(_varied(rng, item, lambda level: wave(rng, level, period)), cycle, period)


def stepped(rng):
    item, cycle = _item(rng)
    steps = []

    def staircase(level):
        times = sorted({short(cycle * between(rng, 0.15, 4)) for _ in range(rng.integers(1, 5))})
        levels = [level, *(level * between(rng, 0.3, 3) for _ in times)]
        steps.extend(times)
        rises = (f"{rise:+.5g}*(t > {time})" for rise, time in zip(np.diff(levels), times, strict=True))
        return " ".join([str(level), *rises]), max(levels)

    return Seasons(_varied(rng, item, staircase), cycle, steps=steps)


def pricing(rng):
    item, cycle = _item(rng, production=0)
    demand, cost = item["demand_rate"], item["unit_cost"]
    usual, power = short(cost * between(rng, 1.3, 3)), between(rng, 1.4, 4)
    upper = [short(usual * between(rng, 0.9, 3)), short(cost * between(rng, 100, 1e5)), None][rng.integers(3)]
    laws = {
        "elastic": f"{demand} * (price/{usual})^-{power}",
        "exponential": f"{demand} * exp({power} * (1 - price/{usual}))",
        "S-shaped": f"{2 * demand} / (1 + exp({short(4 * power)} * (price/{usual} - 1)))",
        "two markets": f"{demand} / (1 + exp(12 * (price/{usual} - 1)))"
        f" + {short(demand * between(rng, 0.05, 0.4))} / (1 + exp(12 * (price/{short(power * usual)} - 1)))",
        "linear": f"{demand} * (2 - price/{usual})",
    }
    shape = rng.choice(list(laws))
    upper = short(1.98 * usual) if shape == "linear" else upper
    item |= {
        "demand_rate": laws[shape],
        "variables": {"price": {"lower": cost} | ({"upper": upper} if upper else {})},
        "costs": {"revenue": f"-price * {SALES}"},
    }
    ranges = {"price": np.geomspace(cost, min(upper or np.inf, 50 * cost), 80)}
    if "deterioration_rate" in item and "shortage_cost" not in item and rng.random() < 0.5:
        ranges["spend"] = _preserve(rng, item, cycle)
    return Decisions(item, cycle, ranges, _impatience(rng, item, cycle))


def preservation(rng):
    item, cycle = _item(rng, production=0, decay=1)
    item |= {"variables": {}, "costs": {}}
    if rng.random() < 0.5:
        item["costs"]["revenue"] = f"-{short(item['unit_cost'] * between(rng, 1.5, 3))} * {SALES}"
    ranges = {"spend": _preserve(rng, item, cycle)}
    return Decisions(item, cycle, ranges, _impatience(rng, item, cycle))


def _item(rng, production=0.4, decay=0.6, shortage=0.35):
    """An item at constant rates, and its classical cycle. The keywords are the chance of each feature."""
    demand, cost, cycle = between(rng, 20, 50000), between(rng, 0.5, 200), between(rng, 0.03, 10)
    holding = short(cost * between(rng, 0.01, 0.2) / cycle)
    item = {"demand_rate": demand, "unit_cost": cost, "holding_cost": holding}
    if rng.random() < production:
        item["production_rate"] = short(demand * between(rng, 1.3, 8))
    if rng.random() < decay:
        item["deterioration_rate"] = short(between(rng, 0.005, 0.2) / cycle)
    carrying = holding + cost * item.get("deterioration_rate", 0)
    if rng.random() < shortage:
        item["shortage_cost"] = short(carrying * between(rng, 0.7, 10))
    idle = 1 - demand / item.get("production_rate", np.inf)
    return item | {"setup_cost": short(carrying * demand * idle * cycle**2 / 2)}, cycle


def _schedule(rng, item, cycle, depth=1):
    """Breaks, some a hair apart, and cuts in price that are about worth the stock that they call for."""
    lot, count = item["demand_rate"] * cycle, rng.integers(2, 9)
    breaks = np.sort([lot * between(rng, 0.3, 12) for _ in range(count)])
    for index in np.flatnonzero(rng.random(count - 1) < 0.25):
        breaks[index + 1] = breaks[index] * (1 + between(rng, 0.002, 0.05))
    breaks = np.unique([short(each) for each in breaks])
    worth = item["setup_cost"] / lot * np.maximum(np.diff(breaks, prepend=0) / lot, 0.1)
    cuts = depth * worth * [between(rng, 0.15, 2.5) for _ in breaks]
    cuts *= min(1, 0.6 * item["unit_cost"] / cuts.sum())
    return breaks.tolist(), [short(cut) for cut in cuts]


def _varied(rng, item, vary):
    """`vary(level)` gives a law and its highest value. Production keeps its margin over the highest demand."""
    names = [name for name in ("demand_rate", "holding_cost", "deterioration_rate") if name in item]
    for name in [name for name in names if rng.random() < (0.8 if name == "demand_rate" else 0.35)] or names[:1]:
        level = item[name]
        item[name], highest = vary(level)
        if name == "demand_rate" and "production_rate" in item:
            item["production_rate"] = short(item["production_rate"] * highest / level)
    return item


def _preserve(rng, item, cycle):
    """Add the variable `spend`, whose effect costs about what it saves. Returns the values worth trying."""
    rate, running = item["deterioration_rate"], 2 * item["setup_cost"] / cycle
    saving = running * (1 - np.sqrt(item["holding_cost"] / (item["holding_cost"] + item["unit_cost"] * rate)))
    middle = short(saving * between(rng, 0.15, 1.2))
    effects = [
        f"1/(1 + exp((spend - {middle})/{short(middle / between(rng, 3, 25))}))",
        f"1/(1 + (spend/{middle})^{rng.integers(2, 7)})",
        f"exp(-spend/{middle})",
    ]
    growth = f" + {short(rate / cycle * between(rng, 0.1, 1))}*t" if rng.random() < 0.4 else ""
    item["deterioration_rate"] = f"({rate}{growth}) * {effects[rng.choice(3, p=[0.5, 0.3, 0.2])]}"
    upper = [short(middle * between(rng, 1, 5)), short(middle * between(rng, 100, 1e4)), None][rng.integers(3)]
    item["variables"]["spend"] = {"lower": 0} | ({"upper": upper} if upper else {})
    item["costs"]["preservation"] = "spend"
    return np.linspace(0, min(upper or np.inf, 20 * middle), 60 if "price" in item["variables"] else 200)


def _impatience(rng, item, cycle):
    if "shortage_cost" not in item or rng.random() < 0.4:
        return 0.0
    impatience = short(between(rng, 0.1, 3) / cycle)
    item["backorder_fraction"] = f"1/(1 + {impatience}*wait)"
    item["lost_sale_cost"] = short(item["unit_cost"] * between(rng, 1.2, 2))
    return impatience
