"""The search for a cycle that repeats: scan, let the solver finish each valley that could win, and scan again.

With one free decision, the first scan sees everything. With more, each new optimum is scanned in turn, until no
line through the best ones shows a valley that has not been solved.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Iterator

import numpy as np

from formulations.local import moves, switches, ties
from formulations.local.candidate import Candidate, Cause
from formulations.local.job import Job
from formulations.modelling.compiled import Array, Bounds
from formulations.modelling.formulation import Formulation
from formulations.modelling.model import Start
from formulations.search import off_lines, run_off
from formulations.search.centring import at_cheapest_root, centred, on_a_plan
from formulations.search.descents import Descents
from formulations.search.lines import Line, Valley
from formulations.search.scan import AXES, Scan
from formulations.search.starts import Findings, added_axes, from_hint, place, polish
from formulations.solvers.interface import Status

_CENTRES = 10  # optima to scan around
_BORDERS = 8  # of one line, the most that are solved
_TOO_MANY = "There are too many decisions or cases to scan each, so a cheaper plan may exist."


class RepeatingSearch:
    """Searches one formulation between bounds."""

    def __init__(
        self, job: Job, formulation: Formulation, bounds: Bounds, *, skipped: Collection[str] = (), near: float = 0.0
    ) -> None:
        """Variables that are `skipped` are left to the solver. Valleys this `near` the best, as a share, are solved."""
        self.job, self.formulation, self.bounds, self._skipped, self._near = job, formulation, bounds, skipped, near
        self.solved = Descents(job, formulation, bounds)
        self.ranges: dict[str, tuple[float, float]] = {}
        self._tied: set[bytes] = set()  # the selectors of the borders that were solved
        self._seen: list[Array] = []  # the cases of the feasible plans on the lines
        self._tabulated = False  # whether the optima are combinations that a table has ranked
        self._unreached = ""  # a warning, if the scan lost a cost that fades

    def run(self) -> Findings:
        job, formulation, solved, hints = self.job, self.formulation, self.solved, self.job.spec.hints or [Start()]
        scan = Scan(job, formulation, self.bounds, place(job, formulation, hints[0], self.bounds)[0], self._skipped)
        blind = not scan.balances.solvable or bool(job.relaxed)
        if not scan.axes and not blind:  # a guess far from the only plan would scale its equations too loosely
            settled = at_cheapest_root(on_a_plan(scan))
            found = solved.keep(solved.descend(settled.centre, self.bounds, "far"))
            blind = not solved.optima and not (found.status == Status.INFEASIBLE and settled.has_plan())
        for hint in hints:
            if blind or job.any_plan or hint.guess or hint.stretch or hint.skip:
                solved.keep(from_hint(job, formulation, hint, self.bounds, "far"))
            if solved.enough:
                return Findings(solved.found)
        if not scan.axes:
            return self._among_roots(scan)
        if blind:
            warning = "Too many equations are coupled for a scan, so a cheaper plan may exist."
            return Findings(solved.found, "Solved from the guess.", [warning])
        scan, lines = centred(scan, depth := 4 if scan.alone else 2)
        scans, centres = [self._explore(scan, lines, depth)], list[Candidate]()
        if len(scan.axes) > 1 or scan.switched:
            off_lines.allowed_case(scan, solved)
        if len(scan.axes) > 1 and scan.rough:
            off_lines.sample(scan, solved)
            self._tabulated = off_lines.combine(scan, solved)
            off_lines.trade_off(scan, solved, self._near)
        scans += self._around_optima(scan, centres)
        off_lines.other_roots(scan, solved, self._near)
        shrinks = any(found.cause is Cause.SHRINKS for found in solved.found)
        if (scan.rough or shrinks) and not solved.enough:
            off_lines.try_bounds(scan, solved, self._near)
            if (len(scan.axes) > 1 or scan.switched) and not solved.enough:
                off_lines.try_cases(scan, solved, self._seen)
            scans += self._around_optima(scan, centres)
        if all(found.status == Status.GROWING for found in solved.found):
            solved.keep(polish(job, formulation, solved.found[-1].point, self.bounds, "far"))
        return self._findings(scans)

    def _among_roots(self, scan: Scan) -> Findings:
        """The equations leave nothing to choose but their roots: those of a user's variable, or one in each case."""
        if scan.switched or added_axes(self.job, self.formulation, self.bounds):
            off_lines.other_roots(scan, self.solved, self._near)
        if scan.switched:
            off_lines.allowed_case(scan, self.solved)
            off_lines.try_cases(scan, self.solved, [])
        return Findings(self.solved.found, "The equations settle the plan.", [_TOO_MANY] * (not scan.complete))

    def _around_optima(self, scan: Scan, centres: list[Candidate]) -> Iterator[Scan]:
        """Scan around each that is not yet among the `centres`."""
        while len(centres) < _CENTRES and (centre := self._next_centre(centres, scan)):
            centres.append(centre)
            around = scan.around(centre.point)
            if centre.status == Status.GROWING and (endless := run_off.at_centre(around, centre)):
                self.solved.found.append(endless)
            elif centre in self.solved.optima[: 1 + scan.rough]:
                depth = 3 if centre is self.solved.optima[0] else 2
                yield self._explore(around, around.lines(around.axes[:AXES], depth), depth)
            else:  # a dearer plan may yet win in a much longer cycle, or in another valley of a user's variable
                axes = [axis for axis in around.axes if around.positive[axis] or axis in around.added]
                yield self._explore(around, around.lines(axes[:AXES], 0), 0)

    def around(self, plan: Candidate) -> Findings:
        """Only the lines through a plan that is known to be good."""
        scan = Scan(self.job, self.formulation, self.bounds, self.solved.keep(plan).point, self._skipped)
        return self._findings([self._explore(scan, scan.lines(scan.axes[:AXES], 2), 2)])

    def _next_centre(self, done: list[Candidate], first: Scan) -> Candidate | None:
        growing = [found for found in self.solved.found if found.status == Status.GROWING]
        if any(found.status == Status.UNBOUNDED for found in self.solved.found) and any(c in done for c in growing):
            growing = []
        optima = [] if first.alone else self.solved.optima[: 2 if first.timed or self._tabulated else _CENTRES]
        waiting = [c for c in (*optima, *growing) if not any(c.same(other) for other in done)]
        return None if self.solved.enough else min(waiting, key=lambda c: c.cost, default=None)

    def _explore(self, scan: Scan, lines: list[Line], depth: int) -> Scan:
        """Solve each valley of these lines that could win. Up to `depth` of a case may fail to improve on the best."""
        self.job.clock.report(f"scanning; {self.solved.solves} valleys solved")
        alone = scan.alone
        self._seen += [line.samples.cases[line.samples.feasible] for line in lines]
        valleys = [valley for line in lines for valley in self._valleys(scan, line, alone)]
        valleys = [valley for valley in valleys if not moves.logical_breach(self.formulation, valley.point)]
        if not valleys and not self.solved.found:
            self.solved.keep(self.solved.descend(scan.centre, self.bounds, "far"))
        vain: Counter[bytes] = Counter()
        for valley in sorted(valleys, key=lambda valley: (valley.violation, valley.cost)):
            case, best = valley.case.tobytes(), self.solved.optima[0] if self.solved.optima else None
            if self._could_win(scan, valley) and (alone or not scan.timed or vain[case] <= depth):
                found = self.solved.solve(valley, not alone and valley.axis in scan.added)
                vain[case] += not found.beats(best) or found.status != Status.OPTIMAL
        for line in lines:
            self._borders(line)
        return scan

    def _borders(self, line: Line) -> None:
        """Solve where two comparisons change at once, if the border is a case of its own."""
        s, formulation = line.samples, self.formulation
        gaps = np.flatnonzero((line.crossed > 1) & (np.diff(line.values) < 1e-3 * np.abs(line.values[1:])))
        for gap in sorted(gaps, key=lambda gap: s.cost[gap : gap + 2].min())[:_BORDERS]:
            selectors = ties.between(formulation, *s.points[gap : gap + 2])
            if selectors is not None and selectors.tobytes() not in self._tied:
                self._tied.add(selectors.tobytes())
                self.solved.keep(polish(self.job, formulation, s.points[gap], self.bounds, "near", selectors=selectors))

    def _could_win(self, scan: Scan, valley: Valley) -> bool:
        if self.solved.enough or (self.solved.optima and valley.violation and not scan.in_range(valley.point)):
            return False
        alone, tried = scan.alone, valley.case.tobytes() in self.solved.cases
        if (valley.spills and tried) or any(self._within(valley, optimum) for optimum in self.solved.optima):
            return False
        if valley.pressed and not valley.violation and alone:
            return True  # the scan does not show how far the cost falls before the constraint binds
        far = run_off.growth(self.formulation, valley.point).max() > run_off.ENDLESS / 4
        plateau = far and not valley.pressed and (tried or not len(valley.case))
        if plateau and any(found.feasible and found.cost < valley.cost + valley.noise for found in self.solved.found):
            return False
        if alone and not self.formulation.builder.has_cusps:
            return valley.floor - self._near * self.solved.size <= self.solved.least
        # At a cusp, or as other decisions adjust, a valley may fall well below its line, most of all in a new case.
        fall = max(abs(self.solved.least) / 2, self.solved.size / 10) if tried else self.solved.size
        return valley.cost - fall <= self.solved.least

    def _within(self, valley: Valley, optimum: Candidate) -> bool:
        if not valley.violation and valley.cost + valley.noise < optimum.cost:  # a solver can stop on a ridge
            return False
        in_case = (switches.cases(self.formulation, optimum.point[None])[0] == valley.case).all()
        return bool(in_case and valley.low <= optimum.point[valley.axis] <= valley.high)

    def _valleys(self, scan: Scan, line: Line, alone: bool) -> list[Valley]:
        """A line's valleys. One that falls to an open end is no optimum, and is kept as a run-off."""
        priced, name = line.values[np.isfinite(line.samples.cost)], self.solved.name(line.axis)
        if len(priced):
            low, high = self.ranges.get(name, (np.inf, -np.inf))
            self.ranges[name] = min(low, priced[0]), max(high, priced[-1])
        valleys = list(line.valleys())
        if line.axis == scan.fading and scan.loses(line):
            self._unreached = f"Longer cycles may cost less: the scan could price none past {name} = {priced[-1]:.3g}."
        for endless in filter(None, (run_off.along(scan, line, end) for end in scan.open_ends(line.axis))):
            if not (capped := run_off.capped(scan, line.axis, endless)):
                self.solved.found.append(endless)
            elif capped.status == Status.INVALID:
                continue
            else:
                self.solved.keep(capped)
            valleys = [valley for valley in valleys if not line.leads_to(valley, endless.point[line.axis])]
        if not alone and line.samples.violation.any():  # the other decisions may make room for it
            valleys += [v for v in line.valleys(heed_constraints=False) if v.violation and line.values[0] < v.low]
        return valleys

    def _findings(self, scans: list[Scan]) -> Findings:
        solved, priced = self.solved, sum(scan.priced for scan in scans)
        spans = ", ".join(f"{name} from {low:.3g} to {high:.3g}" for name, (low, high) in self.ranges.items())
        solves = "one valley" if solved.solves == 1 else f"{solved.solves} valleys"
        findings = Findings(solved.found, f"Priced {priced} plans, with {spans}; solved {solves}.")
        best, size = (solved.optima[0].cost, solved.optima[0].size) if solved.optima else (-np.inf, 0.0)
        if not any(low < high for low, high in self.ranges.values()):
            findings.description = "Solved from the guess."
            findings.warnings.append("The scan could price no other plan, so a cheaper one may exist.")
        elif solved.unsolved and (missed := min(solved.unsolved))[0] < best - 1e-6 * abs(best) - 1e-9 * size:
            findings.warnings.append(missed[1])
        elif self._unreached and not any(c.status == Status.UNBOUNDED and c.cost < best for c in solved.found):
            findings.warnings.append(self._unreached)
        elif len(scans[0].axes) > AXES or not all(scan.complete for scan in scans):
            findings.warnings.append(_TOO_MANY)
        return findings
