"""Bad input is refused with our own error, whose message names the key, the value and the mend."""

from contextlib import contextmanager
from math import inf, nan

import numpy as np
import pandas as pd
import pytest

import formulations as fm
from formulations import limits
from tests.reference.examples import BAI, KRISHNAMOORTHI, NOBIL, POURSOLTAN, SHELF, TSHINANGI, dairy

PLANTS = {
    fm.TimeVarying: BAI,
    fm.SingleItem: SHELF,
    fm.MultiState: TSHINANGI,
    fm.ThreeLevel: KRISHNAMOORTHI,
    fm.Breakdown: POURSOLTAN,
}
EOQ = 'model = "single-item"\n[parameters]\ndemand_rate = 600\nsetup_cost = 250\nholding_cost = 0.5\n'
each_plant = pytest.mark.parametrize("model", PLANTS)


def make(model, **changes):
    return model(**PLANTS[model] | changes)


def with_kefir(**changes):
    plant = dairy()
    plant["items"][2] |= changes
    return fm.CommonCycle(**plant)


@contextmanager
def refused(*words, error=fm.InputError):
    with pytest.raises(error) as caught:
        yield
    assert caught.value.exit_code == 2
    assert [word for word in words if word not in str(caught.value)] == [], str(caught.value)
    assert len(str(caught.value)) < 700


@each_plant
def test_unknown_and_missing_parameters(model):
    with refused("'holding_cots'", "Did you mean 'holding_cost'"):
        make(model, holding_cots=1)
    with refused("'self'", "Choose from"):
        make(model, self=1)
    with refused("setup_cost is missing", "Add it"):
        model(**{key: value for key, value in PLANTS[model].items() if key != "setup_cost"})


@each_plant
@pytest.mark.parametrize("key", ["setup_cost", "holding_cost", "deterioration_rate"])
def test_a_value_that_is_not_a_finite_number_from_zero(model, key):
    for value in (nan, inf, -inf, -5):
        with refused(f"{key} = {value}", "must be"):
            make(model, **{key: value})
    for value in (True, [1, 2], 1j, b"1"):
        with refused(f"{key} = {value}", "a number, or an expression"):
            make(model).with_parameters({key: value})
    with refused(f"{key} = -inf", "finite"):
        make(model, **{key: -(10**400)})


def test_a_plain_list_for_a_forecast():
    with refused("demand_rate = [10, 20, 30]", "pandas Series", "file ="):
        make(fm.TimeVarying, demand_rate=[10, 20, 30])


@pytest.mark.parametrize(
    ("law", "words"),
    [
        ("100 - 150*t", ["negative at t = 0.6667", "max(0"]),
        ("100 + 400*t", ["reaches production_rate", "t = 0.5882", "raise it"]),  # 100 + 400 t = 300 + 60 t
        ("100 - 300*exp(-1e4*(t - 0.5)^2)", ["negative at t = 0.4895"]),  # 0.5 - sqrt(log 3) / 100
        ("sqrt(0.7 - t)", ["undefined at t = 0.7", "must be finite"]),
        ("log(t - 0.5)", ["undefined at t = 0"]),
        ("1 / (t - 0.3)^2", ["undefined at t = 0.3"]),
        ("0*t", ["0 over the whole horizon"]),
        ("1/0", ["undefined", "division by zero"]),
        ("(-8)^0.5", ["undefined", "negative number"]),
        ("9^9^9^9", ["too large", "below 1e308"]),
        ("t^9^9^9", ["too large"]),
        ("1e999", ["too large"]),
        ("100 + 150t", ["not an expression", "2*t"]),
        ("", ["not an expression"]),
        ("1,5", ["decimal point"]),
        ("exq(t)", ["unknown function 'exq'", "Did you mean 'exp'"]),
        ("exp", ["write exp(...)"]),
        ("exp(t, 2)", ["wrong number"]),
        ("100 + horizn", ["unknown name 'horizn'", "Did you mean 'horizon'"]),
        ("100 + stock", ["unknown name 'stock'"]),
        ("2 * demand_rate", ["defined by itself"]),
        ("[t, 2]", ["2 values", "must give one"]),
    ],
)
def test_a_bad_law(law, words):
    with refused(f"demand_rate = {law!r}", *words):
        make(fm.TimeVarying, demand_rate=law)


