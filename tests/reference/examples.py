"""Parameters of the papers' examples and of a few plants whose optima are known."""

BAI = {
    "horizon": 1,
    "demand_rate": "100 + 150*t",
    "production_rate": "300 + 60*t",
    "unit_cost": "20 + 100*exp(-5*t)",
    "holding_cost": 50,
    "deterioration_cost": 10,
    "setup_cost": 200,
    "deterioration_rate": 0.09,
    "forgetting_rate": 0.9,
}
BAI_CONSTANT = BAI | {"demand_rate": 100, "production_rate": 350, "unit_cost": 120}
THREE_PEAKS = BAI | {
    "demand_rate": "10 + 600*exp(-400*(t-0.15)^2) + 500*exp(-400*(t-0.35)^2) + 400*exp(-400*(t-0.9)^2)",
    "production_rate": 1500,
    "unit_cost": 20,
    "setup_cost": 100,
    "forgetting_rate": 1,
}
SEASONAL = {
    "horizon": 365,
    "demand_rate": "40000 + 15000*sin(2*pi*t/365)",
    "production_rate": 120000,
    "unit_cost": "0.9 + 0.2*exp(-t/90)",
    "holding_cost": 0.0004,
    "deterioration_cost": 0.05,
    "setup_cost": 16000,
    "deterioration_rate": 0.002,
    "forgetting_rate": 0.95,
}

COLUMNS = (
    "name",
    "production_rate",
    "demand_rate",
    "deterioration_rate",
    "unit_cost",
    "deterioration_cost",
    "setup_cost",
    "holding_cost",
    "setup_time",
)


def _items(*rows):
    return {"items": [dict(zip(COLUMNS, row, strict=True)) for row in rows]}


def dairy(setup_factor=1):
    return _items(
        ("Yoghurt", 9000, 1400, 0.03, 0.8, 0.1, 420, 0.004, 0.12 * setup_factor),
        ("Crème fraîche", 5000, 600, 0.02, 1.9, 0.1, 510, 0.006, 0.2 * setup_factor),
        ("Kefir", 7000, 900, 0.045, 0.9, 0.15, 380, 0.004, 0.15 * setup_factor),
        ("Quark", 4000, 750, 0.025, 1.4, 0.1, 640, 0.005, 0.25 * setup_factor),
    )


NOBIL = _items(
    ("1", 2000, 1000, 0.01, 20, 7, 1000, 2, 0),
    ("2", 3000, 1500, 0.02, 18, 9, 1500, 3, 0),
    ("3", 4000, 2000, 0.03, 16, 8, 1300, 4, 0),
)
NEVER_STOP = {
    "production_rate": 1100,
    "demand_rate": 1000,
    "deterioration_rate": 0.9,
    "setup_cost": 500,
    "holding_cost": 0.1,
}

TSHINANGI = {
    "demand_rate": 25,
    "production_rate": [80, 55],
    "defect_fraction": [0.07, 0.14],
    "unit_cost": [21, 20],
    "setup_cost": 2700,
    "holding_cost": 0.5,
    "deterioration_rate": 0.002,
    "deterioration_cost": 18,
    "disposal_cost": 3,
    "shortage_cost": 5,
    "lost_fraction": 0.2,
    "lost_sale_cost": 11,
}
THREE_STATES = TSHINANGI | {
    "production_rate": [80, 65, 45],
    "defect_fraction": [0.07, 0.09, 0.16],
    "unit_cost": [21, 20.2, 20.5],
}

KRISHNAMOORTHI = {
    "production_rate": 5000,
    "demand_rate": 4500,
    "rate_multipliers": [1, 2, 3],
    "switch_fractions": [0.8, 0.9],
    "setup_cost": 100,
    "unit_cost": 100,
    "holding_cost": 10,
    "deterioration_rate": 0.01,
    "deterioration_cost": 100,
}

POURSOLTAN = {
    "production_rate": 10000,
    "demand_rate": 7500,
    "deterioration_rate": 0.2,
    "setup_cost": 50,
    "holding_cost": 1,
    "deterioration_cost": 5,
    "breakdown_rate": 0.2,
    "repair_cost": 200,
    "repair_time": {"distribution": "exponential", "rate": 2},
    "backorder_fraction": "exp(-5*wait)",
    "backorder_cost": 2,
    "lost_sale_cost": 3,
}
UNIFORM_REPAIR = POURSOLTAN | {
    "repair_time": {"distribution": "uniform", "low": 0, "high": 0.1},
    "backorder_fraction": 0.5,
}

SHELF = {"demand_rate": 600, "setup_cost": 250, "holding_cost": 0.5, "deterioration_cost": 1.5}
DISPLAY = SHELF | {
    "demand_rate": "600 + 0.1*stock",
    "deterioration_rate": 0.08,
    "shortage_cost": 2.5,
    "lost_sale_cost": 2,
    "backorder_fraction": "1 / (1 + 2*wait)",
}
