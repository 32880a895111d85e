import subprocess
import sys
import warnings
from functools import partial

import numpy as np
import pytest
from matplotlib import dates
from matplotlib.colors import to_hex

import formulations as fm
from formulations.api.catalogue import data_folder
from formulations.display.figures import label
from formulations.landscape import nearby
from formulations.landscape.nearby import survey
from tests.display_cases import PROBLEMS, solved
from tests.reference import examples


def located(plan):
    return plan._solution, plan.problem.cache


def panels(name, monkeypatch, *, around=False):
    """The figure's axes by the first word of their titles."""
    monkeypatch.setattr(nearby, "survey", partial(survey, seconds=30 if around else 0))
    figure = solved(name).plot()
    return {axes.get_title("left").split()[0].strip(":"): axes for axes in figure.axes}


def spans(collection):
    return np.array([(path.vertices[:, 0].min(), path.vertices[:, 0].max()) for path in collection.get_paths()])


def test_stock_reaches_the_peak_and_runs_are_shaded(monkeypatch):
    plan, stock = solved("bai"), panels("bai", monkeypatch)["Stock"]
    assert stock.lines[-1].get_ydata().max() == pytest.approx(plan["peak_stock"].max())
    assert spans(stock.collections[-1]) == pytest.approx(np.c_[plan["start_time"], plan["stop_time"]])


def test_backlog_lies_below_zero(monkeypatch):
    stock = panels("states", monkeypatch)["Stock"]
    assert stock.lines[-1].get_ydata().min() == pytest.approx(-solved("states")["max_backlog"])
    assert [text.get_text() for text in stock.get_legend().get_texts()] == ["run", "shortage"]


def test_a_dated_forecast_has_dates_on_the_axis(monkeypatch):
    ends = dates.num2date(panels("dated", monkeypatch)["Stock"].get_xlim())
    assert [f"{end:%F}" for end in ends] == ["2025-03-01", "2025-03-07"]


def test_a_users_model_shows_each_state_and_its_revenue(monkeypatch):
    found = panels("own", monkeypatch)
    assert list(found) == ["Green", "Ripe", "Cost"]
    assert found["Cost"].patches[-1].get_width() == -30


def test_gantt_chart_has_each_setup_before_its_run(monkeypatch):
    plan = solved("dairy")
    setups, runs = map(spans, panels("dairy", monkeypatch)["Machine"].collections)
    assert runs == pytest.approx(np.c_[plan["start_time"], plan["stop_time"]])
    assert runs[:, 0] - setups[:, 0] == pytest.approx([0.12, 0.2, 0.15, 0.25])


def test_an_overloaded_machine_runs_past_its_cycle(monkeypatch):
    machine = panels("overloaded", monkeypatch)["Machine"]
    assert "150.7%" in machine.get_title("left")
    assert machine.get_xlim()[1] == solved("overloaded")["stop_time"][-1]


def test_many_items_all_get_a_bar_but_not_all_a_name(monkeypatch):
    found = panels("many", monkeypatch)
    assert len(spans(found["Machine"].collections[-1])) == 120
    assert len(found["Machine"].get_yticklabels()) <= 24
    assert "8 of 120" in found["Stock"].get_title("left")


def test_awkward_names_are_drawn_as_written_and_in_silence(monkeypatch, caplog):
    found = panels("awkward", monkeypatch)
    with warnings.catch_warnings(action="error"):
        assert found["Machine"].figure.figure._repr_png_().startswith(b"\x89PNG")
    assert not caplog.records
    assert {"$x^$", "_low"} <= {text.get_text() for text in found["Stock"].get_legend().get_texts()}
    assert label("酸奶") in ("酸奶", r"\u9178\u5976")


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("bai", []),
        ("states", []),
        ("dairy", ["cycle_time"]),
        ("overloaded", ["cycle_time"]),
        ("breakdown", ["run_time"]),
        ("eoq", ["cycle_time"]),
        ("levels", ["cycle_time", "shortage_time"]),
        ("own", ["length"]),
    ],
)
def test_free_decisions_follow_from_the_formulation(name, expected):
    assert [direction.title for direction in nearby.free_decisions(*located(solved(name)))] == expected


def test_fixing_takes_away_a_free_decision():
    def titles(problem):
        return [direction.title for direction in nearby.free_decisions(*located(problem.solve()))]

    assert titles(PROBLEMS["levels"]().fix(cycle_time=0.3)) == ["shortage_time"]
    assert titles(PROBLEMS["eoq"]().fix(lot_size=100)) == []
    assert titles(fm.TimeVarying(**examples.BAI).fix(cycles=3)) == ["start_time[1]", "start_time[2]"]


