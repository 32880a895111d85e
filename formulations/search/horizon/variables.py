"""At which values of the shared variables to look for schedules.

A path holds every variable that the cycles share. So each is moved over its range in turn, with a sketch at each
value: paths on a coarse grid. The best valleys are then narrowed down.

One variable may pay only once another has moved. So the solver follows each combination of their valleys, and the
scan is repeated around the best.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from itertools import product
from operator import attrgetter

import numpy as np

from formulations import limits
from formulations.errors import InputError, LimitError
from formulations.local import switches
from formulations.local.job import Job
from formulations.modelling.algebra import SizeError
from formulations.modelling.compiled import Array, Numbers
from formulations.search.horizon.paths import TIE, Paths
from formulations.search.horizon.shared import guesses, own_variables
from formulations.search.lines import bottoms, in_each_basin
from formulations.search.scan import spread
from formulations.search.starts import place
from formulations.search.trade_offs import corners

_SCANNED, _VALLEYS = 8, 3  # of the variables, and the valleys in them that are searched
_RIVALS = 5  # the cheapest sketches, whose own best paths are solved too
_FEW, _COMBINED = 16, (27, 128)  # whole values, and combinations of marked values without and with a fast formula
_ORDERS = np.arange(-5, 7.1, 0.25)  # from a guess, over which breaks are sought
_RAISED = 1, 1e2, 1e4, 1e7  # the factors on the guesses, until they leave a plan
_LONG = 200  # cycles, past which sketches are slow
_HALVINGS = 3  # of the gaps beside the bottom of a valley
_TURNS, _DESCENDED = 3, 8  # scans of several variables, and the sketches of each from which the solver starts
_NEAR = 0.05  # sketches whose values differ by no greater share lie in one valley
_HUMP = 0.02  # of the setups: a cost that is less above its convex hull may only show a sketch's error
_TOO_MANY = "Your variables have too many combinations to try each, so a cheaper plan may exist."

_least = attrgetter("least")


class VariableScan:
    """`free` names the single variables that are not fixed."""

    def __init__(self, job: Job) -> None:
        self.job, spec = job, job.spec
        own = own_variables(job)
        self._variables = {**spec.variables, **own}
        self.guesses = guesses(job) | {name: job.fixed.get(name, each.guess) for name, each in own.items()}
        self.free = [name for name, value in self.guesses.items() if name not in job.fixed and not np.ndim(value)]
        self._lines: dict[str, list[Paths]] = {}
        lists = {*spec.decided_parameters, *own} - {*job.fixed, *self.free}  # paths hold these at their guesses
        missed = ", ".join([*sorted(lists), *self.free[_SCANNED:]])
        self.warnings = [f"The search does not scan {missed}, so a cheaper plan may exist."] * bool(missed)
        self._coarse: list[Paths] = []
        self._close: list[Paths] = []
        self._marked: dict[str, Array] = {}  # each variable's values at its breaks, or all of a few whole ones

    def valleys(self, descend: Callable[[Paths], Paths]) -> list[Paths]:
        """Paths at the user's guesses, or in the best valleys. `descend` moves a sketch's variables all at once."""
        if not self.free or self.job.relaxed:
            return [Paths(self.job, self.guesses)]
        valleys, several = [self._first()], len(self.free) > 1 and not self.job.any_plan
        descended, formula = list[Paths](), valleys[0].formula
        for _ in range(_TURNS if several and (formula.fast or not formula.rough) else 1):
            found = self._around(centre := valleys[0])
            if several:
                found = self._apart(found + self._in_basins(found[0]), descended)[:_DESCENDED]
                descended += found
                best, *others = self._apart([*valleys, *map(descend, found)])
                found = [best, *(each for each in others if not each.is_outdone(best.least))]
            valleys = found
            if valleys[0].least >= centre.least - _HUMP * valleys[0].at_stake:
                break
        found = [Paths(self.job, valleys[0].shared, like=valleys[0])]
        for paths in valleys[1:_VALLEYS]:
            with suppress(LimitError):  # a dearer valley may need too many cycles
                found.append(Paths(self.job, paths.shared, like=paths))
        return found

    def _first(self) -> Paths:
        """A sketch at the guesses, raised if they leave no plan or a very long one, as a store of size 1 may."""
        for factor in _RAISED:
            raised = {name: float(self._variables[name].raised(factor)) for name in self.free if factor > 1}
            raised |= {name: round(value) for name, value in raised.items() if self._variables[name].integer}
            with suppress(InputError):
                sketch = Paths(self.job, self.guesses | raised, sketch=True)
                if sketch.has_plan and (sketch.first <= _LONG or self.job.spec.cycles):
                    self.guesses |= raised
                    return sketch
        return Paths(self.job, self.guesses, sketch=True)

    def _around(self, best: Paths) -> list[Paths]:
        """The valleys along each variable in turn, cheapest first."""
        valleys = list[Paths]()
        for name in self.free[:_SCANNED]:
            line = self._line(name, best)
            lowest = bottoms(list(map(_least, line)), _VALLEYS)
            lowest[1:] = [at for at in lowest[1:] if line[at].has_plan or 0 < at < len(line) - 1]
            valleys += [self._narrowed(name, line[max(at - 1, 0) : at + 2]) for at in lowest]
            best = min([*valleys, best], key=_least)
            self._coarse += line
            self._lines[name] = line
        valleys += self._together(best)
        return sorted(dict.fromkeys([best, *valleys]), key=_least)

    @property
    def spans(self) -> list[str]:
        """How far each variable was moved."""
        ends = ((name, line[0].shared[name], line[-1].shared[name]) for name, line in self._lines.items() if line)
        return [f"{name} from {low:.3g} to {high:.3g}" for name, low, high in ends]

    def alike(self, one: Mapping[str, Numbers], other: Mapping[str, Numbers]) -> bool:
        return all(np.allclose(one[name], other[name], _NEAR, 1e-6 * self._unit(name)) for name in self.free)

    def _apart(self, sketches: list[Paths], known: Sequence[Paths] = ()) -> list[Paths]:
        """Cheapest first, without those that are like a cheaper or a known one."""
        kept = list[Paths]()
        for each in sorted(sketches, key=_least):
            kept += [each] * (not any(self.alike(each.shared, other.shared) for other in (*kept, *known)))
        return kept

    def _in_basins(self, centre: Paths) -> list[Paths]:
        """A sketch for each combination of the variables' valleys, also those that would pay only at other values."""
        marks = {name: self._basins(name, line, centre) for name, line in self._lines.items()}
        return self._combined(centre, marks)

    def _basins(self, name: str, line: list[Paths], centre: Paths) -> list[float]:
        """A value in each of the best, or the centre's if there is but one."""
        values, costs = np.reshape([(each.shared[name], each.least) for each in line if each.has_plan], (-1, 2)).T
        found = in_each_basin(values, costs, _HUMP * centre.at_stake, np.diff(values) <= 1e-6 * self._unit(name))
        return found[:_VALLEYS] if len(found) > 1 else [float(centre.shared[name])]

    def rivals(self, cost: float) -> list[Paths]:
        """Further sketches to solve from: a valley may hold several schedules, or cost more than its sketch said."""
        coarse, close = (sorted(found, key=_least) for found in (self._coarse, self._close))
        by_count = sorted({each.first: each for each in reversed(close)}.values(), key=_least)  # one n may be flattered
        cheapest = dict.fromkeys(each for found in (coarse, close, by_count) for each in found[:_RIVALS])
        hopeful = (each for each in cheapest if _is_uneven(each) or each.least < cost + TIE * abs(cost))
        return [each for each in hopeful if each.has_plan]

    def _together(self, centre: Paths) -> list[Paths]:
        """Sketches that may beat this one, with several variables moved to marked values or to other bounds."""
        if len(names := self.free[:_SCANNED]) < 2:
            return []
        variables = [self._variables[name] for name in names]
        lower, upper = np.array([[each.lower, each.upper] for each in variables]).T
        values = np.array([centre.shared[name] for name in names])
        moves = ({names[at]: v for at, v in each.items()} for each in corners(values, (lower, upper), upper - lower))
        marks = {name: np.union1d(self._marked[name], centre.shared[name]).tolist() for name in names}
        self._coarse += (found := self._sketches(centre, moves) + self._combined(centre, marks))
        return [paths for paths in found if paths.least < centre.least + TIE * abs(centre.least)]

    def _combined(self, centre: Paths, marks: Mapping[str, list[float]]) -> list[Paths]:
        """A sketch for each combination of these values, if they are few."""
        if math.prod(map(len, marks.values())) <= _COMBINED[centre.formula.fast]:
            return self._sketches(centre, (dict(zip(marks, each, strict=True)) for each in product(*marks.values())))
        if sum(len(each) > 1 for each in marks.values()) > 1:
            self.warnings += [_TOO_MANY] * (_TOO_MANY not in self.warnings)
        return []

    def _unit(self, name: str) -> float:
        return abs(float(self.guesses[name])) or 1.0

    def _line(self, name: str, centre: Paths) -> list[Paths]:
        """Sketches with one variable moved over its range."""
        variable, fast = self._variables[name], centre.formula.fast
        unit, bounds = self._unit(name), (float(variable.lower), float(variable.upper))
        dearest = np.log10(np.clip(10 * abs(centre.least) / unit, 1, 1e15)) if np.isfinite(centre.least) else 0
        step = 0.25 if fast else 1 if centre.formula.rough else 0.5
        orders = np.arange(-2, max(4, dearest) + 0.1, step)  # a sum of money may be as large as the cost
        values = spread(unit, *bounds, orders, 17 if fast else 5)
        breaks = self._beside_breaks(name, centre, np.union1d(values, spread(unit, *bounds, _ORDERS, 0)))
        line = self._outwards(name, centre, values)
        line = sorted(line + self._along(name, centre, breaks, line), key=lambda paths: float(paths.shared[name]))
        few = variable.integer and variable.upper - variable.lower < _FEW
        ends = [variable.lower] * bool(len(breaks) and np.isfinite(variable.lower))
        self._marked[name] = np.r_[values if few else [], breaks, ends].round(0 if variable.integer else 12)
        fewest = min((len(paths.rules.undefined) for paths in line), default=0)
        return [paths for paths in line if len(paths.rules.undefined) == fewest]

    def _outwards(self, name: str, centre: Paths, values: Array) -> list[Paths]:
        """Sketches to either side, until their cycles are many, and far more than those of the best."""
        line, above = list[Paths](), values >= centre.shared[name]
        for side in (values[above], values[~above][::-1]):
            for value in side:
                line += (found := self._along(name, centre, np.array([value]), line))
                best = min([centre, *line], key=_least)
                if found and best.has_plan and found[0].first > max(_LONG, 2 * best.first):
                    break
        return line

    def _along(self, name: str, centre: Paths, values: Array, known: Iterable[Paths] = ()) -> list[Paths]:
        values = values.round() if self._variables[name].integer else values
        new = np.setdiff1d(values, [paths.shared[name] for paths in known])
        return self._sketches(centre, ({name: value} for value in new.tolist()))

    def _sketches(self, centre: Paths, moves: Iterable[Mapping[str, float]]) -> list[Paths]:
        found = []
        for move in moves:
            self.job.clock.report(", ".join(f"{name} = {value:.3g}" for name, value in move.items()))
            with suppress(InputError):  # a law is out of range there
                found.append(Paths(self.job, {**centre.shared, **move}, sketch=True, like=centre))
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
            between = self._along(name, valley[0], (values[1:] + values[:-1]) / 2, valley)
            self._close += between
            valley = sorted([*valley, *between], key=lambda paths: float(paths.shared[name]))
            at = valley.index(min(valley, key=_least))
            valley = valley[max(at - 1, 0) : at + 2]
        return min(valley, key=_least)


def _is_uneven(sketch: Paths) -> bool:
    """Whether a solver may stop short of the best value from here, and more sketches are cheap."""
    layout = sketch.rules.layout(sketch.first)
    return sketch.formula.fast and (sketch.formula.rough or bool(layout and layout.jumps))
