"""Plans that the tests of display and output share. Each is solved once."""

from functools import cache
from unittest.mock import patch

import pandas as pd

import formulations as fm
from formulations.api.catalogue import MODELS
from tests.reference import examples

AWKWARD = (
    "=1+1",
    "+1",
    "@x",
    "007",
    "<b>x</b>",
    "[red]x",
    "$x^$",
    "_low",
    "酸奶",
    "a\x1b[2J\nb",
    "long " * 30,
)
DEMAND = (40.0, 55.0, 30.0, 60.0, 45.0, 50.0)


def plant(names):
    count = len(names)
    rates = {
        "production_rate": 2000.0 * count,
        "setup_cost": 100.0,
        "holding_cost": 1.0,
        "setup_time": 0.05 / count,
    }
    return fm.CommonCycle(items=[{"name": name, "demand_rate": 500.0 + i, **rates} for i, name in enumerate(names)])


def forecast(demand, **more):
    return fm.TimeVarying(demand_rate=demand, production_rate=300, setup_cost=20, holding_cost=0.2, **more)


class Ripening(fm.Model):
    """A user's model: two states, a revenue, and no `held`."""

    name = "display-ripening"

    class Parameters(fm.Parameters):
        demand: fm.Positive

    def exact(self, m, p):
        def rates(t, green, ripe):
            return {"green": -p.demand - green, "ripe": green - ripe / 2, "held": green + ripe}

        length, lot = m.variable("length", guess=1, positive=True), m.variable("lot", guess=10)
        phase = m.phase("selling", rates, duration=length, initial={"green": lot, "ripe": 0})
        m.balance("sold_out", phase.final["green"] == 0)
        m.cost("running", (10 + phase.total["held"]) / length)
        m.cost("revenue", -3 * p.demand)


with patch.dict(MODELS):  # other tests must not meet it in the catalogue
    OwnProblem = fm.register(Ripening)

PROBLEMS = {
    "bai": lambda: fm.TimeVarying(**examples.BAI),
    "tank": lambda: fm.TimeVarying(**examples.BAI).with_constraint("tank", "peak_stock <= 11"),
    "dairy": lambda: fm.CommonCycle(**examples.dairy()),
    "overloaded": lambda: fm.CommonCycle(form="published", **examples.NOBIL),
    "states": lambda: fm.MultiState(**examples.TSHINANGI),
    "levels": lambda: fm.ThreeLevel(**examples.KRISHNAMOORTHI, shortage_cost=10),
    "breakdown": lambda: fm.Breakdown(**examples.UNIFORM_REPAIR),
    "eoq": lambda: fm.SingleItem(demand_rate=1300, setup_cost=8, holding_cost=0.225),
    "awkward": lambda: plant(AWKWARD),
    "many": lambda: plant([f"item {number}" for number in range(120)]),
    "dated": lambda: forecast(pd.Series(DEMAND, pd.date_range("2025-03-01", periods=len(DEMAND)))),
    "own": lambda: OwnProblem(demand=10),
}


@cache
def solved(name):
    return PROBLEMS[name]().solve()