@pytest.mark.parametrize(
    "code",
    ["__import__('os').getcwd()", "t.real", "(lambda: 1)()", "[x for x in [1]]", "'a' * 9", "1 if t else 2"],
)
def test_code_is_not_an_expression(code):
    problem = make(fm.SingleItem)
    for use in (
        problem.with_constraint,
        problem.with_cost,
        lambda key, text: make(fm.SingleItem, **{key: text}),
    ):
        with refused("holding_cost", code, "not plain mathematics", "Use numbers"):
            use("holding_cost", code)


@pytest.mark.parametrize("law", ["0.8 * exp(-spend)", lambda t, spend: t * spend])
def test_a_law_that_names_an_undeclared_variable_says_to_declare_it(law):
    with refused("deterioration_rate", "'spend'", "with_variable or with_constant", "[variables]"):
        make(fm.SingleItem).with_parameters(deterioration_rate=law).solve()


@pytest.mark.parametrize(
    ("model", "changes", "words"),
    [
        (fm.TimeVarying, {"horizon": 0}, ["horizon = 0", "greater than 0"]),
        (fm.TimeVarying, {"horizon": "horizon * 2"}, ["horizon", "defined by itself"]),
        (fm.TimeVarying, {"setup_cost": "horizon * [1, 2]"}, ["setup_cost = 'horizon", "must give one"]),
        (fm.TimeVarying, {"forgetting_rate": 0}, ["forgetting_rate = 0", "greater than 0"]),
        (fm.TimeVarying, {"unit_cost": "20 - 40*t"}, ["unit_cost", "negative at t = 0.5"]),
        (fm.TimeVarying, {"form": "publised"}, ["'publised'", "Did you mean 'published'"]),
        (fm.SingleItem, {"form": "published"}, ["no form 'published'", "exact"]),
        (fm.SingleItem, {"demand_rate": 0}, ["demand_rate = 0", "greater than 0"]),
        (fm.SingleItem, {"production_rate": 600}, ["production_rate = 600", "not above demand_rate = 600"]),
        (fm.SingleItem, {"deterioration_rate": "1/t"}, ["deterioration_rate = '1/t'", "power above -1"]),
        (fm.SingleItem, {"holding_cost": lambda t: None}, ["holding_cost", "returned None", "Return a"]),
        (fm.SingleItem, {"holding_cost": lambda t: 1 / 0}, ["holding_cost", "ZeroDivisionError"]),
        (fm.SingleItem, {"holding_cost": lambda t: float(t)}, ["holding_cost", "fm.math"]),
        (fm.MultiState, {"unit_cost": [1, 2, 3]}, ["unit_cost has 3", "production_rate has 2", "one length"]),
        (fm.MultiState, {"defect_fraction": [0.1, 1.2]}, ["state 2: defect_fraction = 1.2", "equal to 1"]),
        (fm.MultiState, {"defect_fraction": [0.1, 0.9]}, ["state 2", "after defect_fraction = 5.5", "Raise"]),
        (fm.MultiState, {"lost_fraction": -0.1}, ["lost_fraction = -0.1", "equal to 0"]),
        (fm.MultiState, {"production_rate": [80, [55]]}, ["production_rate[1] = [55]", "must be a number"]),
        (fm.ThreeLevel, {"switch_fractions": [0.9, 0.8]}, ["switch_fractions = [0.9, 0.8]", "low to high"]),
        (fm.ThreeLevel, {"switch_fractions": [0.9, 1.8]}, ["switch_fractions[1] = 1.8", "equal to 1"]),
        (fm.ThreeLevel, {"switch_fractions": [0.5]}, ["switch_fractions has 1", "give 2"]),
        (fm.ThreeLevel, {"rate_multipliers": []}, ["rate_multipliers", "at least one"]),
        (fm.ThreeLevel, {"production_rate": 4500}, ["production_rate = 4500", "not above", "Raise"]),
        (fm.ThreeLevel, {"shortage_cost": 1, "form": "published"}, ["run_fraction is missing"]),
        (fm.Breakdown, {"production_rate": 7000}, ["production_rate = 7000", "demand_rate = 7500"]),
        (fm.Breakdown, {"backorder_fraction": 1.5}, ["backorder_fraction = 1.5. ", "between 0 and 1"]),
        (fm.Breakdown, {"backorder_fraction": "0.5 + wait"}, ["backorder_fraction", "wait = 0.5"]),
        (fm.Breakdown, {"repair_time": 2}, ["repair_time = 2", "such as"]),
        (fm.Breakdown, {"variables": {"repair_time": {}}}, ["repair_time is not a number"]),
    ],
)
def test_a_bad_parameter(model, changes, words):
    with refused(*words):
        make(model, **changes)


