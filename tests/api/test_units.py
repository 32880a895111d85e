"""Units in headings, in a row of their own and under [units], against the closed forms of the EOQ and the EPQ."""

import json
import pickle
from math import sqrt

import pandas as pd
import pytest

import formulations as fm
from formulations.cli import main
from formulations.modelling.parameters import Parameters

HEAD = "name,Demand rate (per day),production_rate,setup_cost"
EPQ = sqrt(2 * 50 * 100 * 2 * (1 - 100 / 400))  # a day, if holding costs 2 a day
EOQ = sqrt(2 * 50 * 100 * 2)
DAILY = {"demand_rate": "per day", "holding_cost": "per year"}


@pytest.fixture
def plant(tmp_path):
    def plant(text, **keywords):
        (tmp_path / "items.csv").write_text(text, "utf-8")
        return fm.CommonCycle(items=tmp_path / "items.csv", **keywords)

    return plant


def shop(units=DAILY, **changes):
    return fm.SingleItem(**{"demand_rate": 100, "setup_cost": 50, "holding_cost": 730} | changes, units=units)


@pytest.mark.parametrize(
    ("heading", "figure"),
    [
        ("Holding cost (per year)", 730),
        ("Holding cost p.a.", 730),
        ("Holding cost\uff08per year\uff09", 730),
        ("Annual holding cost", 730),
        ("holding_cost_per_year", 730),
        ("Holding cost [EUR/(kg*a)]", 730),
        ("Holding cost ($/unit-year)", 730),
        ("Holding cost (€/Stk./Woche)", 14),
        ("Holding cost (per unit and month)", 730 / 12),
        ("Holding cost (€)", 2),
    ],
)
def test_a_heading_is_converted_to_the_unit_of_demand(plant, heading, figure):
    problem = plant(f"{HEAD},{heading}\nA,100,400,50,{figure}")
    assert problem.spec.values.numbers.holding_cost == pytest.approx([2])
    assert problem.parameters["holding_cost"] == pytest.approx([figure])


def test_a_row_of_units_and_machine_time(plant):
    text = "name,demand_rate,production_rate,setup_cost,holding_cost,setup_time\n,kg/day,kg/h,€,€/kg/year,min\n"
    plan = plant(text + "A,100,25,50,730,1440", units={"hours_per_day": 16}).solve()
    cycle = (1440 / 60 / 16) / (1 - 100 / 400)  # the setup binds
    assert (plan["cycle_time"], plan.time_unit) == (pytest.approx(cycle), "day")
    assert plan.cost == pytest.approx(50 / cycle + 2 * 100 * 0.75 * cycle / 2)


def test_the_plan_may_have_its_own_time_and_year():
    plan = shop({**DAILY, "time": "week", "days_per_year": 250}, holding_cost=500).solve()
    assert (plan.cost, plan.time_unit) == (pytest.approx(7 * EOQ), "week")


def test_a_percentage_is_a_share_of_the_unit_cost(plant):
    problem = plant(f"{HEAD},Holding cost (% p.a.),unit_cost\nA,100,400,50,20,3650")
    assert problem.solve().cost - 365_000 == pytest.approx(EPQ)
    assert problem.with_parameters(unit_cost=[4 * 3650]).solve().cost - 4 * 365_000 == pytest.approx(2 * EPQ)


def test_an_expression_reads_the_columns_as_they_are_stated(plant):
    text = "name,Demand rate (per day),Speed (/h),setup_cost,holding_cost\nA,100,25,50,2"
    with pytest.raises(fm.InputError, match='production_rate = "per day"'):
        plant(text, production_rate="speed * 16")
    plan = plant(text, production_rate="speed * 16", units={"production_rate": "per day"}).solve()
    assert (plan.cost, plan.warnings) == (pytest.approx(EPQ), [])


def test_a_rule_reads_a_column_in_the_unit_of_the_plan(plant):
    problem = plant(f"{HEAD},holding_cost,Shelf life (h)\nA,100,400,50,2,12")
    (warning,) = problem.solve().warnings
    assert "Nothing uses the column 'Shelf life (h)'" in warning
    plan = problem.with_constraint("fresh", "cycle_time <= shelf_life").solve()
    assert (plan["cycle_time"], plan.warnings) == (pytest.approx(0.5), [])
    assert "already converted" in problem.with_constraint("fresh", "cycle_time <= shelf_life / 24").solve().warnings[0]


