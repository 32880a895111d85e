"""The solver routes by name. Each is loaded on first use, since some need slow or optional libraries.

A route is a module with `solve(task)`. It may also have `require()`, which raises if a library is missing,
and `BRANCHES = True`, if it chooses integers itself.
"""

from importlib import import_module

from formulations.solvers import ipopt
from formulations.solvers.interface import Solver

ROUTES = {"ipopt": "ipopt", "cyipopt": "cyipopt", "pyomo": "pyomo.route", "bonmin": "bonmin"}
IPOPT = Solver(ipopt.solve, reads_tables=True)  # for auxiliary solves, on every route


def solver_named(method: str) -> Solver:
    module = import_module(f"formulations.solvers.{ROUTES[method]}")
    getattr(module, "require", lambda: None)()
    return Solver(module.solve, getattr(module, "BRANCHES", False), reads_tables=method != "pyomo")