@pytest.mark.parametrize(
    ("distribution", "parts", "words"),
    [
        ("exponental", {"rate": 1}, ["distribution = 'exponental'", "'exponential'"]),
        ("exponential", {"rat": 1}, ["repair_time.rat", "Did you mean 'rate'"]),
        ("exponential", {"rate": 0}, ["repair_time.rate = 0", "greater than 0"]),
        ("exponential", {"rate": True}, ["repair_time.rate = True"]),
        ("gamma", {"shape": 2}, ["shape and scale"]),
        ("gamma", {"shape": 1e307, "scale": 1}, ["shape must lie from"]),
        ("weibull", {"shape": 1e-5, "scale": 1}, ["shape must lie from"]),
        ("uniform", {"low": 2, "high": 1}, ["low must be below high"]),
    ],
)
def test_a_bad_repair_time(distribution, parts, words):
    with refused("repair_time", *words):
        make(fm.Breakdown, repair_time={"distribution": distribution, **parts})


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"holding_cost": -1}, ["item 'Kefir': holding_cost = -1", "equal to 0"]),
        ({"setup_time": nan}, ["item 'Kefir': setup_time = nan", "finite"]),
        ({"setup_cost": [1]}, ["item 'Kefir': setup_cost = [1]", "must be a number"]),
        ({"demand_rate": None}, ["item 'Kefir': demand_rate is missing"]),
        ({"production_rate": 900}, ["item 'Kefir': production_rate = 900", "not above", "Raise"]),
        ({"volume": 1}, ["item 'Yoghurt': volume is missing", "every item"]),
        ({"name": "Quark"}, ["'Quark'", "duplicate", "its own name"]),
        ({"name": "Cre\u0300me frai\u0302che"}, ["duplicate"]),
        ({"name": ["Kefir"]}, ["item 3: name = ['Kefir']", "in quotes"]),
    ],
)
def test_a_bad_item_is_named_with_its_field(changes, words):
    with refused(*words):
        with_kefir(**changes)


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({}, ["items is missing", "[[items]]"]),
        ({"items": []}, ["items = []", "one or more"]),
        ({"items": [{"setup_cots": 1}]}, ["'setup_cots'", "Did you mean 'setup_cost'"]),
        ({"items": [{3: 1}]}, ["{3: 1}", "names as its keys"]),
        (dairy() | {"name": 3}, ["name = 3", "a list"]),
        (dairy() | {"unit_cost": [1, 2]}, ["unit_cost has 2", "has 4", "one length"]),
        (dairy() | {"costs": {"levy": "lot_size"}}, ["'levy'", "sum("]),
        (dairy() | {"costs": {"levy": "lot_size[9]"}}, ["levy", "index 9", "0 to 3"]),
        (dairy() | {"costs": {"levy": "lot_size['Kefr']"}}, ["levy", "Did you mean 'Kefir'"]),
        (dairy() | {"constraints": {"cap": "lot_size <= [1, 2]"}}, ["cap", "4", "2"]),
    ],
)
def test_a_bad_plant_of_items(given, words):
    with refused(*words):
        fm.CommonCycle(**given)


