"""Bai's example as one would write it without this library: in CasADi Opti, and in Pyomo.DAE.

Both scale each phase (a run, then the idle time after it) to [0, 1] and collocate it as one element.
"""

import math
from collections.abc import Callable
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import casadi as ca
import numpy as np
import pyomo.environ as pyo
from pyomo import dae

HORIZON = 1.0
DETERIORATION_RATE = 0.09
DETERIORATION_COST = 10.0
SETUP_COST = 200.0
FORGETTING_RATE = 0.9
RUN_SHARE = 0.5  # the starting guess: equal cycles, with the machine running for about demand / production

SOLVER_OPTIONS = {"expand": True, "print_time": False, "ipopt.print_level": 0, "ipopt.sb": "yes"}


def _demand(time: Any) -> Any:
    return 100 + 150 * time


def _production(time: Any) -> Any:
    return 300 + 60 * time


def _unit_cost(time: Any, exp: Callable[[Any], Any]) -> Any:
    return 20 + 100 * exp(-5 * time)


def _setups(cycles: int) -> float:
    return sum(SETUP_COST * cycle ** -math.log2(FORGETTING_RATE) for cycle in range(1, cycles + 1))


def _even_times(cycles: int) -> np.ndarray:
    """Start, stop, start, stop, ..., horizon."""
    return np.append(np.add.outer(np.arange(cycles), [0, RUN_SHARE]), cycles) * HORIZON / cycles


def _degree(cycles: int) -> int:
    """The fewest Gauss-Legendre points a phase that keep the cost safely within 1e-8."""
    return 3 if cycles < 5 else 2


def opti_baseline(cycles: int, holding_cost: float = 50.0) -> float:
    """The optimal cost by Opti, with a call of the dynamics at each collocation point."""
    degree = _degree(cycles)
    points = ca.collocation_points(degree, "legendre")
    to_slopes, to_end, weights = ca.collocation_coeff(points)

    stock, time, running, price = (ca.SX.sym(name) for name in ("stock", "time", "running", "price"))
    made = running * _production(time)
    carrying = holding_cost + DETERIORATION_RATE * DETERIORATION_COST
    rates = [made - _demand(time) - DETERIORATION_RATE * stock, price * made + carrying * stock]
    dynamics = ca.Function("dynamics", [stock, time, running, price], rates)

    opti = ca.Opti()
    times = opti.variable(2 * cycles + 1)
    opti.set_initial(times, _even_times(cycles))
    opti.subject_to([times[0] == 0, times[-1] == HORIZON, ca.diff(times) >= 0])
    cost = _setups(cycles)
    for cycle in range(cycles):
        level, lot_price = ca.MX(0), _unit_cost(times[2 * cycle], ca.exp)
        for phase, is_run in ((2 * cycle, 1), (2 * cycle + 1, 0)):
            start = times[phase]
            length = times[phase + 1] - start
            inner = opti.variable(1, degree)
            levels = ca.horzcat(level, inner)
            slopes = levels @ to_slopes
            for index, point in enumerate(points):
                change, spending = dynamics(inner[index], start + point * length, is_run, lot_price)
                opti.subject_to(slopes[index] == length * change)
                cost += weights[index] * length * spending
            level = levels @ to_end
        opti.subject_to(level == 0)
    opti.minimize(cost)
    opti.solver("ipopt", SOLVER_OPTIONS)
    return float(opti.solve().value(cost))


def _dae_model(cycles: int, holding_cost: float) -> Any:
    m = pyo.ConcreteModel()
    m.phases = pyo.RangeSet(0, 2 * cycles - 1)  # even phases are runs
    m.tau = dae.ContinuousSet(bounds=(0, 1))
    m.time = pyo.Var(range(2 * cycles + 1), initialize=dict(enumerate(_even_times(cycles).tolist())))
    m.stock = pyo.Var(m.phases, m.tau, initialize=0)
    m.spent = pyo.Var(m.phases, m.tau, initialize=0)
    m.stock_slope = dae.DerivativeVar(m.stock, wrt=m.tau)
    m.spent_slope = dae.DerivativeVar(m.spent, wrt=m.tau)
    carrying = holding_cost + DETERIORATION_RATE * DETERIORATION_COST

    def length(phase: int) -> Any:
        return m.time[phase + 1] - m.time[phase]

    def balance(m: Any, phase: int, tau: float) -> Any:
        if tau in (0, 1):  # not Gauss-Legendre points
            return pyo.Constraint.Skip
        time = m.time[phase] + tau * length(phase)
        made = 0 if phase % 2 else _production(time)
        change = made - _demand(time) - DETERIORATION_RATE * m.stock[phase, tau]
        return m.stock_slope[phase, tau] == length(phase) * change

    def spending(m: Any, phase: int, tau: float) -> Any:
        if tau in (0, 1):
            return pyo.Constraint.Skip
        time = m.time[phase] + tau * length(phase)
        making = 0 if phase % 2 else _unit_cost(m.time[phase], pyo.exp) * _production(time)
        return m.spent_slope[phase, tau] == length(phase) * (making + carrying * m.stock[phase, tau])

    m.balance = pyo.Constraint(m.phases, m.tau, rule=balance)
    m.spending = pyo.Constraint(m.phases, m.tau, rule=spending)
    m.order = pyo.Constraint(m.phases, rule=lambda m, phase: length(phase) >= 0)
    m.peak = pyo.Constraint(range(cycles), rule=lambda m, i: m.stock[2 * i, 1] == m.stock[2 * i + 1, 0])
    m.cost = pyo.Objective(expr=_setups(cycles) + sum(m.spent[phase, 1] for phase in m.phases))
    m.time[0].fix(0)
    m.time[2 * cycles].fix(HORIZON)
    for phase in m.phases:
        m.spent[phase, 0].fix(0)
        m.stock[phase, phase % 2].fix(0)  # empty as a run starts, and as idle time ends
    collocation = pyo.TransformationFactory("dae.collocation")
    collocation.apply_to(m, nfe=1, ncp=_degree(cycles), scheme="LAGRANGE-LEGENDRE")
    return m


def pyomo_dae_baseline(cycles: int, holding_cost: float = 50.0) -> float:
    """The optimal cost by Pyomo.DAE, written as .nl and solved by the IPOPT in CasADi's wheel."""
    nlp = ca.NlpBuilder()
    with TemporaryDirectory() as folder:
        path = str(Path(folder) / "bai.nl")
        _dae_model(cycles, holding_cost).write(path)
        nlp.import_nl(path)
    problem = {"x": ca.vertcat(*nlp.x), "f": nlp.f, "g": ca.vertcat(*nlp.g)}
    solver = ca.nlpsol("bai", "ipopt", problem, {**SOLVER_OPTIONS, "error_on_fail": True})
    return float(solver(x0=nlp.x_init, lbx=nlp.x_lb, ubx=nlp.x_ub, lbg=nlp.g_lb, ubg=nlp.g_ub)["f"])
