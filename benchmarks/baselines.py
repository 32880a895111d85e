"""Bai's example as one would write it without this library: in vectorised CasADi, and in Pyomo.DAE.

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


def casadi_solver(cycles: int) -> Callable[[float], float]:
    """As a practised user writes it: all phases as one vector, built once, with the holding cost as a parameter."""
    degree, phases = _degree(cycles), 2 * cycles
    points = ca.collocation_points(degree, "legendre")
    to_slopes, to_end, weights = ca.collocation_coeff(points)
    holding_cost, times = ca.SX.sym("holding_cost"), ca.SX.sym("time", phases + 1)
    rising, falling = (ca.SX.sym(name, cycles, degree) for name in ("rising", "falling"))

    # A row for each run, then one for each idle time. A column for the phase's start, then one for each point.
    run = ca.horzcat(ca.SX.zeros(cycles), rising)
    stock = ca.vertcat(run, ca.horzcat(run @ to_end, falling))
    start = ca.vertcat(times[0:phases:2], times[1:phases:2])
    length = ca.repmat(ca.vertcat(times[1::2], times[2::2]) - start, 1, degree)
    time = ca.repmat(start, 1, degree) + length @ ca.diag(points)
    made = _production(time[:cycles, :])
    change = ca.vertcat(made, ca.SX.zeros(cycles, degree)) - _demand(time) - DETERIORATION_RATE * stock[:, 1:]
    carrying = (holding_cost + DETERIORATION_RATE * DETERIORATION_COST) * ca.sum1((length * stock[:, 1:]) @ weights)
    making = ca.dot(_unit_cost(start[:cycles], ca.exp), (length[:cycles, :] * made) @ weights)

    balances = ca.vec(stock @ to_slopes - length * change), stock[cycles:, :] @ to_end
    equations = ca.vertcat(*balances, times[0], times[-1] - HORIZON)
    problem = {
        "x": ca.vertcat(times, ca.vec(rising), ca.vec(falling)),
        "p": holding_cost,
        "f": _setups(cycles) + making + carrying,
        "g": ca.vertcat(equations, ca.diff(times)),
    }
    solver = ca.nlpsol("bai", "ipopt", problem, {**SOLVER_OPTIONS, "expand": False, "ipopt.tol": 1e-10})
    guess = np.r_[_even_times(cycles), np.zeros(phases * degree)]
    upper = np.r_[np.zeros(equations.numel()), np.full(phases, np.inf)]
    return lambda holding: float(solver(x0=guess, p=holding, lbg=0, ubg=upper)["f"])


def casadi_baseline(cycles: int, holding_cost: float = 50.0) -> float:
    """The optimal cost by `casadi_solver`, its build included."""
    return casadi_solver(cycles)(holding_cost)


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
