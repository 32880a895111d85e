"""Choices of the user's variables that pay only with another cycle, as a cheaper setup does with a shorter one.

No line along one decision shows these. But at a given cycle, a solver finds the choice that suits it.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise

import numpy as np

from formulations.local.candidate import Candidate
from formulations.local.descent import descend
from formulations.modelling.compiled import Array
from formulations.search.scan import Scan
from formulations.solvers.interface import Status

_REACH, _CLOSE = 8.0, 1.05  # the ratios of cycles: from the best to the furthest, and between the nearest two
_LENGTHS = 14  # the most that are tried
_ALIKE = 0.3  # of its size: a variable that moves less has made no other choice


def other_choices(scan: Scan, best: Candidate) -> Iterator[Candidate]:
    """Plans with the best choice for a shorter or a longer cycle, and then the best cycle for that choice.

    More lengths are tried between any two whose choices differ.
    """
    formulation, job, added = scan.formulation, replace(scan.job, retry=False), scan.added
    if not added or (cycle := next((axis for axis in scan.axes if scan.positive[axis]), None)) is None:
        return
    sizes = np.maximum(np.abs(best.point[added]), scan.balances.scale[added])

    def solved(point: Array, held: list[int]) -> Candidate:
        lower, upper = (bound.copy() for bound in scan.bounds)
        lower[held] = upper[held] = point[held]
        return descend(job, formulation, point, (lower, upper), "far")

    def differ(first: Array, second: Array) -> bool:
        return bool((np.abs(first - second) > _ALIKE * sizes).any())

    choices = {best.point[cycle]: best.point[added]}
    lengths = [best.point[cycle] / _REACH, best.point[cycle] * _REACH]
    while lengths and len(choices) <= _LENGTHS:
        given = np.where(np.arange(formulation.decisions) == cycle, length := lengths.pop(), np.nan)
        found = solved(formulation.guessed(best.point, given[None], scan.bounds, in_proportion=True)[0], [cycle])
        if all(differ(found.point[added], known) for known in choices.values()):
            yield from (plan for plan in [solved(found.point, added)] if plan.status == Status.OPTIMAL)
        choices[length] = found.point[added]
        gaps = [(high / low, low) for low, high in pairwise(sorted(choices)) if differ(choices[low], choices[high])]
        if not lengths and (widest := max(gaps, default=(1.0, 0.0)))[0] > _CLOSE:
            lengths = [widest[1] * np.sqrt(widest[0])]
