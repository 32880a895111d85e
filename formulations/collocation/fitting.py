"""Fits a mesh to a plan: cuts at kinks and peaks, and splits elements until each is accurate enough.

No one mesh suits every plan, so the search fits one before each solve and again after it. A mesh that still meets
the target is kept, and with it the NLP that was built on it.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from formulations import limits
from formulations.collocation.kernel import Kernel, kernel_of
from formulations.collocation.mesh import Mesh, Segments, cut, sign_changes, whole
from formulations.collocation.profiles import Profile
from formulations.collocation.rules import Rule, collocation_rule
from formulations.errors import LimitError
from formulations.modelling.compiled import Array, Indices
from formulations.modelling.formulation import Formulation
from formulations.modelling.phases import END, START

_NEAR = 1e-5  # an end this close to a break, relative to a phase's length, is against it
_NEARBY = 0.4  # the most that a phase's length or any other input may change, as a share of itself
_AT_CUT = 1e-5  # a kink this near an end of its segment needs no mark: it costs about the square of this share
_HAIR = 1e-5  # of the longest phase
_UNRESOLVED = 1e-3  # the relative error of an element
_MANY = 50  # segments
_GRADING = 0.5 ** np.arange(1, 9)  # an element at a singular start is halved this often at once


@dataclass(frozen=True)
class Accuracy:
    """How fine a mesh must be. It is tightened when a plan fails its check."""

    scheme: str = "legendre"
    degree: int | None = None  # by default 5, or 3 where that is enough
    target: float = 1e-10  # the relative error allowed in one element
    pieces: int = 1  # the fewest elements in a segment
    level: int = 0  # of the rule for integrals inside rates
    follow_breaks: bool = True
    guard_tables: bool = True  # keep each end within its period during a solve, even in a smooth table
    slack: float = field(default=2e-9, compare=False)  # scaled: what a row that nothing can change may miss by
    pulse: Callable[[], None] = field(default=lambda: None, compare=False)  # may raise, to stop refining

    @property
    def rule(self) -> Rule:
        return collocation_rule(self.scheme, self.degree or 5)

    def tightened(self) -> Accuracy:
        target = max(self.target / 30, 1e-14)
        return replace(self, target=target, pieces=self.pieces * 3, level=self.level + 1, slack=self.slack / 3)


class Fit:
    """Meshes for every phase at given decisions, and the collocation solution on them.

    `point` holds the decisions with the phases' outputs that follow from them. `changed` says that a mesh differs
    from the last fit's, and `recut` that its segments do: until neither holds, a solve is not finished.
    """

    def __init__(
        self,
        formulation: Formulation,
        point: Array,
        accuracy: Accuracy,
        last: Fit | None = None,
        cross: Array | None = None,
    ) -> None:
        """`last` lends its meshes. Ends that the unknowns in the mask `cross` move step over a break they touch."""
        self.formulation, self.accuracy, self.point = formulation, accuracy, point.copy()
        self.profiles: list[Profile] = []
        self.reach: float = last.reach if last else 0.0
        # An empty cycle holds only rounding error, which no mesh can resolve. Items may truly differ this much.
        self._least_size = 1e-6 if formulation.variant.cycles else 0.0
        self.recut = self.changed = last is None
        self.resolved = True  # unless refining gives up far from the target, as it does at a pole of a rate
        for index, phase in enumerate(formulation.phases):
            table = formulation.phase_table(phase, self.point)
            kernel = kernel_of(formulation, phase, accuracy.level, table if accuracy.follow_breaks else None)
            length = float(np.abs(table[END] - table[START]).mean())
            segments = whole(phase.replicas)
            if accuracy.follow_breaks:
                crossing = None if cross is None else _NEAR * self.reach * _movable(kernel, cross, table.shape)
                segments = cut(kernel, table, formulation.builder.table_knots, max(length, self.reach), crossing)
                if not (accuracy.guard_tables or formulation.builder.tables_jump):
                    segments = segments.unguarded(formulation.builder.table_knots, table)
            self.profiles.append(self._fit_phase(kernel, table, segments, last.profiles[index].mesh if last else None))
            self._record(self.profiles[-1])
        self.reach = max((float(np.abs(s.table[END] - s.table[START]).mean()) for s in self.profiles), default=0.0)
        if self.elements > limits.ELEMENTS:
            raise LimitError(f"the mesh needs over {limits.ELEMENTS} elements, the limit. Loosen the tolerance.")

    @property
    def elements(self) -> int:
        return sum(len(profile.mesh.segment) for profile in self.profiles)

    @property
    def smooth(self) -> bool:
        """Whether no plan needs a cut or a mark."""
        return all(profile.kernel.smooth for profile in self.profiles)

    def _fit_phase(self, kernel: Kernel, table: Array, segments: Segments, old: Mesh | None) -> Profile:
        if old is not None and old.segments.matches(segments):
            profile = self._refine(kernel, old, table, strict=False)
        else:
            profile, self.recut = self._afresh(kernel, table, segments), True
        phase, chased = kernel.phase, kernel.chased
        states = list(phase.initial)
        if self.accuracy.follow_breaks and (chased or kernel.wandering_kinks is not None):
            marks = _marks(profile, chased)
            if len(marks) != len(profile.mesh.marks) or not np.allclose(marks, profile.mesh.marks, 0, 1e-6):
                mesh = Mesh.even(segments, self.accuracy.rule, self.accuracy.pieces)
                mesh = mesh.split(marks.astype(np.intp) * self.accuracy.pieces, marks % 1)
                profile = self._refine(kernel, replace(mesh, marks=marks), table, strict=True)
        if phase.peaks and (chased or profile.mesh is not old):
            peaks = np.concatenate([_highest(profile, states.index(s), states.index(s) in chased) for s in phase.peaks])
            if not np.array_equal(peaks, profile.mesh.peaks):
                profile.mesh = replace(profile.mesh, peaks=peaks)
        self.changed |= profile.mesh is not old
        return profile

    def _afresh(self, kernel: Kernel, table: Array, segments: Segments) -> Profile:
        """Short segments often need no more than three points each: many of them, or a smooth schedule's cycles."""
        accuracy, variant = self.accuracy, self.formulation.variant
        scheduled = kernel.smooth and variant.cycles and not variant.optional_cycles  # those may grow severalfold
        if accuracy.degree is None and (scheduled or len(segments.replica) >= _MANY):
            mesh = Mesh.even(segments, collocation_rule(accuracy.scheme, 3), accuracy.pieces)
            if ((profile := Profile(kernel, mesh, table, least=self._least_size)).errors <= accuracy.target / 10).all():
                return profile
        return self._refine(kernel, Mesh.even(segments, accuracy.rule, accuracy.pieces), table, strict=True)

    def _refine(self, kernel: Kernel, mesh: Mesh, table: Array, *, strict: bool) -> Profile:
        """A mesh in use stays while it meets the target. A new one is made finer, so that it will last."""
        accuracy = self.accuracy
        before, weight = np.inf, self._weight(kernel, table)
        while True:
            accuracy.pulse()
            profile = Profile(kernel, mesh, table, least=self._least_size)
            errors = profile.errors * weight
            if not (errors > (accuracy.target / 10 if strict else accuracy.target)).any():
                return profile
            strict, width = True, mesh.high - mesh.low
            room = np.bincount(mesh.replica) - np.bincount(mesh.segments.replica) < limits.ELEMENTS_PER_PHASE
            coarse = (errors > accuracy.target / 10) & room[mesh.replica] & (width > 1e-12 * mesh.low + 1e-90)
            rounding = coarse.sum() > 8 * len(mesh.segments.replica) and 0.8 * before < errors.sum() < 1e-3
            if rounding or not coarse.any() or len(width) > limits.ELEMENTS:
                self.resolved &= not errors.max() > _UNRESOLVED
                return profile  # the check decides whether this is good enough
            before = errors.sum()
            singular = np.flatnonzero(coarse & (mesh.low == 0) & (width < 0.1))
            halved = np.flatnonzero(coarse)
            graded = np.outer(width[singular], _GRADING).ravel()
            at = np.r_[mesh.low[halved] + width[halved] / 2, graded]
            mesh = mesh.split(np.r_[halved, np.repeat(singular, len(_GRADING))], at)

    def _weight(self, kernel: Kernel, table: Array) -> float:
        """How much a phase's errors count. If it lasts a hair beside those before it, they are mostly rounding."""
        alike = [each.table for each in self.profiles if each.kernel.phase.along == kernel.phase.along]
        *others, own = (float(np.abs(each[END] - each[START]).max()) for each in (*alike, table))
        return (own / hair) ** 2 if own < (hair := _HAIR * max(others, default=0.0)) else 1.0

    def _record(self, profile: Profile) -> None:
        phase, mesh, count = profile.kernel.phase, profile.mesh, profile.kernel.states
        outputs = [profile.ends[mesh.lasts].T, np.add.reduceat(profile.increments[:, count:], mesh.firsts).T]
        if phase.peaks:
            columns = np.repeat([list(phase.initial).index(state) for state in phase.peaks], phase.replicas)
            outputs.append(profile.node_states()[mesh.peaks, columns])
        self.point[self.formulation.output_slot(phase)] = np.concatenate([part.ravel() for part in outputs])

    def serves(self, point: Array) -> bool:
        """Whether the meshes plainly suit a point nearby too: the laws are smooth, and the errors have room to grow."""
        if not self.smooth:
            return False
        for profile in self.profiles:
            table, moved = profile.table.copy(), self.formulation.phase_table(profile.kernel.phase, point)
            table[END], moved[END] = table[END] - table[START], moved[END] - moved[START]
            sizes = np.abs(table)
            sizes[START] += sizes[END]
            move, order = (np.abs(moved - table) / (sizes + 1e-300)).max(), 2 * profile.rule.degree + 1
            if not (move <= _NEARBY and profile.errors.max() * (1 + 2 * move) ** order <= self.accuracy.target):
                return False
        return True

    def touches_break(self, movable: Array) -> bool:
        """Whether a guard holds back an end or a break that these unknowns move."""
        for profile in self.profiles:
            segments = profile.mesh.segments
            if len(segments.guards):
                times, moved = segments.times(profile.table), _movable(profile.kernel, movable, profile.table.shape)
                moved = np.r_[moved.ravel(), np.zeros(len(segments.cuts), dtype=bool)]
                touching = np.abs(np.diff(times[segments.guards])[:, 0]) < _NEAR * self.reach
                if (touching & moved[segments.guards].any(axis=1)).any():
                    return True
        return False

    def output_sizes(self) -> Array:
        """A typical size for each output of each phase. Outputs of one name share it across phases."""
        pooled: dict[tuple[str, int], Array] = {}
        for profile in self.profiles:
            phase = profile.kernel.phase
            for name, size in zip([*phase.final, *phase.total], profile.sizes.T, strict=True):
                pooled[name, phase.replicas] = np.fmax(size, pooled.get((name, phase.replicas), 0.0))
        names = [(n, p.replicas) for p in self.formulation.phases for n in (*p.final, *p.total, *p.peaks)]
        floored = {key: np.maximum(size, 1e-6 * size.max()) for key, size in pooled.items()}
        return np.concatenate([np.empty(0), *(floored[key] for key in names)])


