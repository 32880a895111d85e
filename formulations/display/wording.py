"""Numbers, dates and names as people read them.

Every layout formats its values here, so they read alike everywhere. Rounding never turns a small number into 0.
"""

from __future__ import annotations

import datetime
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from formulations.errors import printable
from formulations.files.spreadsheets import decimals_for

DIGITS = 6
_SMALLEST, _LARGEST = 1e-4, 1e15  # between these, a number needs no exponent


def one_line(text: object) -> str:
    """A user's text with line breaks and control characters spelled out."""
    return printable(str(text)).replace("\n", "\\n")


def worded(value: object, digits: int = DIGITS) -> str:
    """One value. A number keeps all the digits before its point, and only zero reads 0."""
    if value is None:
        return ""
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if isinstance(value, datetime.datetime):
        return value.isoformat(" ", "minutes")
    if isinstance(value, float):
        whole = 10**digits - 1 <= abs(value) < _LARGEST
        return f"{value:.0f}" if whole else f"{value + 0.0:.{digits}g}"
    return one_line(value)


def money(value: float | None, total: float | None = None) -> str:
    """To the cent, or to five digits if that is finer. The terms of a `total` share its decimals."""
    if not value:
        return worded(value)
    decimals = decimals_for(total or value)
    return f"{value:.{decimals}f}" if decimals < 10 and 10.0**-decimals <= abs(value) < _LARGEST else worded(value, 5)


def aligned(values: Sequence[object], digits: int = DIGITS) -> list[str]:
    """A column whose numbers share their decimals, unless that would leave one with too few digits."""
    sizes = [abs(value) for value in values if isinstance(value, float) and value]
    if not sizes or not all(_SMALLEST <= size < _LARGEST for size in sizes):
        return [worded(value, digits) for value in values]
    decimals = max(digits - 1 - math.floor(math.log10(max(sizes))), 0)
    if min(sizes) * 10**decimals < 100:
        return [worded(value, digits) for value in values]
    return [f"{v:.{decimals}f}" if isinstance(v, float) and v else worded(v) for v in values]


def listed(value: Any, most: int = 8) -> str:
    """An input as a file would state it, with the middle of a long list left out."""
    if isinstance(value, dict):
        return ", ".join(f"{key} = {listed(entry)}" for key, entry in value.items())
    if not isinstance(value, list | tuple) and not np.ndim(value):
        return worded(value, 10)
    if len(value) <= most:
        return f"[{', '.join(map(listed, value))}]"
    return f"[{', '.join(map(listed, value[:3]))}, ..., {listed(value[-1])}] ({len(value):,} entries)"