def test_the_curve_is_the_eoq_cost_and_is_blank_where_a_constraint_forbids():
    plan = PROBLEMS["eoq"]().with_constraint("room", "lot_size <= 350").solve()
    builds = plan.problem.cache.builds
    found = nearby.survey(*located(plan), seconds=30)
    cycle = found.axes[0]
    expected = np.where(1300 * cycle <= 350, 8 / cycle + 0.225 * 1300 * cycle / 2, np.nan)
    assert np.isnan(expected).any()
    np.testing.assert_allclose(found.costs, expected, rtol=1e-7)
    assert plan.problem.cache.builds <= builds + 1


def test_contours_surround_the_plan(monkeypatch):
    plan, axes = solved("levels"), panels("levels", monkeypatch, around=True)["Extra"]
    assert axes.lines[-1].get_xydata().tolist() == [[plan["cycle_time"], plan["shortage_time"]]]
    assert axes.collections[-1].levels.min() > 0


@pytest.mark.parametrize("name", ["single_item", "three_level_shortage"])
def test_plans_on_a_contour_cost_what_it_says(name, monkeypatch):
    monkeypatch.setattr(nearby, "survey", partial(survey, seconds=60))
    plan = (problem := fm.load(data_folder() / f"{name}.toml")).solve()
    lines = plan.plot().axes[-1].collections[-1]
    for level, path in zip(lines.levels, lines.get_paths(), strict=True):
        drawn = path.vertices[path.codes != path.CLOSEPOLY]
        for cycle, short in drawn[:: len(drawn) // 2]:
            priced = problem.fix(cycle_time=cycle, shortage_time=short).solve()
            assert priced.cost - plan.cost == pytest.approx(level, rel=0.03)


def test_only_a_shortage_longer_than_its_cycle_is_shown_as_no_plan():
    found = nearby.survey(*located(fm.load(data_folder() / "three_level_shortage.toml").solve()), seconds=60)
    cycle, short = np.meshgrid(*found.axes, indexing="ij")
    assert np.isfinite(found.costs[short < cycle]).all() and np.isnan(found.costs[short > 1.01 * cycle]).all()


def test_no_contour_follows_a_jump_in_the_cost(monkeypatch):
    monkeypatch.setattr(nearby, "survey", partial(survey, seconds=60))
    plan = PROBLEMS["eoq"]().with_parameters(shortage_cost=1).with_cost("fee", "3 * (cycle_time > 0.3)").solve()
    lines = plan.plot().axes[-1].collections[-1]
    for level, path in zip(lines.levels, lines.get_paths(), strict=True):
        cycle, short = path.vertices[path.codes != path.CLOSEPOLY].T
        cost = (8 + 650 * (0.225 * (cycle - short) ** 2 + short**2)) / cycle + 3 * (cycle > 0.3)
        assert cost - plan.cost == pytest.approx(np.full(len(cycle), level), rel=0.03)


def test_the_run_of_each_level_is_named(monkeypatch):
    names = [text.get_text() for text in panels("levels", monkeypatch)["Stock"].texts]
    assert sorted(names) == ["clearing", "level 1", "level 2", "level 3"]


def test_a_forecast_shows_its_demand_and_its_weekdays(monkeypatch):
    demand = panels("dated", monkeypatch)["Demand"]
    weekday, weekend = (patch.get_data().values for patch in demand.patches)
    assert (weekday + weekend).tolist() == list(solved("dated").forecast.figures)
    assert np.flatnonzero(weekend).tolist() == [0, 1]
    assert demand.get_xticklabels()[0].get_text() == "Sat\n01 Mar"


def test_the_machine_has_none_of_the_colours_of_the_items(monkeypatch):
    found = panels("dairy", monkeypatch)
    items = {to_hex(line.get_color()) for line in found["Stock"].lines}
    assert not items & {to_hex(bars.get_facecolor()[0]) for bars in found["Machine"].collections}


def test_the_buyers_curve_averages_to_the_buyers_stock():
    plan = fm.load(data_folder() / "vendor_buyer.toml").solve()
    times, stock = plan.curves["the buyer's"]
    assert stock.max() == pytest.approx(plan["shipment_size"])
    assert np.trapezoid(stock, times) / plan["cycle_time"] == pytest.approx(plan["buyer_stock"], rel=1e-4)


def test_a_survey_without_time_gives_no_picture():
    assert nearby.survey(*located(solved("levels")), seconds=0) is None


def test_plotting_leaves_pyplot_and_the_settings_alone():
    script = (
        "import sys, matplotlib, formulations as fm; before = dict(dict.items(matplotlib.rcParams));"
        "fm.load(sys.argv[1]).solve().plot()._repr_png_();"
        "assert 'matplotlib.pyplot' not in sys.modules and dict(dict.items(matplotlib.rcParams)) == before"
    )
    subprocess.run([sys.executable, "-c", script, data_folder() / "time_varying.toml"], check=True)
