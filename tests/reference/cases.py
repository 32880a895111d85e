"""Seeded stress instances, each tied to its model's reference optimiser."""

from dataclasses import dataclass
from zlib import crc32

import numpy as np

from . import breakdown, common_cycle, draws, multi_state, single_item, three_level, time_varying

MODELS = {
    "time-varying": (draws.time_varying, time_varying.optimise),
    "common-cycle": (draws.common_cycle, common_cycle.optimise),
    "multi-state": (draws.multi_state, multi_state.optimise),
    "three-level": (draws.three_level, three_level.optimise),
    "breakdown": (draws.breakdown, breakdown.optimise),
    "single-item": (draws.single_item, single_item.optimise),
}


@dataclass(frozen=True)
class Case:
    """An instance of a model. `parameters` are the keywords of the library's constructor."""

    model: str
    parameters: dict

    def optimum(self):
        _, optimise = MODELS[self.model]
        return optimise(self.parameters)


def draw(model, seed):
    """The stress instance of a model that a seed stands for."""
    sample, _ = MODELS[model]
    return Case(model, _tidy(sample(np.random.default_rng([crc32(model.encode()), seed]))))


def _tidy(value):
    """Plain Python values, with numbers cut to six digits so that an instance can be retyped."""
    if isinstance(value, dict):
        return {key: _tidy(entry) for key, entry in value.items()}
    if isinstance(value, list | np.ndarray):
        return [_tidy(entry) for entry in value]
    return value if isinstance(value, str) else float(f"{value:.6g}")
