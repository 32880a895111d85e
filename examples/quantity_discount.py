"""All-units quantity discounts: one binary for each price tier, of which exactly one is chosen.

This shows a list of integer variables. The function `tiers` states the same schedule in one line.
"""

import formulations as fm

order = fm.SingleItem(
    demand_rate=1300,
    setup_cost=8,
    unit_cost="sum(price * tier)",
    holding_cost="0.3 * unit_cost",
    constants={"price": [0.75, 0.72, 0.68], "least_lot": [0, 400, 800]},
    variables={"tier": {"size": 3, "upper": 1, "integer": True}},
    constraints={"one_tier": "sum(tier) == 1", "qualifies": "lot_size >= sum(least_lot * tier)"},
)

plan = order.solve()
print(f"Order {plan['lot_size']:.0f} units in tier {plan['tier'].argmax() + 1}, at {plan.cost:.2f} a year.")
