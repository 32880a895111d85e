"""Valid inequalities for the master schedule, which close most of the gap that its big-M rows leave.

The main family is the (l, S) inequalities of Barany, Van Roy and Wolsey (1984), with deterioration. The demand of
periods k to l is met from the stock before k or from the lots of those periods, unless it is lost or met from a
later lot. A lot gives at most its size, and at most the demand from its period to l if it is set up. A unit that is
due j periods on counts e^(θ j) times. Under a safety stock, the same holds for the stock above it.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Set

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from formulations.modelling.compiled import Array, Indices
from formulations.modelling.linear import Inequalities, Relaxed, Tightening
from formulations.modelling.parameters import ParameterValues
from formulations.models.master_schedule_rounding import whole_lots

_WORK = 4e6  # items times periods times the square of the longest span that is looked at
_LARGEST_FACTOR = 1e3  # a span over which stock decays by more would spoil the numerics
_VIOLATED = 1e-4  # of the demand that a row covers


def _ahead(values: Array, span: int) -> Array:
    """For each item and period, the values of `span` periods from it on; 0 beyond the last."""
    return sliding_window_view(np.pad(values, ((0, 0), (0, span - 1))), span, axis=1)


def _behind(values: Array, span: int) -> Array:
    return _ahead(values[:, ::-1], span)[:, ::-1]


def _rows(chosen: Array, lower: Array, *terms: tuple[Indices, Array | float]) -> Inequalities:
    """A row for each chosen item and period. A term is some columns and their coefficients, one or several a row."""
    pairs = [[each[chosen].reshape(chosen.sum(), -1) for each in np.broadcast_arrays(*term)] for term in terms]
    columns, coefficients = (np.hstack(parts) for parts in zip(*pairs, strict=True))
    return Inequalities(columns, coefficients, lower[chosen])


class LotSizingCuts(Tightening):
    def __init__(self, p: ParameterValues, dropped: Set[str], added: bool) -> None:
        def given(name: str, otherwise: float, constraint: str = "") -> Array:
            values = None if constraint in dropped else getattr(p, name)
            return (np.full(len(p.name), otherwise) if values is None else values)[:, None]

        self.p, self.demand, self.given, self.dropped, self.added = p, p.demand, given, dropped, added
        self.period, self.growth = np.arange(p.demand.shape[1]), np.exp(np.minimum(given("deterioration_rate", 0), 20))
        self.life = np.floor(given("shelf_life", math.inf, "shelf_life") + 1e-9)
        self.safety = given("safety_stock", 0.0, "safety_stock")
        self.may_wait = np.isfinite(given("shortage_cost", math.inf))
        self.span = int(min(len(self.period), max(math.sqrt(_WORK / p.demand.size), 8), self.life.max() + 1))
        if self.may_wait.any():
            self.auxiliary = {"late": self.may_wait * p.demand}  # of each period's demand, what later lots meet

    def _unmet(self, columns: Mapping[str, Indices]) -> list[Indices]:
        return [columns[name] for name in ("lost_sales", "late") if name in columns]

    def always(self, columns: Mapping[str, Indices]) -> Iterator[Inequalities]:
        largest, zero = self._largest_lots(), 0 * self.demand
        if (tighter := largest < vars(self.p)["_largest_lot"][:, None]).any():
            yield _rows(tighter, zero, (columns["setup"], largest), (columns["lot_size"], -1.0))
        if "multiples" in columns and "lot_multiple" not in self.dropped:
            multiple = self.given("lot_multiple", 0.0)
            least = np.ceil(self.given("min_lot", 0.0, "min_lot") / np.where(multiple, multiple, 1) - 1e-9)
            least = np.maximum(least, not self.added)  # only a rule of the user's could want an empty setup
            if (whole := multiple + zero > 0).any():
                yield _rows(whole, zero, (columns["multiples"], 1.0), (columns["setup"], -least))
        # What opening stock cannot meet takes a setup within its shelf life.
        need, span = self._after_opening_stock(), int(min(len(self.period), self.life.max()))
        recent = (np.arange(span) < self.life[..., None]) & (np.arange(span) <= self.period[:, None])
        unmet = self._unmet(columns)
        first = (need > 0) & (np.cumsum(need > 0, axis=1) == 1) & (not unmet)
        expired = self.period + 2 + self.given("opening_age", 0.0) > self.life + 1e-9
        if (chosen := first | (expired & (self.demand > 0))).any():
            setups = _behind(columns["setup"], span), recent * self.demand[..., None]
            yield _rows(chosen, self.demand, setups, *((each, 1.0) for each in unmet))

    def _after_opening_stock(self) -> Array:
        """The demand that is left if opening stock is sold first and never expires."""
        weights = self.growth ** np.minimum(self.period + 1, 600 / np.log(self.growth + 1e-9))
        beyond = np.cumsum(self.demand * weights, axis=1) - self.given("opening_stock", 0.0) * (1 + 1e-6)
        return np.clip(beyond / weights, 0, self.demand)

    def _largest_lots(self) -> Array:
        """What fits into a period; and, unless a rule of the user's may want more, what can be used."""
        p, largest = self.p, np.full(self.demand.shape, math.inf)
        if not self.added:
            span = int(min(len(self.period), self.life.max()))
            ages = np.arange(span)
            factors = np.where(
                ages < self.life[..., None], np.minimum(self.growth[..., None] ** ages.clip(0, 1e4), 1e30), 0
            )
            largest = (_ahead(self.demand, span) * factors).sum(axis=2) + self.safety * factors.max(axis=2)
            largest += self.may_wait * (self.demand.cumsum(axis=1) - self.demand)
            largest = np.maximum(largest, self.given("min_lot", 0.0))
            multiple = self.given("lot_multiple", 0.0)
            largest = np.where(multiple, np.ceil(largest / np.where(multiple, multiple, 1)) * multiple, largest)
        if p.capacity is not None and p.production_rate is not None and "capacity" not in self.dropped:
            extra = 0.0 if p.overtime_cost is None else math.inf if p.max_overtime is None else p.max_overtime
            time, rate = np.maximum(p.capacity + extra - self.given("setup_time", 0.0), 0), p.production_rate[:, None]
            largest = np.fmin(largest, np.where(np.isinf(rate), math.inf, time * rate))
        return largest

    def violated(self, columns: Mapping[str, Indices], x: Array) -> Iterator[Inequalities]:
        for safety in (self.safety, 0 * self.safety) if self.safety.any() else (self.safety,):
            yield from self._covers(columns, x, safety)
        if "late" in columns:
            yield from self._backlogs(columns, x)

    def rounded(self, relaxed: Relaxed) -> Iterator[dict[str, Array]]:
        if self.given("lot_multiple", 0.0, "lot_multiple").any():
            yield from whole_lots(self.p, self.dropped, relaxed)

    def _covers(self, columns: Mapping[str, Indices], x: Array, safety: Array) -> Iterator[Inequalities]:
        """For each item and first period k, the most violated (l, S) inequality."""
        span, first = self.span, self.period == 0
        weights = self.growth[..., None] ** np.arange(span) * _ahead(np.ones(self.demand.shape), span)
        weights *= weights < _LARGEST_FACTOR
        due = np.cumsum(_ahead(self.demand + safety * (1 - 1 / self.growth), span) * weights, axis=2)
        soft = [columns["safety_shortfall"]] if safety.any() and "safety_shortfall" in columns else []
        # Stock that is owed may be kept back as safety stock, so there all of the backlog counts as unmet.
        unmet = (
            [columns[n] for n in ("lost_sales", "backlog") if n in columns] if safety.any() else self._unmet(columns)
        )
        unmet, earlier = unmet + soft, [np.roll(c, 1, axis=1) for c in (columns["stock"], *soft)]
        given = np.where(first, np.maximum(self.given("opening_stock", 0.0) - safety, 0), -safety) / self.growth
        from_stock = given + ~first * sum(x[each] for each in earlier) / self.growth
        excused = np.cumsum(_ahead(sum((x[each] for each in unmet), 0 * self.demand), span) * weights, axis=2)
        setups, lots = _ahead(x[columns["setup"]], span), _ahead(x[columns["lot_size"]], span) * weights
        passed = np.concatenate([0 * due[..., :1], due[..., :-1]], axis=2)  # the demand before each lot's period

        def supplied(last: int, by_setups: bool) -> Array:
            most = (setups * (due[..., last, None] - passed))[..., : last + 1]
            return (most if by_setups else np.minimum(most, lots[..., : last + 1])).sum(axis=2)

        for by_setups in (True, False):  # rows that count every lot by its setup are fewer, and do most of the work
            met = np.stack([supplied(last, by_setups) for last in range(span)], axis=2)
            lacking = (due - excused - from_stock[..., None] - met) / (due + 1e-300)
            lacking = np.where((weights > 0) & (due > 0) & (lacking > _VIOLATED), lacking, 0)
            if (chosen := lacking.max(axis=2) > 0).mean() > 0.02:
                break
        if not chosen.any():
            return
        last = lacking.argmax(axis=2)[..., None]
        total, inside = np.take_along_axis(due, last, axis=2), np.arange(span) <= last
        by_setup = by_setups | (setups * (total - passed) <= lots + 1e-9 * total)
        yield _rows(
            chosen,
            total[..., 0] - given,
            *((each, ~first / self.growth) for each in earlier),
            (_ahead(columns["setup"], span), inside * by_setup * (total - passed)),
            (_ahead(columns["lot_size"], span), inside * ~by_setup * weights),
            *((_ahead(each, span), inside * weights) for each in unmet),
        )

    def _backlogs(self, columns: Mapping[str, Indices], x: Array) -> Iterator[Inequalities]:
        """Demand that a later lot meets is in the backlog until the next setup."""
        span = int(min(len(self.period), max(self.span, 12)))
        setups = np.cumsum(_behind(x[columns["setup"]], span), axis=2) - _behind(x[columns["setup"]], span)
        demand = _behind(self.demand, span)
        waiting = _behind(x[columns["late"]], span) - demand * setups
        counted = waiting > 1e-9 * demand
        lacking = (waiting * counted).sum(axis=2) - x[columns["backlog"]]
        if (chosen := lacking > _VIOLATED * (demand * counted).sum(axis=2) + 1e-9).any():
            earlier = np.cumsum((demand * counted)[..., ::-1], axis=2)[..., ::-1] - demand * counted
            late, setup = (_behind(columns[name], span) for name in ("late", "setup"))
            yield _rows(chosen, 0 * lacking, (columns["backlog"], 1.0), (late, -1.0 * counted), (setup, earlier))
