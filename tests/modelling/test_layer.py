"""The pieces of the modelling layer, each against a closed form or SciPy."""

from dataclasses import replace
from math import cosh, exp, expm1, inf, log, sqrt, tanh
from unittest.mock import patch

import numpy as np
import pyomo.environ as pyo
import pytest
from pytest import approx
from scipy.integrate import quad
from scipy.optimize import minimize_scalar

import formulations as fm
from formulations.api.catalogue import MODELS
from formulations.solvers.interface import Status

EOQ = {"demand_rate": 600, "setup_cost": 250, "holding_cost": 2}
ITEMS = {"demand_rate": [100, 300], "production_rate": 1000, "setup_cost": 50, "holding_cost": [1, 2]}


def least(cost, low, high):
    return minimize_scalar(cost, bounds=(low, high), options={"xatol": 1e-12}).fun


def model(exact, **declared):
    """A problem class from its mathematics. Each keyword is a parameter's type, or in `members`, the class's."""
    members = declared.pop("members", {})
    parameters = type("Parameters", (fm.Parameters,), {"__annotations__": declared, "__module__": __name__})
    with patch.dict(MODELS):
        return fm.register(
            type("Mine", (fm.Model,), {"name": "mine", "Parameters": parameters, "exact": exact, **members})
        )


def until_empty(self, m, p):
    lot = m.variable("lot_size", positive=True)
    sale = m.phase("sale", lambda t, stock: {"stock": -p.d}, initial={"stock": lot}, until={"stock": 0})
    m.cost("all", (p.k + p.h * sale.total["stock"]) / sale.duration)


@pytest.mark.parametrize(("d", "k", "h"), [(600, 250, 2), (1e-6, 1e9, 1e3), (1e9, 1e-3, 1e-9), (1e-5, 1e-5, 1e-12)])
def test_no_guess_in_any_units(d, k, h):
    plan = model(until_empty, d=fm.Positive, k=fm.NonNegative, h=fm.Positive)(d=d, k=k, h=h).solve()
    assert (plan.cost, plan["lot_size"]) == (approx(sqrt(2 * d * k * h), rel=1e-8), approx(sqrt(2 * d * k / h), 1e-5))


def test_a_variable_without_a_guess_that_runs_to_zero_has_no_optimum():
    with pytest.raises(fm.UnboundedError):
        model(until_empty, d=fm.Positive, k=fm.NonNegative, h=fm.Positive)(d=600, k=0, h=2).solve()


def test_constant_multiples_of_an_entry_share_its_integral():
    def exact(self, m, p):
        demand, price = np.array([100.0, 300.0]), np.array([1.0, 2.0])
        cycle, lot = m.variable("cycle_time", positive=True), m.variable("lot_size", size=2)

        def rates(t, stock):
            multiples = {"holding": price * stock, "taxed": stock * cycle, "aged": t * stock, "squared": stock * stock}
            return {"stock": -demand, "held": stock, **multiples}

        sale = m.phase("sale", rates, duration=cycle, initial={"stock": lot})
        m.balance("empty", sale.final["stock"] == 0)
        m.cost("all", (p.k + fm.math.sum(sale.total["holding"])) / cycle)
        for name in ("taxed", "aged", "squared"):
            m.quantity(name, sale.total[name])

    problem, cycle, demand = model(exact, k=fm.Positive)(k=50), sqrt(2 * 50 / 700), np.array([100, 300])
    plan, exported = problem.solve(), problem.to_pyomo()
    assert plan.cost == approx(sqrt(2 * 50 * 700), rel=1e-9)
    assert np.array([plan[name] for name in ("taxed", "aged", "squared")]) == approx(
        cycle**3 * np.array([demand / 2, demand / 6, demand**2 / 3]), rel=1e-6
    )
    kinds = [exported.component(f"sale_total_{name}").ctype for name in ("held", "holding", "taxed", "aged")]
    assert kinds == [pyo.Var, pyo.Expression, pyo.Expression, pyo.Var]


@pytest.mark.parametrize("capacity", [100, 1000])
def test_a_dearer_store_above_a_capacity(capacity):
    def cost(lot):
        return 250 * 600 / lot + (2 * lot**2 + 3 * max(lot**2 - capacity**2, 0)) / (2 * lot)

    problem = fm.SingleItem(**EOQ | {"holding_cost": f"2 + 3 * (stock > {capacity})"})
    assert problem.solve().cost == approx(least(cost, 1, 2000), rel=1e-8)


