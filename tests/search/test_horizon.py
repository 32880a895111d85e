"""Shortest paths carry users' rules, and the plan says where they cannot."""

import itertools
from dataclasses import replace
from types import SimpleNamespace
from unittest.mock import patch

import numpy as np
import pytest
from pytest import approx
from scipy.integrate import quad
from scipy.optimize import brentq

import formulations as fm
from formulations.local import descent
from formulations.local.job import Job
from formulations.search.horizon import counts
from formulations.search.horizon.corridor import Corridor
from formulations.search.horizon.paths import Paths
from formulations.search.horizon.rules import Rules
from formulations.solvers.clock import Clock
from formulations.solvers.interface import Status
from tests.reference import examples
from tests.reference.swaps.horizons import Horizon, Limit
from tests.search.plants import FIGURES, LUMPY, RATES, STEADY


@pytest.mark.parametrize(
    ("rule", "limit"),
    [
        ("lot_size[:-1] >= 215", Limit("lot_size", "[:-1]", ">=", 215)),
        ("start_time[1:] - stop_time[:-1] >= 4.5", Limit("idle_time", "[:-1]", ">=", 4.5)),
    ],
)
def test_a_rule_on_a_slice_gives_the_brute_force_optimum(rule, limit):
    best = Horizon({"demand_rate": FIGURES, **RATES, "deterioration_rate": 0.0458}, (limit,)).optimise()
    plan = LUMPY.with_constraint("rule", rule).solve()
    assert (plan.cost, plan.warnings) == (approx(best.cost, rel=1e-7), [])


@pytest.mark.parametrize("cycles", [6, 13, 30, 70])
@pytest.mark.parametrize(
    ("rule", "on", "pair"),
    [
        ("lot_size <= 5", slice(None), False),
        ("lot_size[1:-2] <= 5", slice(1, -2), False),
        ("lot_size[::2] <= 5", slice(None, None, 2), False),
        ("lot_size[::12] <= 5", slice(None, None, 12), False),
        ("lot_size[:12] <= 5", slice(12), False),
        ("lot_size[12:] <= 5", slice(12, None), False),
        ("lot_size[-20:] <= 5", slice(-20, None), False),
        ("start_time[1:] - stop_time[:-1] >= 1", slice(None, -1), False),
        ("lot_size[1:] <= 2*lot_size[:-1]", slice(1, None), True),
        ("sum(lot_size) <= 5", slice(0), False),
    ],
)
def test_each_row_of_a_rule_lands_on_its_cycle(rule, on, pair, cycles):
    rules = Rules(STEADY.with_constraint("rule", rule).spec, {}, ["lot_size", "stop_time"], [], None)
    layout = rules.layout(cycles)
    assert [at for at, terms in enumerate(layout.cycles) if terms] == list(range(cycles)[on])
    assert (layout.pairs, bool(rules.left_out)) == (pair, rule.startswith("sum"))


@pytest.mark.parametrize(
    ("rule", "cycles"), [("cycles >= 100", 100), ("abs(cycles - 9) >= 7", 16), ("lot_size <= 1.5", 80)]
)
def test_a_rule_may_need_many_more_cycles(rule, cycles):
    assert STEADY.with_constraint("rule", rule).solve().cost == approx(20 * cycles + 720 / cycles, rel=1e-8)


@pytest.mark.parametrize(
    "rebate",
    [
        lambda n: -1500 * (n >= 70) - 1000 * (n >= 110),
        lambda n: -2500 * np.exp(-((n - 100) ** 2) / 200),
        lambda n: -500 * (n >= 70),
    ],
    ids=["two steps", "smooth", "too small"],
)
def test_a_rebate_may_start_at_many_more_cycles(rebate):
    least = min(20 * n + 720 / n + rebate(n) for n in range(1, 2001))
    assert STEADY.with_cost("rebate", lambda q: rebate(q.cycles)).solve().cost == approx(least, rel=1e-8)


def test_a_plan_that_finer_cells_do_not_find_draws_a_warning(monkeypatch):
    monkeypatch.setattr(Corridor, "split", lambda *_: SimpleNamespace(feasible=False))
    plan = LUMPY.with_constraint("rule", "lot_size[:-1] >= 215").fix(cycles=3).solve()
    assert "too little room" in plan.warnings[0]


