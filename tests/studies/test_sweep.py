import json
import math
from concurrent.futures import ThreadPoolExecutor

import openpyxl
import pandas as pd
import pytest

import formulations as fm
from formulations.api.catalogue import data_folder
from formulations.cli import main
from formulations.display.studies_markup import latex, markdown
from formulations.display.studies_saving import save_study
from formulations.display.studies_tornado import tornado
from tests.reference.examples import BAI, NOBIL, POURSOLTAN, SHELF, THREE_PEAKS, TSHINANGI

# Percentage changes of T and TC at +40%, then at -40%.
NOBIL_TABLE_6 = {
    "production_rate": (-11.9782700, 1.2471757, 74.7521512, -3.9285431),
    "demand_rate": (9.4737108, 35.5188532, 8.7472636, -37.0615478),
    "deterioration_rate": (-2.8329135, 0.2695637, 3.0973331, -0.2777049),
    "unit_cost": (-1.9398499, 36.4870594, 2.0597222, -36.4907485),
    "deterioration_cost": (-0.9499296, 0.0886041, 0.9777934, -0.0894621),
    "holding_cost": (-13.6389306, 1.4590842, 23.1661537, -1.7377080),
    "setup_cost": (18.3232785, 1.6927286, -22.5414351, -2.0825268),
}


@pytest.fixture(scope="module")
def shelf():
    return fm.SingleItem(**SHELF)


def run(capfd, name, *options):
    assert main(["sweep", str(data_folder() / name), *options]) == 0
    return capfd.readouterr().out


def test_nobils_table_6_from_one_command(capfd):
    base, *rows = json.loads(run(capfd, "common_cycle.toml", "--percent", "40,-40", "--json"))
    assert (base["cycle_time"], base["cost"]) == pytest.approx((0.9450558, 87042.04366))
    found = {}
    for row in rows:
        found.setdefault(row["parameter"], []).extend([row["cycle_time_percent"], row["cost_percent"]])
    assert found == {name: pytest.approx(row, abs=2e-5) for name, row in NOBIL_TABLE_6.items()}


def test_all_parameters_follow_the_square_root_law_without_a_rebuild():
    problem = fm.SingleItem(**SHELF)
    table = fm.sweep(problem, percent=[-19, 21])
    assert problem.cache.builds == 1
    changes = table.groupby("parameter").cost_percent.apply(list)
    for name in ("demand_rate", "setup_cost", "holding_cost"):
        assert changes[name] == pytest.approx([-10, 10])
    assert not {"unit_cost", "shortage_cost"} & set(changes.index)  # 0 and absent


def test_listed_values_and_points_without_a_plan(shelf):
    problem = shelf.with_constant("least", 1).with_constraint("lot", "least <= lot_size <= 5000")
    table = fm.sweep(problem, {"setup_cost": [1000, -1], "least": [6000], "holding_cost": None}, percent=300)
    assert list(table.status) == ["optimal", "optimal", "invalid", "infeasible", "optimal"]
    assert list(table.cycle_time_percent) == pytest.approx([0, 100, math.nan, math.nan, -50], nan_ok=True)
    assert table.percent[1] == 300
    assert "setup_cost" in table.note[2] and "lot" in table.note[3]


def test_an_infeasible_base_still_gives_values():
    table = fm.sweep(fm.CommonCycle(**NOBIL), "production_rate", percent=100)
    assert list(table.status) == ["infeasible", "optimal"]
    assert table.cost[1] > 0 and table.cost_percent.isna().all()
    with pytest.raises(fm.InputError, match="base problem has no plan"):
        tornado(table)


def test_the_best_optimum_is_searched_for_at_every_point():
    dear = fm.MultiState(**TSHINANGI).with_parameters({"unit_cost[1]": 25})
    assert dear.solve()["state_time"][1] < 1e-6  # a start from here alone would end at 775.64
    table = fm.sweep(dear, {"unit_cost[1]": [20]})
    assert table.cost[1] == pytest.approx(767.84, abs=0.01)
    peaks = fm.sweep(fm.TimeVarying(**THREE_PEAKS | {"setup_cost": 400}), {"setup_cost": [100]})
    assert (peaks.cycles[1], peaks.cost[1]) == pytest.approx((4, 3698.41), abs=0.01)


