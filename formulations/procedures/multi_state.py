"""Tshinangi's Newton-Raphson method on (5.86), with the Hessian test (5.87).

It solves the first-order conditions of the published cost for two states, and ignores the bounds. A point outside
them raises an error. A saddle is returned with a warning, and the status `stationary`.
"""

import numpy as np
from numpy.polynomial import polynomial

from formulations.errors import MethodError, SolverError
from formulations.modelling.parameters import ParameterValues
from formulations.modelling.status import PlanStatus
from formulations.procedures.degenerate import grows_without_end, shrinks_to_zero
from formulations.procedures.result import ProcedureResult

_MOST_STEPS = 60
_TOLERANCE = 1e-10
_NAMES = ("switch_stock", "peak_stock", "cycle_time")  # I₁, I₂, T
_MEND = "Use the method 'ipopt', which also searches the boundary."


class TwoStateCost:
    """The cost (5.81) as a function of (I₁, I₂, T).

    The time to t₃, and the cost up to then, are each a cubic in I₁ plus a cubic in I₂.
    """

    def __init__(self, p: ParameterValues) -> None:
        demand, decay = p.demand_rate, p.deterioration_rate
        good_rate = (1 - p.defect_fraction) * p.production_rate
        running = p.production_rate * (p.unit_cost + p.disposal_cost * p.defect_fraction)
        # A column for each phase (state 1, state 2, idle) and a row for each power of the stock.
        net = np.append(good_rate - demand, -demand)  # ρ₁, ρ₂, -a
        zero = np.zeros(3)
        time = np.array([zero, 1 / net, decay / (2 * net**2), zero])  # (5.27), (5.32), (5.38)
        held = np.array([zero, zero, 1 / (2 * net), decay / (3 * net**2)])  # (5.62)
        spoiled = np.array([zero, zero, decay / (2 * net), zero])  # (5.47)
        cost = np.append(running, 0) * time + p.holding_cost * held + p.deterioration_cost * spoiled
        # I₁ ends the first phase and starts the second; I₂ ends the second and starts the third.
        self.time, self.cost = -np.diff(time), -np.diff(cost)
        self.setup = p.setup_cost

        backlogged = (1 - p.lost_fraction) * demand
        clearing = backlogged / good_rate[1]  # the share of a shortage in which the machine runs
        self.shortage_rate = running[1] * clearing + p.lost_sale_cost * p.lost_fraction * demand
        self.backlog_weight = (p.shortage_cost or 0.0) * backlogged * (1 - clearing) / 2  # (5.73)
        self.carrying = p.holding_cost + decay * (p.deterioration_cost + running[1] / good_rate[1])

    @staticmethod
    def _cubics(coefficients: np.ndarray, point: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        value, slope, curvature = (
            np.append(polynomial.polyval(point[:2], polynomial.polyder(coefficients, order), tensor=False), 0)
            for order in range(3)
        )
        return value.sum(), slope, np.diag(curvature)

    def shortage_time(self, point: np.ndarray) -> float:
        """T - t₃, (5.98f)."""
        return float(point[2] - self._cubics(self.time, point)[0])

    def derivatives(self, point: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        """The cost, its gradient (5.83) to (5.85), and its Hessian (5.88) to (5.96)."""
        cycle_time, along_cycle = point[2], np.array([0.0, 0.0, 1.0])
        time, time_slope, time_curvature = self._cubics(self.time, point)
        stocked, stocked_slope, stocked_curvature = self._cubics(self.cost, point)
        short, short_slope = cycle_time - time, along_cycle - time_slope
        marginal = self.shortage_rate + 2 * self.backlog_weight * short
        cost = (self.setup + stocked + (self.shortage_rate + self.backlog_weight * short) * short) / cycle_time
        gradient = (stocked_slope + marginal * short_slope - cost * along_cycle) / cycle_time
        cross = np.outer(gradient, along_cycle)
        backlog_curvature = 2 * self.backlog_weight * np.outer(short_slope, short_slope)
        hessian = stocked_curvature - marginal * time_curvature + backlog_curvature - cross - cross.T
        return float(cost), gradient, hessian / cycle_time

    def classical_point(self) -> np.ndarray:
        """The classical EPQ with backlog at the second state's rate, switching at half the peak."""
        time_per_unit = self.time[1, 1]  # B
        stock_weight = self.carrying / (2 * time_per_unit)
        cycle_time = np.sqrt(self.setup * (1 / stock_weight + 1 / self.backlog_weight))
        short = cycle_time / (1 + self.backlog_weight / stock_weight)
        stocks = np.array([0.5, 1.0]) * (cycle_time - short) / time_per_unit
        return np.append(stocks, self._cubics(self.time, stocks)[0] + short)


def _checked_model(p: ParameterValues) -> TwoStateCost:
    if (states := len(p.production_rate)) != 2:
        raise MethodError(f"The method 'newton' is for two states, not {states}. Use the method 'ipopt'.")
    model = TwoStateCost(p)
    if p.setup_cost == 0:
        raise shrinks_to_zero("cycle time")
    if model.carrying == 0:
        raise grows_without_end("cycle time")
    if model.backlog_weight == 0:
        raise MethodError(
            "The method 'newton' needs a backlog that costs something. "
            "Give a positive shortage_cost and a lost_fraction below 1, or use the method 'ipopt'."
        )
    return model


def _stationary_point(model: TwoStateCost, start: np.ndarray) -> tuple[np.ndarray, list[dict[str, float]]]:
    """Newton's steps, taken in units of the starting point so that the user's units do not matter."""
    point, steps = start, []
    for _ in range(_MOST_STEPS):
        cost, gradient, hessian = model.derivatives(point)
        steps.append({**dict(zip(_NAMES, point.tolist(), strict=True)), "cost": cost})
        if not np.isfinite(hessian).all():
            break
        # Least squares, since two equal states make the Hessian singular.
        step = np.linalg.lstsq(hessian * np.outer(start, start), gradient * start, rcond=1e-12)[0]
        level = np.abs(gradient * point).max() <= _TOLERANCE * abs(cost)
        if level and np.abs(step).max() <= 1e-8:
            return point, steps
        point = point - start * step / max(1.0, np.abs(step).max())
    raise SolverError(f"Newton's method found no stationary point of (5.81) in {len(steps)} steps. {_MEND}")


@np.errstate(all="ignore")
def newton(p: ParameterValues) -> ProcedureResult:
    """The stationary point of (5.81), which is a minimum only if it passes the Hessian test."""
    model = _checked_model(p)
    start = model.classical_point()
    point, steps = _stationary_point(model, start)
    switch, peak, cycle_time = point.tolist()
    shortage_time = model.shortage_time(point)
    # Past θ I₂ = a, the series (5.38) has more stock last for less time.
    if not 0 <= switch <= peak or shortage_time < 0 or p.deterioration_rate * peak > p.demand_rate:
        raise SolverError(
            f"Newton's method ended outside the feasible region, at a switch stock of {switch:.6g}, "
            f"a peak stock of {peak:.6g} and a shortage time of {shortage_time:.6g}. {_MEND}"
        )

    cost, _, hessian = model.derivatives(point)
    scaled = np.linalg.eigvalsh(hessian * np.outer(start, start))  # the same signs, in any units
    saddle = scaled[0] < -_TOLERANCE * scaled[-1]
    eigenvalues = ", ".join(f"{value:.3g}" for value in np.linalg.eigvalsh(hessian))
    warning = f"This plan is a saddle, not a minimum: the Hessian's eigenvalues are {eigenvalues}. {_MEND}"
    return ProcedureResult(
        {
            "stock_gain": np.array([switch, peak - switch]),
            "cycle_time": cycle_time,
            "shortage_time": shortage_time,
        },
        cost,
        tuple(steps),
        f"Newton's method solved (5.86) in {len(steps)} steps, "
        f"at a point that {'fails' if saddle else 'passes'} the Hessian test (5.87).",
        (warning,) if saddle else (),
        PlanStatus.STATIONARY if saddle else PlanStatus.OPTIMAL,
    )
