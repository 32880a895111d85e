"""A schedule that the user fixes is priced, however awkward its cycles are."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import formulations as fm
from tests.reference.swaps.flows import Flows
from tests.search.plants import FIGURES, LUMPY, STEADY


def test_a_fixed_schedule_may_have_an_empty_cycle_and_a_tiny_one():
    starts = np.array([0, 1, 2, 3, 21]) * 21 / 22
    plan = LUMPY.with_parameters(production_rate=None).fix(start_time=starts).solve()
    lots = Flows(FIGURES, 21, None, 0.0458).stock(starts, np.r_[starts[1:], 21])[0]
    assert (list(plan["lot_size"][:-1]), plan["lot_size"][-1]) == (approx(lots[:-1], rel=1e-8), 0)


def test_a_fixed_schedule_is_priced_though_its_lots_are_a_hair_from_a_break():
    lots = 20 + 3e-7 * np.array([1, -1, -2, 3, -3, 2])
    rebated = STEADY.with_cost("rebate", "-sum(5 * (lot_size >= 20))")
    assert rebated.fix(start_time=np.r_[0, np.cumsum(lots[:-1])] / 10).solve().cost == approx(240 - 15, rel=1e-8)


@pytest.mark.parametrize("discount_rate", [0, 0.01])  # with a cycle formula, and without
def test_a_fixed_schedule_is_priced_under_a_charge_on_the_stock_above_a_level(discount_rate):
    figures, starts = [82, 43, 122, 115, 43, 0, 176, 135, 185], [0, 2.3]
    shop = fm.TimeVarying(demand_rate=pd.Series(figures), setup_cost=100, holding_cost=0.5, unit_cost=3)
    shop = shop.with_parameters(discount_rate=discount_rate).with_cost("overflow", "sum(integral(max(stock - 150, 0)))")
    t, sold = (np.arange(90_000) + 0.5) / 10_000, Flows(figures, 9).sold
    stock = sold(np.where(t < starts[1], starts[1], 9)) - sold(t)
    overflow = shop.fix(start_time=starts).solve().costs["overflow"]
    assert overflow == approx(9 * (stock - 150).clip(0).mean(), rel=1e-7)
