"""Users' timeline models under steady demand, whose best cycles are equal and so have a cost in closed form."""

import numpy as np
from pytest import approx
from scipy.integrate import quad
from scipy.optimize import minimize_scalar

import formulations as fm

HORIZON, DEMAND = 3, 300


def solved(state):
    def exact(self, m, p):
        cycles = m.timeline(HORIZON)
        state(m, cycles, m.variable("lot_size", size=len(cycles.number)))

    members = {"name": "own", "chooses_cycles": True, "Parameters": fm.Parameters, "exact": exact}
    return fm.register(type("Own", (fm.Model,), members))().solve()


def least(cycle_cost):
    return min(cycles * cycle_cost(HORIZON / cycles) for cycles in range(1, 13))


def sell(m, cycles, lot, rates):
    return m.phase("sell", rates, start=cycles.start, end=cycles.end, initial={"stock": lot}, until={"stock": 0})


def test_many_cycles_beat_one_that_sells_nothing_although_two_do_not():
    def state(m, cycles, lot):
        price = m.variable("price", size=len(lot), upper=30)
        sales = 600 - 20 * price
        held = sell(m, cycles, lot, lambda t, stock: {"stock": -sales - 1.6 * stock, "held": stock}).total["held"]
        m.cost("setup", 650 * cycles.count)
        m.cost("margin", fm.math.sum(5 * lot + 24 * held - price * sales * (cycles.end - cycles.start)))

    def cycle_cost(length):
        bought = np.expm1(1.6 * length) / 1.6
        unit_cost = (5 * bought + 15 * (bought - length)) / length
        return 650 - 5 * length * max(30 - unit_cost, 0) ** 2

    assert 2 * cycle_cost(HORIZON / 2) > cycle_cost(HORIZON) > least(cycle_cost)
    assert solved(state).cost == approx(least(cycle_cost), rel=1e-7)


def test_a_setup_that_is_paid_within_its_cycle_still_sets_the_margin_of_the_paths():
    def state(m, cycles, lot):
        at = cycles.start + (wait := m.variable("wait", size=len(lot)))

        def waiting(t, backlog):
            share = fm.math.exp(-11 * (at - t))
            return {"backlog": DEMAND * share, "paid": 4 * backlog + DEMAND * (5 * share + 6.9 * (1 - share))}

        def selling(t, stock):
            return {"stock": -DEMAND - 0.1 * stock, "paid": 2 * stock}

        short = m.phase("short", waiting, start=cycles.start, duration=wait, initial={"backlog": 0}, kind="shortage")
        m.phase("sell", selling, after=short, end=cycles.end, initial={"stock": lot}, until={"stock": 0})
        m.cost("all", fm.math.sum(140 + 5 * lot + m.total("paid")))

    def cost(wait, length):
        short = quad(lambda left: 6.9 + (4 * left - 1.9) * np.exp(-11 * left), 0, wait)[0]
        lot = np.expm1(0.1 * (length - wait)) / 0.1
        return 140 + DEMAND * (short + 5 * lot + 20 * (lot - length + wait))

    def cycle_cost(length):
        return min(minimize_scalar(cost, bounds=(0, end), args=length).fun for end in (length / 4, length))

    assert solved(state).cost == approx(least(cycle_cost), rel=1e-7)


def test_stock_above_a_level_is_dearer_to_hold():
    def state(m, cycles, lot):
        sell(m, cycles, lot, lambda t, stock: {"stock": -DEMAND, "paid": 2 * stock + 3 * fm.math.max(stock - 120, 0)})
        m.cost("setup", 150 * cycles.count)
        m.cost("holding", fm.math.sum(m.total("paid")))

    plan = solved(state)
    assert plan.cost == approx(least(lambda T: 150 + DEMAND * T**2 + 1.5 * max(DEMAND * T - 120, 0) ** 2 / DEMAND))
    assert not plan.warnings


def test_decay_is_infinitely_fast_at_the_start_of_each_cycle():
    def state(m, cycles, lot):
        sell(m, cycles, lot, lambda t, stock: {"stock": -DEMAND - 0.4 * (t - cycles.start) ** -0.5 * stock})
        m.cost("setup", 150 * cycles.count)
        m.cost("purchase", 5 * fm.math.sum(lot))

    expected = least(lambda length: 150 + 5 * DEMAND * quad(lambda age: np.exp(0.8 * age**0.5), 0, length)[0])
    assert solved(state).cost == approx(expected, rel=1e-7)
