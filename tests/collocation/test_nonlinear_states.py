"""States whose rates are far from linear."""

import pytest
from pytest import approx
from scipy.integrate import quad, solve_ivp
from scipy.optimize import brentq

import formulations as fm
from formulations.api import catalogue


@pytest.fixture
def line(monkeypatch):
    """Makes the problem of a run at `making(p, stock, crew)`, and of the time that its stock then lasts."""
    monkeypatch.setattr(catalogue, "MODELS", dict(catalogue.MODELS))

    def problem(making, selling, **given):
        class Line(fm.Model):
            name = "line"

            class Parameters(fm.Parameters):
                power: fm.Positive = 1.0

            def exact(self, m, p):
                length, first = m.variable("run_time", positive=True), {"stock": 0, "crew": 0}
                run = m.phase("run", lambda t, **x: making(p, **x), initial=first, duration=length, kind="run")
                left = {"stock": m.quantity("peak_stock", run.final["stock"])}
                sale = m.phase("sale", lambda t, stock: selling(p, stock), after=run, initial=left, until={"stock": 0})
                m.cost("all", (240 + 10 * length + 0.2 * m.total("stock")) / m.quantity("cycle_time", sale.end))

        return fm.register(Line)(**given)

    return problem


def test_experience_grows_along_a_learning_curve(line):
    """Wright's curve: x' = 16 (1 + x)^0.15 has (1 + x)^0.85 = 1 + 13.6 t."""

    def making(p, stock, crew):
        return {"stock": 16 * (1 + crew) ** p.power - 12, "crew": 16 * (1 + crew) ** p.power}

    plan = line(making, lambda p, stock: {"stock": -12}, power=0.15).fix(run_time=6.72).solve()
    assert plan["peak_stock"] == approx((1 + 13.6 * 6.72) ** (1 / 0.85) - 1 - 12 * 6.72, rel=1e-9)


def test_a_power_of_stock_may_be_a_parameter(line):
    def selling(p, stock):
        return {"stock": -30 * fm.math.positive(stock) ** p.power}

    plan = line(lambda p, stock, crew: {"stock": 500, "crew": 0}, selling, power=0.7).fix(run_time=0.1).solve()
    assert plan["cycle_time"] == approx(0.1 + 50**0.3 / (30 * 0.3), rel=1e-9)


def test_the_best_run_lasts_until_a_tiring_crew_has_let_the_stock_run_out(line):
    """The cost has a valley at a short run, rises, and falls again to where the plans end."""

    def making(p, stock, crew):
        return {"stock": 20 - 22.4 * crew - 0.01 * stock, "crew": 0.1 * (1 - crew)}

    def rates(t, x):
        return *making(None, *x[:2]).values(), x[0]

    course = solve_ivp(rates, (0, 100), [0, 0, 0], rtol=1e-12, atol=1e-12, dense_output=True).sol
    end = brentq(lambda t: course(t)[0], 20, 100)
    plan = line(making, lambda p, stock: {"stock": -12 - 0.01 * stock}).solve()
    assert plan.cost == approx((240 + 10 * end + 0.2 * course(end)[2]) / end, rel=1e-8)


def test_a_long_run_levels_off_where_a_power_of_stock_sells_all_that_is_made():
    shop = fm.SingleItem(
        production_rate=500, demand_rate="30*stock^0.8", deterioration_rate=0.1, setup_cost=100, holding_cost=2
    )
    level = brentq(lambda stock: 500 - 30 * stock**0.8 - 0.1 * stock, 1, 100, xtol=1e-13)
    lasts = quad(lambda root: 5 / (30 + 0.1 * root), 0, level**0.2)[0]
    plan = shop.fix(build_time=16.6).solve()
    assert (plan["peak_stock"], plan["cycle_time"]) == (approx(level, rel=1e-8), approx(16.6 + lasts, rel=1e-9))
