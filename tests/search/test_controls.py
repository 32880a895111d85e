"""Controls beside levels of stock, caps and fixed decisions."""

import numpy as np
import pytest
from pytest import approx
from scipy.optimize import minimize

import formulations as fm

SHOP = fm.DynamicPricing(demand_rate="200 - 4*price", min_price=10, max_price=49, setup_cost=150, holding_cost=0)


def test_a_charge_on_the_time_above_a_level():
    """Without a holding cost, sales run at one rate above the level and at another below it."""

    def cost(point):
        extra, above, below = point
        takings = extra * (50 - above / 4) + 50 * (50 - below / 4)
        return (150 + 40 * extra / above - takings) / (extra / above + 50 / below)

    shop = SHOP.with_cost("rent", "40*integral(stock > 50)/cycle_time").with_constraint("room", "peak_stock <= 80")
    best = minimize(cost, [30, 100, 100], bounds=[(0, 30), (4, 160), (4, 160)], tol=1e-14)
    assert shop.solve().cost == approx(best.fun, rel=1e-7)


def test_a_charge_on_the_stock_above_a_level():
    """Sales at each level of stock minimise (rent - takings - cost) / sales, so they grow as the root of the rent."""
    plan = SHOP.with_cost("rent", "20*integral(max(stock - 30, 0))/cycle_time").solve()
    nodes, weights = np.polynomial.legendre.leggauss(30)

    def excess(lot, cost):
        rents = 20 * (lot - 30) * (nodes + 1) / 2
        return 150 + 30 * (np.sqrt(-cost) - 50) + (lot - 30) * weights @ (np.sqrt(rents - cost) - 50) / 2

    least = minimize(lambda lot: excess(lot[0], plan.cost), [40], bounds=[(30, 200)], tol=1e-14).fun
    assert least == approx(0, abs=1e-6) and not plan.warnings


@pytest.fixture
def advertised():

    @fm.register
    class Advertised(fm.Model):
        name, Parameters = "advertised", fm.Parameters

        def exact(self, m, p):
            def rates(t, stock, goodwill, effort):
                return {"stock": -40 - goodwill, "goodwill": effort, "spent": effort**2}

            lot = m.variable("lot_size", positive=True)
            given = {"initial": {"stock": lot, "goodwill": 0}, "until": {"stock": 0}, "controls": {"effort": (0, 30)}}
            sale = m.phase("sale", rates, **given)
            m.cost("all", (37 - 10 * lot + sale.total["spent"]) / m.quantity("cycle_time", sale.end))

    return Advertised()


def test_a_control_is_freed_from_the_plan_and_not_from_its_start(advertised):
    """To sell x more by the time T takes an effort that falls to 0 in a line, and costs 3 x² / T³."""
    best = minimize(lambda t: (37 - 270 + 3 * (27 - 40 * t[0]) ** 2 / t[0] ** 3) / t[0], [0.66], tol=1e-14).fun
    capped = advertised.with_constraint("cap", "lot_size <= 27")
    for problem in capped.with_cost("credit", "2*integral(stock*(t > 0.8))/cycle_time"), advertised.fix(lot_size=27):
        plan = problem.solve()
        assert plan.cost == approx(best, rel=1e-7) and not plan.warnings
