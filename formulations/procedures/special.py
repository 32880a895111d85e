"""Ratios that the papers write with a rate in the denominator, in forms that hold at a rate of 0.

As printed they are 0/0 without deterioration, and lose their digits near it. These join SciPy's `exprel`, which is
(e^x - 1) / x.
"""

import numpy as np
from scipy.special import factorial

_EXPREL2_SERIES = 1 / factorial(np.arange(10, 1, -1))


def exprel2(x: np.ndarray) -> np.ndarray:
    """(e^x - 1 - x) / x², which is 1/2 at 0."""
    small = np.abs(x) < 0.1
    safe = np.where(small, 1.0, x)
    return np.where(small, np.polyval(_EXPREL2_SERIES, x), (np.expm1(safe) - safe) / safe**2)


def logrel(x: np.ndarray) -> np.ndarray:
    """log(1 + x) / x, which is 1 at 0."""
    safe = np.where(x == 0, 1.0, x)
    return np.where(x == 0, 1.0, np.log1p(safe) / safe)
