"""Cold-store space and a budget for stock on a shared machine, and what more of each is worth."""

from pathlib import Path

import formulations as fm

plant = fm.load(Path(__file__).parent.parent / "data" / "plant.toml")
limited = plant.with_constraint("warehouse", "sum(volume * peak_stock) <= 30000")
limited = limited.with_constraint("budget", "sum(unit_cost * lot_size) <= 42000")

plans = {"both limits": limited.solve(), "budget alone": limited.without("warehouse").solve()}
for title, plan in plans.items():
    print(f"{title}: a cycle of {plan['cycle_time']:.2f} days at {plan.cost:.2f} a day")
    for name, report in plan.constraints.items():
        print(f"  {name:9}  slack {report.slack:8.2f}  shadow price {report.shadow_price:.5f}")
