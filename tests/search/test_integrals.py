"""Users' integrals over the cycles of a horizon, such as a charge on the stock above a level."""

import itertools

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import formulations as fm
from formulations.search.horizon.integrals import Inside
from formulations.search.horizon.rules import Rules
from tests.reference.swaps.flows import Flows
from tests.reference.swaps.horizons import Horizon
from tests.search.plants import FIGURES, LUMPY, RATES, STEADY


@pytest.mark.parametrize(
    ("integrand", "per_cycle"),
    [
        ("2 * max(stock - 9, 0)", lambda peak: 0.15 * max(peak - 9, 0) ** 2),
        ("5 * (stock > 9)", lambda peak: 0.75 * max(peak - 9, 0)),
        ("demand * (stock > 9)", lambda peak: 1.5 * max(peak - 9, 0)),
        ("2 * max(stock - 10, 0)", lambda peak: 0.15 * max(peak - 10, 0) ** 2),  # at n = 8, every peak is at the level
    ],
)
def test_a_charge_on_stock_above_a_level(integrand, per_cycle):
    """Stock rises at 20 and falls at 10, to a peak of 80 / n."""
    best = min(20 * n + 480 / n + n * per_cycle(80 / n) for n in range(1, 20))
    plan = STEADY.with_parameters(production_rate=30).with_cost("overflow", f"sum(integral({integrand}))").solve()
    assert (plan.cost, plan.warnings) == (approx(best, rel=1e-7), [])
    assert "without" not in plan.search


def test_an_opening_stock_reads_the_first_cycles_entries_in_an_integral():
    """The stock of 20 is gone at the first start, so it is never overdue. A lot for T days is, by 5 (T - 1)^2."""
    problem = STEADY.with_parameters(opening_stock=20)
    plan = problem.with_cost("interest", "sum(integral(stock * (t > start_time + 1)))").solve()
    assert plan.cost == approx(20 + min(20 * n + 500 / n + 5 * n * (10 / n - 1) ** 2 for n in range(1, 10)), rel=1e-8)


def test_a_charge_only_on_days_with_demand():
    """Each lot is charged for what it holds on the open days of its cycle."""
    flows, shop = Flows(FIGURES, len(FIGURES), None, 0.0458), LUMPY.with_parameters(production_rate=None)
    plan = shop.with_cost("guard", "sum(integral(0.2 * stock * (demand > 0)))").solve()
    held = sum(
        flows.stock(np.clip(day, start, end), end)[2] - flows.stock(np.clip(day + 1, start, end), end)[2]
        for start, end in itertools.pairwise([*plan["start_time"], len(FIGURES)])
        for day in np.flatnonzero(FIGURES)
    )
    assert plan.costs["guard"] == approx(0.2 * held, rel=1e-6)


def test_a_step_in_an_integrand_draws_a_warning_on_a_forecast():
    shop = fm.TimeVarying(demand_rate=pd.Series([80, 0, 120, 40]), setup_cost=30, holding_cost=0.5)
    assert "An integrand jumps" in shop.with_cost("rent", "20 * sum(integral(stock > 50))").solve().warnings[0]
    assert not shop.with_cost("overflow", "sum(integral(max(stock - 50, 0)))").solve().warnings


@pytest.mark.parametrize(
    ("integrand", "expected", "error"),
    [
        ("demand * (t > 1)", 1200 - 100, 1e-6),
        ("stock * (t > 20.5) * (t < 20.51)", 0.01 * 400, 1e-3),  # on a day without demand, as the next two are
        ("-2 * stock * exp(-((t - 20.5) / 1e-4)^2)", -2e-4 * np.pi**0.5 * 400, 1e-3),
        ("max(stock - 300, 0) * (abs(t - 20.5) < 0.1) / 4", 0.2 * 100 / 4, 1e-3),
    ],
)
def test_the_paths_miss_no_day_and_no_window_in_a_long_cycle(integrand, expected, error):
    problem = fm.TimeVarying(
        demand_rate=pd.Series([100, 0, 700, *[0] * 26, 400, *[0] * 18]), setup_cost=1, holding_cost=1
    )
    spec = problem.with_cost("mine", f"sum(integral({integrand}))").spec
    formula = spec.model.cycle_formula(spec.numbers_at({}), spec.form)
    formula.price(times := formula.grid(16), np.array([0]), np.array([1]), False)
    rules = Rules(spec, {}, [], [], None, Inside.of(formula, times))
    rules.layout(1)
    (integral,) = rules.integrals.values()
    assert integral.over(times[:1], times[-1:], {}) == approx([expected], rel=error)


@pytest.mark.parametrize("shortage_cost", [None, 1e6])
def test_a_revenue_leaves_the_best_schedule_as_it_is(shortage_cost):
    best = Horizon({"demand_rate": FIGURES, **RATES, "deterioration_rate": 0.0458}).optimise()
    plan = LUMPY.with_parameters(shortage_cost=shortage_cost).with_cost("sales", "-900 * sum(integral(demand))").solve()
    assert (plan.cost + 900 * sum(FIGURES), plan.warnings) == (approx(best.cost, rel=1e-6), [])


def test_a_revenue_beside_a_rule_that_a_shortage_must_heed():
    """A cycle of 12 / n stocks 5 units for half a day, and owes for the rest."""
    shop = STEADY.with_parameters(shortage_cost=3).with_constraint("shelf", "peak_stock <= 5")
    best = min(n * (20 + 5 * 0.5**2 + 15 * (12 / n - 0.5) ** 2) for n in range(1, 20))
    assert shop.with_cost("sales", "-8 * sum(integral(demand))").solve().cost == approx(best - 8 * 120, rel=1e-7)


def test_a_second_integral_is_carried_for_every_number_of_cycles():
    """The first one's symbols are done with by then, and new ones may take their addresses."""
    problem = STEADY.with_cost("sales", "-8 * sum(integral(demand))")
    spec = problem.with_cost("rent", "sum(integral(max(stock - 9, 0)))").spec
    for cycles in range(1, 40):
        rules = Rules(spec.but(fixed={"cycles": cycles}), {}, [], [], None, Inside(["stock", "demand"], ["demand"]))
        assert [len(terms) for terms in rules.layout(cycles).cycles] == [2] * cycles


def test_a_scan_prices_integrals_that_read_a_lot_with_its_backlog():
    """A lot of 150 earns credit for half a day, by when its run is over. Smaller lots cost at least 106."""
    shop = fm.SingleItem(demand_rate=100, production_rate=400, setup_cost=50, holding_cost=1, shortage_cost=3)
    shop = shop.with_cost("fee", "(lot_size >= 150) * integral(demand * max(0.4 - t, 0)) / cycle_time")
    plan = shop.with_cost("interest", "2 * integral(stock * (t > (lot_size >= 150) * 0.5)) / cycle_time").solve()
    lasts = np.linspace(0.5, 1.5, 100_001)
    per_cycle = 50 + 8 + 37.5 * lasts**2 + 3 * 37.5 * (1.5 - lasts) ** 2 + 100 * (lasts - 0.5) ** 2
    assert (plan.cost, plan.warnings) == (approx(per_cycle.min() / 1.5, rel=1e-7), [])
