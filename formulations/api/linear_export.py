"""A linear model for other solvers: as MPS text, or as a Pyomo model that a user can edit."""

from __future__ import annotations

import math
from collections.abc import Set

import numpy as np

from formulations.errors import MethodError
from formulations.modelling.cache import ONE_AT_A_TIME, FormulationCache
from formulations.modelling.specification import Specification
from formulations.search.linear.program import Program
from formulations.search.linear.relaxation import Relaxation, tightening_of
from formulations.search.linear.search import ROUNDS
from formulations.solvers import highs
from formulations.solvers.highs import Milp


def tightened(program: Program, dropped: Set[str] = frozenset(), added: bool = False) -> tuple[Relaxation, Milp]:
    """The program with the cuts that bind in its relaxation, and that hold after such swaps."""
    tightening = tightening_of(program, dropped, added)
    relaxation = Relaxation(program, program.milp, tightening, np.empty(0, dtype=int), lambda: math.inf)
    root = relaxation.solve(ROUNDS).x
    return relaxation, relaxation.milp if root is None else relaxation.binding(root)


def mps(spec: Specification, cache: FormulationCache) -> str:
    if not spec.model.linear:
        raise MethodError(f"{spec.model.name} is not linear, so it has no MPS form. Export it as .nl.")
    with ONE_AT_A_TIME, np.errstate(all="ignore"):
        relaxation, milp = tightened(program := Program.of(spec, cache))
    columns = [
        f"{name}[{','.join(map(str, at))}]" for name, c in relaxation.columns.items() for at in np.ndindex(c.shape)
    ]
    rows = [f"{name}[{at}]" for name, rows in program.rows.items() for at in range(rows.stop - rows.start)]
    return highs.mps(milp, columns, rows + [f"cut.{at}" for at in range(len(milp.row_lower) - len(rows))])
