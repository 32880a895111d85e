"""The published models beyond the five papers. Their figures come from closed forms or quadrature, without IPOPT."""

from pathlib import Path

import numpy as np
import pytest
from pytest import approx
from scipy.integrate import quad
from scipy.optimize import minimize_scalar

import formulations as fm
from formulations.api import catalogue
from formulations.cli import main
from formulations.collocation.rules import tanh_sinh
from tests.reference import multiples

OPTIMA = {
    "aged-stock": 336.23833465,
    "amelioration": 4629.7391635,
    "carried-stock": -6.4571865231,
    "controlled-decay": 376.35425,
    "credit-threshold": 271.95565758,
    "demand-trend": 125.26041,
    "discounted": 4110.6601718,
    "dynamic-pricing": -5032.415847,
    "expiry-date": 975.23305312,
    "fresh-period": 415.22350592,
    "growing-items": 80071.96864,
    "holding-steps": 1369.8560402,
    "horizon-backorders": 747.83478128,
    "incremental-discount": 3907.1067812,
    "joint-replenishment": 5118.8648909,
    "preservation": -13919.293829,
    "pricing": -5011.1394915,
    "production-control": 3078.6855296,
    "ramp-demand": 35.475950715,
    "screening": -1212274.2994,
    "shelf-space": -38204.17883,
    "trade-credit": 1433.5556918,
    "two-warehouse": 1070.0429761,
    "vendor-buyer": 2124.0626918,
}


def load(name, **changes):
    return fm.load(catalogue.example(name), changes)


def test_the_command_and_the_gallery_page_list_them_all(capsys):
    assert main(["models"]) == 0
    listed, page = capsys.readouterr().out, (Path(__file__).parents[2] / "docs" / "gallery.md").read_text("utf-8")
    assert catalogue.gallery().keys() <= OPTIMA.keys()
    assert [name for name in [*OPTIMA, "basic-period"] if name not in listed or f"epq new {name}`" not in page] == []


@pytest.mark.parametrize(("name", "cost"), OPTIMA.items(), ids=OPTIMA)
def test_the_file_that_new_writes_reaches_the_optimum(name, cost, tmp_path):
    assert main(["new", name, str(tmp_path / "mine.toml")]) == 0
    plan = fm.load(tmp_path / "mine.toml").solve()
    assert plan.cost == approx(cost, rel=1e-7)
    assert plan.warnings == []
    assert plan.trajectory(5)["stock"].max() > 0


@pytest.mark.parametrize(
    ("name", "changes", "cost"),
    [
        ("aged-stock", {"issue": "lifo", "deterioration_rate": "0.2*1.2*age^0.2"}, 411.06160742),
        ("production-control", {"opening_stock": 10}, 954.98416586),
        ("two-warehouse", {"capacity": 450, "rent": 20}, 1030.3520306),
    ],
)
def test_the_other_regime(name, changes, cost):
    assert load(name, **changes).solve().cost == approx(cost, rel=1e-7)


def test_ten_items_in_a_basic_period():
    problem = load("basic-period")
    numbers = vars(problem.spec.values.numbers)
    assert problem.solve().cost == approx(multiples.least_cost(numbers, 25, 80), rel=1e-7)


@pytest.mark.parametrize("seed", range(4))
def test_random_multiples(seed):
    random = np.random.default_rng(seed)
    ranges = {"demand_rate": (20, 2e4), "setup_cost": (5, 200), "holding_cost": (0.5, 5)}
    ranges |= {"deterioration_rate": (0.01, 0.5), "deterioration_cost": (1, 10)}
    given = {name: np.exp(random.uniform(*np.log(limits), 6)) for name, limits in ranges.items()}
    if seed % 2:
        given |= {"production_rate": given["demand_rate"] * random.uniform(8, 20, 6), "setup_time": np.full(6, 2e-3)}
    else:
        given["major_setup_cost"] = 30
    plan = (fm.BasicPeriod if seed % 2 else fm.JointReplenishment)(**given).solve()
    assert plan.cost == approx(multiples.least_cost(given, 0.01, 1), rel=1e-7)


@pytest.mark.parametrize("issue", ["fifo", "lifo"])
def test_ages_do_not_matter_at_a_constant_rate(issue):
    aged = load("aged-stock", issue=issue, deterioration_rate=0.4)
    plain = {name: value for name, value in aged.parameters.items() if name != "issue"}
    assert aged.solve().cost == approx(fm.SingleItem(**plain).solve().cost, rel=1e-8)


def test_selling_the_oldest_first_keeps_stock_within_a_fresh_period():
    """No unit is older than (1 - D/P) T, which is 0.211 in the plain EPQ."""
    plan = load("aged-stock", deterioration_rate="5 * (age > 0.25)").solve()
    assert plan.cost == approx(np.sqrt(2 * 50 * 2500 * 0.6 * 2 / 3), rel=1e-8)


def test_an_integral_inside_the_rates_reaches_a_steep_singularity_once_it_is_refined():
    nodes, weights = tanh_sinh(2)
    assert weights @ nodes**-0.7 == approx(1 / 0.3, rel=1e-10)


