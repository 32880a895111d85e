"""The generated Pyomo model, edited by a user and solved by us or by another solver."""

import gc
import math

import casadi as ca
import pyomo.environ as pyo
import pytest

import formulations as fm
from formulations.api.catalogue import data_folder
from formulations.cli import main
from formulations.solvers.pyomo.route import nl_text
from tests.reference import common_cycle, examples

DAIRY = fm.CommonCycle(**examples.dairy())
EOQ = fm.SingleItem(**examples.SHELF)


def solve_nl(path):
    """Another solver's view: nothing but the file."""
    nlp = ca.NlpBuilder()
    nlp.import_nl(str(path))
    solver = ca.nlpsol("other", "ipopt", nlp, {"ipopt": {"print_level": 0, "sb": "yes"}, "print_time": False})
    return solver(x0=nlp.x_init, lbx=nlp.x_lb, ubx=nlp.x_ub, lbg=nlp.g_lb, ubg=nlp.g_ub)


def test_the_model_has_our_names_units_and_a_feasible_start():
    model = DAIRY.with_constraint("tank", "peak_stock <= 7000").to_pyomo()
    assert isinstance(model, pyo.ConcreteModel)
    assert (model.cycle_time.ctype, model.machine.ctype, len(model.tank)) == (pyo.Var, pyo.Constraint, 4)
    assert [pyo.value(part) for part in (model.cycle_time, model.lot_size[2], model.cost)] == pytest.approx(
        [5.3258795, 5324.28905, 4838.23234]
    )
    assert pyo.value(model.costs["setup"]) == pytest.approx(1950 / 5.3258795)
    assert min(row.slack() for row in model.component_data_objects(pyo.Constraint)) > -1e-8


def test_a_total_that_shares_an_integral_takes_a_constraint_by_its_name():
    problem = fm.SingleItem(demand_rate=600, setup_cost=250, holding_cost=0.5)
    model, cycle = problem.to_pyomo(), math.sqrt(100 / (0.5 * 600 / 2))
    model.budget = pyo.Constraint(expr=model.depletion_total_holding <= 100)
    plans = fm.solve_pyomo(model), problem.with_constraint("budget", "depletion_total_holding <= 100").solve()
    assert [plan.cost for plan in plans] == pytest.approx([(250 + 100) / cycle] * 2, rel=1e-8)


def test_an_added_constraint_is_solved_checked_and_priced():
    model = DAIRY.to_pyomo().clone()
    volumes = [0.5, 0.3, 1.0, 0.5]
    model.warehouse = pyo.Constraint(expr=sum(v * model.peak_stock[i] for i, v in enumerate(volumes)) <= 6000)
    plan = fm.solve_pyomo(model)
    assert (plan.cost, plan.shadow_prices["warehouse"]) == (
        pytest.approx(4945.2951787),
        pytest.approx(-0.0661378, rel=1e-5),
    )
    assert model.cycle_time.value == pytest.approx(3.1394945595)


def test_deactivating_a_constraint_mends_an_infeasible_problem():
    model = fm.CommonCycle(**examples.NOBIL).to_pyomo()
    with pytest.raises(fm.InfeasibleError):
        fm.solve_pyomo(model)
    model.machine.deactivate()
    assert fm.solve_pyomo(model).cost == pytest.approx(87042.043659)


def test_one_entry_of_a_constraint_can_be_deactivated():
    model = DAIRY.with_constraint("tank", "peak_stock <= 4000").to_pyomo()
    model.tank[0].deactivate()
    assert fm.solve_pyomo(model)["peak_stock"][2] == pytest.approx(4000)


def test_fixing_and_bounding_variables():
    model, cost = DAIRY.to_pyomo(), common_cycle.price(examples.dairy(), 4.0).cost
    model.cycle_time.setub(4)
    assert fm.solve_pyomo(model).cost == pytest.approx(cost, rel=1e-9)
    model.cycle_time.fix(4)
    assert fm.solve_pyomo(model).cost == pytest.approx(cost, rel=1e-9)
    model.run_time[0].setlb(-1)
    with pytest.raises(fm.InputError, match="not widened"):
        fm.solve_pyomo(model)


def test_new_variables_and_a_new_objective():
    model = EOQ.to_pyomo()
    model.pallets = pyo.Var(domain=pyo.Integers, bounds=(1, 30))
    model.whole = pyo.Constraint(expr=model.lot_size == 48 * model.pallets)
    model.cost.deactivate()
    model.profit = pyo.Objective(expr=1000 - model.cost.expr - pyo.sqrt(model.pallets) * 40, sense=pyo.maximize)
    best = min(150_000 / (48 * n) + 12 * n + 40 * math.sqrt(n) - 1000 for n in range(1, 31))
    assert fm.solve_pyomo(model).cost == pytest.approx(best, rel=1e-9)


def test_a_schedule_keeps_its_number_of_cycles():
    model = fm.TimeVarying(**examples.BAI).fix(cycles=8).to_pyomo()
    model.tank = pyo.Constraint(range(8), rule=lambda m, i: m.peak_stock[i] <= 11)
    assert fm.solve_pyomo(model).cost == pytest.approx(9135.8260538)


