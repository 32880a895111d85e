"""Names of the user's own: quantities, names used before they are declared, and names that a model has since taken."""

import math

import pytest
from scipy.optimize import minimize_scalar

import formulations as fm

EOQ = {"demand_rate": 1200, "setup_cost": 60, "holding_cost": 2}
LOT = math.sqrt(2 * 60 * 1200 / 2)


def test_a_quantity_is_reported_and_can_be_limited_or_fixed():
    problem = fm.SingleItem(**EOQ).with_quantity("orders", "1 / cycle_time")
    assert problem.solve()["orders"] == pytest.approx(1200 / LOT)
    assert problem.with_constraint("few", "orders <= 3").solve()["lot_size"] == pytest.approx(400)
    assert problem.fix(orders=2).solve()["lot_size"] == pytest.approx(600)
    assert "orders: 1 / cycle_time" in repr(problem)


def test_a_file_may_state_quantities_and_costs_in_any_order(tmp_path):
    path = tmp_path / "shop.toml"
    path.write_text(
        'model = "single-item"\nobjective = "profit"\n'
        "[parameters]\ndemand_rate = 1200\nsetup_cost = 60\nholding_cost = 2\n"
        '[costs]\ntax = "-0.1 * revenue"\nrevenue = "-5 * sales"\n'
        '[quantities]\nsales = "sold / cycle_time"\nsold = "lot_size - deteriorated"\n'
    )
    plan = fm.load(path).solve()
    assert plan.profit == -plan.cost == pytest.approx(0.9 * 5 * 1200 - 2 * LOT)
    assert plan.to_dict()["profit"] == plan.profit
    assert "Profit" in str(plan) and " 4863.34\n" in str(plan)
    assert "profit" not in fm.load(path).with_objective("cost").solve().to_dict()


@pytest.mark.parametrize("name", ["lot_size", "setup_cost", "holding"])
def test_a_quantity_cannot_take_a_name_that_is_in_use(name):
    with pytest.raises(fm.InputError, match="already names"):
        fm.SingleItem(**EOQ).with_quantity(name, "2 * cycle_time")


def test_quantities_that_define_each_other_are_refused():
    with pytest.raises(fm.InputError, match="defined by itself"):
        fm.SingleItem(**EOQ, quantities={"a": "b", "b": "a + 1"})


def test_a_script_may_use_a_name_before_it_declares_it():
    shop = fm.SingleItem(demand_rate="2000 - 100 * price", setup_cost=60, holding_cost=2)
    shop = shop.with_cost("revenue", "-(price - fee) * lot_size / cycle_time")
    assert "price" in repr(shop)
    with pytest.raises(fm.InputError, match="unknown name 'price'"):
        shop.solve()
    plan = shop.with_variable("price", 0, 19).with_constant("fee", 4).solve()
    demand = 2000 - 100 * plan["price"]
    assert demand - 100 * (plan["price"] - 4) + 100 * math.sqrt(60 / demand) == pytest.approx(0, abs=1e-4)


def test_a_slip_of_the_keys_is_refused_at_its_line():
    with pytest.raises(fm.InputError, match="Did you mean 'lot_size'"):
        fm.SingleItem(**EOQ).with_constraint("tank", "lot_sise <= 100")


def test_end_stock_is_reported_and_tabled_only_once_it_is_free():
    plan = fm.SingleItem(**EOQ).solve()
    assert plan["end_stock"] == 0 and "end_stock" not in plan.table()
    kept = fm.SingleItem(**EOQ).with_constraint("ends_empty", "end_stock == 30").solve()
    assert kept.table()["end_stock"][0] == pytest.approx(30)


def test_a_variable_named_like_an_optional_parameter_says_how_to_free_that():
    plan, freed = (
        fm.SingleItem(**EOQ, **given).with_variable("discount_rate", 0.1, 1).with_cost("fee", "discount_rate").solve()
        for given in ({}, {"discount_rate": 0.5})
    )
    assert plan.cost == pytest.approx(2 * LOT + 0.1) and "not the model's parameter" in plan.warnings[0]
    assert not freed.warnings
    assert freed.cost == pytest.approx(fm.SingleItem(**EOQ, discount_rate=0.1).solve().cost + 0.1)


def test_a_guess_is_raised_until_the_parameters_are_valid():
    """At a price of 1, demand would outrun production."""
    plant = fm.SingleItem(demand_rate="3000 - 120 * price", production_rate=2500, setup_cost=60, holding_cost=2)
    plant = plant.with_cost("revenue", "-price * demand_rate")

    def cost(price):
        demand = 3000 - 120 * price
        return math.sqrt(240 * demand * (1 - demand / 2500)) - price * demand

    assert plant.with_variable("price").solve().cost == pytest.approx(minimize_scalar(cost, bounds=(5, 24)).fun)
    with pytest.raises(fm.InputError, match=r"not above demand_rate .* at the guess of price"):
        plant.with_variable("price", 0, 4).solve()
