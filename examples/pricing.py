"""Profit, with the selling price as a decision. `epq new pricing` writes a fuller model as an instance file."""

import formulations as fm

shop = fm.SingleItem(
    demand_rate="2000 - 100 * price", deterioration_rate=0.4, setup_cost=150, unit_cost=6, holding_cost=1.5
)
shop = shop.with_variable("price", lower=6, upper=18)
shop = shop.with_cost("revenue", "-price * (lot_size - deteriorated) / cycle_time").with_objective("profit")

plan = shop.solve()
print(f"Sell at {plan['price']:.2f} and order {plan['lot_size']:.0f}, for a profit of {plan.profit:.2f} a year.")