def test_another_solvers_values_are_checked(tmp_path):
    model = DAIRY.to_pyomo()
    model.short = pyo.Constraint(expr=model.cycle_time <= 4)
    with pytest.raises(fm.CheckError, match="short"):
        fm.plan_from_pyomo(model)
    text, order = nl_text(model)
    (tmp_path / "m.nl").write_text(text)
    for variable, value in zip(order.variables, solve_nl(tmp_path / "m.nl")["x"].nonzeros(), strict=True):
        variable.set_value(value, skip_validation=True)
    plan = fm.plan_from_pyomo(model)
    assert (plan.status, plan.cost) == (
        "feasible",
        pytest.approx(common_cycle.price(examples.dairy(), 4.0).cost),
    )
    model.run_time[1].value *= 1.001
    with pytest.raises(fm.CheckError, match="ends_empty"):
        fm.plan_from_pyomo(model)


@pytest.mark.parametrize(("name", "cost"), [("time_varying", 8891.6001194), ("multi_state", 767.83940674)])
def test_export_writes_a_file_that_another_solver_can_solve(name, cost, tmp_path, monkeypatch):
    monkeypatch.setattr(
        "formulations.files.atomic.write_whole", lambda path, text: (gc.collect(), path.write_text(text))
    )
    assert main(["export", str(data_folder() / f"{name}.toml"), str(tmp_path / "out.nl")]) == 0
    assert float(solve_nl(tmp_path / "out.nl")["f"]) == pytest.approx(cost)
    assert "ends_empty" in (tmp_path / "out.row").read_text()


def overflowing():
    """A model exported below a kink in one of its costs, and then pushed beyond it."""
    model = EOQ.with_cost("overflow", "2 * max(lot_size - 900, 0)").to_pyomo()
    model.large = pyo.Constraint(expr=model.lot_size >= 1200)
    return model


def test_a_cost_term_keeps_its_kink_wherever_it_is_used():
    model = overflowing()
    model.cost.set_value(model.cost.expr + 1)
    assert fm.solve_pyomo(model).cost == pytest.approx(125 + 300 + 600 + 1)
    model.budget = pyo.Constraint(expr=model.costs["overflow"] + model.costs["setup"] <= 400)
    with pytest.raises(fm.InfeasibleError):
        fm.solve_pyomo(model)


@pytest.mark.parametrize(
    ("edit", "words"),
    [
        (lambda m: m.costs["overflow"].set_value(2 * m.costs["overflow"].expr + 1), "in place"),
        (lambda m: m.lot_size.set_value(2 * m.lot_size.expr), "quantities"),
        (lambda m: m.add_component("one", pyo.SOSConstraint(var=m.y, sos=1)), "SOSConstraint"),
        (lambda m: setattr(m.y["a-b"], "domain", pyo.RangeSet(0, 100, 25)), "continuous or integer"),
        (lambda m: m.collocation.deactivate(), "Leave it active"),
        (lambda m: m.costs.__delitem__("setup"), "deleted"),
    ],
)
def test_an_edit_that_cannot_be_honoured_is_refused(edit, words):
    model = overflowing()
    model.y = pyo.Var(["a-b", "a b"], bounds=(0, 100))
    model.tie = pyo.Constraint(expr=model.y["a-b"] <= model.y["a b"])
    edit(model)
    with pytest.raises(fm.InputError, match=words):
        fm.solve_pyomo(model)


@pytest.mark.parametrize(
    "edit",
    [
        lambda block: block.equations[0].set_value(block.states[0] == 1),
        lambda block: block.equations.__delitem__(0),
        lambda block: block.states[0].fix(),
        lambda block: block.states[0].setub(1),
    ],
)
def test_an_edit_on_the_mesh_is_refused(edit):
    model = overflowing()
    edit(model.collocation)
    for read_back in fm.solve_pyomo, fm.plan_from_pyomo:
        with pytest.raises(fm.InputError, match="has been edited"):
            read_back(model)


def test_the_objective_may_be_deleted_for_another():
    model = overflowing()
    model.doubled = pyo.Objective(expr=2 * model.cost.expr)
    model.del_component(model.cost)
    assert fm.solve_pyomo(model).cost == pytest.approx(2 * (125 + 300 + 600))


def test_names_that_look_alike_stay_apart():
    model = EOQ.to_pyomo()
    model.y = pyo.Var(["a-b", "a b"], bounds=lambda _, key: (0, 100 if key == "a-b" else 300))
    model.collocation.cap = pyo.Constraint(expr=model.lot_size <= model.y["a-b"] + model.y["a b"])
    assert fm.solve_pyomo(model)["lot_size"] == pytest.approx(400)


def test_an_edit_far_down_a_long_quantity_is_refused_in_the_model_and_in_its_clone():
    count = 300
    items = {"production_rate": [1e6] * count, "demand_rate": 100, "setup_cost": 50, "holding_cost": 2}
    model = fm.CommonCycle(**items).to_pyomo()
    clone = model.clone()
    model.lot_size[count - 1].set_value(1e6 * model.run_time[count - 1])  # the same again is no edit
    for each in (clone, model):
        assert fm.plan_from_pyomo(each)["cycle_time"] == pytest.approx(math.sqrt(2 * 50 / (2 * 100 * (1 - 1e-4))))
        each.stop_time[count - 1].set_value(0)
        with pytest.raises(fm.InputError, match="stop_time is one of the model's quantities"):
            fm.plan_from_pyomo(each)
