"""Schedules that meet Bai, Xu, Zhang and Xu's conditions (3.3) and (3.4), by shooting from t₁.

Given the first run's stop time t₁, the two conditions settle each later start and stop in turn. One such forward
pass is a shot. A schedule of n cycles is a t₁ whose shot leaves no stock at the horizon, found by a scan and then
Newton's method.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import exprel

from formulations.modelling.parameters import ParameterValues
from formulations.procedures import roots
from formulations.procedures.constant_rate import setup_total
from formulations.procedures.quadrature import RunningIntegral, gauss
from formulations.procedures.special import logrel

_SCAN_SHOTS = 160


class Schedule(NamedTuple):
    """A solution of (3.3) and (3.4), with its cost."""

    cost: float
    start_time: np.ndarray
    stop_time: np.ndarray


class Shooter:
    """Fires many shots at once: every array holds one entry for each trial t₁."""

    def __init__(self, p: ParameterValues, edges: np.ndarray) -> None:
        """`edges` cut the horizon into panels on which the laws are smooth."""
        self._p, self._edges, self._tolerance = p, edges, 1e-10 * p.horizon
        self._decay = decay = p.deterioration_rate.constant  # θ
        self._carrying = p.holding_cost.constant + decay * p.deterioration_cost  # c₁ + θc₂
        self._made = RunningIntegral(p.production_rate, edges)
        # The two sides of (3.4), times e^(θ tᵢ).
        self._supplied = RunningIntegral(lambda t: p.production_rate(t) * np.exp(decay * t), edges)
        self._needed = RunningIntegral(lambda t: p.demand_rate(t) * np.exp(decay * t), edges)

    def _time_of(self, running: RunningIntegral, level: np.ndarray) -> np.ndarray:
        """When a running integral reaches each level, or the horizon if it never does."""
        panel = running.at_edges[1:-1].searchsorted(level)
        low, high = self._edges[panel], self._edges[panel + 1]

        def excess(time: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            reached, rate = running(time)
            return reached - level, rate

        return roots.newton(excess, np.interp(level, running.at_edges, self._edges), low, high, self._tolerance)

    def _stop(self, start: np.ndarray, idle: np.ndarray, price: np.ndarray, before: np.ndarray) -> np.ndarray:
        """tᵢ from (3.3), or the horizon if that comes first. `before` is the last lot's unit cost."""
        p, decay = self._p, self._decay
        demand, price_slope = p.demand_rate(start), p.unit_cost.slope(start)
        made, production = self._made(start)
        # What a later start adds to the last cycle, against what it saves in this one.
        added = demand * ((self._carrying + decay * before) * idle * exprel(decay * idle) + before - price)
        saving = (production - demand) * (self._carrying + decay * price)

        def balance(stop: np.ndarray) -> tuple[np.ndarray, np.ndarray]:  # -F, (3.5), and its slope (3.6)
            run, (total, rate) = stop - start, self._made(stop)
            value = saving * run * exprel(-decay * run) - price_slope * (total - made) - added
            return value, saving * np.exp(-decay * run) - price_slope * rate

        horizon = np.full_like(start, p.horizon)
        run = added / (saving - price_slope * production)
        guess = np.fmax(np.fmin(start + run * logrel(-np.minimum(decay * run, 0.5)), horizon), start)
        guess = np.where(balance(horizon)[0] <= 0, horizon, guess)
        return roots.newton(balance, guess, start, horizon, self._tolerance)

    def fire(self, first_stop: np.ndarray, cycles: int) -> np.ndarray:
        """Starts, stops and misses, stacked, each with a row for each cycle.

        A miss is the supply so far over the whole horizon's need, less 1: the shot fits n cycles when
        row n is 0. It is 1 once a run has met the horizon, so no law is evaluated beyond it.
        """
        start, stop = np.zeros_like(first_stop), first_stop
        price, covered, rows = self._p.unit_cost(start), start, []
        for cycle in range(cycles):
            if cycle:
                start = self._time_of(self._needed, covered)  # (3.4)
                before, price = price, self._p.unit_cost(start)
                stop = self._stop(start, start - stop, price, before)
            covered = covered + self._supplied(stop)[0] - self._supplied(start)[0]
            miss = np.where(stop < self._p.horizon, covered / self._needed.at_edges[-1] - 1, 1.0)
            rows.append((start, stop, miss))
        return np.stack(rows, axis=1)

    def solve(self, counts: Sequence[int]) -> dict[int, list[Schedule]]:
        """For each number of cycles, the schedules that a scan of t₁ brackets, cheapest first."""
        most = max(counts)
        longest = self._time_of(self._supplied, self._needed.at_edges[-1:])[0]  # t₁ when n = 1
        shares = np.append(np.geomspace(1e-12, 1e-3, 10), np.geomspace(1e-2, 1.01 * most, _SCAN_SHOTS))
        trials = np.minimum(longest * shares / most, self._p.horizon)
        last = np.array(counts) - 1
        misses = self.fire(trials, most)[2, last]
        which, left = np.nonzero(np.diff(misses < 0))
        found: dict[int, list[Schedule]] = {count: [] for count in counts}
        if which.size == 0:
            return found

        last, shot = last[which], np.arange(which.size)
        low, high, at_low, at_high = (
            trials[left],
            trials[left + 1],
            misses[which, left],
            misses[which, left + 1],
        )
        sign = np.sign(at_high - at_low)
        rising = roots.with_slope(lambda stop: sign * self.fire(stop, most)[2][last, :, shot].T)
        secant = low + (high - low) * at_low / (at_low - at_high)
        starts, stops, misses = self.fire(roots.newton(rising, secant, low, high, 1e-9 * low), most)
        for index, row in enumerate(last.tolist()):
            if abs(misses[row, index]) < 1e-7:  # otherwise the bracket held a jump, not a root
                found[row + 1].append(self._close(starts[: row + 1, index], stops[: row + 1, index]))
        return {count: sorted(each, key=lambda schedule: schedule.cost) for count, each in found.items()}

    def _close(self, start: np.ndarray, stop: np.ndarray) -> Schedule:
        """The priced schedule, with its last run trimmed to leave no stock at the horizon."""
        remaining = self._needed.at_edges[-1] - self._needed(start[-1:])[0]
        stop = np.append(stop[:-1], self._time_of(self._supplied, self._supplied(start[-1:])[0] + remaining))
        return Schedule(self._cost(start, stop), start.copy(), stop)

    def _cost(self, start: np.ndarray, stop: np.ndarray) -> float:
        """TC, (2.13), with (3.9) for the setups."""
        p = self._p
        edges = np.unique(np.concatenate([self._edges, start, stop]))
        time, weights = gauss(edges)
        cycle = start.searchsorted(edges[:-1, None], side="right") - 1
        to_stop = stop[cycle] - time
        production = np.where(edges[:-1, None] < stop[cycle], p.production_rate(time), 0.0)
        stock = (production - p.demand_rate(time)) * to_stop * exprel(-self._decay * to_stop)  # (2.3), (2.6)
        running = p.unit_cost(start)[cycle] * production + self._carrying * stock
        return float(setup_total(p, start.size) + np.sum(weights * running))
