"""Nobil, Kazemi and Taleizadeh's bisection and Newton's method for a common cycle.

Both find the one root of (3.2), which has the sign of the cost's slope. The paper's formulas divide by each
deterioration rate; here they are rearranged to hold at a rate of 0 too.
"""

import numpy as np
from scipy.special import exprel

from formulations.modelling.compiled import Numbers
from formulations.modelling.parameters import ParameterValues
from formulations.procedures import roots
from formulations.procedures.degenerate import grows_without_end, shrinks_to_zero
from formulations.procedures.result import ProcedureResult
from formulations.procedures.special import exprel2, logrel

_EPSILON = 1e-4  # the paper's bound on |f|, in money
_EPSILON_RANGE = (1e-13, 1e-7)  # what it is held to, as a share of the setup costs
_MOST_DOUBLINGS = 400


class CommonCycleCost:
    """The cost (2.16) and its optimality condition (3.2), with the divisions by α worked out."""

    def __init__(self, p: ParameterValues) -> None:
        self.decay = p.deterioration_rate  # α
        self.busy = p.demand_rate / p.production_rate
        self.idle = (p.production_rate - p.demand_rate) / p.production_rate  # β
        carrying = p.holding_cost + self.decay * (p.unit_cost + p.deterioration_cost)
        self.weight = p.production_rate * carrying  # P (cα + vα + I)
        self.setup = float(np.sum(p.setup_cost))
        self.purchases = float(np.sum(p.unit_cost * p.demand_rate))
        if self.setup == 0:
            raise shrinks_to_zero("cycle time")
        if self._over_decay(-np.log(self.busy), power=2) <= self.setup:  # f's limit, in place of (3.6)
            raise self._never_stop()

    @staticmethod
    def _never_stop() -> Exception:
        return grows_without_end("cycle time", "Lower setup_cost or raise holding_cost")

    def _over_decay(self, factor: np.ndarray | float, power: int) -> float:
        return float(np.sum(self.weight * factor / self.decay**power, where=self.weight > 0))

    def _stock(self, cycle_time: Numbers) -> np.ndarray:
        """Each item's stock integrated over the cycle, (2.14), in units of P T²."""
        x, busy, idle = self.decay * cycle_time, self.busy, self.idle
        spread = busy * idle * (busy * exprel2(-busy * x) + idle * exprel2(idle * x))
        return np.where(x < 30, spread * logrel(spread * x**2), (idle * x + np.log(busy + idle * np.exp(-x))) / x**2)

    def cost(self, cycle_time: float) -> float:
        """TC, (2.16)."""
        carrying = float(self.weight @ self._stock(cycle_time))
        return self.setup / cycle_time + self.purchases + cycle_time * carrying

    def condition(self, cycle_time: Numbers) -> float:
        """f, (3.2): T² times the slope of the cost."""
        x = self.decay * cycle_time
        growth = self.busy * self.idle * exprel(-x) / (self.busy + self.idle * np.exp(-x))
        return float(cycle_time**2 * (self.weight @ (growth - self._stock(cycle_time)))) - self.setup

    def slope(self, cycle_time: Numbers) -> float:
        """f', which is (3.3) and (3.4) with their factors T and α."""
        left = np.exp(-self.decay * cycle_time)
        curvature = self.busy * self.idle * left / (self.busy + self.idle * left) ** 2
        return float(cycle_time * (self.weight @ curvature))

    def classical_cycle(self) -> float:
        """The best cycle if stock rose and fell in straight lines."""
        return float(np.sqrt(2 * self.setup / (self.weight @ (self.busy * self.idle))))

    def lower_bound(self) -> float:
        """T_min, (3.10). It is 0 if an item does not deteriorate."""
        return self.setup / self._over_decay(1.0, power=1)

    def past_optimum(self, cycle_time: float) -> float:
        """The first doubling of a cycle time at which f is positive."""
        for _ in range(_MOST_DOUBLINGS):
            if self.condition(cycle_time) > 0:
                return cycle_time
            cycle_time *= 2
        raise self._never_stop()

    def upper_bound(self) -> float:
        """T_max, the least whole number at which f is positive, found without counting up to it."""
        high = int(self.past_optimum(1.0))
        low = high // 2
        while high - low > 1:
            middle = (low + high) // 2
            low, high = (low, middle) if self.condition(float(middle)) > 0 else (middle, high)
        return float(high)

    def result(self, steps: tuple[dict[str, float], ...], method: str) -> ProcedureResult:
        """The plan at the last step."""
        cycle_time = steps[-1]["cycle_time"]
        summary = f"{method} found the root of (3.2) in {len(steps)} steps."
        return ProcedureResult({"cycle_time": cycle_time}, self.cost(cycle_time), steps, summary)


@np.errstate(all="ignore")
def bisection(p: ParameterValues) -> ProcedureResult:
    """Section 3's bisection on (3.2), between T_min and T_max."""
    model = CommonCycleCost(p)
    tolerance = model.setup * float(np.clip(_EPSILON / model.setup, *_EPSILON_RANGE))
    steps = roots.bisect(model.condition, model.lower_bound(), model.upper_bound(), tolerance, "cycle_time")
    return model.result(steps, "Bisection")


@np.errstate(all="ignore")
def newton(p: ParameterValues) -> ProcedureResult:
    """Newton's method (4.1) on (3.2), from the classical common cycle."""
    model = CommonCycleCost(p)
    start = model.classical_cycle()
    steps = roots.recorded_newton(
        lambda time: (model.condition(time), model.slope(time)),
        start,
        model.lower_bound(),
        model.past_optimum(2 * start),
        "cycle_time",
    )
    return model.result(steps, "Newton's method")
