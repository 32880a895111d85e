"""A scalar CasADi function as its list of instructions, to be run on something other than single numbers.

CasADi interprets the list anew for every point. Run on NumPy arrays, each instruction is interpreted once for
thousands of points, which is several times faster. Run on Pyomo's expressions, it restates the function in Pyomo.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeVar

import casadi as ca
import numpy as np

T = TypeVar("T")
_NO_ARITHMETIC = {ca.OP_INPUT, ca.OP_OUTPUT, ca.OP_CONST}


def _truth(test: Callable[..., Any]) -> Callable[..., Any]:
    return lambda *operands: test(*operands).astype(float)


_NAMED_ALIKE = ("exp", "expm1", "log", "log1p", "sqrt", "sin", "cos", "tan", "tanh", "floor", "sign", "fmin", "fmax")
NUMERIC: dict[int, Callable[..., Any]] = {
    **{getattr(ca, f"OP_{name.upper()}"): getattr(np, name) for name in _NAMED_ALIKE},
    ca.OP_ADD: np.add,
    ca.OP_SUB: np.subtract,
    ca.OP_MUL: np.multiply,
    ca.OP_DIV: np.divide,
    ca.OP_POW: np.power,
    ca.OP_CONSTPOW: np.power,
    ca.OP_NEG: np.negative,
    ca.OP_FABS: np.abs,
    ca.OP_SQ: np.square,
    ca.OP_TWICE: lambda x: 2 * x,
    ca.OP_INV: np.reciprocal,
    ca.OP_LT: _truth(np.less),
    ca.OP_LE: _truth(np.less_equal),
    ca.OP_EQ: _truth(np.equal),
    ca.OP_NE: _truth(np.not_equal),
    ca.OP_NOT: _truth(np.logical_not),
    ca.OP_AND: _truth(np.logical_and),
    ca.OP_OR: _truth(np.logical_or),
    ca.OP_IF_ELSE_ZERO: lambda condition, value: np.where(condition, value, 0.0),
}


def rows_at(table: ca.Function, places: Any) -> Any:
    """A table's row at each of many places, of which few differ."""
    distinct, each = np.unique(places, return_inverse=True)
    return table(ca.DM(distinct.tolist()).T).full()[:, each]


class Tape:
    """Of a function with one input and one output. `operations` are the codes of the arithmetic in it."""

    def __init__(self, function: ca.Function) -> None:
        self._work, self._outputs = function.sz_w(), function.nnz_out(0)
        self._steps: list[tuple[int, list[int], list[int], Any]] = []  # last comes a constant or a function
        nodes = None
        for k in range(function.n_instructions()):
            code, extra = function.instruction_id(k), None
            if code == ca.OP_CONST:
                extra = function.instruction_constant(k)
            elif code == ca.OP_CALL:
                nodes = function.instructions_sx() if nodes is None else nodes
                extra = nodes[k].which_function()
            self._steps.append((code, function.instruction_input(k), function.instruction_output(k), extra))
        self.operations = {code for code, *_ in self._steps} - _NO_ARITHMETIC
        calls = (extra for code, *_, extra in self._steps if code == ca.OP_CALL)
        only_tables = all(call.class_name() == "LinearInterpolant" and call.nnz_in() == 1 for call in calls)
        self.numeric = only_tables and self.operations <= {*NUMERIC, ca.OP_CALL}  # whether NumPy can run it

    def run(
        self,
        inputs: Sequence[T],
        constant: Callable[[float], T],
        operations: Mapping[int, Callable[..., T]],
        look_up: Callable[[ca.Function, T], Sequence[T]] = lambda *_: (),
    ) -> list[T]:
        """`operations` has a function for each code, and `look_up` reads a row of a table."""
        work, outputs = [constant(0.0)] * self._work, [constant(0.0)] * self._outputs
        for code, reads, writes, extra in self._steps:
            if operation := operations.get(code):
                first = work[reads[0]]
                work[writes[0]] = operation(first, work[reads[1]]) if len(reads) > 1 else operation(first)
            elif code == ca.OP_INPUT:
                work[writes[0]] = inputs[reads[1]]
            elif code == ca.OP_OUTPUT:
                outputs[writes[1]] = work[reads[0]]
            elif code == ca.OP_CONST:
                work[writes[0]] = constant(extra)
            else:
                for slot, value in zip(writes, look_up(extra, work[reads[0]]), strict=True):
                    if slot >= 0:
                        work[slot] = value
        return outputs
