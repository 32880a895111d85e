"""Reference optimisers for the exact models, which share no code with the library.

Each model's module has `price(parameters, ...) -> Plan` and `optimise(parameters) -> Optimum`, where
`parameters` are the keywords of the library's constructor. `draw` makes the seeded stress instances.
"""

from . import breakdown, common_cycle, multi_state, single_item, three_level, time_varying
from .cases import MODELS, Case, draw
from .results import Optimum, Plan

__all__ = [
    "MODELS",
    "Case",
    "Optimum",
    "Plan",
    "breakdown",
    "common_cycle",
    "draw",
    "multi_state",
    "single_item",
    "three_level",
    "time_varying",
]