@pytest.mark.parametrize(
    ("table", "name", "value", "words"),
    [
        ("constraints", "cap", "peak_stok <= 3", ["'peak_stok'", "Did you mean 'peak_stock'"]),
        ("constraints", "cap", lambda q: q.peak_stok <= 3, ["Did you mean 'peak_stock'"]),
        ("constraints", "cap", "peak_stock", ["must compare", "<="]),
        ("constraints", "cap", "peak_stock = 3", ["equality as =="]),
        ("constraints", "cap", True, ["True", "in quotes"]),
        ("constraints", "a cap", "peak_stock <= 3", ["letters, digits and underscores"]),
        ("constraints", "ends_emty", False, ["Did you mean 'ends_empty'"]),
        ("costs", "levy", "lot_size <= 3", ["among the constraints"]),
        ("costs", "levy", nan, ["= nan", "finite"]),
        ("costs", "levy", lambda q: None, ["returned None"]),
        ("costs", "levy", "shortage_cost", ["shortage_cost is not set"]),
        ("constants", "pallet", "many", ["'many'", "finite number"]),
        ("constants", "setup_cost", 1, ["is a parameter"]),
        ("constants", "lot_size", 1, ["already names", "another name"]),
        ("constants", "holding", 1, ["already names", "another name"]),
        ("constants", "pi", 3, ["another name"]),
        ("variables", "spend", 3, ["= 3", "write a table"]),
        ("variables", "spend", {"uper": 3}, ["'uper'", "Did you mean 'upper'"]),
        ("variables", "spend", {"lower": 2, "upper": 1}, ["lower = 2", "upper = 1", "Widen"]),
        ("variables", "spend", {"lower": 0.2, "upper": 0.8, "integer": True}, ["no value", "Widen"]),
        ("variables", "spend", {"lower": inf}, ["lower = inf"]),
        ("variables", "spend", {"lower": nan}, ["lower = nan"]),
        ("variables", "spend", {"lower": []}, ["empty list"]),
        ("variables", "spend", {"upper": "lot_size"}, ["as a constraint"]),
        ("variables", "spend", {"upper": [1, 2], "size": 3}, ["differ in length"]),
        ("variables", "spend", {"size": 0}, ["size = 0", "from 1"]),
        ("variables", "spend", {"integer": "yes"}, ["integer = 'yes'", "true or false"]),
        ("variables", "lot_size", {}, ["already names", "another name"]),
        ("fix", "cycle_tme", 1, ["Did you mean 'cycle_time'"]),
        ("fix", "cycle_time", nan, ["= nan", "finite"]),
        ("fix", "cycle_time", [1, 2], ["2 entries", "Give 1"]),
        ("fix", "setup_cost", 1, ["[parameters]"]),
    ],
)
def test_a_bad_swap(table, name, value, words):
    with refused(name, *words):
        make(fm.SingleItem, **{table: {name: value}})


@pytest.mark.parametrize(
    ("fix", "words"),
    [
        ({"cycles": 2.5}, ["cycles = 2.5", "whole number"]),
        ({"cycles": 0}, ["cycles = 0", "1 or more"]),
        ({"cycles": 3, "start_time": [0, 0.5]}, ["start_time has 2", "Give 3"]),
        ({"start_time": [0, 0.6, 0.3]}, ["[0.0, 0.6, 0.3]", "Sort it"]),
        ({"start_time": [0, 1.5]}, ["start_time[1] = 1.5", "from 0 to 1"]),
        ({"start_time": [0.1, 0.5]}, ["start_time[0] = 0.1", "must be 0"]),
    ],
)
def test_a_bad_fixed_schedule(fix, words):
    with refused("fix", *words):
        make(fm.TimeVarying).fix(**fix).solve()


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda p: p.without("machin"), ["'machin'", "Did you mean 'machine'"]),
        (lambda p: p.without(["machine"]), ["['machine']", "as text"]),
        (lambda p: p.with_variable(["x"]), ["['x']", "cannot name"]),
        (lambda p: p.with_constant("lot_size", 3), ["'lot_size'", "another name"]),
        (lambda p: p.with_parameters([1]), ["[1]", "dict"]),
        (lambda p: p.with_parameters({1: 2}), ["{1: 2}", "names as its keys"]),
        (lambda p: p.with_parameters({"unit_cost[4]": 2}), ["unit_cost[4]", "0 to 3"]),
        (lambda p: p.with_parameters({"unit_cost[Kefr]": 2}), ["Did you mean 'Kefir'"]),
        (lambda p: p.with_variable("setup_time").with_parameters(setup_time=1), ["setup_time", "Use fix"]),
        (lambda p: p.solve("ipop"), ["'ipop'", "Did you mean 'ipopt'"]),
        (lambda p: p.solve(tolerance=0), ["tolerance = 0", "from 1e-12"]),
        (lambda p: p.solve(time_limit=nan), ["time_limit = nan"]),
        (lambda p: type(p)(**dairy(), constraints=["a"]), ["constraints = ['a']", "dict"]),
        (lambda p: fm.load(3), ["3", "a path"]),
        (lambda p: fm.Problem(), ["fm.load"]),
    ],
)
def test_a_bad_call(call, words):
    with refused(*words):
        call(fm.CommonCycle(**dairy()))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", ["plant.toml names no model", "model = "]),
        ('model = "single-iten"', ["'single-iten'", "Did you mean 'single-item'"]),
        (EOQ + "[constrants]", ["'constrants'", "Did you mean 'constraints'"]),
        ("horizon = 1\n" + EOQ, ["'horizon'", "under [parameters]"]),
        (EOQ + 'form = "exact"', ["form stands under [parameters]", "Move it"]),
        ("fix = 3\n" + EOQ, ["fix = 3", "[fix]"]),
        (EOQ + "unit_cost = 1 + t", ["line 6", "quotes"]),
        (EOQ + "setup_cost = 1", ["line 6", "not valid TOML"]),
        (EOQ + "unit_cost = 2024-01-31", ["unit_cost", "must be a number"]),
        (EOQ + "unit_cost = " + "[" * 5000, ["too deeply"]),
        ("format_version = 2\n" + EOQ, ["format_version", "Upgrade"]),
    ],
    ids=lambda value: str(value)[-20:],
)
def test_a_bad_file(text, words, tmp_path):
    (tmp_path / "plant.toml").write_text(text + "\n")
    with refused(*words):
        fm.load(tmp_path / "plant.toml")