def test_demand_that_jumps_at_a_level_of_stock():
    def cost(lot):
        cycle, held = 100 / 600 + (lot - 100) / 650, (100**2 / 600 + (lot**2 - 100**2) / 650) / 2
        return (250 + 2 * held) / cycle

    plan = fm.SingleItem(**EOQ | {"demand_rate": "600 + 50 * (stock > 100)"}).solve()
    assert plan.cost == approx(least(cost, 100, 2000), rel=1e-8)


def test_a_power_of_stock_with_weibull_deterioration():
    given = {"demand_rate": "100*stock^0.3", "deterioration_rate": "0.3*1.5*t^0.5", "deterioration_cost": 1}
    plan = fm.SingleItem(**given, setup_cost=250, holding_cost=0.5).solve()
    assert (plan.cost, plan["end_stock"]) == (approx(393.32413023, rel=1e-7), 0)


@pytest.mark.parametrize(("schedule", "cost"), [("tiers", 978.6), ("incremental", None)])
def test_price_schedules(schedule, cost):
    def incremental(lot):
        paid = 0.75 * lot - 0.03 * max(lot - 400, 0) - 0.04 * max(lot - 800, 0)
        return (8 + paid) * 1300 / lot + 0.3 * paid / 2

    problem = fm.SingleItem(demand_rate=1300, setup_cost=8, holding_cost=0)
    problem = problem.with_cost("production", "price * (1300 + 0.3 * average_stock)")  # before `price` is declared
    plan = problem.with_quantity("price", f"{schedule}(lot_size, [400, 800], [0.75, 0.72, 0.68])").solve()
    assert plan.cost == approx(cost or min(least(incremental, *span) for span in [(1, 400), (400, 800), (800, 5e3)]))


def test_an_integral_has_an_entry_for_each_item():
    plan = fm.CommonCycle(**ITEMS, quantities={"sold": "integral(demand)", "squares": "integral(stock^2)"}).solve()
    assert plan["sold"] == approx(np.array([100, 300]) * plan["cycle_time"])
    assert plan["squares"] == approx(plan["peak_stock"] ** 2 * plan["cycle_time"] / 3)


def test_an_integral_has_an_entry_for_each_cycle():
    """It doubles the holding cost, so n equal cycles cost 250 n + 4 D H² / 2n."""
    plan = fm.TimeVarying(**EOQ, horizon=3, costs={"interest": "2 * sum(integral(stock))"}).solve()
    assert plan.cost == approx(min(250 * n + 2 * 600 * 9 / n for n in range(1, 20)), rel=1e-8)


def test_an_integral_as_a_function():
    problem = fm.SingleItem(**EOQ).with_cost("rent", lambda q: fm.math.integral(lambda stock: stock) / q.cycle_time)
    assert problem.solve().cost == approx(sqrt(2 * 250 * 600 * 3), rel=1e-8)


def test_discounting_a_repeating_cycle():
    def cost(cycle):
        held = quad(lambda t: 600 * (cycle - t) * exp(-0.3 * t), 0, cycle)[0]
        return 0.3 * (250 + 5 * 600 * cycle + 2 * held) / -expm1(-0.3 * cycle)

    assert fm.SingleItem(**EOQ, unit_cost=5, discount_rate=0.3).solve().cost == approx(least(cost, 0.01, 3), rel=1e-8)
    assert fm.SingleItem(**EOQ, discount_rate=0).solve().cost == approx(sqrt(2 * 250 * 600 * 2), rel=1e-8)


def test_discounting_over_a_horizon():
    given = EOQ | {"deterioration_rate": 0.2, "unit_cost": 5, "holding_cost": 1.75, "discount_rate": 0.2}
    problem = fm.TimeVarying(**given, horizon=10, constraints={"equal": "cycle_time == horizon / cycles"})
    assert problem.solve().cost == approx(17771.915806, rel=1e-7)


@pytest.mark.parametrize("production_rate", [None, 1500])
def test_backorders_over_a_horizon(production_rate):
    """Under constant rates, the cycles are equal, and each is the textbook's."""
    per_square = 600 * (1 - 600 / (production_rate or inf)) * 2 * 6 / (2 + 6) / 2
    plan = fm.TimeVarying(**EOQ, horizon=3, shortage_cost=6, production_rate=production_rate).solve()
    assert plan.cost == approx(min(250 * n + per_square * 9 / n for n in range(1, 20)), rel=1e-8)


