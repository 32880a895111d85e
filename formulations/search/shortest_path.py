"""Seeds for `time-varying`: for each number of cycles, the cheapest path through a grid of start times.

The path is a global optimum up to the grid's error, so it puts IPOPT in the right valley, and its cost
rules out most numbers of cycles without a solve.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from formulations import limits
from formulations.errors import LimitError
from formulations.modelling.compiled import Array
from formulations.modelling.cycle_formula import Arcs, CycleFormula
from formulations.modelling.model import Start
from formulations.modelling.specification import Specification
from formulations.search.paths import BAND, Paths
from formulations.search.seeds import Seeds
from formulations.search.separable import OnArcs, per_cycle_cost, per_cycle_excess

_PENALTY = 1e3  # times the whole cost, for a cycle that breaks a constraint


class ShortestPath(Seeds):
    distance = "near"

    def __init__(self, spec: Specification, formula: CycleFormula, relaxed: str | None = None) -> None:
        super().__init__(spec)
        self.formula, self._gap = formula, 0.0
        known = {**spec.constants, **{name: v.guess for name, v in spec.variables.items()}, **spec.values.definitions}
        rules = [rule for name, rule in spec.constraints.items() if rule and name != relaxed]
        self._excesses = [found for rule in rules if (found := per_cycle_excess(rule, known))]
        added = [per_cycle_cost(rule, known) for rule in spec.costs.values() if rule]
        self._added: list[OnArcs] = [found for found in added if found]
        physics_kept = not spec.constraints.keys() & {"ends_empty", "run_order", "depletion_order"}
        self._same_plans = physics_kept and not spec.variables
        self._whole_story = len(self._excesses) == len(rules) and not spec.fixed.keys() - {"cycles"}
        self._paths = self._choose_grid()
        self._same_costs = self._same_plans and all(added) and not relaxed and self._paths.arcs.faithful
        self.first = max(self._paths.best, 1)
        self.origin = f"shortest paths through a grid of {self._paths.size + 1} start times"

    def _choose_grid(self) -> Paths:
        spec, expected = self.spec, max(self.formula.cycles, 1.0)
        if spec.cycles:
            return Paths(self.formula, self, spec.cycles, pinned=True)
        if expected > limits.CYCLES:
            if not (spec.constraints or spec.costs or spec.variables or spec.fixed):
                raise too_many_cycles(spec)
            expected = 30
        first = paths = Paths(self.formula, self, expected, pinned=False)
        for factor in (1 / 4, 3, 1 / 16, 9, 27):
            if not paths.breaks_rules(paths.best) or not 0.25 < expected * factor < 800:
                continue
            paths = Paths(self.formula, self, max(expected * factor, 1), pinned=False)
        if paths.breaks_rules(paths.best):
            return first
        for _ in range(8):
            laid_for = paths.size / paths.step
            cramped = paths.reach < paths.size and np.diff(paths.path(paths.best)).max() == paths.reach
            crowded = paths.best >= min(0.9 * (len(paths.totals) - 1), paths.size / 6, 1.3 * laid_for + BAND / 2)
            if not (cramped or crowded or paths.best < laid_for / 1.3 - BAND / 2):
                break
            if paths.best > limits.CYCLES:
                raise too_many_cycles(spec)
            again = Paths(
                self.formula,
                self,
                max(paths.best / 2, 1) if cramped else paths.best * (1 + 0.2 * crowded),
                pinned=False,
            )
            if again.breaks_rules(again.best):
                break
            paths = again
        return paths

    def price(self, arcs: Arcs, first: Any, last: Any, exists: Any) -> tuple[Array, float]:
        """Each arc's cost, and the least that an arc adds to a path by breaking a constraint."""
        p, replaced = self.spec.values.numbers, self.spec.costs
        found = arcs.between(first, last, everything=bool(self._added or self._excesses))
        terms = {name: found[name] for name in ("production", "holding", "deterioration")}
        costs = sum((value for name, value in terms.items() if name not in replaced), np.zeros(exists.shape))
        costs = np.where(exists, costs + sum(added(found)[..., 0] for added in self._added), np.inf)
        costs[np.isnan(costs)] = np.inf
        if not self._excesses:
            return costs, math.inf
        usual = np.median(np.abs(costs[np.isfinite(costs)])) * len(costs) + p.setup_cost * limits.CYCLES
        for rule in self._excesses:
            excess = np.where(exists[..., None], rule(found), np.nan)
            # An arc counts as allowed if moving one of its ends by one node could make it so.
            nearby = np.fmin(excess, np.fmin(_shifted(excess, 0, 1), _shifted(excess, 0, -1)))
            nearby = np.fmin(nearby, np.fmin(_shifted(excess, 1, 1), _shifted(excess, -1, -1)))
            broken = (nearby > 0) * (1 + nearby / np.nanmax(np.abs(excess), axis=(0, 1)))
            costs += _PENALTY * usual * np.nan_to_num(broken).sum(axis=-1)
        return costs, _PENALTY * usual

    def setups(self, most: int) -> Array:
        return self.formula.setups(most) * ("setup" not in self.spec.costs)

    def _known(self, cycles: int) -> bool:
        return cycles < len(self._paths.totals) and math.isfinite(self._paths.totals[cycles])

    def starts(self, cycles: int) -> Iterable[Start]:
        if self._known(cycles):
            arcs, path = self._paths.arcs, self._paths.path(cycles)
        else:
            arcs = self.formula.arcs(self.formula.nodes(cycles), max(4, 1024 // cycles))
            path = np.linspace(0, len(arcs.nodes) - 1, cycles + 1).round().astype(int)
        found = arcs.between(path[:-1], path[1:])
        yield Start(
            {"start_time": arcs.nodes[path[:-1]], "stop_time": found["stop_time"], "lot_size": found["lot_size"]}
        )
        if self.formula.rough and not (self._whole_story and self._same_costs):
            yield Start()

    def floor(self, cycles: int) -> float:
        if not (self._same_costs and self._known(cycles)):
            return -math.inf
        # A start half a node out of place adds about 1 / (6 nodes-per-cycle²) to a cycle's carrying cost.
        carrying = max(
            self._paths.setups[self.first],
            1e-3 * abs(self._paths.totals[self.first]) * (not self.spec.values.numbers.setup_cost),
        )
        error = max(self._gap, carrying * (cycles / self._paths.size) ** 2 / 4) * (1 + 6 / math.sqrt(cycles))
        return float(self._paths.totals[cycles] - error)

    def hopeless(self, cycles: int) -> bool:
        paths = self._paths
        nearest = min(cycles, len(paths.totals) - 1)  # what the most cycles on the grid break, more break too
        return self._same_plans and self._known(nearest) and paths.breaks_rules(nearest)

    def ranked(self) -> list[int]:
        return [int(n) for n in np.argsort(self._paths.totals) if self._known(n)] or [self.first]

    def learn(self, cycles: int, cost: float) -> None:
        if self._known(cycles) and not self._paths.breaks_rules(cycles):
            self._gap = max(self._gap, self._paths.totals[cycles] - cost)


def _shifted(values: Array, later: int, longer: int) -> Array:
    """Each arc's neighbour that ends `later` nodes later and is `longer` nodes longer."""
    padded = np.pad(values, ((1, 1), (1, 1), (0, 0)), constant_values=np.nan)
    return padded[1 + later : len(padded) - 1 + later, 1 - longer : padded.shape[1] - 1 - longer]


def too_many_cycles(spec: Specification) -> LimitError:
    setup = getattr(spec.values.numbers, "setup_cost", None)
    cause = "setups are" if setup is None or spec.costs else f"setup_cost = {setup:g} is"
    return LimitError(
        f"{cause} so cheap that the best plan has more than {limits.CYCLES} cycles, the limit. "
        "Raise the setup cost, shorten the horizon, or fix cycles."
    )