def test_a_huge_file_is_refused_unread(tmp_path):
    (tmp_path / "plant.toml").write_bytes(bytes(limits.INSTANCE_BYTES + 1))
    with refused("plant.toml", f"{limits.INSTANCE_BYTES:,}", "smaller", error=fm.LimitError):
        fm.load(tmp_path / "plant.toml")


@pytest.mark.parametrize(
    ("model", "changes", "words"),
    [
        (fm.SingleItem, {"holding_cost": "1" + " " * 10_000}, ["holding_cost", "too long", "10000"]),
        (fm.SingleItem, {"holding_cost": "(" * 999 + "t" + ")" * 999}, ["holding_cost", "too deep", "150"]),
        (fm.SingleItem, {"holding_cost": "-" * 9000 + "t"}, ["holding_cost", "too deep", "150"]),
        (fm.SingleItem, {"costs": {"levy": "1" + "^1" * 200}}, ["levy", "too deep", "150"]),
        (fm.TimeVarying, {"setup_cost": 1e-9}, ["setup_cost = 1e-09", "2000 cycles", "Raise"]),
        (fm.TimeVarying, {"setup_cost": 0}, ["setup_cost = 0", "2000 cycles"]),
        (fm.TimeVarying, {"fix": {"cycles": 2001}}, ["cycles = 2001", "limit is 2000"]),
        (fm.TimeVarying, {"demand_rate": pd.Series(np.ones(10_001))}, ["demand_rate", "10,000 periods"]),
        (fm.ThreeLevel, {"rate_multipliers": [1] * 31}, ["31 levels", "limit is 30"]),
        (
            fm.MultiState,
            dict.fromkeys(("production_rate", "unit_cost"), [80] * 31) | {"defect_fraction": 0},
            ["31 states"],
        ),
    ],
)
def test_a_limit_is_named_without_a_long_search(model, changes, words):
    with refused(*words, error=fm.LimitError):
        make(model, **changes).solve(time_limit=30)


def test_too_many_items():
    with refused("20001 items", "limit is 20000", error=fm.LimitError):
        fm.CommonCycle(items=NOBIL["items"] * 6667)


def test_what_only_looks_odd_is_accepted():
    problem = make(fm.SingleItem, setup_cost=np.array(250.0), demand_rate=np.float32(600))
    plan = problem.with_variable("slip", -inf, 3).with_cost("fee", "(slip + 2)^2").solve()
    assert plan["slip"] == pytest.approx(-2, abs=1e-6)
    assert plan.cost == pytest.approx((2 * 250 * 600 * 0.5) ** 0.5, rel=1e-9)