def test_equal_cycles_on_a_forecast_are_ranked_by_the_paths():
    reference = Horizon({"demand_rate": FIGURES, **RATES, "deterioration_rate": 0.0458})
    best = min(
        reference.price({"start_time": np.linspace(0, len(FIGURES), n, endpoint=False)})[0] for n in range(1, 15)
    )
    plan = LUMPY.with_constraint("equal", "cycle_time == horizon / cycles").solve()
    assert (plan.cost, plan.warnings) == (approx(best, rel=1e-7), [])


def test_a_total_of_the_lots_past_a_break_is_met_with_a_warning():
    plan = fm.TimeVarying(**examples.BAI).with_constraint("big", "sum(lot_size * (lot_size >= 40)) >= 120").solve()
    assert plan["lot_size"] @ (plan["lot_size"] >= 40) >= 120 * (1 - 1e-8)
    assert "a cheaper plan may exist" in plan.warnings[0]


def test_a_price_break_on_each_lot_moves_the_whole_schedule():
    steep = STEADY.with_cost("rebate", "-sum(3 * lot_size * (lot_size >= 55))").solve()
    rest = min(
        20 * (big + small) + (big * 55**2 + (120 - 55 * big) ** 2 / small) / 20 - 165 * big
        for big in (1, 2)
        for small in range(1, 9)
    )
    assert steep.cost == approx(min(rest, 20 * 2 + 720 / 2 - 3 * 120), rel=1e-8)


def test_a_free_horizon_is_searched_over_its_range():
    plan = STEADY.with_variable("horizon", 1, 30).with_cost("worth", "(horizon - 14)^2 - 20 * horizon").solve()
    ends = {n: 48 / (2 + 10 / n) for n in range(1, 30)}
    assert plan.cost == approx(min(20 * n + 5 * h**2 / n + (h - 14) ** 2 - 20 * h for n, h in ends.items()), rel=1e-8)
    assert "horizon from 1 to 30" in plan.search


def test_a_rule_that_paths_cannot_carry_draws_a_warning_under_rough_laws():
    assert "cannot carry waste" in LUMPY.with_constraint("waste", "sum(deteriorated) <= 80").solve().warnings[0]
    assert STEADY.with_constraint("waste", "sum(peak_stock) <= 500").solve().warnings == []


def test_when_time_runs_out_the_error_carries_a_checked_plan(monkeypatch):
    reports = itertools.count()

    def expire_at_the_second_count(clock, text):
        if next(reports):
            raise clock.expired()

    for kind in (Clock, *Clock.__subclasses__()):
        monkeypatch.setattr(kind, "report", expire_at_the_second_count)
    problem = fm.TimeVarying(**examples.BAI).with_cost("spread", "max(lot_size)")
    with pytest.raises(fm.TimeLimitError) as caught:
        problem.solve(time_limit=60)
    plan = caught.value.plan
    assert (plan.status, plan.check.passed) == ("feasible", True)
    assert plan.cost == approx(problem.fix(start_time=plan["start_time"]).solve().cost, rel=1e-8)


def test_lots_in_a_row_that_each_just_reach_a_price_break():
    """Six of these seven lots are at a break. The next valley costs 4.5 more."""

    def needed(t, start):
        return 100 * (1 + 0.79 * np.sin(2 * np.pi * t / 8.8)) * np.exp(0.08 * (t - start))

    def lot_for(start, end):
        return quad(needed, start, end, (start,))[0]

    early, late, cost = [0], [12], 0.0
    for lot in (170, 297, 297):
        early.append(brentq(lambda end, lot: lot_for(early[-1], end) - lot - 1e-7, 0, 12, (lot,)))
    for lot in (297, 170, 170):
        late.insert(0, brentq(lambda start, lot: lot_for(start, late[0]) - lot - 1e-7, 0, 12, (lot,)))
    for start, end in itertools.pairwise(early + late):
        lot = lot_for(start, end)
        held = quad(lambda t, start: needed(t, start) * -np.expm1(-0.08 * (t - start)) / 0.08, start, end, (start,))[0]
        cost += 120 + held + lot * (4.4 if lot >= 297 else 4.7 if lot >= 170 else 5)
    demand = "100*(1 + 0.79*sin(2*pi*t/8.8))"
    shop = fm.TimeVarying(horizon=12, demand_rate=demand, deterioration_rate=0.08, setup_cost=120, holding_cost=1)
    plan = shop.with_cost("production", "sum(tiers(lot_size, [170, 297], [5, 4.7, 4.4]) * lot_size)").solve()
    assert plan.cost == approx(cost, rel=1e-6)


