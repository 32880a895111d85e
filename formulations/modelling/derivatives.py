"""Sparse derivatives that stay linear in size when a few variables touch every row.

CasADi's graph colouring is quadratic in the number of items when one variable, such as a common
cycle time, meets them all. Those hubs are differentiated apart from the rest.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

import casadi as ca
import numpy as np

from formulations.modelling.long_calls import interruptibly

_SMALL = 400  # below this many variables, colouring is quick anyway
_FULL = 100  # variables in a full block, past which colouring by symmetry is slow
_LARGE = 5000  # operations, from which on a derivative may keep Ctrl-C waiting


def _split(symbols: ca.SX, hubs: Sequence[int]) -> tuple[ca.SX, ca.SX, list[int]]:
    rest = np.setdiff1d(np.arange(symbols.size1()), hubs)
    order = np.argsort(np.concatenate([hubs, rest]))
    return symbols[list(hubs), 0], symbols[rest.tolist(), 0], order.tolist()


def jacobian(values: ca.SX, symbols: ca.SX, hubs: Sequence[int]) -> ca.SX:
    return interruptibly(partial(_jacobian, values, symbols, hubs), long=_is_large(values, symbols))


def hessian(gradient: ca.SX, symbols: ca.SX, hubs: Sequence[int]) -> ca.SX:
    """From the gradient, which the caller needs too."""
    return interruptibly(partial(_hessian, gradient, symbols, hubs), long=_is_large(gradient, symbols))


def _is_large(values: ca.SX, symbols: ca.SX) -> bool:
    return bool(symbols.size1() >= _SMALL and ca.n_nodes(values) >= _LARGE)


def _jacobian(values: ca.SX, symbols: ca.SX, hubs: Sequence[int]) -> ca.SX:
    if symbols.size1() < _SMALL or not hubs:
        return ca.jacobian(values, symbols)
    few, many, order = _split(symbols, hubs)
    return ca.horzcat(ca.jacobian(values, few, {"allow_reverse": False}), ca.jacobian(values, many))[:, order]


def _hessian(gradient: ca.SX, symbols: ca.SX, hubs: Sequence[int]) -> ca.SX:
    if symbols.size1() < _SMALL or not hubs:
        return _symmetric(gradient, symbols)
    (few, many, order), (by_few, by_many, _) = _split(symbols, hubs), _split(gradient, hubs)
    block, edge = _symmetric(by_many, many), ca.jacobian(by_many, few, {"allow_reverse": False})
    return ca.blockcat(_symmetric(by_few, few), edge.T, edge, block)[order, order]


def _symmetric(gradient: ca.SX, symbols: ca.SX) -> ca.SX:
    """Colouring that uses symmetry takes minutes on a full block, which any curved function of a long sum makes."""
    size = symbols.size1()
    entries = ca.jacobian_sparsity(gradient, symbols).nnz() if size > _FULL else size
    if not entries:
        return ca.SX(size, size)
    return ca.jacobian(gradient, symbols, {"symmetric": entries < max(_FULL**2, 10 * size)})
