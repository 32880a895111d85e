"""Solve one instance and list what is wrong with the answer.

Every plan is priced again by the reference, so a cost that is too low, or a plan that breaks a rule, is a
fault as much as a plan that is too dear.
"""

from dataclasses import dataclass, field
from enum import StrEnum
from time import perf_counter

import formulations as fm
from benchmarks.swaps.models import build
from tests.reference.swaps import Instance, draw

TOLERANCE = 1e-6
SLOW = 15.0  # seconds


class Fault(StrEnum):
    DEARER = "dearer"
    MISPRICED = "mispriced or infeasible"
    LOWERED = "lowered by a constraint"
    ERROR = "error"
    SLOW = "slow"


@dataclass
class Verdict:
    """How the library did on one instance.

    `excess` is the plan's cost over the reference's, relative to the latter. `seconds` covers building and
    solving the problem as drawn.
    """

    family: str
    seed: int
    tightened: bool = False
    seconds: float = 0.0
    excess: float | None = None
    warned: bool = False
    faults: dict[Fault, str] = field(default_factory=dict)

    def __str__(self) -> str:
        faults = "; ".join(f"{fault}: {' '.join(detail.split())}" for fault, detail in self.faults.items())
        return f"{self.family} seed {self.seed}: {faults or 'no fault'}"


def judge(family: str, seed: int, method: str = "ipopt", tighten: bool = False) -> Verdict:
    """With `tighten`, also solve under an added constraint, which must not lower the cost."""
    instance, verdict = draw(family, seed), Verdict(family, seed)
    began = perf_counter()
    try:
        plan = build(instance).solve(method)
    except Exception as failure:  # a crash is one fault, not the end of the run
        verdict.faults[Fault.ERROR] = f"{type(failure).__name__}: {failure}"
    verdict.seconds = perf_counter() - began
    if verdict.seconds > SLOW:
        verdict.faults[Fault.SLOW] = f"{verdict.seconds:.1f} s"
    if Fault.ERROR in verdict.faults:
        return verdict

    best = float(instance.best.cost)
    verdict.excess, verdict.warned = (plan.cost - best) / abs(best), bool(plan.warnings)
    if verdict.excess > TOLERANCE:
        verdict.faults[Fault.DEARER] = f"{plan.cost:.10g} against {best:.10g} ({verdict.excess:+.1e})"
    verdict.faults |= _repriced(instance, plan)
    if tighten:
        faults = _tightened(instance, plan.cost, method)
        verdict.tightened, verdict.faults = faults is not None, (faults or {}) | verdict.faults
    return verdict


def _repriced(instance: Instance, plan: fm.Plan) -> dict[Fault, str]:
    cost, violation = instance.price(plan.policy)
    if abs(plan.cost - cost) <= TOLERANCE * abs(plan.cost) and violation <= TOLERANCE:
        return {}
    return {Fault.MISPRICED: f"a plan of {plan.cost:.10g} costs {cost:.10g} and breaks a rule by {violation:.1e}"}


def _tightened(instance: Instance, cost: float, method: str) -> dict[Fault, str] | None:
    """The faults under the added constraint, or None if it is said to conflict with the instance's own."""
    try:
        plan = build(instance).with_constraint("tighter", instance.tighter).solve(method)
    except Exception as failure:
        if isinstance(failure, fm.InfeasibleError) and "constraints" in instance.keywords:
            return None
        faults = {Fault.ERROR: f"{type(failure).__name__}: {failure}"}
    else:
        faults = _repriced(instance, plan)
        if plan.cost < cost - TOLERANCE * abs(cost):
            faults[Fault.LOWERED] = f"{plan.cost:.10g} against {cost:.10g}"
    return {fault: f"with {instance.tighter}, {detail}" for fault, detail in faults.items()}
