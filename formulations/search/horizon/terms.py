"""Rules as a path carries them: terms on one cycle or on two neighbours, and their layout over a schedule."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import starmap
from typing import NamedTuple

import numpy as np

from formulations.modelling.compiled import Array, Compiled

Read = tuple[int, str]  # a cycle, and a name
Reader = Callable[[int, str], Array]


class Waiver(NamedTuple):
    """Lets a path drop the limits of one cycle that carry it."""

    rule: int  # whose allowance pays
    weight: float
    place: int  # among that rule's waivers in the cycle


@dataclass(frozen=True, eq=False)
class Term:
    """A summand of a cost, or the excess of a constraint: the sum of some functions.

    Each function reads names of the term's own cycle (1) or of the one before (0).
    """

    is_cost: bool
    parts: tuple[tuple[Compiled, tuple[Read, ...]], ...]
    jumps: bool = False  # has a comparison in it, as a price break or an either-or rule has, or a cusp
    cusps: tuple[Term, ...] = ()  # each is 0 where a root in it has a kink
    equation: bool = False  # is one of the two sides from which an equation is held
    waiver: Waiver | None = None

    def __call__(self, read: Reader) -> Array:
        return sum(self.summands(read), np.zeros(()))

    def summands(self, read: Reader) -> Iterator[Array]:
        for function, reads in self.parts:
            points = np.stack(np.broadcast_arrays(*starmap(read, reads)), axis=-1) if reads else np.empty((1, 0))
            rows = points.reshape(-1, len(reads)) if reads else points
            yield function(rows).reshape(points.shape[:-1])

    @property
    def pair(self) -> bool:
        return any(cycle == 0 for _, reads in self.parts for cycle, _ in reads)


@dataclass(frozen=True)
class Layout:
    """The terms on each cycle of a schedule, and those on the number of cycles alone."""

    cycles: tuple[tuple[Term, ...], ...]
    on_count: tuple[Term, ...] = ()
    constant: float = 0.0
    allowances: tuple[float, ...] = ()  # for waivers that are not yet allotted

    @property
    def pairs(self) -> bool:
        return any(term.pair for terms in set(self.cycles) for term in terms)

    @property
    def jumps(self) -> bool:
        return any(term.jumps for terms in set(self.cycles) for term in terms)

    @property
    def only_limits(self) -> bool:
        """Whether it has constraints, and none is an equation or has a comparison in it."""
        constraints = [term for terms in set(self.cycles) for term in terms if not term.is_cost]
        return bool(constraints) and not any(term.equation or term.jumps for term in constraints)

    @property
    def chain(self) -> Term | None:
        """An equation that ties every cycle to the one before it."""
        tying = (term for term in self.cycles[-1] if term.equation and term.pair and not term.jumps)
        chains = (term for term in tying if all(term in terms for terms in self.cycles[1:]))
        return None if self.allowances else next(chains, None)

    def towards(self, longer: Layout, cycles: int) -> Layout | None:
        """That of a length in between, if the longer one differs only by a run of like cycles."""
        if self.allowances or longer.allowances:
            return None
        own, other = self.cycles, longer.cycles
        at = next((at for at, terms in enumerate(own) if terms != other[at]), len(own))
        added, most = cycles - len(own), len(other) - len(own)
        if own[:at] + other[at : at + 1] * most + own[at:] != other or self.on_count != longer.on_count:
            return None
        constant = self.constant + (longer.constant - self.constant) * added / most
        return Layout(other[: at + added] + own[at:], self.on_count, constant)
