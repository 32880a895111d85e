"""What the models over a horizon share: its length, laws that hold throughout it, and how it opens."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial
from typing import NamedTuple

import numpy as np

from formulations.errors import InputError
from formulations.modelling.compiled import Array
from formulations.modelling.forecast import Forecast, OvershootError
from formulations.modelling.laws import laws_of
from formulations.modelling.parameters import ParameterValues
from formulations.modelling.ranges import first_where, require_in_range, sample_times, when


def tables_of(p: ParameterValues) -> dict[str, Forecast]:
    return _tables({name: numeric.law for name, numeric in laws_of(p).items()})


def _tables(laws: Mapping[str, object]) -> dict[str, Forecast]:
    return {name: shape for name, law in laws.items() if isinstance(shape := getattr(law, "shape", None), Forecast)}


def from_tables(given: Mapping[str, object]) -> Mapping[str, object]:
    """The horizon, as the length of the tables among the laws."""
    tables = _tables(given)
    if len({table.end for table in tables.values()}) > 1 and given.get("horizon") is None:
        lengths = {name: len(table.figures) for name, table in tables.items()}
        raise InputError(f"the tables differ in length: {lengths}. Make them alike, or set horizon.")
    return {"horizon": min(table.end for table in tables.values())} if tables else {}


def require_laws(p: ParameterValues) -> Array:
    """The tables cover the horizon, and every law is in range over it. Returns the times that were tested."""
    laws, tables = laws_of(p), tables_of(p)
    for name, table in tables.items():
        if p.horizon > table.end * (1 + 1e-12):
            raise InputError(f"horizon = {p.horizon:g}, but {name} has {len(table.figures)} periods. Shorten it.")
    if len({table.dates[:2] for table in tables.values() if table.dates}) > 1:
        raise InputError(f"the dates of {' and '.join(tables)} differ. Give the tables the same periods.")
    times, calendar = sample_times(p.horizon, *laws.values()), calendar_of(p)
    for name, law in laws.items():
        require_in_range(law, times, may_spike=name == "deterioration_rate", calendar=calendar)
    return times


def require_capacity(p: ParameterValues, times: Array) -> None:
    """Production stays above demand, unless both are 0, as on a closed day."""

    def short(t: Array) -> Array:
        demand = p.demand_rate(t)
        return (demand >= p.production_rate(t)) & (demand > 0)

    if (at := first_where(short, times)) is not None:
        tables = [table for name, table in tables_of(p).items() if name in ("demand_rate", "production_rate")]
        error = OvershootError if any(table.spread != "flat" for table in tables) else InputError
        raise error(
            f"{p.demand_rate} reaches {p.production_rate} {when(at, calendar_of(p))}. "
            "Production must stay above demand: raise it, or shorten the horizon. To build stock ahead of a peak, use"
            ' model = "master-schedule".'
        )


class Opening(NamedTuple):
    """The time before anything must be supplied. With stock on hand, these are close estimates."""

    lasts: float = 0.0
    holding: float = 0.0  # its cost
    spoilt: float = 0.0


def opening(p: ParameterValues) -> Opening:
    """Until the opening stock is gone or, without any, until demand begins."""
    if not p.opening_stock:
        demand = p.demand_rate
        return Opening(demand.recall("begins", (p.horizon, demand.law.factor), partial(_demand_begins, p)))
    edges = sample_times(p.horizon, *laws_of(p).values())
    edges = np.union1d(edges, p.demand_rate.features(edges))
    middle, width = (edges[1:] + edges[:-1]) / 2, np.diff(edges)
    decay = p.deterioration_rate(middle) * width
    kept = np.exp(-np.minimum(np.cumsum(decay) - decay / 2, 600))  # of a unit at time 0
    left = p.opening_stock - np.r_[0, np.cumsum(p.demand_rate(middle) * width / kept)]
    if not (left < -1e-9 * p.opening_stock).any():
        raise InputError(
            f"opening_stock = {p.opening_stock:g} lasts the whole horizon, so no run is needed. Lengthen the horizon."
        )
    last = int(np.argmax(left < -1e-9 * p.opening_stock)) - 1
    stock = kept * (left[1:] + left[:-1]).clip(0) / 2
    lasts = edges[last] + width[last] * left[last] / (left[last] - left[last + 1])
    return Opening(float(lasts), float(stock @ (p.holding_cost(middle) * width)), float(stock @ decay))


def _demand_begins(p: ParameterValues) -> float:
    """The last moment before there is any, to the nearest float."""
    if p.demand_rate(1e-9 * p.horizon) > 0:
        return 0.0
    high = first_where(lambda t: p.demand_rate(t) > 0, sample_times(p.horizon, p.demand_rate)) or 0.0
    low = max(high - 1e-8 * p.horizon, 0.0)
    while low < (middle := (low + high) / 2) < high:
        low, high = (low, middle) if p.demand_rate(middle) > 0 else (middle, high)
    return low if low > 1e-9 * p.horizon else 0.0


def calendar_of(p: ParameterValues) -> Forecast | None:
    """A table with dates, if there is one."""
    return next((table for table in tables_of(p).values() if table.dates), None)
