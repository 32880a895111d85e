"""What keeps large problems fast must not change their answers."""

import casadi as ca
import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy.optimize import minimize_scalar

import formulations as fm
from formulations.collocation.program import program_for
from formulations.modelling.compiled import Compiled
from formulations.modelling.forecast import Forecast
from formulations.modelling.tape import NUMERIC
from tests.reference.swaps.horizons import Horizon

COUNT = 120
DEMAND = np.linspace(50, 150, COUNT)
ITEMS = fm.CommonCycle(production_rate=1e5, demand_rate=DEMAND, setup_cost=40, holding_cost=2)
PEAKS = DEMAND * (1 - DEMAND / 1e5)  # for each unit of the cycle


def test_numpy_and_casadi_agree_on_every_operation_even_at_zero_infinity_and_nan():
    x, special = ca.SX.sym("x", 2), [0, 1, -1, 0.5, -2.5, 3, 1e300, np.inf, -np.inf, np.nan]
    points = np.array(np.meshgrid(special, special)).reshape(2, -1).T
    for code, operation in NUMERIC.items():
        binary = getattr(operation, "nin", 1 + (code not in (ca.OP_TWICE, ca.OP_NOT))) == 2
        function = Compiled(x, ca.SX.binary(code, x[0], x[1]) if binary else ca.SX.unary(code, x[0]))
        np.testing.assert_allclose(function(np.tile(points, (4, 1)))[:100], function(points), 1e-14, err_msg=str(code))


def test_many_points_read_a_forecast_as_its_figures_say():
    figures, t = (40.0, 0.0, 33.0, 79.0), ca.SX.sym("t")
    nodes, weights = np.polynomial.legendre.leggauss(300)
    rates = Compiled(t, Forecast(figures).rate(t).sx)((np.arange(4)[:, None] + (nodes + 1) / 2).reshape(-1, 1))
    assert rates.reshape(4, -1) @ weights / 2 == approx(figures)


def nonzeros(problem):
    program = program_for(problem.optimum.fit)
    return program.hessian.nnz_out(0) + len(program.pattern[0])


@pytest.mark.parametrize("method", ["ipopt", "pyomo"])
def test_a_power_of_a_long_sum_keeps_the_derivatives_sparse(method):
    stored, plain = ITEMS.with_cost("storage", "5 * sum(peak_stock)^0.8"), ITEMS.with_parameters()
    best = minimize_scalar(lambda t: 40 * COUNT / t + PEAKS.sum() * t + 5 * (PEAKS.sum() * t) ** 0.8, bounds=(0.01, 9))
    assert stored.solve(method).cost == approx(best.fun, rel=1e-9)
    plain.solve(method)
    assert nonzeros(stored) < nonzeros(plain) + COUNT**2 / 10  # a dense Hessian would add five times that


def test_a_fee_on_a_long_sum_keeps_the_derivatives_sparse():
    charged = ITEMS.with_cost("storage", "0.5 * sum(peak_stock) * (sum(peak_stock) > 100)")
    plain = ITEMS.with_parameters()
    assert charged.solve().cost == approx(2 * np.sqrt(40 * COUNT * 1.5 * PEAKS.sum()), rel=1e-9)
    plain.solve()
    assert nonzeros(charged) < nonzeros(plain) + COUNT**2 / 10


def test_a_long_sum_may_limit_each_of_its_entries():
    limited = ITEMS.with_constraint("share", "peak_stock <= 0.01 * sum(peak_stock) + 10")
    assert limited.solve()["cycle_time"] == approx(10 / (PEAKS.max() - 0.01 * PEAKS.sum()))
    assert nonzeros(limited) < COUNT**2


def test_a_forecast_with_many_cycles_is_no_dearer_than_a_brute_force_search():
    figures = (100 * np.random.default_rng(1).uniform(0.3, 1.7, 56)).round()
    rates = {"production_rate": 900, "setup_cost": 25, "holding_cost": 0.1, "deterioration_rate": 0.03, "unit_cost": 1}
    best = Horizon({"demand_rate": figures.tolist(), **rates}).optimise()
    plan = fm.TimeVarying(demand_rate=pd.Series(figures), **rates).solve()
    assert plan["cycles"] > 20
    assert best.cost * (1 - 1e-4) < plan.cost < best.cost * (1 + 1e-8)
