"""At which values of the user's variables to look for schedules.

A path holds every variable that the cycles share. So each is moved over its range in turn, with a sketch at each
value: paths on a coarse grid. The best valleys are then narrowed down.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from contextlib import suppress
from itertools import product
from operator import attrgetter

import numpy as np

from formulations import limits
from formulations.errors import InputError
from formulations.local import switches
from formulations.local.job import Job
from formulations.modelling.algebra import SizeError
from formulations.modelling.compiled import Array, Numbers
from formulations.search.horizon.paths import Paths
from formulations.search.lines import bottoms
from formulations.search.scan import spread
from formulations.search.starts import place
from formulations.search.trade_offs import corners

_SCANNED, _VALLEYS = 4, 3  # of the user's variables, and the valleys in them that are searched
_RIVALS = 5  # the cheapest sketches, whose own best paths are solved too
_FEW, _COMBINED = 16, (16, 128)  # whole values, and combinations of marked values without and with a fast formula
_ORDERS = np.arange(-5, 7.1, 0.25)  # from a guess, over which breaks are sought
_HALVINGS = 3  # of the gaps beside the bottom of a valley
_TIE = 0.005  # of a sketch's cost: its error

_least = attrgetter("least")


def guesses(job: Job) -> dict[str, Numbers]:
    return {name: job.spec.fixed.get(name, guess) for name, guess in job.spec.guesses.items()}


class VariableScan:
    """`free` names the single variables that are not fixed, and `spans` says how far those were moved."""

    def __init__(self, job: Job) -> None:
        self.job, spec = job, job.spec
        self.guesses = guesses(job)
        self.free = [name for name, value in self.guesses.items() if name not in spec.fixed and not np.ndim(value)]
        self.spans: list[str] = []
        self.warnings: list[str] = []
        self._coarse: list[Paths] = []
        self._close: list[Paths] = []
        self._marked: dict[str, Array] = {}  # each variable's values at its breaks, or all of a few whole ones

    def valleys(self) -> list[Paths]:
        """Paths at the user's guesses, and at the best valleys along each variable in turn."""
        if not self.free or self.job.relaxed:
            return [Paths(self.job, self.guesses)]
        best, valleys = Paths(self.job, self.guesses, sketch=True), list[Paths]()
        for name in self.free[:_SCANNED]:
            line = self._line(name, best)
            lowest = bottoms(list(map(_least, line)), _VALLEYS)
            valleys += [self._narrowed(name, line[max(at - 1, 0) : at + 2]) for at in lowest]
            best = min([*valleys, best], key=_least)
            self._coarse += line
            self.spans += [f"{name} from {line[0].shared[name]:.3g} to {line[-1].shared[name]:.3g}"] if line else []
        valleys += self._together(best)
        valleys = sorted(dict.fromkeys([best, *valleys]), key=_least)
        return [Paths(self.job, paths.shared, like=paths) for paths in valleys[:_VALLEYS]]

    def rivals(self, cost: float) -> list[Paths]:
        """Further sketches to solve from: a valley may hold several schedules, or cost more than its sketch said."""
        coarse, close = (sorted(found, key=_least) for found in (self._coarse, self._close))
        by_count = sorted({each.first: each for each in reversed(close)}.values(), key=_least)  # one n may be flattered
        cheapest = dict.fromkeys(each for found in (coarse, close, by_count) for each in found[:_RIVALS])
        hopeful = (each for each in cheapest if _is_uneven(each) or each.least < cost + _TIE * abs(cost))
        return [each for each in hopeful if each.feasible(each.first)]

    def _together(self, centre: Paths) -> list[Paths]:
        """Sketches that may beat this one, with several variables moved to marked values or to other bounds."""
        names, found = self.free[:_SCANNED], list[Paths]()
        variables = [self.job.spec.variables[name] for name in names]
        lower, upper = np.array([[each.lower, each.upper] for each in variables]).T
        values = np.array([centre.shared[name] for name in names])
        moves = [
            [corner.get(at, v) for at, v in enumerate(values)]
            for corner in corners(values, (lower, upper), upper - lower)
        ]
        marked = [np.union1d(self._marked[name], centre.shared[name]).tolist() for name in names]
        if math.prod(map(len, marked)) <= _COMBINED[centre.formula.fast]:
            moves += map(list, product(*marked))
        elif sum(len(each) > 1 for each in marked) > 1:
            self.warnings.append("Your variables have too many combinations to try each, so a cheaper plan may exist.")
        for move in np.unique(moves, axis=0).tolist() if len(names) > 1 and moves else ():
            with suppress(InputError):
                shared = {**centre.shared, **dict(zip(names, move, strict=True))}
                found.append(Paths(self.job, shared, sketch=True, like=centre))
        self._coarse += found
        return [paths for paths in found if paths.least < centre.least + _TIE * abs(centre.least)]

    def _line(self, name: str, centre: Paths) -> list[Paths]:
        """Sketches with one variable moved over its range."""
        variable, fast = self.job.spec.variables[name], centre.formula.fast
        unit, bounds = abs(float(self.job.spec.guesses[name])) or 1.0, (float(variable.lower), float(variable.upper))
        dearest = np.log10(np.clip(10 * abs(centre.least) / unit, 1, 1e15)) if np.isfinite(centre.least) else 0
        orders = np.arange(-2, max(4, dearest) + 0.1, 0.25 if fast else 1)  # a sum of money may be as large as the cost
        values = spread(unit, *bounds, orders, 17 if fast else 5)
        breaks = self._beside_breaks(name, centre, np.union1d(values, spread(unit, *bounds, _ORDERS, 0)))
        line = self._sketches(name, centre, np.r_[values, breaks])
        few = variable.integer and variable.upper - variable.lower < _FEW
        ends = [variable.lower] * bool(len(breaks) and np.isfinite(variable.lower))
        self._marked[name] = np.r_[values if few else [], breaks, ends].round(0 if variable.integer else 12)
        fewest = min((len(paths.rules.undefined) for paths in line), default=0)
        return [paths for paths in line if len(paths.rules.undefined) == fewest]

    def _sketches(self, name: str, centre: Paths, values: Array, known: Iterable[Paths] = ()) -> list[Paths]:
        found, values = [], values.round() if self.job.spec.variables[name].integer else values
        for value in np.setdiff1d(values, [paths.shared[name] for paths in known]).tolist():
            self.job.clock.report(f"{name} = {value:.3g}")
            with suppress(InputError):  # a law is out of range there
                found.append(Paths(self.job, {**centre.shared, name: value}, sketch=True, like=centre))
        return found

    def _beside_breaks(self, name: str, centre: Paths, values: Array) -> Array:
        """Both sides of each value at which a comparison of the variables alone changes, as a price break does."""
        try:
            formulation = self.job.formulation(min(centre.first, limits.CYCLES))
        except SizeError:  # a rule names a cycle that this schedule lacks
            return np.empty(0)
        point = place(self.job, formulation, centre.start(centre.first))[0]
        return switches.borders(formulation, point, name, values, centre.shared.keys())

    def _narrowed(self, name: str, valley: list[Paths]) -> Paths:
        """The cheapest sketch between these, which are in order."""
        for _ in range(_HALVINGS * _is_uneven(valley[0])):
            values = np.array([paths.shared[name] for paths in valley])
            between = self._sketches(name, valley[0], (values[1:] + values[:-1]) / 2, valley)
            self._close += between
            valley = sorted([*valley, *between], key=lambda paths: float(paths.shared[name]))
            at = valley.index(min(valley, key=_least))
            valley = valley[max(at - 1, 0) : at + 2]
        return min(valley, key=_least)


def _is_uneven(sketch: Paths) -> bool:
    """Whether a solver may stop short of the best value from here, and more sketches are cheap."""
    layout = sketch.rules.layout(sketch.first)
    return sketch.formula.fast and (sketch.formula.rough or bool(layout and layout.jumps))
