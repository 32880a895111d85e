"""The typical size of each unknown, by which the NLP is scaled so that units do not matter."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from formulations.collocation.fitting import Fit
from formulations.modelling.compiled import Array, Bounds, finite

_VANISHED = 1e-2  # a decision below this share of its scale says nothing about the size of what follows from it


def typical_sizes(fit: Fit, bounds: Bounds) -> Array:
    """0 where nothing tells the size."""
    formulation, (lower, upper) = fit.formulation, bounds
    values = np.abs(fit.point[: formulation.decisions])
    guess, scale = np.abs(formulation.describe_variables(fit.point)[2:])
    bounded, positive = np.isfinite(lower) & np.isfinite(upper), formulation.flags("positive")
    sizes = np.where(positive, values, np.fmax(scale, np.where(bounded, values / 100, values)))
    sizes = np.where(formulation.flags("integer"), 1.0, np.where((sizes == 0) & bounded, upper - lower, sizes))
    outputs = finite(fit.output_sizes())
    vanished = (values < _VANISHED * np.fmin(guess, scale)) & (lower < upper) & ~positive
    if vanished.any() and len(outputs):
        usual = fit.point.copy()
        usual[: len(values)][vanished] = guess[vanished]
        rough = replace(fit.accuracy, target=1e-2, pieces=1, follow_breaks=False)
        outputs = np.maximum(outputs, finite(Fit(formulation, usual, rough).output_sizes()))
    return np.concatenate([finite(sizes), outputs])