def test_laws_parts_and_expressions_are_scaled(shelf):
    law = fm.sweep(fm.TimeVarying(**BAI | {"demand_rate": "50 + 75*t"}), "demand_rate", percent=100)
    assert law.cost[1] == pytest.approx(8891.60, abs=0.01)
    slow = POURSOLTAN | {"repair_time": {"distribution": "exponential", "rate": 1}}
    part = fm.sweep(fm.Breakdown(**slow), "repair_time.rate", percent=100)
    assert part.cost[1] == pytest.approx(fm.Breakdown(**POURSOLTAN).solve().cost)
    derived = shelf.with_constant("wage", 25).with_parameters(setup_cost="10 * wage")
    assert list(fm.sweep(derived, ["wage", "setup_cost"], percent=21).cost_percent) == pytest.approx([0, 10, 10])


def test_chosen_quantities():
    problem = fm.CommonCycle(**NOBIL, form="published")
    table = fm.sweep(problem, "unit_cost[0]", quantities=["lot_size", "max(lot_size)"], method="newton")
    lots = table.loc[0, ["lot_size[0]", "lot_size[1]", "lot_size[2]", "max(lot_size)"]]
    assert list(lots) == pytest.approx([947.288658, 1424.282139, 1903.508189, 1903.508189])


def test_executors_give_the_same_table(shelf):
    alone = fm.sweep(shelf)
    with ThreadPoolExecutor(2) as threads:
        pd.testing.assert_frame_equal(fm.sweep(shelf, executor=threads), alone, atol=1e-6)
    pd.testing.assert_frame_equal(fm.sweep(shelf, jobs=2), alone, atol=1e-6)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"parameters": "setup_cots"}, "Did you mean 'setup_cost'"),
        ({"parameters": "unit_cost"}, "it is 0"),
        ({"parameters": "shortage_cost"}, "absent"),
        ({"parameters": []}, "nothing to sweep"),
        ({"percent": [math.nan]}, "finite"),
        ({"quantities": "lotsize"}, "Did you mean 'lot_size'"),
        ({"method": "newton"}, "no method"),
        ({"jobs": 0}, "whole number"),
    ],
)
def test_bad_requests_are_refused(shelf, options, message):
    with pytest.raises(fm.InputError, match=message):
        fm.sweep(shelf, **options)


def test_the_tornado_has_the_widest_swing_on_top():
    table = fm.sweep(fm.CommonCycle(**NOBIL, form="published"), percent=[-40, 10, 40])
    (axes,) = tornado(table).axes
    assert [label.get_text() for label in axes.get_yticklabels()][:2] == ["unit_cost", "demand_rate"]
    assert axes.yaxis_inverted()
    assert [bar.get_width() for bar in axes.patches[:2]] == pytest.approx([-36.4907485, 36.4870594])


def test_users_text_stays_text(tmp_path):
    name = r"$\x$|<b>&_"
    problem = fm.CommonCycle(items=[NOBIL["items"][0] | {"name": name}])
    table = fm.sweep(problem, {f"unit_cost[{name}]": [30], "setup_cost": ["=1+1"]})
    assert r"unit_cost\[\$\\x\$\|\<b\>\&\_\]" in markdown(table)
    assert r"{[}\$\textbackslash{}x\$\textbar{}\textless{}b\textgreater{}\&\_]" in latex(table)
    for ending in ("csv", "xlsx", "png"):
        save_study(table, tmp_path / f"sweep.{ending}")
    assert ",'=1+1," in (tmp_path / "sweep.csv").read_text(encoding="utf-8")
    assert openpyxl.load_workbook(tmp_path / "sweep.xlsx").active["C4"].data_type == "s"


def test_the_command_lists_values_and_writes_files(capfd, tmp_path):
    files = [tmp_path / name for name in ("t.md", "t.tex", "t.svg")]
    options = [f"--{flag}={file}" for flag, file in zip(("output", "output", "plot"), files, strict=True)]
    varied = ["--vary=unit_cost=[1,2,3],max(4,5)", "--vary=setup_cost", "--percent=+40%"]
    shown = run(capfd, "common_cycle.toml", *varied, *options)
    for text in ("unit_cost = [1, 2, 3]", "unit_cost = max(4,5)", "setup_cost +40%", "+18.323"):
        assert text in shown
    assert "| +18.323 |" in files[0].read_text() and "$+18.323$" in files[1].read_text()
    assert "<svg" in files[2].read_text(encoding="utf-8")
