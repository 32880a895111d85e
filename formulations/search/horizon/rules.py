"""Splits a user's constraints and costs into terms on one cycle, or on two neighbours, so that a path can carry them.

Each rule is traced on symbols for a schedule of a given length. Slices and indices then need no special care:
every row of a constraint, and every summand of a cost, shows by its symbols which cycles it speaks of.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cache, partial
from typing import Literal

import casadi as ca
import numpy as np

from formulations.errors import InputError
from formulations.modelling.algebra import Expr, Recorder, SizeError, recording, wrap
from formulations.modelling.builder import Builder
from formulations.modelling.compiled import Compiled, stack
from formulations.modelling.cusps import kinks_in_roots
from formulations.modelling.graph import summands
from formulations.modelling.phase_result import Integrand
from formulations.modelling.scope import Named, Scope, UnknownNameError
from formulations.modelling.specification import Specification
from formulations.search.horizon.integrals import Inside, Integral
from formulations.search.horizon.places import COUNT, Places, cycle_of, seen_from
from formulations.search.horizon.tallies import Limit, as_limits
from formulations.search.horizon.terms import Layout, Read, Term, Waiver

Placed = tuple[int, Term]  # with its cycle
Role = Literal["cost", "limit", "equation"]
_SIDES: dict[str, list[tuple[Role, int]]] = {
    "<": [("limit", 1)],
    ">": [("limit", -1)],
    "=": [("equation", 1), ("equation", -1)],
}
_TELLING = 4  # with fewer cycles, a count of them looks like a rule on neighbours
_TALLIES = 3  # the most rules with waivers
_MISFITS = 8  # parts of one rule that fit on no cycle, after which the rest are not read: each may read every cycle


class _Listener(Builder):
    def __init__(self, integrate: Callable[[Integrand], Expr]) -> None:
        super().__init__()
        self._integrate = integrate

    def integral(self, integrand: Integrand) -> Expr:
        return self._integrate(integrand)


class Rules:
    """`left_out` names the rules that speak of more than two neighbouring cycles, or of what a path does not know."""

    def __init__(
        self,
        spec: Specification,
        known: Mapping[str, object],
        names: Sequence[str],
        costs: Sequence[str],
        relaxed: str | None,
        inside: Inside | None = None,
        *,
        short: bool = False,
    ) -> None:
        """`known` holds the parameters and shared decisions. A cycle has the quantities `names` and these `costs`.

        If schedules are `short`, a term on a cycle may also read their number, so that no two of them share a path.
        """
        self.known, self.names, self.cost_names, self._pinned = known, names, costs, spec.cycles
        self.own = {name: Named(rule) for name, rule in spec.quantities.items()}
        self.constraints = {name: rule for name, rule in spec.constraints.items() if rule and name != relaxed}
        self.costs = {name: rule for name, rule in spec.costs.items() if rule}
        fixings = spec.fixings.items()
        self.fixed = {
            key: (name, spec.fixed[name]) for key, name in fixings if name not in (*known, "cycles") and key != relaxed
        }
        self.empty = not (self.constraints or self.costs or self.fixed)
        self.left_out: set[str] = set()
        self.undefined: set[str] = set()  # those of them that have no value here, as after a division by 0
        self.integrals: dict[str, Integral] = {}  # each is a further name of a cycle
        self.read: set[str] = set()  # the names of a cycle that the terms traced so far read
        self.read_nearby: set[str] = set()  # those that limits and jumps read, also with a cycle's ends moved
        self._terms: dict[tuple[str, Role], Term] = {}
        self._integrands: dict[str, str] = {}  # the name of each
        self._waivable = cache(lambda term, waiver: replace(term, waiver=waiver))
        self.tallied: set[str] = set()  # the rules that are a count or an extreme
        self._traced: dict[int, Layout | None] = {}
        self._inside, self._short = inside or Inside(), short
        self.counted = False  # whether a term on a cycle reads their number

    @property
    def sampled(self) -> bool:
        """Whether a rule reads an integral that is known only from a few moments of each cycle."""
        return any(not each.exact for name, each in self.integrals.items() if name in self.read)

    @property
    def blurred(self) -> bool:
        return any(each.blurred for name, each in self.integrals.items() if name in self.read)

    def layout(self, cycles: int) -> Layout | None:
        """None if a rule names a cycle that this schedule lacks."""
        if self.empty:
            return Layout(((),) * cycles)
        if cycles > 2 and cycles != self._pinned:  # the powers of two on either side mostly show the pattern
            fewer = 2 ** (math.ceil(math.log2(cycles)) - 1)
            shorter, longer = self._as_traced(fewer), self._as_traced(2 * fewer)
            if shorter and longer and (between := shorter.towards(longer, cycles)):
                return between
        return self._as_traced(cycles)

    def _as_traced(self, cycles: int) -> Layout | None:
        if cycles < _TELLING and not self._pinned:
            self._as_traced(_TELLING)
        if cycles not in self._traced:
            try:
                self._traced[cycles] = self._trace(cycles)
            except SizeError:
                self._traced[cycles] = None
        return self._traced[cycles]

    def _trace(self, cycles: int) -> Layout:
        places, names = Places(cycles), (*self.names, *(f"costs[{name}]" for name in self.cost_names))
        times, count, vectors = places.times, places.count, {name: places.add([name] * cycles) for name in names}
        vectors |= {"start_time": times[:-1], "cycle_time": times[1:] - times[:-1]}
        sums = {name: Expr(ca.sum1(vectors[f"costs[{name}]"])) for name in self.cost_names}
        q = Scope(
            {
                **self.known,
                **self.own,
                **sums,
                **{n: Expr(v, vector=True) for n, v in vectors.items()},
                "cycles": Expr(count),
            }
        )
        on_cycle: list[list[Term]] = [[] for _ in range(cycles + 1)]  # the last is for the count
        constant, misfits, allowances = 0.0, Counter[str](), list[float]()

        def carried(name: str, role: Role, value: ca.SX) -> list[Placed] | None:
            placed = self._place(value, role, places)
            needed = not placed or name in self.tallied
            if role != "cost" and (needed or (placed and placed[1].pair and placed[1].jumps)):
                room = self._short and needed and len(allowances) < _TALLIES
                tally = as_limits(ca.substitute(value, count, cycles), times[0])
                limits = self._tally(*tally, places, allowances if room else None) if tally else None
                if limits is not None:
                    self.tallied.add(name)
                    return limits
            return [placed] if placed else None

        for name, role, value in self._parts(q, partial(self._integral, places)):
            if value.is_constant() and role == "cost":
                constant += float(value)
            elif misfits[name] < _MISFITS and (terms := carried(name, role, value)) is not None:
                for cycle, term in terms:
                    on_cycle[cycle].append(term)
            else:
                misfits[name] += 1
        self.left_out |= misfits.keys()
        return Layout(tuple(map(tuple, on_cycle[:-1])), tuple(on_cycle[-1]), constant, tuple(allowances))

    def _tally(
        self, limits: list[Limit], allowance: float, places: Places, allowances: list[float] | None
    ) -> list[Placed] | None:
        """The limits of a count or an extreme as terms, if they fit. To waive any, it needs `allowances` to add to."""
        found, waivers = list[Placed](), Counter[int]()
        if allowance >= sum(limit.weight for limit in limits):
            return []
        if allowance and (allowances is None or len(limits) > 2 * places.cycles):
            return None
        for weight, excesses in limits:
            cycle = cycle_of(places.within(stack(excesses))[1])
            terms = [each[1] for value in excesses if (each := self._place(value, "limit", places, cycle))]
            if len(terms) < len(excesses) or any(value.is_constant() for value in excesses):
                return None
            waiver, waivers[cycle] = Waiver(len(allowances or ()), weight, waivers[cycle]), waivers[cycle] + 1
            found += [(cycle, self._waivable(term, waiver) if allowance else term) for term in terms]
        if allowance and allowances is not None:
            self.counted = True
            allowances.append(allowance)
        return found

    def _parts(self, q: Scope, integrate: Callable[[Integrand], Expr]) -> Iterator[tuple[str, Role, ca.SX]]:
        """Each summand of a cost and each excess of a constraint, with its rule's name."""
        for name in (*self.costs, *self.constraints, *self.fixed):
            try:
                with recording(m := _Listener(integrate)):
                    if name in self.costs:
                        m.cost(name, self.costs[name].evaluate(q, q))
                    if name in self.constraints:
                        m.constraint(name, self.constraints[name].evaluate(q, q))
                    if name in self.fixed:
                        m.constraint(name, q[self.fixed[name][0]] == wrap(self.fixed[name][1]))
                    parts = [part for constraint in m.constraints.values() for part in constraint.parts]
                    excess = [
                        (role, sign * (part.left - part.right).sx)
                        for part in parts
                        for role, sign in _SIDES[part.sense[0]]
                    ]
            except SizeError:
                raise
            except InputError as error:
                self.left_out.add(name)
                self.undefined |= set() if isinstance(error, UnknownNameError) else {name}
                continue
            yield from ((name, "cost", summand) for cost in m.costs.values() for summand in summands(cost.sx))
            yield from ((name, role, row) for role, rows in excess for row in ca.vertsplit(rows) if row.numel())

    def _integral(self, places: Places, integrand: Integrand) -> Expr:
        """A new name for each cycle, which is added to the `places`."""
        if not self._inside.names:
            raise UnknownNameError("the paths do not follow the stock")
        moving = {name: ca.SX.sym(name) for name in ("t", *self._inside.names)}
        with recording(Recorder()):
            value = wrap(integrand({name: Expr(symbol) for name, symbol in moving.items()})) + np.zeros(places.cycles)
        names = []
        for cycle, row in enumerate(ca.vertsplit(value.sx)):
            symbols, used = places.within(row)
            reads = seen_from(cycle, used)
            own = {name: ca.SX.sym(name) for _, name in reads}
            row = ca.substitute([row], symbols, [own[name] for _, name in reads])[0]
            name = self._integrands.setdefault(str(row), f"integral {len(self._integrands)}")
            if name not in self.integrals:
                self.integrals[name] = Integral(row, moving | own, self._inside)
            beyond = any(at != 1 or read in self.integrals for at, read in reads)
            if beyond or not (self.integrals[name].exact or self._inside.affordable):
                raise UnknownNameError("the paths cannot follow this integrand")
            names.append(name)
        return Expr(places.add(names), vector=True)

    def _place(self, value: ca.SX, role: Role, places: Places, earliest: int = 0) -> Placed | None:
        """The cycle that a value belongs to, and the value as a term on it."""
        symbols, used = places.within(value)
        last, reads = places.cycles, [(1, "cycles")] * len(used)
        if any(at >= 0 for at, _ in used):
            if COUNT in used and self._short:
                self.counted, value = True, ca.substitute(value, places.count, ca.SX(places.cycles))
                placed = self._place(value, role, places)
                return None if placed and placed[1].pair else placed  # each number would need large tables
            last = max(earliest, cycle_of(used))
            if any(at < max(last - 1, 0) for at, _ in used):
                return None
            reads = seen_from(last, used)
        own = {read: ca.SX.sym(str(read)) for read in reads}
        value = ca.substitute([value], symbols, [own[read] for read in reads])[0]
        if (key := (str(value), role)) not in self._terms:
            is_cost = role == "cost"
            rooted = is_cost and ("sqrt" in key[0] or "pow" in key[0])  # reading a large graph in vain is slow
            cusps = tuple(Term(is_cost, _compiled(gap, own)) for gap in kinks_in_roots(value)) if rooted else ()
            jumps = "<" in key[0] or cusps or any(self.integrals[n].jumps for _, n in reads if n in self.integrals)
            self._terms[key] = Term(is_cost, _compiled(value, own), bool(jumps), cusps, role == "equation")
            self.read |= {name for _, name in reads}
            self.read_nearby |= {name for _, name in reads if jumps or not is_cost}
        return last, self._terms[key]


def _compiled(value: ca.SX, symbols: Mapping[Read, ca.SX]) -> tuple[tuple[Compiled, tuple[Read, ...]], ...]:
    """Summands that read one cycle each are far cheaper to evaluate than their sum."""
    pieces = list(summands(value)) if any(cycle == 0 for cycle, _ in symbols) else [value]
    reading = [tuple(read for read in symbols if ca.depends_on(piece, symbols[read])) for piece in pieces]
    return tuple(
        (Compiled(stack(symbols[read] for read in reads), piece), reads)
        for piece, reads in zip(pieces, reading, strict=True)
    )
