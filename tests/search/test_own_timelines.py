"""Shortest paths serve users' own timeline models."""

import numpy as np
import pytest
from pytest import approx

import formulations as fm


class Orders(fm.Model):
    """STEADY, as a user might write it."""

    name, chooses_cycles, Parameters = "orders", True, fm.Parameters

    def exact(self, m, p):
        cycles = m.timeline(12)
        m.cost("setup", 20 * cycles.count)
        m.cost("holding", 5 * fm.math.sum((cycles.end - cycles.start) ** 2))
        self.more(m, cycles)

    def more(self, m, cycles):
        pass


@pytest.mark.parametrize(
    ("more", "cost"),
    [
        (lambda m, cycles: m.constraint("long_first", cycles.start[1] >= 6), 20 * 4 + 5 * 36 + 5 * 36 / 3),
        (lambda m, cycles: m.constraint("many", fm.math.sum(1 + 0.01 * cycles.end) >= 9), 20 * 9 + 720 / 9),
        (lambda m, cycles: m.cost("longest", 30 * fm.math.max(cycles.end - cycles.start)), 20 * 7 + 1080 / 7),
    ],
)
def test_a_model_whose_cycles_affect_each_other_is_not_misjudged_by_paths(more, cost):
    model = type("Coupled", (Orders,), {"more": staticmethod(more)})
    assert fm.register(model)().solve().cost == approx(cost, rel=1e-8)


def test_a_users_formula_guides_the_paths():
    asked = []

    class Formula(fm.CycleFormula):
        horizon, cycles, rough, cells = 12, 6, False, 48

        def price(self, times, first, last, everything):
            asked.append(len(times))
            return {"holding": 5 * (times[last] - times[first]) ** 2}, {}

        def count_costs(self, most):
            return {"setup": 20.0 * np.arange(most + 1)}

    class Guided(Orders):
        def cycle_formula(self, p, form):
            return Formula()

    class Changed(Guided):
        def exact(self, m, p):
            super().exact(m, p)

    assert not Changed.offers("cycle_formula")
    plan = fm.register(Guided)().solve()
    assert asked and plan.cost == approx(240, rel=1e-9)
    assert "solved n = 6." in plan.search


def test_runs_start_on_the_very_edges_of_a_dear_season():
    """Of 2 cycles up to 4.3, one through the season and 2 from 7.7, none is long enough to pay for a split."""

    def more(self, m, cycles):
        m.cost("season", 30 * fm.math.sum(cycles.used * (cycles.start > 4.3) * (cycles.start < 7.7)))

    plan = fm.register(type("Seasonal", (Orders,), {"more": more}))().solve()
    assert plan["start_time"] == approx([0, 2.15, 4.3, 7.7, 9.85], abs=1e-6)
    assert plan.cost == approx(20 * 5 + 5 * (4 * 2.15**2 + 3.4**2), rel=1e-8)
    assert "grid of start times is coarse" in plan.warnings[0]


def test_a_large_revenue_in_the_setups_term_leaves_the_best_number_of_cycles():
    def more(self, m, cycles):
        m.cost("setup", 20 * cycles.count - 1e6)

    assert fm.register(type("Selling", (Orders,), {"more": more}))().solve().cost + 1e6 == approx(240, rel=1e-8)


@pytest.mark.parametrize("size", [None, 2])
def test_the_models_own_investment_is_scanned_unless_it_is_a_list(size):
    def more(self, m, cycles):
        spent = fm.math.sum(m.variable("spend", size=size, guess=1))
        m.cost("spent", spent)
        m.cost("holding", 5 * fm.math.sum((cycles.end - cycles.start) ** 2) / (1 + (spent / 60) ** 6))

    plan = fm.register(type("Investing", (Orders,), {"more": more}))().solve()
    spent, n = np.linspace(0, 200, 100_001), np.arange(1, 9)[:, None]
    if size:
        assert "does not scan spend" in plan.warnings[0]
    else:
        assert plan.cost == approx(np.min(spent + 20 * n + 720 / n / (1 + (spent / 60) ** 6)), rel=1e-8)


def test_a_lot_may_be_declared_before_the_wait():
    """With a backlog that costs thrice as much as stock, a quarter of each cycle is short."""

    def more(self, m, cycles):
        lot, wait = (m.variable(name, size=len(cycles.number)) for name in ("lot", "wait"))
        short = m.phase(
            "short", lambda t, backlog: {"backlog": 10}, start=cycles.start, duration=wait, initial={"backlog": 0}
        )
        left = {"stock": lot - short.final["backlog"]}
        sale = m.phase("sale", lambda t, stock: {"stock": -10}, start=short.end, end=cycles.end, initial=left)
        m.balance("ends_empty", sale.final["stock"] == 0)
        m.cost("holding", fm.math.sum(sale.total["stock"] + 3 * short.total["backlog"]))

    plan = fm.register(type("Waiting", (Orders,), {"more": more}))().solve()
    assert (plan.cost, plan.warnings) == (approx(20 * 5 + 540 / 5, rel=1e-8), [])


@pytest.mark.parametrize(
    "by_count",
    [lambda n: 20 * n - 9 * n * (n >= 14), lambda n: 20 * n + 50 * (n > 4), lambda n: 5000 + 20 * n**0.8],
    ids=["a rebate", "a fee", "a constant and learning"],
)
@pytest.mark.parametrize("term", ["setup", "holding"])
def test_what_a_term_owes_to_the_number_of_cycles_is_known_to_the_paths(by_count, term):
    def more(self, m, cycles):
        terms = {"setup": 0, "holding": 5 * fm.math.sum((cycles.end - cycles.start) ** 2)}
        for name, value in (terms | {term: terms[term] + by_count(cycles.count)}).items():
            m.cost(name, value)

    plan = fm.register(type("Counted", (Orders,), {"more": more}))().solve()
    assert plan.cost == approx(min(by_count(n) + 720 / n for n in range(1, 40)), rel=1e-9)
    assert "affect each other" not in str(plan.warnings)


@pytest.mark.parametrize(
    ("limit", "cost"),
    [
        (lambda lot, sale: lot[:-1] >= 35, 20 * 4 + (3 * 35**2 + 15**2) / 20),
        (lambda lot, sale: sale.total["stock"] <= 5, 20 * 12 + 720 / 12),
    ],
)
def test_the_paths_carry_the_models_own_limits(limit, cost):
    def more(self, m, cycles):
        lot = m.variable("lot", size=len(cycles.number))
        sale = m.phase(
            "sale", lambda t, stock: {"stock": -10}, start=cycles.start, end=cycles.end, initial={"stock": lot}
        )
        m.balance("ends_empty", sale.final["stock"] == 0)
        m.constraint("limit", limit(lot, sale))

    plan = fm.register(type("Limited", (Orders,), {"more": more}))().solve()
    assert (plan.cost, plan.warnings) == (approx(cost, rel=1e-8), [])
    assert "without" not in plan.search
