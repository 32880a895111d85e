import json
import math

import pytest

import formulations as fm
from formulations.api.catalogue import data_folder
from formulations.cli import main
from formulations.display.studies_markup import markdown
from tests.reference.examples import BAI, KRISHNAMOORTHI, NOBIL, SHELF, TSHINANGI

EOQ_CYCLE, EOQ_COST = math.sqrt(2 * 250 / (0.5 * 600)), math.sqrt(2 * 250 * 0.5 * 600)


def compared(problem, methods=None, **options):
    return fm.compare(problem, methods, **options).set_index("method")


def test_every_method_reaches_nobils_cost():
    problem = fm.CommonCycle(**NOBIL).without("machine")
    table = compared(problem)
    assert tuple(table.index) == problem.methods
    ran = table.drop("cyipopt") if table.status["cyipopt"] == "skipped" else table
    assert set(ran.status) == {"optimal"}
    assert list(ran.cost) == pytest.approx([87042.0436587] * len(ran))
    assert ran.gap.min() == 0 and ran.gap.max() < 1e-9
    assert (table.form["ipopt"], table.form["bisection"]) == ("exact", "published")
    assert table.iterations["bisection"] == 24
    assert ran[["build_seconds", "solve_seconds"]].notna().all(axis=None)


def test_a_published_plan_is_priced_in_the_exact_model():
    problem = fm.ThreeLevel(**KRISHNAMOORTHI)
    table = compared(problem, ["ipopt", "closed-form"])
    assert table.cost["ipopt"] == pytest.approx(451019.33, abs=0.01)
    # The paper's T = 0.1658 is said there to cost 451,206.03.
    assert table.cost["closed-form"] == pytest.approx(problem.fix(cycle_time=0.1658).solve().cost, abs=0.1)
    assert table.gap["closed-form"] == pytest.approx(table.cost["closed-form"] / table.cost["ipopt"] - 1)


def test_the_saddle_keeps_its_status_and_warning():
    newton = compared(fm.MultiState(**TSHINANGI), ["ipopt", "newton"]).loc["newton"]
    assert newton.status == "stationary" and "saddle" in newton.note
    assert newton.gap == pytest.approx(779.5 / 767.84 - 1, abs=1e-4)


def test_failed_and_skipped_methods_stay():
    problem = fm.CommonCycle(**NOBIL).with_cost("levy", "sum(deteriorated)")
    table = compared(problem, ["ipopt", "newton"])
    assert list(table.status) == ["infeasible", "skipped"]
    assert "machine" in table.note["ipopt"] and "levy" in table.note["newton"]
    assert table.cost.isna().all()


def test_a_time_limit_fails_the_method_only():
    table = compared(fm.SingleItem(**SHELF), "ipopt", time_limit=1e-6)
    assert table.status["ipopt"] == "failed" and "time limit" in table.note["ipopt"]


def test_own_methods_join_the_others():
    def broken(problem):
        raise ZeroDivisionError("no luck")

    mine = {
        "double": lambda problem: {"cycle_time": 2 * EOQ_CYCLE},
        "plan": lambda problem: problem.fix(cycle_time=EOQ_CYCLE / 2).solve(),
        "broken": broken,
        "number": lambda problem: 3,
        "incomplete": lambda problem: {"lot_size": 700},
        "nan": lambda problem: {"cycle_time": math.nan},
        "negative": lambda problem: {"cycle_time": -1},
    }
    table = compared(fm.SingleItem(**SHELF), mine)
    assert table.cost["ipopt"] == pytest.approx(EOQ_COST)
    assert list(table.gap[["double", "plan"]]) == pytest.approx([0.25, 0.25])  # (2 + 1/2) / 2 - 1
    assert set(table.status[["broken", "number", "incomplete", "nan"]]) == {"failed"}
    assert table.note["broken"] == "ZeroDivisionError: no luck"
    assert "cycle_time" in table.note["number"] and "cycle_time" in table.note["incomplete"]
    assert table.status["negative"] == "violates"


@pytest.mark.parametrize(
    "restrict",
    [lambda p: p.with_constraint("tank", "peak_stock <= 300"), lambda p: p.fix(lot_size=300)],
    ids=["constraint", "fix"],
)
def test_a_cheaper_plan_that_breaks_a_rule_is_not_the_best(restrict):
    cheat = {"cheat": lambda problem: {"cycle_time": EOQ_CYCLE}}
    table = compared(restrict(fm.SingleItem(**SHELF)), ["ipopt", cheat])
    assert list(table.cost) == pytest.approx([250 / 0.5 + 0.5 * 300 / 2, EOQ_COST])
    assert list(table.status) == ["optimal", "violates"]
    assert table.gap["ipopt"] == 0 and math.isnan(table.gap["cheat"])
    assert table.violation["cheat"] > 0.1


def test_a_schedule_must_have_the_fixed_number_of_cycles():
    six = {"six": lambda problem: {"start_time": [0, 0.09645, 0.20972, 0.34642, 0.51613, 0.73093]}}
    table = compared(fm.TimeVarying(**BAI).fix(cycles=9), ["ipopt", six])
    assert table.cost["six"] == pytest.approx(8891.60, abs=0.01)
    assert list(table.status) == ["optimal", "violates"]


def test_no_method_inherits_anothers_builds():
    problem, builds = fm.SingleItem(**SHELF), []
    problem.solve()
    fm.compare(problem, ["ipopt", {"spy": lambda given: builds.append(given.cache.builds)}])
    assert builds == [0]


@pytest.mark.parametrize(
    ("methods", "message"),
    [(["ipop"], "Did you mean 'ipopt'"), ([print], "no method"), ({"ipopt": print}, "another name")],
)
def test_bad_methods_are_refused(methods, message):
    with pytest.raises(fm.InputError, match=message):
        fm.compare(fm.SingleItem(**SHELF), methods)


def test_a_methods_name_stays_text():
    table = fm.compare(fm.SingleItem(**SHELF), [{"a|<b>": lambda problem: {"cycle_time": 1}}])
    assert r"| a\|\<b\> |" in markdown(table)


def test_the_command(capfd, tmp_path):
    command = ["compare", str(data_folder() / "three_level.toml"), "--method=ipopt", "--method=closed-form"]
    assert main([*command, "--json", "--output", str(tmp_path / "out.csv")]) == 0
    assert [row["form"] for row in json.loads(capfd.readouterr().out)] == ["exact", "published"]
    assert len((tmp_path / "out.csv").read_text(encoding="utf-8").splitlines()) == 3
    assert main(command) == 0
    assert "451019.33" in capfd.readouterr().out
    assert main([*command, "--output", str(tmp_path / "out.doc")]) == 2
    assert capfd.readouterr().out == ""


def test_plans_with_controls_are_compared():
    """With I' = u from 0, the least integral of (I - 10)² + u² over 4 is 100 tanh 4."""
    targets = {"target_stock": 10, "target_rate": 0, "stock_weight": 1, "rate_weight": 1}
    problem = fm.ProductionControl(horizon=4, demand_rate=0, **targets)
    table = compared(problem, ["ipopt", {"free": lambda problem: {}}])
    assert list(table.cost) == pytest.approx([100 * math.tanh(4)] * 2, rel=1e-8)