def test_lists_and_distributions_are_converted():
    units = {"time": "day", "hours_per_day": 8, "production_rate": "/h"}
    common = {"demand_rate": 100, "setup_cost": 50, "holding_cost": 2}
    states = fm.MultiState(**common, production_rate=[50, 25], units=units)
    assert states.spec.values.numbers.production_rate == pytest.approx([400, 200])
    repair = {"distribution": "uniform", "low": 2, "high": 4}
    units["repair_time"] = "h"
    broken = fm.Breakdown(**common, production_rate=50, breakdown_rate=1, repair_time=repair, units=units)
    assert broken.spec.parameters["repair_time"] == {"distribution": "uniform", "low": 0.25, "high": 0.5}


def test_a_users_model_needs_to_declare_nothing(monkeypatch):
    monkeypatch.setattr("formulations.api.catalogue.MODELS", {})

    @fm.register
    class Kiln(fm.Model):
        name = "kiln"

        class Parameters(Parameters):
            firing: float
            fuel: float

        def exact(self, m, p):
            cycle = m.variable("cycle_time", lower=1e-3, guess=1)
            m.cost("all", p.firing / cycle + p.fuel * cycle)

    plan = Kiln(firing=8, fuel=14, units={"time": "day", "fuel": "€ per week"}).solve()
    assert plan.cost == pytest.approx(2 * sqrt(8 * 2))


@pytest.mark.parametrize(
    ("columns", "cells", "message"),
    [
        ("holding_cost,Setup time (min)", "2,60", "hours_per_day"),
        ("holding_cost,Setup time (per day)", "2,60", "a length of time"),
        ("Holding cost (%)", "20", "share of unit_cost, which is missing"),
        ("Holding cost (%),unit_cost", "20,5", '"% per year"'),
        ("Holding cost (per shift)", "2", "no time of a known length"),
        ("Holding cost (per 4 weeks)", "2", "scales"),
        ("Holding cost (per half year)", "2", "scales"),
        ("Holding cost (cents/day),Unit cost (€)", "2,5", "only time is converted"),
        ("Holding cost (€/t),Unit cost (€/kg)", "2,5", "only time is converted"),
        ("holding_cost,Unit cost (per week)", "2,5", "neither a time nor a rate"),
        ("Holding %", "20", r"Rename it 'holding_cost \(%\)'"),
        ("Yearly holding", "20", r"Rename it 'holding_cost \(per year\)'"),
    ],
)
def test_a_unit_that_cannot_be_settled_is_refused(plant, columns, cells, message):
    with pytest.raises(fm.InputError, match=message):
        plant(f"{HEAD},{columns}\nA,100,400,50,{cells}")


@pytest.mark.parametrize(
    ("units", "message"),
    [
        ({"holding_cots": "per year"}, "Did you mean 'holding_cost'"),
        ({"holding_cost": "often"}, "not a known unit"),
        ({"hours_per_day": 25}, "at most 24"),
        ({"hours_per_day": float("nan")}, "at most 24"),
        ({"time": "per day"}, "Choose from"),
        ({"holding_cost": "per year", "deterioration_rate": "per day"}, 'time = "day"'),
    ],
)
def test_a_wrong_table_of_units_is_refused(units, message):
    with pytest.raises(fm.InputError, match=message):
        shop(units, deterioration_rate=0.1)


def test_readings_that_were_assumed_are_said():
    assert "t in its expression counts days" in shop(holding_cost="730 + t").solve().warnings[0]
    assert "taken per day" in shop({**DAILY, "holding_cost": "€ per term"}).solve().warnings[0]


def test_errors_point_at_units():
    with pytest.raises(fm.InputError, match=r"250 times .* units mixed"):
        shop(None, production_rate=0.4)
    with pytest.raises(fm.InputError, match=r"production_rate = 40 .* quoted here in days"):
        shop({**DAILY, "production_rate": "/h", "hours_per_day": 8}, production_rate=5)


