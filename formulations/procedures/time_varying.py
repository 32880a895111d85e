"""Bai, Xu, Zhang and Xu's Algorithm A: a walk over the number of cycles, shooting for each.

It starts from the best number for constant rates, and moves by neighbours while the cost falls. Laws outside the
paper's assumptions, such as a unit cost that rises, are refused with a MethodError.
"""

import numpy as np

from formulations import limits
from formulations.errors import LimitError, MethodError, SolverError
from formulations.modelling.parameters import ParameterValues
from formulations.procedures.constant_rate import constant_rate_cycles
from formulations.procedures.degenerate import shrinks_to_zero
from formulations.procedures.quadrature import gauss, resolve
from formulations.procedures.result import ProcedureResult
from formulations.procedures.shots import Schedule, Shooter

_PANELS = 64
_MOST_SKIPS = 2
_MOST_DECAY = 500  # of θH: e^(θH) must stay well inside floating point
_MEND = "Use the method 'ipopt'."


def _refusal(need: str) -> MethodError:
    return MethodError(f"The method 'shooting' needs {need}. {_MEND}")


def _checked_mesh(p: ParameterValues) -> np.ndarray:
    """Panels on which the laws are smooth, once they are known to meet the paper's assumptions."""
    if p.production_rate is None:
        raise _refusal("a production_rate, and here lots arrive at once")
    for name in ("deterioration_rate", "holding_cost"):
        if getattr(p, name).constant is None:
            raise _refusal(f"a constant {name}")
    if (decay := p.deterioration_rate.constant * p.horizon) > _MOST_DECAY:
        raise _refusal(f"deterioration_rate times horizon to be at most {_MOST_DECAY}")
    edges = np.linspace(0, p.horizon, 1 + max(_PANELS, int(4 * decay)))
    for name in ("demand_rate", "production_rate", "unit_cost"):
        edges = resolve(getattr(p, name), edges, name)

    time, weights = gauss(edges)
    price = p.unit_cost(edges)
    jumps = np.diff(price) - np.sum(weights * p.unit_cost.slope(time), axis=1)
    if np.diff(price).max() > 1e-12 * price.max() or np.abs(jumps).max() > 1e-4 * price.max():
        raise _refusal("a unit_cost that neither rises nor jumps, as (3.6) assumes")
    return edges


class _Search:
    """TC(n) on demand. Neighbouring n are shot together, in batches that double as the walk goes on."""

    def __init__(self, shooter: Shooter, reach: int) -> None:
        self._shooter, self._reach = shooter, reach
        self._shot: dict[int, list[Schedule]] = {}
        self.visited: dict[int, list[Schedule]] = {}

    def cost(self, cycles: int) -> float:
        """The least cost found with this many cycles; infinite if no shot fits."""
        if cycles not in self._shot:
            near = range(max(1, cycles - self._reach), min(cycles + self._reach, limits.CYCLES + 1) + 1)
            self._shot |= self._shooter.solve(sorted({cycles, *near} - self._shot.keys()))
            self._reach *= 2
        found = self.visited[cycles] = self._shot[cycles]
        return found[0].cost if found else np.inf

    def best(self, cycles: int) -> Schedule:
        """The cheapest schedule with this many cycles."""
        if np.isinf(self.cost(cycles)):
            raise SolverError(
                f"No shot on (3.3) and (3.4) ends at the horizon with n = {cycles}, "
                f"as happens when a run is best started at a jump in demand. {_MEND}"
            )
        return self.visited[cycles][0]

    def _neighbour(self, cycles: int, direction: int) -> int:
        """The next n in a direction, stepping over a few for which no shot fits."""
        for count in range(cycles + direction, max(0, cycles + direction * (2 + _MOST_SKIPS)), direction):
            if np.isfinite(self.cost(count)):
                return count
        return cycles

    def walk(self, cycles: int) -> int:
        """Steps 1.1 and 1.2: downhill from a first n, until the next is no cheaper."""
        for direction in (-1, 1):
            while self.cost(cycles) > self.cost(neighbour := self._neighbour(cycles, direction)):
                cycles = neighbour
                if cycles > limits.CYCLES:
                    raise LimitError(
                        f"The best plan has over {limits.CYCLES} cycles. Shorten the horizon, or fix cycles."
                    )
        for neighbour in (max(1, cycles - 1), cycles + 1):
            self.best(neighbour)  # without its cost, nothing shows that the walk ended at a minimum
        return cycles

    def warnings(self) -> tuple[str, ...]:
        """The signs, among the n visited, that Theorem 3.1 does not hold for these laws."""
        odd = ", ".join(str(cycles) for cycles, found in sorted(self.visited.items()) if len(found) != 1)
        warning = (
            f"Shooting found no schedule, or several, for n = {odd}, so this plan may be only a local "
            "optimum. Compare it with the method 'ipopt'."
        )
        return (warning,) if odd else ()


def _only_setups_matter(p: ParameterValues) -> bool:
    """Whether stock is free to hold and to waste, and costs the same whenever it is made."""
    price = p.unit_cost.constant
    if price is None:
        return False
    return p.holding_cost.constant + p.deterioration_rate.constant * (price + p.deterioration_cost) == 0


def _first_count(p: ParameterValues, edges: np.ndarray) -> int:
    """Step 0: the best n if demand and unit cost kept to their means."""
    time, weights = gauss(edges)
    demand, price = (float(np.sum(weights * law(time))) / p.horizon for law in (p.demand_rate, p.unit_cost))
    return constant_rate_cycles(p, demand, price)


@np.errstate(all="ignore")
def shooting(p: ParameterValues, cycles: int | None = None) -> ProcedureResult:
    """The schedule that meets (3.3) and (3.4), with the given number of cycles or else Algorithm A's."""
    edges = _checked_mesh(p)
    if cycles is None and _only_setups_matter(p):
        cycles = 1
    if cycles is None and p.setup_cost == 0:
        raise shrinks_to_zero("cycle time")
    search = _Search(Shooter(p, edges), reach=3 if cycles is None else 0)
    if cycles is None:
        first = _first_count(p, edges)
        cycles = search.walk(first)
        summary = f"Algorithm A went from n = {first} to n = {cycles}, shooting on (3.3) and (3.4) for each n."
    else:
        summary = f"Shooting from t₁ solved (3.3) and (3.4) for n = {cycles}."

    best = search.best(cycles)
    iterates = tuple(
        {"cycles": float(count), "first_stop_time": float(found[0].stop_time[0]), "cost": found[0].cost}
        for count, found in search.visited.items()
        if found
    )
    decisions: dict[str, float | np.ndarray] = {"start_time": best.start_time, "stop_time": best.stop_time}
    return ProcedureResult(decisions, best.cost, iterates, summary, search.warnings())
