"""Expressions mean what Python's arithmetic does, and no text or file gets past our own errors."""

import json
import math
from contextlib import suppress

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import formulations as fm
from formulations.api.catalogue import data_folder
from formulations.files.instance import read_instance
from tests import reference
from tests.reference.examples import BAI, SHELF, dairy

seeded = settings(max_examples=100, derandomize=True, deadline=None, database=None)
SHOP = fm.SingleItem(**SHELF, constants={"x": 1.5, "v": [2, 3, 5]})


def value(text):
    return SHOP.with_parameters(unit_cost=f"1000 + ({text})").spec.values.numbers.unit_cost - 1000


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("2 + 3*x", 2 + 3 * 1.5),
        ("-x^2", -(1.5**2)),
        ("2^3^x", 2**3**1.5),
        ("2**-x * 3", 2**-1.5 * 3),
        ("2*x^2 + 1", 2 * 1.5**2 + 1),
        ("8 / x / 2", 8 / 1.5 / 2),
        ("8 - x - 2", 4.5),
        ("7/2", 3.5),
        ("1e2 + .5 + 1_0", 110.5),
        ("x\n\t+ 1", 2.5),
        ("exp(x) * log(x) - sqrt(x)", math.exp(1.5) * math.log(1.5) - math.sqrt(1.5)),
        ("sin(pi/x) + cos(x)", math.sin(math.pi / 1.5) + math.cos(1.5)),
        ("min(x, 2, 3) + max(v) + abs(-x)", 8),
        ("sum(v^2) + sum(max(v, 3))", 38 + 11),
        ("v[0] + 10*v[-1] + sum(v[1:])", 60),
        ("(x > 1) + 2*(x <= 1) + 4*(1 < x < 2) + 8*(2 < x < 3)", 5),
        ("(x >= 1.5) + 2*(x > 1.5) + 4*(x <= 1.5) + 8*(x < 1.5)", 5),
        ("(1 + x > 2) * 3", 3),
        ("sum(v > 2)", 2),
    ],
)
def test_precedence_and_functions(text, expected):
    assert value(text) == pytest.approx(expected, abs=1e-11)


def texts(leaves, operators, templates):
    def grow(parts):
        joined = st.tuples(parts, st.sampled_from(operators), parts).map(" ".join)
        return joined | st.builds(str.format, st.sampled_from(templates), parts, parts)

    return st.recursive(st.sampled_from(leaves), grow, max_leaves=6)


@seeded
@given(texts(["x", "2", "0.7", "pi"], "+-*/", ["-{}", "({})", "({})^2", "sin({})", "min({}, {})", "abs({})"]))
def test_random_arithmetic_agrees_with_python(text):
    try:
        expected = eval(text.replace("^", "**"), {"x": 1.5, "pi": math.pi, "sin": math.sin})
    except ZeroDivisionError:
        with pytest.raises(fm.InputError):
            value(text)
    else:
        assert value(f"sin({text})") == pytest.approx(math.sin(expected), abs=1e-9)


NAMES = ["t", "stock", "lot_size", "cycle_time", "demand_rate", "setup", "name", "repair_time", "exp", "é"]
WILD = texts(
    [*NAMES, "0", "-1", "2.5", "1e308", "9^9^9", "[]", "[1, 2]", "'Kefir'", "None"],
    ["+", "-", "*", "/", "^", "<=", ">", "==", "!=", "and", ","],
    [
        "({})",
        "-{}",
        "{}[{}]",
        "{}[{}:]",
        "{}({})",
        "[{}, {}]",
        "log({})",
        "sum({})",
        "max({}, {})",
        "abs({})",
    ],
) | st.text(max_size=12)
HOSTS = [SHOP, fm.CommonCycle(**dairy()), fm.TimeVarying(**BAI), fm.load(data_folder() / "breakdown.toml")]


def printable_or_refused(make):
    """Anything but our InputError escapes, and fails the test."""
    with suppress(fm.InputError):
        assert repr(make()).startswith("Problem: ")


@settings(seeded, max_examples=150)
@given(st.sampled_from(HOSTS), WILD)
def test_any_text_as_a_law_a_constraint_or_a_cost(problem, text):
    printable_or_refused(lambda: problem.with_parameters(holding_cost=text))
    printable_or_refused(lambda: problem.with_constraint("rule", f"{text} <= 5"))
    printable_or_refused(lambda: problem.with_cost("rule", text))


class Raw(str):
    """TOML that JSON cannot spell."""


def toml(entry):
    if isinstance(entry, dict):
        return "{" + ", ".join(f"{json.dumps(key)} = {toml(part)}" for key, part in entry.items()) + "}"
    if isinstance(entry, list):
        return "[" + ", ".join(map(toml, entry)) + "]"
    return entry if isinstance(entry, Raw) else json.dumps(entry)


KEYS = st.sampled_from([*NAMES, "lower", "upper", "guess", "size", "cycles", "start_time", "file", "rate", ""])
VALUES = st.recursive(
    st.sampled_from([0, 1, -3, 0.5, 1e308, 5e-324, 10**30, True, False, "", "t", "name", "lot_size <= 1"])
    | st.sampled_from(["nan", "inf", "-inf", "2024-01-31", "07:30:00"]).map(Raw),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(KEYS, inner, max_size=2),
    max_leaves=4,
)


@pytest.mark.parametrize("model", reference.MODELS)
@settings(seeded, max_examples=50)
@given(data=st.data())
def test_a_value_of_any_type_anywhere_in_a_file(model, data, tmp_path_factory):
    instance = read_instance(data_folder() / f"{model.replace('-', '_')}.toml")
    given = [instance["parameters"], *instance.get("items", [])]
    tables = [instance, *(table for table in instance.values() if isinstance(table, dict)), *given * 3]
    table = data.draw(st.sampled_from(tables))
    table[data.draw(KEYS | st.sampled_from([*(table or given[-1])]))] = data.draw(VALUES)
    file = tmp_path_factory.getbasetemp() / "fuzzed.toml"
    file.write_text("\n".join(f"{json.dumps(key)} = {toml(entry)}" for key, entry in instance.items()))
    printable_or_refused(lambda: fm.load(file))
