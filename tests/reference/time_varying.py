"""A finite horizon cut into cycles, under demand, production and costs that vary with time."""

import numpy as np

from .laws import Law
from .results import Plan, conclude
from .schedules import cheapest_schedule
from .varying_decay import Cycles

PANELS = 400


def price(parameters, start_time):
    """The plan whose runs start at these times, the first of them 0."""
    return _Horizon(parameters).price(np.append(start_time, parameters["horizon"]))


def optimise(parameters, cycles=None, grid_points=500):
    """The optimum over all schedules, or over those with a given number of cycles."""
    horizon = _Horizon(parameters)
    times = cheapest_schedule(horizon.cycle_cost, horizon.setup_cost, horizon.grid(grid_points), cycles)
    return conclude(horizon.price(times))


class _Horizon:
    def __init__(self, parameters):
        self._parameters = parameters
        self._demand, holding = Law(parameters["demand_rate"]), Law(parameters["holding_cost"])
        self._unit_cost, decay = (Law(parameters.get(name, 0)) for name in ("unit_cost", "deterioration_rate"))
        production = Law(parameters["production_rate"]) if "production_rate" in parameters else None
        end = parameters["horizon"]
        kinks = [kink for law in (self._demand, production, holding, decay) if law for kink in law.kinks(end)]
        self._edges = np.union1d(np.linspace(0, end, PANELS + 1), kinks)

        def carrying(time):
            return holding(time) + parameters.get("deterioration_cost", 0) * decay(time)

        self._cycles = Cycles(self._edges, self._demand, production, decay, carrying)

    def grid(self, points):
        """Candidate start times, closer together where demand is high and cycles are short."""
        density = np.sqrt(self._demand((self._edges[1:] + self._edges[:-1]) / 2))
        mass = np.append(0, np.cumsum((density + density.mean()) * np.diff(self._edges)))
        return np.interp(np.linspace(0, mass[-1], points), mass, self._edges)

    def setup_cost(self, cycles):
        exponent = -np.log2(self._parameters.get("forgetting_rate", 1))
        return self._parameters["setup_cost"] * np.sum(np.arange(1, cycles + 1) ** exponent)

    def cycle_cost(self, start, end):
        _, lot, carrying = self._cycles(start, end)
        return self._unit_cost(start) * lot + carrying

    def price(self, times):
        start, end = times[:-1], times[1:]
        stop, lot, _ = self._cycles(start, end)
        policy = {
            "cycles": len(start),
            "start_time": start,
            "stop_time": stop,
            "cycle_time": end - start,
            "lot_size": lot,
        }
        return Plan(self.setup_cost(len(start)) + self.cycle_cost(start, end).sum(), policy)