def _movable(kernel: Kernel, unknowns: Array, shape: tuple[int, ...]) -> Array:
    """Which entries of a phase's table the unknowns in a mask move."""
    inputs, read = kernel.reads
    return np.bincount(inputs[unknowns[read]], minlength=shape[0] * shape[1]).reshape(shape) > 0


def _marks(profile: Profile, chased: list[int]) -> Array:
    """Where along the solution a wandering kink lies, or a state whose peak matters turns."""
    kernel, mesh = profile.kernel, profile.mesh

    def curves(elements: Indices, shares: Array) -> Array:
        inputs = profile.inputs_at(elements, np.clip(shares, 1e-12, 1 - 1e-12))
        found = [kernel.values(inputs)[:, chased]] if chased else []
        return np.hstack(found + ([kernel.wandering_kinks(inputs)] if kernel.wandering_kinks else []))

    element, share = sign_changes(curves, len(mesh.segment), 17)
    share = mesh.low[element] + share * (mesh.high - mesh.low)[element]
    marks = (mesh.segment[element] + share)[(share > _AT_CUT) & (share < 1 - _AT_CUT)]
    # A kink that sits on its mark shows no sign change inside an element, so look across the old marks too.
    old = np.flatnonzero(np.isin(mesh.segment + mesh.low, mesh.marks))
    if len(old):
        crossed = ((curves(old - 1, np.ones(len(old))) > 0) != (curves(old, np.zeros(len(old))) > 0)).any(axis=1)
        marks = np.r_[marks, (mesh.segment + mesh.low)[old[crossed]]]
    marks = np.sort(marks)
    return marks[np.diff(marks, prepend=-1) > 1e-8]


def _highest(profile: Profile, state: int, chased: bool) -> Indices:
    """The node at which a state peaks in each replica, the last of equals. If nothing reads it, the end will do."""
    mesh = profile.mesh
    first, last = mesh.nodes[mesh.firsts], mesh.nodes[mesh.lasts] + 1
    if not chased:
        return last
    values = profile.node_states()[:, state]
    top = np.repeat(np.maximum.reduceat(values, first), last - first + 1)
    return np.maximum.reduceat(np.where(values < top - 1e-11 * np.abs(top), 0, np.arange(len(values))), first)
