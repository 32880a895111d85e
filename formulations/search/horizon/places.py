"""The symbols on which a user's rules are traced, and the cycle and the name that each stands for."""

from __future__ import annotations

from collections.abc import Sequence

import casadi as ca

from formulations.search.horizon.terms import Read

Place = tuple[int, str]  # a cycle, and a name. A time has no name: it starts its own cycle, and ends the one before.
COUNT = -1, "cycles"  # the place of their number


class Places:
    """For a schedule of so many `cycles`."""

    def __init__(self, cycles: int) -> None:
        self.cycles, self.count = cycles, ca.SX.sym("cycles")
        self._known: dict[int, Place] = {self.count.element_hash(): COUNT}
        self._kept: list[ca.SX] = []  # a hash is an address, which a later symbol could take over from a freed one
        self.times = self.add([""] * (cycles + 1))

    def add(self, names: Sequence[str]) -> ca.SX:
        """New symbols for these names, the first in the first cycle and so on."""
        self._kept.append(symbols := ca.SX.sym("place", len(names)))
        self._known |= {symbol.element_hash(): (at, names[at]) for at, symbol in enumerate(ca.vertsplit(symbols))}
        return symbols

    def within(self, value: ca.SX) -> tuple[list[ca.SX], list[Place]]:
        """Those of the symbols that a value reads, and their places."""
        found = [(symbol, place) for symbol in ca.symvar(value) if (place := self._known.get(symbol.element_hash()))]
        return [symbol for symbol, _ in found], [place for _, place in found]


def cycle_of(used: Sequence[Place]) -> int:
    """The first in which all these places are known."""
    return max([0, *(at - (not name) for at, name in used)])


def seen_from(cycle: int, used: Sequence[Place]) -> list[Read]:
    return [
        (1, "end_time") if (at, name) == (cycle + 1, "") else (at - cycle + 1, name or "start_time")
        for at, name in used
    ]