def test_each_lot_is_either_small_or_large():
    """A lot Q of STEADY costs 20 + Q^2 / 20, so the small ones are equal, and so are the large."""
    small = np.arange(0.01, 12.001, 0.01)
    best = min(
        np.min(20 * (few + many) + (few * small**2 + many * large**2) / 20, where=large >= 27 - 1e-9, initial=np.inf)
        for few, many in itertools.product(range(9), range(1, 5))
        for large in [(120 - few * small) / many]
    )
    plan = STEADY.with_constraint("sizes", "(lot_size <= 12) + (lot_size >= 27) >= 1").solve()
    assert (plan.cost, plan.warnings) == (approx(best, rel=1e-7), [])


def test_a_model_without_a_formula_buys_in_a_short_promotion():
    """Discounting, however slight, has cycles priced from the phases. The other lots are equal on each side."""
    start, end = np.linspace(6.6, 6.64, 41)[:, None], np.linspace(6.7, 11.999, 5300)
    before, after = (np.min([20 * n + 5 * span**2 / n for n in range(1, 8)], axis=0) for span in (start, 12 - end))
    best = (240 + before + after + 20 + 5 * (end - start) ** 2 - 10 * (end - start)).min()
    plan = STEADY.with_parameters(unit_cost="2 - (t >= 6.6) * (t <= 6.64)", discount_rate=1e-12).solve()
    assert plan.cost == approx(best, rel=1e-7)


def test_a_value_at_which_a_cost_is_undefined_is_no_valley():
    """Investment in cheaper setups, after Porteus (1985). With n cycles, the best setup costs 60 / n."""
    plan = STEADY.with_variable("setup_cost", 0, 20).with_cost("investment", "60 * log(20 / setup_cost)").solve()
    best = min(60 + 60 * np.log(n / 3) + 720 / n for n in range(3, 40))
    assert (plan.cost, plan.warnings) == (approx(best, rel=1e-8), [])


def test_a_path_keeps_to_a_cap_on_what_each_cycle_may_choose():
    """Left free, half of a cycle of 2.8 would be a shortage, with a backlog of 14."""
    problem = STEADY.with_parameters(shortage_cost=1).with_constraint("service", "max_backlog <= 4")
    with np.errstate(all="ignore"):
        paths = Paths(Job.of(problem.spec, problem.cache), {})
        backlogs = paths.start(paths.first).guess["max_backlog"]
    assert ((backlogs > 2) & (backlogs <= 4 + 1e-5)).all()


def test_a_limit_may_name_a_cost_of_ones_own_where_cycles_choose_their_shortages():
    """With shortages as dear as stock, n cycles cost 20 n + 360 / n. The fee allows three."""
    problem = STEADY.with_parameters(shortage_cost=1).with_cost("fee", "cycles").with_constraint("budget", "fee <= 3")
    plan = problem.with_constraint("service", "max_backlog <= 30 + fee").solve()
    assert plan.cost == approx(183, rel=1e-8)


def test_a_variable_that_ties_the_cycles_together_reaches_its_price_break():
    """Five lots of 24 cost 244, against 240 for the best six."""
    committed = STEADY.with_variable("x", 10, 60).with_constraint("tied", "lot_size >= x")
    plan = committed.with_cost("rebate", "-0.1 * sum(lot_size) * (x >= 23.6)").solve()
    assert (plan.cost, plan["cycles"]) == (approx(244 - 12, rel=1e-7), 5)


def test_a_start_that_just_misses_a_price_break_is_solved_with_it_too():
    problem = STEADY.with_cost("rebate", "-sum(lot_size >= 23.9)").fix(cycles=5)
    job, lots = Job.of(problem.spec, problem.cache), np.array([26, 26, 24, 22, 22.0])
    start = fm.Start({"start_time": (np.cumsum(lots) - lots) / 10, "lot_size": lots})
    with patch.object(descent, "_CROSSINGS", 0), np.errstate(all="ignore"):  # a descent would slide there by itself
        assert counts.solve_count(job, 5, [(start, "near")]).best.cost == approx(244 - 5, rel=1e-7)


