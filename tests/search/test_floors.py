"""Controls that must keep a state from falling below 0."""

import numpy as np
import pytest
from pytest import approx
from scipy.integrate import quad
from scipy.optimize import brentq

import formulations as fm


@pytest.fixture
def plant():

    @fm.register
    class Plant(fm.Model):
        name = "plant"

        class Parameters(fm.Parameters):
            demand_rate: fm.LawOfTime
            opening: fm.NonNegative = 0.0
            top: fm.Positive | None = None
            length: fm.Positive = 4.0

        def exact(self, m, p):
            def making(t, stock, rate):
                return {"stock": rate - p.demand_rate(t), "spent": 0.1 * rate**2 + 2 * stock}

            run = m.phase("run", making, duration=p.length, initial={"stock": p.opening}, controls={"rate": (0, p.top)})
            m.cost("all", run.total["spent"] / p.length)

    return Plant


def test_opening_stock_is_used_up_and_then_production_chases_demand(plant):
    """The rate rises by 10 a day, and meets demand after 2 days, just as the 20 units are gone."""
    plan = plant(demand_rate=30, opening=20).solve()
    cost = quad(lambda t: 0.1 * (10 + 10 * t) ** 2 + 2 * 5 * (2 - t) ** 2, 0, 2)[0] + 2 * 0.1 * 30**2
    assert (plan.cost, plan.warnings) == (approx(cost / 4, rel=1e-8), [])


def test_a_stock_that_is_0_throughout_passes_its_check(plant):
    """Demand never rises fast enough for stock to pay, and no cubic follows it exactly."""
    plan = plant(demand_rate="30 + 5*sin(t)").solve()
    assert plan.cost == approx(quad(lambda t: 0.1 * (30 + 5 * np.sin(t)) ** 2, 0, 4)[0] / 4, rel=1e-8)
    assert plan.trajectory()["stock"].max() < 1e-4


def test_a_free_length_where_every_constant_rate_overshoots_or_runs_short(plant):
    """Production chases demand, until the cost of the moment has risen to the mean."""

    def mean(length):
        return (20 + quad(lambda t: 0.1 * (30 - 6 * t + 2 * t**2) ** 2, 0, length)[0]) / length

    best = brentq(lambda length: 0.1 * (30 - 6 * length + 2 * length**2) ** 2 - mean(length), 2, 4)
    cyclic = plant(demand_rate="30 - 6*t + 2*t^2").with_variable("length", 0.5, 4).with_cost("setup", "20/length")
    assert cyclic.solve().cost == approx(mean(best), rel=1e-8)


def test_too_slow_a_plant_has_no_plan(plant):
    """It could make the 120 units in time for the end, but not the first day's 60."""
    with pytest.raises(fm.InfeasibleError):
        plant(demand_rate="20 + 40*(t < 1)", top=50).solve()


def test_a_state_that_cannot_fall_through_0_gets_no_floor():
    shop = {"demand_rate": "200 - 4*price", "min_price": 10, "max_price": 49, "setup_cost": 150, "holding_cost": 2}
    model = fm.DynamicPricing(**shop, shortage_cost=5).to_pyomo()
    assert model.epq_origin.variant.pieces.knots and not model.epq_origin.variant.pieces.floors
