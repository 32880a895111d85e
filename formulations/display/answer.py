"""A plan in one sentence: what to do, and what that costs."""

from __future__ import annotations

import numpy as np

from formulations.display.schedule import is_schedule
from formulations.display.wording import money, worded
from formulations.results.result import Result


def answer(plan: Result) -> str:
    figure = f"a {plan.objective} of {money(getattr(plan, plan.objective))} {plan.cost_basis}"
    return f"{action}, at {figure}." if (action := _action(plan)) else f"The plan has {figure}."


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def _action(plan: Result) -> str:
    """What to do, as far as the plan's names tell."""
    if is_schedule(plan) and (periods := plan.periods):
        lots, items = _counted(int(np.count_nonzero(plan["lot_size"])), "lot"), _counted(len(plan.items), "item")
        return f"Make {lots} of {items} from {periods.name(0)} to {periods.name(periods.count - 1)}"
    if plan.over_horizon:
        return f"Replenish in {_counted(plan['cycles'], 'lot')} over the horizon"
    period = plan.policy.get("basic_period", plan.policy.get("cycle_time"))
    if not isinstance(period, float):
        return ""
    length = f"{worded(period, 4)} {plan.time_unit or 'time unit'}s"
    if "basic_period" in plan:
        return f"Replenish {_counted(len(plan.items), 'item')} at whole multiples of {length}"
    if len(plan.items) > 1:
        return f"Make each of {len(plan.items):,} items once every {length}"
    lot = plan.policy.get("lot_size")
    return f"Replenish{f' with {worded(lot, 5)} units' if isinstance(lot, float) else ''} every {length}"
