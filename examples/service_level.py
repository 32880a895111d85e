"""A service level on the degrading machine: the share of demand that is met from stock."""

from pathlib import Path

import formulations as fm

machine = fm.load(Path(__file__).parent.parent / "data" / "multi_state.toml")
machine = machine.with_constant("target", 0.9)
machine = machine.with_constraint("service", "1 - shortage_time / cycle_time >= target")

plans = {target: machine.with_parameters(target=target).solve() for target in (0.8, 0.9, 0.95, 0.99)}
for target, plan in plans.items():
    point = plan.shadow_prices["service"] / 100
    print(f"{target:.0%} from stock: {plan.cost:.2f} a day, and {point:.2f} for one point more")
