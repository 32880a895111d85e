"""The search for a cycle that repeats: scan, let the solver finish each valley that could win, and scan again.

With one free decision, the first scan sees everything. With more, each new optimum is scanned in turn, until no
line through the best ones shows a valley that has not been solved.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Iterable, Iterator
from dataclasses import replace
from itertools import islice

import numpy as np

from formulations.local import switches, ties
from formulations.local.admissible import out_of_range
from formulations.local.candidate import Candidate, Cause, leader
from formulations.local.job import Job
from formulations.modelling.compiled import Array, Bounds
from formulations.modelling.controls import CONTROL
from formulations.modelling.formulation import Formulation
from formulations.modelling.model import Start
from formulations.search import run_off
from formulations.search.cases import Walk
from formulations.search.centring import at_cheapest_root, centred, on_a_plan
from formulations.search.combinations import Combinations
from formulations.search.lines import Line, Valley
from formulations.search.scan import AXES, Scan
from formulations.search.starts import Findings, from_hint, pinned, place, polish
from formulations.search.trade_offs import CORNERED, lasts, on_bounds, other_choices
from formulations.solvers.interface import Distance, Status

_CENTRES = 10  # optima to scan around
_SAMPLED = 8  # random plans to solve from
_CASES = 64  # up to so many, each is solved
_HOPEFUL = 0.02  # of the cost's size: a plan this near the best may win once all its decisions are free


class RepeatingSearch:
    """Searches one formulation between bounds. `found` gathers where every solve ended, and every run-off."""

    def __init__(
        self, job: Job, formulation: Formulation, bounds: Bounds, *, skipped: Collection[str] = (), near: float = 0.0
    ) -> None:
        """Variables that are `skipped` are left to the solver. Valleys this `near` the best, as a share, are solved."""
        self.job, self.formulation, self.bounds, self._skipped, self._near = job, formulation, bounds, skipped, near
        self.found: list[Candidate] = []
        self.optima: list[Candidate] = []  # those that are in range, cheapest first
        self.unsolved: list[tuple[float, str]] = []  # each scanned plan that the solver missed: its cost, and a warning
        self.ranges: dict[str, tuple[float, float]] = {}
        self.cases: set[bytes] = set()  # in which a solve has started
        self._tied: set[bytes] = set()  # the selectors of the borders that were solved
        self._seen: list[Array] = []  # the cases of the feasible plans on the lines
        self.solves = 0
        self._tabulated = False  # whether the optima are combinations that a table has ranked
        self._unreached = ""  # a warning, if the scan lost a cost that fades
        self._least, self._size = np.inf, 0.0  # the best cost that is known to be reachable, and the size of its terms

    def run(self) -> Findings:
        job, formulation, hints = self.job, self.formulation, self.job.spec.hints or [Start()]
        scan = Scan(job, formulation, self.bounds, place(job, formulation, hints[0], self.bounds)[0], self._skipped)
        blind = not scan.balances.solvable or bool(job.relaxed)
        if not scan.axes and not blind:  # a guess far from the only plan would scale its equations too loosely
            settled = at_cheapest_root(on_a_plan(scan))
            found = self._keep(self._descend(settled.centre, self.bounds, "far"))
            blind = not self.optima and not (found.status == Status.INFEASIBLE and settled.has_plan())
        for hint in hints:
            if blind or job.any_plan or hint.guess or hint.stretch or hint.skip:
                self._keep(from_hint(job, formulation, hint, self.bounds, "far"))
            if job.any_plan and self.optima:
                return Findings(self.found)
        if not scan.axes:
            return Findings(self.found, "The equations settle the plan.")
        if blind:
            warning = "Too many equations are coupled for a scan, so a cheaper plan may exist."
            return Findings(self.found, "Solved from the guess.", [warning])
        scan, lines = centred(scan, depth := 4 if scan.alone else 2)
        scans, centres = [self._explore(scan, lines, depth)], list[Candidate]()
        if len(scan.axes) > 1 and scan.rough:
            self._sample(scan)
            self._combine(scan)
            self._set_free(other_choices(scan, self.optima[0]) if self.optima and not job.any_plan else ())
        scans += self._around_optima(scan, centres)
        shrinks = any(found.cause is Cause.SHRINKS for found in self.found)
        if (scan.rough or shrinks) and not (self.optima and job.any_plan):
            self._off_the_lines(scan)
            scans += self._around_optima(scan, centres)
        if all(found.status == Status.GROWING for found in self.found):
            self._keep(polish(job, formulation, self.found[-1].point, self.bounds, "far"))
        return self._findings(scans)

    def _around_optima(self, scan: Scan, centres: list[Candidate]) -> Iterator[Scan]:
        """Scan around each that is not yet among the `centres`."""
        while len(centres) < _CENTRES and (centre := self._next_centre(centres, scan)):
            centres.append(centre)
            around = scan.around(centre.point)
            if centre.status == Status.GROWING and (endless := run_off.at_centre(around, centre)):
                self.found.append(endless)
            elif centre in self.optima[: 1 + scan.rough]:
                depth = 3 if centre is self.optima[0] else 2
                yield self._explore(around, around.lines(around.axes[:AXES], depth), depth)
            else:  # a dearer plan may yet win in a much longer cycle, or in another valley of a user's variable
                axes = [axis for axis in around.axes if around.positive[axis] or axis in around.added]
                yield self._explore(around, around.lines(axes[:AXES], 0), 0)

    def _off_the_lines(self, scan: Scan) -> None:
        """Plans that only a solver reaches from the best one: on a bound, or in another case."""
        self._set_free(on_bounds(scan, self.optima[0].point if self.optima else scan.centre))
        if any(optimum.vanished for optimum in self.optima):
            self.found = [each for each in self.found if each.cause is not Cause.SHRINKS or not lasts(scan, each.point)]
        if len(scan.axes) > 1 and self.optima and not self.job.any_plan:
            self._other_cases(self.optima[0])

    def around(self, plan: Candidate) -> Findings:
        """Only the lines through a plan that is known to be good."""
        scan = Scan(self.job, self.formulation, self.bounds, self._keep(plan).point, self._skipped)
        return self._findings([self._explore(scan, scan.lines(scan.axes[:AXES], 2), 2)])

    def _next_centre(self, done: list[Candidate], first: Scan) -> Candidate | None:
        growing = [found for found in self.found if found.status == Status.GROWING]
        if any(found.status == Status.UNBOUNDED for found in self.found) and any(c in done for c in growing):
            growing = []
        optima = [] if first.alone else self.optima[: 2 if first.timed or self._tabulated else _CENTRES]
        waiting = [c for c in (*optima, *growing) if not any(c.same(other) for other in done)]
        return None if self.job.any_plan and self.optima else min(waiting, key=lambda c: c.cost, default=None)

    def _explore(self, scan: Scan, lines: list[Line], depth: int) -> Scan:
        """Solve each valley of these lines that could win. Up to `depth` of a case may fail to improve on the best."""
        self.job.clock.report(f"scanning; {self.solves} valleys solved")
        alone = scan.alone
        self._seen += [line.samples.cases[line.samples.feasible] for line in lines]
        valleys = [valley for line in lines for valley in self._valleys(scan, line, alone)]
        if not valleys and not self.found:
            self._keep(self._descend(scan.centre, self.bounds, "far"))
        vain: Counter[bytes] = Counter()
        for valley in sorted(valleys, key=lambda valley: (valley.violation, valley.cost)):
            case, best = valley.case.tobytes(), self.optima[0] if self.optima else None
            if self._could_win(scan, valley) and (alone or not scan.timed or vain[case] <= depth):
                found = self._solve(valley, not alone and valley.axis in scan.added)
                vain[case] += not found.beats(best) or found.status != Status.OPTIMAL
        for line in lines:
            self._borders(line)
        return scan

    def _borders(self, line: Line) -> None:
        """Solve where two comparisons change at once, if the border is a case of its own."""
        s, formulation = line.samples, self.formulation
        gaps = np.flatnonzero((line.crossed > 1) & (np.diff(line.values) < 1e-3 * np.abs(line.values[1:])))
        for gap in sorted(gaps, key=lambda gap: s.cost[gap : gap + 2].min())[:_SAMPLED]:
            selectors = ties.between(formulation, *s.points[gap : gap + 2])
            if selectors is not None and selectors.tobytes() not in self._tied:
                self._tied.add(selectors.tobytes())
                self._keep(polish(self.job, formulation, s.points[gap], self.bounds, "near", selectors=selectors))

    def _could_win(self, scan: Scan, valley: Valley) -> bool:
        if self.optima and (self.job.any_plan or (valley.violation and not scan.in_range(valley.point))):
            return False
        alone, tried = scan.alone, valley.case.tobytes() in self.cases
        if (valley.spills and tried) or any(self._within(valley, optimum) for optimum in self.optima):
            return False
        if valley.pressed and not valley.violation and alone:
            return True  # the scan does not show how far the cost falls before the constraint binds
        far = run_off.growth(self.formulation, valley.point).max() > run_off.ENDLESS / 4
        plateau = far and not valley.pressed and (tried or not len(valley.case))
        if plateau and any(found.feasible and found.cost < valley.cost + valley.noise for found in self.found):
            return False
        if alone and not self.formulation.builder.has_cusps:
            return valley.floor - self._near * self._size <= self._least
        # At a cusp, or as other decisions adjust, a valley may fall well below its line, most of all in a new case.
        fall = max(abs(self._least) / 2, self._size / 10) if tried else self._size
        return valley.cost - fall <= self._least

    def _within(self, valley: Valley, optimum: Candidate) -> bool:
        if not valley.violation and valley.cost + valley.noise < optimum.cost:  # a solver can stop on a ridge
            return False
        in_case = (switches.cases(self.formulation, optimum.point[None])[0] == valley.case).all()
        return bool(in_case and valley.low <= optimum.point[valley.axis] <= valley.high)

    def _valleys(self, scan: Scan, line: Line, alone: bool) -> list[Valley]:
        """A line's valleys. One that falls to an open end is no optimum, and is kept as a run-off."""
        priced, name = line.values[np.isfinite(line.samples.cost)], self._name(line.axis)
        if len(priced):
            low, high = self.ranges.get(name, (np.inf, -np.inf))
            self.ranges[name] = min(low, priced[0]), max(high, priced[-1])
        valleys = list(line.valleys())
        if line.axis == scan.fading and scan.loses(line):
            self._unreached = f"Longer cycles may cost less: the scan could price none past {name} = {priced[-1]:.3g}."
        for endless in filter(None, (run_off.along(scan, line, end) for end in scan.open_ends(line.axis))):
            if not (capped := run_off.capped(scan, line.axis, endless)):
                self.found.append(endless)
            elif capped.status == Status.INVALID:
                continue
            else:
                self._keep(capped)
            valleys = [valley for valley in valleys if not line.leads_to(valley, endless.point[line.axis])]
        if not alone and line.samples.violation.any():  # the other decisions may make room for it
            valleys += [v for v in line.valleys(heed_constraints=False) if v.violation and line.values[0] < v.low]
        return valleys

    def _sample(self, scan: Scan) -> None:
        """Solve from random plans that beat all that is known, or that lie in a case where no solve has started."""
        cloud, left = scan.cloud(128), _SAMPLED
        for at in (at for at in np.lexsort((cloud.cost, cloud.violation)) if np.isfinite(cloud.cost[at])):
            least = min((found.cost for found in self.found if found.feasible), default=np.inf)
            cheaper = least == np.inf or (cloud.feasible[at] and cloud.cost[at] + cloud.noise[at] < least)
            if left > 0 and (cheaper or cloud.cases[at].tobytes() not in self.cases):
                left -= 1 if self._keep(self._descend(cloud.points[at], self.bounds, "far")).feasible else _SAMPLED // 2

    def _combine(self, scan: Scan) -> None:
        """Solve the best combinations of the variables' valleys, and again if one of them wins."""
        for _ in range(2 if self.found and not (self.optima and self.job.any_plan) else 0):
            best = leader(self.optima or self.found)
            if best.status not in (Status.OPTIMAL, Status.INFEASIBLE):
                break
            for point in (combinations := Combinations(scan, best)).starts():
                self._keep(self._descend(point, self.bounds, "near"))
            self._tabulated = combinations.complete and combinations.uneven > 2
            scan.complete &= combinations.complete or combinations.uneven <= CORNERED
            if not self.optima or self.optima[0].same(best):
                break

    def _set_free(self, held: Iterable[Candidate]) -> None:
        """Solve again from each plan with a choice held that comes near the best."""
        for plan in held:
            if plan.status == Status.OPTIMAL and plan.vanished:  # it would only stay there
                self._keep(plan)
            elif plan.status == Status.OPTIMAL and plan.cost < self._least + (_HOPEFUL + self._near) * self._size:
                found = self._keep(self._descend(plan.point, self.bounds, "near"))
                if found.status == Status.OPTIMAL and plan.cost < self._least - 1e-7 * self._size:  # it jumped out
                    self._keep(plan)

    def _other_cases(self, best: Candidate) -> None:
        """Those that take several decisions at once. Among many, only where a comparison has never changed."""
        formulation = self.formulation
        if switches.count(formulation, switches.linked(formulation, best.point)) <= _CASES:
            walk = Walk(self.job, self.bounds, _CASES)
            for plan in walk.beyond(self.optima):
                if plan.cost < self._least - 1e-9 * self._size:
                    self._keep(polish(self.job, formulation, plan.point, self.bounds, "near", selectors=plan.selectors))
            return
        seen = np.vstack([*self._seen, switches.cases(formulation, np.array([each.point for each in self.optima]))])
        for selectors in islice(switches.unseen(formulation, best.selectors, seen), _SAMPLED):
            self._keep(polish(self.job, formulation, best.point, self.bounds, "far", selectors=selectors))

    def _solve(self, valley: Valley, deepens: bool) -> Candidate:
        """A solver may jump out of a narrow valley. If it ends dearer than it began, it is held inside at first.

        So it is after any jump from a valley that `deepens` as the other decisions adjust.
        """
        violation, cost = valley.violation, valley.cost

        def matched(found: Candidate) -> bool:
            ended = found.feasible or found.status == Status.GROWING
            return ended and found.cost <= cost + 1e-6 * abs(cost) + valley.noise

        found = self._descend(valley.point, self.bounds, "far" if violation else "near")
        left = deepens and not valley.low <= found.point[valley.axis] <= valley.high
        if not violation and (left or not matched(found)) and not self.job.solver.branches:
            lower, upper = (bound.copy() for bound in self.bounds)
            lower[valley.axis], upper[valley.axis] = (valley.low, valley.high) if matched(found) else valley.around
            if (inside := self._descend(valley.point, (lower, upper), "near")).status == Status.OPTIMAL:
                found = leader([found, self._descend(inside.point, self.bounds, "near")])
            if not matched(found) and (value := valley.point[valley.axis]) in (b[valley.axis] for b in self.bounds):
                resting = self._descend(valley.point, pinned(self.bounds, [valley.axis], value), "near")
                found = resting if matched(resting) else found  # the barrier pushes off a bound, and a root repels
            if not matched(found):
                found = self._missed(valley, found)
        return self._keep(found)

    def _missed(self, valley: Valley, found: Candidate) -> Candidate:
        """Note a valley with no optimum to match it. The cost may fall right up to where the plans stop being valid."""
        cost, axis = valley.cost + valley.noise, valley.axis
        where = f"{self._name(axis)} = {valley.point[axis]:.3g}"
        mendable = found.status != Status.INVALID or found.cause is Cause.NEGATIVE
        if mendable and self.formulation.builder.controls:  # free ones may succeed from here
            unfinished = replace(found, status=Status.FAILED, cause=Cause.UNFINISHED, violation=0.0)
            self.found.append(replace(unfinished, point=valley.point, cost=valley.cost))
        elif found.status != Status.INVALID:
            advice = "but the solver could not finish it. Try another method."
            self.unsolved.append((cost, f"The scan shows a cheaper plan at {where}, {advice}"))
            if self.optima:  # else a dearer valley must still be solved, to have a plan at all
                self._reached(valley.point)
        elif not out_of_range(self.job, replace(found, point=valley.point)):
            falls = f"the cost is still falling at {where}, and further on {found.message}"
            found = replace(found, message=f"{falls} Or stop short of there with a constraint.")
            longer = self.formulation.flags("positive")[axis] and found.point[axis] > valley.point[axis]
            self.unsolved.append((cost, f"{'Longer cycles' if longer else 'Other plans'} cost less: {found.message}"))
        return found

    def _name(self, axis: int) -> str:
        name = self.formulation.name_at(axis)
        return name if name in self.formulation.builder.quantities else name.rpartition(CONTROL)[2]

    def _descend(self, point: Array, bounds: Bounds, distance: Distance) -> Candidate:
        job, formulation = self.job, self.formulation
        self.cases.add(switches.cases(formulation, point[None]).tobytes())
        found = polish(job, formulation, formulation.rescaled(point), bounds, distance, pause=True)
        while found.status == Status.GROWING and run_off.growth(formulation, found.point).max() < 10:
            further = polish(job, formulation, found.point, bounds, "far", pause=True)
            if further.status in (Status.FAILED, Status.INVALID):  # the scan goes on from the last sound plan
                return found
            found = further
        if found.status == Status.UNBOUNDED:  # or it only had far to go from a poor start
            again = polish(job, formulation, found.point, bounds, "far", pause=True)
            found = again if again.status == Status.OPTIMAL else found
        return found

    def _keep(self, found: Candidate) -> Candidate:
        self.found.append(found)
        self.solves += 1
        if found.status == Status.OPTIMAL and not out_of_range(self.job, found):
            self.optima = sorted([*self.optima, found], key=lambda c: c.cost)
            self._reached(found.point)
        return found

    def _reached(self, point: Array) -> None:
        terms = self.formulation.results(point)[0].values()
        if sum(terms) < self._least:
            self._least, self._size = sum(terms), sum(map(abs, terms))

    def _findings(self, scans: list[Scan]) -> Findings:
        spans = ", ".join(f"{name} from {low:.3g} to {high:.3g}" for name, (low, high) in self.ranges.items())
        solves = "one valley" if self.solves == 1 else f"{self.solves} valleys"
        findings = Findings(self.found, f"Priced {sum(s.priced for s in scans)} plans, with {spans}; solved {solves}.")
        best, size = (self.optima[0].cost, self.optima[0].size) if self.optima else (-np.inf, 0.0)
        if not any(low < high for low, high in self.ranges.values()):
            findings.description = "Solved from the guess."
            findings.warnings.append("The scan could price no other plan, so a cheaper one may exist.")
        elif self.unsolved and (missed := min(self.unsolved))[0] < best - 1e-6 * abs(best) - 1e-9 * size:
            findings.warnings.append(missed[1])
        elif self._unreached and not any(c.status == Status.UNBOUNDED and c.cost < best for c in self.found):
            findings.warnings.append(self._unreached)
        elif len(scans[0].axes) > AXES or not all(scan.complete for scan in scans):
            findings.warnings.append("There are too many decisions or cases to scan each, so a cheaper plan may exist.")
        return findings