def test_an_age_law_that_is_infinite_at_first():
    """Under FIFO, the unit sold at time t has an age y with y' = 1 - (D / P) / S(y), and S is its chance to survive."""

    def cost(age):
        def survival(y):
            return np.exp(-0.2 * y**0.8)

        def pace(y):
            return 1 - 1 / 3 / survival(y)

        cycle = quad(lambda y: 1 / pace(y), 0, age)[0]
        held = quad(lambda y: 2500 * quad(survival, 0, y)[0] / survival(y) / pace(y), 0, age)[0]
        return (50 + 0.6 * held + 3 * (7500 * (cycle - age) - 2500 * cycle)) / cycle

    plan = load("aged-stock", deterioration_rate="0.2 * 0.8 * age^-0.2").solve()
    assert plan.cost == approx(minimize_scalar(cost, bounds=(0.01, 1), options={"xatol": 1e-8}).fun, rel=1e-7)


# The powers of time, goods and money in each number.
RATE, PRICE, HOLDING, MONEY, DECAY = (-1, 1, 0), (0, -1, 1), (-1, -1, 1), (0, 0, 1), (-1, 0, 0)
DIMENSIONS = {
    **dict.fromkeys(["demand_rate", "production_rate", "screening_rate"], RATE),
    **dict.fromkeys(["unit_cost", "deterioration_cost", "price", "salvage_price", "screening_cost"], PRICE),
    **dict.fromkeys(["setup_cost", "order_cost", "major_setup_cost", "rent"], MONEY),
    **{"holding_cost": HOLDING, "deterioration_rate": DECAY, "capacity": (0, 1, 0), "shelf_cost": PRICE},
    **{"shelf_life": (1, 0, 0), "feed_cost": HOLDING, "mortality_rate": DECAY},
}
LAWS = {
    "aged-stock": {"deterioration_rate": "0.4 * age / {time}^2"},
    "shelf-space": {"demand_rate": "50 * (stock / {goods})^0.7 * (1 - t / shelf_life) * {goods} / {time}"},
    "growing-items": {"weight": "6.87 / (1 + 120*exp(-40 * age / {time}))"},
}


@pytest.mark.parametrize(("time", "goods", "money"), [(525600, 1e-3, 1e-3), (1e-2, 1e6, 1e4)])
@pytest.mark.parametrize("name", [*LAWS, "two-warehouse", "vendor-buyer", "screening", "joint-replenishment"])
def test_any_system_of_units(name, time, goods, money):
    problem = load(name)
    changes = {key: law.format(time=time, goods=goods) for key, law in LAWS.get(name, {}).items()}
    for key in problem.parameters.keys() & DIMENSIONS.keys() - changes.keys():
        changes[key] = np.multiply(problem.parameters[key], np.prod(np.power([time, goods, money], DIMENSIONS[key])))
    assert problem.with_parameters(changes).solve().cost == approx(OPTIMA[name] * money / time, rel=1e-7)


@pytest.mark.parametrize("name", ["two-warehouse", "vendor-buyer", "aged-stock", "screening", "growing-items"])
def test_a_swap_binds_and_has_a_price(name):
    free = load(name).solve()
    limit = 0.8 * free["average_stock"]
    capped = free.problem.with_constraint("store", f"integral(stock) / cycle_time <= {limit}").solve()
    assert capped["average_stock"] == approx(limit, rel=1e-7)
    assert capped.cost > free.cost
    assert capped.shadow_prices["store"] < 0


@pytest.mark.parametrize("name", ["holding-steps", "screening", "two-warehouse"])
def test_the_pyomo_route_agrees(name):
    assert load(name).solve("pyomo").cost == approx(OPTIMA[name], rel=1e-7)


@pytest.mark.parametrize(
    ("name", "setting", "words"),
    [
        ("two-warehouse", "holding_cost=[1, 2, 3]", "holding_cost"),
        ("two-warehouse", "capacity=-1", "capacity"),
        ("vendor-buyer", "production_rate=900", "production_rate"),
        ("aged-stock", "issue=newest", "fifo"),
        ("aged-stock", "deterioration_rate=-1 + age", "deterioration_rate"),
        ("screening", "defect_fraction.high=0.9", "raise screening_rate"),
        ("screening", "defect_fraction=0.02", "distribution"),
        ("dynamic-pricing", "min_price=200", "max_price"),
        ("growing-items", "weight=2", "does not grow"),
        ("production-control", "rate_weight=0", "rate_weight"),
        ("joint-replenishment", "major_setup_cost=0", "major_setup_cost"),
        ("basic-period", "production_rate[0]=1", "item '1'"),
        ("shelf-space", "shelf_life=1e-3*-1", "shelf_life"),
    ],
)
def test_a_bad_parameter_is_named(name, setting, words, capsys):
    assert main(["solve", str(catalogue.example(name)), "--set", setting]) == 2
    assert words in capsys.readouterr().err


def test_plots_show_profit_controls_and_the_basic_period():
    def titles(name):
        return " ".join(axes.get_title("left") for axes in load(name).solve().plot().axes)

    assert "Profit: 1212274 per unit time" in titles("screening")
    assert "Price over time" in titles("dynamic-pricing")
    assert "of the fullest period" in titles("basic-period")
