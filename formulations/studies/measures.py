"""The figures that a sweep reports, each one number: `cycle_time`, `lot_size[0]`, `sum(lot_size)`.

A plan's quantity may be a vector, whose length can change from row to row with the number of cycles. A measure
reduces it to one number, so that it fits a column and has a change in percent.
"""

from __future__ import annotations

import math
import re
from collections.abc import Sequence

import numpy as np

from formulations.errors import InputError, brief, suggestion
from formulations.results.solution import Policy
from formulations.studies.outcome import MAIN_QUANTITIES

_MEASURE = re.compile(r"(?P<reduce>sum|mean|min|max)\((?P<of>\w+)\)|(?P<name>\w+)(?:\[(?P<index>-?\d+)\])?")
_SUMMARIES = {"lot_size": "sum(lot_size)", "peak_stock": "max(peak_stock)"}
_ROUNDING = 1e-9


def require_measure(text: object, quantities: Sequence[str]) -> None:
    match = _MEASURE.fullmatch(str(text))
    if not match:
        raise InputError(
            f"cannot report {brief(text)}. Write a quantity, an entry as lot_size[0], "
            "or its sum, mean, min or max as sum(lot_size)."
        )
    if (name := match["of"] or match["name"]) not in quantities:
        raise InputError(f"the plan has no quantity {brief(name)}. {suggestion(name, quantities)}")


def spelled_out(measures: Sequence[str], policies: Sequence[Policy]) -> list[str]:
    """With each vector replaced by its entries."""
    found = []
    for text in measures:
        length = max((np.size(policy[text]) for policy in policies if np.ndim(policy.get(text, 0))), default=0)
        found += [f"{text}[{index}]" for index in range(length)] or [text]
    return list(dict.fromkeys(found))


def main_measures(policies: Sequence[Policy], variables: Sequence[str]) -> list[str]:
    """The main quantities that are ever other than 0, with vectors summed up, and the user's variables."""
    found = []
    for name in MAIN_QUANTITIES:
        values = [policy[name] for policy in policies if name in policy]
        if any(np.any(np.abs(value) > _ROUNDING) for value in values):
            found.append(_SUMMARIES.get(name) if np.ndim(values[0]) else name)
    return spelled_out([*filter(None, found), *variables], policies)


def measure(text: str, policy: Policy) -> float:
    """NaN where the plan lacks the quantity or the entry."""
    match = _MEASURE.fullmatch(text)
    assert match is not None
    values, index = np.ravel(policy.get(match["of"] or match["name"], ())), int(match["index"] or 0)
    if not -len(values) <= index < len(values):
        return math.nan
    return float(getattr(np, match["reduce"])(values) if match["reduce"] else values[index])
