"""Collocation's order of convergence, and the derivatives that are assembled from the kernels."""

import math

import casadi as ca
import numpy as np
import pytest

import formulations as fm
from formulations.collocation.fitting import Accuracy, Fit
from formulations.collocation.program import program_for
from formulations.collocation.transcription import mesh_numbers, start_of
from formulations.local import switches
from formulations.modelling import derivatives
from tests.internals import started
from tests.reference import examples


def integration_errors(scheme, degree, pieces):
    """Errors in the final stock and in its integral for I' = -600 - 1.5 I from 1000, against the closed form."""
    problem = fm.SingleItem(**examples.SHELF, deterioration_rate=1.5).fix(stocked_time=1, peak_stock=1000)
    formulation, point = started(problem)
    fit = Fit(formulation, point, Accuracy(scheme, degree, target=math.inf, pieces=pieces))
    final, held = (fit.point[formulation.slots[f"depletion_{name}"]][0] for name in ("final_stock", "total_held"))
    return np.abs([final - (1400 * math.exp(-1.5) - 400), held - (1400 * -math.expm1(-1.5) / 1.5 - 400)])


@pytest.mark.parametrize("degree", [1, 2, 3])
@pytest.mark.parametrize(("scheme", "lost_order"), [("legendre", 0), ("radau", 1)])
def test_states_and_costs_converge_at_the_order_of_the_scheme(scheme, lost_order, degree):
    orders = np.log2(integration_errors(scheme, degree, 8) / integration_errors(scheme, degree, 16))
    assert orders == pytest.approx(2 * degree - lost_order, abs=0.1)


@pytest.mark.parametrize(("collocation", "degree"), [("radau", 2), ("radau", 5), ("legendre", 2), ("legendre", 9)])
def test_the_mesh_is_refined_until_any_scheme_gives_the_optimum(collocation, degree):
    plan = fm.TimeVarying(**examples.BAI).solve(collocation=collocation, degree=degree)
    assert plan.cost == pytest.approx(8891.6001194, rel=1e-9)


@pytest.mark.parametrize(
    "problem",
    [
        fm.TimeVarying(**examples.BAI | {"demand_rate": "100 + 80*max(0, t - 0.3)"}).fix(cycles=3),
        fm.MultiState(**examples.TSHINANGI).with_variable("deterioration_rate").with_cost("top", "peak_stock^2"),
        fm.SingleItem(**examples.DISPLAY, production_rate=900),
    ],
    ids=["breaks", "switches", "laws"],
)
def test_assembled_derivatives_match_automatic_differentiation_of_the_whole(problem):
    fit = Fit(*started(problem), Accuracy(degree=2, target=math.inf, pieces=2))
    program, random = program_for(fit), np.random.default_rng(1)
    scale = np.abs(start_of(fit)) + 0.1
    held = np.r_[1.0, switches.select(fit.formulation, fit.point)]  # as a solver holds them
    fit.point[-len(held) :] = held
    inputs = program.inputs(fit.point, mesh_numbers(fit), scale, random.uniform(1, 2, program.rows), 3.0)
    at, weights = (
        start_of(fit) / scale + random.uniform(0, 0.01, program.size),
        random.normal(size=program.rows),
    )
    x = ca.SX.sym("x", program.size)
    f, g = program.nlp.expand()(x, ca.DM(inputs))
    whole = [
        ca.gradient(f, x),
        ca.jacobian(g, x),
        ca.triu(ca.hessian(0.7 * f + ca.dot(ca.DM(weights), g), x)[0]),
    ]
    assembled = (
        program.gradient(at, inputs)[1],
        program.jacobian(at, inputs)[1],
        program.hessian(at, inputs, 0.7, weights),
    )
    for ours, theirs in zip(assembled, ca.Function("whole", [x], whole)(at), strict=True):
        np.testing.assert_allclose(ours.full(), theirs.full(), rtol=1e-9, atol=1e-11 * np.abs(theirs.full()).max())


def test_a_shortage_that_lasts_a_hair_needs_no_finer_mesh():
    """The share of sales that is lost is then only rounding."""
    given = {"demand_rate": 1000, "setup_cost": 200, "holding_cost": 2, "shortage_cost": 6, "lost_sale_cost": 5}
    shop = fm.SingleItem(**given, backorder_fraction="1/(1 + 6*wait)").fix(stocked_time=0.4, waiting_time=4e-12)
    assert Fit(*started(shop), Accuracy()).elements == 2


def test_differentiating_hubs_apart_changes_nothing():
    x = ca.SX.sym("x", 500)
    rows = ca.vertcat(ca.sin(x) * x[7] ** 2 / x[300], ca.sumsqr(x))
    total, at = ca.sum1(rows), np.linspace(1, 2, 500)
    split = [derivatives.jacobian(rows, x, [7, 300]), derivatives.hessian(ca.gradient(total, x), x, [7, 300])]
    found = ca.Function("both", [x], [*split, ca.jacobian(rows, x), ca.hessian(total, x)[0]])(at)
    for ours, theirs in zip(found[:2], found[2:], strict=True):
        np.testing.assert_allclose(ours.full(), theirs.full(), rtol=1e-12, atol=1e-12)
