"""Laws written as expression text, evaluated on NumPy arrays.

The text goes to Python's own compiler, so this is only for text that the tests wrote.
"""

import ast
from functools import reduce
from itertools import combinations

import numpy as np
from scipy.optimize import brentq

NAMES = {
    "abs": np.abs,
    "__builtins__": {},
    "min": lambda *terms: reduce(np.minimum, terms),
    "max": lambda *terms: reduce(np.maximum, terms),
    **{name: getattr(np, name) for name in ("exp", "log", "sqrt", "sin", "cos", "pi")},
}


class Law:
    """A number or an expression, as a function of `t` or `wait`, and of `stock`."""

    def __init__(self, text):
        self._tree = ast.parse(str(text).replace("^", "**"), mode="eval")
        self._code = compile(self._tree, "<law>", "eval")

    def __call__(self, time, stock=0.0):
        time = np.asarray(time, dtype=float)
        return eval(self._code, NAMES, {"t": time, "wait": time, "stock": stock}) + np.zeros_like(time)

    def kinks(self, end):
        """The times before `end` at which a comparison, `min` or `max` changes sides."""
        times = np.geomspace(1e-12 * end, end, 500)
        found = set()
        for left, right in self._rivals():
            gap = Law(ast.unparse(ast.BinOp(left, ast.Sub(), right)))
            for i in np.flatnonzero(np.diff(gap(times) > 0)):
                found.add(brentq(gap, times[i], times[i + 1], xtol=1e-300))
        return sorted(found)

    def _rivals(self):
        for node in ast.walk(self._tree):
            if isinstance(node, ast.Compare):
                yield node.left, node.comparators[0]
            elif isinstance(node, ast.Call) and node.func.id in ("min", "max"):
                yield from combinations(node.args, 2)
