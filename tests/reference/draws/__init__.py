"""One function per model, from a NumPy random generator to the parameters of a stress instance."""

from .horizons import time_varying
from .items import common_cycle
from .laws import single_item
from .repairs import breakdown
from .stages import multi_state, three_level

__all__ = ["breakdown", "common_cycle", "multi_state", "single_item", "three_level", "time_varying"]
