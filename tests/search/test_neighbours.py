"""Rules that tie each cycle to the next: equal lots, and limits on growth."""

import itertools

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy.optimize import brentq

import formulations as fm
from formulations.local.job import Job
from formulations.search.horizon import counts
from formulations.search.horizon.paths import Paths
from tests.reference.swaps.flows import Flows
from tests.reference.swaps.horizons import Horizon, Limit
from tests.search.plants import FIGURES, RATES, STEADY


def test_equal_lots_are_solved_once_for_their_number(monkeypatch):
    """Without decay, each start is where the sales reach a multiple of the lot."""
    figures = [40, 95, 33, 79, 87, 70, 21, 47, 54, 120, 35, 66] * 2
    reference, sold = Horizon({"demand_rate": figures, **RATES}), Flows(figures, 24).sold
    starts = [0, *(brentq(lambda t, k=k: sold(t) - k * sum(figures) / 8, 0, 24) for k in range(1, 8))]
    solves, solve = [], counts.solve_count
    monkeypatch.setattr(counts, "solve_count", lambda *given: solves.append(given) or solve(*given))
    problem = fm.TimeVarying(demand_rate=pd.Series(figures), **RATES).fix(cycles=8)
    plan = problem.with_constraint("equal", "lot_size[1:] == lot_size[:-1]").solve()
    assert (plan.cost, len(solves)) == (approx(reference.price({"start_time": starts})[0], rel=1e-8), 1)


def starts_of_equal_lots(decay, numbers):
    """For FIGURES, by interpolation. A lot is what its cycle sells, grown by the decay since the cycle's start."""
    times = np.linspace(21, 0, 21001)
    grown, kept = Flows(FIGURES, 21, None, decay).stock(0 * times, times)[0], np.exp(-decay * times)

    def back(lot, cycles):
        starts = [21]
        for _ in range(cycles):
            lots = (np.interp(-starts[0], -times, grown) - grown) * kept
            starts.insert(0, np.interp(lot, lots.clip(0), times))
        return lots[-1] - lot, [0, *starts[1:-1]]

    return [back(brentq(lambda lot, n=n: back(lot, n)[0], 1, 2000), n)[1] for n in numbers]


@pytest.mark.parametrize("longest", [21, 2.5])
def test_equal_lots_on_a_forecast_get_the_best_of_all_numbers(longest):
    """Their cost is jagged in the number, and so is the longest cycle."""
    plant = {"unit_cost": 6.88, "setup_cost": 15, "holding_cost": 0.254, "deterioration_rate": 0.0458}
    reference = Horizon({"demand_rate": FIGURES, **plant}, [Limit("cycle_time", "", "<=", longest)])
    priced = [reference.price({"start_time": starts}) for starts in starts_of_equal_lots(0.0458, range(8, 32))]
    problem = fm.TimeVarying(demand_rate=pd.Series(FIGURES), **plant).with_constraint(
        "life", f"cycle_time <= {longest}"
    )
    plan = problem.with_constraint("equal", "lot_size[1:] == lot_size[:-1]").solve()
    assert (plan.cost, plan.warnings) == (approx(min(cost for cost, miss in priced if miss <= 0), rel=1e-6), [])
    assert "shooting" in plan.search


def test_an_equal_lot_without_decay_waits_until_the_idle_days_are_over():
    """Each lot of 100 meets the equation at any time between the last day's demand and its own."""
    demand = pd.Series([100, 0, 100, 0, 0, 100, 100, 0, 100, 0, 0, 100])
    problem = fm.TimeVarying(demand_rate=demand, setup_cost=15, holding_cost=0.254)
    plan = problem.with_constraint("equal", "lot_size[1:] == lot_size[:-1]").solve()
    assert list(plan["start_time"]) == approx(np.flatnonzero(demand), abs=0.01)
    assert "ties each cycle to the next" in plan.warnings[0]


def test_equal_cycles_through_a_variable_draw_a_warning_only_under_rough_laws():
    def tied(problem):
        return problem.with_variable("period", 1, 12).with_constraint("equal", "cycle_time == period").solve()

    assert "Equations tie period" in tied(STEADY.with_parameters(demand_rate="10 + 8*sin(2*t)")).warnings[0]
    assert ((plan := tied(STEADY)).cost, plan.warnings) == (approx(240, rel=1e-8), [])


def test_the_network_for_neighbours_finds_the_cheapest_of_all_paths_on_its_grid():
    problem = STEADY.with_cost("steps", "sum(abs(lot_size[1:] - 2 * lot_size[:-1]))").fix(cycles=3)
    with np.errstate(all="ignore"):
        paths = Paths(Job.of(problem.spec, problem.cache), {})
    network, layout = paths.network, paths.rules.layout(3)
    nodes = np.array([(0, *inner, network.size) for inner in itertools.combinations(range(1, network.size), 2)])
    lots = 10 * np.diff(network.times[nodes])
    costs = (lots**2).sum(axis=1) / 20 + np.abs(lots[:, 1:] - 2 * lots[:, :-1]).sum(axis=1)
    assert network.total(layout) == approx(costs.min(), rel=1e-10)
    assert list(network.path(layout)) == list(network.best_nodes(layout, 5)[:, 0]) == list(nodes[costs.argmin()])


def test_lots_that_must_grow_are_a_geometric_series():
    """A lot Q of STEADY costs 20 + Q^2 / 20, so the lots are as nearly equal as the rule allows."""
    shares = [1.5 ** np.arange(n) / np.sum(1.5 ** np.arange(n)) for n in range(1, 12)]
    plan = STEADY.with_constraint("ramp", "lot_size[1:] >= 1.5 * lot_size[:-1]").solve()
    assert plan.cost == approx(min(np.sum(20 + (120 * each) ** 2 / 20) for each in shares), rel=1e-8)


def test_rules_on_neighbours_that_conflict_leave_one_cycle():
    ramped = STEADY.with_constraint("ramp", "lot_size[1:] >= 1.5 * lot_size[:-1]")
    assert ramped.with_constraint("calm", "lot_size[1:] <= 1.1 * lot_size[:-1]").solve().cost == approx(740, rel=1e-8)


@pytest.mark.parametrize(("cycles", "warned"), [(8, False), (21, True)])
def test_a_long_schedule_under_a_rule_on_neighbours_warns_of_fewer_valleys(cycles, warned):
    seasons = STEADY.with_parameters(demand_rate="10 + 2*sin(2*t)").fix(cycles=cycles)
    plan = seasons.with_constraint("calm", "lot_size[1:] <= 1.5 * lot_size[:-1]").solve()
    assert ["fewer valleys" in warning for warning in plan.warnings] == [True] * warned