def test_changes_are_in_the_stated_unit():
    problem = pickle.loads(pickle.dumps(shop()))
    assert problem.with_parameters(problem.parameters).solve().cost == pytest.approx(EOQ)
    table = fm.sweep(problem, {"holding_cost": [4 * 730]})
    assert list(table["cost"]) == pytest.approx([EOQ, 2 * EOQ])
    assert list(table["time_unit"]) == ["day", "day"]


@pytest.mark.parametrize(
    ("units", "rows"),
    [
        (DAILY, {"holding_cost": [730]}),
        (DAILY, {"Holding cost (per week)": [14]}),
        (DAILY, {"Demand rate": ["per week", 700]}),
        (None, {"Demand rate (per day)": [100], "Holding cost (per year)": [730]}),
    ],
)
def test_a_batch_converts_its_columns(units, rows):
    table = fm.batch(shop(units), pd.DataFrame(rows))
    assert (list(table["cost"]), list(table["time_unit"])) == (pytest.approx([EOQ]), ["day"])


def test_a_forecast_gives_the_unit_of_time(tmp_path):
    (tmp_path / "weeks.csv").write_text("date,sales\n2024-01-01,70\n2024-01-08,70\n")
    given = {"demand_rate": {"file": tmp_path / "weeks.csv", "column": "sales"}, "setup_cost": 1000}
    for time, units in ("week", {}), ("day", {"time": "day"}):
        plan = fm.TimeVarying(**given, holding_cost=365, units={"holding_cost": "p.a.", **units}).solve()
        assert (plan.cost, plan.time_unit) == (pytest.approx(1000 + 140 * 14 / 2), time)  # one lot for 14 days


def test_every_output_names_the_unit(tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)
    numbers = "demand_rate = 100\nsetup_cost = 50\nholding_cost = 730"
    units = 'demand_rate = "per day"\nholding_cost = "per year"'
    (tmp_path / "shop.toml").write_text(f'model = "single-item"\n[parameters]\n{numbers}\n[units]\n{units}')
    assert main(["solve", "shop.toml", *(f"--output=plan.{ending}" for ending in ("csv", "xlsx", "json"))]) == 0
    assert "Cost per day" in capfd.readouterr().out
    assert json.loads((tmp_path / "plan.json").read_text())["time_unit"] == "day"
    assert list(pd.read_csv("plan.csv")["time_unit"]) == ["day"]
    assert pd.read_excel("plan.xlsx", "summary", index_col=0)["value"]["time_unit"] == "day"
    assert main(["compare", "shop.toml", "--method=ipopt"]) == 0
    assert "Time is in days." in capfd.readouterr().out


@pytest.mark.parametrize(
    ("heading", "names", "warned"),
    [("Description", ("Milk", "Tea"), False), ("Code", ("01", "02"), False), ("Colour", ("1", "2"), True)],
)
def test_items_are_named_or_the_plan_says_that_they_are_not(plant, heading, names, warned):
    cells = ("red", "red") if warned else names
    rows = "".join(f"\n{cell},100,400,50,2" for cell in cells)
    plan = plant(f"{heading},demand_rate,production_rate,setup_cost,holding_cost{rows}").solve()
    assert (plan.items, any("numbered" in warning for warning in plan.warnings)) == (names, warned)


def test_a_percentage_given_in_place_of_a_fraction_is_pointed_out(plant):
    problem = plant(f"{HEAD},holding_cost,Deterioration rate (% per day)\nrye,100,400,50,2,1.5\n")
    assert not problem.with_parameters(deterioration_rate=0.02).solve().warnings
    (warning,) = problem.with_parameters({"deterioration_rate[rye]": 1.5}).solve().warnings
    assert warning == "deterioration_rate = 1.5 is taken as 150%. For 1.5%, give 0.015."


def test_months_beside_daily_rates_warn_that_dates_are_uneven():
    months = pd.Series([900.0, 800, 1000], pd.date_range("2027-01-01", periods=3, freq="MS"))
    given = {"demand_rate": months, "production_rate": 4000, "setup_cost": 300, "holding_cost": 1}
    assert not fm.TimeVarying(**given).solve().warnings
    daily = fm.TimeVarying(**given, units={"production_rate": "per day"})
    assert "counts as 30.4 days" in daily.solve().warnings[0]
    with pytest.raises(fm.InputError, match="Fix start_time"):
        daily.fix(start_date=["2027-01-01", "2027-02-01"])
