"""A shelf life and a minimum lot in Bai's schedule. The search over the number of runs respects both."""

from pathlib import Path

import formulations as fm

schedule = fm.load(Path(__file__).parent.parent / "data" / "time_varying.toml")
# Stock runs out at the end of each cycle, so no unit is older than its cycle is long.
schedule = schedule.with_constraint("shelf_life", "cycle_time <= 0.22")
schedule = schedule.with_constraint("minimum_lot", lambda q: q.lot_size >= 20)

plan = schedule.solve()
print(f"{plan['cycles']} runs at {plan.cost:.2f}")
print(plan.table()[["cycle", "start_time", "cycle_time", "lot_size"]].round(3).to_string(index=False))
