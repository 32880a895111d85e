"""The typical size of each unknown, by which the NLP is scaled so that units do not matter.

Sizes are read from the plan at hand, so they mislead where it has next to nothing, as in a cycle that falls
on days without demand. Its lot is rounding error, perhaps 1e-27. Scaled by that, the lot can never grow
again; and a mesh that is refined relative to it chases noise through a thousand elements. MUMPS can take
minutes to factorise the result. So the cycles of a horizon are measured against one another.
"""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from formulations.collocation.fitting import Fit
from formulations.modelling.compiled import Array, Bounds, excess, finite
from formulations.modelling.formulation import Formulation

_VANISHED = 1e-2  # a decision below this share of its scale says nothing about the size of what follows from it
_NIL = 1e-24  # an output this far below the largest is 0 in any units, as spoilage is far along a logistic curve
_LEAP = 1e4  # times its size: how far a variable is moved, to see if a constraint is linear in it
_SMALLEST_CYCLE = 1e-2  # the least size that a cycle is given, as a share of the largest cycle's


def typical_sizes(fit: Fit, bounds: Bounds) -> Array:
    """For the decisions, then the phases' outputs. It is 0 where nothing tells the size."""
    formulation, (lower, upper) = fit.formulation, bounds
    values = np.abs(fit.point[: formulation.decisions])
    guess, scale = np.abs(formulation.describe_variables(fit.point)[2:])
    bounded = np.isfinite(lower) & np.isfinite(upper)
    positive = formulation.flags("positive") & ~formulation.vanished(fit.point)
    sizes = np.where(positive, values, np.fmax(scale, np.where(bounded, values / 100, values)))
    sizes = np.where(formulation.flags("integer"), 1.0, np.where((sizes == 0) & bounded, upper - lower, sizes))
    outputs = finite(fit.output_sizes())
    vanished = (values < _VANISHED * np.fmin(guess, scale)) & (lower < upper) & ~positive
    vanished &= ~formulation.flags("epigraph")
    if vanished.any() and len(outputs):
        usual = fit.point.copy()
        usual[: len(values)][vanished] = guess[vanished]
        rough = replace(fit.accuracy, target=1e-2, pieces=1, follow_breaks=False)
        outputs = np.maximum(outputs, finite(Fit(formulation, usual, rough).output_sizes()))
    outputs[outputs < _NIL * outputs.max(initial=0.0)] = 0.0
    sizes = np.concatenate([finite(sizes), outputs])
    if cycles := formulation.variant.cycles:
        for slot in formulation.slots.values():
            if len(by_cycle := sizes[slot]) == cycles and not positive[slot].any():
                sizes[slot] = np.maximum(by_cycle, _SMALLEST_CYCLE * by_cycle.max())
    return sizes


def enlarged(formulation: Formulation, point: Array, bounds: Bounds, sizes: Array, names: Collection[str]) -> Array:
    """With each of these single variables as large as it must be to mend a broken constraint that is linear in it.

    One without a bound or a guess has a size of 1, however many grams of carbon it may have to offset.
    """
    sizes, gaps = sizes.copy(), formulation.results(point)[1]
    broken = formulation.soft & (excess(gaps, formulation.lower, formulation.upper) > 0)
    for at in (slot.start for name in names if (slot := formulation.slots[name]).stop == slot.start + 1):
        step = _LEAP * (sizes[at] or 1.0) * np.eye(1, len(point), at)[0]
        first, second = (formulation.results(point + times * step)[1] - gaps for times in (1, 2))
        linear = broken & (first != 0) & (np.abs(second - 2 * first) < 1e-3 * np.abs(first))
        needed = -gaps[linear] / first[linear] * step[at]
        allowed = np.isinf(np.where(needed > 0, bounds[1][at], bounds[0][at])) & (np.abs(needed) > step[at] / 100)
        sizes[at] = np.abs(needed[allowed]).max(initial=sizes[at])
    return sizes