@pytest.mark.parametrize("shortage_cost", [None, 6])
def test_the_first_cycle_starts_when_opening_stock_is_gone(shortage_cost):
    per_square = 600 * (1.5 if shortage_cost else 2) / 2
    plan = fm.TimeVarying(**EOQ, horizon=3, opening_stock=300, shortage_cost=shortage_cost).solve()
    assert plan["start_time"][0] == approx(0.5)
    assert plan.cost == approx(150 + min(250 * n + per_square * 2.5**2 / n for n in range(1, 20)), rel=1e-8)


def test_the_first_lot_waits_for_late_demand():
    problem = fm.TimeVarying(**EOQ | {"demand_rate": "600 * (t > 2)"}, horizon=2.5)
    assert (problem.solve().cost, problem.solve()["start_time"]) == (approx(250 + 150), approx([2]))
    assert problem.with_constraint("now", "start_time <= 1").solve().cost == approx(250 + 150 + 2 * 300)


def test_the_first_lot_comes_early_if_it_is_cheaper_then():
    plan = fm.TimeVarying(**EOQ | {"demand_rate": "600 * (t > 2)"}, horizon=2.5, unit_cost="1 + 2*t^2").solve()
    assert plan["start_time"] == approx([0.5], rel=1e-5)
    assert plan.cost == approx(250 + 150 + 300 * (1.5 + 2 * 1.5), rel=1e-8)


def regulator(self, m, p):
    def rates(t, x, u):
        return {"x": u, "loss": x**2 + u**2}

    steer = m.phase("steer", rates, duration=2, initial={"x": p.first}, signed="x", controls={"u": (-p.most, p.most)})
    m.quantity("last", steer.final["x"])
    m.cost("loss", steer.total["loss"])


@pytest.fixture(scope="module")
def steered():
    return model(regulator, first=float, most=fm.Positive)(first=-3, most=100)


def test_a_control_of_a_signed_state(steered):
    plan = steered.solve()
    assert (plan.cost, plan["last"]) == (approx(9 * tanh(2), rel=1e-8), approx(-3 / cosh(2), rel=1e-4))
    path = plan.trajectory()
    assert path["u"].to_numpy() == approx(3 * np.sinh(2 - path["time"]) / cosh(2), abs=2e-3)
    assert "controls     u" in repr(steered)


def test_a_control_whose_bound_binds_for_a_while(steered):
    def cost(leaves):
        return quad(lambda t: (3 - 2 * t) ** 2 + 4, 0, leaves)[0] + (3 - 2 * leaves) ** 2 * tanh(2 - leaves)

    leaves = minimize_scalar(lambda s: abs((3 - 2 * s) * tanh(2 - s) - 2), bounds=(0, 1), options={"xatol": 1e-12}).x
    assert steered.with_parameters(most=2).solve().cost == approx(cost(leaves), rel=1e-7)


@pytest.mark.parametrize("switch", [0.01, 0.51, 0.985])
def test_a_switch_beside_a_knot(switch):
    def exact(self, m, p):
        run = m.phase("run", lambda t, u: {"loss": 1 + (t - switch) * u}, duration=1, controls={"u": (0, 1)})
        m.cost("loss", run.total["loss"])

    assert model(exact)().solve().cost == approx(1 - switch**2 / 2, rel=2e-8)


@pytest.mark.parametrize(
    ("change", "entry", "words"),
    [
        ({}, "stok", "Did you mean 'stock'"),
        ({"until": 0}, "stock", "until={'stock': 0}"),
        ({"rates": lambda t, level: {"stock": -1}}, "stock", r"\(t, stock\)"),
        ({"controls": {"u": 3}}, "stock", "its bounds"),
    ],
)
def test_a_mistake_in_a_model_is_named(change, entry, words):
    def exact(self, m, p):
        stated = {"rates": lambda t, stock: {"stock": -1}, "until": {"stock": 0}} | change
        m.phase("sale", initial={"stock": 1}, **stated)
        m.accounts().accrue("holding", entry)

    with pytest.raises(fm.InputError, match=words):
        model(exact)().solve()


def test_an_integral_may_read_a_control(steered):
    plan = steered.with_cost("effort", "3 * integral(u^2)").solve()
    assert plan.cost == approx(9 * 2 * tanh(1), rel=1e-8)


def test_controls_go_to_pyomo_and_back(steered):
    exported = steered.to_pyomo()
    assert fm.plan_from_pyomo(exported).cost == approx(9 * tanh(2), rel=1e-6)
    exported.arrive = pyo.Constraint(expr=exported.last >= 0)
    assert fm.solve_pyomo(exported).cost == approx(9 / tanh(2), rel=1e-7)
    exported.steer_control_u[0].fix(1)
    with pytest.raises(fm.InputError, match="changes with the mesh"):
        fm.solve_pyomo(exported)


