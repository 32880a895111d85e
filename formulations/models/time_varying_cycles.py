"""The quantities and cost of one cycle of `time-varying` between any two times, from running integrals.

These only seed and rank the NLP solves. With Θ the integral of the deterioration rate, a unit at time t
counts as e^Θ(t) units at time 0, and a run stops when it has made as many of those as the cycle sells.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from formulations.modelling.compiled import Array, Indices, finite
from formulations.modelling.forecast import Forecast
from formulations.modelling.laws import NumericLaw
from formulations.modelling.ranges import sample_times

_MOST_DECAY = 1200.0  # e^(Θ/2) must fit in a float


def _running(values: Array) -> Array:
    return np.concatenate([np.zeros((*values.shape[:-1], 1)), np.cumsum(values, axis=-1)], axis=-1)


class Arcs:
    def __init__(self, p: Any, nodes: Array, split: int) -> None:
        """Integrals are by the midpoint rule, on `split` cells between one node and the next."""
        self.nodes, self.split, self.deterioration_cost = nodes, split, p.deterioration_cost
        self.edges = np.append(
            (nodes[:-1, None] + np.diff(nodes)[:, None] * np.arange(split) / split).ravel(), nodes[-1]
        )
        width = np.diff(self.edges)
        middle = self.edges[:-1] + width / 2
        decay = p.deterioration_rate(middle) * width
        self.faithful: bool = decay.sum() <= _MOST_DECAY
        self.exponent = _running(decay * min(1.0, _MOST_DECAY / (decay.sum() or 1.0)))
        self.exponent -= self.exponent[-1] / 2
        growth = np.exp((self.exponent[1:] + self.exponent[:-1]) / 2)
        # What a unit at time 0 goes on to add up to, from each edge to the horizon: stock, holding cost, spoilage.
        per_cell = np.array([width, p.holding_cost(middle) * width, decay]) / growth
        self.ahead = _running(per_cell[:, ::-1])[:, ::-1]
        ahead = (self.ahead[:, 1:] + self.ahead[:, :-1]) / 2
        sold = p.demand_rate(middle) * width * growth
        self.sold, self.sold_ahead = _running(sold), _running(sold * ahead)
        self.price = p.unit_cost(nodes)
        self.instant = p.production_rate is None
        if not self.instant:
            made = p.production_rate(middle) * width
            self.units, self.made, self.made_ahead = (
                _running(made),
                _running(made * growth),
                _running(made * growth * ahead),
            )

    def between(self, first: Indices, last: Indices, *, everything: bool = False) -> dict[str, Array]:
        """The cycles from nodes `first` to nodes `last`: what prices them, or all their quantities too."""
        a, b = first * self.split, last * self.split
        need = self.sold[b] - self.sold[a]
        if self.instant:
            stop = self.nodes[first] + 0 * need
            lot = peak = need * np.exp(-self.exponent[a])
            carried = [need * ahead[a] for ahead in self.ahead[not everything :]]
        else:
            target = self.made[a] + need
            cell = np.minimum(np.searchsorted(self.made, target, side="right") - 1, len(self.made) - 2)
            rest = target - self.made[cell]
            share = rest / np.diff(self.made)[cell]

            def at_stop(values: Array, reach: Any = share) -> Array:
                return values[cell] + reach * np.diff(values)[cell]

            stop, lot = at_stop(self.edges), at_stop(self.units) - self.units[a]
            rows = zip(self.made_ahead[not everything :], self.ahead[not everything :], strict=True)
            carried = [made[cell] - made[a] + rest * at_stop(ahead, share / 2) for made, ahead in rows]
            peak = (self.sold[b] - at_stop(self.sold)) * np.exp(-at_stop(self.exponent)) if everything else lot
        *held, holding, spoilt = (
            total - (sold[b] - sold[a]) for total, sold in zip(carried, self.sold_ahead[not everything :], strict=True)
        )
        found = {
            "stop_time": stop,
            "lot_size": lot,
            "deteriorated": spoilt,
            "holding": holding,
            "deterioration": self.deterioration_cost * spoilt,
            "production": self.price[first] * lot,
        }
        if everything:
            start, length = self.nodes[first] + 0 * need, self.nodes[last] - self.nodes[first]
            found |= {"start_time": start, "cycle_time": length, "run_time": stop - start, "peak_stock": peak}
            found |= {"average_stock": held[0] / length, "utilisation": (stop - start) / length}
        return found


class BaiCycles:
    """Cycles per unit time by the classical EPQ formula, read at each moment. It spaces the grid."""

    def __init__(self, p: Any, form: str) -> None:
        self.parameters, self.form, self.horizon = p, form, p.horizon
        laws = [law for law in vars(p).values() if isinstance(law, NumericLaw) and law.constant is None]
        self.times = sample_times(p.horizon, *laws)
        self.jumps = np.unique(np.concatenate([np.empty(0), *(law.jumps(self.times) for law in laws)]))
        self.tabled = any(isinstance(law.law.shape, Forecast) for law in laws)
        middle = (self.times[1:] + self.times[:-1]) / 2
        demand, price, decay = p.demand_rate(middle), p.unit_cost(middle), p.deterioration_rate(middle)
        load = 0.0 if p.production_rate is None else demand / p.production_rate(middle)
        carrying = (p.holding_cost(middle) + decay * (price + p.deterioration_cost)) * (1 - load)
        pull = demand * (carrying - p.unit_cost.slope(middle))
        self.density = np.sqrt(finite(pull).clip(0) / 2)
        rises = np.diff(pull)
        turns = np.count_nonzero(np.diff(rises[np.abs(rises) > 1e-9 * np.abs(pull).max()] > 0))
        self.rough = bool(
            turns > 1 or len(self.jumps) > 0 or self.tabled or pull.min() < 0 or pull.max() > 5 * pull.mean()
        )
        self.power = -math.log2(p.forgetting_rate)
        total = float(self.density.mean() * p.horizon)
        self.cycles: float = (
            (total / math.sqrt(p.setup_cost)) ** (2 / (2 + self.power)) if p.setup_cost else math.inf if total else 1
        )

    def nodes(self, count: int) -> Array:
        share = np.append(0, np.cumsum(self.density + 0.4 * (self.density.mean() or 1.0)))
        nodes = np.interp(np.linspace(0, share[-1], count + 1), share, self.times)
        nodes[-1], hair = self.times[-1], 1e-7 * self.times[-1] / count
        if inner := [
            jump + side for jump in self.jumps for side in (-hair, hair) if 2 * hair < jump < nodes[-1] - 2 * hair
        ]:
            apart = np.abs(nodes[:, None] - self.jumps).min(axis=1) > 2 * hair
            nodes = np.union1d(nodes[apart], [0.0, *inner, nodes[-1]])  # a start may sit on either side of a jump
        return nodes

    def arcs(self, nodes: Array, split: int) -> Arcs:
        return Arcs(self.parameters, nodes, split)

    def setups(self, most: int) -> Array:
        count, power = np.arange(most + 1.0), self.power
        if self.form == "published":
            total = count ** (power + 1) / (power + 1)
        else:
            total = np.append(0, np.cumsum(count[1:] ** power))
        return total * self.parameters.setup_cost
