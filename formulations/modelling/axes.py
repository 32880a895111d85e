"""Values over periods, or over items and periods: how they line up, and how entries are picked and added.

Every value is a flat column of symbols. Its `axes` say how to read it: (periods,), or (items, periods) with one
item after another. A plain list has none. Beside a value over items and periods, a list is taken to run over the
items if it is that long, and else over the periods.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import casadi as ca
import numpy as np

from formulations.errors import InputError, brief, suggestion

Axes = tuple[int, ...]
Index = int | float | str | slice

_NAMES = {"items": -2, "periods": -1}


class SizeError(InputError):
    """Vectors do not line up, or an index is out of range. With another number of cycles they may."""


def _worded(axes: Axes, length: int) -> str:
    return " by ".join(map(str, axes or [length]))


def spread(values: ca.SX, axes: Axes, target: Axes) -> ca.SX:
    """A list or a value over periods, repeated to fill the `target`."""
    length = values.size1()
    if axes == target or (not axes and length == math.prod(target)):
        return values
    if len(target) == 2 and not axes and length == target[0]:
        return ca.vec(ca.repmat(values.T, target[1], 1))
    if len(target) == 2 and len(axes) < 2 and length == target[1]:
        return ca.repmat(values, target[0], 1)
    raise SizeError(f"{_worded(axes, length)} entries do not line up with {_worded(target, 0)}. Give them one size.")


def position(index: Index, length: int, labels: Sequence[str], what: str) -> int | slice:
    """An index along one axis, which may be one of its labels."""
    if isinstance(index, slice):
        return index
    if isinstance(index, str):
        if index not in labels:
            raise InputError(f"no {what} is named {brief(index)}. {suggestion(index, labels)}")
        index = labels.index(index)
    if not isinstance(index, int | float | np.integer) or index != int(index):
        raise InputError(f"an index must be a whole number or an item's name, not {brief(index)}.")
    if not -length <= index < length:
        quoted = f" A name goes in quotes, as '{index:.0f}'." * (f"{index:.0f}" in labels)
        raise SizeError(f"index {index:g} is out of range: count from 0 to {length - 1}.{quoted}")
    return int(index)


def picked(
    values: ca.SX, axes: Axes, index: Index | tuple[Index, ...], items: Sequence[str], dates: Sequence[str]
) -> tuple[ca.SX, bool, Axes]:
    """Some entries, whether they are several, and their axes. An item goes by its name, and a period by its date."""
    indices, sizes = index if isinstance(index, tuple) else (index,), axes or (values.size1(),)
    if len(indices) > len(sizes):
        raise InputError(f"this has {len(sizes)} index{'es' * (len(sizes) > 1)}, not {len(indices)}. Remove the rest.")
    named = [(dates, "period")] if len(axes) == 1 else [(items, "item"), (dates, "period")]
    for each, size, (labels, what) in zip(indices, sizes if axes else (), named, strict=False):
        if isinstance(each, str) and labels and size != len(labels):
            raise InputError(f"after a slice, no {what} goes by its name. Pick it first, or give its number.")
    found = [position(each, size, *name) for each, size, name in zip(indices, sizes, named, strict=False)]
    places = np.arange(values.size1()).reshape(sizes)[tuple(found)]
    over_periods = bool(axes) and (len(found) < len(axes) or isinstance(found[-1], slice))
    return values[places.ravel().tolist(), 0], places.ndim > 0, places.shape if over_periods else ()


def summed(values: ca.SX, axes: Axes, over: str | int) -> tuple[ca.SX, bool, Axes]:
    """The sums over "items" or over "periods", whether they are several, and their axes."""
    axis = _NAMES.get(over) if isinstance(over, str) else over - max(len(axes), 1) * (over >= 0)
    if axis not in (-1, -2) or (axis, len(axes)) == (-2, 1):
        raise InputError(f"this cannot be summed over {brief(over)}. Choose what it runs over: 'items' or 'periods'.")
    if len(axes) < 2:
        return ca.densify(ca.sum1(values)), False, ()
    by_period = ca.reshape(values, axes[1], axes[0])
    return (ca.sum2(by_period), True, axes[1:]) if axis == -2 else (ca.sum1(by_period).T, True, ())
