"""The phases of many trial plans, integrated at once.

Each plan counts as further replicas of each phase, so a pass over hundreds of plans takes a few array
operations. Every plan keeps a mesh of its own, which grows finer from one pass to the next.
"""

from __future__ import annotations

from functools import partial

import numpy as np

from formulations.collocation.kernel import kernel_of
from formulations.collocation.mesh import Mesh, cut
from formulations.collocation.profiles import Profile
from formulations.collocation.rules import collocation_rule
from formulations.modelling.compiled import Array, Indices, finite, stack
from formulations.modelling.formulation import Formulation
from formulations.modelling.phases import END, START

_MOST = 400  # elements added to one replica; a plan that needs more is given up
_AT_REST = 1e-3  # of its area above 0: so much may lie below, as rounding does once demand has ended
_QUARTERS = np.array([0.25, 0.5, 0.75])
_GRADED = 0.25 ** np.arange(2, 10)  # towards the start of a segment, where stock settles or a law is singular


class ForwardPass:
    """Plans are rows of points, and keep the numbers in `plans` from one pass to the next."""

    def __init__(self, formulation: Formulation, count: int) -> None:
        self.formulation, self.count = formulation, count
        # For each phase, a column for each cut inside a segment: plan, replica, which segment, share of it.
        self._cuts = [np.empty((4, 0)) for _ in formulation.phases]
        self._profiles: list[Profile] = []
        self._plans = np.empty(0, dtype=np.intp)

    def run(self, points: Array, plans: Indices) -> None:
        """Fill in the phases' outputs."""
        self._profiles, self._plans = [], plans
        self._integrate(points, self._profiles)

    def rerun(self, points: Array) -> None:
        """The same for points a hair from those of the last run, on its meshes."""
        self._integrate(points, self._profiles.copy())

    def _integrate(self, points: Array, profiles: list[Profile]) -> None:
        formulation, count = self.formulation, len(points)
        for index, phase in enumerate(formulation.phases):
            kernel, inputs = kernel_of(formulation, phase, 0), formulation.phase_inputs[index]
            table = formulation.evaluate(("inputs", phase), partial(stack, [inputs]), points).reshape(
                count, -1, phase.replicas
            )
            table = finite(table.transpose(1, 0, 2).reshape(table.shape[1], -1))
            if index == len(profiles):
                profiles.append(Profile(kernel, self._mesh(index, table), table))
            elif np.array_equal(table, profiles[index].table):
                continue
            else:
                profiles[index] = Profile(kernel, profiles[index].mesh, table, profiles[index].points)
            profile, mesh = profiles[index], profiles[index].mesh
            highest = np.maximum(profile.points.max(axis=1), np.maximum(profile.starts, profile.ends))
            outputs = [
                profile.ends[mesh.lasts],
                np.add.reduceat(profile.increments[:, kernel.states :], mesh.firsts),
                np.maximum.reduceat(highest, mesh.firsts)[:, [list(phase.initial).index(s) for s in phase.peaks]],
            ]
            by_plan = np.hstack(outputs).reshape(count, phase.replicas, -1).transpose(0, 2, 1)
            points[:, formulation.output_slot(phase)] = by_plan.reshape(count, -1)

    def _mesh(self, index: int, table: Array) -> Mesh:
        phase = self.formulation.phases[index]
        reach = float(np.median(np.abs(table[END] - table[START])))
        segments = cut(kernel_of(self.formulation, phase, 0), table, self.formulation.builder.table_knots, reach)
        row = np.full(self.count, -1)
        row[self._plans] = np.arange(len(self._plans))
        self._cuts[index] = cuts = self._cuts[index][:, row[self._cuts[index][0].astype(int)] >= 0]
        plan, within, ordinal = cuts[:3].astype(int)
        replica = row[plan] * phase.replicas + within
        segment = np.searchsorted(segments.replica, replica) + ordinal
        exists = segment < np.searchsorted(segments.replica, replica, side="right")
        return Mesh.even(segments, collocation_rule("legendre", 5), 1).split(segment[exists], cuts[3, exists])

    def refine(self, tolerance: Array) -> Array:
        """Each plan's relative error in the last run; inf if it is given up. Coarse elements are cut for the next."""
        worst = np.zeros(len(self._plans))
        for index, profile in enumerate(self._profiles):
            mesh, errors = profile.mesh, np.nan_to_num(profile.errors, nan=1.0, posinf=1.0)
            row, within = np.divmod(mesh.replica, profile.kernel.phase.replicas)
            coarse, width = errors > tolerance[row], mesh.high - mesh.low
            full = (np.bincount(mesh.replica, 1 + 3 * coarse) - np.bincount(mesh.segments.replica) > _MOST)[
                mesh.replica
            ]
            np.maximum.at(worst, row, np.where(coarse & full, np.inf, errors))
            ordinal = mesh.segment - np.searchsorted(mesh.segments.replica, mesh.replica)
            for chosen, shares in ((coarse, _QUARTERS), (coarse & (mesh.low == 0) & (width < 0.1), _GRADED)):
                places = np.array([self._plans[row], within, ordinal])[:, chosen].repeat(len(shares), axis=1)
                at = mesh.low[chosen, None] + width[chosen, None] * shares
                self._cuts[index] = np.hstack([self._cuts[index], np.vstack([places, at.ravel()])])
        return worst

    def negative(self, *, dies_out: bool) -> Array:
        """Whether a state of each plan fell far below 0 in the last run, or stayed below it for long."""
        found, largest = np.zeros(len(self._plans), dtype=bool), dict[tuple[str, int], Array]()
        states = [
            (p, at, (name, len(p.sizes)))
            for p in self._profiles
            for at, name in enumerate(p.kernel.phase.initial)
            if name not in p.kernel.phase.signed
        ]
        for profile, at, key in states:
            largest[key] = np.maximum(profile.sizes[:, at], largest.get(key, 0.0))
        for profile, at, key in states:
            values, size, firsts = profile.points[..., at], profile.sizes[:, at], profile.mesh.firsts
            for_long = np.add.reduceat(profile.length * ((values < 0).mean(axis=1) - 0.3), firsts) > 0
            owed, held = (np.add.reduceat(profile.length * v.clip(0).mean(axis=1), firsts) for v in (-values, values))
            below = for_long & (owed > _AT_REST * held * dies_out)
            below |= np.minimum.reduceat(values.min(axis=1), firsts) < -0.3 * size
            alike = np.max([each for (_, replicas), each in largest.items() if replicas == key[1]], axis=0)
            below &= size > np.maximum(0.1 * largest[key], _AT_REST * dies_out * alike)  # else it is only a residual
            found |= below.reshape(len(found), -1).any(axis=1)
        return found
