"""What the paths cannot see of a problem, and the warnings that say so."""

from __future__ import annotations

from collections.abc import Collection, Iterator
from dataclasses import replace

import numpy as np

from formulations.collocation.fitting import Fit
from formulations.local.candidate import Candidate
from formulations.modelling.compiled import Array
from formulations.modelling.formulation import Formulation
from formulations.search.horizon.corridor import SHORT
from formulations.search.horizon.paths import Paths
from formulations.search.horizon.phases import PhaseCycles
from formulations.search.starts import is_settled, place

_CHORDS, _NUMBERS = 200, 1_000_000  # the most chords, and the most entries in one end of them all
_MISSED, _SLIGHT = "so a cheaper plan may exist.", "so a slightly cheaper plan may exist."


def blind_spots(paths: Paths, best: Candidate, free: Collection[str]) -> Iterator[str]:
    """Why the paths may have missed a cheaper plan, the gravest reason first. `free` names the scanned variables."""
    formula, spec = paths.formula, paths.job.spec
    layout = paths.rules.layout(cycles := best.formulation.variant.cycles or 0)
    if is_unsure(paths, cycles, free):
        yield f"The paths through start times cannot carry {', '.join(sorted(paths.rules.left_out))}, {_MISSED}"
    if formula.rough and not formula.faithful:
        yield f"This model's cycles affect each other, or cannot all be priced alone, {_MISSED}"
    if formula.rough and free and not spec.cycles and is_settled(paths.job, best):
        yield (
            f"Equations tie {' and '.join(free)} to the schedule, which the paths cannot follow, {_MISSED} "
            "For equal lots, write lot_size[1:] == lot_size[:-1]."
        )
    if formula.rough and layout and layout.chain and not (spec.cycles or paths.shot):
        yield f"An equation ties each cycle to the next, which the paths follow only roughly, {_SLIGHT}"
    if not formula.fast and (best.formulation.jumps or (spec.costs and _bends(paths, cycles, spec.costs, free))):
        yield f"A cost jumps or is not convex, and this model's grid of start times is coarse, {_MISSED}"
    if layout and paths.rules.tallied and any(term.is_cost and term.jumps for terms in layout.cycles for term in terms):
        yield f"The paths may let a lot earn a break and yet escape a count at the same value, {_MISSED}"
    if layout and layout.allowances and (cycles > SHORT or layout.pairs or not formula.fast):
        yield f"Different cycles could meet a rule, and the paths follow only the likeliest, {_SLIGHT}"
    if formula.rippled and isinstance(formula, PhaseCycles):
        yield f"A cycle has several valleys of its own, and this model's grid of start times is coarse, {_SLIGHT}"
    if cycles > SHORT and layout and layout.jumps:
        yield f"A rule jumps, and over {SHORT} cycles the paths follow fewer of its cases, {_SLIGHT}"
    if formula.rough and best.feasible and (paths.pricing.dead_ends or paths.doubtful(cycles)):
        yield f"The constraints leave too little room for the paths, {_MISSED}"
    if cycles > SHORT and formula.rough and layout and layout.pairs and not paths.shot:
        yield f"A rule ties neighbours, and over {SHORT} cycles the paths follow fewer valleys, {_SLIGHT}"
    if cycles > SHORT and formula.rough and not (formula.fast or paths.rules.empty):
        yield f"Over {SHORT} cycles, this model's coarse grid follows fewer valleys of a rule, {_SLIGHT}"
    if formula.rough and paths.rules.blurred:
        yield f"An integrand jumps at a level of stock, which the paths follow only roughly, {_SLIGHT}"


def is_unsure(paths: Paths, cycles: int, free: Collection[str]) -> bool:
    """Whether the paths lack a rule where that may hide a valley: under rough laws, or if it is not convex."""
    left_out = paths.rules.left_out
    return bool(left_out) and (paths.formula.rough or _bends(paths, cycles, left_out, free))


def _bends(paths: Paths, cycles: int, rules: Collection[str], free: Collection[str]) -> bool:
    if (formulation := paths.job.formulation(cycles)).jumps:  # no plan need be fitted to tell
        return True
    point = place(paths.job, formulation, paths.start(cycles))[0]
    return bends(formulation, Fit(formulation, point, replace(paths.job.accuracy, target=1e-2)).point, rules, free)


def bends(formulation: Formulation, point: Array, rules: Collection[str], held: Collection[str]) -> bool:
    """Whether anything jumps, or these costs and constraints fail a test of convexity on random chords around a plan.

    The variables that are `held` stay as they are, since they are scanned. The draw is the same every time.
    """
    if formulation.jumps:
        return True
    random, size = np.random.default_rng(0), formulation.size
    count = min(_CHORDS, _NUMBERS // len(point) + 1)
    ends = np.tile(point, (2, count, 1))
    ends[..., :size] *= 4 ** random.uniform(-1, 1, (2, count, 1)) * random.uniform(0.7, 1.3, (2, count, size))
    for slot in (formulation.slots[name] for name in held):
        ends[..., slot] = point[slot]
    points = np.vstack([*ends, ends.mean(axis=0)])
    values = formulation.evaluate("objective", lambda: formulation.objective_and_gaps, points)
    first, second, middle = np.split(values, 3)
    bulge, rounding = middle - (first + second) / 2, 1e-9 * (np.abs(first) + np.abs(second))
    costs, rows = [name in rules for name in formulation.builder.costs], np.zeros(len(formulation.lower), dtype=bool)
    for name in formulation.rows.keys() & rules:
        rows[formulation.rows[name]] = True
    capped = np.r_[costs, rows & np.isfinite(formulation.upper)].astype(bool)
    floored = np.r_[np.zeros(len(costs), dtype=bool), rows & np.isfinite(formulation.lower)]
    return bool((bulge > rounding)[:, capped].any() or (bulge < -rounding)[:, floored].any())
