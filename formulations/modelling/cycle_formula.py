"""What a timeline model may offer the search: a fast price for a cycle between any two times."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from formulations.modelling.compiled import Array, Indices
from formulations.modelling.laws import NumericLaw

Named = dict[str, Array]


class CycleFormula:
    """Prices cycles for the shortest path through start times. Set `horizon` and `cycles`, and write `price`.

    The path only chooses where the solver starts and which numbers of cycles it may skip, so a formula can make
    a plan dearer, but never wrong. Without one, the search integrates the model's own phases, which is slower.
    """

    horizon: float
    first_start: float = 0.0
    early_starts: Array = np.empty(0)  # times before that, in order, at which the first cycle may begin too
    cycles: float  # about how many the best plan has
    rough: bool = True  # the laws may give one number of cycles several local optima
    cells: int = 400  # the fewest cells of a grid that shows the laws' features
    faithful: bool = True  # a schedule costs the sum of its cycles, so that paths may rule numbers of cycles out
    pliable: frozenset[str] = frozenset()  # quantities and costs that a cycle can change without moving its ends
    rippled: bool = False  # between the same ends, a cycle may have several local optima
    dropped: frozenset[str] = frozenset()  # the model's constraints that no one cycle can show
    obeyed: frozenset[str] = frozenset()  # the user's rules that the prices already heed
    fast: bool = True  # a million prices take about a second or less
    span, choices = 6, 9  # if not, what it can afford: mean cycles in the longest arc, and cells for each start

    def price(self, times: Array, first: Indices, last: Indices, everything: bool) -> tuple[Named, Named]:
        """The cost terms and the quantities of each cycle from `times[first]` to `times[last]`.

        The indices broadcast. Unless `everything` is asked for, the quantities may be left out.
        """
        raise NotImplementedError

    def follow(self, start: Array, end: Array, at: Array) -> Named:
        """`stock` and `demand` at the times `at`, in cycles from `start` to `end`. The three broadcast.

        With these, paths can carry a user's `integral`.
        """
        return {}

    def count_costs(self, most: int) -> Named:
        """The cost terms that depend on the number of cycles alone, for each number from 0 to `most`."""
        return {}

    def grid(self, cells: int) -> Array:
        """Start times from the first to the horizon, best placed closest where cycles are shortest."""
        return np.linspace(self.first_start, self.horizon, cells + 1)


def _union(*parts: Array | Sequence[float]) -> Array:
    return np.unique(np.concatenate(parts)) if any(map(len, parts)) else np.empty(0)


class Landmarks:
    """Where laws of time jump, kink or spike. A grid of start times must show each, however narrow it is."""

    def __init__(self, laws: Sequence[NumericLaw], times: Array, steps: Array | Sequence[float] = ()) -> None:
        """`times` is a fine grid over the horizon, and `steps` are further jumps."""
        self.jumps = _union(steps, *(law.jumps(times) for law in laws))
        self.times = _union(self.jumps, *(law.features(times) for law in laws))

    def __bool__(self) -> bool:
        return bool(len(self.times))

    def added_to(self, nodes: Array) -> Array:
        """A start may sit on either side of a jump."""
        if not self:
            return nodes
        hair = 1e-7 * nodes[-1] / len(nodes)
        jumps, every = (at[(at > nodes[0] + 2 * hair) & (at < nodes[-1] - 2 * hair)] for at in (self.jumps, self.times))
        return np.union1d(nodes, np.r_[jumps - hair, jumps + hair, np.setdiff1d(every, jumps)[: len(nodes) // 2]])