def test_a_control_in_each_cycle_of_a_timeline():
    """Each cycle steers x from 1 for the cost tanh of its length, and pays for its length squared."""

    def exact(self, m, p):
        cycles = m.timeline(p.horizon)
        limits = {"start": cycles.start, "end": cycles.end, "initial": {"x": 1}, "controls": {"u": (-5, 5)}}
        steer = m.phase("steer", lambda t, x, u: {"x": u, "loss": x**2 + u**2}, **limits)
        m.cost("loss", fm.math.sum(steer.total["loss"] + (cycles.end - cycles.start) ** 2 + cycles.used))

    plan = model(exact, horizon=fm.Positive, members={"chooses_cycles": True})(horizon=4).solve()
    assert plan.cost == approx(min(n * (tanh(4 / n) + (4 / n) ** 2 + 1) for n in range(1, 9)), rel=1e-7)


def test_an_expectation_of_plain_algebra():
    """The newsvendor under exponential demand orders mean * log(price / cost)."""

    def exact(self, m, p):
        lot = m.variable("lot_size")
        m.cost("net", 2 * lot - 5 * m.expectation(p.asked, lambda asked: fm.math.min(asked, lot)))

    plan = model(exact, asked=fm.Distribution)(asked={"distribution": "exponential", "rate": 0.01}).solve()
    assert plan.cost == approx(200 * log(2.5) - 300, rel=1e-8)


def test_scenarios_are_no_part_of_a_plan():
    assert fm.load("data/screening.toml").solve().columns() == {}


def test_profit_is_shown_while_the_cost_keeps_its_sign():
    plan = fm.SingleItem(**EOQ, costs={"revenue": -5000}, objective="profit").solve()
    assert plan.profit == -plan.cost == approx(5000 - sqrt(2 * 250 * 600 * 2))
    assert plan.to_dict()["profit"] == plan.profit
    assert "4225.40\n" in str(plan)
    assert "-4225" not in str(plan)


def test_a_name_that_is_never_declared_is_an_error():
    problem = fm.SingleItem(**EOQ).with_constraint("cap", "lot_size <= room")
    assert problem.with_constant("room", 100).solve()["lot_size"] == approx(100)
    with pytest.raises(fm.InputError, match="room"):
        problem.solve()


def test_a_constant_keeps_the_name_of_a_newer_parameter():
    problem = fm.SingleItem(**EOQ, constants={"growth_rate": 3, "discount_rate": 4}, costs={"x": "growth_rate"})
    assert problem.solve().cost == approx(3 + sqrt(2 * 250 * 600 * 2))


@pytest.fixture
def filling():
    """The cost is the integral of (I - 10)² + u², with I' = u from 0."""
    targets = {"target_stock": 10, "target_rate": 0, "stock_weight": 1, "rate_weight": 1}
    return fm.ProductionControl(horizon=4, demand_rate=0, **targets)


def test_a_control_holds_a_state_at_its_cap(filling):
    """10 - I is 4 cosh(s - t) until the cap is met at s, with cosh s = 2.5, and then stays at 4."""
    met = np.arccosh(2.5)
    plan = filling.with_constraint("cap", "peak_stock <= 6").solve()
    assert plan.cost == approx(8 * np.sinh(2 * met) + 16 * (4 - met), rel=1e-7)
    assert plan["peak_stock"] == approx(6, rel=1e-8) and not plan.warnings


@pytest.mark.parametrize(
    ("stock", "rate", "more"),
    [(20, 25, {}), (20, 25, {"max_rate": 25}), (0, "25 + t", {}), (20, 25, {"opening_stock": 20.01})],
)
def test_a_control_that_meets_its_targets_or_nearly(stock, rate, more):
    """From a stock that is off by d, the least cost is d² tanh(T)."""
    given = {"opening_stock": stock, "target_stock": stock, "demand_rate": rate, "target_rate": rate} | more
    plan = fm.ProductionControl(horizon=6, stock_weight=1, rate_weight=1, **given).solve()
    assert plan.cost == approx((given["opening_stock"] - stock) ** 2 * np.tanh(6), rel=1e-6, abs=1e-15)
    assert not plan.warnings


def test_controls_that_the_solver_cannot_free_are_an_error(filling):
    def failing(job, plan, shares):
        return replace(plan, status=Status.FAILED)

    with (
        patch("formulations.search.controls.refinement.solved_on", failing),
        pytest.raises(fm.SolverError, match=r"once the controls could vary.* a control of its own"),
    ):
        filling.solve()
