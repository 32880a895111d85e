"""Poursoltan, Seyedhosseini and Jabbarzadeh's Newton-Raphson method and bisection for the planned run.

Both find the run time at which the slope of the published cost (28) is zero. That cost need not be convex, so a
scan over many orders of magnitude first brackets its lowest minimum.
"""

import numpy as np
from scipy.special import exprel, gammainc

from formulations.modelling.parameters import ParameterValues
from formulations.procedures import roots
from formulations.procedures.degenerate import grows_without_end, shrinks_to_zero
from formulations.procedures.quadrature import RunningIntegral, resolve
from formulations.procedures.repair import Shortage
from formulations.procedures.result import ProcedureResult

# The run times tried for a bracket, in classical runs. They straddle 1, the root on a reliable machine.
_SCAN = 2.0 ** (np.arange(-24, 40, 1 / 8) + 1 / 16)
_TOLERANCE = 1e-10


class BreakdownCost:
    """The cost (28): the expected cost of a cycle over its expected length."""

    def __init__(self, p: ParameterValues) -> None:
        self._p = p
        surplus = p.production_rate - p.demand_rate
        self._stretch = p.production_rate / p.demand_rate
        spoilage = p.deterioration_cost * p.deterioration_rate
        self._carrying = surplus * (p.holding_cost * self._stretch + spoilage)  # (13), (17)
        shortage, cover = Shortage(p), surplus / p.demand_rate  # T₂ per unit of run
        landmarks = shortage.landmarks / cover
        classical = p.setup_cost > 0 and self._carrying > 0
        self.scale = np.sqrt(2 * p.setup_cost / self._carrying) if classical else np.median(landmarks)
        rate = p.breakdown_rate

        def after_breakdown(run: np.ndarray) -> np.ndarray:
            """The shortage's length and cost, then both times the density of a breakdown at `run`."""
            values = shortage(cover * run)
            return np.concatenate([values, values * rate * np.exp(-rate * run)])

        marks = np.concatenate([[0.0, 2 * self.scale], landmarks, np.array([4.0, 40.0]) / rate])
        edges = resolve(after_breakdown, np.unique(np.minimum(marks, landmarks[-1])), "the shortage", 1e-12)
        self._shortage = RunningIntegral(after_breakdown, edges)

    def _expectations(self, run: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The expected cost (27) and length (20) of a cycle."""
        p, hazard = self._p, self._p.breakdown_rate * run
        mean_run = run * exprel(-hazard)
        half_square = run**2 * np.where(hazard < 1e-16, 0.5, gammainc(2, hazard) / hazard**2)  # as in (13)
        short_time, short_cost = self._shortage(run)[0][2:]
        repairs = p.repair_cost * p.breakdown_rate * mean_run  # (23)
        return (
            p.setup_cost + repairs + self._carrying * half_square + short_cost,
            self._stretch * mean_run + short_time,
        )

    def marginal_cost(self, run: np.ndarray) -> np.ndarray:
        """The cost that a slightly longer run adds, over the time that it adds."""
        rate = self._p.breakdown_rate
        short_time, short_cost = self._shortage(run)[1][:2]
        added_cost = rate * (self._p.repair_cost + short_cost) + self._carrying * run
        return added_cost / (self._stretch + rate * short_time)

    def cost(self, run: np.ndarray) -> np.ndarray:
        """TCT, (28)."""
        return np.divide(*self._expectations(run))

    def condition(self, run: np.ndarray) -> np.ndarray:
        """Marginal over average cost, less 1: it has the sign of (29) and no units."""
        return self.marginal_cost(run) / self.cost(run) - 1

    def bracket(self) -> tuple[float, float]:
        """Two run times around the lowest minimum, since (28) need not be convex."""
        runs = self.scale * _SCAN
        costs = self.cost(runs)
        falling = self.marginal_cost(runs) < costs
        minima = np.flatnonzero(falling[:-1] & ~falling[1:])
        lowest = costs[minima].min(initial=np.inf)
        if self._p.setup_cost == 0 and not lowest < costs[0] * (1 - 1e-7) and costs[0] <= costs[-1]:
            raise shrinks_to_zero("run time")
        if minima.size == 0 or (falling[-1] and costs[-1] < lowest):
            raise grows_without_end("run time")
        best = minima[costs[minima].argmin()]
        return float(runs[best]), float(runs[best + 1])

    def result(self, steps: tuple[dict[str, float], ...], method: str) -> ProcedureResult:
        """The plan at the last step."""
        run = steps[-1]["run_time"]
        summary = f"{method} found where the slope of (28) is zero in {len(steps)} steps."
        return ProcedureResult({"run_time": run}, float(self.cost(np.array(run))), steps, summary)


@np.errstate(all="ignore")
def newton(p: ParameterValues) -> ProcedureResult:
    """Newton's method on the slope of (28)."""
    model = BreakdownCost(p)
    low, high = model.bracket()
    steps = roots.recorded_newton(roots.with_slope(model.condition), (low + high) / 2, low, high, "run_time")
    return model.result(steps, "Newton's method")


@np.errstate(all="ignore")
def bisection(p: ParameterValues) -> ProcedureResult:
    """Bisection on the slope of (28)."""
    model = BreakdownCost(p)
    low, high = model.bracket()
    steps = roots.bisect(lambda run: float(model.condition(np.array(run))), low, high, _TOLERANCE, "run_time")
    return model.result(steps, "Bisection")
