"""Where an expression has spikes, dips, steep steps and curved kinks, however narrow.

An adaptive rule refines only where its own points disagree, so it steps over a spike that falls between them, and
reports a small error. This module reads from the expression which inner curves to follow, and `sampling` follows them.
The mesh, the check and validation each ask here where to look, and then integrate or test in their own ways.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import chain

import casadi as ca
import numpy as np

from formulations.modelling.compiled import Array, Compiled, Indices, Numbers, stack
from formulations.modelling.graph import COMPARISONS, OPAQUE, POWERS, Node, below, degrees, parse
from formulations.modelling.sampling import Sampling, sample_closely

SAMPLES = 2048  # the fewest cells of the grid on which a law is examined
PER_PERIOD = 32  # and the fewest in each period of a table

_BEYOND = 1.05  # a sampling reaches at least this much further than it is asked to, and at most twice that
_GENTLE = 400  # exp whose argument changes by less than this shows at any adaptive rule's points
_STEEP_POWER = 16
_POLYNOMIAL = 6  # the highest degree that counts as one
_NOTHING = Sampling(np.empty(0), np.empty(0))
_SUMS = {ca.OP_ADD: (1, 1), ca.OP_SUB: (1, -1), ca.OP_NEG: (-1,)}
_TESTS = (*COMPARISONS, ca.OP_EQ, ca.OP_NE)
# These make nothing narrower than their operands are. Kinks are reported as they are stated, by their gaps.
_PLAIN = {*_SUMS, *_TESTS, ca.OP_MUL, ca.OP_TWICE, ca.OP_IF_ELSE_ZERO, ca.OP_NOT, ca.OP_AND, ca.OP_OR}

Shared = tuple[
    Indices, Sampling, Array
]  # rows, the sampling they share, and how far its variable is ahead of each row's


@dataclass(frozen=True)
class Features:
    """The narrow features of some expressions in one variable, for any numbers in the place of their arguments.

    Its methods take rows of ranges and of arguments, one for each replica. A range counts as no shorter than
    `reach`. An instance is false if there is nothing to follow, as for straight lines and tables.
    """

    groups: tuple[Group, ...] = ()

    @classmethod
    def of(
        cls, values: ca.SX, gaps: Sequence[ca.SX], variable: ca.SX, arguments: list[ca.SX], *, dips: bool = False
    ) -> Features:
        """`gaps` are 0 at kinks and jumps. Parts that read any other symbol are looked into, but not followed.

        A polynomial hides nothing from an integrator. It is followed only for a test that must meet its `dips`.
        """
        key = variable.element_hash()
        columns = {symbol.element_hash(): column for column, symbol in enumerate(arguments)}
        known, roots = {key, *columns}, parse(*gaps, values)
        kinks = [gap for gap in roots[: len(gaps)] if key in gap.symbols and gap.symbols <= known]

        def passes(node: Node) -> bool:
            # A squared distance is as narrow as its parts, and replicas can share the samplings of those.
            distance = node.operation == ca.OP_SQ and node.operands[0].operation in _SUMS and not dips
            whole = _bends(node, key) and node.symbols <= known and not _slides_below(node, key)
            return key in node.symbols and (distance or not whole)

        rest = [root for root in roots if root not in kinks] + roots[len(gaps) :]
        kinks = [gap for gap in kinks if not _one_signed(gap, key)]
        met = [node for node in below(rest, passes) if key in node.symbols]
        terms = [node for node in met if not passes(node)]
        if terms and not dips:
            degree = degrees(terms, frozenset([key]))
            terms = [_unscaled(node, key) for node in terms if not degree[node] <= _POLYNOMIAL]
        terms += [_inverse(node.operands[1]) for node in met if node.symbols <= known and _slides_below(node, key)]
        alike: dict[tuple[bool, frozenset[int], tuple[tuple[int, float], ...]], list[Node]] = {}
        for are_gaps, nodes in ((True, dict.fromkeys(kinks)), (False, terms)):
            for node in nodes:
                shifts = _shifts(node, key) if len(node.symbols) > 1 else {}
                rates = sorted((columns[symbol], rate) for symbol, rate in shifts.items())
                alike.setdefault((are_gaps, node.symbols, tuple(rates)), []).append(node)
        return cls(tuple(Group(nodes, variable, arguments, dict(k[2]), are_gaps=k[0]) for k, nodes in alike.items()))

    def __bool__(self) -> bool:
        return bool(self.groups)

    def reading(self, columns: Sequence[int]) -> tuple[Features, Features]:
        """The features that depend on any of these arguments, and the rest."""
        some = tuple(group for group in self.groups if set(group.columns) & set(columns))
        return Features(some), Features(tuple(group for group in self.groups if group not in some))

    def _samplings(self, low: Array, high: Array, arguments: Array, reach: Numbers) -> Iterator[Shared]:
        for group in self.groups:
            yield from group.samplings(low, high, arguments, reach)

    def cuts(self, low: Array, high: Array, arguments: Array, reach: Numbers = 0.0) -> tuple[Indices, Array]:
        """The row and the value of each cut inside its range, and of the next two on each side that are known.

        Between neighbouring cuts the expressions are smooth, and have nothing that an adaptive rule would miss.
        """
        rows, times = [np.empty(0, dtype=np.intp)], [np.empty(0)]
        for members, sampled, shift in self._samplings(low, high, arguments, reach):
            if len(sampled.cuts):
                row, time = around(sampled.cuts, (low + shift)[members], (high + shift)[members])
                rows.append(members[row])
                times.append(time - shift[members[row]])
        return np.concatenate(rows), np.concatenate(times)

    def crowded(self, row: Indices, values: Array, arguments: Array, reach: Numbers = 0.0) -> Array:
        """Whether each of some steps passes more than one cut, and so might step over a feature.

        A step is a row of `values`, which the variable takes in it. `row` says whose arguments apply to it.
        """
        least, most, found = values.min(axis=1), values.max(axis=1), np.zeros(len(row), dtype=bool)
        low, high = np.full(len(arguments), np.inf), np.full(len(arguments), -np.inf)
        np.fmin.at(low, row, least)
        np.fmax.at(high, row, most)
        shared = (group.samplings(low, high, arguments, reach) for group in self.groups if not group.one_cut)
        for members, sampled, shift in chain.from_iterable(shared):
            if len(sampled.cuts) > 1:
                first, last = np.searchsorted(sampled.cuts, [least + shift[row], most + shift[row]])
                found |= (last - first > 1) & np.isin(row, members)
        return found

    def within(self, low: float, high: float, arguments: Array, *, samples: bool = False) -> Array:
        """For one row: the cuts inside its range, in order, or else the samples that it took to find them."""
        samplings = self._samplings(np.array([low]), np.array([high]), arguments[None], 0.0)
        found = [(sampled.samples if samples else sampled.cuts) - shift[0] for _, sampled, shift in samplings]
        if not found:
            return np.empty(0)
        times = np.unique(np.concatenate(found))
        return times[(low < times) & (times < high)]


def around(times: Array, low: Array, high: Array) -> tuple[Indices, Array]:
    """For rows of ranges, the row and value of each of some ordered times inside its range, and of two on each side."""
    first = np.maximum(np.searchsorted(times, low) - 2, 0)
    counts = np.maximum(np.minimum(np.searchsorted(times, high) + 2, len(times)) - first, 0)
    index = np.arange(counts.sum()) + np.repeat(first - (np.cumsum(counts) - counts), counts)
    return np.repeat(np.arange(len(low)), counts), times[index]


class Group:
    """Terms that are sampled together, because they read the same arguments in the same way.

    A sampling reaches to a power of two, leaves out the arguments that only slide the terms along, and is kept. So
    plans that differ a little get the very same cuts, and thousands of plans share a few samplings.
    """

    def __init__(
        self, terms: list[Node], variable: ca.SX, symbols: list[ca.SX], shifts: dict[int, float], *, are_gaps: bool
    ) -> None:
        """Of gaps only the zeros are cuts. `shifts` holds how fast each sliding argument moves the terms."""
        key, used = variable.element_hash(), terms[0].symbols
        self.columns = [column for column, symbol in enumerate(symbols) if symbol.element_hash() in used]
        self._shaping = [column for column in self.columns if column not in shifts]
        self._sliding, self._rates = list(shifts), np.array(list(shifts.values()))
        self._inputs = stack([variable, *(symbols[column] for column in (*self._shaping, *shifts))])
        nodes = [node for node in below(terms) if key in node.symbols]
        self._kinks = terms if are_gaps else []
        self._shapes = [node for node in nodes if _bends(node, key)]
        self._tabled = any(node.operation == OPAQUE for node in nodes)
        fed = [operand for node in nodes for operand in _feeding(node, key) if key in operand.symbols]
        self.drivers = [node.sx for node in dict.fromkeys(fed) if node not in self._kinks]
        degree = degrees(terms, frozenset([key]))
        self.one_cut = len(self._kinks) == 1 and degree[self._kinks[0]] <= 1  # at most: a straight line has one zero
        self._simple = not self._kinks and all(degree[part] <= 1 for node in self._shapes for part in node.operands)
        self._sample = lru_cache(maxsize=64)(self._sample_anew)

    @cached_property
    def _curves(self) -> Compiled:
        curves = [*(kink.sx for kink in self._kinks), *self.drivers, *map(_bounded, self._shapes)]
        return Compiled(self._inputs, stack(curves))

    @cached_property
    def _operands(self) -> Compiled:
        return Compiled(self._inputs, stack(node.operands[end].sx for node in self._shapes for end in (0, -1)))

    def _is_gentle(self, low: float, high: float, shaping: tuple[float, ...]) -> bool:
        """Whether the ends of the range show that nothing in it is narrow, as they do for most ordinary laws."""
        if not self._simple:
            return False
        ends = [self._operands(np.array([end, *shaping, *0 * self._rates])).reshape(-1, 2) for end in (low, high)]
        return all(map(_gentle, self._shapes, *ends))

    def _sample_anew(self, low: float, high: float, *shaping: float) -> Sampling:
        if self._is_gentle(low, high, shaping):
            return _NOTHING

        def curves(times: Array) -> Array:
            points = np.zeros((len(times), self._inputs.numel()))
            points[:, 0], points[:, 1 : 1 + len(shaping)] = times, shaping
            return self._curves(points)

        cells = int(2.2 * SAMPLES) * (2 if low < 0 < high else 1)
        if self._tabled:
            cells = max(cells, int(min(PER_PERIOD * (high - low), 2**20)))
        return sample_closely(curves, len(self._kinks), len(self.drivers), low, high, cells)

    def samplings(self, low: Array, high: Array, arguments: Array, reach: Numbers) -> list[Shared]:
        """The samplings that cover these rows, but for those that found nothing."""
        shift = arguments[:, self._sliding] @ self._rates
        rows: dict[tuple[float, ...], list[int]] = {}
        low, high = low + shift, high + shift
        sizes = np.maximum(np.maximum(np.abs(low), np.abs(high)), reach)
        parts = low.tolist(), high.tolist(), sizes.tolist(), arguments[:, self._shaping].tolist()
        for row, (first, last, size, shaping) in enumerate(zip(*parts, strict=True)):
            if size < 1e300 and math.isfinite(sum(shaping)):
                size = math.ldexp(1.0, math.frexp(_BEYOND * size)[1])
                before = first < -1e-6 * size or bool(self._sliding)
                after = last > 1e-6 * size or not before or bool(self._sliding)
                rows.setdefault((-size * before, size * after, *shaping), []).append(row)
        samplings = ((found, self._sample(*key)) for key, found in rows.items())
        return [(np.array(found), sampled, shift) for found, sampled in samplings if len(sampled.samples)]


def _bends(node: Node, variable: int) -> bool:
    """Whether an operation can make something narrow out of operands that are not."""
    if node.operation == ca.OP_DIV:
        return variable in node.operands[1].symbols
    return bool(node.operands) and node.operation not in _PLAIN


def _unscaled(term: Node, variable: int) -> Node:
    """Without a numerator that only scales it, so that plans which differ in that share one sampling."""
    if term.operation != ca.OP_DIV or variable in term.operands[0].symbols:
        return term
    return _inverse(term.operands[1])


def _inverse(node: Node) -> Node:
    return Node(ca.SX.unary(ca.OP_INV, node.sx), ca.OP_INV, (node,), node.symbols)


def _slides_below(node: Node, variable: int) -> bool:
    """Whether only the denominator of a quotient slides, as in `demand(t) / (1 + wait)`. That makes it a product."""
    if node.operation != ca.OP_DIV or not all(variable in operand.symbols for operand in node.operands):
        return False
    return bool(_shifts(node.operands[1], variable).keys() - _shifts(node, variable).keys())


def _one_signed(gap: Node, variable: int) -> bool:
    """Whether a gap is a multiple of an exponential, as a backorder fraction often is, and so has no zero."""
    factors = below([gap], lambda node: node.operation in (ca.OP_MUL, ca.OP_NEG))
    return all(node.operation in (ca.OP_MUL, ca.OP_NEG, ca.OP_EXP) for node in factors if variable in node.symbols)


def _feeding(node: Node, variable: int) -> tuple[Node, ...]:
    """The operands at whose zeros and turning points an operation may do something sudden."""
    if node.operation in (ca.OP_SIN, ca.OP_COS) or not (_bends(node, variable) or node.operation in _TESTS):
        return ()
    return node.operands[1:] if node.operation == ca.OP_DIV else node.operands


def _gentle(node: Node, at_low: Array, at_high: Array) -> bool:
    """For a function of straight lines, given its first and last operands at both ends of a range."""
    (first, last), (first_then, last_then) = at_low.tolist(), at_high.tolist()
    if node.operation in (ca.OP_SIN, ca.OP_COS):
        return True  # however fast, a plain wave shows at any adaptive rule's points
    if node.operation in (ca.OP_EXP, ca.OP_EXPM1):
        return abs(first_then - first) < _GENTLE
    if node.operation in POWERS:
        return last == last_then and -1 <= last <= _STEEP_POWER and first * first_then >= 0
    return node.operation in (ca.OP_SQ, ca.OP_SQRT, ca.OP_LOG, ca.OP_DIV, ca.OP_INV) and last * last_then >= 0


def _bounded(node: Node) -> ca.SX:
    """What grows explosively, as a step where it passes 1. Left as it is, it would seem steep only where it ends."""
    step = ca.tanh(node.sx)
    if node.operation in POWERS:
        return ca.if_else(ca.fabs(node.operands[1].sx) > _STEEP_POWER, step, node.sx)
    return step if node.operation in (ca.OP_EXP, ca.OP_EXPM1) else node.sx


def _shifts(term: Node, variable: int) -> dict[int, float]:
    """The symbols that a term reads only as `variable + rate * symbol`, with their rates."""
    sums: dict[Node, dict[int, float]] = {}  # the weight of each symbol, or NaN if it is not simply added
    read: list[dict[int, float]] = []
    for node in below([term]):
        if node.operation == ca.OP_PARAMETER:
            sums[node] = dict.fromkeys(node.symbols, 1.0)
        elif node.operation in _SUMS and all(operand in sums for operand in node.operands):
            parts = list(zip(_SUMS[node.operation], node.operands, strict=True))
            sums[node] = {s: sum(sign * sums[part].get(s, 0.0) for sign, part in parts) for s in node.symbols}
        elif variable not in node.symbols or node.operation == OPAQUE:
            sums[node] = dict.fromkeys(node.symbols, math.nan)
        else:
            read += [sums[operand] for operand in node.operands if operand in sums]
    shifts = {}
    for symbol in term.symbols - {variable}:
        rates = {s.get(symbol, 0.0) / (s.get(variable) or math.nan) for s in read if symbol in s or variable in s}
        if len(rates) == 1 and math.isfinite(rate := rates.pop()):
            shifts[symbol] = rate
    return shifts