def test_a_cost_on_what_a_shortage_can_change_is_heeded_and_warned_of_unless_it_is_convex():
    """With a peak of 6, each of n cycles holds for 0.6 and owes for the rest."""
    patient = STEADY.with_parameters(shortage_cost=1)
    capped = min(n * (20 + 1.8 + 5 * (12 / n - 0.6) ** 2) for n in range(1, 12))
    plan = patient.with_cost("rent", "sum(min(30 * max(peak_stock - 6, 0), 14))").solve()
    assert plan.cost == approx(capped, rel=1e-7)
    assert "cannot carry rent" in plan.warnings[0]
    assert patient.with_cost("rent", "sum(30 * max(peak_stock - 6, 0))").solve().warnings == []


def test_price_breaks_on_a_long_schedule_draw_a_warning():
    plan = STEADY.with_cost("rebate", "-sum(lot_size >= 6)").fix(cycles=21).solve()
    assert "slightly cheaper plan may exist" in plan.warnings[0]


def test_a_rule_that_only_longer_schedules_reach_is_priced_for_them():
    """A lot Q of STEADY costs 20 + Q^2 / 20. The paths are first laid out for six cycles, which the rule is not on."""
    plan = STEADY.with_constraint("tank", "peak_stock[19] <= 3").solve()
    assert plan.cost == approx(20 * 20 + (19 * (117 / 19) ** 2 + 3**2) / 20, rel=1e-8)


def test_the_floor_under_a_chain_of_limits_that_just_fits_is_below_a_feasible_plan():
    plant = {"demand_rate": "10 + 2*sin(2*t)", "horizon": 12, "setup_cost": 6, "holding_cost": 1}
    reference = Horizon(plant, [Limit("cycle_time", "", "<=", 12 / 13 * 1.0005)])
    problem = fm.TimeVarying(**reference.keywords)
    with np.errstate(all="ignore"):
        floor = Paths(Job.of(problem.spec, problem.cache), {}).floor(13)
    assert 6 * 13 < floor <= reference.price({"start_time": np.arange(13) * 12 / 13})[0]


def test_a_solve_that_fails_below_the_best_cost_draws_a_warning(monkeypatch):
    solve = counts.solve_count

    def also_stalls(*given):
        found = solve(*given)
        found.candidates.append(replace(found.best, status=Status.FAILED, cost=found.best.cost - 1))
        return found

    monkeypatch.setattr(counts, "solve_count", also_stalls)
    plan = STEADY.with_constraint("tank", "peak_stock <= 100").fix(cycles=6).solve()
    assert plan.cost == approx(240, rel=1e-8)
    assert plan.warnings == ["The solver failed at n = 6, which may hide a cheaper plan."]


def test_a_store_whose_default_guess_would_need_too_many_cycles_is_sized():
    plant = STEADY.with_parameters(horizon=24, demand_rate=160).with_variable("store").with_cost("rent", "0.1*store")
    plan = plant.with_constraint("fits", "peak_stock <= store").solve()
    assert plan.cost == approx(min(20 * n + (46_080 + 384) / n for n in range(1, 99)), rel=1e-8)


def test_each_number_of_trucks_that_could_win_is_searched_on_its_own():
    plant = {"demand_rate": FIGURES, **RATES, "deterioration_rate": 0.0458}
    best = min(Horizon(plant, (Limit("lot_size", "", "<=", 90 * k),)).optimise().cost + 150 * k for k in (2, 3))
    problem = LUMPY.with_variable("trucks", 1, 9, integer=True).with_cost("fleet", "150*trucks")
    plan = problem.with_constraint("load", "lot_size <= 90*trucks").solve()
    assert (plan.cost, plan.warnings) == (approx(best, rel=1e-7), [])
    assert "Sketched 9 choices of trucks" in plan.search


def test_a_store_just_short_of_a_fee_is_found_though_the_paths_flatter_its_number_of_cycles():
    """Fifty lots of under 30 cost less than 15,000 in all. The fee and the purchases alone cost 16,200."""
    plant = fm.TimeVarying(horizon=4, demand_rate="200 + 80*t", setup_cost=150, holding_cost=2, unit_cost=5)
    plant = plant.with_parameters(deterioration_rate=0.1).with_variable("store").with_cost("fee", "9000*(store > 30)")
    assert plant.with_constraint("fits", "peak_stock <= store").solve().cost < 15_000


def test_pins_in_the_wrong_order_are_infeasible_though_one_alone_needs_fewer_cycles():
    pinned = STEADY.with_constraint("second", "start_time[1] == 11.5").with_constraint("third", "start_time[2] == 11")
    with pytest.raises(fm.InfeasibleError, match=r"'second'.* and 'third'"):
        pinned.solve()
